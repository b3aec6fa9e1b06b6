"""Plots of the reference order's posterior."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pymc as pm

from pymc_epl.analysis.draws.reading import read_draws
from pymc_epl.analysis.draws.record import Draws, Part
from pymc_epl.analysis.tables import orders
from pymc_epl.analysis.tables.wording import as_places
from pymc_epl.core.arguments import whole_number
from pymc_epl.core.text import printable
from pymc_epl.plots._canvas import BLUE, GREY, draw_parts, heat_map, label_rows, open_frame

_ORDER_WIDTH = 60
_ORDER_AXIS = "Places in the order filled"


def _order_labels(part: Part, top: int) -> list[str]:
    visited = part.visits.orders
    labels = [printable(as_places(order), _ORDER_WIDTH) for order in visited[:top]]
    if len(set(labels)) < len(labels):
        labels = [f"{label} (#{rank})" for rank, label in enumerate(labels, start=1)]
    return labels + [f"{len(visited) - top:,} more"] * (len(visited) > top)


def _size(draws: Draws, top: int) -> tuple[float, float]:
    whole_number("top", top)
    labels = [_order_labels(part, top) for part in draws.parts]
    width = 0.07 * max(len(label) for own in labels for label in own)
    return 5.5 + width, max(2.6, 1.4 + 0.32 * max(map(len, labels)))


def order_probabilities(
    idata: Any,
    *,
    top: int = 10,
    group: Hashable = None,
    ax: Any = None,
    model: pm.Model | None = None,
) -> Any:
    """Bars for the most probable reference orders, with two Monte Carlo errors either side.

    Parameters
    ----------
    idata : InferenceData, DataTree or Draws
    top : int, default 10
        How many orders to show apart. The others are pooled.
    group : label, optional
        One group or mixture component. By default each gets a panel.
    ax : Axes or array of Axes, optional
        One for each panel. By default a new figure is made.
    model : pm.Model, optional
        See `pymc_epl.analysis.read_draws`.

    Returns
    -------
    Axes, or an array of them if there are several panels
    """
    draws = read_draws(idata, model=model)

    def draw(ax: Any, part: Part) -> str:
        table = orders.order_probabilities(draws, top=top, group=part.label)
        labels = _order_labels(part, top)
        bars = ax.barh(range(len(table)), table["probability"], xerr=2 * table["mcse"], color=BLUE)
        ax.bar_label(bars, fmt="%.3f", padding=3, size="small")
        if len(labels) > top:
            bars = ax.barh([top], [part.visits.shares[top:].sum()], color=GREY)
            ax.bar_label(bars, fmt="%.3f", padding=3, size="small")
        label_rows(ax, labels)
        ax.margins(x=0.15)
        ax.set(xlabel="Posterior probability", ylabel=_ORDER_AXIS, xlim=(0, None))
        open_frame(ax)
        return "The most probable reference orders"

    return draw_parts(draws, group, ax, _size(draws, top), draw)


def order_trace(
    idata: Any,
    *,
    top: int = 10,
    group: Hashable = None,
    ax: Any = None,
    model: pm.Model | None = None,
) -> Any:
    """The order at each draw, with a line of marks for each chain. Good chains look alike.

    Parameters
    ----------
    idata, top, group, ax, model
        As in `order_probabilities`.

    Returns
    -------
    Axes, or an array of them if there are several panels
    """
    draws = read_draws(idata, model=model)
    n_chains, n_draws = draws.shape

    def draw(ax: Any, part: Part) -> str:
        labels = _order_labels(part, top)
        names = draws.groups["posterior"]["chain"].values
        for chain, index in enumerate(part.visits.which):
            heights = np.minimum(index, top) + 0.7 * ((chain + 0.5) / n_chains - 0.5)
            ax.plot(heights, "|", markersize=3, label=f"chain {names[chain]}", rasterized=True)
        label_rows(ax, labels)
        ax.set(xlabel="Draw", ylabel=_ORDER_AXIS, xlim=(-0.5, n_draws - 0.5))
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=3)
        open_frame(ax)
        return "The reference order at each draw"

    width, height = _size(draws, top)
    return draw_parts(draws, group, ax, (width + 2, height), draw)


def stage_places(
    idata: Any, *, group: Hashable = None, ax: Any = None, model: pm.Model | None = None
) -> Any:
    """A heat map of the probability that each stage fills each place.

    Parameters
    ----------
    idata, group, ax, model
        As in `order_probabilities`.

    Returns
    -------
    Axes, or an array of them if there are several panels
    """
    draws = read_draws(idata, model=model)

    def draw(ax: Any, part: Part) -> str:
        table = orders.stage_place_probabilities(draws, group=part.label)
        step = len(table) // 30 + 1
        heat_map(ax, table, ["" if at % step else str(at + 1) for at in range(len(table))])
        ax.set_ylabel("Stage")
        return "The place filled at each stage"

    side = min(7.0, 2.5 + 0.35 * max(part.n_shown for part in draws.parts))
    return draw_parts(draws, group, ax, (side + 1, side), draw)
