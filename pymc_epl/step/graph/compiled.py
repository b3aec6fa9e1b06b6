"""The general path: a model's own density and logits, compiled as functions of two flat vectors."""

import itertools
import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace

from pymc_epl.core.targets.joint import JointState
from pymc_epl.core.types import Bools, Floats, Ints
from pymc_epl.step.graph.order_blocks import parameter_vector, read_order_blocks
from pymc_epl.step.graph.queries import Point
from pymc_epl.step.graph.structure import Structure

_STEP = 1e-4


def _spans(arrays: list[np.ndarray]) -> list[slice]:
    ends = np.cumsum([0, *(array.size for array in arrays)]).tolist()
    return [slice(start, end) for start, end in itertools.pairwise(ends)]


def _flat(arrays: list[np.ndarray], dtype: type) -> Any:
    return np.concatenate([np.empty(0, dtype), *(array.ravel() for array in arrays)], dtype=dtype)


def related_variables(structure: Structure) -> set[Variable]:
    """The free variables that some chain of factors links to a reference order."""
    related = set(structure.orders)
    groups = [parents | {factor} for factor, parents in structure.parents.items()]
    while linked := [group for group in groups if group & related and not group <= related]:
        related = related.union(*linked)
    return related & set(structure.model.free_RVs)


def has_gradient(model: pm.Model, variables: list[Variable]) -> bool:
    values = [model.rvs_to_values[rv] for rv in variables]
    try:
        pytensor.grad(model.logp(), values, disconnected_inputs="ignore")
    except (NotImplementedError, NullTypeGradError):
        return False
    return True


class CompiledModel:
    """A `Joint`. Discrete variables other than the orders are held at the values last `read`.

    It may be of some `factors` alone, with a gradient in the variables `moved`.
    """

    _factors: list[Variable] | None = None

    def __init__(
        self,
        structure: Structure,
        factors: list[Variable] | None = None,
        moved: set[Variable] | None = None,
    ) -> None:
        model, self._structure, self._factors = structure.model, structure, factors
        continuous = [rv for rv in model.free_RVs if rv.dtype.startswith("float")]
        discrete = [rv for rv in model.free_RVs if rv not in continuous + structure.orders]
        self._continuous = [model.rvs_to_values[rv] for rv in continuous]
        self._orders = [model.rvs_to_values[rv] for rv in structure.orders]
        self._discrete = [model.rvs_to_values[rv] for rv in discrete]
        self._x_spans = _spans([structure.value_of(rv) for rv in continuous])
        self._order_spans = _spans([structure.value_of(rv) for rv in structure.orders])

        self.origin: Floats = self.read(structure.point).x
        related = related_variables(structure)
        self.moved = related & set(continuous) if moved is None else moved
        self.linked = self.entries_of(self.moved)
        self._linked_discrete = {at: rv for at, rv in enumerate(discrete) if rv in related}
        self._terms = [term for term in structure.terms if term.order_starts is not None]
        self.blocks = [] if factors else read_order_blocks(structure, self._terms)
        shapes = tuple(value.shape for value in structure.point.values())
        layout = (
            shapes,
            tuple(term.rv for term in self._terms),
            frozenset(self.moved),
            tuple(factors or ()),
        )
        self._functions: dict[str, Any] = structure.compiler.functions.setdefault(layout, {})

    def entries_of(self, variables: set[Variable]) -> Bools:
        """Where these variables lie in `x`."""
        entries, model = np.zeros(len(self.origin), dtype=bool), self._structure.model
        for value, span in zip(self._continuous, self._x_spans, strict=True):
            entries[span] = model.values_to_rvs[value] in variables
        return entries

    @property
    def discrete(self) -> Ints:
        return _flat([self._held[at] for at in self._linked_discrete], np.int64)

    @discrete.setter
    def discrete(self, values: Ints) -> None:
        spans = _spans([self._held[at] for at in self._linked_discrete])
        for at, span in zip(self._linked_discrete, spans, strict=True):
            self._held[at] = values[span].reshape(self._held[at].shape).astype(self._held[at].dtype)

    def _graph(self, name: str) -> list[Variable]:
        model = self._structure.model
        if name == "parameters":
            return model.replace_rvs_by_values([parameter_vector(self._structure, self._terms)])
        if name == "density":
            return [model.logp(self._factors)]
        if name == "discrete_prior":
            return [model.logp(list(self._linked_discrete.values()))]
        density = rewrite_pregrad(model.logp(self._factors))
        moved = [value for value in self._continuous if model.values_to_rvs[value] in self.moved]
        try:
            found = pytensor.grad(density, moved, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError):
            return [density]
        known = dict(zip(moved, found, strict=True))
        grads = [known.get(value, pt.zeros_like(value)) for value in self._continuous]
        return [density, pt.concatenate([pt.zeros(0), *(grad.ravel() for grad in grads)])]

    def function(self, name: str) -> Any:
        """One of the graphs above, compiled when first needed."""
        if name not in self._functions:
            x, orders = pt.dvector("x"), pt.lvector("orders")
            pieces = {}
            for flat, values, spans in (
                (x, self._continuous, self._x_spans),
                (orders, self._orders, self._order_spans),
            ):
                for value, span in zip(values, spans, strict=True):
                    shape = self._structure.point[value.name].shape
                    piece = flat[span].reshape(shape) if shape else flat[span.start]
                    pieces[value] = value.type.filter_variable(piece.astype(value.dtype))
            outputs = graph_replace(self._graph(name), pieces, strict=False)
            with self._structure.model:
                self._functions[name] = compile_graph(
                    [x, orders, *self._discrete],
                    outputs,
                    **{"trust_input": True} | self._structure.compiler.options,
                )
        return self._functions[name]

    def log_density(self, x: Floats, orders: Ints) -> float:
        value = float(self.function("density")(x, orders, *self._held)[0])
        return -math.inf if math.isnan(value) else value

    def allows_discrete(self, x: Floats, orders: Ints) -> bool:
        return bool(self.function("discrete_prior")(x, orders, *self._held)[0] > -math.inf)

    def gradient(self, x: Floats, orders: Ints) -> tuple[float, Floats]:
        value, *exact = self.function("gradient")(x, orders, *self._held)
        if exact:
            return float(value), exact[0].astype(np.float64)
        grad = np.zeros(len(x))  # the model has no gradient, so differences stand in for it
        for entry in np.flatnonzero(self.linked):
            shift = _STEP * (np.arange(len(x)) == entry)
            up, down = self.log_density(x + shift, orders), self.log_density(x - shift, orders)
            grad[entry] = (up - down) / (2 * _STEP)
        return float(value), grad

    def parameters(self, x: Floats, orders: Ints) -> Floats:
        return self.function("parameters")(x, orders, *self._held)[0].astype(np.float64)

    def read(self, point: Point) -> JointState:
        self._held = [np.asarray(point[value.name], value.dtype) for value in self._discrete]
        return JointState(
            _flat([point[value.name] for value in self._continuous], np.float64),
            _flat([point[value.name] for value in self._orders], np.int64),
        )

    def write(self, state: JointState, point: Point) -> None:
        for flat, values, spans in (
            (state.x, self._continuous, self._x_spans),
            (state.orders, self._orders, self._order_spans),
        ):
            for value, span in zip(values, spans, strict=True):
                point[value.name] = flat[span].reshape(point[value.name].shape).astype(value.dtype)
