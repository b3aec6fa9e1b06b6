"""Running a PyTensor graph on `Form`s in place of numbers, which proves what its outputs are."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.type import TensorType
from scipy import sparse

from pymc_epl.step.graph import affine
from pymc_epl.step.graph.affine import Algebra, Form, UnprovedError
from pymc_epl.step.graph.queries import COPIES, op_name

# By name, as in `queries`: each operation that only copies, with the inputs that it copies from.
_FIRST, _ALL = slice(1), slice(None)
_COPIED = dict.fromkeys([*COPIES, "Assert", "CheckAndRaise", "DeepCopyOp", "Repeat"], _FIRST)
_COPIED |= {"MakeVector": _ALL, "Switch": slice(1, None)}
_PLACED = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}


def _perform(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    storage = {variable: [value] for variable, value in zip(node.inputs, inputs, strict=True)}
    if len(storage) < len(inputs):  # One variable twice, which may carry different labels.
        return _perform(node.clone_with_new_inputs([x.type() for x in node.inputs]), inputs)
    storage |= {output: [None] for output in node.outputs}
    computed = {variable: [variable in node.inputs] for variable in storage}
    node.op.make_thunk(node, storage, computed, [], impl="py")()
    return [storage[output][0] for output in node.outputs]


class Interpreter:
    """`leaf` gives the value of a model's variable, and None for any other node."""

    def __init__(self, algebra: Algebra, leaf: Callable[[Variable], Any]) -> None:
        self._algebra, self._leaf = algebra, leaf
        self._known: dict[Variable, Any] = {}

    def __call__(self, variable: Variable) -> Any:
        if variable in self._known:
            return self._known[variable]
        if (value := self._leaf(variable)) is not None:
            self._known[variable] = value
        elif isinstance(variable, Constant | SharedVariable):
            is_constant = isinstance(variable, Constant)
            self._known[variable] = (
                variable.data if is_constant else variable.get_value(borrow=True)
            )
        elif (node := variable.owner) is None or isinstance(node.op, RNGConsumerOp):
            raise UnprovedError("the graph draws random numbers of its own")
        else:
            try:
                values = self._run(node, [*map(self, node.inputs)])
            except UnprovedError:
                raise
            except Exception:  # An operation may need compiling, or a graph be too deep.
                raise UnprovedError(f"{type(node.op).__name__} could not be followed") from None
            self._known |= dict(zip(node.outputs, values, strict=True))
        return self._known[variable]

    def _run(self, node: Apply, inputs: list[Any]) -> list[Any]:
        if isinstance(node.op, OpFromGraph):
            given = dict(zip(node.op.fgraph.inputs, inputs, strict=True))
            return [*map(Interpreter(self._algebra, given.get), node.op.fgraph.outputs)]
        if not any(isinstance(value, Form) for value in inputs):
            return _perform(node, inputs)
        name = op_name(node.outputs[0])
        if name in ("Shape", "Shape_i"):
            return _perform(node, [inputs[0].constant])
        if len(node.outputs) > 1:
            raise UnprovedError(f"the logits pass through {name}")
        if (sources := self._sources(name, node, inputs)) is not None:
            return [self._copy(node, inputs, sources)]
        is_of_order = [x.kind == "first place" for x in inputs if isinstance(x, Form)]
        if all(is_of_order) and type(node.op).__name__ == "Elemwise":
            return [self._for_each_first_place(node, inputs)]
        arrays = [x if isinstance(x, Form) else np.asarray(x) for x in inputs]
        return [self._calculate(name, node, *arrays)]

    def _sources(self, name: str, node: Apply, inputs: list[Any]) -> list[int] | None:
        """The inputs that a node copies from, if it does nothing else and its indices are fixed."""
        every = range(len(inputs))
        if name == "Join":
            sources = [at for at in every if node.inputs[at].ndim]
        elif name in _PLACED and node.op.set_instead_of_inc:
            sources = [0, 1]
        elif name in _COPIED:
            sources = [*every[_COPIED[name]]]
        else:
            return None
        is_fixed = all(at in sources or not isinstance(inputs[at], Form) for at in every)
        return sources if is_fixed else None

    def _copy(self, node: Apply, inputs: list[Any], sources: list[int]) -> Form:
        def copy(labels: list[np.ndarray]) -> Any:
            given, kinds = list(inputs), [x.type() for x in node.inputs]
            for at, own in zip(sources, labels, strict=True):
                # Labels need more digits than the values' own type may have.
                given[at], kinds[at] = (
                    own.astype(float),
                    TensorType("float64", kinds[at].type.shape)(),
                )
            if op_name(node.outputs[0]) == "MakeVector":
                return np.array(given)
            for at, known in enumerate(node.inputs):
                kinds[at] = (
                    known if at not in sources and isinstance(known, Constant) else kinds[at]
                )
            wide = node.op.make_node(*kinds)
            values = dict(zip(kinds, given, strict=True))
            return Interpreter(self._algebra, values.get)(wide.outputs[0])

        values = [x if isinstance(x := inputs[at], Form) else np.asarray(x) for at in sources]
        return affine.copied(values, copy)

    def _for_each_first_place(self, node: Apply, inputs: list[Any]) -> Form:
        shape = np.broadcast_shapes(
            *(x.shape if isinstance(x, Form) else np.shape(x) for x in inputs)
        )
        forms = {at: x.broadcast(shape) for at, x in enumerate(inputs) if isinstance(x, Form)}
        first, *others = forms.values()
        is_later = any(np.isnan(form.constant).any() for form in forms.values())
        if is_later or any((form.order != first.order).any() for form in others):
            raise UnprovedError("the logits depend on more of an order than its first place")
        affine.check_size(first.constant.size * len(self._algebra.signs))
        tables, columns = {at: form.matrix.toarray() for at, form in forms.items()}, []
        for place in range(len(self._algebra.signs)):
            given = list(inputs)
            for at, table in tables.items():
                given[at] = table[:, place].reshape(shape).astype(node.inputs[at].dtype)
            columns.append(np.ravel(_perform(node, given)[0]).astype(float))
        matrix = sparse.csr_array(np.column_stack(columns))
        return Form("first place", matrix, first.constant, first.order)

    def _calculate(self, name: str, node: Apply, *inputs: Any) -> Any:
        algebra, op, first = self._algebra, node.op, inputs[0]
        if type(op).__name__ == "Blockwise":
            name = type(op.core_op).__name__.replace("Dot", "MatMul")
        match name:
            case "Add":
                return functools.reduce(affine.add, sorted(inputs, key=_is_constant))
            case "Sub":
                other = (
                    -inputs[1].astype(float)
                    if _is_constant(inputs[1])
                    else self._negated(inputs[1])
                )
                return affine.add(first, other)
            case "Neg":
                return self._negated(first)
            case "Mul":
                return functools.reduce(algebra.multiply, sorted(inputs, key=_is_constant))
            case "TrueDiv":
                below = inputs[1]
                inverse = 1 / below.astype(float) if _is_constant(below) else _power(below, -1)
                return algebra.multiply(first, inverse)
            case "Pow":
                return affine.power(*inputs)
            case "Sqrt" | "Sqr" | "Reciprocal":
                return _power(first, {"Sqrt": 0.5, "Sqr": 2, "Reciprocal": -1}[name])
            case "Abs" if first.kind == "exponential" and (first.constant > 0).all():
                return first
            case "Sign" | "Sgn" if first.kind == "exponential":
                return np.sign(first.constant)
            case "Exp":
                return affine.exponential(first)
            case "Log":
                return affine.logarithm(first)
            case "Cast" if node.outputs[0].dtype == "float64":
                return first
            case "Second":
                shape = np.broadcast_shapes(first.shape, inputs[1].shape)
                is_plain = _is_constant(inputs[1])
                return np.broadcast_to(inputs[1], shape) if is_plain else inputs[1].broadcast(shape)
            case "Sum":
                return affine.summed(
                    first, op.axis or tuple(range(len(first.shape) * (op.axis is None)))
                )
            case "CumOp" if op.mode == "add" and type(op).__name__ == name:
                flat = first if op.axis is not None else first.take(first.positions.ravel())
                return affine.cumulated(flat, op.axis or 0)
            case "Dot" | "MatMul":
                return algebra.matmul(*inputs)
        raise UnprovedError(f"the logits pass through {name}")

    def _negated(self, form: Form) -> Form:
        return self._algebra.multiply(form, np.array(-1.0))


def _is_constant(value: Any) -> bool:
    return not isinstance(value, Form)


def _power(form: Form, exponent: float) -> Form:
    return affine.power(form, np.array(exponent, float))
