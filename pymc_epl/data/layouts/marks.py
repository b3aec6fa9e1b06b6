"""What a cast vote record writes in a place that holds no one candidate."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data import cells

_UNDERVOTE = re.compile(r"\W*(?:under[ _-]?vote[ds]?|skipped(?: rank(?:ing)?)?)\W*", re.IGNORECASE)
_OVERVOTE = re.compile(r"\W*over[ _-]?vote[ds]?\W*", re.IGNORECASE)
_WRITE_IN = re.compile(r"write[ _-]?in|^uwi$|^undeclared", re.IGNORECASE)
# These could be names, so they count only if they fill the ends of ballots.
_FILLER = re.compile(
    r"\W*(?:blank|empty|none|null|skip|under|x+|exhausted|unranked|not ranked"
    r"|no (?:vote|choice|preference|selection|answer|response|candidate))\W*|\W+",
    re.IGNORECASE,
)
_CODED = re.compile(r"(.+?) ?\(\d{3,}\)")
_SAMPLE_ROWS = 5000


class Marks(NamedTuple):
    """Flags for each text."""

    undervotes: NDArray[np.bool_]
    overvotes: NDArray[np.bool_]


def is_mark(text: str) -> bool:
    return bool(_UNDERVOTE.fullmatch(text) or _OVERVOTE.fullmatch(text))


def is_write_in(text: str) -> bool:
    return bool(_WRITE_IN.search(text))


def worded_marks(texts: list[str]) -> Marks:
    return Marks(
        np.array([bool(_UNDERVOTE.fullmatch(text)) for text in texts]),
        np.array([bool(_OVERVOTE.fullmatch(text)) for text in texts]),
    )


def find_marks(grid: NDArray[Any], texts: list[str], items: set[str], notes: list[str]) -> Marks:
    """The marks in a grid of indices into ``texts``. The user's ``items`` are never marks."""
    marks = worded_marks(texts)
    names = {text.casefold() for text in texts} - {""}
    for index, text in enumerate(texts):
        parts = re.split(r" ?[|=] ?", text.casefold())
        if len(parts) > 1 and names.issuperset(parts):
            marks.overvotes[index] = True
    for filler, share in _fillers(grid, texts).items():
        if filler in items or is_mark(filler) or is_write_in(filler):
            continue
        if _FILLER.fullmatch(filler):
            marks.undervotes[[text.casefold() == filler for text in texts]] = True
            notes.append(
                f"{filler!r} fills the ends of ballots, and was read as no choice. "
                "If it is an item, list all the items with items=."
            )
        elif share >= 0.1 and len(grid) >= 20:
            notes.append(
                f"{filler!r} was read as an item, but it fills the ends of ballots. If it means "
                "no choice, make those cells blank."
            )
    is_item = np.array([text.casefold() in items for text in texts])
    return Marks(marks.undervotes & ~is_item, marks.overvotes & ~is_item)


def without_codes(texts: list[str], items: set[str], notes: list[str]) -> list[str]:
    """Merge "Oak (5931)" with "Oak" and "Oak (4725)": tabulators number each column's names."""
    bare = {text: m[1] if (m := _CODED.fullmatch(text)) else text for text in texts}
    uses = Counter(name.casefold() for name in bare.values())
    merged = {
        text: name
        for text, name in bare.items()
        if text != name
        and text.casefold() not in items
        and (uses[name.casefold()] > 1 or name.casefold() in items)
    }
    if merged and not items:
        notes.append(
            f"{cells.quote(merged, 4)} were read without the number in brackets, as other cells "
            "hold the same names. To keep them apart, list all the items with items=."
        )
    return [merged.get(text, text) for text in texts]


def _fillers(grid: NDArray[Any], texts: list[str]) -> dict[str, float]:
    """The names that are nearly always followed by themselves, and the share of rows with each."""
    names, codes = np.unique([text.casefold() for text in texts], return_inverse=True)
    sample = codes[grid[:: len(grid) // _SAMPLE_ROWS + 1]]
    before, after = sample[:, :-1], sample[:, 1:]
    n_repeats = np.bincount(before[before == after], minlength=len(names))
    is_filler = n_repeats >= 0.8 * np.maximum(np.bincount(before.ravel(), minlength=len(names)), 1)
    return {
        str(names[code]): float((sample == code).any(axis=1).mean())
        for code in np.flatnonzero(is_filler)
        if not cells.is_blank(names[code]) or names[code] == "none"
        if names[code] != "0"
    }
