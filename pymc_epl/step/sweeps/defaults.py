"""Which moves run by default, and how often. Rates follow sizes, never clocks, so seeds repeat."""

import numpy as np

from pymc_epl.core.targets.mixture import Mixture
from pymc_epl.core.targets.posterior import Posterior
from pymc_epl.moves import AugmentedGibbs, ModeJump, OrderGibbs, Swap, TunedJoint
from pymc_epl.moves._base import Move

GENERAL_MOVES = (ModeJump(), OrderGibbs())

_FEW_ITEMS = 5  # up to here the jump proposes nearly every order that has any mass
_MANY_ITEMS = 25  # from here the jump accepts less, and Gibbs costs less than the lattice
_TOO_COSTLY = 2e7  # nanoseconds, on the scale of `Observations.cost`


def _imputation_rate(posterior: Posterior) -> int:
    if not posterior.rows.can_impute:
        return 1
    return int(np.clip(4 * posterior.rows.imputation_cost / (posterior.rows.cost + 20_000), 1, 400))


def _with_tuned_joint(posteriors: list[Posterior], moves: list[Move]) -> list[Move]:
    if all(own.space.is_top_or_bottom or own.space.is_fixed for own in posteriors):
        return [TunedJoint(every=400), *moves]
    return moves


def default_moves(posteriors: list[Posterior], *, priors_vary: bool) -> list[Move]:
    """All five moves. The costly ones are rare, or left out, wherever the jump does their work."""
    summed = all(posterior.can_sum for posterior in posteriors)
    if summed and max(own.rows.imputation_cost for own in posteriors) > _TOO_COSTLY:
        return [ModeJump(), OrderGibbs()]
    n_items = max(posterior.space.n_items for posterior in posteriors)
    imputing = max(map(_imputation_rate, posteriors))
    is_gibbs_quick = n_items >= _MANY_ITEMS and any(own.rows.is_complete for own in posteriors)
    jump_suffices = summed and not priors_vary and not is_gibbs_quick
    moves = [
        Swap(every=100 if summed else 4 if n_items <= _FEW_ITEMS else 1),
        AugmentedGibbs(every=max(imputing, 200 if jump_suffices else 1)),
        ModeJump(),
        OrderGibbs(every=1 if summed else imputing),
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
