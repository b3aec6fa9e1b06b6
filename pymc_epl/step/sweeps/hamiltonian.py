"""A Hamiltonian step on some variables of any model, by its own compiled density."""

import numpy as np

from pymc_epl.core.targets.joint import JointState, conditional, with_values
from pymc_epl.core.types import Ints
from pymc_epl.inference.hmc import HmcInfo
from pymc_epl.inference.metric import AdaptiveHmc
from pymc_epl.step.graph.compiled import CompiledModel
from pymc_epl.step.sweeps.state import Iteration


def hamiltonian_step(
    kernel: AdaptiveHmc, joint: CompiledModel, entries: Ints, state: JointState, now: Iteration
) -> tuple[JointState, HmcInfo]:
    gradient = conditional(joint, state.x, state.orders, entries)
    mode = state.orders[[block.span.start for block in joint.blocks]].tobytes()
    with np.errstate(all="ignore"):
        point, value, info = kernel.step(
            lambda at, _=True: gradient(at), state.x[entries], mode, now.rng, tuning=now.tuning
        )
    return JointState(with_values(state.x, entries, point), state.orders, value), info
