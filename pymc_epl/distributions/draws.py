"""From the arguments of `EPL` to a `DavidsonLuce`, where ties are outcomes."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_epl.core.ragged import MOST_DENSE_CELLS, Ragged
from pymc_epl.core.types import Ints
from pymc_epl.data import Rankings
from pymc_epl.distributions.davidson_luce import DavidsonLuce, check_tie_sizes
from pymc_epl.distributions.observed import (
    are_named,
    named_dimension,
    register_constant,
    register_rankers,
)
from pymc_epl.distributions.parameters import (
    as_floats,
    as_logits,
    constant_value,
    first_bad,
    known_shape,
    known_value,
)
from pymc_epl.distributions.slots import Slots
from pymc_epl.inference.prior import tie_prior


def _is_forward(rho: Any) -> bool:
    if rho is None:
        return True
    order = np.asarray(constant_value(pt.as_tensor(rho)))
    return order.ndim > 0 and bool((order == np.arange(order.shape[-1])).all())


def check_forward(rho: Any) -> None:
    if not _is_forward(rho):
        raise ValueError(
            'The model of draws, from ties="draw" or `tie`, has the forward order alone. Leave '
            'out `rho`, or read the rankings with ties="hidden".'
        )


def needs_slots(data: Rankings, given: dict[str, Any]) -> bool:
    """Whether ties are outcomes, or a table of orderings would be too large."""
    rows = data._rows
    if given.get("tie") is not None or (rows is not None and rows.are_draws):
        return True
    if rows is None or len(data) * data.n_items <= MOST_DENSE_CELLS:
        return False
    return _is_forward(given.get("rho")) and not rows.has_ties and not rows.has_gaps.any()


def check_takes_slots(data: Ragged) -> None:
    if data.has_ties and not data.are_draws:
        raise ValueError(
            'These rankings were read with ties="hidden", but in this model a tie is an outcome '
            'or does not occur. Read them with ties="draw", or use a model without `tie`.'
        )
    if data.has_gaps.any():
        raise ValueError(
            f"Ranking {data.has_gaps.argmax()} leaves a place open above one that it fills, which "
            "this model does not cover. Leave it out."
        )


def as_tie(tie: Any, seen: Ints | None = None) -> tuple[TensorVariable, Ints]:
    """The tie parameters on a last axis, and their sizes. `seen` are those in the data."""
    if isinstance(tie, Mapping):
        if not tie or not all(isinstance(size, Integral) and int(size) > 1 for size in tie):
            raise ValueError(f"`tie` has the sizes {list(tie)}. Use whole numbers from 2.")
        sizes = np.array(sorted(tie))
        each = (as_floats(tie[size]) for size in sizes)
        tensor = pt.stack(pt.broadcast_arrays(*each), axis=-1)
    else:
        tensor = pt.atleast_1d(as_floats(tie))
        length = known_shape(tensor)[-1]
        sizes = seen if seen is not None and len(seen) else 2 + np.arange(length or 0)
        if length != len(sizes):
            raise ValueError(
                f"`tie` has {length} entries on its last axis, but the ties have the sizes "
                f"{sizes.tolist()}. Give one for each, or a mapping from sizes such as {{2: tie}}."
            )
    values = known_value(tensor)
    if values is not None and (is_bad := ~((values > 0) & (values < np.inf))).any():
        raise ValueError(f"{first_bad('tie', values, is_bad)}. It must be positive and finite.")
    return tensor, sizes


def default_tie(name: str, data: Ragged) -> TensorVariable:
    """A variable with the prior that `fit` uses."""
    model = pm.modelcontext(None)
    label = f"{name}_tie" if model.name_for("tie") in model.named_vars else "tie"
    sizes = named_dimension(model, "tie_size", data.tie_sizes)
    return pm.LogNormal(label, *tie_prior(data), dims=sizes)


def _check_rows(name: str, tensor: TensorVariable, n_rankings: int) -> None:
    if known_shape(tensor)[:-1] not in ((), (1,), (None,), (n_rankings,)):
        raise ValueError(
            f"The shape of {name} is {known_shape(tensor)}, for {n_rankings:,} rankings. Give one "
            "row for all rankings, or one for each, for example p[group]."
        )


def observed_on_slots(name: str, data: Rankings, given: dict[str, Any]) -> TensorVariable:
    """`given` holds the other arguments of `EPL`."""
    model, ragged = pm.modelcontext(None), data._ragged
    check_forward(given.pop("rho", None))
    check_takes_slots(ragged)
    logits = as_logits(given.pop("p", None), given.pop("logit_p", None))
    if (n_items := known_shape(logits)[-1]) not in (None, data.n_items):
        raise ValueError(
            f"The supports have {n_items} items, but the rankings have {data.n_items}. Give one "
            "support for each of data.items."
        )
    _check_rows("the supports", logits, len(data))
    tie, sizes = given.pop("tie", None), ragged.tie_sizes
    if tie is not None:
        tie, sizes = as_tie(tie, sizes)
        _check_rows("`tie`", tie, len(data))
        check_tie_sizes(ragged, sizes)
    elif ragged.are_draws:
        tie = default_tie(name, ragged)
    slots, dims, weights = Slots.of(ragged), given.pop("dims", None), None
    if are_named(dims):
        if dims[0] not in model.coords:
            model.add_coord(dims[0], length=len(data))
        dims = dims[0], named_dimension(model, "slot", range(slots.items.shape[1]))
    own_dims = dims if are_named(dims) else None
    items = register_constant(name, "slots", slots.items, own_dims)
    if ragged.weights is not None:
        weights = register_constant(name, "weights", ragged.weights, own_dims and dims[:1])
    register_rankers(name, data)
    given = {key: own for key, own in given.items() if key not in ("available", "shape")}
    given |= {"observed": slots.ranks, "dims": dims}
    return DavidsonLuce(name, logits, items, tie, sizes, weights, **given)
