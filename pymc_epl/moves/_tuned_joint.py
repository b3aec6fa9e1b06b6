"""The paper's joint proposal of the order and the supports."""

import math
from dataclasses import dataclass

import numpy as np

from pymc_epl.core.arrays import log_gamma_draw
from pymc_epl.core.compiling import helper, kernel
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.algebra import from_choices, to_choices
from pymc_epl.core.targets.posterior import Posterior, PosteriorState, SupportPrior
from pymc_epl.core.types import Bools, Floats, Ints
from pymc_epl.moves._base import Kernel, Move, accepts

_PSEUDO_COUNT = 0.5  # an item that is never first would give the Dirichlet a zero parameter


@dataclass(frozen=True)
class TunedJoint(Move):
    """Propose the first choice, then supports from its frequencies, then the other choices.

    Section 3.1 of Mollica and Tardella (2018). Each later choice leans towards the side whose
    contingency table with the previous stage is closer to a simulated one. It needs a Gamma or
    Dirichlet prior and a constrained order.

    Parameters
    ----------
    alpha0 : float, default 50
        The concentration of the Dirichlet proposal.
    h : float, default 0.1
        The least probability of either choice at a later stage, in (0, 0.5].
    lambda1 : float, default 0.5
        The probability of proposing a top choice first, in (0, 1).
    every : int, default 1
        Run on each n-th sweep.
    """

    alpha0: float = 50
    h: float = 0.1
    lambda1: float = 0.5

    _name = "tuned_joint"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (0 < self.alpha0 < math.inf and 0 < self.h <= 0.5 and 0 < self.lambda1 < 1):
            raise ValueError(f"{self} needs alpha0 > 0, 0 < h <= 0.5 and 0 < lambda1 < 1.")

    def _kernel(self, posterior: Posterior) -> Kernel:
        if not (posterior.space.is_top_or_bottom or posterior.space.is_fixed):
            raise ValueError(
                "TunedJoint proposes only top-or-bottom orders, and this order is unrestricted. "
                "Leave it out of `moves`."
            )
        return self._update

    def _supports_proposal(self, rows: Observations, place: int) -> SupportPrior:
        items = rows.placed[:, place]
        seen = np.bincount(items + 1, rows.counts, rows.n_items + 1)[1:] + _PSEUDO_COUNT
        return SupportPrior(self.alpha0 * seen / seen.sum())

    def _walk(
        self,
        rows: Observations,
        log_p: Floats,
        choices: Bools,
        uniforms: Floats,
        rng: np.random.Generator,
    ) -> float:
        """The log probability of proposing `choices`, given freshly simulated tables."""
        waits = np.log(rng.standard_exponential((round(rows.counts.sum()), rows.n_items))) - log_p
        later = _later_choices(
            rows.placed, rows.counts, np.argsort(waits, axis=1), self.h, choices, uniforms
        )
        return later + math.log(self.lambda1 if choices[0] else 1 - self.lambda1)

    def _update(
        self, posterior: Posterior, state: PosteriorState, rng: np.random.Generator
    ) -> tuple[PosteriorState, float]:
        rows, rho = posterior.rows, state.rho
        is_free = not posterior.space.is_fixed
        choices = np.full(rows.n_items - 1, rng.random() < self.lambda1)
        forward = self._supports_proposal(rows, from_choices(choices)[0] if is_free else rho[0])
        log_p = log_gamma_draw(forward.shape, rng)
        correction = self._supports_proposal(rows, rho[0]).evaluate(state.log_p)[0]
        correction -= forward.evaluate(log_p)[0]
        if is_free:
            correction -= self._walk(rows, log_p, choices, rng.random(len(choices)), rng)
            # The tables are auxiliary variables, so the current state draws its own.
            correction += self._walk(rows, state.log_p, to_choices(rho), np.empty(0), rng)
            rho = from_choices(choices)
        candidate = PosteriorState(log_p, rho)
        if accepts(posterior.log_joint(candidate) - posterior.log_joint(state) + correction, rng):
            return candidate, 1.0
        return state, 0.0


@helper
def _table_distance(
    orderings: Ints, counts: Floats, before: int, after: int, simulated: Ints, stage: int
) -> float:
    """The squared distance of two places' contingency table from two simulated stages'."""
    table = np.zeros((orderings.shape[1], orderings.shape[1]))
    for row in range(len(orderings)):
        if orderings[row, before] >= 0 and orderings[row, after] >= 0:
            table[orderings[row, before], orderings[row, after]] += counts[row]
    for row in range(len(simulated)):
        table[simulated[row, stage - 1], simulated[row, stage]] -= 1.0
    distance = 0.0
    for cell in table.flat:
        distance += cell * cell
    return distance


@kernel
def _later_choices(
    orderings: Ints, counts: Floats, simulated: Ints, floor: float, choices: Bools, uniforms: Floats
) -> float:
    """The log probability of `choices[1:]`, which are first drawn in place if given `uniforms`."""
    top, bottom, total = 0, len(choices), 0.0
    for stage in range(1, len(choices)):
        before = top if choices[stage - 1] else bottom
        top, bottom = top + choices[stage - 1], bottom - 1 + choices[stage - 1]
        to_top = _table_distance(orderings, counts, before, top, simulated, stage)
        to_bottom = _table_distance(orderings, counts, before, bottom, simulated, stage)
        lean = to_bottom / (to_top + to_bottom) if to_top + to_bottom > 0 else 0.5
        p_top = floor + lean * (1 - 2 * floor)
        if len(uniforms):
            choices[stage] = uniforms[stage] < p_top
        total += math.log(p_top if choices[stage] else 1 - p_top)
    return total
