"""The likelihood of each ranking given its reference order.

`logits` is a table of which ranking s uses row `sources[s]`. `orders` and `available` have one
row per ranking, or a single row that all share.
"""

import math

import numpy as np

from pymc_epl.core.arrays import LINEAR_RANGE, Bools, Floats, Indices, Ints, kernel, normalise
from pymc_epl.core.likelihood.unreported import draw_completions, summed_log_likelihood
from pymc_epl.core.likelihood.unreported_linear import summed_if_in_range, workspace

SUBSETS_NEED_CONSTRAINT = (
    "Rankings of subsets (`available`) are defined only for top-or-bottom reference orders. "
    "Use a constrained order."
)


@kernel
def _fill_places(orders: Ints, row: int, n_shown: int, places: Indices) -> None:
    """The place filled at each stage by a ranker who was shown only `n_shown` items."""
    hidden = orders.shape[1] - n_shown
    for stage in range(n_shown):
        place = orders[row, stage]
        places[stage] = place - hidden if hidden and place > orders[row, stage + 1] else place


@kernel
def _order_kind(orders: Ints, row: int, seen: Bools) -> int:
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
def row_log_likelihood(
    orderings: Ints, available: Bools, logits: Floats, sources: Ints, orders: Ints, derive: bool
) -> tuple[Floats, Floats]:
    """Each row's log probability, -inf off the support, and if `derive` its gradient."""
    n_rows, n_items = orderings.shape
    result = np.full(n_rows, -np.inf)
    gradient = np.zeros((n_rows, n_items if derive else 0))
    supports, widest = normalise(logits)
    picks = np.empty(n_items, dtype=np.int64)
    missing = np.empty(n_items, dtype=np.int64)
    places = np.empty(n_items, dtype=np.uint32)
    placed_by = np.full(n_items, -1)
    scratch = np.empty(n_items, dtype=np.bool_)
    inverse = np.empty(n_items)
    starts, work = np.empty(n_items + 2, dtype=np.int64), workspace(n_items, min(n_items, 7))
    # Half the range, so that one more factor cannot underflow a running product.
    in_range = widest <= LINEAR_RANGE / 2
    kind = n_shown = 0
    for row in range(n_rows):
        order, mask, source = min(row, len(orders) - 1), min(row, len(available) - 1), sources[row]
        changed = row == 0
        if order == row and row:
            for stage in range(n_items):
                changed |= orders[row, stage] != orders[row - 1, stage]
        if mask == row:
            n_before, n_shown = n_shown, 0
            for other in range(n_items):
                n_shown += available[mask, other]
            changed |= n_shown != n_before
        if changed:
            kind = _order_kind(orders, order, scratch)
            if kind == 1 and n_shown < n_items:
                raise ValueError(SUBSETS_NEED_CONSTRAINT)
            _fill_places(orders, order, n_shown, places)
        valid = kind > 0
        for place in range(n_shown, n_items):
            valid &= orderings[row, place] == -1
        n_reported, end = 0, 0
        for stage in range(n_shown if valid else 0):
            picks[stage] = orderings[row, places[stage]]
            item = np.uint64(picks[stage])
            if item < np.uint64(n_items) and available[mask, item] and placed_by[item] != row:
                placed_by[item] = row
                n_reported += 1
                end = stage + 1
            elif picks[stage] != -1:
                valid = False
        if not valid:
            continue
        n_missing, left = 0, 0.0
        for other in range(n_items if n_reported < n_shown else 0):
            if available[mask, other] and placed_by[other] != row:
                missing[n_missing] = other
                n_missing += 1
                left += supports[source, other]
        if n_reported < end or not in_range:
            hidden, slope = missing[:n_missing], gradient[row]
            if in_range:
                own = supports[source]
                result[row] = summed_if_in_range(picks[:end], hidden, own, starts, work, slope)
            if result[row] == -np.inf:
                result[row] = summed_log_likelihood(picks[:n_shown], hidden, logits[source], slope)
            continue
        total, product = 0.0, 1.0
        for stage in range(end - 1, -1, -1):
            support = supports[source, np.uint64(picks[stage])]
            left += support
            inverse[stage] = 1.0 / left
            product *= support * inverse[stage]
            if product < 1e-150:
                total += math.log(product)
                product = 1.0
        result[row] = total + math.log(product)
        if derive:
            exposure = 0.0
            for stage in range(end):
                item = np.uint64(picks[stage])
                exposure += inverse[stage]
                gradient[row, item] = 1.0 - exposure * supports[source, item]
            for index in range(n_missing):
                gradient[row, missing[index]] = -exposure * supports[source, missing[index]]
    return result, gradient


@kernel
def broadcast_log_likelihood(
    orderings: Ints, logits: Floats, orders: Ints, available: Bools
) -> tuple[Floats, Floats]:
    """`row_log_likelihood` with its gradient, for inputs whose shapes nobody has checked."""
    n_rows, n_items = orderings.shape
    for rows, width in (logits.shape, orders.shape, available.shape):
        if width != n_items or (rows != 1 and rows != n_rows):
            raise ValueError(
                "The orderings, the supports, `rho` and `available` differ in shape. Each needs "
                "one column per item, and one row per ranking or a single row for all."
            )
    sources = np.empty(n_rows, dtype=np.int64)
    for row in range(n_rows):
        sources[row] = min(row, len(logits) - 1)
    return row_log_likelihood(orderings, available, logits, sources, orders, True)


@kernel
def complete_rows(
    orderings: Ints,
    available: Bools,
    logits: Floats,
    sources: Ints,
    counts: Ints,
    order: Ints,
    uniforms: Floats,
) -> Ints:
    """Repeat each row `counts` times, and draw the unreported places of each copy exactly."""
    n_items = orderings.shape[1]
    completed = np.empty((len(uniforms), n_items), dtype=np.int64)
    picks = np.empty(n_items, dtype=np.int64)
    missing = np.empty(n_items, dtype=np.int64)
    holes = np.empty(n_items, dtype=np.int64)
    places = np.empty(n_items, dtype=np.uint32)
    unplaced = np.empty(n_items, dtype=np.bool_)
    first = 0
    for row in range(len(orderings)):
        n_shown, n_holes, n_missing = 0, 0, 0
        for item in range(n_items):
            unplaced[item] = available[row, item]
            n_shown += unplaced[item]
        _fill_places(order, 0, n_shown, places)
        for stage in range(n_shown):
            picks[stage] = orderings[row, places[stage]]
            if picks[stage] < 0:
                holes[n_holes] = places[stage]
                n_holes += 1
            else:
                unplaced[picks[stage]] = False
        for item in range(n_items):
            if unplaced[item]:
                missing[n_missing] = item
                n_missing += 1
        filled = draw_completions(
            picks[:n_shown],
            missing[:n_missing],
            logits[sources[row]],
            uniforms[first : first + counts[row]],
        )
        for copy in range(counts[row]):
            for place in range(n_items):
                completed[first + copy, place] = orderings[row, place]
            for hole in range(n_holes):
                completed[first + copy, holes[hole]] = filled[copy, hole]
        first += counts[row]
    return completed


@kernel
def log_likelihood_derivatives(
    orderings: Ints, lengths: Ints, counts: Ints, logits: Floats, order: Ints
) -> tuple[float, Floats, Floats]:
    """Value, gradient and negative Hessian for complete rows that share one row of logits."""
    n_items = orderings.shape[1]
    gradient, information = np.zeros(n_items), np.zeros((n_items, n_items))
    table, widest = normalise(logits)
    if widest > LINEAR_RANGE:
        return -np.inf, gradient, information
    supports = table[0]
    picks = np.empty(n_items, dtype=np.uint64)
    inverse = np.empty(n_items)
    places = np.empty(n_items, dtype=np.uint32)
    value = 0.0
    for row in range(len(orderings)):
        n_shown, count = lengths[row], counts[row]
        if row == 0 or n_shown != lengths[row - 1]:
            _fill_places(order, 0, n_shown, places)
        left, product = 0.0, 1.0
        for stage in range(n_shown - 1, -1, -1):
            picks[stage] = orderings[row, places[stage]]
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
def waiting_time_exposure(
    orderings: Ints, lengths: Ints, supports: Floats, order: Ints, gammas: Floats
) -> tuple[Floats, Ints]:
    """How long each item waits to be picked, summed over complete rows; and each row's last pick.

    Stage t of a row lasts `gammas[row, t]` over the support that is left. The last stage offers
    no choice and takes no time.
    """
    n_items = orderings.shape[1]
    exposure = np.zeros(n_items)
    last = np.empty(len(orderings), dtype=np.int64)
    places = np.empty(n_items, dtype=np.uint32)
    picks = np.empty(n_items, dtype=np.uint32)
    left = np.empty(n_items)
    for row in range(len(orderings)):
        n_shown = lengths[row]
        if row == 0 or n_shown != lengths[row - 1]:
            _fill_places(order, 0, n_shown, places)
        total = 0.0
        for stage in range(n_shown - 1, -1, -1):
            picks[stage] = orderings[row, places[stage]]
            total += supports[picks[stage]]
            left[stage] = total
        elapsed = 0.0
        for stage in range(n_shown):
            if stage < n_shown - 1:
                elapsed += gammas[row, stage] / left[stage]
            exposure[picks[stage]] += elapsed
        last[row] = picks[n_shown - 1]
    return exposure, last
