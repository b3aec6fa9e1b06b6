"""Plots with a row for each item."""

from collections.abc import Hashable
from typing import Any

import pymc as pm
from numpy.typing import ArrayLike

from pymc_epl.analysis.draws.reading import read_draws
from pymc_epl.analysis.draws.record import Part
from pymc_epl.analysis.tables import given_order, preferences
from pymc_epl.plots._canvas import (
    BLUE,
    draw_parts,
    heat_map,
    label_rows,
    open_frame,
    panels,
    set_title,
    width_of,
)
from pymc_epl.plots._text import item_labels


def _height(n_items: int) -> float:
    return 1.8 + 0.35 * min(n_items, 10) + 0.18 * max(0, n_items - 10)


def supports(
    idata: Any,
    *,
    order: ArrayLike | None = None,
    prob: float = 0.94,
    group: Hashable = None,
    ax: Any = None,
    model: pm.Model | None = None,
) -> Any:
    """The supports given an order, largest first, with their intervals.

    Parameters
    ----------
    idata, group, ax, model
        As in `order_probabilities`.
    order, prob
        As in `pymc_epl.analysis.supports`.

    Returns
    -------
    Axes, or an array of them if there are several panels
    """
    draws = read_draws(idata, model=model)
    labels = dict(zip(draws.items, item_labels(draws.items, draws.items), strict=True))
    tables = {
        part: given_order.supports(draws, order=order, prob=prob, group=part.label)
        for part in draws.chosen(group)
    }

    def draw(ax: Any, part: Part) -> str:
        table = tables[part].sort_values("mean", ascending=False)
        ax.hlines(range(len(table)), table["lower"], table["upper"], color=BLUE)
        ax.plot(table["mean"], range(len(table)), "o", color=BLUE)
        label_rows(ax, [labels[item] for item in table.index])
        ax.set(xlabel=f"Weight for being picked early, with {prob:.0%} interval", xlim=(0, None))
        ax.grid(axis="y", alpha=0.3)
        open_frame(ax)
        return f"Supports given the order: {table['given'].iloc[0]}"

    size = 5.5 + width_of(list(labels.values())), _height(draws.n_items)
    return draw_parts(draws, group, ax, size, draw)


def rank_probabilities(
    idata: Any, *, group: Hashable = None, ax: Any = None, model: pm.Model | None = None
) -> Any:
    """A heat map of each item's probability of each place, with the most preferred item on top.

    Parameters
    ----------
    idata, ax, model
        As in `order_probabilities`.
    group : label, optional
        One group or mixture component. By default the whole population.

    Returns
    -------
    Axes
    """
    draws = read_draws(idata, model=model)
    table = preferences.rank_probabilities(draws, group=group)
    table = table.loc[preferences.ranks_in_brief(draws, table).index]
    labels = item_labels(table.index, draws.items)
    width = width_of(labels) + min(7.5, max(5.0, 2.0 + 0.5 * table.shape[1]))
    [ax] = panels(ax, 1, (width, _height(draws.n_items)))
    heat_map(ax, table, labels)
    among = f", among {table.shape[1]} shown" if table.shape[1] < draws.n_items else ""
    set_title(ax, f"Where a new ranker puts each item{among}", draws, group)
    return ax
