"""Rows that name the few items shown, and answers that point to one of them."""

import string
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data import cells, vocabulary
from pymc_epl.data.ballots import merge_spellings
from pymc_epl.data.layouts import headings
from pymc_epl.data.limits import check_size
from pymc_epl.data.narrow import is_sparse, own_grid
from pymc_epl.data.table import Column, Table, list_names
from pymc_epl.data.ties import tied_rows

BLANK, TIE, UNKNOWN = -1, -2, -3

YES, NO = ("1", "1.0", "true", "yes", "y", "x"), ("0", "0.0", "false", "no", "n")
_NO_ANSWER = {"not observed", "not answered", "no answer", "skipped", "none", "*"}
_TIE_WORDS = {"tie", "tied", "ties", "draw", "drawn", "equal", "same", "both", "neither", "bothbad"}
_TIE_SIGNS = {"=", "d", "t", "x", "0.5", "1/2", "1/2-1/2", "½-½", "no preference", "no difference"}
_CHESS = {"white": "1-0", "black": "0-1"}


class Shown:
    """The item in each of some columns: ``codes`` index ``items``, with -1 for a blank."""

    def __init__(self, columns: list[Column]) -> None:
        self.columns = columns
        texts = [text for column in columns for text in column.texts[1]]
        # The empty text is last, at code -1.
        uses = [np.bincount(c.texts[0] + 1, minlength=len(c.texts[1])) for c in columns]
        is_item = [text not in cells.NO_ITEM for text in texts]
        recode, self.items = merge_spellings(
            texts, np.hstack([np.roll(n, -1) for n in uses]) * is_item
        )
        recodes = np.split(recode.astype(np.int32), np.cumsum(list(map(len, uses))))
        # In column order, work on each of many short rows is several times quicker.
        self.codes = np.array([own[c.texts[0]] for own, c in zip(recodes, columns, strict=False)]).T

    @classmethod
    def of_codes(cls, codes: NDArray[Any], items: list[str]) -> "Shown":
        shown = cls.__new__(cls)
        shown.codes, shown.items = codes, items
        return shown

    def readings(self, answers: list[Column]) -> list[NDArray[Any]]:
        """For each row and answer, the column that it points to. The readings that fit best."""
        found = [np.column_stack([self._by_name(answer) for answer in answers])]
        label_sets = list(_label_sets(self.columns))
        given = {text.casefold() for answer in answers for text in answer.texts[1]}
        # Where every answer names an item, only the headings can mean something else.
        for labels in label_sets if (found[0] == UNKNOWN).any() else label_sets[:1]:
            if not given.isdisjoint(labels):
                found.append(np.column_stack([look_up(answer, labels) for answer in answers]))
        # A file may mix names and headings, where no answer could be either.
        found += [
            np.where(found[0] == UNKNOWN, other, found[0])
            for other in found[1:]
            if not ((found[0] != UNKNOWN) & (other != UNKNOWN) & (other != found[0])).any()
        ]
        misses = [np.count_nonzero(sides == UNKNOWN) for sides in found]
        return [sides for sides, n in zip(found, misses, strict=True) if n == min(misses)]

    def sides(self, table: Table, answers: list[Column]) -> NDArray[Any]:
        """The one reading of the answers."""
        first, *others = self.readings(answers)
        for other in others:
            differs = (first != other) & (first != UNKNOWN) & (other != UNKNOWN)
            for answer, rows in zip(answers, differs.T, strict=True):
                table.refuse(
                    rows,
                    answer,
                    f"That could be an item, or one of the columns {list_names(self.columns)}. "
                    "Give those columns headings that are not items, and answer with the headings.",
                )
        return first

    def repeats(self) -> NDArray[np.bool_]:
        """The rows that show one item twice."""
        if self.codes.shape[1] == 2:
            return (self.codes[:, 0] == self.codes[:, 1]) & (self.codes[:, 0] >= 0)
        return tied_rows(self.codes + 1)

    def spread(self, rows: Any, source: str, **tables: NDArray[Any]) -> dict[str, Any]:
        """Fields of `Ballots`, from tables with a column for each item shown in these rows."""
        columns, codes, width = self.codes[rows], None, len(self.items)
        if is_sparse(len(columns), width, columns.shape[1], "unseen"):
            columns, codes = own_grid(columns, width, source)
            width = codes.shape[1]
        check_size(len(columns), max(len(self.items), 1), source, width)
        fields: dict[str, Any] = {"codes": codes, "items": self.items, "source": source}
        slots = columns.T * np.intp(len(columns)) + np.arange(len(columns))
        for name, values in tables.items():
            # The spare last row takes the blanks.
            wide = np.zeros((width + 1, len(columns)), dtype=values.dtype)
            wide.reshape(-1)[slots] = values.T
            fields[name] = wide[:-1].T
        return fields

    def _by_name(self, answer: Column) -> NDArray[Any]:
        named = look_up(answer, {item.casefold(): code for code, item in enumerate(self.items)})
        sides = np.where(named < 0, named, UNKNOWN).astype(np.int16)
        for side in reversed(range(self.codes.shape[1] * (named.max() >= 0))):
            sides[(self.codes[:, side] == named) & (named >= 0)] = side
        return sides


def fit(shown: list[Column], answers: list[Column]) -> float:
    """The share of a sample's answers that point to one of the columns, ties and blanks aside."""
    sides = Shown([c.sample() for c in shown]).readings([c.sample() for c in answers])[0]
    n_fitting, n_unknown = int((sides >= 0).sum()), int((sides == UNKNOWN).sum())
    return n_fitting / max(n_fitting + n_unknown, 1)


def own_words(columns: list[Column]) -> list[set[str]]:
    return headings.own_words(column.heading for column in columns)


def is_flag(column: Column) -> bool:
    return bool(column.names) and column.names <= {*YES, *NO}


def is_tie(text: str) -> bool:
    return text.casefold() in _TIE_SIGNS or vocabulary.words(text).split(" ")[0] in _TIE_WORDS


def _label_sets(columns: list[Column]) -> Iterator[dict[str, int]]:
    """The ways to call the columns. What the headings say overrides their order."""
    by_heading: dict[str, int] = {}
    for side, (column, own) in enumerate(zip(columns, own_words(columns), strict=True)):
        chess = [_CHESS[word] for word in own if word in _CHESS]
        names = [column.heading.casefold(), column.words, *own, *chess]
        by_heading |= dict.fromkeys(filter(None, names), side)
    initials = [min(own)[0] for own in own_words(columns) if len(own) == 1]
    if len(set(initials)) == len(columns):
        by_heading = {letter: side for side, letter in enumerate(initials)} | by_heading
    yield by_heading
    numbers = [str(side + 1) for side in range(len(columns))]
    pair_words = [["left", "right"]] * (len(columns) == 2)
    for labels in (string.ascii_lowercase, numbers, cells.ORDINALS, *pair_words):
        by_order = dict(zip(labels, range(len(columns)), strict=False))
        if not by_order.keys() & by_heading.keys():
            yield by_order


def look_up(answer: Column, labels: dict[str, int]) -> NDArray[Any]:
    def meaning(text: str) -> int:
        if text.casefold() in labels:
            return labels[text.casefold()]
        if cells.is_blank(text) or text.casefold() in _NO_ANSWER:
            return BLANK
        return TIE if is_tie(text) else UNKNOWN

    codes, texts = answer.texts
    return np.array([meaning(text) for text in texts], dtype=np.int32)[codes]
