"""The chance that all items of a tier are picked before any of the rest, whose support is r.

Picking by support is a race of exponential clocks, so this is the integral over x of
`r exp(-r x) prod(1 - exp(-p x))`. In log x the integrand is smooth and log-concave, and the
trapezoid rule converges geometrically. All rows share one grid, and one table on it.
"""

import math

import numpy as np

from pymc_epl.core.arrays import log_add
from pymc_epl.core.compiling import inner_kernel, kernel
from pymc_epl.core.likelihood.rows import Given, Rows, Slopes, fill_places, same_order
from pymc_epl.core.types import Floats, Indices, Ints

_DEPTH = 27.0  # how far the log integrand is followed down from its peak
_SLACK = 12.0  # how far log r may drift before the table is begun again
# For each point of the grid: x, up to a factor; the sum of all items' log terms; the integrand;
# and the weight with which all items' slopes there are still to be added to the gradient.
_X, _ALL, _HEIGHT, _OWED = range(4)


@kernel
def clock(log_rate_time: float) -> tuple[float, float]:
    """The log chance that a clock has rung by a time, and its derivative in the log of that."""
    if log_rate_time < -36.0:
        return log_rate_time, 1.0
    if log_rate_time > 3.7:
        return 0.0, 0.0
    exposure = math.exp(log_rate_time)
    rung = -math.expm1(-exposure)
    return math.log(rung), exposure * (1.0 - rung) / rung


@kernel
def _settle(grid: Floats, table: Floats, low: int, high: int, gradient: Floats) -> None:
    for point in range(low, high):
        owed, grid[_OWED, point] = grid[_OWED, point], 0.0
        for item in range(len(gradient) if owed else 0):
            gradient[item] += owed * table[1, point, item]


@inner_kernel
def _same_tier(items: Indices, start: int, places: Indices, known: Indices) -> bool:
    same = True
    for member in range(len(places)):
        same &= items[np.uint64(start) + places[member]] == known[member]
    return same


@kernel
def _shorter_list(members: Indices, n_items: int, listed: Indices) -> int:
    """List the tier's items or, if it holds most of them, all the others. Returns how many."""
    if 2 * len(members) <= n_items:
        for index in range(len(members)):
            listed[index] = members[index]
        return len(members)
    for item in range(n_items):
        listed[item] = 0
    for item in members:
        listed[item] = 1
    n_listed = 0
    for item in range(n_items):
        if not listed[item]:
            listed[n_listed] = item
            n_listed += 1
    return n_listed


@kernel
def add_integrals(rows: Rows, given: Given, slopes: Slopes, each: Floats, due: Ints) -> None:
    """Add the log integral for each row, first stage and end stage in `due`."""
    starts, lengths, _, items, _ = rows
    supports, in_logs, sources, orders = given
    gradient, targets, factors = slopes
    n_items, derive, largest = supports.shape[1], len(gradient) > 0, 0
    for job in range(len(due)):
        largest = max(largest, due[job, 2] - due[job, 1])
    # The peak is at r x from 1 to 1 + size, and no narrower than that of a Gamma of this shape.
    step = min(0.2, 0.6 / math.sqrt(1 + largest))
    below, above = int((_DEPTH + 6) / step), int((math.log(1 + largest) + 4) / step)
    slack = int(_SLACK / step)
    middle = below + slack
    grid = np.zeros((4, middle + slack + above + 1))
    table, filled_in = np.empty((2, grid.shape[1], n_items)), np.zeros(grid.shape[1], np.int64)
    places = np.empty(n_items, dtype=np.uint32)
    members, listed = np.empty_like(places), np.empty_like(places)
    logits, own_slopes = np.empty(n_items), np.empty(n_items)
    epoch, source, target, last_row, size, n_listed, sign = 0, -1, 0, -1, 0, 0, 1.0
    low, high, peak, owed_low, owed_high = 0, 0, 0, grid.shape[1], 0
    anchor, known_log_rest, value, total_slope = 0.0, np.nan, 0.0, 0.0
    for job in range(len(due)):
        row, begin, end = due[job, 0], due[job, 1], due[job, 2]
        start, n_shown = starts[row], lengths[row]
        if last_row < 0 or n_shown != lengths[last_row] or not same_order(orders, row, last_row):
            fill_places(orders, row, n_shown, places)
        last_row, rest = row, -np.inf if in_logs else 0.0
        for stage in range(end, n_shown):
            support = supports[sources[row], items[start + places[stage]]]
            rest = log_add(rest, support) if in_logs else rest + support
        log_rest = rest if in_logs else math.log(rest)
        if not abs(log_rest) < 1e12:
            each[row] = np.nan
            continue

        is_stale = sources[row] != source or abs(log_rest + anchor) > _SLACK - step
        if derive and (is_stale or targets[row] != target):
            _settle(grid, table, owed_low, owed_high, gradient[target])
            target, owed_low, owed_high = targets[row], grid.shape[1], 0
        if is_stale:
            epoch, source, anchor = epoch + 1, sources[row], -log_rest
            for item in range(n_items):
                support = supports[source, item]
                logits[item] = (support if in_logs else math.log(support)) + anchor

        # Rows that list the same items follow one another, and differ in r by rounding alone.
        is_known = not is_stale and end - begin == size and abs(log_rest - known_log_rest) < 4e-15
        if not (is_known and _same_tier(items, start, places[begin:end], members)):
            size, known_log_rest, offset = end - begin, log_rest, log_rest + anchor
            for member in range(size):
                members[member] = items[start + places[begin + member]]
            n_listed = _shorter_list(members[:size], n_items, listed)
            sign, rate = 1.0 if 2 * size <= n_items else -1.0, math.exp(offset)
            centre, top = middle - int(offset / step), -np.inf
            low = high = centre + peak
            for way in (1, -1):
                point = high if way == 1 else low - 1
                while centre - below <= point <= centre + above:
                    log_x = (point - middle) * step
                    if filled_in[point] != epoch:
                        filled_in[point] = epoch
                        grid[_X, point], grid[_ALL, point] = math.exp(log_x), 0.0
                        for item in range(n_items):
                            term, table[1, point, item] = clock(logits[item] + log_x)
                            table[0, point, item] = term
                            grid[_ALL, point] += term
                    terms = 0.0
                    for index in range(n_listed):
                        terms += table[0, point, listed[index]]
                    terms = terms if sign > 0 else grid[_ALL, point] - terms
                    height = grid[_HEIGHT, point] = log_x - rate * grid[_X, point] + terms
                    if height > top:
                        top, peak = height, point - centre
                    elif height < top - _DEPTH:
                        break
                    low, high, point = min(low, point), max(high, point + 1), point + way
            mass = 0.0
            for point in range(low, high):
                grid[_HEIGHT, point] = math.exp(grid[_HEIGHT, point] - top)
                mass += grid[_HEIGHT, point]
            value = top + offset + math.log(mass * step)
            total_slope = -1.0
            for index in range(n_listed):
                own_slopes[index] = 0.0
            for point in range(low, high if derive else low):
                weight = grid[_HEIGHT, point] = grid[_HEIGHT, point] / mass
                total_slope += weight * rate * grid[_X, point]
                for index in range(n_listed):
                    own_slopes[index] += sign * weight * table[1, point, listed[index]]
        each[row] += value
        if not derive:
            continue

        factor = factors[row]
        for index in range(n_listed):
            gradient[target, listed[index]] += factor * own_slopes[index]
        if sign < 0:
            owed_low, owed_high = min(owed_low, low), max(owed_high, high)
            for point in range(low, high):
                grid[_OWED, point] += factor * grid[_HEIGHT, point]
        for stage in range(end, n_shown):
            item = items[start + places[stage]]
            support = supports[source, item]
            own = math.exp(support - rest) if in_logs else support / rest
            gradient[target, item] -= factor * total_slope * own
    if derive:
        _settle(grid, table, owed_low, owed_high, gradient[target])
