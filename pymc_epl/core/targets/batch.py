"""Many sweeps of the mode jump and the order's draw in one call."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_epl.core.compiling import helper, kernel
from pymc_epl.core.orders.lattice import draw_path, lattice_table
from pymc_epl.core.targets.posterior import Posterior, support_prior
from pymc_epl.core.types import Floats, Ints

# The point held after each try; and after each sweep the order, log posterior and log `rate @ p`.
_Sweeps = tuple[Ints, Ints, Floats, Floats]


@helper
def _sweeps(
    table_at: Callable[..., Any], draw: Callable[..., Any], model: Any, prior: Any, trials: Any
) -> _Sweeps:
    """Compiled for the lattice, and run as Python for any other space."""
    points, densities, thresholds, plain_gain = trials
    n_sweeps, n_tries = thresholds.shape
    held = np.empty((n_sweeps, n_tries), dtype=np.int64)
    orders = np.empty((n_sweeps, points.shape[1]), dtype=np.int64)
    log_joints, log_scales = np.empty(n_sweeps), np.empty(n_sweeps)
    current = 0
    table, total = table_at(model, points[:1])
    log_prior, log_scale = support_prior(points[0], *prior)
    for sweep in range(n_sweeps):
        for attempt in range(n_tries):
            index = 1 + sweep * n_tries + attempt
            new_table, new_total = table_at(model, points[index : index + 1])
            new_prior, new_scale = support_prior(points[index], *prior)
            gain = new_total + new_prior - total - log_prior
            log_ratio = gain + densities[current] - densities[index]
            if log_ratio > thresholds[sweep, attempt] or gain > plain_gain:
                current, table, total = index, new_table, new_total
                log_prior, log_scale = new_prior, new_scale
            held[sweep, attempt] = current
        weight = draw(model, table, sweep, orders[sweep])
        log_joints[sweep], log_scales[sweep] = weight + log_prior, log_scale
    return held, orders, log_joints, log_scales


@helper
def _lattice_table(model: Any, log_p: Floats) -> tuple[Floats, float]:
    blocks, log_choice, _ = model
    table = lattice_table(blocks, log_p, log_choice)
    return table, table[1, 0, 0]


@helper
def _lattice_draw(model: Any, table: Floats, sweep: int, out: Ints) -> float:
    _, log_choice, uniforms = model
    rho, weight = draw_path(table, log_choice, uniforms[sweep])
    for stage in range(len(rho)):
        out[stage] = rho[stage]
    return weight


@kernel
def _lattice_sweeps(model: Any, prior: Any, trials: Any) -> _Sweeps:
    return _sweeps(_lattice_table, _lattice_draw, model, prior, trials)


def jump_and_draw(
    posterior: Posterior,
    points: Floats,
    densities: Floats,
    thresholds: Floats,
    plain_gain: float,
    rng: np.random.Generator,
) -> _Sweeps:
    """Start at `points[0]` and try the others in turn, a row of `thresholds` per sweep.

    A try succeeds if its log ratio is above its threshold, or its gain above `plain_gain`.
    """
    rows, space = posterior.rows, posterior.space
    prior = posterior.support_prior.shape, posterior.support_prior.log_rate
    trials = points, densities, thresholds, plain_gain
    if space.log_choice is not None:
        uniforms = rng.random((len(thresholds), space.n_items))
        return _lattice_sweeps((rows.blocks, space.log_choice, uniforms), prior, trials)

    def draw(_: Any, table: Floats, sweep: int, out: Ints) -> float:
        out[:], weight = space.draw(table, rng)
        return weight

    return _sweeps(space.table, draw, rows, prior, trials)
