"""The lattice's recursion for unrestricted orders, over subsets of open places, at N 2^K.

`table[0, open]` and `table[1, open]` mean what they do in `lattice`, with `open` a bit mask.
Here the numerators are folded into the full set, and the uniform prior is left to the caller.
"""

import math

import numpy as np

from pymc_epl.core.arrays import LINEAR_RANGE, log_add, pick
from pymc_epl.core.compiling import inner_kernel, kernel
from pymc_epl.core.likelihood.binary import LOG_2, add_logs, split, split_exp
from pymc_epl.core.likelihood.blocks import BLOCK, Blocks, flat_supports, gather
from pymc_epl.core.types import Floats, Ints

_LOW_PLACES = 3
_NOTHING = -(2**60)  # the exponent of zero


@kernel
def _onward(table: Floats, open_places: int, out: Floats) -> None:
    for place in range(len(out)):
        out[place] = table[1, open_places ^ 1 << place] if open_places >> place & 1 else -np.inf


@inner_kernel
def _halved(times: int) -> float:
    return np.int64(1023 - min(times, 1023) << 52).view(np.float64)


@inner_kernel
def _sum_over_high_places(
    mantissas: Floats, powers: Ints, base: int, totals: Floats, tops: Ints
) -> None:
    """For a run of subsets that differ in their low places alone, and so do not wait on another."""
    for low in range(len(tops)):
        totals[low], tops[low] = 0.0, _NOTHING
    rest = base
    while rest:
        start, rest = np.uint64(base - (rest & -rest)), rest & (rest - 1)
        for low in range(1 << _LOW_PLACES):
            power = powers[start + np.uint64(low)]
            highest = max(tops[low], power)
            term = mantissas[start + np.uint64(low)] * _halved(highest - power)
            totals[low], tops[low] = totals[low] * _halved(highest - tops[low]) + term, highest


@kernel
def _fill_sums(table: Floats, n_items: int) -> None:
    """With exponents held apart, as a log and an exp for each term would take most of the time."""
    size = table.shape[1]
    own, own_powers = np.empty(size), np.empty(size)
    split_exp(table[0], own, own_powers)
    # A place that is not open leads back to the same subset, which still holds nothing.
    mantissas, powers = np.zeros(size), np.full(size, _NOTHING)
    mantissas[0], powers[0] = 1.0, 0
    n_low = min(n_items, _LOW_PLACES)
    totals, tops = np.empty(1 << n_low), np.empty(1 << n_low, dtype=np.int64)
    for base in range(0, size, 1 << n_low):
        _sum_over_high_places(mantissas, powers, base, totals, tops)
        for low in range(int(base == 0), 1 << n_low):
            open_places, highest = np.uint64(base + low), tops[low]
            for place in range(_LOW_PLACES):
                highest = max(highest, powers[np.uint64(base + (low & ~(1 << place)))])
            total = totals[low] * _halved(highest - tops[low])
            for place in range(_LOW_PLACES):
                fewer = np.uint64(base + (low & ~(1 << place)))
                total += mantissas[fewer] * _halved(highest - powers[fewer])
            mantissas[open_places], power = split(total * own[open_places])
            powers[open_places] = highest + power + int(own_powers[open_places])
    for subset in range(size):
        table[1, subset] = powers[subset] * LOG_2
    add_logs(mantissas, 1.0, table[1])


@inner_kernel
def _all_sums(values: Floats, first: int, ranker: int, out: Floats) -> None:
    """A ranker's support in each subset of the places from `first`."""
    out[0], filled, place = 0.0, 1, first
    while filled < len(out):
        for subset in range(filled):
            out[filled + subset] = out[subset] + values[place, ranker]
        filled, place = 2 * filled, place + 1


@kernel
def _add_block(values: Floats, n_rankers: int, weight: float, run: int, out: Floats) -> None:
    """A subset's support is that of its two halves. `run` rankers' are multiplied for one log."""
    n_low = min(len(values), max(5, (len(values) + 1) // 2))
    low, high = np.empty((BLOCK, 1 << n_low)), np.empty((BLOCK, len(out) >> n_low))
    products = np.empty((high.shape[1], low.shape[1]))
    for ranker in range(n_rankers):
        _all_sums(values, 0, ranker, low[ranker])
        _all_sums(values, n_low, ranker, high[ranker])
    for first in range(0, n_rankers, run):
        last = min(first + run, n_rankers)
        for upper in range(high.shape[1]):
            row = products[upper]
            row[:] = 1.0
            for ranker in range(first, last - 3, 4):
                a, b = high[ranker, upper], high[ranker + 1, upper]
                c, d = high[ranker + 2, upper], high[ranker + 3, upper]
                for lower in range(len(row)):
                    pair = (a + low[ranker, lower]) * (b + low[ranker + 1, lower])
                    row[lower] *= pair * (c + low[ranker + 2, lower]) * (d + low[ranker + 3, lower])
            for ranker in range(last - (last - first) % 4, last):
                for lower in range(len(row)):
                    row[lower] *= high[ranker, upper] + low[ranker, lower]
        products[0, 0] = 1.0
        add_logs(products.reshape(-1), -weight, out)


@kernel
def _add_block_in_logs(values: Floats, n_rankers: int, weight: float, out: Floats) -> None:
    sums = np.full(len(out), -np.inf)
    for ranker in range(n_rankers):
        for place in range(len(values)):
            for subset in range(1 << place):
                sums[subset | 1 << place] = log_add(sums[subset], values[place, ranker])
                out[subset | 1 << place] -= weight * sums[subset | 1 << place]


@kernel
def subset_table(blocks: Blocks, logits: Floats) -> Floats:
    cells, layout, weights = blocks
    n_items = logits.shape[1]
    table, values = np.zeros((2, 1 << n_items)), np.empty((n_items, BLOCK))
    supports, in_logs = flat_supports(logits)
    if not np.isfinite(supports).all():
        return table + np.nan
    run = 1 if in_logs else max(1, int(LINEAR_RANGE / (1e-3 - math.log(supports.min()))))
    for block in range(len(layout)):
        gather(supports, cells, layout, block, values)
        if in_logs:
            _add_block_in_logs(values, layout[block, 0], weights[block], table[0])
        else:
            _add_block(values, layout[block, 0], weights[block], run, table[0])
    table[0, 0] = 0.0
    for place in range(n_items):
        table[0, -1] -= table[0, 1 << place]
    _fill_sums(table, n_items)
    return table


@kernel
def draw_chain(table: Floats, uniforms: Floats) -> tuple[Ints, float]:
    """An exact draw of the order, and its log likelihood."""
    rho = np.empty(len(uniforms), dtype=np.int64)
    onward = np.empty(len(uniforms))
    open_places, total = table.shape[1] - 1, 0.0
    for stage in range(len(rho)):
        total += table[0, open_places]
        _onward(table, open_places, onward)
        rho[stage] = pick(onward, uniforms[stage])
        open_places ^= 1 << rho[stage]
    return rho, total


@kernel
def best_chain(table: Floats, n_items: int) -> Ints:
    maxima, onward = table.copy(), np.empty(n_items)
    for open_places in range(1, table.shape[1]):
        _onward(maxima, open_places, onward)
        maxima[1, open_places] = table[0, open_places] + onward[pick(onward, -1.0)]
    return draw_chain(maxima, np.full(n_items, -1.0))[0]


@kernel
def chain_weight(table: Floats, rho: Ints) -> float:
    open_places, total = table.shape[1] - 1, 0.0
    for place in rho:
        total += table[0, open_places]
        open_places ^= 1 << place
    return total
