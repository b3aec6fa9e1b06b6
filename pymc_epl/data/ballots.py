"""The form that every layout is read into: ranks as they were written down."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data import cells
from pymc_epl.data.limits import check_size


@dataclass
class Ballots:
    """Ranks that count from 1, with 0 for unranked. They may hold ties, gaps and empty rows."""

    ranks: NDArray[np.int16]
    items: list[str]
    source: str
    locate: Callable[[int], str]
    columns: tuple[str, ...] = ()
    counts: NDArray[Any] | None = None
    # A missing score says nothing about a place.
    from_scores: bool = False
    # The items are only those that the cells mention, so a misspelling would add one.
    items_inferred: bool = False
    # PrefLib writes unranked items as a tie in last place.
    last_tie_is_unranked: bool = False


def gather_ranks(
    rows: NDArray[Any],
    codes: NDArray[Any],
    values: NDArray[Any],
    n_rows: int,
    items: list[str],
    source: str,
    locate_entry: Callable[[int], str],
    fill: float = 0,
) -> NDArray[Any]:
    """Put each entry's value at (row, item code), refusing an item that a row has twice."""
    check_size(n_rows, len(items), source)
    slots = rows.astype(np.int64) * len(items) + codes
    taken = np.zeros(n_rows * len(items), dtype=bool)
    taken[slots] = True
    if np.count_nonzero(taken) < len(slots):
        repeats = np.setdiff1d(np.arange(len(slots)), np.unique(slots, return_index=True)[1])
        entry = int(repeats[0])
        raise ValueError(
            f"{locate_entry(entry)} repeats the item {items[codes[entry]]!r} within one ranking. "
            "Give each item once, and keep different questions in different tables."
        )
    matrix = np.full(len(taken), fill, dtype=values.dtype)
    matrix[slots] = values
    return matrix.reshape(n_rows, len(items))


def merge_spellings(
    codes: NDArray[Any], texts: list[str], *, sort: bool = True
) -> tuple[NDArray[np.intp], list[str]]:
    """Recode names so that letter case does not matter. The commonest spelling is kept."""
    spellings: dict[str, Counter[str]] = {}
    for text, uses in zip(texts, np.bincount(codes, minlength=len(texts)).tolist(), strict=True):
        if uses:
            spellings.setdefault(text.casefold(), Counter())[text] += uses
    keys = sorted(spellings, key=cells.natural_key) if sort else list(spellings)
    index = {key: code for code, key in enumerate(keys)}
    recode = np.array([index.get(text.casefold(), -1) for text in texts], dtype=np.intp)
    return recode[codes], [spellings[key].most_common(1)[0][0] for key in keys]


def with_items(ballots: Ballots, items: Sequence[str]) -> Ballots:
    """Arrange the ballots by the user's own list of items."""
    names = [cells.clean(item) for item in items]
    index = {name.casefold(): code for code, name in enumerate(names)}
    if len(index) < len(names):
        raise ValueError(f"items= repeats a name among {cells.quote(names)}. Give each once.")
    check_size(len(ballots.ranks), len(names), ballots.source)
    found = [item.casefold() for item in ballots.items]
    if all(map(str.isdecimal, found)) and not index.keys() >= set(found):
        start = 0 if "0" in found else 1
        index = {str(start + code): code for code in range(len(names))}
    ranks = np.zeros((len(ballots.ranks), len(names)), dtype=np.int16)
    for item, key, column in zip(ballots.items, found, ballots.ranks.T, strict=True):
        if key not in index or found.count(key) > 1:
            where = ballots.locate(int(np.argmax(column > 0))) if column.any() else ballots.source
            raise ValueError(
                f"{where} has the item {item!r}, which is not in items=. Correct it, or add it."
            )
        ranks[:, index[key]] = column
    return replace(ballots, ranks=ranks, items=names, items_inferred=False)
