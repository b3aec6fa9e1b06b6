"""Exact draws of the orders hidden within tiers."""

import math

import numpy as np

from pymc_epl.core.compiling import kernel
from pymc_epl.core.likelihood.integral import clock
from pymc_epl.core.likelihood.routes import find_routes, plan_routes
from pymc_epl.core.likelihood.rows import Given, Rows, fill_places, run_end
from pymc_epl.core.likelihood.tiers import LEFT, ONWARD, TOTAL, share, sum_block, times, workspace
from pymc_epl.core.types import Floats, Indices, Ints

_SMALLEST_RACE = 10  # from this size a tier is cheaper to race than to walk


@kernel
def _log_density(logits: Floats, log_time: float) -> tuple[float, float]:
    """Of the log time when the first of the rest rings, after the whole tier; and its slope."""
    value, slope = log_time - math.exp(log_time), 1.0 - math.exp(log_time)
    for logit in logits:
        term, derivative = clock(logit + log_time)
        value, slope = value + term, slope + derivative
    return value, slope


@kernel
def _roof(logits: Floats, out: Floats) -> None:
    """Where tangents on each side of the peak meet, their height there, and their slopes."""
    low, high, width = 0.0, math.log(1 + len(logits)), 1 / math.sqrt(1 + len(logits))
    while high - low > width / 4:
        middle = (low + high) / 2
        low, high = (middle, high) if _log_density(logits, middle)[1] > 0 else (low, middle)
    left, right = low - width, high + width
    (left_value, rise), (right_value, fall) = (
        _log_density(logits, left),
        _log_density(logits, right),
    )
    meeting = (right_value - left_value + rise * left - fall * right) / (rise - fall)
    out[0], out[1], out[2], out[3] = meeting, left_value + rise * (meeting - left), rise, -fall


@kernel
def _draw_deadline(logits: Floats, roof: Floats, rng: np.random.Generator) -> float:
    """By rejection, as tangents lie above a log-concave density."""
    meeting, height, rise, fall = roof[0], roof[1], roof[2], roof[3]
    while True:
        drop = rng.standard_exponential()
        log_time = meeting + (drop / fall if rng.random() * (rise + fall) < rise else -drop / rise)
        if not _log_density(logits, log_time)[0] < height - drop - rng.standard_exponential():
            return log_time


@kernel
def _race(logits: Floats, log_deadline: float, rng: np.random.Generator, taken: Indices) -> None:
    """Sort `taken` by when its clocks ring, given that all do before the deadline."""
    rings = np.empty(len(logits))
    for index in range(len(logits)):
        exposure, uniform = logits[index] + log_deadline, rng.random()
        if exposure < -36.0:
            ring = log_deadline + math.log(uniform)
        else:
            rung = -math.expm1(-math.exp(min(exposure, 5.0)))
            ring = math.log(-math.log1p(-uniform * rung)) - logits[index]
        place, at = taken[index], index
        while at and rings[at - 1] > ring:
            rings[at], taken[at] = rings[at - 1], taken[at - 1]
            at -= 1
        rings[at], taken[at] = ring, place


@kernel
def draw_completions(rows: Rows, given: Given, copies: Ints, rng: np.random.Generator) -> Indices:
    """The items by place of `copies[s]` completions of each tiered row, laid end to end."""
    starts, lengths, patterns, items, _ = rows
    n_items, n_cells = given.supports.shape[1], 0
    for row in range(len(starts)):
        n_cells += copies[row] * lengths[row]
    completed, cell, end = np.empty(n_cells, dtype=np.uint32), 0, 0
    all_places, picks = np.empty(n_items, dtype=np.uint32), np.empty(n_items, dtype=np.uint32)
    # Not literals, for which Numba would compile the kernels again.
    root, smallest = n_items * 0, n_items * 0 + _SMALLEST_RACE
    logits, roofs = np.empty(n_items), np.empty((n_items, 4))
    while end < len(starts):
        begin, end = end, run_end(rows, given.orders, end)
        n_shown = lengths[begin]
        tiers, places = rows.tiers[patterns[begin] :][:n_shown], all_places[:n_shown]
        fill_places(given.orders, begin, n_shown, places)
        routes = find_routes(tiers, places, plan_routes(tiers, places, smallest))
        firsts, ends, taken, is_leap, _ = routes
        values, work, _ = space = workspace(routes, n_shown, end - begin)
        lanes, last, in_logs = values.shape[1], len(firsts) - 1, False
        for row in range(begin, end):
            lane = (row - begin) % lanes
            if lane == 0:
                n = min(lanes, end - row)
                in_logs = sum_block(rows, given, row, n, places, routes, root, space)
            for copy in range(copies[row]):
                node, stage = 0, 0
                while node < last:
                    edge, size = firsts[node], firsts[node + 1] - firsts[node]
                    if is_leap[node]:
                        is_last = ends[edge] == last
                        rest = work[LEFT, node if is_last else root + ends[edge], lane]
                        for index in range(size):
                            picks[stage + index] = taken[edge + index]
                            value = values[taken[edge + index], lane]
                            logits[index] = value - rest if in_logs else math.log(value / rest)
                        deadline = np.inf
                        if not is_last:
                            if copy == 0:
                                _roof(logits[:size], roofs[stage])
                            deadline = _draw_deadline(logits[:size], roofs[stage], rng)
                        if size > 1:
                            _race(logits[:size], deadline, rng, picks[stage : stage + size])
                        stage += size
                    else:
                        uniform = rng.random() if size > 1 else 0.0
                        while edge + 1 < firsts[node + 1]:
                            onward = work[ONWARD, ends[edge], lane]
                            term = times(values[taken[edge], lane], onward, in_logs)
                            uniform -= share(term, work[TOTAL, node, lane], in_logs)
                            if uniform < 0.0:
                                break
                            edge += 1
                        picks[stage] = taken[edge]
                        stage += 1
                    node = root + ends[edge]
                for stage in range(n_shown):
                    completed[cell + places[stage]] = items[starts[row] + picks[stage]]
                cell += n_shown
    return completed
