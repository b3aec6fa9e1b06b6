"""Where each item ends up in a new ranking, without simulating one."""

import math

import numpy as np

from pymc_epl.core.compiling import kernel
from pymc_epl.core.types import Floats, Ints

_FLOOR = -700.0


@kernel
def place_probabilities(
    logits: Floats, places: Ints, log_ties: Floats, sizes: Ints, shares: Floats
) -> Floats:
    """Items by places, summed over the rows with these `shares`, by a recursion over subsets.

    `places` is the place that each stage fills. `sizes` are those of the sets that can be picked.
    """
    n_items = logits.shape[1]
    table, n_sets = np.zeros((n_items, n_items)), 1 << n_items
    counts, lowest = np.zeros(n_sets, np.int64), np.zeros(n_sets, np.int64)
    for own in range(1, n_sets):
        counts[own] = counts[own >> 1] + (own & 1)
        lowest[own] = 0 if own & 1 else lowest[own >> 1] + 1
    reached, means, levels = np.empty(n_sets), np.zeros(n_sets), np.full(n_items + 1, -np.inf)
    options, weights = np.empty(n_sets, np.int64), np.empty(n_sets)
    for row in range(len(logits)):
        high, levels[1] = logits[row].max(), 0.0
        for kind in range(1, len(sizes)):
            if sizes[kind] <= n_items:
                levels[sizes[kind]] = log_ties[row, kind - 1]
        for own in range(1, n_sets):
            means[own] = means[own & (own - 1)] + max(logits[row, lowest[own]] - high, _FLOOR)
            if levels[counts[own]] > -np.inf:
                weights[own] = math.exp(means[own] / counts[own] + levels[counts[own]])
        reached[:], reached[-1] = 0.0, shares[row]
        for left in range(n_sets - 1, 0, -1):
            n_options, total, own = 0, 0.0, left
            while own:
                picked = own if len(sizes) > 1 else own & -own
                if levels[counts[picked]] > -np.inf:
                    options[n_options], total = picked, total + weights[picked]
                    n_options += 1
                own = (own - 1) & (left if len(sizes) > 1 else own)
            place = places[row, n_items - counts[left]]
            for index in range(n_options):
                picked = options[index]
                flow = reached[left] * (weights[picked] / total)
                reached[left ^ picked] += flow
                while picked:
                    table[lowest[picked], place] += flow
                    picked &= picked - 1
    return table


@kernel
def expected_places(logits: Floats, places: Floats, step: float) -> Floats:
    """For each row and item, the mean of `places` at the stage when the item is picked.

    In a race of exponential clocks that stage is how many others have rung by then. The time is
    integrated out on a grid of its logs, with this `step`.
    """
    n_rows, n_items = logits.shape
    means, onward = np.zeros((n_rows, n_items)), np.empty((n_items, n_items))
    before, after = np.empty(n_items + 1), np.empty(n_items + 1)
    for row in range(n_rows):
        mass, own = np.zeros(n_items), logits[row]
        for log_time in np.arange(-own.max() - 12.0, 3.0 - own.min(), step):
            if np.abs(own + (log_time + 4.5)).min() > 7.6:  # no clock is likely to ring now
                continue
            exposures = np.exp(np.minimum(own + log_time, 6.0))
            silent = np.exp(-exposures)
            # onward[i, t]: the mean place if t of the items before i have rung.
            onward[-1] = places[row]
            for item in range(n_items - 1, 0, -1):
                for count in range(item):
                    gap = onward[item, count] - onward[item, count + 1]
                    onward[item - 1, count] = onward[item, count + 1] + silent[item] * gap
            before[0] = 1.0
            for item in range(n_items):
                mean, rung = 0.0, 0.0
                for count in range(item + 1):
                    mean += before[count] * onward[item, count]
                    after[count] = before[count] * silent[item] + rung
                    rung = before[count] * (1.0 - silent[item])
                after[item + 1] = rung
                before, after = after, before
                mass[item] += exposures[item] * silent[item]
                means[row, item] += exposures[item] * silent[item] * mean
        means[row] /= mass
    return means
