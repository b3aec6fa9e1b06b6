"""Complete rankings packed for fast sums of logs, and the inner loops that read them.

Rankers lie along the last axis, in blocks. A block's sums of supports are multiplied together
and logged once, which replaces a logarithm per ranker by a vectorised multiplication.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_epl.core.arrays import LINEAR_RANGE, log_add, log_sum, scaled_supports
from pymc_epl.core.compiling import helper, inner_kernel, kernel
from pymc_epl.core.likelihood.rows import Rows
from pymc_epl.core.types import Floats, Indices, Ints

BLOCK = 128
_COUNT_BASE = 8
_FRACTION_BITS = 42
# Supports sum to one, so no factor exceeds one, and a product above this never underflowed.
SAFE_PRODUCT = 1e-290


class Blocks(NamedTuple):
    cells: Indices  # (block, place, ranker): an index into the flattened table of logits
    layout: Ints  # (block, 2): its number of rankers, and their number of places
    weights: Floats  # by block


@kernel
def fill_blocks(rows: Rows, sources: Ints, entries: Ints, weights: Floats, n_items: int) -> Blocks:
    """Pack the rows `entries`, with these weights. A block has one weight and one length."""
    starts, lengths, _, items, _ = rows
    layout, own_weights = np.zeros((len(entries), 2), dtype=np.int64), np.empty(len(entries))
    block, longest = -1, 0
    for entry in range(len(entries)):
        length, weight = lengths[entries[entry]], weights[entry]
        is_full = block < 0 or layout[block, 0] == BLOCK
        if is_full or layout[block, 1] != length or own_weights[block] != weight:
            block, longest = block + 1, max(longest, length)
            layout[block, 1], own_weights[block] = length, weight
        layout[block, 0] += 1
    cells, entry = np.zeros((block + 1, longest, BLOCK), dtype=np.uint32), 0
    for block in range(len(cells)):
        for ranker in range(layout[block, 0]):
            start, offset = starts[entries[entry]], sources[entries[entry]] * n_items
            entry += 1
            for place in range(layout[block, 1]):
                cells[block, place, ranker] = offset + items[np.uint64(start + place)]
    return Blocks(cells, layout[: len(cells)].copy(), own_weights[: len(cells)].copy())


@kernel
def by_digits(counts: Floats, order: Ints) -> tuple[Ints, Floats]:
    """Repeat each row digit by digit: base 8 for its whole count, and base 2 for the fraction."""
    largest, has_fractions, n_entries = 0, False, 0
    for count in counts:
        whole = int(count)
        largest, has_fractions = max(largest, whole), has_fractions or whole != count
        n_entries += 0 if whole == count else _FRACTION_BITS
        while whole:
            n_entries += whole % _COUNT_BASE
            whole //= _COUNT_BASE
    entries, weights = np.empty(n_entries, dtype=np.int64), np.empty(n_entries)
    n_entries, weight = 0, 0.5**_FRACTION_BITS if has_fractions else 1.0
    while weight < 1.0 or weight <= largest:
        base, inverse = 2 if weight < 1.0 else _COUNT_BASE, 1.0 / weight
        for row in order:
            for _ in range(int(counts[row] * inverse) & (base - 1)):
                entries[n_entries], weights[n_entries] = row, weight
                n_entries += 1
        weight *= base
    return entries[:n_entries], weights[:n_entries]


def pack_blocks(rows: Rows, sources: Ints, counts: Floats, n_items: int) -> Blocks:
    has_fractions = (counts != counts.astype(np.int64)).any()
    # A fraction takes about 20 entries. Weights that are few, or too large for its digits, do not.
    if has_fractions and (20 * len(np.unique(counts)) < len(counts) or counts.max() > 1e6):
        entries = np.lexsort((counts, rows.lengths))
        return fill_blocks(rows, sources, entries, counts[entries], n_items)
    by_length = np.argsort(rows.lengths, kind="stable")
    return fill_blocks(rows, sources, *by_digits(counts, by_length), n_items)


@helper
def flat_supports(logits: Floats) -> tuple[Floats, bool]:
    supports, in_logs = scaled_supports(logits, np.float64(LINEAR_RANGE))
    return supports.ravel(), in_logs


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


@helper
def _careful_log_product(sums: Floats, row: int, n: int) -> float:
    total, product = 0.0, 1.0
    for ranker in range(n):
        extended = product * sums[row, ranker]
        if extended < SAFE_PRODUCT:
            total += math.log(product)
            extended = sums[row, ranker]
        product = extended
    return total + math.log(product)


@helper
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


@helper
def empty_sums(n_rows: int, in_logs: bool) -> Floats:
    """Working rows for `add_place`, each holding the sum over no places."""
    return np.full((n_rows, BLOCK), -np.inf if in_logs else 0.0)


@kernel
def full_log_likelihood(blocks: Blocks, logits: Floats, rho: Ints) -> float:
    """The log likelihood of one order, for rankings of all items that share one row of logits."""
    (cells, layout, weights), n_items = blocks, len(rho)
    supports, in_logs = flat_supports(logits)
    values, sums = np.empty((n_items, BLOCK)), empty_sums(2, in_logs)
    total, numerator = 0.0, -n_items * log_sum(logits[0])
    for item in range(n_items):
        numerator += logits[0, item]
    for block in range(len(layout)):
        n_rankers, weight = layout[block, 0], weights[block]
        gather(supports, cells, layout, block, values)
        own = n_rankers * numerator
        for stage in range(n_items - 1, -1, -1):
            later = int(stage < n_items - 1)
            own -= add_place(sums, 1, later, values, rho[stage], n_rankers, in_logs)
        total += weight * own
    return total
