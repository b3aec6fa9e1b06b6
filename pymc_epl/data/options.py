"""The options of `read_rankings`, checked once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

CHOICES: dict[str, tuple[str | bool, ...]] = {
    "layout": ("ranks", "orderings", "scores", "long", "pairs", "best_worst", "choice", "matrix"),
    "items_in": ("columns", "rows"),
    "unranked": ("below", "unseen"),
    "unplaced": ("below", "unseen"),
    "spoiled": ("skip", "stop", "drop"),
    "ties": ("hidden", "draw", "drop", "random"),
    "best": ("highest", "lowest"),
    "header": (True, False),
}

Name = str | int
Names = str | Sequence[Name] | Mapping[str, Name | Sequence[Name]]


def as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


@dataclass(frozen=True, kw_only=True)
class Options:
    layout: str | None = None
    columns: Names | None = None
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
    covariates: Names | None = None
    items_in: str | None = None
    teams: str | None = None
    where: Mapping[Name, Any] | None = None

    @property
    def roles(self) -> dict[str, list[Name]]:
        given = self.columns if isinstance(self.columns, Mapping) else {}
        return {role: as_list(names) for role, names in given.items()}

    @property
    def named(self) -> list[Name]:
        """All that ``columns=`` names, with or without roles."""
        return [x for own in self.roles.values() for x in own] or as_list(self.columns)

    @property
    def carried(self) -> list[tuple[str | None, list[Name]]]:
        """Each covariate's name, if it is given one, and its columns."""
        if isinstance(self.covariates, Mapping):
            return [(str(name), as_list(own)) for name, own in self.covariates.items()]
        return [(None, [name]) for name in as_list(self.covariates)]

    @property
    def keeps_ties(self) -> bool:
        return self.ties in ("hidden", "draw")

    @property
    def choices(self) -> tuple[str, ...]:
        """What the user settled that the source left open, as it was written."""
        names = ("unranked", "unplaced", "spoiled", "ties", "best", "items_in", "teams")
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
        if isinstance(self.weights, bool) or not isinstance(self.weights, str | int | None):
            raise ValueError("weights= names a column. Add the weights to the table as one.")
        if hasattr(self.covariates, "columns") or not all(_are_names(x) for _, x in self.carried):
            raise ValueError(
                "covariates= names columns. Join a table with Rankings.with_covariates."
            )
        if isinstance(self.items, str | set):
            raise ValueError(f"items is {self.items!r}. Give a list of names.")
        for role, names in self.roles.items():
            if not _are_names(names):
                raise ValueError(
                    f"columns= gives {names!r} as {role!r}. Give headings or positions."
                )
        if not isinstance(self.where, Mapping | None):
            raise ValueError('where= maps headings to values, as in where={"season": 2020}.')
        if self.teams is not None and not (isinstance(self.teams, str) and self.teams):
            raise ValueError('teams= is the mark between the players of a side, as in teams=",".')


def _are_names(names: list[Any]) -> bool:
    kinds = (isinstance(x, str | int | np.integer) and not isinstance(x, bool) for x in names)
    return bool(names) and all(kinds)
