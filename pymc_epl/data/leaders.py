"""Who leads, by plain counting."""

from typing import TYPE_CHECKING

import numpy as np

from pymc_epl.core.ragged import Ragged
from pymc_epl.core.types import Floats
from pymc_epl.data.rankings import Rankings

if TYPE_CHECKING:
    import pandas as pd

# An item that was seldom shown is pulled towards the middle, as if by this many even rankings.
_EVEN_RANKINGS = 5
_PIECE_CELLS = 500_000


def _sums(data: Ragged) -> Floats:
    """By item: the weighted rivals beaten and times shown, and the times first and shown."""
    (rows, positions), is_placed = data.cells, data.places >= 0
    # A ranking's open places count as one tier.
    tiers = np.where(is_placed, data.starts[rows] + data.places, len(rows) + rows)
    middle = np.bincount(tiers, positions)[tiers] / np.bincount(tiers)[tiers]
    n_rivals = data.lengths[rows] - 1
    beaten = np.where(n_rivals > 0, 1 - middle / np.maximum(n_rivals, 1), 0.5)
    weights = np.ones(len(rows)) if data.weights is None else data.weights[rows]
    columns = weights * beaten, weights, data.places == 0, None
    return np.array([np.bincount(data.items, own, data.n_items) for own in columns])


def leaders(data: Rankings) -> "pd.DataFrame":
    """By item, best first: the share of rivals ``beaten``, and the times ``first`` and ``shown``.

    Tied items, and those without a place, get the mean of the places that they share.
    """
    import pandas as pd

    pieces = np.array_split(np.arange(len(data)), min(len(data), data._n_shown // _PIECE_CELLS + 1))
    sums = np.sum([_sums(Ragged.of(data._record.take(rows))) for rows in pieces], axis=0)
    total, exposure, first, shown = sums
    table = pd.DataFrame(
        {
            "beaten": total / np.where(exposure > 0, exposure, np.nan),
            "first": first.astype(np.int64),
            "shown": shown.astype(np.int64),
        },
        index=list(data.items),
    )
    steadied = (total + _EVEN_RANKINGS / 2) / (exposure + _EVEN_RANKINGS)
    return table.iloc[np.argsort(np.where(exposure > 0, -steadied, 1), kind="stable")]
