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


# In `constant_data` under pooled supports: their mark, and which orders the model ranges over.
POOLED, CONSTRAINED, LISTED = (stored_name("y", x) for x in ("pooled", "constrained", "listed"))


def register_constant(name: str, field: str, values: np.ndarray, dims: Any) -> TensorVariable:
    model = pm.modelcontext(None)
    constant = pt.constant(np.array(values), name=model.name_for(stored_name(name, field)))
    model.register_data_var(constant, dims=dims)
    return constant


def named_dimension(model: pm.Model, name: str, labels: Any) -> str:
    """A dimension with these labels, under this name unless another has it."""
    while name in model.named_vars or (
        name in model.coords and list(model.coords[name] or ()) != list(labels)
    ):
        name += "_"
    model.add_coord(name, labels)
    return name


def register_rankers(name: str, data: Rankings) -> None:
    """Record who gave each ranking, if somebody gave several. The checks resample by that."""
    if data._repeated_rankers is not None:
        register_constant(name, "rankers", data._repeated_rankers, None)


def are_named(dims: Any) -> bool:
    return isinstance(dims, tuple | list) and len(dims) == 2 and all(dims)


def register_design(name: str, data: Dense, dims: Any, *, with_mask: bool) -> dict[str, Any]:
    """Put the ties, weights and mask in the model. Returns them as `EPL.dist` takes them."""
    design, dims = {}, dims if are_named(dims) else None
    if with_mask:
        design["available"] = register_constant(name, "available", data.available, None)
    if data.tiers is not None:
        design["_tiers"] = register_constant(name, "tiers", data.tiers, dims)
    if data.weights is not None:
        design["_weights"] = register_constant(name, "weights", data.weights, dims and dims[:1])
    return design
