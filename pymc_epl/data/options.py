"""The options of `read_rankings`, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

_CHOICES = {
    "layout": ("ranks", "orderings", "scores", "long"),
    "unranked": ("below", "unseen"),
    "ties": ("hidden", "drop", "random"),
    "best": ("highest", "lowest"),
    "header": (True, False),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    layout: str | None
    columns: str | Sequence[str | int] | None
    unranked: str | None
    items: Sequence[str] | None
    counts: str | int | Literal[False] | None
    ties: str | None
    random_seed: int | np.random.Generator | None
    best: str | None
    header: bool | None
    encoding: str | None
    sheet: str | None
    weights: str | int | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                listed = " or ".join(f"{name}={choice!r}".replace("'", '"') for choice in choices)
                raise ValueError(f"{name}={value!r} is not known. Use {listed}.")
        if self.ties == "random" and self.random_seed is None:
            raise ValueError(
                'ties="random" needs a seed, so that the data are the same on every run. '
                "Pass one, such as random_seed=1."
            )
        if self.best and self.layout not in ("scores", "long"):
            raise ValueError('best= is for scores. Pass layout="scores" or layout="long" with it.')
        if isinstance(self.weights, bool) or not isinstance(self.weights, str | int | None):
            raise ValueError("weights= names a column. Add the weights to the table as one.")
        if isinstance(self.items, str | set):
            raise ValueError(f"items is {self.items!r}. Give a list of names.")
