"""One cell that lists the items, best first."""

import re

import numpy as np
import pandas as pd

from pymc_epl.data import cells, vocabulary
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts.orderings import place_items
from pymc_epl.data.limits import check_size
from pymc_epl.data.options import Options
from pymc_epl.data.table import LIST_END, Column, Table, factorize

# In order of preference, since a name may hold a comma.
_SEPARATORS = ";>|,"
# "a > b = c" ties b with c.
_TIE = re.compile(r"(?<=[^> ]) ?[=~] ?(?=[^> ])")
_TIED_WITH_PREVIOUS = "\x01"
_QUOTED = r"""'[^']*'|"[^"]*\""""
# A list or a tuple, as Python and JSON print it.
_QUOTED_LIST = re.compile(rf"[\[(](?:(?:{_QUOTED}),? ?)*[\])]")
_AMOUNT = re.compile(r"\W{0,2}\d{1,3}(?:,\d{3})+(?:\.\d+)?\W?")


def is_list(column: Column) -> bool:
    """Whether the cells list names that recur, which free text does not."""
    if column.values.dtype.kind not in "OU" or not (lists := _example_lists(column)):
        return False
    if _separator(column) == "," and _are_names_with_commas(column, lists):
        return False
    names = [name for listed in lists for name in listed]
    recur = 3 * len(set(names)) <= 2 * len(names) or len(lists) == 1
    return recur and len(names) >= 1.25 * len(lists)


def is_clear_list(column: Column) -> bool:
    """Whether the lists are rankings, and not the ticked boxes of a multiple choice."""
    if not is_list(column):
        return False
    lists = _example_lists(column)
    n_names = len({name for listed in lists for name in listed})
    whole = [tuple(listed) for listed in lists if len(set(listed)) == n_names]
    is_reordered = 2 * len(whole) > len(lists) and len(set(whole)) > 1
    return is_reordered or column.says(vocabulary.ASKS_FOR_ORDER)


def lists_numbers(column: Column) -> bool:
    """Whether the lists are bare numbers, which could be ranks or items."""
    names = [name for listed in _example_lists(column) for name in listed]
    return _separator(column) != ">" and 2 * sum(map(cells.is_number, names)) > len(names)


def read_lists(table: Table, column: Column, options: Options) -> Ballots:
    grid, texts = _split(table, column)
    is_tied = np.array([text.startswith(_TIED_WITH_PREVIOUS) for text in texts])[grid]
    steps = np.arange(1, grid.shape[1] + 1, dtype=np.int16)
    places = np.maximum.accumulate(steps * ~is_tied, axis=1)
    return place_items(
        table, grid, [x.removeprefix(_TIED_WITH_PREVIOUS) for x in texts], places, options
    )


def spread(table: Table, column: Column, separator: str = "") -> list[Column]:
    """The lists as columns without headings."""
    grid, texts = _split(table, column, separator)
    return [Column(pd.Series(np.array(texts, object)[codes]), i) for i, codes in enumerate(grid.T)]


def _are_names_with_commas(column: Column, lists: list[list[str]]) -> bool:
    """Whether cells are like "Oak, Red" or "$9,000", whose parts never change places."""
    if any(map(_AMOUNT.fullmatch, column.examples[:200])):
        return True
    placed = {(name, place) for listed in lists for place, name in enumerate(listed)}
    is_fixed = len(placed) == len({name for name, _ in placed})
    return is_fixed and max(map(len, lists)) <= 3 and len(set(map(tuple, lists))) > 1


def _separator(column: Column) -> str:
    examples = column.examples[:200]
    if any(LIST_END in text for text in examples):
        return LIST_END
    if examples and all(_QUOTED_LIST.fullmatch(text) for text in examples):
        return ","
    uses = [sum(mark in text for text in examples) for mark in _SEPARATORS]
    if not any(uses) and all(re.fullmatch(r"[\d ]+", text) for text in examples):
        return " "
    return next(mark for mark, n in zip(_SEPARATORS, uses, strict=True) if 2 * n >= max(uses))


def _parts(text: str, separator: str) -> list[str]:
    if separator == "," and _QUOTED_LIST.fullmatch(text):
        return [name[1:-1] for name in re.findall(_QUOTED, text)]
    if separator == "," and (text[:1] + text[-1:] == "[]" or re.fullmatch(r"\([^()]*\)", text)):
        return [part.strip(" '\"") for part in text[1:-1].split(",")]
    if separator == ">":
        text = _TIE.sub(">" + _TIED_WITH_PREVIOUS, text)
    return text.removesuffix(separator).split(separator)


def _example_lists(column: Column) -> list[list[str]]:
    separator = _separator(column)
    lists = (_parts(text.casefold(), separator) for text in column.examples[:200])
    return [[name.strip(" " + _TIED_WITH_PREVIOUS) for name in listed] for listed in lists]


def _split(table: Table, column: Column, separator: str = "") -> tuple[np.ndarray, list[str]]:
    """A grid of indices into the listed names, padded with that of the empty name."""
    codes, texts = column.texts
    separator = separator or _separator(column)
    lengths, names = [], []
    for text in texts:
        parts = _parts(text, separator)
        lengths.append(len(parts))
        names += parts
    check_size(len(codes), max(lengths), table.name)
    entries, distinct = factorize(np.array(names, dtype=object))
    grid = np.full((len(texts), max(lengths)), len(distinct), dtype=np.int32)
    grid[np.arange(max(lengths)) < np.array(lengths)[:, None]] = entries
    return grid[codes], [*(name.strip() for name in distinct), ""]
