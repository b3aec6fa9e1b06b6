"""A second opinion on a mixture's modes, which takes nothing from the search that its jump uses.

Modes are compared under the labels that match best, since no chain need change its labels.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from pymc_epl.core.modes.laplace import curvature, log_volume
from pymc_epl.core.modes.mixture import (
    MixtureMode,
    climb,
    distinct,
    gradient_at,
    matching,
    optimised,
    random_state,
    with_component,
)
from pymc_epl.core.modes.search import NEGLIGIBLE
from pymc_epl.core.modes.supports import SupportProblem, log_supports
from pymc_epl.core.targets.mixture import Mixture, MixtureState
from pymc_epl.core.targets.posterior import PosteriorState
from pymc_epl.core.types import Floats, Ints

_MOST_MODES = 8
_LEAST_MASS = 0.02
_FARTHER = 1.5  # how much nearer a draw may be to another mode, and still count for this one


def n_random_starts(mixture: Mixture) -> int:
    return int(np.clip(2e6 / (mixture.rows.cost * len(mixture.components)), 1, 4))


def random_modes(mixture: Mixture, log_w: Floats) -> list[MixtureMode]:
    rng = np.random.default_rng(1)
    starts = [random_state(mixture, log_w, rng) for _ in range(n_random_starts(mixture))]
    return [climb(mixture, start, rng) for start in starts]


def _mirror_modes(
    mixture: Mixture, state: MixtureState, rng: np.random.Generator
) -> list[MixtureMode]:
    """With one component mirrored, wherever its own rankers leave that any chance."""
    found = []
    for index, counts in enumerate(mixture.draw_counts(state, rng)):
        problem, log_p = SupportProblem(mixture.given(index, counts), rng), state.log_p[index]
        own = problem.fit(state.orders[index], log_p[:-1] - log_p[-1])
        mirrors = [problem.fit(*start) for start in problem.mirrors(own)]
        best = max(mirrors, key=lambda fit: fit.log_joint, default=None)
        if best is not None and best.log_joint > own.log_joint - 2 * NEGLIGIBLE:
            mirrored = with_component(state, index, log_supports(best.mode), best.rho)
            found.append(optimised(mixture, mirrored))
    return found


def _log_mass(mixture: Mixture, mode: MixtureMode, rng: np.random.Generator) -> float:
    """By Laplace's method, with each component's order summed out where that can be had."""
    state = mode.state
    precision = curvature(gradient_at(mixture, state), mixture.flatten(state))
    log_mass = mode.log_joint + log_volume(precision)
    for index, counts in enumerate(mixture.draw_counts(state, rng)):
        if (posterior := mixture.given(index, counts)).can_sum:
            own = PosteriorState(state.log_p[index], state.orders[index])
            log_mass += posterior.log_marginal(own) - posterior.log_joint(own)
    return log_mass


@dataclass
class MixtureVisits:
    """Modes, and for each of real mass the components in which the chain has not been near it."""

    shares: list[Floats]  # each mode's probabilities of membership
    firsts: list[Ints]
    masses: list[float]
    unseen: dict[int, Ints]

    @classmethod
    def about(cls, mixture: Mixture, state: MixtureState, others: list[MixtureMode]) -> Self:
        """The modes near the chain's `state`, their mirrors, and `others`."""
        rng = np.random.default_rng(2)
        own = optimised(mixture, state)
        found = distinct([own, climb(mixture, own.state, rng), *others])
        found = distinct(found + _mirror_modes(mixture, found[0].state, rng)) if found else []
        modes = [x for x in found[:_MOST_MODES] if x.log_joint > found[0].log_joint - NEGLIGIBLE]
        # The chain's own, however low, is what its draws are nearer to if it is stuck.
        modes += [own] * (math.isfinite(own.log_joint) and not any(x is own for x in modes))
        masses = softmax([_log_mass(mixture, x, rng) for x in modes]).tolist() if modes else []
        everyone = np.arange(len(state.orders))
        return cls(
            [mixture.shares(mode.state) for mode in modes],
            [mode.state.orders[:, 0] for mode in modes],
            masses,
            {index: everyone for index, mass in enumerate(masses) if mass >= _LEAST_MASS},
        )

    @property
    def unseen_mass(self) -> float:
        """The largest, as a mixture has many small modes that differ in little."""
        return max((self.masses[index] for index in self.unseen), default=0.0)

    def note(self, mixture: Mixture, state: MixtureState) -> None:
        """A draw visits a mode whose memberships and first places it has."""
        labels = [matching(mixture, state, pivot) for pivot in self.shares]
        gaps = [
            math.sqrt(mixture.rows.counts @ ((mixture.shares(state)[:, own] - pivot) ** 2).sum(1))
            for own, pivot in zip(labels, self.shares, strict=True)
        ]
        for index, left in list(self.unseen.items()):
            if not gaps[index] > _FARTHER * min(gaps):
                is_other = state.orders[labels[index], 0] != self.firsts[index]
                self.unseen[index] = left[is_other[left]]
        self.unseen = {index: left for index, left in self.unseen.items() if len(left)}
