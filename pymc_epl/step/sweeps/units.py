"""One sweep of the moves over the units of one variable."""

import numpy as np

from pymc_epl.moves._base import Adaptive
from pymc_epl.moves._order_gibbs import order_gibbs
from pymc_epl.moves._support_jump import SupportJump
from pymc_epl.step.graph.queries import Point
from pymc_epl.step.graph.units import Family
from pymc_epl.step.sweeps.chain import FamilyChain

_LONGEST_STRETCH = 200
_CHEAP = 2e7  # in `Observations.cost` times items: a stretch stays short enough for Ctrl-C


def can_run_ahead(family: Family, chain: FamilyChain) -> bool:
    """Whether most sweeps are just a jump and a draw on one small table with a fixed prior.

    Python would then take longer than the moves, so they are made ahead in one call.
    """
    [posterior, *others] = family.posteriors
    if others or family.hyperparameters or not (family.orders and posterior.rows.is_complete):
        return False
    frequent = [move for move in chain.moves if move.every == 1]
    return (
        posterior.can_sum
        and posterior.rows.cost * posterior.space.n_items < _CHEAP
        and len(frequent) == 2
        and frequent == chain.moves[-2:]
        and isinstance(frequent[0].kernels[0], SupportJump)
        and frequent[1].kernels[0] is order_gibbs
    )


def _run_ahead(
    family: Family, chain: FamilyChain, sweep: int, point: Point, rng: np.random.Generator
) -> None:
    rare = [move.every for move in chain.moves[:-2]]
    end = min(sweep + every - sweep % every for every in [*rare, _LONGEST_STRETCH])
    [jump], [posterior], [state] = chain.moves[-2].kernels, family.posteriors, chain.states
    stretch = jump.stretch(posterior, state, range(sweep, end), rng)
    values, added = family.encode(stretch.log_p, stretch.log_scale, rng)
    draws = zip(
        values.reshape(-1, *family.shape),
        stretch.rho.reshape(-1, *point[family.names[1]].shape),
        (stretch.log_joint + added).tolist(),
        stretch.accepted.tolist(),
        strict=True,
    )
    chain.ahead = list(draws)[::-1]


def _next_ahead(family: Family, chain: FamilyChain, point: Point, stats: dict[str, float]) -> float:
    supports, rho, density, stats[chain.moves[-2].statistic] = chain.ahead.pop()
    stats[chain.moves[-1].statistic] = 1.0
    point[family.name], point[family.names[1]] = supports, rho
    chain.fingerprint = [supports.tobytes(), rho.tobytes()] if chain.ahead else []
    return density


def sweep_units(
    family: Family,
    chain: FamilyChain,
    sweep: int,
    point: Point,
    stats: dict[str, float],
    tuning: bool,
    rng: np.random.Generator,
) -> float:
    """Update `point` and `stats`. Returns the units' log density."""
    # What is cached or made ahead lasts only while nobody else has changed the point.
    if family.hyperparameters or family.fingerprint(point) != chain.fingerprint:
        chain.states, chain.ahead = family.read(point, check=sweep == 0), []
    if chain.ahead:
        return _next_ahead(family, chain, point, stats)
    states, posteriors = chain.states, family.posteriors
    for move in chain.moves:
        if tuning and isinstance(move.kernels[0], Adaptive):
            for kernel, posterior, state in zip(move.kernels, posteriors, states, strict=True):
                kernel.adapt(posterior, state, sweep, rng)
        if chain.runs_ahead and move.every == 1:
            _run_ahead(family, chain, sweep, point, rng)
            return _next_ahead(family, chain, point, stats)
        if sweep % move.every == 0:
            total = 0.0
            for unit, kernel in enumerate(move.kernels):
                states[unit], accepted = kernel(posteriors[unit], states[unit], rng)
                total += accepted
            stats[move.statistic] = total / len(states)
    density = family.write(states, point, rng)
    chain.fingerprint = family.fingerprint(point)
    return density
