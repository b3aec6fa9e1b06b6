"""Who leads, by plain counting."""

from typing import TYPE_CHECKING

import numpy as np

from pymc_epl.data.rankings import Rankings

if TYPE_CHECKING:
    import pandas as pd

# An item that was seldom shown is pulled towards the middle, as if by this many even rankings.
_EVEN_RANKINGS = 5


def leaders(data: Rankings) -> "pd.DataFrame":
    """By item, best first: the share of rivals ``beaten``, and the times ``first`` and ``shown``.

    Tied items, and those without a place, get the mean of the places that they share.
    """
    import pandas as pd

    orderings, available, tiers, weights = data._dense
    n_items = data.n_items
    weights = np.ones(len(data)) if weights is None else weights
    n_shown = available.sum(axis=1)
    rows, places = np.nonzero(orderings >= 0)
    items, top, middle = orderings[rows, places], places, places.astype(float)
    if tiers is not None:
        top = tiers[rows, places]
        tier = np.unique(rows * n_items + top, return_inverse=True)[1]
        middle = (np.bincount(tier, places) / np.bincount(tier))[tier]
    beaten = np.where(n_shown[rows] > 1, 1 - middle / np.maximum(n_shown[rows] - 1, 1), 0.5)
    n_open = n_shown - np.bincount(rows, minlength=len(data))
    of_open = (n_shown / 2 - np.bincount(rows, beaten, len(data))) / np.maximum(n_open, 1)
    total = np.bincount(items, weights[rows] * (beaten - of_open[rows]), n_items)
    total = total + np.array([(weights * of_open) @ column for column in available.T])
    exposure = np.array([weights @ column for column in available.T])
    table = pd.DataFrame(
        {
            "beaten": total / np.where(exposure > 0, exposure, np.nan),
            "first": np.bincount(items[top == 0], minlength=n_items),
            "shown": available.sum(axis=0),
        },
        index=list(data.items),
    )
    steadied = (total + _EVEN_RANKINGS / 2) / (exposure + _EVEN_RANKINGS)
    return table.iloc[np.argsort(np.where(exposure > 0, -steadied, 1), kind="stable")]
