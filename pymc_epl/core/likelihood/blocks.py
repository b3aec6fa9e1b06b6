"""Complete rankings packed for fast sums of logs, and the inner loops that read them.

Rankers lie along the last axis, in blocks. A block's sums of supports are multiplied together
and logged once, which replaces a logarithm per ranker by a vectorised multiplication.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_epl.core.arrays import (
    LINEAR_RANGE,
    Floats,
    Indices,
    Ints,
    inner_kernel,
    kernel,
    log_add,
    log_sum,
    normalise,
)

BLOCK = 128
_COUNT_BASE = 8
# Supports sum to one, so no factor exceeds one, and a product above this never underflowed.
SAFE_PRODUCT = 1e-290


class Blocks(NamedTuple):
    cells: Indices  # (block, place, ranker): an index into the flattened table of logits
    layout: Ints  # (block, 3): its number of rankers, their number of places, and their weight


@kernel
def _fill(orderings: Ints, sources: Ints, rows: Ints, layout: Ints) -> Indices:
    n_items = orderings.shape[1]
    cells = np.zeros((len(layout), n_items, BLOCK), dtype=np.uint32)
    position = 0
    for block in range(len(layout)):
        for ranker in range(layout[block, 0]):
            row = rows[position]
            position += 1
            for place in range(layout[block, 1]):
                cells[block, place, ranker] = sources[row] * n_items + orderings[row, place]
    return cells


@kernel
def pack_rows(
    orderings: Ints, lengths: Ints, sources: Ints, counts: Ints, by_length: Ints
) -> tuple[Indices, Ints]:
    """Pack rows, given the indices that sort them by length.

    A block has one weight, so a count is written in base 8 and its row repeated digit by digit.
    """
    n_entries, largest = 0, 0
    for count in counts:
        largest = max(largest, count)
        while count:
            n_entries += count % _COUNT_BASE
            count //= _COUNT_BASE
    rows = np.empty(n_entries, dtype=np.int64)
    layout = np.zeros((n_entries, 3), dtype=np.int64)
    position, block, weight = 0, -1, 1
    while weight <= largest:
        for row in by_length:
            for _ in range(counts[row] // weight % _COUNT_BASE):
                full = block < 0 or layout[block, 0] == BLOCK
                if full or layout[block, 1] != lengths[row] or layout[block, 2] != weight:
                    block += 1
                    layout[block, 1], layout[block, 2] = lengths[row], weight
                layout[block, 0] += 1
                rows[position] = row
                position += 1
        weight *= _COUNT_BASE
    layout = layout[: block + 1].copy()
    return _fill(orderings, sources, rows, layout), layout


@kernel
def scaled_supports(logits: Floats) -> tuple[Floats, bool]:
    """The flattened table with rows that sum to one, and whether it had to stay in logs."""
    supports, widest = normalise(logits)
    if widest > LINEAR_RANGE:
        for row in range(logits.shape[0]):
            total = log_sum(logits[row])
            for item in range(logits.shape[1]):
                supports[row, item] = logits[row, item] - total
    return supports.reshape(-1), widest > LINEAR_RANGE


@inner_kernel
def gather(supports: Floats, cells: Indices, layout: Ints, block: int, values: Floats) -> None:
    """Write the support of the item in each place of each ranker of a block."""
    for place in range(layout[block, 1]):
        for ranker in range(layout[block, 0]):
            values[place, ranker] = supports[cells[block, place, ranker]]


@inner_kernel
def _add_and_multiply(
    sums: Floats, into: int, of: int, values: Floats, place: int, n: int
) -> float:
    product = 1.0
    if into == of:
        for ranker in range(n):
            sums[into, ranker] += values[place, ranker]
            product *= sums[into, ranker]
    else:
        for ranker in range(n):
            sums[into, ranker] = sums[of, ranker] + values[place, ranker]
            product *= sums[into, ranker]
    return product


@kernel
def _careful_log_product(sums: Floats, row: int, n: int) -> float:
    total, product = 0.0, 1.0
    for ranker in range(n):
        extended = product * sums[row, ranker]
        if extended < SAFE_PRODUCT:
            total += math.log(product)
            extended = sums[row, ranker]
        product = extended
    return total + math.log(product)


@kernel
def _add_in_logs(sums: Floats, into: int, of: int, values: Floats, place: int, n: int) -> float:
    total = 0.0
    for ranker in range(n):
        sums[into, ranker] = log_add(sums[of, ranker], values[place, ranker])
        total += sums[into, ranker]
    return total


@inner_kernel
def add_place(
    sums: Floats, into: int, of: int, values: Floats, place: int, n: int, in_logs: bool
) -> float:
    """Set `sums[into] = sums[of] + values[place]` for n rankers, and return its summed logs."""
    if in_logs:
        return _add_in_logs(sums, into, of, values, place, n)
    product = _add_and_multiply(sums, into, of, values, place, n)
    if product > SAFE_PRODUCT:
        return math.log(product)
    return _careful_log_product(sums, into, n)


@kernel
def empty_sums(n_rows: int, in_logs: bool) -> Floats:
    """Working rows for `add_place`, each holding the sum over no places."""
    return np.full((n_rows, BLOCK), -np.inf if in_logs else 0.0)


@kernel
def full_log_likelihood(cells: Indices, layout: Ints, logits: Floats, rho: Ints) -> float:
    """The log likelihood of one order, for rankings of all items that share one row of logits."""
    n_items = len(rho)
    supports, in_logs = scaled_supports(logits)
    values, sums = np.empty((n_items, BLOCK)), empty_sums(2, in_logs)
    total, numerator = 0.0, -n_items * log_sum(logits[0])
    for item in range(n_items):
        numerator += logits[0, item]
    for block in range(len(layout)):
        n_rankers, weight = layout[block, 0], layout[block, 2]
        gather(supports, cells, layout, block, values)
        own = n_rankers * numerator
        for stage in range(n_items - 1, -1, -1):
            later = int(stage < n_items - 1)
            own -= add_place(sums, 1, later, values, rho[stage], n_rankers, in_logs)
        total += weight * own
    return total
