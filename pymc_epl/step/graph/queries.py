"""Questions about a PyTensor graph: what a value depends on, and whether it only copies entries."""

from collections.abc import Container, Hashable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace

from pymc_epl._compat import UNCOMPILED
from pymc_epl.distributions.dependence import depends_on as depends_on
from pymc_epl.distributions.dependence import op_name as op_name

Point = dict[str, np.ndarray]

# By name, as the classes live in different modules in PyTensor 2 and 3.
_VIEWS = {"ViewOp", "Identity", "SpecifyShape"}
COPIES = _VIEWS | {
    "AdvancedSubtensor",
    "AdvancedSubtensor1",
    "Alloc",
    "DimShuffle",
    "Reshape",
    "Subtensor",
}


def unwrapped(variable: Variable) -> Variable:
    while op_name(variable) in _VIEWS:
        variable = variable.owner.inputs[0]
    return variable


def unnormalised(variable: Variable) -> Variable:
    """`x` if the variable is `x / x.sum()` or `x / x.sum(-1, keepdims=True)`; else itself."""
    variable = unwrapped(variable)
    if op_name(variable) != "TrueDiv":
        return variable
    numerator, total = variable.owner.inputs
    if not total.type.broadcastable[-1]:
        return variable
    while op_name(total) == "DimShuffle":
        total = total.owner.inputs[0]
    is_own_sum = op_name(total) == "Sum" and total.owner.inputs[0] is numerator
    return unwrapped(numerator) if is_own_sum else variable


def copied_leaves(
    variable: Variable,
    rvs: Container[Variable],
    free: Container[Variable],
    *,
    rescaled: bool = False,
) -> dict[Variable, Variable] | None:
    """Proof that every entry is a copy of an entry of a free variable, by fixed indices.

    Returns each node where the copying starts, with its variable: the same, unless `rescaled`
    lets rows be normalised first. None if the graph does anything else.
    """
    source = unnormalised(variable) if rescaled else variable
    if source in rvs:
        return {variable: source} if source in free else None
    name = op_name(variable)
    if name in COPIES:
        data, indices = variable.owner.inputs[:1], variable.owner.inputs[1:]
    elif name == "Join":
        data = [tensor for tensor in variable.owner.inputs if tensor.ndim]
        indices = [axis for axis in variable.owner.inputs if not axis.ndim]
    else:
        return None
    if any(rv in free for rv in depends_on(indices, rvs)):
        return None
    leaves: dict[Variable, Variable] = {}
    for tensor in data:
        found = copied_leaves(tensor, rvs, free, rescaled=rescaled)
        if found is None:
            return None
        leaves |= found
    return leaves


def labelled(variable: Variable, offsets: dict[Variable, int]) -> Variable:
    """The variable with each leaf's entries replaced by their flat positions, plus its offset."""
    labels = {}
    for leaf, offset in offsets.items():
        positions = (offset + pt.arange(leaf.size)).reshape(tuple(leaf.shape), ndim=leaf.ndim)
        labels[leaf] = pt.specify_shape(positions, leaf.type.shape).astype(leaf.dtype)
    return labels[variable] if variable in labels else graph_replace(variable, labels)


def evaluate(model: pm.Model, outputs: Sequence[Variable], point: Point) -> list[Any]:
    """The values of model expressions at a point, without compiling."""
    function = pytensor.function(
        model.value_vars,
        model.replace_rvs_by_values(outputs),
        mode=UNCOMPILED,
        on_unused_input="ignore",
        accept_inplace=True,
    )
    with np.errstate(all="ignore"):
        return function(*(point[value.name] for value in model.value_vars))


class Compiler:
    """Compiled functions by key. They read `pm.Data` live, so new data need no new compilation."""

    def __init__(self, model: pm.Model, options: dict[str, Any] | None = None) -> None:
        self.model = model
        self.options = {"on_unused_input": "ignore"} | (options or {})
        self.functions: dict[Hashable, Any] = {}

    def reader(self, outputs: Sequence[Variable]) -> Any:
        """As `evaluate`, for expressions needed on every sweep: a function of the point."""
        key, model = tuple(outputs), self.model
        if key not in self.functions:
            values = model.replace_rvs_by_values(outputs)
            self.functions[key] = model.compile_fn(values, inputs=model.value_vars, **self.options)
        return self.functions[key]
