"""Rankings as the kernels read them, and the rest of what a likelihood kernel is given."""

from typing import NamedTuple

from pymc_epl.core.arrays import LINEAR_RANGE
from pymc_epl.core.compiling import inner_kernel, kernel
from pymc_epl.core.types import Bools, Floats, Indices, Ints

COMPLETE = -1
# The range of logits within which one more factor cannot underflow a product above 1e-150.
ROW_RANGE = LINEAR_RANGE / 2
SUBSETS_NEED_CONSTRAINT = (
    "Rankings of subsets (`available`) are defined only for top-or-bottom reference orders. "
    "Use a constrained order."
)


class Rows(NamedTuple):
    """Row s lists `lengths[s]` items from `items[starts[s]]` on, by place, best first.

    A *tier* is a set of places whose items are in an unknown order: a tie, or all that was left
    unreported. `tiers[patterns[s] + place]` is the best place of that place's tier.
    """

    starts: Ints
    lengths: Ints
    patterns: Ints  # COMPLETE where each tier is a single place
    items: Indices
    tiers: Indices


class Given(NamedTuple):
    supports: Floats  # a table whose rows sum to one, or its logs
    in_logs: bool
    sources: Ints  # each ranking's row of the table
    orders: Ints  # a row for each ranking, or one for all


class Slopes(NamedTuple):
    """Ranking s adds `factors[s]` times its gradient to row `targets[s]`, unless there is none."""

    table: Floats
    targets: Ints
    factors: Floats


@kernel
def order_kind(orders: Ints, row: int, seen: Bools) -> int:
    """0 if the row is no permutation, 2 if it is a constrained order, and otherwise 1."""
    n_items = orders.shape[1]
    top, bottom, kind = 0, n_items - 1, 2
    for place in range(n_items):
        seen[place] = False
    for stage in range(n_items):
        place = orders[row, stage]
        if place < 0 or place >= n_items or seen[place]:
            return 0
        seen[place] = True
        if place == top:
            top += 1
        elif place == bottom:
            bottom -= 1
        else:
            kind = 1
    return kind


@kernel
def fill_places(orders: Ints, row: int, n_shown: int, places: Indices) -> None:
    """The place filled at each stage by a ranker who was shown only `n_shown` items."""
    order, hidden = min(row, len(orders) - 1), orders.shape[1] - n_shown
    top, bottom = 0, n_shown - 1
    for stage in range(n_shown):
        place = orders[order, stage]
        if hidden and place == top:
            top += 1
        elif hidden:
            place -= hidden
            if place != bottom:
                raise ValueError(SUBSETS_NEED_CONSTRAINT)
            bottom -= 1
        places[stage] = place


@inner_kernel
def same_order(orders: Ints, row: int, other: int) -> bool:
    same = True
    for stage in range(orders.shape[1] if len(orders) > 1 else 0):
        same &= orders[row, stage] == orders[other, stage]
    return same


@inner_kernel
def run_end(rows: Rows, orders: Ints, first: int) -> int:
    """The next row whose length, tiers or order differ from those of `first`."""
    row = first + 1
    while (
        row < len(rows.starts)
        and rows.patterns[row] == rows.patterns[first]
        and rows.lengths[row] == rows.lengths[first]
        and same_order(orders, row, first)
    ):
        row += 1
    return row
