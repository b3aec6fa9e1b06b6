"""The audit of a model whose rankings also depend on discrete variables that are not orders.

No jump moves those, so a mirror mode that needs other values of them is out of a chain's reach.
These masses are summed over those variables, so they do not compare with those of `joint_modes`.
"""

import math
from collections.abc import Sequence

import numpy as np

from pymc_epl.core.arrays import log_sum
from pymc_epl.core.modes.audit import AuditMode, JointClimber
from pymc_epl.core.targets.joint import Joint, JointState, with_values

MOST_DISCRETE = 64  # entries
_NEAR = (1, 2, 3, 4)
_FAR = (*_NEAR, 6, 8, 16, 32, 64)
_PASSES = 10


def _nearby(
    joint: Joint, state: JointState, entry: int, steps: Sequence[int]
) -> list[tuple[float, int]]:
    """The density at the entry's own value and at others that its prior allows, with each value."""
    held, found = joint.discrete, []
    for shift in (0, *steps, *(-step for step in steps)):
        joint.discrete = held + shift * (np.arange(len(held)) == entry)
        if joint.allows_discrete(state.x, state.orders):
            found.append((joint.log_density(state.x, state.orders), int(held[entry] + shift)))
    joint.discrete = held
    return found


def _improve(joint: Joint, state: JointState) -> bool:
    """One pass of the best value for each entry in turn. False if none changed."""
    before = joint.discrete
    for entry in range(len(before)):
        found, values = _nearby(joint, state, entry, _FAR), joint.discrete
        if found:
            values[entry] = max(found, key=lambda pair: pair[0])[1]
        joint.discrete = values
    return not np.array_equal(before, joint.discrete)


def _discrete_mode(climber: JointClimber, state: JointState) -> AuditMode:
    joint = climber.joint
    for done in range(_PASSES):
        if not _improve(joint, state) and done:
            break
        state = climber.maximised(state)
    mode, height = climber.mode(climber.climb(state)), joint.log_density(state.x, state.orders)
    if not math.isfinite(height):
        return mode._replace(log_mass=-math.inf)
    sums = (
        log_sum(np.array([density for density, _ in _nearby(joint, state, entry, _NEAR)]))
        for entry in range(len(joint.discrete))
    )
    return mode._replace(log_mass=mode.log_mass + sum(total - height for total in sums))


def discrete_modes(climber: JointClimber, draws: Sequence[JointState]) -> list[AuditMode]:
    """The best mode for each set of first places. The discrete values are the last draw's."""
    joint, held = climber.joint, climber.joint.discrete
    own, best = draws[-1], dict[tuple[int, ...], AuditMode]()
    x = with_values(climber.start.x, climber.free, own.x[climber.free])
    for orders in {o.tobytes(): o for o in (own.orders, *climber.other_sides(own))}.values():
        mode = _discrete_mode(climber, JointState(x, orders))
        joint.discrete, side = held, tuple(mode.firsts)
        if mode.log_mass > (best[side].log_mass if side in best else -math.inf):
            best[side] = mode
    return list(best.values())
