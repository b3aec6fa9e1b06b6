"""The search for the modes of a mixture, repeated from new starts until its result recurs.

A single climb is not enough: memberships and components hold one another in place, so on 5,000
rankings with five components it seldom ends within 10 nats of the best mode. Each search therefore
perturbs one component after another and optimises all of them again, until nothing gains.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_epl.core.arrays import log_sum
from pymc_epl.core.modes.mixture import (
    MixtureMode,
    climb,
    distinct,
    member_counts,
    optimised,
    problems,
    random_component,
    random_state,
    with_component,
)
from pymc_epl.core.modes.search import NEGLIGIBLE
from pymc_epl.core.modes.supports import SupportProblem, find_modes, log_supports
from pymc_epl.core.targets.mixture import Mixture, MixtureState
from pymc_epl.core.types import Floats

ENOUGH_REPEATS = 3  # or one more, once a search has ended lower
_MOST_SEARCHES = 24
_MOST_ROUNDS = 2500  # in all searches, which takes a few times as long as the default draws
_ROUND = 8  # iterations between looks at whether a climb is still worth it
_AS_GOOD = 3.0  # nats


class MixtureModes(NamedTuple):
    modes: list[MixtureMode]  # best first
    n_repeats: int  # how many searches ended about as high as the best


class _Searcher:
    def __init__(self, mixture: Mixture, rng: np.random.Generator) -> None:
        self.mixture, self.rng = mixture, rng
        self.n_rounds = 0
        self.passed: list[MixtureMode] = []  # roughly climbed

    def _reweighed(self, state: MixtureState, weights: dict[int, float]) -> MixtureState:
        if self.mixture.weight_prior is None:
            return state
        log_w = state.log_w[0].copy()
        log_w[list(weights)] = list(weights.values())
        return MixtureState(state.log_p, state.orders, (log_w - log_sum(log_w))[None])

    def mirrored(self, index: int, state: MixtureState) -> MixtureState:
        rho = self.mixture.components[index].space.mirror(state.orders[index])
        return with_component(state, index, -state.log_p[index], rho)

    def redrawn(self, index: int, state: MixtureState) -> MixtureState:
        state = with_component(state, index, *random_component(self.mixture, index, self.rng))
        return self._reweighed(state, {index: -math.log(2 * len(state.orders))})

    def turned(self, index: int, state: MixtureState, *, mirror: bool = False) -> MixtureState:
        """The order starts as it or its mirror did. The supports are fitted to its new ending."""
        own = member_counts(self.mixture, state, self.rng)[index]
        problem = SupportProblem(self.mixture.given(index, own), self.rng)
        state = self.mirrored(index, state) if mirror else state
        log_p = state.log_p[index]
        n_kept = int(self.rng.integers(1, max(len(log_p) - 1, 2)))
        rho = problem.space.redraw_after(state.orders[index], n_kept, self.rng)
        if problem.posterior.rows.is_complete:
            log_p = log_supports(problem.fit(rho, log_p[:-1] - log_p[-1]).mode)
        return with_component(state, index, log_p, rho)

    def _reordered(self, state: MixtureState) -> MixtureState:
        own = zip(problems(self.mixture, state, self.rng), state.log_p, state.orders, strict=True)
        orders = [each.best_order_at(log_p[:-1] - log_p[-1], rho) for each, log_p, rho in own]
        return MixtureState(state.log_p, np.array(orders), state.log_w)

    def _other(self, index: int) -> int:
        n_components = len(self.mixture.components)
        return int(index + self.rng.integers(1, max(n_components, 2))) % n_components

    def split_off(self, index: int, state: MixtureState) -> MixtureState:
        """This component gives up its rankers, and takes some of another's."""
        host = self._other(index)
        shift = self.rng.normal(0.0, 0.4, state.log_p.shape[1])
        state = with_component(state, index, state.log_p[host] + shift, state.orders[host])
        state.log_p[host] -= shift / 2
        state = self._reweighed(state, dict.fromkeys((index, host), state.log_w[0, host] - 0.7))
        return self.mirrored(index, state) if self.rng.random() < 0.5 else state

    def exchanged(self, index: int, state: MixtureState) -> MixtureState:
        labels, other = np.arange(len(state.orders)), self._other(index)
        labels[[index, other]] = other, index
        return self.mixture.permuted(state, labels)

    def settled(self, state: MixtureState, bar: float) -> MixtureMode:
        """Climb until the gains are small, or too slow to get near `bar`."""
        own = zip(self.mixture.components, state.orders, strict=True)
        if not all(c.space.contains(rho) and c.space.log_prior(rho) > -math.inf for c, rho in own):
            return MixtureMode(state, -math.inf)
        mode = MixtureMode(state, -math.inf)
        for _ in range(8):
            self.n_rounds += 1
            climbed = optimised(self.mixture, state, _ROUND)
            gain = climbed.log_joint - mode.log_joint
            mode = climbed if gain > 0 else mode
            if not gain > 0.2 or mode.log_joint + 3 * gain < bar - _AS_GOOD:
                break
            state = self._reordered(mode.state)
        self.passed.append(mode)
        return mode

    def _perturbations(self, log_w: Floats) -> list[Callable[[MixtureState], MixtureState]]:
        kinds: list[Callable[..., MixtureState]] = [self.mirrored, self.redrawn, self.split_off]
        kinds += [self.turned, partial(self.turned, mirror=True)]
        kinds += [] if self.mixture.is_symmetric(log_w) else [self.exchanged]
        indices = range(len(self.mixture.components))
        perturbations = [partial(kind, index) for kind in kinds for index in indices]
        return [perturbations[at] for at in self.rng.permutation(len(perturbations))]

    def run(self, log_w: Floats) -> MixtureMode:
        mixture, rng = self.mixture, self.rng
        best = self.settled(random_state(mixture, log_w, rng), -math.inf)
        while True:
            untried = self._perturbations(log_w)
            while untried and self.n_rounds < _MOST_ROUNDS:
                mode = self.settled(untried.pop()(best.state), best.log_joint)
                if mode.log_joint > best.log_joint + 0.5:
                    best, untried = mode, self._perturbations(log_w)
            before, best = best, climb(mixture, best.state, rng)
            if not best.log_joint > before.log_joint + _AS_GOOD:
                return best


def _variations(mixture: Mixture, mode: MixtureMode, rng: np.random.Generator) -> list[MixtureMode]:
    """The modes that differ from this one in the order of one component."""
    found = []
    for index, counts in enumerate(mixture.draw_counts(mode.state, rng)):
        fits = find_modes(mixture.given(index, counts), rng).fits
        sides = {fit.rho[0]: fit for fit in reversed(fits)}
        for fit in {id(fit): fit for fit in [*fits[:4], *sides.values()][:7]}.values():
            if not np.array_equal(fit.rho, mode.state.orders[index]):
                varied = with_component(mode.state, index, log_supports(fit.mode), fit.rho)
                found.append(optimised(mixture, varied))
    return found


def find_mixture_modes(mixture: Mixture, log_w: Floats, rng: np.random.Generator) -> MixtureModes:
    searcher, modes, n_repeats = _Searcher(mixture, rng), list[MixtureMode](), 0
    while len(modes) < _MOST_SEARCHES and searcher.n_rounds < _MOST_ROUNDS:
        modes.append(searcher.run(log_w))
        highest = max(mode.log_joint for mode in modes)
        n_repeats = sum(mode.log_joint >= highest - _AS_GOOD for mode in modes)
        if n_repeats >= ENOUGH_REPEATS + (n_repeats < len(modes)):
            break
    # Lesser modes hold mass too, mostly where the data are few and climbs are cheap.
    effort = int(min(4e6 / (mixture.rows.cost * len(mixture.components)), 24))
    near = [mode for mode in distinct(searcher.passed) if mode.log_joint > highest - NEGLIGIBLE]
    modes += [optimised(mixture, mode.state) for mode in near[:24]]
    modes += [climb(mixture, random_state(mixture, log_w, rng), rng) for _ in range(effort // 2)]
    varied: list[MixtureMode] = []
    for _ in range(max(1, effort // 6)):
        modes = distinct(modes)
        fresh = [mode for mode in modes if not any(mode is known for known in varied)]
        if fresh and fresh[0].log_joint > modes[0].log_joint - 10:
            varied.append(fresh[0])
            modes += _variations(mixture, fresh[0], rng)
    modes = distinct(modes)
    return MixtureModes(modes, n_repeats if modes[0].log_joint < highest + 3 * _AS_GOOD else 1)
