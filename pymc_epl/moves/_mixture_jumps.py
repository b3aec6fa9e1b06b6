"""The jumps of a mixture: one component to its mirror, and all components to another mode."""

import math

import numpy as np
from scipy.special import softmax

from pymc_epl.core.arrays import log_sum, pick
from pymc_epl.core.modes.laplace import curvature, log_volume
from pymc_epl.core.modes.mixture import (
    MixtureMode,
    climb,
    distinct,
    gradient_at,
    matching,
    optimised,
)
from pymc_epl.core.modes.mixture_search import find_mixture_modes
from pymc_epl.core.modes.search import NEGLIGIBLE
from pymc_epl.core.modes.student import StudentMixture
from pymc_epl.core.modes.supports import SupportProblem
from pymc_epl.core.targets.mixture import Mixture, MixtureState
from pymc_epl.core.targets.posterior import Posterior, PosteriorState
from pymc_epl.core.types import Floats, Ints
from pymc_epl.moves._base import Adaptive, accepts

_CLIMBS = (40, 200)  # tuning sweeps at which the chain's own mode joins those of the search
_MOST_MODES = 24
_ORDER_PENALTY = 2.0


def _laplace(posterior: Posterior, rho: Ints, rng: np.random.Generator) -> StudentMixture:
    """A fit that depends on the order and the rankings alone, so the reverse move can repeat it."""
    fit = SupportProblem(posterior, rng).fit(rho, np.zeros(len(rho) - 1))
    return StudentMixture(np.ones(1), fit.mode[None], np.linalg.inv(fit.precision)[None])


def mirror_jump(
    posterior: Posterior, state: PosteriorState, rng: np.random.Generator
) -> tuple[PosteriorState, float]:
    """A jump that needs no search, for a component whose rankings change on every sweep."""
    space = posterior.space
    if not (posterior.rows.is_complete or posterior.rows.can_impute):
        return state, math.nan
    posterior, state = posterior.imputed(state, rng), PosteriorState(state.log_p, state.rho)
    kind = rng.random()
    uses_table, sign = posterior.can_sum and kind < 0.75, 1.0 if kind < 0.25 else -1.0
    rho, correction = space.mirror(state.rho), 0.0
    if uses_table:
        table, total = space.table(posterior.rows, sign * state.log_p[None])
        rho, weight = space.draw(table, rng)
        correction = total - weight
    if space.log_prior(rho) == -math.inf:
        return state, 0.0
    forward = reverse = _laplace(posterior, rho, rng)
    if not np.array_equal(rho, state.rho):
        reverse = _laplace(posterior, state.rho, rng)
    points = forward.draw(1, rng)[0]
    candidate = PosteriorState(points[0], rho)
    if uses_table:
        table, total = space.table(posterior.rows, sign * points)
        correction += space.weight(table, state.rho) - total
    correction += (
        reverse.log_densities(state.log_p[None])[1][0] - forward.log_densities(points)[1][0]
    )
    moved = accepts(posterior.log_joint(candidate) - posterior.log_joint(state) + correction, rng)
    held = candidate if moved else state
    # What was cached belongs to the imputed rankings.
    return PosteriorState(held.log_p, held.rho), float(moved)


class WholeJump(Adaptive):
    """Propose every component and the weights at once, with the memberships summed out.

    Where labels mean nothing, modes are kept under one labelling and the chain is matched to it,
    so that no mode gains from having more of its copies in the proposal.
    """

    def __init__(self, mixture: Mixture, log_w: Floats, rng: np.random.Generator) -> None:
        self.restart: MixtureState | None = None
        modes, self.n_repeats = find_mixture_modes(mixture, log_w, rng)
        self._use(mixture, modes)

    def _use(self, mixture: Mixture, modes: list[MixtureMode]) -> None:
        near = [mode for mode in modes if mode.log_joint > modes[0].log_joint - NEGLIGIBLE]
        self.modes = near[:_MOST_MODES]
        best = self.modes[0].state
        self.pivot = mixture.shares(best)
        states = [mixture.permuted(p.state, self._labels(mixture, p.state)) for p in self.modes]
        means = np.array([mixture.flatten(state) for state in states])
        precisions = [
            curvature(gradient_at(mixture, s), x) for s, x in zip(states, means, strict=True)
        ]
        evidences = np.array([p.log_joint for p in self.modes]) + list(map(log_volume, precisions))
        self.orders = np.array([state.orders for state in states])
        weights = softmax(0.7 * evidences) + 0.05 / len(states)
        self.proposal = StudentMixture(weights, means, np.linalg.inv(precisions))

    def _labels(self, mixture: Mixture, state: MixtureState) -> Ints:
        if mixture.is_symmetric(state.log_w):
            return matching(mixture, state, self.pivot)
        return np.arange(len(state.orders))

    def adapt(
        self, target: Mixture, state: MixtureState, sweep: int, rng: np.random.Generator
    ) -> None:
        if sweep in _CLIMBS:
            # Priors and weights that are not ours have moved since the search.
            known = [MixtureState(p.state.log_p, p.state.orders, state.log_w) for p in self.modes]
            if target.weight_prior is not None:
                known = [mode.state for mode in self.modes]
            own = climb(target, state, rng)
            self._use(target, distinct([own, *(optimised(target, start) for start in known)]))
            if optimised(target, state).log_joint < self.modes[0].log_joint - NEGLIGIBLE:
                self.restart = self.modes[0].state

    def _affinities(self, mixture: Mixture, state: MixtureState) -> Floats:
        each = self.proposal.log_densities(mixture.flatten(state)[None])[0][0]
        for index, component in enumerate(mixture.components):
            each -= _ORDER_PENALTY * component.space.distances(
                state.orders[index], self.orders[:, index]
            )
        return each

    def _exchange(
        self, mixture: Mixture, state: MixtureState, rng: np.random.Generator
    ) -> MixtureState:
        """Where labels have different priors, try the components under other labels."""
        candidate = mixture.permuted(state, rng.permutation(len(state.orders)))
        for component, rho in zip(mixture.components, candidate.orders, strict=True):
            if not component.space.contains(rho):
                return state
        gain = mixture.log_joint(candidate) - mixture.log_joint(state)
        return candidate if accepts(gain, rng) else state

    def __call__(
        self, mixture: Mixture, state: MixtureState, rng: np.random.Generator
    ) -> tuple[MixtureState, float]:
        if self.tuning and self.restart is not None:
            point, orders, self.restart = mixture.flatten(self.restart), self.restart.orders, None
            state = mixture.unflatten(point, orders, state.log_w)
        if not mixture.is_symmetric(state.log_w):
            state = self._exchange(mixture, state, rng)
        labels = self._labels(mixture, state)
        matched = mixture.permuted(state, labels)
        affinities = self._affinities(mixture, matched)
        [point], [target] = self.proposal.draw(1, rng)
        ends = zip(
            matched.orders,
            self.orders[pick(affinities, rng.random())],
            self.orders[target],
            strict=True,
        )
        carried = [c.space.transport(*own) for c, own in zip(mixture.components, ends, strict=True)]
        candidate = mixture.unflatten(point[:-1], np.array(carried), state.log_w)
        log_ratio = mixture.log_joint(candidate) - mixture.log_joint(state)
        log_ratio += log_sum(affinities) - log_sum(self._affinities(mixture, candidate))
        # The reverse move exists only if it would match the labels in the same way.
        if accepts(log_ratio, rng) and (np.diff(self._labels(mixture, candidate)) > 0).all():
            return mixture.permuted(candidate, np.argsort(labels)), 1.0
        return state, 0.0
