"""The search for the modes of a mixture: many starts, then one component changed at a time."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # It loads `optimize` on first use.

from pymc_epl.core.arrays import log_gamma_draw
from pymc_epl.core.modes.laplace import Gradient, maximise
from pymc_epl.core.modes.supports import SupportLandscape, find_modes, log_supports
from pymc_epl.core.targets.mixture import Mixture, MixtureState
from pymc_epl.core.types import Floats, Ints

_RESOLUTION = 2000  # rankers' worth of counts, to which shares of membership are rounded
_SAME_HEIGHT = 1.0  # between two climbs to one peak


class Peak(NamedTuple):
    state: MixtureState
    height: float


def matching(mixture: Mixture, state: MixtureState, pivot: Floats) -> Ints:
    """The labels under which the state's memberships best agree with those of `pivot`."""
    agreement = (pivot.T * mixture.rows.counts) @ mixture.shares(state)
    return scipy.optimize.linear_sum_assignment(np.nan_to_num(agreement), maximize=True)[1]


def gradient_at(mixture: Mixture, state: MixtureState) -> Gradient:
    return lambda point: mixture.gradient(mixture.unflatten(point, state.orders, state.log_w))


def polish(mixture: Mixture, state: MixtureState, iterations: int = 100) -> Peak:
    """The best supports and weights for the state's orders."""
    point, height = maximise(
        gradient_at(mixture, state), mixture.flatten(state), iterations=iterations
    )
    return Peak(mixture.unflatten(point, state.orders, state.log_w), height)


def _with(state: MixtureState, index: int, log_p: Floats, rho: Ints) -> MixtureState:
    changed = MixtureState(state.log_p.copy(), state.orders.copy(), state.log_w)
    changed.log_p[index], changed.orders[index] = log_p, rho
    return changed


def _better_orders(mixture: Mixture, state: MixtureState, rng: np.random.Generator) -> MixtureState:
    """Give each component the best order, direct or mirrored, for the rankers it now has."""
    counts = mixture.rows.counts
    members = mixture.shares(state).T * counts * np.clip(_RESOLUTION // counts.sum(), 1, 7)
    for index, own in enumerate(np.rint(members).astype(np.int64)):
        landscape = SupportLandscape(mixture.given(index, own), rng)
        log_p = state.log_p[index]
        fit = landscape.fit(state.orders[index], log_p[:-1] - log_p[-1])
        fits = [fit, *(landscape.fit(*start) for start in landscape.mirrors(fit))]
        fits += [landscape.fit(landscape.best_order(fit), fit.mode) for fit in fits]
        best = max(fits, key=lambda fit: fit.log_joint)
        state = _with(state, index, log_supports(best.mode), best.rho)
    return state


def climb(mixture: Mixture, state: MixtureState, rng: np.random.Generator) -> Peak:
    peak = polish(mixture, state, 15)
    for _ in range(12):
        better = polish(mixture, _better_orders(mixture, peak.state, rng), 15)
        if better.height < peak.height + 0.1:
            break
        peak = better
    return polish(mixture, peak.state)


def _random_component(
    mixture: Mixture, index: int, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """Supports that favour one ranking of the data, under an extreme or a random order."""
    space, rows = mixture.components[index].space, mixture.rows
    options = [*space.extremes(), space.draw_prior(rng)]
    rho = options[rng.integers(len(options))]
    log_p = 0.3 * log_gamma_draw(np.ones(rows.n_items), rng)
    picks = rows.placed[rng.choice(len(rows.counts), p=rows.counts / rows.counts.sum())][rho]
    log_p[picks[picks >= 0]] += np.linspace(1, -1, rows.n_items)[picks >= 0]
    return log_p, rho


def _variations(mixture: Mixture, peak: Peak, rng: np.random.Generator) -> list[Peak]:
    """The peaks that differ from this one in the order of one component."""
    found = []
    for index, counts in enumerate(mixture.draw_counts(peak.state, rng)):
        modes = find_modes(mixture.given(index, counts), rng)
        sides = {fit.rho[0]: fit for fit in reversed(modes.fits)}
        for fit in {id(fit): fit for fit in [*modes.fits[:4], *sides.values()][:7]}.values():
            if not np.array_equal(fit.rho, peak.state.orders[index]):
                found.append(
                    polish(mixture, _with(peak.state, index, log_supports(fit.mode), fit.rho))
                )
    return found


def distinct(peaks: list[Peak]) -> list[Peak]:
    """Best first, without repeats under other labels."""
    kept: list[Peak] = []
    for peak in sorted(peaks, key=lambda peak: -peak.height):
        orders = sorted(peak.state.orders.tolist())
        twins = (k for k in kept if k.height - peak.height < _SAME_HEIGHT)
        if math.isfinite(peak.height) and all(
            sorted(k.state.orders.tolist()) != orders for k in twins
        ):
            kept.append(peak)
    return kept


def find_peaks(mixture: Mixture, log_w: Floats, rng: np.random.Generator) -> list[Peak]:
    n_components = len(mixture.components)
    effort = int(np.clip(4e6 / (mixture.rows.cost * n_components), 4, 24))
    peaks = []
    for _ in range(effort):
        log_p, orders = zip(
            *(_random_component(mixture, g, rng) for g in range(n_components)), strict=True
        )
        peaks.append(climb(mixture, MixtureState(np.array(log_p), np.array(orders), log_w), rng))
    for attempt in range(max(effort // 2, n_components)):
        best, index = distinct(peaks)[0].state, attempt % n_components
        peaks.append(
            climb(mixture, _with(best, index, *_random_component(mixture, index, rng)), rng)
        )
    varied: list[Peak] = []
    for _ in range(max(1, effort // 6)):
        peaks = distinct(peaks)
        fresh = [peak for peak in peaks if not any(peak is known for known in varied)]
        if fresh and fresh[0].height > peaks[0].height - 10:
            varied.append(fresh[0])
            peaks += _variations(mixture, fresh[0], rng)
    return distinct(peaks)
