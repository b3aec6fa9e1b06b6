"""Each ranking's log likelihood and its gradient, for dense inputs that nobody has checked."""

import numpy as np

from pymc_epl.core.arrays import scaled_supports
from pymc_epl.core.compiling import kernel
from pymc_epl.core.likelihood.complete import complete_log_likelihoods
from pymc_epl.core.likelihood.integral import add_integrals
from pymc_epl.core.likelihood.packing import pack_dense
from pymc_epl.core.likelihood.rows import (
    COMPLETE,
    ROW_RANGE,
    SUBSETS_NEED_CONSTRAINT,
    Given,
    Rows,
    Slopes,
    order_kind,
    same_order,
)
from pymc_epl.core.likelihood.tiers import add_routes
from pymc_epl.core.types import Bools, Floats, Ints


@kernel
def complete_part(
    orderings: Ints, logits: Floats, orders: Ints, available: Bools, ties: Ints
) -> tuple[Rows, Given, Slopes, Floats]:
    """All but what `add_tiered_part` adds, which is nothing if the rows have no `tiers`."""
    n_rows, n_items = orderings.shape
    for height, width in (logits.shape, orders.shape, available.shape, ties.shape):
        if width != n_items or (height != 1 and height != n_rows):
            raise ValueError(
                "The orderings, the supports, `rho` and `available` differ in shape. Each needs "
                "one column per item, and one row per ranking or a single row for all."
            )
    rows, is_valid = pack_dense(orderings, available, ties)
    sources, targets = np.empty(n_rows, dtype=np.int64), np.empty(n_rows, dtype=np.int64)
    seen, kind = np.empty(n_items, dtype=np.bool_), 0
    for row in range(n_rows):
        sources[row], targets[row] = min(row, len(logits) - 1), row
        if row == 0 or not same_order(orders, row, row - 1):
            kind = order_kind(orders, row, seen)
        if kind == 0:
            is_valid[row], rows.lengths[row], rows.patterns[row] = False, 0, COMPLETE
        elif kind == 1 and is_valid[row] and rows.lengths[row] < n_items:
            raise ValueError(SUBSETS_NEED_CONSTRAINT)
    supports, in_logs = scaled_supports(logits, ROW_RANGE)
    given = Given(supports, in_logs, sources, orders)
    slopes = Slopes(np.zeros((n_rows, n_items)), targets, np.ones(n_rows))
    each = complete_log_likelihoods(rows, given, slopes)
    for row in range(n_rows):
        each[row] = each[row] if is_valid[row] else -np.inf
    return rows, given, slopes, each


def add_tiered_part(rows: Rows, given: Given, slopes: Slopes, each: Floats) -> None:
    if len(due := add_routes(rows, given, slopes, each)):
        add_integrals(rows, given, slopes, each, due)


def log_likelihoods(*inputs: np.ndarray) -> tuple[Floats, Floats]:
    rows, given, slopes, each = complete_part(*inputs)
    if len(rows.tiers):
        add_tiered_part(rows, given, slopes, each)
    return each, slopes.table
