"""Refusals of partial rankings whose likelihood is undefined or too costly to be exact."""

import numpy as np
from numpy.typing import ArrayLike

from pymc_epl.core.arrays import Ints
from pymc_epl.core.likelihood.rows import SUBSETS_NEED_CONSTRAINT
from pymc_epl.core.likelihood.unreported import MAX_UNREPORTED
from pymc_epl.core.orders.algebra import is_constrained, to_choices


def check_supported(
    orderings: Ints, available: ArrayLike | None, rho: ArrayLike | None, *, is_unrestricted: bool
) -> None:
    """`rho` is None if the order is random, and `is_unrestricted` then says of which kind."""
    shape = orderings.shape
    n_items = shape[-1]
    rows = orderings.reshape(-1, n_items)
    shown = np.broadcast_to(True if available is None else available, shape)
    lengths = shown.reshape(-1, n_items).sum(axis=1, dtype=np.int64)
    orders = None if rho is None else np.broadcast_to(rho, shape).reshape(-1, n_items)

    subsets = np.flatnonzero(lengths < n_items)
    if orders is not None:
        subsets = subsets[~is_constrained(orders[subsets])]
    if len(subsets) and (is_unrestricted or orders is not None):
        row = subsets[0]
        raise ValueError(
            f"Row {row} ranks {lengths[row]} of {n_items} items. {SUBSETS_NEED_CONSTRAINT}"
        )

    reported = (rows >= 0).sum(axis=1)
    for row in np.flatnonzero((lengths - reported > MAX_UNREPORTED) & (reported > 0)):
        if orders is not None:
            bottom = np.append(~to_choices(orders[row]), False)
            places = (orders[row] - bottom * (n_items - lengths[row]))[: reported[row]]
            if (rows[row, places] >= 0).all():
                continue
        raise ValueError(
            f"Row {row} leaves {lengths[row] - reported[row]} items unreported. The exact sum over "
            f"their places is limited to {MAX_UNREPORTED} per row, unless a fixed order fills them "
            "last. For top-k rankings use PlackettLuce, which has no such limit."
        )
