"""The tree of choices, weighted by the posterior."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from pymc_epl.analysis.draws.reading import read_draws
from pymc_epl.analysis.draws.record import Part
from pymc_epl.core.types import Ints
from pymc_epl.plots._canvas import BLUE, GREY, ORANGE, draw_parts

_COLOURS = {"best open place": BLUE, "worst open place": ORANGE, "a place between": GREY}
_THICKEST = 14.0  # points, for a probability of one
_MOST_LABELLED_STAGES = 30


class _Node(NamedTuple):
    stage: int  # how many places have been filled
    place: int
    kind: str
    share: float
    height: float
    children: list["_Node"]


def _grow(part: Part, min_probability: float) -> tuple[_Node, int]:
    """The tree, and its number of leaves. Each leaf has a row, and better places lie higher."""
    n_leaves = 0

    def node(orders: Ints, stage: int, place: int, kind: str) -> _Node:
        nonlocal n_leaves
        children = []
        for filled in np.unique(orders[:, stage]) if stage < part.n_shown - 1 else []:
            own = orders[orders[:, stage] == filled]
            if len(own) / len(part.flat_rho) >= min_probability:
                best, worst, between = _COLOURS
                ends = {own[0, stage:].min(): best, own[0, stage:].max(): worst}
                children.append(node(own, stage + 1, int(filled), ends.get(filled, between)))
        n_leaves += not children
        # The heaviest branch runs straight on.
        height = max(children, key=lambda child: child.share).height if children else n_leaves - 1
        return _Node(stage, place, kind, len(orders) / len(part.flat_rho), height, children)

    return node(part.flat_rho, 0, -1, ""), n_leaves


def _draw_branches(ax: Any, node: _Node, n_choices: int, kinds: set[str]) -> None:
    along = np.linspace(0, 1, 20)
    bend = along**2 * (3 - 2 * along)
    for child in node.children:
        kinds.add(child.kind)
        ax.plot(
            node.stage + along,
            node.height + (child.height - node.height) * bend,
            color=_COLOURS[child.kind],
            linewidth=0.6 + _THICKEST * child.share,
            solid_capstyle="butt",
        )
        if n_choices <= _MOST_LABELLED_STAGES:
            box = {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": _COLOURS[child.kind]}
            label = str(child.place + 1)
            ax.text(child.stage, child.height, label, ha="center", va="center", size=8, bbox=box)
        _draw_branches(ax, child, n_choices, kinds)
    if not node.children:
        ax.annotate(
            f"{node.share:.2f}" + (" …" if node.stage < n_choices else ""),
            (node.stage, node.height),
            (11, 0),
            textcoords="offset points",
            va="center",
            size="small",
        )


def choice_tree(
    idata: Any,
    *,
    min_probability: float = 0.02,
    group: Hashable = None,
    ax: Any = None,
    model: pm.Model | None = None,
) -> Any:
    """The tree of top-or-bottom choices. A branch is as thick as its posterior probability.

    A circle names the place filled, and each path ends with its probability.

    Parameters
    ----------
    idata, group, ax, model
        As in `order_probabilities`.
    min_probability : float, default 0.02
        Less probable branches are left out.

    Returns
    -------
    Axes, or an array of them if there are several panels
    """
    if not 0 < min_probability <= 1:
        raise ValueError(f"min_probability is {min_probability!r}. Give one above 0, such as 0.02.")
    draws = read_draws(idata, model=model)
    trees = {part: _grow(part, min_probability) for part in draws.chosen(group)}

    def draw(ax: Any, part: Part) -> str:
        (root, n_leaves), n_choices = trees[part], part.n_shown - 1
        kinds: set[str] = set()
        _draw_branches(ax, root, n_choices, kinds)
        for kind in filter(kinds.__contains__, _COLOURS):
            ax.plot([], [], color=_COLOURS[kind], linewidth=4, label=kind)
        if kinds:
            ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        ax.set_xticks(range(1, n_choices + 1, n_choices // 25 + 1))
        ax.set(xlabel="Stage", xlim=(-0.1, 1.06 * n_choices + 0.5), yticks=[])
        ax.set_ylim(n_leaves - 0.3, -0.7)
        ax.spines[["top", "right", "left"]].set_visible(False)
        ax.grid(False)
        return f"The place filled at each stage (paths of {100 * min_probability:g}% or more)"

    width = min(14.0, 5.0 + 0.45 * max(part.n_shown for part in trees))
    height = 1.8 + 0.3 * max(n_leaves for _, n_leaves in trees.values())
    return draw_parts(draws, group, ax, (max(width, 7.5), min(height, 16.0)), draw)
