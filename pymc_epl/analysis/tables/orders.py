"""The posterior of the reference order: in which order do people decide?"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_epl.analysis.draws.chain_statistics import probability_error
from pymc_epl.analysis.draws.population import places_among
from pymc_epl.analysis.draws.reading import read_draws
from pymc_epl.analysis.draws.record import Part, without_repeats
from pymc_epl.analysis.tables.wording import as_places, check_square, in_words, ordinals, stacked
from pymc_epl.core.arguments import whole_number


def order_probabilities(
    idata: Any, *, top: int | None = 10, group: Hashable = None, model: pm.Model | None = None
) -> pd.DataFrame:
    """The most probable reference orders.

    Parameters
    ----------
    idata : InferenceData, DataTree or Draws
    top : int or None, default 10
        How many orders to list; None for all that were visited.
    group : label, optional
        One group or mixture component. By default all, under an extra index level.
    model : pm.Model, optional
        See `read_draws`.

    Returns
    -------
    DataFrame
        Indexed by the places in the order they are filled, counted from 1. It has
        ``probability``, its Monte Carlo error ``mcse``, the order in ``words``, and ``rho``, a
        0-based tuple. With subsets, stages that no ranker reaches are left out.
    """
    if top is not None:
        whole_number("top", top)

    def table(part: Part) -> pd.DataFrame:
        orders, index, shares = part.visits
        orders = orders[:top]
        columns = {
            "probability": shares[:top],
            "mcse": [probability_error(index == rank) for rank in range(len(orders))],
            "words": [in_words(order, part) for order in orders],
            "rho": [tuple(order) for order in orders.tolist()],
        }
        return pd.DataFrame(columns, pd.Index(map(as_places, orders), name="order"))

    draws = read_draws(idata, model=model)
    parts = draws.chosen(group)
    return stacked(draws, parts, [table(part) for part in parts])


def top_choice_probabilities(
    idata: Any, *, group: Hashable = None, model: pm.Model | None = None
) -> pd.DataFrame:
    """The probability that each stage fills the best open place, and the worst.

    Parameters
    ----------
    idata, group, model
        As in `order_probabilities`.

    Returns
    -------
    DataFrame
        A row per stage that offers a choice: ``top``, its ``mcse``, and ``bottom``. The two sum
        to less than one where an unrestricted order may fill a place in between.
    """

    def table(part: Part) -> pd.DataFrame:
        n_choices = part.n_shown - 1
        rho = without_repeats(part.rho)
        backwards = rho[..., ::-1]
        is_best = rho == np.minimum.accumulate(backwards, axis=-1)[..., ::-1]
        is_worst = rho == np.maximum.accumulate(backwards, axis=-1)[..., ::-1]
        errors = np.zeros(n_choices)
        for stage in np.flatnonzero((is_best != is_best[0, 0]).any(axis=(0, 1))[:n_choices]):
            is_new = not stage or (is_best[..., stage] != is_best[..., stage - 1]).any()
            errors[stage] = probability_error(is_best[..., stage]) if is_new else errors[stage - 1]
        columns = {
            "top": is_best.mean(axis=(0, 1))[:n_choices],
            "mcse": errors,
            "bottom": is_worst.mean(axis=(0, 1))[:n_choices],
        }
        return pd.DataFrame(columns, ordinals(range(n_choices), "stage"))

    draws = read_draws(idata, model=model)
    parts = draws.chosen(group)
    return stacked(draws, parts, [table(part) for part in parts])


def stage_place_probabilities(
    idata: Any, *, group: Hashable = None, model: pm.Model | None = None
) -> pd.DataFrame:
    """The probability that each stage fills each place.

    Parameters
    ----------
    idata, group, model
        As in `order_probabilities`.

    Returns
    -------
    DataFrame
        Stages by places. With subsets, those of a ranker shown as many items as anybody was.
    """

    def table(part: Part) -> pd.DataFrame:
        check_square(size := part.n_shown, "order_probabilities")
        places = places_among(part.distinct_enough, size)
        shares = [np.bincount(column, minlength=size) / len(places) for column in places.T]
        return pd.DataFrame(shares, ordinals(range(size), "stage"), ordinals(range(size), "place"))

    draws = read_draws(idata, model=model)
    parts = draws.chosen(group)
    return stacked(draws, parts, [table(part) for part in parts]).fillna(0.0)
