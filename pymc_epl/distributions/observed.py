"""What a `Rankings` brings into a model besides its orderings."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_epl.core.dense import Dense
from pymc_epl.data import Rankings


def stored_name(observed: str, field: str) -> str:
    """The name in `constant_data` of one of these arrays, by which a result is read again."""
    return f"{observed}_epl_{field}"


# Marks pooled supports in `constant_data`: whether orders are constrained, then any listed ones.
POOLED = stored_name("y", "pooled")


def _constant(name: str, field: str, values: np.ndarray, dims: Any) -> TensorVariable:
    model = pm.modelcontext(None)
    constant = pt.constant(values, name=model.name_for(stored_name(name, field)))
    model.register_data_var(constant, dims=dims)
    return constant


def register_rankers(name: str, data: Rankings) -> None:
    """Record who gave each ranking, if somebody gave several. The checks resample by that."""
    if data._repeated_rankers is not None:
        _constant(name, "rankers", data._repeated_rankers, None)


def register_design(name: str, data: Dense, dims: Any, *, with_mask: bool) -> dict[str, Any]:
    """Put the ties, weights and mask in the model. Returns them as `EPL.dist` takes them."""
    is_named = isinstance(dims, tuple | list) and len(dims) == 2 and all(dims)
    design = {}
    if with_mask:
        design["available"] = _constant(name, "available", data.available, None)
    if data.tiers is not None:
        design["_tiers"] = _constant(name, "tiers", data.tiers, dims if is_named else None)
    if data.weights is not None:
        design["_weights"] = _constant(
            name, "weights", data.weights, dims[:1] if is_named else None
        )
    return design
