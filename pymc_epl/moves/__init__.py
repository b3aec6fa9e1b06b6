"""The kernels that `EPLStep` composes into a sweep, and what you need to write one."""

from pymc_epl.moves._augmented_gibbs import AugmentedGibbs
from pymc_epl.moves._base import Move
from pymc_epl.moves._interface import Info, State, Target
from pymc_epl.moves._invariance import check_invariance
from pymc_epl.moves._mode_jump import ModeJump
from pymc_epl.moves._order_gibbs import OrderGibbs
from pymc_epl.moves._swap import Swap
from pymc_epl.moves._tuned_joint import TunedJoint

PAPER = (TunedJoint(), Swap(), AugmentedGibbs())
"""The scheme of Mollica and Tardella (2018), with its acceptance ratios corrected."""

__all__ = [
    "PAPER",
    "AugmentedGibbs",
    "Info",
    "ModeJump",
    "Move",
    "OrderGibbs",
    "State",
    "Swap",
    "Target",
    "TunedJoint",
    "check_invariance",
]
