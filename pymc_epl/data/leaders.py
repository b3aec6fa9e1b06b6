"""Who leads, by plain counting."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_epl.core.dense import Dense
from pymc_epl.core.ragged import Ragged, are_draws
from pymc_epl.core.types import Floats
from pymc_epl.data.rankings import Rankings

if TYPE_CHECKING:
    import pandas as pd

# An item that was seldom shown is pulled towards the middle, as if by this many even rankings.
_EVEN_RANKINGS = 5
_PIECE_CELLS = 500_000
_COUNTS = ("first", "shared first", "last", "shown")


def shares_beaten(data: Ragged) -> Floats:
    """By cell: the share of its ranking's other items that it beat. A tie counts as half."""
    n_rivals = (data.lengths - 1).repeat(data.lengths)
    return np.where(n_rivals > 0, 1 - data.mid_places / np.maximum(n_rivals, 1), 0.5)


def place_sums(data: Ragged) -> dict[str, np.ndarray]:
    """By item: the weighted ``beaten`` and ``exposure``, and then the `_COUNTS`."""
    beaten = shares_beaten(data)
    weights = np.ones(len(beaten)) if data.weights is None else data.weights.repeat(data.lengths)
    is_shared = (data.places == 0) & (beaten < 1) & (data.lengths > 1).repeat(data.lengths)
    columns = weights * beaten, weights, beaten == 1, is_shared, beaten == 0, None
    return {
        name: np.bincount(data.items, own, data.n_items)
        for name, own in zip(("beaten", "exposure", *_COUNTS), columns, strict=True)
    }


def game_headings(data: Dense | Ragged) -> dict[str, str]:
    """What the counts of pairs with ties are called."""
    level = "draws" if are_draws(data) else "ties"
    return {"first": "wins", "shared first": level, "last": "losses"}


def leaders(data: Rankings) -> "pd.DataFrame":
    """By item, best first: the share of rivals ``beaten``, and how often it took some places.

    Tied items, and those without a place, get the mean of the places that they share. ``first``
    and ``last`` count the times that it was there alone, with a rival; ``shared first`` its ties
    for first place; ``shown`` all its rankings.
    """
    import pandas as pd

    pieces = np.array_split(np.arange(len(data)), min(len(data), data._n_shown // _PIECE_CELLS + 1))
    sums: Any = sum(pd.DataFrame(place_sums(Ragged.of(data._record.take(rows)))) for rows in pieces)
    total, exposure = (sums.pop(name).to_numpy() for name in ("beaten", "exposure"))
    table = sums.astype(np.int64).set_axis(list(data.items))
    table.insert(0, "beaten", total / np.where(exposure > 0, exposure, np.nan))
    steadied = (total + _EVEN_RANKINGS / 2) / (exposure + _EVEN_RANKINGS)
    return table.iloc[np.argsort(np.where(exposure > 0, -steadied, 1), kind="stable")]


def outcomes(data: Rankings) -> "pd.DataFrame":
    """`leaders`, with the counts that suit these rankings, under the headings that they have there.

    Pairs with ties have ``wins``, ``draws`` (or hidden ``ties``) and ``losses``. Other rankings
    have ``first``, and ``shared first`` if that occurs.
    """
    table, record = leaders(data), data._record
    if not table["shared first"].any():
        return table[["beaten", "first", "shown"]]
    if record.lengths.max() > 2:
        return table.drop(columns="last")
    return table.rename(columns=game_headings(record))
