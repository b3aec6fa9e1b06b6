"""Who leads without the model: Rubin's (1981) Bayesian bootstrap of mean ranks, by ranker."""

import numpy as np

from pymc_epl.core.ragged import MANY_ITEMS, Ragged
from pymc_epl.core.types import Floats, Ints
from pymc_epl.data.leaders import shares_beaten

_N_REPLICATES = 4_000
_MOST_CLUSTERS = 500  # More rankers are pooled at random, which keeps the variance of a mean.
_MOST_MEETINGS = 20_000_000


def _against_all(data: Ragged, weights: Floats) -> tuple[Floats, Floats] | None:
    """By cell: the rivals beaten and the rivals met, weighted so that each rival counts the same.

    That makes subsets comparable, whoever met whom most. None unless every pair has met.
    """
    n_items, lengths, beaten = data.n_items, data.lengths, shares_beaten(data)
    if (lengths == n_items).all():
        met = weights.repeat(n_items)
        return met * beaten, met
    if not n_items * (n_items - 1) <= lengths @ (lengths - 1) <= _MOST_MEETINGS:
        return None
    rows, positions = data.cells
    n_later = lengths[rows] - 1 - positions
    one = np.arange(len(rows)).repeat(n_later)
    other = one + 1 + np.arange(len(one)) - (n_later.cumsum() - n_later)[one]
    pairs = data.items[one].astype(np.int64) * n_items + data.items[other]
    meetings = np.bincount(pairs, weights[rows[one]], n_items**2).reshape(n_items, n_items)
    meetings += meetings.T
    if np.count_nonzero(meetings) < n_items * (n_items - 1):
        return None
    shares = weights[rows[one]] / meetings.ravel()[pairs]
    wins = shares * (1 + np.sign(beaten[one] - beaten[other])) / 2
    cells = np.append(one, other)
    return (
        np.bincount(cells, np.append(wins, shares - wins), len(rows)),
        np.bincount(cells, np.tile(shares, 2), len(rows)),
    )


def bootstrap_p_best(data: Ragged, rankers: Ints | None, *, by_ranker: bool) -> Floats | None:
    """Each item's probability of beating the most rivals, or None if the design is not fair.

    Where all see every item, that is having the best mean rank. With `by_ranker`, each ranker
    counts the same, and otherwise each ranking.
    """
    rankers = np.arange(data.n_rankers) if rankers is None else rankers
    weights = np.ones(data.n_rankers) if data.weights is None else data.weights
    if by_ranker:
        weights = weights / np.bincount(rankers)[rankers]
    n_items, n_rankers = data.n_items, int(rankers.max()) + 1
    if n_items > MANY_ITEMS or n_rankers < 2 or (sums := _against_all(data, weights)) is None:
        return None
    rng, n_clusters = np.random.default_rng(0), min(n_rankers, _MOST_CLUSTERS)
    clusters = (rng.permutation(n_rankers) % n_clusters)[rankers]
    cells = clusters.repeat(data.lengths) * n_items + data.items
    beaten, met = (np.bincount(cells, own, n_clusters * n_items) for own in sums)
    resampled = rng.standard_exponential((_N_REPLICATES, n_clusters))
    scores = resampled @ beaten.reshape(-1, n_items) / (resampled @ met.reshape(-1, n_items))
    is_best = scores >= scores.max(axis=1, keepdims=True) - 1e-12
    return (is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0)
