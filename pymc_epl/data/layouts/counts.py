"""The column that says how many rankers gave each row."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data import cells
from pymc_epl.data.advice import as_code
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts import headings
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names

_COUNT = re.compile(
    r"counts?|freq|frequency|frequencies|n|votes"
    r"|(?:n |num |number of |no of )?(?:voters|votes|ballots|respondents|rankers)"
)
_SAMPLE_ROWS = 1000
_THOUSANDS = re.compile(r"\d+[.,]\d{3}")


def find_count_column(table: Table, chosen: list[Column], options: Options) -> Column | None:
    """The column that the user named, or the one that is headed as counts and is not an item."""
    if options.counts is False:
        return None
    if options.counts is not None:
        found = table.select(options.counts, "counts")
    else:
        headed = [c for c in table.columns if _COUNT.fullmatch(headings.words(c.heading))]
        found = [c for c in headed if c not in chosen and (c.is_numeric or not c.examples)]
        if options.layout == "long" and len(table.columns) == 3:
            return None  # Its "votes" are the scores.
        if options.layout != "long" and not chosen:
            found = [column for column in found if not _is_item(table, column, options)]
    if len(found) > 1:
        raise ValueError(
            f"{list_names(found)} in {table.name} could each be the counts. "
            "Name one with counts=, or pass counts=False."
        )
    return found[0] if found else None


def read_counts(table: Table, column: Column) -> NDArray[np.float64]:
    remedy = (
        "A count is a whole number from 0, without a thousands separator. "
        "If this column is not counts, pass counts=False."
    )
    return read_whole_numbers(table, column, remedy, 1)


def read_whole_numbers(
    table: Table, column: Column, remedy: str, in_empty_rows: int
) -> NDArray[np.float64]:
    counts = column.numbers(lambda x: np.nan if _THOUSANDS.fullmatch(x) else cells.to_number(x))
    counts = counts.astype(float)
    blank = np.isnan(counts)
    if blank.any():
        for other in table.columns:
            blank &= np.isnan(other.numbers())
        counts[blank] = in_empty_rows
    is_whole = np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts))
    table.refuse(~is_whole, column, remedy)
    return counts


def may_count(column: Column) -> bool:
    """Whether the cells are whole numbers that do not merely number the rows."""
    if not (column.examples and all(map(str.isdecimal, column.examples))):
        return False
    steps = np.diff(column.numbers()[:50])
    return not set(column.examples) <= {"0", "1"} and not (len(steps) and (steps == 1).all())


def note_unused_counts(
    table: Table, unused: list[Column], ballots: Ballots, *, is_guess: bool
) -> None:
    """Report a column that is headed like counts, or is the one number beside distinct rows."""
    found = [
        column for column in headings.matching(unused, headings.COUNT_WORDS) if may_count(column)
    ]
    numeric = [c for c in unused if not headings.is_background(c) and may_count(c)]
    numeric = [c for c in numeric if c not in headings.matching(numeric, headings.SCORE_WORDS)]
    is_lone = len(numeric) == 1 and (is_guess or not numeric[0].heading)
    if is_lone and not found and ballots.copies is None and ballots.codes is None:
        rows = ballots.ranks[:_SAMPLE_ROWS]
        # If each row were one ranker, rankings of a few items would repeat by chance.
        n_kinds = math.factorial(min(rows.shape[1], 20)) * (1 if rows.all() else 10)
        chance = np.prod(np.maximum(1 - np.arange(len(rows)) / float(n_kinds), 0))
        if (chance < 0.02 or not numeric[0].heading) and len(np.unique(rows, axis=0)) == len(rows):
            found = numeric
    for key, column in zip(table.keys(found), found, strict=True):
        table.notes.append(
            f"{column.name!r} in {table.name} was not used. If it says how many rankers gave each "
            f"row, pass {as_code(counts=key)}. If not, pass counts=False."
        )


def _is_item(table: Table, column: Column, options: Options) -> bool:
    """Whether "N" or "Frequency" is ranked like its neighbours."""
    others = [
        c for c in table.columns if c is not column and c.is_numeric and not headings.is_id(c)
    ]
    if column.heading in "Nn" and any(other.heading in ("M", "m") for other in others):
        return True
    is_plain = column.heading.casefold() in ("count", "counts")
    if is_plain or options.layout in ("scores", "orderings") or not others:
        return False
    values = column.sample().numbers()
    ranks = np.column_stack([other.sample().numbers() for other in others])
    # An item's rank is the number that the rest of the row skips.
    is_skipped = (ranks != values[:, None]).all(axis=1) & (ranks > values[:, None]).any(axis=1)
    is_next = values == (ranks > 0).sum(axis=1) + 1
    fits = (is_skipped | is_next)[values > 0]
    if not len(fits) or fits.mean() < 0.8 or not is_skipped.any():
        return False
    raise ValueError(
        f"{column.name!r} in {table.name} could be an item or the counts. "
        f'Pass counts=False if it is an item, or else counts="{column.name}".'
    )
