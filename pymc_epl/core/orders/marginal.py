"""The likelihood of a whole sample with its constrained order summed out, and its gradient."""

import math

import numpy as np

from pymc_epl.core.arrays import log_add
from pymc_epl.core.compiling import kernel
from pymc_epl.core.likelihood.blocks import fill_blocks, flat_supports
from pymc_epl.core.likelihood.rows import COMPLETE, Rows
from pymc_epl.core.orders.lattice import lattice_table, node_probabilities
from pymc_epl.core.types import Floats, Ints


@kernel
def _are_permutations(orderings: Ints) -> bool:
    placed_by = np.full(orderings.shape[1], -1)
    for row in range(len(orderings)):
        for item in orderings[row]:
            if item < 0 or item >= len(placed_by) or placed_by[item] == row:
                return False
            placed_by[item] = row
    return True


@kernel
def _logit_gradient(orderings: Ints, sources: Ints, logits: Floats, visits: Floats) -> Floats:
    """One per pick, less each item's share of every interval, weighted by the interval's visits."""
    n_items = orderings.shape[1]
    gradient = np.zeros(logits.shape)
    supports, in_logs = flat_supports(logits)
    values, sums, slopes = np.empty(n_items), np.empty(n_items), np.empty(n_items)
    for row in range(len(orderings)):
        for place in range(n_items):
            values[place] = supports[sources[row] * n_items + orderings[row, place]]
            slopes[place] = 1.0
        for first in range(n_items):
            total = -np.inf if in_logs else 0.0
            for last in range(first, n_items):
                total = sums[last] = (
                    log_add(total, values[last]) if in_logs else total + values[last]
                )
            exposure = -np.inf if in_logs else 0.0
            for last in range(n_items - 1, first - 1, -1):
                visit = visits[first, n_items - 1 - last]
                if in_logs:
                    exposure = log_add(exposure, np.log(visit) - sums[last])
                    slopes[last] -= math.exp(exposure + values[last])
                else:
                    exposure += visit / sums[last]
                    slopes[last] -= exposure * values[last]
        for place in range(n_items):
            gradient[sources[row], orderings[row, place]] += slopes[place]
    return gradient


@kernel
def marginal_log_likelihood(
    orderings: Ints, logits: Floats, p_top: Floats
) -> tuple[Floats, Floats, Floats]:
    """The log likelihood, -inf unless all rows are complete, and its two gradients."""
    n_rows, n_items = orderings.shape
    if logits.shape[1] != n_items or len(p_top) != n_items - 1 or len(logits) not in (1, n_rows):
        raise ValueError(
            "The orderings, the supports and `p_top` differ in shape. For N rankings of K items "
            "the supports need shape (K,) or (N, K), and `p_top` K - 1 stages."
        )
    top_gradient = np.zeros(n_items - 1)
    if not _are_permutations(orderings):
        return np.array(-np.inf), np.zeros(logits.shape), top_gradient
    log_choice = np.empty((n_items - 1, 2))
    for stage in range(n_items - 1):
        log_choice[stage, 0], log_choice[stage, 1] = np.log(p_top[stage]), np.log1p(-p_top[stage])
    rows = np.arange(n_rows)
    sources = rows if len(logits) > 1 else np.zeros(n_rows, dtype=np.int64)
    items = orderings.ravel().astype(np.uint32)
    packed = Rows(rows * n_items, np.full(n_rows, n_items), np.full(n_rows, COMPLETE), items, items)
    blocks = fill_blocks(packed, sources, rows, np.ones(n_rows), n_items)
    table = lattice_table(blocks, logits, log_choice)
    visits = node_probabilities(table, log_choice)
    for stage in range(n_items - 1):
        for tops in range(stage + 1):
            bottoms = stage - tops
            if visits[tops, bottoms] > 0.0:
                onward = table[1, tops, bottoms] - table[0, tops, bottoms]
                top = math.exp(table[1, tops + 1, bottoms] - onward)
                bottom = math.exp(table[1, tops, bottoms + 1] - onward)
                top_gradient[stage] += visits[tops, bottoms] * (top - bottom)
    gradient = _logit_gradient(orderings, sources, logits, visits)
    return np.array(table[1, 0, 0]), gradient, top_gradient
