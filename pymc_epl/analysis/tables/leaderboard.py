"""Who is best, and how sure that is."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pymc_epl.analysis.draws import population
from pymc_epl.analysis.draws.reading import read_draws
from pymc_epl.analysis.draws.record import Draws
from pymc_epl.analysis.tables.given_order import tails
from pymc_epl.core.likelihood.places import expected_places
from pymc_epl.core.ragged import Ragged
from pymc_epl.core.text import printable
from pymc_epl.core.types import Floats

_STRENGTH_CELLS = 200_000_000
_PLACE_WORK = 1e7  # draws times rows times the cost of a point of the grid
_FEWEST_DRAWS = 200


def has_strengths(draws: Draws) -> bool:
    return all(population.directions(part).all() for part in draws.parts)


def _strengths(draws: Draws) -> Floats:
    samples = population.spread_samples(draws, math.prod(draws.shape))
    strengths = np.zeros((len(samples), draws.n_items))
    most_rows = max(100, _STRENGTH_CELLS // (strengths.size * len(draws.parts)))
    signs = {part: population.directions(part) for part in draws.parts}
    for part, at, logits, shares in population.blocks(draws, samples, most_rows):
        strengths[at] += np.einsum("sri,sr->si", logits, shares * signs[part][at, None])
    strengths -= strengths.mean(axis=1, keepdims=True)
    return strengths


def _stages_among(n_items: int, n_shown: int) -> Floats:
    """For an item picked at each stage of all, its stage among `n_shown` chosen blindly."""
    if n_shown == n_items:
        return np.eye(n_items)
    from scipy.stats import hypergeom

    return hypergeom.pmf(np.arange(n_shown), n_items - 1, np.arange(n_items)[:, None], n_shown - 1)


def _expected_places(draws: Draws) -> Floats:
    n_items, n_shown = draws.n_items, min(part.n_shown for part in draws.parts)
    affordable = _PLACE_WORK / (n_items**2 + 100)
    most_draws = max(_FEWEST_DRAWS, affordable / min(population.n_profiles(draws), 100))
    samples = population.spread_samples(draws, most_draws)
    most_rows = max(20, int(affordable / (len(samples) * len(draws.parts))))
    means, stages = np.zeros((len(samples), n_items)), _stages_among(n_items, n_shown)
    step = min(0.35, 1.2 / math.sqrt(n_shown))
    for part, at, logits, shares in population.blocks(draws, samples, most_rows):
        places = population.places_among(part.flat_rho[samples[at]], n_shown) @ stages.T
        each = expected_places(logits.reshape(-1, n_items), places.repeat(logits.shape[1], 0), step)
        means[at] += np.einsum("sri,sr->si", each.reshape(logits.shape), shares)
    return means


def strangers(draws: Draws) -> str:
    """What to say if some groups of items are never compared, even through others."""
    data, n_items = Ragged.of(draws.data), draws.n_items
    rows = data.cells[0]
    counts = (data.is_telling if data.weights is None else data.is_telling * data.weights)[rows] > 0
    links = data.items[data.starts[rows]][counts], data.items[counts]
    graph = sparse.coo_array((np.ones(len(links[0]), bool), links), (n_items, n_items))
    n_groups, groups = connected_components(graph, directed=False)
    if n_groups == 1:
        return ""
    sizes = np.bincount(groups)
    largest, second = np.argsort(-sizes, kind="stable")[:2]
    one, other = (printable(draws.items[np.argmax(groups == g)], 40) for g in (largest, second))
    return (
        f"The items fall into {n_groups:,} groups that never meet, such as that of {one!r} "
        f"({sizes[largest]:,} of {n_items:,} items) and that of {other!r} ({sizes[second]:,}). "
        "Only the prior compares one group with another, so read ranks within a group, or add "
        "rankings that link them."
    )


def _observed(draws: Draws) -> dict[str, Any]:
    data, n_items = Ragged.of(draws.data), draws.n_items
    weights = (data.places >= 0) * (1.0 if data.weights is None else data.weights[data.cells[0]])
    placed = np.bincount(data.items, weights, n_items)
    total = np.bincount(data.items, weights * (data.places + 1), n_items)
    return {
        "n": np.bincount(data.items, minlength=n_items),
        "observed_mean_rank": total / np.where(placed > 0, placed, np.nan),
    }


def standings(draws: Draws, prob: float = 0.94) -> pd.DataFrame:
    """`leaderboard`, without its warning."""
    ends, is_plain = tails(prob), has_strengths(draws)
    scores = _strengths(draws) if is_plain else -_expected_places(draws)
    numbers, means = np.arange(1, draws.n_items + 1), scores.mean(axis=0)
    ranks, rank = np.empty(scores.shape, dtype=np.int32), np.empty_like(numbers)
    for row, own in zip(ranks, scores, strict=True):
        row[np.argsort(-own)] = numbers
    rank[np.argsort(-means, kind="stable")] = numbers
    p_best = (ranks == 1).mean(axis=0)
    ranks.sort(axis=0)
    last = len(ranks) - 1
    columns = {
        "rank": rank,
        "rank_lower": np.minimum(ranks[math.floor(ends[0] * last)], rank),
        "rank_upper": np.maximum(ranks[math.ceil(ends[1] * last)], rank),
        "p_best": p_best,
    }
    if is_plain:
        lower, upper = np.quantile(scores, ends, axis=0, overwrite_input=True)
        columns |= {"strength": means, "strength_lower": lower, "strength_upper": upper}
    table = pd.DataFrame(columns | _observed(draws), pd.Index(draws.items, name="item"))
    return table.sort_values("rank")


def leaderboard(idata: Any, *, prob: float = 0.94, model: pm.Model | None = None) -> pd.DataFrame:
    """The items from best to worst, with intervals for their ranks and strengths.

    Each draw ranks the items: by strength where every draw is forward or backward, and otherwise
    by the place that a new ranker is expected to give them. Groups, components and rankers are
    averaged first. It warns if some items never meet the rest, even through others.

    Parameters
    ----------
    idata : InferenceData, DataTree or Draws
    prob : float, default 0.94
        The probability of the equal-tailed intervals.
    model : pm.Model, optional
        See `read_draws`.

    Returns
    -------
    DataFrame
        By item, best first: ``rank`` from 1, its interval from ``rank_lower`` to ``rank_upper``,
        the probability ``p_best`` of being the best, the number ``n`` of rankings that show the
        item, and its ``observed_mean_rank`` in those that place it. Where every draw is forward or
        backward, also ``strength``, ``strength_lower`` and ``strength_upper``: centred log
        supports, higher being better.
    """
    draws = read_draws(idata, model=model)
    table = standings(draws, prob)
    if problem := strangers(draws):
        warnings.warn(problem, stacklevel=2)
    return table
