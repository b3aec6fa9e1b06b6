"""The jump between distant modes, and the choice of its kernel."""

from dataclasses import dataclass

import numpy as np

from pymc_epl.core.targets.joint import Joint, JointState
from pymc_epl.core.targets.mixture import Mixture, MixtureState
from pymc_epl.core.targets.posterior import Posterior
from pymc_epl.moves._base import JointKernel, Kernel, MixtureKernel, Move
from pymc_epl.moves._joint_jump import JointJump
from pymc_epl.moves._mixture_jumps import WholeJump, mirror_jump
from pymc_epl.moves._support_jump import SupportJump


@dataclass(frozen=True)
class ModeJump(Move):
    """Jump between the posterior's modes, found beforehand and fitted by Laplace's method.

    With a Gamma or Dirichlet prior the supports are proposed from a mixture of Student-t laws,
    accepted with the order summed out, and the order is then drawn exactly. Tuning refits the
    mixture and sets the number of tries per sweep. With any other prior the point is mapped from
    one mode's fit to another's, and accepted on the whole model's density.

    Parameters
    ----------
    every : int, default 1
        Run on each n-th sweep.
    """

    _name = "mode_jump"

    def _kernel(self, posterior: Posterior) -> Kernel:
        return SupportJump(posterior, np.random.default_rng(0))

    def _joint_kernel(self, joint: Joint, start: JointState) -> JointKernel:
        return JointJump(joint, start, np.random.default_rng(0))

    def _component_kernel(self, posterior: Posterior) -> Kernel:
        return mirror_jump

    def _mixture_kernel(self, mixture: Mixture, start: MixtureState) -> MixtureKernel:
        return WholeJump(mixture, start.log_w, np.random.default_rng(0))
