"""The modes of a mixture: the climb to one, and which are the same under other labels."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # It loads `optimize` and `linalg` on first use.

from pymc_epl.core.arrays import log_gamma_draw
from pymc_epl.core.modes.laplace import maximise
from pymc_epl.core.modes.supports import SupportProblem, log_supports
from pymc_epl.core.targets.joint import Gradient
from pymc_epl.core.targets.mixture import Mixture, MixtureState
from pymc_epl.core.types import Floats, Ints

_RESOLUTION = 2000  # rankers' worth of counts, to which shares of membership are rounded
_SAME_DENSITY = 1.0  # nats between two climbs to one mode


class MixtureMode(NamedTuple):
    state: MixtureState
    log_joint: float


def matching(mixture: Mixture, state: MixtureState, pivot: Floats) -> Ints:
    """The labels under which the state's memberships best agree with those of `pivot`."""
    agreement = (pivot.T * mixture.rows.counts) @ mixture.shares(state)
    return scipy.optimize.linear_sum_assignment(np.nan_to_num(agreement), maximize=True)[1]


def gradient_at(mixture: Mixture, state: MixtureState) -> Gradient:
    return lambda point: mixture.gradient(mixture.unflatten(point, state.orders, state.log_w))


def _to_ratios(size: int) -> Floats:
    return np.column_stack([np.eye(size - 1), -np.ones(size - 1)])


def optimised(mixture: Mixture, state: MixtureState, iterations: int = 100) -> MixtureMode:
    """The best supports and weights for the state's orders."""
    start, (n_components, n_items) = mixture.flatten(state), state.log_p.shape
    # In logits scaled by their component's rankers, all directions curve about alike.
    shares = np.maximum(np.exp(state.log_w).mean(axis=0), 0.03)
    scales = (1 + mixture.rows.counts.sum() * shares / 2) ** -0.5
    blocks = [scale * _to_ratios(n_items) for scale in scales]
    blocks += [] if mixture.weight_prior is None else [_to_ratios(n_components) * scales]
    cov_factor, gradient = scipy.linalg.block_diag(*blocks), gradient_at(mixture, state)

    def moved(move: Floats) -> Floats:
        return start + np.einsum("ij,j->i", cov_factor, move)

    def scaled(move: Floats) -> tuple[float, Floats]:
        value, grad = gradient(moved(move))
        return value, np.einsum("ij,i->j", cov_factor, grad)

    move, log_joint = maximise(scaled, np.zeros(cov_factor.shape[1]), iterations=iterations)
    return MixtureMode(mixture.unflatten(moved(move), state.orders, state.log_w), log_joint)


def with_component(state: MixtureState, index: int, log_p: Floats, rho: Ints) -> MixtureState:
    changed = MixtureState(state.log_p.copy(), state.orders.copy(), state.log_w)
    changed.log_p[index], changed.orders[index] = log_p, rho
    return changed


def random_component(mixture: Mixture, index: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Supports that favour one ranking of the data, under an extreme or a random order."""
    space, rows = mixture.components[index].space, mixture.rows
    options = [*space.extremes(), space.draw_prior(rng)]
    rho = options[rng.integers(len(options))]
    log_p = 0.3 * log_gamma_draw(np.ones(rows.n_items), rng)
    picks = rows.placed[rng.choice(len(rows.counts), p=rows.counts / rows.counts.sum())][rho]
    log_p[picks[picks >= 0]] += np.linspace(1, -1, rows.n_items)[picks >= 0]
    return log_p, rho


def random_state(mixture: Mixture, log_w: Floats, rng: np.random.Generator) -> MixtureState:
    parts = (random_component(mixture, index, rng) for index in range(len(mixture.components)))
    log_p, orders = zip(*parts, strict=True)
    return MixtureState(np.array(log_p), np.array(orders), log_w)


def member_counts(mixture: Mixture, state: MixtureState, rng: np.random.Generator) -> Ints:
    """Each component's expected share of the rankings, rounded at random."""
    counts = mixture.rows.counts
    members = mixture.shares(state).T * counts * np.clip(_RESOLUTION // counts.sum(), 1, 7)
    return np.nan_to_num(members + rng.random(len(counts))).astype(np.int64)


def problems(
    mixture: Mixture, state: MixtureState, rng: np.random.Generator
) -> list[SupportProblem]:
    rounded = member_counts(mixture, state, rng)
    return [SupportProblem(mixture.given(index, own), rng) for index, own in enumerate(rounded)]


def _better_orders(mixture: Mixture, state: MixtureState, rng: np.random.Generator) -> MixtureState:
    """Give each component the best order, direct or mirrored, for the rankers it now has."""
    for index, problem in enumerate(problems(mixture, state, rng)):
        log_p = state.log_p[index]
        fit = problem.fit(state.orders[index], log_p[:-1] - log_p[-1])
        fits = [fit, *(problem.fit(*start) for start in problem.mirrors(fit))]
        fits += [problem.fit(problem.best_order(fit), fit.mode) for fit in fits]
        best = max(fits, key=lambda fit: fit.log_joint)
        state = with_component(state, index, log_supports(best.mode), best.rho)
    return state


def climb(mixture: Mixture, state: MixtureState, rng: np.random.Generator) -> MixtureMode:
    mode = optimised(mixture, state, 15)
    for _ in range(12):
        better = optimised(mixture, _better_orders(mixture, mode.state, rng), 15)
        if better.log_joint < mode.log_joint + 0.1:
            break
        mode = better
    return optimised(mixture, mode.state)


def distinct(modes: list[MixtureMode]) -> list[MixtureMode]:
    """Best first, without repeats under other labels."""
    kept: list[MixtureMode] = []
    for mode in sorted(modes, key=lambda mode: -mode.log_joint):
        orders = sorted(mode.state.orders.tolist())
        twins = (k for k in kept if k.log_joint - mode.log_joint < _SAME_DENSITY)
        if math.isfinite(mode.log_joint) and all(
            sorted(k.state.orders.tolist()) != orders for k in twins
        ):
            kept.append(mode)
    return kept
