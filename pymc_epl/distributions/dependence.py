"""What a value in a PyTensor graph depends on."""

from collections.abc import Container, Iterable

from pytensor.graph.basic import Variable

# By name, as the classes live in different modules in PyTensor 2 and 3.
_SHAPE_OPS = {"Shape", "Shape_i"}


def op_name(variable: Variable) -> str:
    if variable.owner is None:
        return ""
    op = variable.owner.op
    return type(getattr(op, "scalar_op", op) if type(op).__name__ == "Elemwise" else op).__name__


def depends_on(outputs: Iterable[Variable], candidates: Container[Variable]) -> set[Variable]:
    """The nearest candidates whose values, not just their shapes, reach the outputs."""
    found, seen, pending = set(), set(), list(outputs)
    while pending:
        variable = pending.pop()
        if variable in seen:
            continue
        seen.add(variable)
        if variable in candidates:
            found.add(variable)
        elif variable.owner is not None and op_name(variable) not in _SHAPE_OPS:
            pending.extend(variable.owner.inputs)
    return found
