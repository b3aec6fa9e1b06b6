"""The watch for modes that the search found and the chain has not visited."""

import warnings
from typing import NamedTuple

from pymc_epl.step.graph.queries import Point

WORRYING_MASS = 0.1
_ENOUGH_DRAWS = 500
_TOO_FEW_DRAWS = 100


class MissedModeWarning(UserWarning):
    """The chains may not have visited all of the posterior."""


class Claim(NamedTuple):
    """By the search's estimate, this flat entry of this variable is `place` with this mass."""

    name: str
    entry: int
    place: int
    mass: float


class Watch:
    def __init__(self, claims: list[Claim], n_draws: int | None) -> None:
        self.pending = [claim for claim in claims if claim.mass >= WORRYING_MASS / 2]
        self.countdown = max(_TOO_FEW_DRAWS, min(n_draws or _ENOUGH_DRAWS, 4 * _ENOUGH_DRAWS))

    def unvisited_mass(self, point: Point) -> float:
        """Note a draw. Warns once if a mode of real mass has had its chance and not come up."""
        if not self.pending:
            return 0.0
        self.pending = [c for c in self.pending if point[c.name].item(c.entry) != c.place]
        self.countdown -= 1
        worst = max(self.pending, key=lambda claim: claim.mass, default=None)
        if worst is not None and worst.mass >= WORRYING_MASS and self.countdown == 0:
            warnings.warn(
                f"A mode where `{worst.name}` fills place {worst.place + 1} first holds about "
                f"{worst.mass:.0%} of the posterior by Laplace's method, but this chain has not "
                "visited it. Do not trust the probabilities of the orders yet. Keep ModeJump among "
                "the moves and raise `tune` and `draws`; if the warning stays, fit each first "
                "choice apart by fixing it with `p_top`, and compare the fits.",
                MissedModeWarning,
                stacklevel=2,
            )
        return 0.0 if worst is None else worst.mass
