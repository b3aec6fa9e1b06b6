"""The lattice's recursion for unrestricted orders, over subsets of open places, at N 2^K.

`table[0, open]` and `table[1, open]` mean what they do in `lattice`, with `open` a bit mask.
Here the numerators are folded into the full set, and the uniform prior is left to the caller.
"""

import numpy as np

from pymc_epl.core.arrays import log_sum, pick
from pymc_epl.core.compiling import kernel
from pymc_epl.core.likelihood.blocks import (
    BLOCK,
    Blocks,
    add_place,
    empty_sums,
    flat_supports,
    gather,
)
from pymc_epl.core.types import Floats, Ints


@kernel
def _onward(table: Floats, open_places: int, out: Floats) -> None:
    for place in range(len(out)):
        out[place] = table[1, open_places ^ 1 << place] if open_places >> place & 1 else -np.inf


@kernel
def _fill_values(table: Floats, n_items: int, maximise: bool) -> None:
    onward = np.empty(n_items)
    for open_places in range(1, table.shape[1]):
        _onward(table, open_places, onward)
        best = onward[pick(onward, -1.0)] if maximise else log_sum(onward)
        table[1, open_places] = table[0, open_places] + best


@kernel
def subset_table(blocks: Blocks, logits: Floats) -> Floats:
    cells, layout, weights = blocks
    n_items = logits.shape[1]
    table = np.zeros((2, 1 << n_items))
    supports, in_logs = flat_supports(logits)
    values = np.empty((n_items, BLOCK))
    sums = empty_sums(n_items + 1, in_logs)
    for block in range(len(layout)):
        gather(supports, cells, layout, block, values)
        size = 0
        for open_places in range(1, 1 << n_items):
            # A subset less its lowest place is the latest subset one smaller, so a stack will do.
            lowest = 0
            while not open_places >> lowest & 1:
                lowest += 1
            size += 1 - lowest
            logs = add_place(sums, size, size - 1, values, lowest, layout[block, 0], in_logs)
            table[0, open_places] -= weights[block] * logs
            if size == 1:
                table[0, -1] += weights[block] * logs
    _fill_values(table, n_items, False)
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
    maxima = table.copy()
    _fill_values(maxima, n_items, True)
    return draw_chain(maxima, np.full(n_items, -1.0))[0]


@kernel
def chain_weight(table: Floats, rho: Ints) -> float:
    open_places, total = table.shape[1] - 1, 0.0
    for place in rho:
        total += table[0, open_places]
        open_places ^= 1 << place
    return total
