"""The likelihood of rankings with tiers: a sum over their routes, many rows at a time.

Rows that share a graph lie along the last axis of each array, so that the loops vectorise. The
one recursion runs on probabilities, and on their logs where those would underflow.
"""

import math

import numpy as np

from pymc_epl.core.arrays import log_add
from pymc_epl.core.compiling import inner_kernel, kernel
from pymc_epl.core.likelihood.routes import Routes, find_routes, plan_routes
from pymc_epl.core.likelihood.rows import COMPLETE, Given, Rows, Slopes, fill_places, run_end
from pymc_epl.core.types import Floats, Indices, Ints

_LANES = 64
_MOST_CELLS = 1 << 17  # nodes times lanes
_SMALLEST = 1e-150  # terms lost to underflow are negligible beside a probability above this
# For each node: the support left; the sum over its edges of support times ONWARD; and the
# probability of getting from it to the next narrow node.
LEFT, TOTAL, ONWARD, _VISIT, _WAIT = range(5)


@inner_kernel
def _plus(a: float, b: float, in_logs: bool) -> float:
    return log_add(a, b) if in_logs else a + b


@inner_kernel
def times(a: float, b: float, in_logs: bool) -> float:
    return a + b if in_logs else a * b


@inner_kernel
def share(part: float, whole: float, in_logs: bool) -> float:
    return math.exp(part - whole) if in_logs else part / whole


@kernel
def smallest_integral(n_rows: int, n_sources: int) -> int:
    """The size from which a tier's integral beats its routes. Each source needs its own table."""
    return 7 if n_sources == 1 or n_rows > 100 * n_sources else 13


@kernel
def _sum_routes(
    routes: Routes, root: int, values: Floats, n: int, in_logs: bool, work: Floats, out: Floats
) -> bool:
    """Fill `work`, and put the log probabilities in `out[0]`. False if one of them underflowed."""
    firsts, ends, taken, is_leap, is_narrow = routes
    zero, one = (-np.inf, 0.0) if in_logs else (0.0, 1.0)
    last, least = len(firsts) - 1, 1.0
    for lane in range(n):
        work[LEFT, last, lane], work[ONWARD, last, lane] = zero, one
        out[0, lane], out[1, lane] = 0.0, 1.0
    for node in range(last - 1, root - 1, -1):
        end, place = ends[firsts[node]], taken[firsts[node]]
        for lane in range(n):
            work[LEFT, node, lane] = _plus(work[LEFT, end, lane], values[place, lane], in_logs)
        if is_leap[node]:
            for edge in range(firsts[node] + 1, firsts[node + 1]):
                place = taken[edge]
                for lane in range(n):
                    left = work[LEFT, node, lane]
                    work[LEFT, node, lane] = _plus(left, values[place, lane], in_logs)
            for lane in range(n):
                work[ONWARD, node, lane] = one
            continue
        for lane in range(n):
            work[TOTAL, node, lane] = times(values[place, lane], work[ONWARD, end, lane], in_logs)
        for edge in range(firsts[node] + 1, firsts[node + 1]):
            end, place = ends[edge], taken[edge]
            for lane in range(n):
                term = times(values[place, lane], work[ONWARD, end, lane], in_logs)
                work[TOTAL, node, lane] = _plus(work[TOTAL, node, lane], term, in_logs)
        for lane in range(n):
            total, left = work[TOTAL, node, lane], work[LEFT, node, lane]
            work[ONWARD, node, lane] = total - left if in_logs else total / left
        for lane in range(n if is_narrow[node] else 0):
            onward, work[ONWARD, node, lane] = work[ONWARD, node, lane], one
            if in_logs:
                out[0, lane] += onward
                continue
            least = min(least, onward)
            out[1, lane] *= onward
            if out[1, lane] < _SMALLEST:
                out[0, lane], out[1, lane] = out[0, lane] + math.log(out[1, lane]), 1.0
    for lane in range(n):
        out[0, lane] += math.log(out[1, lane])
    return not least < _SMALLEST


@kernel
def _derive(
    routes: Routes, root: int, values: Floats, n: int, in_logs: bool, work: Floats, slopes: Floats
) -> None:
    """An item gains the chance that it is picked, and loses its share of each denominator."""
    firsts, ends, taken, is_leap, _ = routes
    for node in range(root, len(firsts)):
        for lane in range(n):
            work[_VISIT, node, lane], work[_WAIT, node, lane] = node == root, 0.0
    for node in range(root, len(firsts) - 1):
        first, leaps = firsts[node], is_leap[node]
        end = ends[first]
        # _WAIT is the expected sum, over stages so far, of this node's LEFT over that stage's.
        if leaps:
            for lane in range(n):
                work[_VISIT, end, lane] += work[_VISIT, node, lane]
        else:
            for lane in range(n):
                visit, total = work[_VISIT, node, lane], work[TOTAL, node, lane]
                work[_WAIT, node, lane] += visit
                work[_VISIT, node, lane] = visit if in_logs or total == 0.0 else visit / total
        for edge in range(first, firsts[node + 1] if leaps else first + 1):
            place = taken[edge]
            for lane in range(n):
                own = share(values[place, lane], work[LEFT, node, lane], in_logs)
                slopes[place, lane] -= work[_WAIT, node, lane] * own
        for lane in range(n):
            rest = share(work[LEFT, end, lane], work[LEFT, node, lane], in_logs)
            work[_WAIT, end, lane] += work[_WAIT, node, lane] * rest
        for edge in range(first, first if leaps else firsts[node + 1]):
            end, place = ends[edge], taken[edge]
            for lane in range(n):
                term = times(values[place, lane], work[ONWARD, end, lane], in_logs)
                term = math.exp(term - work[TOTAL, node, lane]) if in_logs else term
                flow = work[_VISIT, node, lane] * term
                work[_VISIT, end, lane] += flow
                slopes[place, lane] += flow


@kernel
def workspace(routes: Routes, n_shown: int, n_rows: int) -> tuple[Floats, Floats, Floats]:
    """The arrays `values`, `work` and `out` for as many rows as are worked on at once."""
    lanes = min(n_rows, _LANES, max(8, _MOST_CELLS // len(routes.firsts)))
    return (
        np.empty((n_shown, lanes)),
        np.empty((5, len(routes.firsts), lanes)),
        np.empty((2, lanes)),
    )


@kernel
def sum_block(
    rows: Rows,
    given: Given,
    first: int,
    n: int,
    places: Indices,
    routes: Routes,
    root: int,
    space: tuple[Floats, Floats, Floats],
) -> bool:
    """Sum the routes of n rows from `root` on, which needs these `places`. True if in logs."""
    values, work, out = space
    starts, items, supports, sources = rows.starts, rows.items, given.supports, given.sources
    for lane in range(n):
        start, source = np.uint64(starts[first + lane]), np.uint64(sources[first + lane])
        for place in places:
            values[place, lane] = supports[source, items[start + place]]
    in_logs = given.in_logs
    while not _sum_routes(routes, root, values, n, in_logs, work, out):
        in_logs = True
        for place in places:
            for lane in range(n):
                values[place, lane] = math.log(values[place, lane])
    return in_logs


@kernel
def add_routes(rows: Rows, given: Given, slopes: Slopes, each: Floats) -> Ints:
    """Add the tiered rows' log likelihoods. Returns the integrals due: a row, and its stages."""
    starts, lengths, patterns, items, _ = rows
    gradient, targets, factors = slopes
    all_places = np.empty(given.supports.shape[1], dtype=np.uint32)
    smallest = smallest_integral(len(starts), len(given.supports))
    n_due, end = 0, 0
    for row in range(len(starts)):
        n_due += 0 if patterns[row] == COMPLETE else lengths[row] // smallest
    due, n_due = np.empty((n_due, 3), dtype=np.int64), 0
    while end < len(starts):
        begin, end = end, run_end(rows, given.orders, end)
        if patterns[begin] == COMPLETE:
            continue
        n_shown = lengths[begin]
        tiers = rows.tiers[patterns[begin] : patterns[begin] + n_shown]
        fill_places(given.orders, begin, n_shown, all_places)
        plan = plan_routes(tiers, all_places, smallest)
        for stage in range(n_shown):
            for row in range(begin, end if 0 < plan.leaps[stage] < n_shown - stage else begin):
                due[n_due, 0], due[n_due, 1], due[n_due, 2] = row, stage, stage + plan.leaps[stage]
                n_due += 1
        routes = find_routes(tiers, all_places, plan)
        # No denominator holds the items of a leap that comes first.
        root, places = min(plan.leaps[0], 1), all_places[plan.leaps[0] : n_shown]
        values, work, out = space = workspace(routes, n_shown, end - begin)
        for first in range(begin, end, values.shape[1]):
            n = min(values.shape[1], end - first)
            in_logs = sum_block(rows, given, first, n, places, routes, root, space)
            for lane in range(n):
                each[first + lane] += out[0, lane]
            if len(gradient):
                own = np.zeros(values.shape)
                _derive(routes, root, values, n, in_logs, work, own)
                for lane in range(n):
                    row = first + lane
                    for place in places:
                        item = items[starts[row] + place]
                        gradient[targets[row], item] += factors[row] * own[place, lane]
    return due[:n_due]
