"""The likelihood of rankings that place every item shown. Other rows are passed over."""

import math

import numpy as np

from pymc_epl.core.arrays import LINEAR_RANGE, log_add, normalise
from pymc_epl.core.compiling import kernel
from pymc_epl.core.likelihood.rows import COMPLETE, Given, Rows, Slopes, fill_places, run_end
from pymc_epl.core.types import Floats, Indices, Ints


@kernel
def _in_logs(picks: Indices, logits: Floats, gradient: Floats, factor: float) -> float:
    left, total = np.full(len(picks) + 1, -np.inf), 0.0
    for stage in range(len(picks) - 1, -1, -1):
        left[stage] = log_add(left[stage + 1], logits[picks[stage]])
        total += logits[picks[stage]] - left[stage]
    exposure = -np.inf
    for stage in range(len(picks) if len(gradient) else 0):
        exposure = log_add(exposure, -left[stage])
        gradient[picks[stage]] += factor * (1.0 - math.exp(exposure + logits[picks[stage]]))
    return total


@kernel
def complete_log_likelihoods(rows: Rows, given: Given, slopes: Slopes) -> Floats:
    starts, lengths, patterns, items, _ = rows
    supports, in_logs, sources, orders = given
    gradient, targets, factors = slopes
    each, n_items, derive = np.zeros(len(starts)), supports.shape[1], len(gradient) > 0
    picks, places = np.empty(n_items, dtype=np.uint32), np.empty(n_items, dtype=np.uint32)
    inverse = np.empty(n_items)
    end = 0
    while end < len(starts):
        first, end = end, run_end(rows, orders, end)
        if patterns[first] != COMPLETE:
            continue
        n_shown = lengths[first]
        fill_places(orders, first, n_shown, places)
        for row in range(first, end):
            start, source = np.uint64(starts[row]), np.uint64(sources[row])
            target = np.uint64(targets[row] if derive else 0)
            for stage in range(n_shown):
                picks[stage] = items[start + places[stage]]
            if in_logs:
                own = gradient[target] if derive else inverse[:0]
                each[row] = _in_logs(picks[:n_shown], supports[source], own, factors[row])
                continue
            left, total, product = 0.0, 0.0, 1.0
            for stage in range(n_shown - 1, -1, -1):
                support = supports[source, picks[stage]]
                left += support
                inverse[stage] = 1.0 / left
                product *= support * inverse[stage]
                if product < 1e-150:
                    total += math.log(product)
                    product = 1.0
            each[row] = total + math.log(product)
            exposure, factor = 0.0, factors[row]
            for stage in range(n_shown if derive else 0):
                item = picks[stage]
                exposure += inverse[stage]
                gradient[target, item] += factor * (1.0 - exposure * supports[source, item])
    return each


@kernel
def log_likelihood_derivatives(
    rows: Rows, counts: Floats, logits: Floats, order: Ints
) -> tuple[float, Floats, Floats]:
    """Value, gradient and negative Hessian, for one row of logits."""
    starts, lengths, _, items, _ = rows
    n_items = logits.shape[1]
    gradient, information = np.zeros(n_items), np.zeros((n_items, n_items))
    table, widest = normalise(logits)
    if widest > LINEAR_RANGE:
        return -np.inf, gradient, information
    supports = table[0]
    picks, places = np.empty(n_items, dtype=np.uint32), np.empty(n_items, dtype=np.uint32)
    inverse = np.empty(n_items)
    value = 0.0
    for row in range(len(starts)):
        start, n_shown, count = np.uint64(starts[row]), lengths[row], counts[row]
        if row == 0 or n_shown != lengths[row - 1]:
            fill_places(order, 0, n_shown, places)
        left, product = 0.0, 1.0
        for stage in range(n_shown - 1, -1, -1):
            picks[stage] = items[start + places[stage]]
            left += supports[picks[stage]]
            inverse[stage] = 1.0 / left
            product *= supports[picks[stage]] * inverse[stage]
            if product < 1e-30 or stage == 0:
                value += count * math.log(product)
                product = 1.0
        exposure, squares = 0.0, 0.0
        for stage in range(n_shown):
            item = picks[stage]
            exposure += inverse[stage]
            gradient[item] += count * (1.0 - exposure * supports[item])
            # The sum of squared inverses so far, relative to this stage's: it cannot overflow.
            squares = 1.0 + (squares * (inverse[stage - 1] / inverse[stage]) ** 2 if stage else 0.0)
            coupling = count * squares * supports[item] * inverse[stage] * inverse[stage]
            for later in range(stage + 1, n_shown):
                information[item, picks[later]] += coupling
    # Only ratios of supports matter, so each row of the Hessian sums to zero.
    for item in range(n_items):
        information[item, item] = 0.0
    for item in range(n_items):
        for other in range(item):
            shared = information[item, other] * supports[other]
            shared += information[other, item] * supports[item]
            information[item, other] = information[other, item] = -shared
            information[item, item] += shared
            information[other, other] += shared
    return value, gradient, information


@kernel
def wins_and_waits(
    rows: Rows, counts: Floats, supports: Floats, order: Ints, gammas: Floats
) -> tuple[Floats, Floats]:
    """How often each item is picked against a rival, and how long it waits in all.

    Stage t of a row lasts `gammas[row, t]` over the support that is left. The last stage offers
    no choice and takes no time.
    """
    starts, lengths, _, items, _ = rows
    n_items = len(supports)
    wins, waits, left = np.zeros(n_items), np.zeros(n_items), np.empty(n_items)
    picks, places = np.empty(n_items, dtype=np.uint32), np.empty(n_items, dtype=np.uint32)
    for row in range(len(starts)):
        start, n_shown = np.uint64(starts[row]), lengths[row]
        if row == 0 or n_shown != lengths[row - 1]:
            fill_places(order, 0, n_shown, places)
        total = 0.0
        for stage in range(n_shown - 1, -1, -1):
            picks[stage] = items[start + places[stage]]
            total += supports[picks[stage]]
            left[stage] = total
        elapsed = 0.0
        for stage in range(n_shown - 1):
            elapsed += gammas[row, stage] / left[stage]
            waits[picks[stage]] += elapsed
            wins[picks[stage]] += counts[row]
        waits[picks[n_shown - 1]] += elapsed
    return wins, waits
