"""Places, orders and users' names as text for people, who count from 1."""

import itertools
from collections.abc import Iterable, Sequence

import pandas as pd

from pymc_epl.analysis.draws.record import Draws, Part
from pymc_epl.core.ragged import MANY_ITEMS
from pymc_epl.core.types import Ints

_LONG_ORDER = 22


def ordinal(index: int) -> str:
    number = index + 1
    suffix = "th" if 10 < number % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number}{suffix}"


def ordinals(indices: Iterable[int], name: str) -> pd.Index:
    return pd.Index([ordinal(index) for index in indices], name=name)


def percent(share: float) -> str:
    """Draws cannot show that something is certain or impossible."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def as_places(order: Iterable[int]) -> str:
    """For example "7 1 2 6 3 4 5". In a long order, a run of neighbours becomes "20..14"."""
    numbers = [place + 1 for place in order]
    runs: list[list[int]] = []
    for number in numbers:
        if runs and len(numbers) > _LONG_ORDER and abs(number - runs[-1][-1]) == 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return " ".join(
        f"{run[0]}..{run[-1]}" if len(run) > 3 else " ".join(map(str, run)) for run in runs
    )


def is_top(order: Ints) -> list[bool]:
    """The choices of a constrained order, or of its first stages."""
    choices, best = [], 0
    for place in order:
        choices.append(bool(place == best))
        best += choices[-1]
    return choices


def in_words(order: Ints, part: Part) -> str:
    """An order or its first stages. The last stage of all offers no choice and is left out."""
    order = order[: part.n_items - 1]
    if not part.is_top_or_bottom:
        return ", then ".join(map(ordinal, order))
    runs = [(top, len(list(run))) for top, run in itertools.groupby(is_top(order))]
    if len(runs) == 1 and len(order) == part.n_shown - 1:
        return "best to worst" if runs[0][0] else "worst to best"
    times = {1: "", 2: " twice"}
    return ", then ".join(
        ("best" if top else "worst") + times.get(length, f" {length} times") for top, length in runs
    )


def check_square(n_items: int, instead: str) -> None:
    """Refuse a table with a row and a column for each of too many items."""
    if n_items > MANY_ITEMS:
        raise ValueError(
            f"This table would have {n_items:,} rows and as many columns, and the limit is "
            f"{MANY_ITEMS:,}. Use {instead} instead."
        )


def stacked(draws: Draws, parts: Sequence[Part], tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One part's table as it is, or several under a level that names the part."""
    if len(parts) == 1:
        return tables[0]
    return pd.concat(tables, keys=[part.label for part in parts], names=[draws.part_name])
