"""A source's cells, before anything is known about their layout."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_epl.data import cells, vocabulary

_SAMPLE_SIZE = 1000
# Ends each entry of a cell that is a list, since its names may hold any printable mark.
LIST_END = "\x02"
# Includes amounts such as "12%", so that they are reported and not passed over as text.
_AMOUNT = re.compile(r"[^\w\s]{0,2} ?\d[\d.,' ]*(?:[^\w\s]|[a-z]{1,2})?|[+-]?inf", re.IGNORECASE)


@dataclass(eq=False)
class Column:
    """One column. ``heading`` is empty if it has none; ``alias`` is a heading above that."""

    values: pd.Series
    position: int
    heading: str = ""
    alias: str = ""
    # The heading above this column and its neighbours, in a table with two rows of headings.
    question: str = ""
    # The order that the source gives to the column's values, as a factor or value labels do.
    levels: Collection[Any] = ()
    # Whether it numbers the rows, so that it is no part of a ranking unless it is named.
    is_index: bool = False
    # Whether where= named it, and the column before any rows were left out.
    is_filtered: bool = False
    whole: "Column | None" = None

    @property
    def name(self) -> str:
        return self.heading or f"column {self.position + 1}"

    @property
    def words(self) -> str:
        return vocabulary.words(self.heading)

    def says(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.search(self.words))

    @cached_property
    def texts(self) -> tuple[NDArray[np.intp], list[str]]:
        """Each row's index into the cleaned texts, the last of which is the empty one."""
        codes, distinct = factorize(self.values)
        return codes, [*map(cells.clean, distinct), ""]

    def text(self, row: int) -> str:
        codes, texts = Column(self.values.iloc[row : row + 1], self.position).texts
        return texts[codes[0]]

    def holds(self, wanted: Collection[str]) -> NDArray[np.bool_]:
        """The rows that hold one of these lower-case texts."""
        codes, texts = self.texts
        return np.array([text.casefold() in wanted for text in texts])[codes]

    @cached_property
    def is_filled(self) -> NDArray[np.bool_]:
        codes, texts = self.texts
        # "NA" may be a name, but not among numbers.
        blanks = cells.NO_ITEM if self.is_numeric else ("", cells.NULL)
        return np.array([text not in blanks for text in texts])[codes]

    def numbers(self, parse: Callable[[str], float] = cells.to_rank) -> NDArray[Any]:
        """The cells as numbers: NaN where blank, and infinite where they are something else."""
        dtype = self.values.dtype
        if dtype.kind in "iuf":
            if isinstance(dtype, np.dtype):
                return self.values.to_numpy()
            return self.values.to_numpy(dtype=float, na_value=np.nan)
        codes, texts = self.texts
        numbers = np.array([parse(text) for text in texts])
        for index in np.flatnonzero(np.isnan(numbers)):
            if not cells.is_blank(texts[index]):
                numbers[index] = np.inf
        return numbers[codes]

    def sample(self) -> "Column":
        """The same evenly spread rows of every column, for judging what it holds."""
        return self._sample

    @cached_property
    def _sample(self) -> "Column":
        rows = self.values.iloc[:: len(self.values) // _SAMPLE_SIZE + 1]
        return Column(rows, self.position, self.heading)

    @cached_property
    def examples(self) -> list[str]:
        """Some of the cells that are not blank, with repeats."""
        for column in (self.sample(), self):
            codes, texts = column.texts
            filled = codes[np.array([not cells.is_blank(text) for text in texts])[codes]]
            if len(filled):
                return [texts[code] for code in filled[:_SAMPLE_SIZE]]
        return []

    @cached_property
    def names(self) -> set[str]:
        return {text.casefold() for text in set(self.examples)}

    @cached_property
    def is_numeric(self) -> bool:
        """Whether at least half of the filled cells are numbers or worded ranks."""
        if self.values.dtype.kind in "iuf":
            return bool(self.examples)
        uses = Counter(self.examples)
        found = [n for x, n in uses.items() if _AMOUNT.fullmatch(x) or cells.to_rank(x) >= -np.inf]
        # "T2" and "Cut" may be names, unless they stand beside numbers or a "DNF".
        if found or not uses.keys().isdisjoint(("DNF", "DNS", "DSQ")):
            found = [
                n for x, n in uses.items() if _AMOUNT.fullmatch(x) or cells.to_place(x) >= -np.inf
            ]
        return bool(found) and 2 * sum(found) >= uses.total()


@dataclass
class Table:
    """Columns of equal length. ``locate`` names a row as its owner would look it up."""

    columns: list[Column]
    name: str
    locate: Callable[[int], str]
    # In a table split at spaces, nothing shows which cell a short row lacks.
    short_row: int | None = None
    header_guessed: bool = False
    # What the user should be warned of, if the reading succeeds.
    notes: list[str] = field(default_factory=list)

    @property
    def index(self) -> list[Column]:
        """A frame's index as a column, if it is text."""
        index = self.columns[0].values.index
        if index.nlevels > 1 or index.dtype.kind != "O":
            return []
        return [Column(index.to_series(), -1, cells.clean(index.name or "index"))]

    def take(self, rows: NDArray[np.intp]) -> "Table":
        """These rows, which keep their places in the source."""
        columns = [replace(c, values=c.values.iloc[rows], whole=c) for c in self.columns]
        self.require_aligned()
        return replace(self, columns=columns, locate=lambda row: self.locate(int(rows[row])))

    def keys(self, columns: list[Column]) -> list[str | int]:
        """What selects each column: its heading if that is its own, and else its position."""
        uses = Counter(name for c in self.columns for name in {c.heading, c.alias})
        return [c.heading if c.heading and uses[c.heading] == 1 else c.position for c in columns]

    def refuse(self, bad: NDArray[np.bool_], column: Column, remedy: str) -> None:
        """Raise for the first flagged cell, if there is one."""
        if bad.any():
            row = int(np.argmax(bad))
            raise ValueError(
                f"{self.locate(row)} holds {cells.quote([column.text(row)])} "
                f"in {column.name!r}. {remedy}"
            )

    def require_aligned(self) -> None:
        if self.short_row is not None:
            raise ValueError(
                f"{self.locate(self.short_row)} has fewer than {len(self.columns)} cells, and "
                "spaces do not show which are missing. Write NA in them, and quote names that "
                "hold a space."
            )

    def select(self, wanted: str | int, option: str) -> list[Column]:
        """The columns with this heading, at this position, or whose headings start so."""
        text = cells.clean(wanted)
        folded = text.casefold()
        tests: list[Callable[[Column], bool]] = [
            lambda c: text in (c.name, c.alias),
            lambda c: c.position == wanted,
            lambda c: folded in (c.name.casefold(), c.alias.casefold()),
            lambda c: (
                isinstance(wanted, str)
                and any(
                    re.match(rf"{re.escape(folded)}[\W_]", x.casefold()) for x in (c.name, c.alias)
                )
            ),
            # On the command line a position is text.
            lambda c: text == str(c.position),
        ]
        for test in tests:
            if text and (found := list(filter(test, self.columns))):
                return found
        if "," in text:  # As the command writes a list.
            with suppress(ValueError):
                return [c for part in text.split(",") for c in self.select(part, option)]
        raise ValueError(
            f"{option}= names {wanted!r}, which is not a column of {self.name}. "
            f"Choose from {list_names(self.columns, 20)}."
        )

    def select_each(self, wanted: str | int, option: str) -> list[Column]:
        """As `select`, where the start of several headings is too little."""
        found = self.select(wanted, option)
        if len(found) not in (1, str(wanted).count(",") + 1):
            raise ValueError(
                f"{list_names(found)} in {self.name} could each be the {wanted!r} of {option}=. "
                "Name one in full, or by its position."
            )
        return found

    def select_one(self, wanted: str | int, option: str) -> Column:
        column, *others = self.select_each(wanted, option)
        if others:
            raise ValueError(f"{option}= names {list_names([column, *others])}. Name one column.")
        return column


def matching(columns: list[Column], pattern: re.Pattern[str]) -> list[Column]:
    return [column for column in columns if column.says(pattern)]


def list_names(columns: list[Column], limit: int = 8) -> str:
    return cells.quote((column.name for column in columns), limit)


def factorize(values: Any) -> tuple[NDArray[np.intp], list[Any]]:
    """Codes into the distinct values, with -1 for a missing one."""
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        codes, distinct = pd.factorize(values.map(_join_list))
    return codes, distinct.tolist()


def _join_list(cell: object) -> object:
    if isinstance(cell, list | tuple | np.ndarray):
        return "".join(cells.clean(entry) + LIST_END for entry in cell)
    return str(cell) if isinstance(cell, dict | set) else cell
