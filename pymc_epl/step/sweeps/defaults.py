"""Which moves run by default, and how often. Rates follow sizes, never clocks, so seeds repeat."""

import numpy as np

from pymc_epl.core.orders.spaces import Unrestricted
from pymc_epl.core.targets.mixture import Mixture
from pymc_epl.core.targets.posterior import Posterior
from pymc_epl.moves import AugmentedGibbs, ModeJump, OrderGibbs, Swap, TunedJoint
from pymc_epl.moves._base import Move

GENERAL_MOVES = (ModeJump(), OrderGibbs())

_MANY_ITEMS = 25  # from here the jump accepts less, and Gibbs costs less than the lattice
_IMPUTATION_COST = 400  # nanoseconds per ranking, on the scale of `Observations.cost`


def _imputation_rate(posterior: Posterior) -> int:
    """Imputing costs per ranker, while all else costs per distinct ranking."""
    rows = posterior.rows
    cost = _IMPUTATION_COST * rows.counts[rows.n_unreported > 0].sum()
    return int(np.clip(4 * cost / (rows.cost + 20_000), 1, 400))


def _with_tuned_joint(posteriors: list[Posterior], moves: list[Move]) -> list[Move]:
    if any(isinstance(posterior.space, Unrestricted) for posterior in posteriors):
        return moves
    return [TunedJoint(every=400), *moves]


def default_moves(posteriors: list[Posterior], *, priors_vary: bool) -> list[Move]:
    """All five moves. The costly ones are rare wherever the jump does their work."""
    summed = all(posterior.can_sum or posterior.space.is_fixed for posterior in posteriors)
    n_items = max(posterior.space.n_items for posterior in posteriors)
    imputing = max(map(_imputation_rate, posteriors))
    jump_suffices = summed and not priors_vary and n_items < _MANY_ITEMS
    moves = [
        Swap(every=100 if summed else 1),
        AugmentedGibbs(every=max(imputing, 200 if jump_suffices else 1)),
        ModeJump(),
        OrderGibbs(every=imputing),
    ]
    return _with_tuned_joint(posteriors, moves)


def mixture_moves(mixture: Mixture) -> tuple[list[Move], list[Move]]:
    """The moves of the whole mixture, and those of each component given its rankings."""
    is_cheap = mixture.rows.cost * len(mixture.components) < 1e5
    mirror_rate = len(mixture.components) * (2 if is_cheap else 12)
    moves = [
        Swap(every=100 if mixture.rows.is_complete else 1),
        AugmentedGibbs(),
        ModeJump(every=mirror_rate),
        OrderGibbs(),
    ]
    return [ModeJump(every=1 if is_cheap else 8)], _with_tuned_joint(mixture.components, moves)
