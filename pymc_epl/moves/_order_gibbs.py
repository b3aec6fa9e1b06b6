"""The draw of the reference order given everything else."""

from dataclasses import dataclass

import numpy as np

from pymc_epl.core.targets.joint import Joint, JointState, with_density
from pymc_epl.core.targets.posterior import Posterior, State
from pymc_epl.core.targets.slot import Slot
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
    posterior: Posterior, state: State, rng: np.random.Generator
) -> tuple[State, float]:
    return posterior.redraw_order(state, rng), 1.0


def _from_table(
    joint: Joint, slot: Slot, state: JointState, rng: np.random.Generator
) -> tuple[Ints, float]:
    """Propose from the rankings' own conditional. The logits may themselves depend on the order."""
    # Logits whose sign follows the order's direction are best predicted by their negation.
    sign = -1.0 if rng.random() < 0.25 else 1.0
    parameters = joint.parameters(state.x, state.orders)
    space = slot.space(parameters)
    table, total = space.table(slot.rows, sign * slot.logits(parameters))
    rho, weight = space.draw(table, rng)
    orders = slot.replaced(state.orders, rho)
    back, back_total = space.table(slot.rows, sign * slot.logits(joint.parameters(state.x, orders)))
    return orders, space.weight(back, state.orders[slot.span]) - back_total - (weight - total)


def _to_neighbour(
    joint: Joint, slot: Slot, state: JointState, rng: np.random.Generator
) -> tuple[Ints, float]:
    space = slot.space(joint.parameters(state.x, state.orders))
    if not (nearby := space.neighbours(state.orders[slot.span])):
        return state.orders, 0.0
    rho = nearby[rng.integers(len(nearby))]
    return slot.replaced(state.orders, rho), np.log(len(nearby) / len(space.neighbours(rho)))


def order_gibbs_jointly(
    joint: Joint, state: JointState, rng: np.random.Generator
) -> tuple[JointState, float]:
    parameters = joint.parameters(state.x, state.orders)
    orders = state.orders.copy()
    outcomes, tested = [], []
    for slot in joint.slots:
        if not slot.entangled:
            space, logits = slot.space(parameters), slot.logits(parameters)
            orders[slot.span] = space.resample(slot.rows, logits, orders[slot.span], rng)
            outcomes.append(True)
        # Imputed places hold the order back, and these proposals do not see them.
        if slot.entangled or not (slot.rows.is_complete or space.can_sum(slot.rows)):
            tested.append(slot)
    state = JointState(state.x, orders)
    for slot in some_of(tested, _MOST_ORDERS, rng):
        guided = len(slot.rows.counts) > 0 and slot.space(parameters).can_sum(slot.rows)
        proposals = [_from_table, _to_neighbour] if guided else [_to_neighbour] * slot.rows.n_items
        for propose in proposals:
            state, density = with_density(joint, state)
            orders, correction = propose(joint, slot, state, rng)
            if np.array_equal(orders, state.orders):
                outcomes.append(True)
                continue
            candidate, proposed = with_density(joint, JointState(state.x, orders))
            outcomes.append(density == -np.inf or accepts(proposed - density + correction, rng))
            if outcomes[-1]:
                state = candidate
    return state, sum(outcomes) / len(outcomes)
