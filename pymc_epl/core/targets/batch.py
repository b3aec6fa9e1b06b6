"""Many sweeps of the mode jump and the order's draw in one call."""

import numpy as np

from pymc_epl.core.compiling import kernel
from pymc_epl.core.likelihood.blocks import Blocks
from pymc_epl.core.orders.lattice import draw_path, lattice_table
from pymc_epl.core.targets.posterior import Posterior, support_prior
from pymc_epl.core.types import Floats, Ints


@kernel
def jump_and_draw(
    blocks: Blocks,
    log_choice: Floats,
    shape: Floats,
    log_rate: Floats,
    points: Floats,
    densities: Floats,
    thresholds: Floats,
    plain_gain: float,
    uniforms: Floats,
) -> tuple[Ints, Ints, Floats, Floats]:
    """Start at `points[0]` and try the others in turn, a row of `thresholds` per sweep.

    A try succeeds if its log ratio is above its threshold, or its gain above `plain_gain`.
    Returns the point held after each try; and after each sweep the order, the log posterior and
    the log of `rate @ p`.
    """
    n_sweeps, n_tries = thresholds.shape
    held = np.empty((n_sweeps, n_tries), dtype=np.int64)
    orders = np.empty(uniforms.shape, dtype=np.int64)
    log_joints, log_scales = np.empty(n_sweeps), np.empty(n_sweeps)
    current = 0
    table = lattice_table(blocks, points[:1], log_choice)
    prior, log_scale = support_prior(points[0], shape, log_rate)
    for sweep in range(n_sweeps):
        for attempt in range(n_tries):
            index = 1 + sweep * n_tries + attempt
            new_table = lattice_table(blocks, points[index : index + 1], log_choice)
            new_prior, new_scale = support_prior(points[index], shape, log_rate)
            gain = new_table[1, 0, 0] + new_prior - table[1, 0, 0] - prior
            log_ratio = gain + densities[current] - densities[index]
            if log_ratio > thresholds[sweep, attempt] or gain > plain_gain:
                current, table, prior, log_scale = index, new_table, new_prior, new_scale
            held[sweep, attempt] = current
        rho, weight = draw_path(table, log_choice, uniforms[sweep])
        for stage in range(len(rho)):
            orders[sweep, stage] = rho[stage]
        log_joints[sweep], log_scales[sweep] = weight + prior, log_scale
    return held, orders, log_joints, log_scales


def jump_and_draw_anywhere(
    posterior: Posterior,
    points: Floats,
    densities: Floats,
    thresholds: Floats,
    plain_gain: float,
    rng: np.random.Generator,
) -> tuple[Ints, Ints, Floats, Floats]:
    """The same for any space of orders that can be summed over, with the loop in Python."""
    rows, space, prior = posterior.rows, posterior.space, posterior.support_prior

    def weighed(index: int) -> tuple[float, Floats, float, float]:
        table, total = space.table(rows, points[index : index + 1])
        own, log_scale = support_prior(points[index], prior.shape, prior.log_rate)
        return total + own, table, own, log_scale

    current, here, index, held, sweeps = 0, weighed(0), 0, [], []
    for own_thresholds in thresholds.tolist():
        for threshold in own_thresholds:
            gain = (there := weighed(index := index + 1))[0] - here[0]
            if gain + densities[current] - densities[index] > threshold or gain > plain_gain:
                current, here = index, there
            held.append(current)
        rho, weight = space.draw(here[1], rng)
        sweeps.append((rho, weight + here[2], here[3]))
    orders, log_joints, log_scales = map(np.array, zip(*sweeps, strict=True))
    return np.reshape(held, thresholds.shape), orders, log_joints, log_scales
