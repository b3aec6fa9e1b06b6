"""Seeing through what `total_size` and `pm.Minibatch` wrap around a variable and its data."""

from typing import Any

import pymc as pm
from pymc.model.transform.basic import remove_minibatched_nodes
from pytensor.graph.basic import Variable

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


def on_all_rows(model: pm.Model) -> pm.Model:
    """A copy without its minibatches, if it has any."""
    observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    is_batched = any(all_rows(values) is not values for values in observed)
    return remove_minibatched_nodes(model) if is_batched else model
