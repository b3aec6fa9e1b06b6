"""One ranking's likelihood, summed over the ways to fill its unreported places.

A row is given as `picks`, the item taken at each stage or -1 for a *hole*, and `missing`, the
items that fill the holes. Holes after the last reported stage sum to one and cost nothing. The
others need a recursion over the subsets of `missing` taken so far. All of it runs in logs, so it
also serves complete rows whose logits are too far apart to exponentiate.
"""

import math

import numpy as np

from pymc_epl.core.arrays import Floats, Ints, kernel, log_add, log_sum, pick

MAX_UNREPORTED = 14
TOO_MANY_UNREPORTED = (
    f"A ranking leaves more than {MAX_UNREPORTED} items unreported, and the reference order does "
    "not fill their places last, so the exact sum over completions is too large. "
    "Use PlackettLuce, which has no such limit for top-k rankings."
)


@kernel
def _levels(picks: Ints, logits: Floats) -> tuple[Ints, Floats]:
    """Level h spans stages `starts[h]:starts[h + 1]`, those reached with h holes filled.

    Also returns the log of the reported supports that are left at each stage.
    """
    end = len(picks)
    while end > 0 and picks[end - 1] < 0:
        end -= 1
    starts = np.zeros(end + 2, dtype=np.int64)
    n_levels = 1
    for stage in range(end):
        if picks[stage] < 0:
            starts[n_levels] = stage + 1
            n_levels += 1
    starts[n_levels] = end
    reported = np.full(end + 1, -np.inf)
    for stage in range(end - 1, -1, -1):
        own = logits[picks[stage]] if picks[stage] >= 0 else -np.inf
        reported[stage] = log_add(reported[stage + 1], own)
    return starts[: n_levels + 1], reported


@kernel
def _forward(starts: Ints, reported: Floats, hidden: Floats) -> tuple[Floats, Floats, Ints]:
    """Per subset taken: its log weight through its level, the log support left, and its size."""
    n_holes = len(starts) - 2
    n_bits = len(hidden) if n_holes else 0
    if n_bits > MAX_UNREPORTED:
        raise ValueError(TOO_MANY_UNREPORTED)
    n_subsets = 1 << n_bits
    sizes = np.zeros(n_subsets, dtype=np.int64)
    left = np.full(n_subsets, -np.inf if n_holes else log_sum(hidden))
    for bit in range(n_bits):
        for subset in range(1 << bit):
            sizes[subset + (1 << bit)] = sizes[subset] + 1
            whole = n_subsets - 1 - subset
            left[whole - (1 << bit)] = log_add(left[whole], hidden[bit])
    weights = np.full(n_subsets, -np.inf)
    for subset in range(n_subsets):
        level = sizes[subset]
        if level > n_holes:
            continue
        arrival = 0.0
        if subset:
            high, total = -np.inf, 0.0
            for bit in range(n_bits):
                if subset >> bit & 1:
                    high = max(high, weights[subset ^ 1 << bit] + hidden[bit])
            for bit in range(n_bits):
                if subset >> bit & 1:
                    total += math.exp(weights[subset ^ 1 << bit] + hidden[bit] - high)
            arrival = high + math.log(total)
        for stage in range(starts[level], starts[level + 1]):
            arrival -= log_add(reported[stage], left[subset])
        weights[subset] = arrival
    return weights, left, sizes


@kernel
def _routes(weights: Floats, hidden: Floats, subset: int, out: Floats) -> None:
    """The log weight of each missing item having been the last one taken to reach `subset`."""
    for bit in range(len(hidden)):
        out[bit] = weights[subset ^ 1 << bit] + hidden[bit] if subset >> bit & 1 else -np.inf


@kernel
def _endings(weights: Floats, sizes: Ints, n_holes: int) -> Floats:
    endings = np.empty(len(weights))
    for subset in range(len(weights)):
        endings[subset] = weights[subset] if sizes[subset] == n_holes else -np.inf
    return endings


@kernel
def _gather(logits: Floats, items: Ints) -> Floats:
    gathered = np.empty(len(items))
    for index in range(len(items)):
        gathered[index] = logits[items[index]]
    return gathered


@kernel
def summed_log_likelihood(picks: Ints, missing: Ints, logits: Floats, gradient: Floats) -> float:
    """The row's log likelihood. Its gradient is added to `gradient`, unless that is empty."""
    hidden = _gather(logits, missing)
    starts, reported = _levels(picks, logits)
    weights, left, sizes = _forward(starts, reported, hidden)
    endings = _endings(weights, sizes, len(starts) - 2)
    total = log_sum(endings)
    result = total
    for item in picks:
        if item >= 0:
            result += logits[item]
    if len(gradient) == 0:
        return result

    visits = np.zeros(len(weights))
    routes = np.empty(len(hidden))
    reported_share = np.zeros(len(reported))
    for subset in range(len(weights) - 1, -1, -1):
        visit = visits[subset] + math.exp(endings[subset] - total)
        if visit == 0.0:
            continue
        hidden_share = 0.0
        for stage in range(starts[sizes[subset]], starts[sizes[subset] + 1]):
            denominator = log_add(reported[stage], left[subset])
            reported_share[stage] += visit * math.exp(reported[stage] - denominator)
            hidden_share += visit * math.exp(left[subset] - denominator)
        arrival = 0.0
        if subset:
            _routes(weights, hidden, subset, routes)
            arrival = log_sum(routes)
        for bit in range(len(hidden)):
            if subset and subset >> bit & 1:
                flow = visit * math.exp(routes[bit] - arrival)
                visits[subset ^ 1 << bit] += flow
                gradient[missing[bit]] += flow
            else:
                gradient[missing[bit]] -= hidden_share * math.exp(hidden[bit] - left[subset])
    exposure = 0.0
    for stage in range(starts[-1]):
        if stage:
            exposure *= math.exp(reported[stage] - reported[stage - 1])
        exposure += reported_share[stage]
        item = picks[stage]
        if item >= 0:
            gradient[item] += 1.0 - exposure * math.exp(logits[item] - reported[stage])
    return result


@kernel
def draw_completions(picks: Ints, missing: Ints, logits: Floats, uniforms: Floats) -> Ints:
    """Exact draws of the items in the holes, in stage order, one for each row of `uniforms`."""
    hidden = _gather(logits, missing)
    starts, reported = _levels(picks, logits)
    weights, _, sizes = _forward(starts, reported, hidden)
    n_holes = len(starts) - 2
    endings = _endings(weights, sizes, n_holes)
    routes = np.empty(len(hidden))
    filled = np.empty((len(uniforms), len(hidden)), dtype=np.int64)
    for draw in range(len(uniforms)):
        subset = pick(endings, uniforms[draw, len(hidden)]) if n_holes else 0
        for bit in range(len(hidden)):
            routes[bit] = -np.inf if n_holes and subset >> bit & 1 else hidden[bit]
        for hole in range(n_holes, len(hidden)):
            bit = pick(routes, uniforms[draw, hole])
            filled[draw, hole] = missing[bit]
            routes[bit] = -np.inf
        for hole in range(n_holes - 1, -1, -1):
            _routes(weights, hidden, subset, routes)
            bit = pick(routes, uniforms[draw, hole])
            filled[draw, hole] = missing[bit]
            subset ^= 1 << bit
    return filled
