"""The draw of the reference order given everything else."""

from dataclasses import dataclass

import numpy as np

from pymc_epl.core.targets.joint import Joint, JointState, with_density
from pymc_epl.core.targets.order_block import OrderBlock
from pymc_epl.core.targets.posterior import Posterior, PosteriorState
from pymc_epl.core.types import Ints
from pymc_epl.moves._base import JointKernel, Kernel, Move, accepts, some_of

_MOST_ORDERS = 24


@dataclass(frozen=True)
class OrderGibbs(Move):
    """Draw the order from its full conditional, by a recursion over the open places.

    If the order also feeds another part of the model, the draw is a proposal that the whole
    model's density accepts or refuses.

    Parameters
    ----------
    every : int, default 1
        Run on each n-th sweep.
    """

    _name = "order_gibbs"

    def _kernel(self, posterior: Posterior) -> Kernel:
        return order_gibbs

    def _joint_kernel(self, joint: Joint, start: JointState) -> JointKernel:
        return order_gibbs_jointly


def order_gibbs(
    posterior: Posterior, state: PosteriorState, rng: np.random.Generator
) -> tuple[PosteriorState, float]:
    return posterior.redraw_order(state, rng), 1.0


def _from_table(
    joint: Joint, block: OrderBlock, state: JointState, rng: np.random.Generator
) -> tuple[Ints, float]:
    """Propose from the rankings' own conditional. The logits may themselves depend on the order."""
    # Logits whose sign follows the order's direction are best predicted by their negation.
    sign = -1.0 if rng.random() < 0.25 else 1.0
    parameters = joint.parameters(state.x, state.orders)
    space = block.space(parameters)
    table, total = space.table(block.rows, sign * block.logits(parameters))
    rho, weight = space.draw(table, rng)
    orders = block.replaced(state.orders, rho)
    back, back_total = space.table(
        block.rows, sign * block.logits(joint.parameters(state.x, orders))
    )
    return orders, space.weight(back, state.orders[block.span]) - back_total - (weight - total)


def _to_neighbour(
    joint: Joint, block: OrderBlock, state: JointState, rng: np.random.Generator
) -> tuple[Ints, float]:
    space = block.space(joint.parameters(state.x, state.orders))
    if not (nearby := space.neighbours(state.orders[block.span])):
        return state.orders, 0.0
    rho = nearby[rng.integers(len(nearby))]
    return block.replaced(state.orders, rho), np.log(len(nearby) / len(space.neighbours(rho)))


def order_gibbs_jointly(
    joint: Joint, state: JointState, rng: np.random.Generator
) -> tuple[JointState, float]:
    parameters = joint.parameters(state.x, state.orders)
    orders = state.orders.copy()
    outcomes, tested = [], []
    for block in joint.blocks:
        if not block.entangled:
            space, logits = block.space(parameters), block.logits(parameters)
            orders[block.span] = space.resample(block.rows, logits, orders[block.span], rng)
            outcomes.append(True)
        # Imputed places hold the order back, and these proposals do not see them.
        if block.entangled or not (block.rows.is_complete or space.can_sum(block.rows)):
            tested.append(block)
    state = JointState(state.x, orders)
    for block in some_of(tested, _MOST_ORDERS, rng):
        guided = len(block.rows.counts) > 0 and block.space(parameters).can_sum(block.rows)
        proposals = [_from_table, _to_neighbour] if guided else [_to_neighbour] * block.rows.n_items
        for propose in proposals:
            state, density = with_density(joint, state)
            orders, correction = propose(joint, block, state, rng)
            if np.array_equal(orders, state.orders):
                outcomes.append(True)
                continue
            candidate, proposed = with_density(joint, JointState(state.x, orders))
            outcomes.append(density == -np.inf or accepts(proposed - density + correction, rng))
            if outcomes[-1]:
                state = candidate
    return state, sum(outcomes) / len(outcomes)
