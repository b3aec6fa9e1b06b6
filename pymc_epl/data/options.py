"""The options of `read_rankings`, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

CHOICES: dict[str, tuple[str | bool, ...]] = {
    "layout": ("ranks", "orderings", "scores", "long", "pairs", "best_worst"),
    "unranked": ("below", "unseen"),
    "unplaced": ("below", "unseen"),
    "spoiled": ("skip", "stop", "drop"),
    "ties": ("hidden", "draw", "drop", "random"),
    "best": ("highest", "lowest"),
    "header": (True, False),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    layout: str | None = None
    columns: str | Sequence[str | int] | None = None
    unranked: str | None = None
    items: Sequence[str] | None = None
    counts: str | int | Literal[False] | None = None
    ties: str | None = None
    random_seed: int | np.random.Generator | None = None
    best: str | None = None
    header: bool | None = None
    encoding: str | None = None
    sheet: str | None = None
    weights: str | int | None = None
    spoiled: str | None = None
    unplaced: str | None = None
    covariates: str | Sequence[str | int] | None = None

    @property
    def keeps_ties(self) -> bool:
        return self.ties in ("hidden", "draw")

    @property
    def choices(self) -> tuple[str, ...]:
        """What the user settled that the source left open, as it was written."""
        names = ("unranked", "unplaced", "spoiled", "ties", "best")
        return tuple(f'{name}="{getattr(self, name)}"' for name in names if getattr(self, name))

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                listed = " or ".join(f"{name}={choice!r}".replace("'", '"') for choice in choices)
                raise ValueError(f"{name}={value!r} is not known. Use {listed}.")
        if self.ties == "random" and self.random_seed is None:
            raise ValueError(
                'ties="random" needs a seed, so that the data are the same on every run. '
                "Pass one, such as random_seed=1."
            )
        if self.best and self.layout in (None, "ranks", "orderings"):
            raise ValueError('best= is for scores. Pass layout="scores" or layout="long" with it.')
        if self.layout == "pairs" and self.unranked == "below":
            raise ValueError("A pair says nothing of the other items. Leave out unranked=.")
        if isinstance(self.weights, bool) or not isinstance(self.weights, str | int | None):
            raise ValueError("weights= names a column. Add the weights to the table as one.")
        if hasattr(self.covariates, "columns") or isinstance(self.covariates, dict):
            raise ValueError(
                "covariates= names columns. Join a table with Rankings.with_covariates."
            )
        if isinstance(self.items, str | set):
            raise ValueError(f"items is {self.items!r}. Give a list of names.")
