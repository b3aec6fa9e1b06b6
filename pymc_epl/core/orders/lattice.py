"""Sums, draws and maxima over all 2^(K-1) constrained orders, at a cost of N K^2 / 2.

The places still open are always an interval, so an order is a path through nodes
`[tops taken, bottoms taken]`, and a stage's denominator depends on its node alone.
`table[0]` holds each node's log denominators, negated and summed over rankers, with the
numerators folded into the first node. `table[1]` holds the log sum over all ways on from a node,
so `table[1, 0, 0]` is the log likelihood averaged over the prior of the order.
`log_choice[t]` is the log prior probability of a top and of a bottom choice at stage t.
"""

import math

import numpy as np

from pymc_epl.core.arrays import log_add
from pymc_epl.core.compiling import helper, inner_kernel, kernel
from pymc_epl.core.likelihood.binary import LOG_2, split
from pymc_epl.core.likelihood.blocks import (
    BLOCK,
    SAFE_PRODUCT,
    Blocks,
    add_place,
    by_digits,
    empty_sums,
    fill_blocks,
    flat_supports,
    gather,
)
from pymc_epl.core.likelihood.open_sets import positive
from pymc_epl.core.likelihood.rows import Rows
from pymc_epl.core.types import Floats, Ints


@helper
def _fill_values(table: Floats, log_choice: Floats, maximise: bool) -> None:
    n_items = table.shape[1]
    for stage in range(n_items - 1, -1, -1):
        for tops in range(stage + 1):
            bottoms = stage - tops
            onward = 0.0
            if stage < n_items - 1:
                top = log_choice[stage, 0] + table[1, tops + 1, bottoms]
                bottom = log_choice[stage, 1] + table[1, tops, bottoms + 1]
                onward = max(top, bottom) if maximise else log_add(top, bottom)
            table[1, tops, bottoms] = table[0, tops, bottoms] + onward


@inner_kernel
def _interval_products(values: Floats, first: int, length: int, n: int, out: Floats) -> None:
    """Multiply over rankers the support of each interval from `first`. It may underflow.

    Four intervals advance together, so that running sums stay in registers.
    """
    running = len(values) - 1
    for ranker in range(n):
        values[running, ranker] = 0.0
    for last in range(first, length, 4):
        a = b = c = d = 1.0
        for ranker in range(n):
            total = values[running, ranker] + values[last, ranker]
            a *= total
            total += values[last + 1, ranker]
            b *= total
            total += values[last + 2, ranker]
            c *= total
            total += values[last + 3, ranker]
            d *= total
            values[running, ranker] = total
        out[last], out[last + 1], out[last + 2], out[last + 3] = a, b, c, d


@kernel
def lattice_table(blocks: Blocks, logits: Floats, log_choice: Floats) -> Floats:
    cells, layout, weights = blocks
    n_items = logits.shape[1]
    table = np.zeros((2, n_items, n_items))
    supports, in_logs = flat_supports(logits)
    values = np.zeros((n_items + 4, BLOCK))
    sums = empty_sums(2, in_logs)
    products = np.empty(n_items + 4)
    # Each interval's product over blocks of one length and weight is mantissa * exp(log).
    mantissas, logs = np.ones((n_items, n_items)), table[1]
    for block in range(len(layout)):
        n_rankers, length, weight = layout[block, 0], layout[block, 1], weights[block]
        gather(supports, cells, layout, block, values)
        for first in range(length):
            if not in_logs and n_rankers == BLOCK:
                # A constant count lets the compiler unroll the loop.
                _interval_products(values, first, length, BLOCK, products)
            elif not in_logs:
                _interval_products(values, first, length, n_rankers, products)
            # Sums only grow along an interval, so the products that underflowed come first.
            # NaN goes their way too, since `split` would make it finite.
            safe = first
            while safe < length and (in_logs or not products[safe] > SAFE_PRODUCT):
                start = int(safe > first)
                logs[first, safe] += add_place(sums, 1, start, values, safe, n_rankers, in_logs)
                safe += 1
            for last in range(safe, length):
                mantissas[first, last], power = split(mantissas[first, last] * products[last])
                logs[first, last] += power * LOG_2
        after = block + 1
        if after < len(layout) and layout[after, 1] == length and weights[after] == weight:
            continue
        for first in range(length):
            for last in range(first, length):
                total = weight * (logs[first, last] + math.log(mantissas[first, last]))
                mantissas[first, last], logs[first, last] = 1.0, 0.0
                table[0, first, length - 1 - last] -= total
                if first == last:
                    table[0, 0, 0] += total
    _fill_values(table, log_choice, False)
    return table


@inner_kernel
def _top_probability(table: Floats, log_choice: Floats, tops: int, bottoms: int) -> float:
    top = log_choice[tops + bottoms, 0] + table[1, tops + 1, bottoms]
    bottom = log_choice[tops + bottoms, 1] + table[1, tops, bottoms + 1]
    return 1.0 / (1.0 + math.exp(bottom - top))


@kernel
def draw_path(table: Floats, log_choice: Floats, uniforms: Floats) -> tuple[Ints, float]:
    """An exact draw of the order, and its log likelihood plus log prior."""
    n_items = table.shape[1]
    rho = np.empty(n_items, dtype=np.int64)
    tops, bottoms, total = 0, 0, table[0, 0, 0]
    for stage in range(n_items - 1):
        if uniforms[stage] < _top_probability(table, log_choice, tops, bottoms):
            rho[stage] = tops
            tops += 1
            total += log_choice[stage, 0]
        else:
            rho[stage] = n_items - 1 - bottoms
            bottoms += 1
            total += log_choice[stage, 1]
        total += table[0, tops, bottoms]
    rho[-1] = tops
    return rho, total


@kernel
def draw_paths(
    rows: Rows, counts: Ints, logits: Floats, log_choices: Floats, uniforms: Floats
) -> Ints:
    """An exact draw of each population's order, given how often it has each full row."""
    orders, sources = np.empty(logits.shape, dtype=np.int64), np.zeros_like(rows.starts)
    for index in range(len(orders)):
        members = positive(counts[index])
        own = np.empty(len(members))
        for entry in range(len(members)):
            own[entry] = counts[index, members[entry]]
        entries, weights = by_digits(own, np.arange(len(members)))
        for entry in range(len(entries)):
            entries[entry] = members[entries[entry]]
        blocks = fill_blocks(rows, sources, entries, weights, logits.shape[1])
        table = lattice_table(blocks, logits[index : index + 1], log_choices[index])
        rho = draw_path(table, log_choices[index], uniforms[index])[0]
        for stage in range(len(rho)):
            orders[index, stage] = rho[stage]
    return orders


@kernel
def best_path(table: Floats, log_choice: Floats) -> Ints:
    maxima = table.copy()
    _fill_values(maxima, log_choice, True)
    return draw_path(maxima, log_choice, np.full(table.shape[1], 0.5))[0]


@kernel
def path_weight(table: Floats, log_choice: Floats, rho: Ints) -> float:
    """The log likelihood plus log prior of one constrained order."""
    tops, total = 0, table[0, 0, 0]
    for stage in range(len(rho) - 1):
        is_top = rho[stage] == tops
        tops += is_top
        total += log_choice[stage, 0 if is_top else 1] + table[0, tops, stage + 1 - tops]
    return total


@kernel
def node_probabilities(table: Floats, log_choice: Floats) -> Floats:
    """The posterior probability that the order passes through each node."""
    n_items = table.shape[1]
    visits = np.zeros((n_items, n_items))
    visits[0, 0] = 1.0
    for stage in range(n_items - 1):
        for tops in range(stage + 1):
            bottoms = stage - tops
            top = _top_probability(table, log_choice, tops, bottoms)
            visits[tops + 1, bottoms] += visits[tops, bottoms] * top
            visits[tops, bottoms + 1] += visits[tops, bottoms] * (1.0 - top)
    return visits
