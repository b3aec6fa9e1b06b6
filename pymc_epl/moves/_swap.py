"""The paper's swap of two adjacent stages."""

import math
from dataclasses import dataclass

import numpy as np

from pymc_epl.core.orders.algebra import swapped
from pymc_epl.core.orders.spaces import OrderSpace
from pymc_epl.core.targets.joint import Joint, JointState, with_density
from pymc_epl.core.targets.posterior import Posterior, PosteriorState
from pymc_epl.core.types import Ints
from pymc_epl.moves._base import JointKernel, Kernel, Move, accepts, some_of


@dataclass(frozen=True)
class Swap(Move):
    """Exchange the places filled at two adjacent stages, if the order allows it.

    Section 3.2 of Mollica and Tardella (2018). The ratio uses the numbers of swaps that the two
    orders allow, and their priors.

    Parameters
    ----------
    every : int, default 1
        Run on each n-th sweep.
    """

    _name = "swap"

    def _kernel(self, posterior: Posterior) -> Kernel:
        return swap

    def _joint_kernel(self, joint: Joint, start: JointState) -> JointKernel:
        return swap_jointly


def _propose(space: OrderSpace, rho: Ints, rng: np.random.Generator) -> tuple[Ints, float]:
    """A candidate, and the log ratio of the reverse proposal to this one."""
    if not len(stages := space.swaps(rho)):
        return rho, -math.inf
    candidate = swapped(rho, stages[int(rng.random() * len(stages))])
    return candidate, math.log(len(stages) / len(space.swaps(candidate)))


def swap(
    posterior: Posterior, state: PosteriorState, rng: np.random.Generator
) -> tuple[PosteriorState, float]:
    if posterior.space.is_fixed:
        return state, math.nan
    rho, correction = _propose(posterior.space, state.rho, rng)
    candidate = PosteriorState(state.log_p, rho, state.prior, state.table)
    if accepts(posterior.log_joint(candidate) - posterior.log_joint(state) + correction, rng):
        return candidate, 1.0
    return state, 0.0


def swap_jointly(
    joint: Joint, state: JointState, rng: np.random.Generator
) -> tuple[JointState, float]:
    state, density = with_density(joint, state)
    parameters = joint.parameters(state.x, state.orders)
    blocks, accepted = some_of(joint.blocks, 8, rng), 0
    for block in blocks:
        rho, correction = _propose(block.space(parameters), state.orders[block.span], rng)
        candidate, proposed = with_density(
            joint, JointState(state.x, block.replaced(state.orders, rho))
        )
        if accepts(proposed - density + correction, rng):
            state, density, accepted = candidate, proposed, accepted + 1
    return state, accepted / len(blocks)
