"""Which coordinates of a model carry it from one mode to another, judged by its density alone.

Near the prior's centre, a change of order changes the gradient of whatever sets the supports, and
moving those changes the gradient of their means. Scales, temperatures and spreads respond to
neither. Mirror modes share them, and a joint mode misplaces them: that of a centred hierarchy has a
spread of zero.
"""

import numpy as np

from pymc_epl.core.modes.laplace import maximise
from pymc_epl.core.targets.joint import Joint, JointState, extreme_orders, spaces_at
from pymc_epl.core.types import Bools, Floats, Ints

_ROUNDING = 1e-9
_NUDGE = 1e-3
_DEEPEST = 4  # levels of a hierarchy


def _varied_orders(joint: Joint, start: JointState, rng: np.random.Generator) -> list[Ints]:
    spaces = spaces_at(joint, start)
    random = [np.concatenate([space.draw_prior(rng) for space in spaces]) for _ in range(4)]
    return extreme_orders(spaces) + random


def _gradient_change(joint: Joint, x: Floats, orders: list[Ints]) -> Floats:
    """How much each coordinate's gradient changes with the order."""
    grads = np.array([joint.gradient(x, rho)[1] for rho in orders])
    grads = grads[np.isfinite(grads).all(axis=1)]
    if not len(grads):
        return np.zeros(len(x))
    changes = grads - grads[0]
    change = np.take_along_axis(changes, np.abs(changes).argmax(axis=0)[None], axis=0)[0]
    return np.where(np.abs(change) > _ROUNDING * np.abs(grads).max(), change, 0.0)


def _responding(joint: Joint, x: Floats, orders: list[Ints], upstream: Bools) -> Bools:
    """The coordinates whose gradient at `x` depends on the order, and those that follow them."""
    push = _gradient_change(joint, x, orders)
    found = push != 0
    level = joint.gradient(x, orders[0])[1]
    for _ in range(_DEEPEST):
        if not push.any() or not (upstream & ~found).any():
            break
        step = _NUDGE * push / np.abs(push).max()
        up, down = (joint.gradient(x + sign * step, orders[0])[1] - level for sign in (1, -1))
        # A mean follows a push either way. A spread feels both ways alike.
        follows = upstream & ~found & (np.abs(up - down) > np.abs(up + down) + _ROUNDING)
        push, found = np.where(follows, up - down, 0.0), found | follows
    return found


def _runaway(joint: Joint, x: Floats, orders: list[Ints], free: Bools) -> Bools:
    """The coordinates that go far, and the same way, under opposite orders."""

    def travel(rho: Ints) -> Floats:
        def gradient(point: Floats) -> tuple[float, Floats]:
            value, grad = joint.gradient(point, rho)
            return value, grad * free

        return maximise(gradient, x, iterations=60)[0] - x

    one, other = map(travel, orders[:2])
    return np.abs(one + other) > np.maximum(2.0, 3.0 * np.abs(one - other))


def moving_coordinates(joint: Joint, start: JointState, rng: np.random.Generator) -> Bools:
    """All of `joint.linked` but its scales."""
    linked, x = joint.linked, start.x
    if not linked.any() or not joint.blocks:
        return np.zeros_like(linked)
    orders, jitter = _varied_orders(joint, start, rng), rng.normal(0.0, 0.2, len(x))
    upstream = linked & (_gradient_change(joint, x + jitter, orders) == 0)
    moving = _responding(joint, x, orders, upstream)
    # Two factors that both start at zero hide each other.
    moving |= _responding(joint, x + jitter * ~moving, orders, upstream)
    moving &= linked
    if (moving & upstream).any():
        moving &= ~(upstream & _runaway(joint, x, orders, moving))
    return moving if moving.any() else linked
