"""Refusals of partial rankings whose likelihood is undefined or too costly to be exact."""

import numpy as np

from pymc_epl.core.dense import Dense
from pymc_epl.core.likelihood.routes import MAX_OPEN
from pymc_epl.core.likelihood.rows import SUBSETS_NEED_CONSTRAINT
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.listed import Listed
from pymc_epl.core.orders.spaces import OrderSpace
from pymc_epl.core.types import Bools, Ints


class TiersTooLargeError(ValueError):
    """The sum over a row's completions cannot be afforded under some of these orders."""


def _suspects(data: Dense) -> tuple[Bools, Bools]:
    """The rows that rank a subset, and those that may have too many items in tiers."""
    n_items, lengths = data.orderings.shape[1], data.available.sum(axis=1)
    n_open = lengths - (data.orderings >= 0).sum(axis=1)
    if data.tiers is not None:
        n_open += 2 * (data.tiers != np.arange(n_items)).sum(axis=1)
    return lengths < n_items, n_open > MAX_OPEN


def check_supported(data: Dense, space: OrderSpace, numbers: Ints | None = None) -> None:
    """`numbers` are the rows' own, if `data` is a selection of them."""
    numbers = np.arange(len(data.orderings)) if numbers is None else numbers
    is_subset, is_large = _suspects(data)
    if is_subset.any() and not space.is_top_or_bottom:
        row = is_subset.argmax()
        raise ValueError(
            f"Row {numbers[row]} ranks {data.available[row].sum()} of {space.n_items} items. "
            f"{SUBSETS_NEED_CONSTRAINT}"
        )
    if not is_large.any():
        return
    rows, firsts, _ = Observations.distinct(data.take(is_large))
    refused = [
        (firsts[own].min(), n_open)
        for tiers, own in rows.patterns
        if tiers.any() and (n_open := space.most_open(tiers)) > MAX_OPEN
    ]
    if refused:
        first, n_open = min(refused)
        raise TiersTooLargeError(
            f"Row {numbers[is_large][first]} leaves {n_open} items unreported"
            f"{'' if data.tiers is None else ' or tied'}. The exact sum over their places is "
            f"limited to {MAX_OPEN} per row, unless the order fills each tier's places one after "
            "another. The forward order (PlackettLuce) and the backward order do: pass "
            '["forward", "backward"] as order= to fit, or as among= to ReferenceOrder.'
        )


def check_fixed(data: Dense, orders: Ints) -> None:
    """As `check_supported`, for a known order in each row."""
    suspects = np.flatnonzero(np.logical_or(*_suspects(data)))
    if (orders == orders[0]).all():
        check_supported(data.take(suspects), Listed(orders[0]), suspects)
        return
    distinct, which = np.unique(orders[suspects], axis=0, return_inverse=True)
    for index, rho in enumerate(distinct):
        own = suspects[which.ravel() == index]
        check_supported(data.take(own), Listed(rho), own)
