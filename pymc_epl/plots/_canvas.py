"""Axes, colours and marks that the plots share. Matplotlib is imported on first use."""

import math
import textwrap
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_epl.analysis.draws.record import Draws, Part
from pymc_epl.core.text import printable
from pymc_epl.plots._text import drawable, literal

# From Okabe and Ito's palette, which people with any colour vision tell apart.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#8C8C8C"
_MOST_ANNOTATED = 12
_MOST_COLUMN_LABELS = 20


def panels(ax: Any, count: int, size: tuple[float, float], columns: int = 2) -> np.ndarray:
    """`count` axes: the user's, or new ones of `size` inches each."""
    if ax is not None:
        axes = np.ravel(ax)
        if len(axes) != count:
            raise ValueError(
                f"This plot has {count} panels, and `ax` holds {len(axes)}. Give {count} axes, "
                "or none. For a single group or component, name it with `group`."
            )
        return axes
    import matplotlib.pyplot as plt

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = plt.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, index + 1) for index in range(count)])


def draw_parts(
    draws: Draws,
    group: Hashable,
    ax: Any,
    size: tuple[float, float],
    draw: Callable[[Any, Part], str],
) -> Any:
    """A panel for each group or component. `draw` fills one and returns its title."""
    parts = draws.chosen(group)
    axes = panels(ax, len(parts), size, columns=1 if size[0] > 9 else 2)
    for own, part in zip(axes, parts, strict=True):
        set_title(own, draw(own, part), draws, part.label if len(draws.parts) > 1 else None)
    return axes[0] if len(axes) == 1 else axes


def set_title(ax: Any, title: str, draws: Draws, label: Hashable) -> None:
    lines = textwrap.wrap(title, 56, max_lines=3, placeholder=" …")
    if label is not None:
        lines.insert(0, drawable(f"{draws.part_name.capitalize()} {printable(label, 40)}"))
    text = "\n".join(lines)
    ax.set_title(text, loc="left", fontsize="medium", **literal(text))


def label_rows(ax: Any, labels: Sequence[str]) -> None:
    """The first on top."""
    ax.set_yticks(range(len(labels)), labels, **literal("".join(labels)))
    ax.set_ylim(len(labels) - 0.5, -0.5)


def width_of(labels: Sequence[str]) -> float:
    """Roughly the inches that row labels take."""
    return 0.085 * max(map(len, labels))


def open_frame(ax: Any) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def heat_map(ax: Any, table: pd.DataFrame, row_labels: Sequence[str]) -> None:
    values = table.to_numpy()
    image = ax.imshow(values, cmap="Blues", vmin=0, aspect="auto", interpolation="nearest")
    label_rows(ax, row_labels)
    columns = range(0, values.shape[1], math.ceil(values.shape[1] / _MOST_COLUMN_LABELS))
    ax.set_xticks(columns, [str(column + 1) for column in columns])
    ax.set_xlabel("Place (1 is best)")
    ax.grid(False)
    ax.figure.colorbar(image, ax=ax, label="Probability", aspect=30)
    if values.shape[1] <= _MOST_ANNOTATED:
        for row, column in np.argwhere(values >= 0.005):
            value = values[row, column]
            colour = "white" if value > 0.6 * values.max() else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", c=colour, size="small")
