"""Seeing through what `total_size` and `pm.Minibatch` wrap around a variable and its data."""

from collections.abc import Callable
from typing import Any

import pymc as pm
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import toposort

from pymc_epl.distributions.dependence import op_name
from pymc_epl.distributions.parameters import before_cast


def unscaled(rv: Variable) -> Variable:
    """The variable itself, if it was declared with `total_size`."""
    return rv.owner.inputs[0] if op_name(rv) == "MinibatchRandomVariable" else rv


def all_rows(values: Any) -> Any:
    """What a minibatch is taken from. Anything else stays as it is."""
    batch = before_cast(values)
    if isinstance(batch, Variable) and op_name(batch) == "MinibatchOp":
        return batch.owner.inputs[batch.index]
    return values


def observed_in_batches(
    dist: Callable[..., Variable], name: str, given: dict[str, Any]
) -> Variable:
    """As `Distribution.__new__`, which would cast a batch of int64 and then refuse the cast."""
    options = {key: given.pop(key, None) for key in ("observed", "total_size", "dims")}
    if given.get("shape") is None and given.get("size") is None:
        given["shape"] = tuple(options["observed"].shape)
    return pm.modelcontext(None).register_rv(dist(**given), name, **options)


def on_all_rows(expression: Variable) -> Variable:
    """The same function of the whole data. What no minibatch reaches is not copied."""
    whole: dict[Variable, Variable] = {}
    for node in toposort([expression]):
        if op_name(node.outputs[0]) == "MinibatchOp":
            whole |= dict(zip(node.outputs, node.inputs, strict=True))
        elif any(own in whole for own in node.inputs):
            inputs = [whole.get(own, own) for own in node.inputs]
            rebuilt = node.clone_with_new_inputs(inputs, strict=False)
            whole |= dict(zip(node.outputs, rebuilt.outputs, strict=True))
    return whole.get(expression, expression)
