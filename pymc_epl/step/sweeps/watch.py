"""The warning of a mode that a chain has not visited, and how it reaches the user."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from pymc_epl._compat import sampling_plan
from pymc_epl.core.modes.mixture_search import ENOUGH_REPEATS
from pymc_epl.step.graph.queries import Point

WORRYING_MASS = 0.1
UNSETTLED = (
    "The mixture has many modes, and too few searches agreed on the best, so a better one may "
    "exist. Chains that agree do not rule that out. Do not trust the components yet: use fewer."
)
_USUAL_DRAWS, _ENOUGH_DRAWS = 500, 2000
_BAD_LUCK = 0.05  # independent draws may miss a mode with this chance, and no warning is due


class MissedModeWarning(UserWarning):
    """The chains may not have visited all of the posterior."""


class Claim(NamedTuple):
    """A mode of about this mass, in which this flat entry of this variable is `place`."""

    name: str
    entry: int
    place: int | None  # None for a mode of a whole mixture, whose labels mean nothing
    mass: float

    @property
    def message(self) -> str:
        which, remedy = f"of the mixture `{self.name}`", "use fewer components"
        if self.place is not None:
            which = f"where `{self.name}` fills place {self.place + 1} first"
            remedy = "fit each first choice apart by fixing it with `p_top`, and compare the fits"
        return (
            f"A mode {which} holds about {min(self.mass, 1.0):.0%} of the posterior by Laplace's "
            "method, but this chain has not visited it. Do not trust the probabilities of the "
            "orders yet. Keep ModeJump among the moves and raise `tune` and `draws`; if the "
            f"warning stays, {remedy}."
        )


def is_unsettled(search_repeats: float) -> bool:
    return search_repeats < ENOUGH_REPEATS


def reported(mass: float, is_checked: bool) -> float:
    """The statistic. A check that left some modes out can raise a doubt, but cannot clear one."""
    return mass if is_checked or mass >= WORRYING_MASS else math.nan


def _warn(mass: float, message: str) -> float:
    warnings.warn(message, MissedModeWarning, stacklevel=2)
    return mass


class _Relayed(float):
    """A statistic that warns in the process that receives it. A worker's own warnings are lost."""

    message: str

    def __reduce__(self) -> tuple[Any, ...]:
        return _warn, (float(self), self.message)


class Watch:
    """`claims` are the searches' own, and any draw with that first place settles one."""

    in_worker = False

    def __init__(self, claims: list[Claim], n_draws: int | None) -> None:
        self.pending = [claim for claim in claims if claim.mass >= WORRYING_MASS / 2]
        planned, self.in_worker = sampling_plan()
        self.countdown = self.n_draws = min(n_draws or planned or _USUAL_DRAWS, _ENOUGH_DRAWS)

    def unvisited_mass(self, point: Point, missed: Sequence[Claim] = ()) -> float:
        """Note a draw. Warns once if a mode of real mass has had its chance and not come up."""
        self.countdown -= 1
        if not self.pending and not missed:
            return 0.0
        self.pending = [c for c in self.pending if point[c.name].item(c.entry) != c.place]
        worst = max([*self.pending, *missed], key=lambda claim: claim.mass, default=None)
        mass = 0.0 if worst is None else min(worst.mass, 1.0)
        if self.countdown or mass < WORRYING_MASS or (1 - mass) ** self.n_draws > _BAD_LUCK:
            return mass
        assert worst is not None
        message = worst.message
        if not self.in_worker:
            return _warn(mass, message)
        relayed = _Relayed(mass)
        relayed.message = message
        return relayed
