"""Rankings of a few items, counted by the set of items that is still open at each stage.

A stage's denominator depends on that set alone, so these counts are sufficient for the supports
once the order is known. A set is a bit mask, and each table has a row for each population.
"""

import numpy as np

from pymc_epl.core.compiling import kernel
from pymc_epl.core.likelihood.rows import Rows
from pymc_epl.core.types import Floats, Ints

MOST_ITEMS = 12  # beyond this, the sets outnumber the stages of an ordinary survey


@kernel
def positive(weights: np.ndarray) -> Ints:
    """Where the weights are positive. A branch on each would be mispredicted too often."""
    found, n_found = np.empty(len(weights), dtype=np.int64), 0
    for index in range(len(weights)):
        found[n_found] = index
        n_found += weights[index] > 0
    return found[:n_found]


@kernel
def count_open_sets(rows: Rows, weights: np.ndarray, orders: Ints) -> tuple[Floats, Floats]:
    """How often each set of several items is chosen from, and each item is picked from one."""
    n_items, one = orders.shape[1], np.uint64(1)
    counts, wins = np.zeros((len(orders), 1 << n_items)), np.empty(orders.shape)
    for population in range(len(orders)):
        own, last_first = counts[population], orders[population, ::-1].astype(np.uint64)
        for row in positive(weights[population]):
            start, weight, mask = np.uint64(rows.starts[row]), weights[population, row], one - one
            for place in last_first:
                mask |= one << rows.items[start + place]
                own[mask] += weight
        total = own[-1]
        for item in range(n_items):
            wins[population, item], own[1 << item] = total - own[1 << item], 0.0
    return counts, wins


@kernel
def exposures(lengths: Floats, supports: Floats) -> Floats:
    """For each item, the sum over the sets that hold it of their length over their support."""
    sums, found = np.zeros(lengths.shape[1]), np.zeros(supports.shape)
    for population in range(len(supports)):
        sums[0] = 0.0
        for item in range(supports.shape[1]):
            for lower in range(1 << item):
                sums[lower + (1 << item)] = sums[lower] + supports[population, item]
        for mask in range(1, len(sums)):
            sums[mask] = lengths[population, mask] / sums[mask]
        for item in range(supports.shape[1] - 1, -1, -1):
            total = 0.0
            for lower in range(1 << item):
                total += sums[lower + (1 << item)]
                sums[lower] += sums[lower + (1 << item)]
            found[population, item] = total
    return found
