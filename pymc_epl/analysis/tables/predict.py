"""How a new ranking of some items will turn out."""

import difflib
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_epl.analysis.draws import population
from pymc_epl.analysis.draws.by_formula import for_new_ranker
from pymc_epl.analysis.draws.design import has_formula
from pymc_epl.analysis.draws.reading import read_draws
from pymc_epl.analysis.draws.record import Draws, Part
from pymc_epl.analysis.draws.simulate import draw_ranks
from pymc_epl.analysis.tables.preferences import place_counts
from pymc_epl.analysis.tables.wording import ordinals
from pymc_epl.core.likelihood.draws import draw_tied_places
from pymc_epl.core.likelihood.places import place_probabilities
from pymc_epl.core.ragged import MANY_ITEMS
from pymc_epl.core.types import Floats, Ints
from pymc_epl.data.cells import clean

_EXACT_WORK = 1e8
_SIMULATED_CELLS = 20_000_000
_MOST_SIMULATIONS = 400_000


def _names(items: Any) -> list[Any] | None:
    if items is None:
        return None
    if isinstance(items, str | set | frozenset) or not isinstance(items, Iterable):
        raise ValueError(f"items is {items!r}. Give a list of the names of two items or more.")
    return list(items)


def _codes(draws: Draws, names: list[Any]) -> Ints:
    """-1 for a name that is not an item's."""
    index = {item: code for code, item in enumerate(draws.items)}
    return np.array([index.get(str(name), index.get(clean(name), -1)) for name in names], int)


def _check(draws: Draws, names: list[Any], codes: Ints) -> None:
    if (codes < 0).any():
        name = str(names[codes.argmin()])
        close = difflib.get_close_matches(name, draws.items, n=1) or draws.items[:1]
        raise ValueError(f"{name!r} is not an item of this fit. Use names such as {close[0]!r}.")
    if not 2 <= len(codes) <= MANY_ITEMS:
        raise ValueError(
            f"A prediction covers 2 to {MANY_ITEMS:,} items, not {len(codes):,}. List those that "
            "will be ranked, with items=."
        )
    [(code, count)] = Counter(codes.tolist()).most_common(1)
    if count > 1:
        raise ValueError(f"items holds {draws.items[code]!r} {count} times. Give each item once.")


def _places(part: Part, samples: Ints, n_shown: int) -> Ints:
    signs = population.directions(part)[samples, None]
    if signs.all() and (part.n_shown == part.n_items or n_shown > part.n_items):
        return np.where(signs > 0, np.arange(n_shown), np.arange(n_shown)[::-1])
    if n_shown > part.n_items or (n_shown < part.n_items and not part.is_top_or_bottom):
        raise ValueError(
            f"This fit's reference order is one of {part.n_items} places, and says nothing about a "
            f'ranking of {n_shown}. Give {part.n_items} items, or fit with order="forward".'
        )
    return population.places_among(part.flat_rho[samples], n_shown)


def _table(draws: Draws, codes: Ints) -> Floats:
    n_shown, sizes = len(codes), draws.set_sizes
    samples = population.spread_samples(draws, draws.shape[0] * draws.shape[1])
    each = 3.0 ** min(n_shown, 99) if len(sizes) > 1 else 2.0 ** min(n_shown, 99) * n_shown / 2
    n_cases = len(samples) * len(draws.parts)
    most_rows = max(1, int(_EXACT_WORK / (each * n_cases)))
    is_exact = each * n_cases <= _EXACT_WORK
    n_simulations = min(_MOST_SIMULATIONS, _SIMULATED_CELLS // n_shown)
    if len(sizes) > 1:  # each stage starts afresh
        n_simulations = max(
            1, min(n_simulations, 30 * _SIMULATED_CELLS // n_shown**2 // int(sizes.sum()))
        )
    if not is_exact:
        most_rows = -(-n_simulations // n_cases)
    table, rng = np.zeros((n_shown, n_shown)), np.random.default_rng(0)
    for part, at, logits, shares in population.blocks(draws, samples, most_rows):
        n_rows = logits.shape[1]
        logits, weights = np.ascontiguousarray(logits[..., codes]), shares.ravel()
        logits, places = logits.reshape(-1, n_shown), _places(part, samples[at], n_shown)
        places, log_ties = places.repeat(n_rows, 0), draws.log_ties(samples[at]).repeat(n_rows, 0)
        if is_exact:
            table += place_probabilities(logits, places, log_ties, sizes, weights)
            continue
        for _ in range(n_rounds := max(1, most_rows // n_rows)):
            if len(sizes) > 1:
                ranks = draw_tied_places(logits, log_ties, sizes, rng)
            else:
                ranks = draw_ranks(logits, places, None, rng)
            table += place_counts(ranks, n_shown, weights / n_rounds)
    return table / len(samples)


def predict(
    idata: Any, items: Any = None, *, covariates: Any = None, model: pm.Model | None = None
) -> pd.DataFrame:
    """The probability of each place for each item, in a new ranking of just these items.

    It averages over the draws, and over groups, components and rankers. The sum is exact for up to
    about 12 items (9 with draws), and simulated with a fixed seed beyond.

    Parameters
    ----------
    idata : InferenceData, DataTree or Draws
    items : sequence of str, optional
        The names of 2 to 1,000 items; by default all. A formula may allow new ones.
    covariates : mapping or DataFrame, optional
        For a fit with a formula: the new ranker's values, and those of each item.
    model : pm.Model, optional
        See `read_draws`.

    Returns
    -------
    DataFrame
        Items by places, best first. Each row sums to one. So does each column, except under
        ``ties="draw"``, where tied items share their best place.
    """
    draws, names = read_draws(idata, model=model), _names(items)
    is_new = covariates is not None or (names is not None and (_codes(draws, names) < 0).any())
    if is_new and has_formula(draws.groups):
        draws, names = for_new_ranker(draws, names, covariates), None
    elif covariates is not None:
        raise ValueError("This fit has no formula, so it takes no `covariates`. Leave them out.")
    names = list(draws.items) if names is None else names
    _check(draws, names, codes := _codes(draws, names))
    index = pd.Index([draws.items[code] for code in codes], name="item")
    return pd.DataFrame(_table(draws, codes), index, ordinals(range(len(codes)), "place"))
