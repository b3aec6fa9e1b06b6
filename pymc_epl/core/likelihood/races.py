"""Pairs and races under a known order, at a cost that follows the items shown."""

import math

import numpy as np

from pymc_epl.core.compiling import threaded_kernel
from pymc_epl.core.types import Floats, Indices, Ints

# Within this range of logits, one more factor cannot underflow a product above `_SMALL`.
WIDEST = 250.0
_SMALL = 1e-150


@threaded_kernel
def _add_pairs(
    pairs: Indices, counts: Floats, supports: Floats, tie: float, slope: Floats
) -> float:
    """Returns the slope in the log of `tie`."""
    if tie == 0.0:
        waits = np.zeros(len(supports))
        for index in range(len(counts)):
            one, other = pairs[index, 0], pairs[index, 1]
            wait = counts[index] / (supports[one] + supports[other])
            waits[one] += wait
            waits[other] += wait
        for item in range(len(supports)):
            slope[item] -= waits[item] * supports[item]
        return 0.0
    roots, expected = np.sqrt(supports * tie), 0.0
    for index in range(len(counts)):
        one, other = pairs[index, 0], pairs[index, 1]
        level = roots[one] * roots[other]
        wait = counts[index] / (supports[one] + supports[other] + level)
        slope[one] -= wait * (supports[one] + level / 2)
        slope[other] -= wait * (supports[other] + level / 2)
        expected += wait * level
    return -expected


@threaded_kernel
def _log_pair_totals(pairs: Indices, counts: Floats, supports: Floats, tie: float) -> float:
    total, product = 0.0, 1.0
    for index in range(len(counts)):
        one, other = supports[pairs[index, 0]], supports[pairs[index, 1]]
        whole = one + other + (tie * math.sqrt(one * other) if tie else 0.0)
        if counts[index] != 1.0:
            total += counts[index] * math.log(whole)
            continue
        product *= whole
        if not _SMALL < product < 1 / _SMALL:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@threaded_kernel
def _add_races(
    races: Ints, picks: Indices, counts: Floats, supports: Floats, with_value: bool, slope: Floats
) -> float:
    """A race is its first cell in `picks`, its stages and its length. Returns the log totals."""
    waits, left, total = np.zeros(len(supports)), np.empty(len(supports)), 0.0
    for race in range(len(counts)):
        own, n_stages, count = picks[races[race, 0] :], races[race, 1], counts[race]
        rest = 0.0
        for stage in range(races[race, 2] - 1, -1, -1):
            rest += supports[own[np.uint64(stage)]]
            left[np.uint64(stage)] = rest
        if with_value:
            product = 1.0
            for stage in range(n_stages):
                product *= left[stage]
                if stage == n_stages - 1 or not _SMALL < product < 1 / _SMALL:
                    total, product = total + count * math.log(product), 1.0
        wait = 0.0
        for stage in range(races[race, 2]):
            if stage < n_stages:
                wait += count / left[stage]
            waits[own[stage]] += wait
    for item in range(len(supports)):
        slope[item] -= waits[item] * supports[item]
    return total


@threaded_kernel
def log_density(
    point: Floats,
    wins: Floats,
    prior_total: float,
    anchor: Floats,
    pairs: Indices,
    pair_counts: Floats,
    races: Ints,
    picks: Indices,
    race_counts: Floats,
    pair_tie: int,
    with_value: bool,
    slope: Floats,
) -> float:
    """The pairs and the races, with any Dirichlet prior. NaN if the logits are too wide.

    `wins` are the coefficients of the numerators, the prior's too. `pair_tie` is where `point`
    holds the log of the parameter for a tie of two, or 0.
    """
    n_items = len(anchor)
    high, low, shift = point[0], point[0], 0.0
    for item in range(n_items):
        high, low = max(high, point[item]), min(low, point[item])
        shift += anchor[item] * point[item]
    if not high - low < WIDEST:
        return math.nan
    supports, whole, value = np.empty(n_items), 0.0, -(shift**2) / 2
    for item in range(n_items):
        supports[item] = math.exp(point[item] - high)
        whole += supports[item]
    for item in range(n_items):
        value += wins[item] * (point[item] - high)
        slope[item] = wins[item] - prior_total / whole * supports[item] - shift * anchor[item]
    for index in range(n_items, len(point)):
        value, slope[index] = value + wins[index] * point[index], wins[index]
    if len(pair_counts):
        tie = math.exp(point[pair_tie]) if pair_tie else 0.0
        in_tie = _add_pairs(pairs, pair_counts, supports, tie, slope)
        slope[pair_tie] += in_tie
        if with_value:
            value -= _log_pair_totals(pairs, pair_counts, supports, tie)
    if len(race_counts):
        value -= _add_races(races, picks, race_counts, supports, with_value, slope)
    return value - prior_total * math.log(whole)
