"""Who leads, by plain counting."""

from typing import TYPE_CHECKING

import numpy as np

from pymc_epl.core.ragged import Ragged, are_draws
from pymc_epl.core.types import Floats
from pymc_epl.data.rankings import Rankings

if TYPE_CHECKING:
    import pandas as pd

# An item that was seldom shown is pulled towards the middle, as if by this many even rankings.
_EVEN_RANKINGS = 5
_PIECE_CELLS = 500_000
_COUNTS = ("first", "shared first", "last", "shown")


def _sums(data: Ragged) -> Floats:
    """By item: the weighted rivals beaten and times shown, and then the `_COUNTS`."""
    rows, middle = data.cells[0], data.mid_places
    n_rivals = data.lengths[rows] - 1
    beaten = np.where(n_rivals > 0, 1 - middle / np.maximum(n_rivals, 1), 0.5)
    weights = np.ones(len(rows)) if data.weights is None else data.weights[rows]
    is_shared = (data.places == 0) & (middle > 0)
    columns = weights * beaten, weights, beaten == 1, is_shared, beaten == 0, None
    return np.array([np.bincount(data.items, own, data.n_items) for own in columns])


def leaders(data: Rankings) -> "pd.DataFrame":
    """By item, best first: the share of rivals ``beaten``, and how often it took some places.

    Tied items, and those without a place, get the mean of the places that they share. ``first``
    and ``last`` count the times that it was there alone, with a rival; ``shared first`` its ties
    for first place; ``shown`` all its rankings.
    """
    import pandas as pd

    pieces = np.array_split(np.arange(len(data)), min(len(data), data._n_shown // _PIECE_CELLS + 1))
    sums = np.sum([_sums(Ragged.of(data._record.take(rows))) for rows in pieces], axis=0)
    total, exposure = sums[:2]
    table = pd.DataFrame(sums[2:].T.astype(np.int64), list(data.items), _COUNTS)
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
    level = "draws" if are_draws(record) else "ties"
    return table.rename(columns={"first": "wins", "shared first": level, "last": "losses"})
