"""Gibbs draws of an unrestricted order, one place at a time, at a cost of 2 N K each."""

import numpy as np

from pymc_epl.core.arrays import pick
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
def insertion_sweep(blocks: Blocks, logits: Floats, start: Ints, uniforms: Floats) -> Ints:
    """Take each place out in turn, and draw its stage among all K. Negative uniforms maximise."""
    cells, layout, weights = blocks
    n_items = len(start)
    rho = start.copy()
    supports, in_logs = flat_supports(logits)
    values = np.empty((len(layout), n_items, BLOCK))
    for block in range(len(layout)):
        gather(supports, cells, layout, block, values[block])
    sums = empty_sums(3, in_logs)
    others = np.empty(n_items - 1, dtype=np.int64)
    log_weights = np.empty(n_items)
    for moved in range(n_items):
        kept = 0
        for place in rho:
            if place != moved:
                others[kept] = place
                kept += 1
        # Moving the place from stage t to t + 1 trades one denominator for another.
        gains = np.zeros(n_items)
        for block in range(len(layout)):
            n_rankers, weight, supplied = layout[block, 0], weights[block], values[block]
            later = 0
            for stage in range(n_items - 2, -1, -1):
                gained = add_place(sums, 2, later, supplied, moved, n_rankers, in_logs)
                lost = add_place(sums, 1, later, supplied, others[stage], n_rankers, in_logs)
                gains[stage + 1] += weight * (lost - gained)
                later = 1
        total = 0.0
        for stage in range(n_items):
            total += gains[stage]
            log_weights[stage] = total
        chosen = pick(log_weights, uniforms[moved])
        for stage in range(n_items - 1):
            rho[stage + (stage >= chosen)] = others[stage]
        rho[chosen] = moved
    return rho
