"""Independent draws of a small model, from a proposal that covers all of its modes."""

import math

import numpy as np

from pymc_epl.core.modes.independence import Marginal, fit_proposal
from pymc_epl.core.modes.joint import JointLaplaceMixture, at_other_scales, placed_fits
from pymc_epl.core.targets.joint import Joint, JointState
from pymc_epl.core.types import Floats, Ints
from pymc_epl.moves._base import accepts

_BATCH = 256
_MOST_TRIES = 24
_AFFORDABLE = 3e5  # for a sweep's tries, on the scale of `Observations.cost`


class IndependenceSampler:
    """Metropolis-Hastings on `coordinates`, which include those of `laplace`, and on its orders."""

    def __init__(
        self,
        joint: Joint,
        laplace: JointLaplaceMixture,
        coordinates: Ints,
        anchor: JointState,
        rng: np.random.Generator,
    ) -> None:
        self.marginal = Marginal.of(joint, anchor, coordinates, laplace.blocks)
        placed = placed_fits(laplace, anchor)
        if len(held := np.setdiff1d(coordinates, laplace.coordinates)):
            placed += at_other_scales(joint, laplace, anchor, held, rng)
        self.proposal, self.acceptance = fit_proposal(
            joint, self.marginal, laplace.coordinates, placed, rng
        )
        cost = sum(block.rows.cost for block in joint.blocks)
        self.most_tries = int(np.clip(_AFFORDABLE / cost, 2, _MOST_TRIES))
        self.drawn: list[tuple[Floats, Ints, float]] = []
        self.n_tried = self.n_accepted = 0
        self.tries = 2

    @property
    def rate(self) -> float:
        """The share of its proposals that this chain has accepted."""
        return (self.n_accepted + 0.5) / (self.n_tried + 1)

    def retune(self) -> None:
        """Take as many tries as make a sweep likely to accept one."""
        self.tries = min(math.ceil(math.log(0.1) / math.log1p(-self.rate)), self.most_tries)

    def _propose(self, rng: np.random.Generator) -> tuple[Floats, Ints, float]:
        if not self.drawn:
            points, orders = self.proposal.draw(_BATCH, rng)
            densities = self.proposal.log_densities(points, orders).tolist()
            self.drawn = list(zip(points, orders, densities, strict=True))
        return self.drawn.pop()

    def __call__(
        self, joint: Joint, state: JointState, rng: np.random.Generator
    ) -> tuple[JointState, list[bool]]:
        marginal = self.marginal
        own = self.proposal.log_densities(state.x[None, marginal.coordinates], state.orders[None])
        if own[0] == -math.inf:  # an order that no component carries
            return state, []
        weight, outcomes = marginal.log_density(joint, state) - own.item(), []
        for _ in range(self.tries):
            point, orders, density = self._propose(rng)
            candidate = marginal.placed(state, point, orders)
            proposed = marginal.log_density(joint, candidate) - density
            outcomes.append(accepts(proposed - weight, rng))
            if outcomes[-1]:
                state, weight = candidate, proposed
        self.n_tried += self.tries
        self.n_accepted += sum(outcomes)
        return marginal.with_orders(joint, state, rng) if any(outcomes) else state, outcomes
