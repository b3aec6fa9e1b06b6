"""A column per item, holding a number whose size decides its place."""

import re

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data import cells
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.proposals import Unclear
from pymc_epl.data.layouts.ranks import item_names
from pymc_epl.data.layouts.totals import refuse_computed_totals
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names

# Up to here, comparing every pair is quicker than sorting each row.
_FEW_ITEMS = 30
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
MIXED_PERCENTS = "Other scores in its ranking are no percentages. Write them all in one way."


def find_score_columns(table: Table, columns: list[Column]) -> list[Column]:
    """The numeric columns. Scores show nothing of which belong together, so doubt is an error."""
    has_headings = any(column.heading for column in columns)
    numeric = [c for c in columns if c.is_numeric and not (has_headings and headings.is_id(c))]
    groups = [g for g in headings.by_question(columns) if set(g) & set(numeric)]
    others = [column for column in numeric if not any(column in group for group in groups)]
    if len(groups) == 1 and all(map(headings.is_background, others)):
        return groups[0]
    doubtful = [
        c for c in numeric if groups or headings.is_background(c) or headings.counts_rows(c)
    ]
    unscored = [column for column in columns if column.heading and not column.examples]
    doubtful += [c for c in unscored if not headings.is_other_question(c)]
    if doubtful or len(numeric) < 2:
        raise Unclear(
            f"It is not clear that {list_names(doubtful or columns)} in {table.name} holds "
            "items' scores.",
            *groups or [[column for column in numeric if column not in doubtful]],
        )
    return numeric


def read_scores(table: Table, columns: list[Column], options: Options) -> Ballots:
    items = item_names(table, columns)
    scores = parse_scores(table, columns, percent_axis=1)
    if table.header_guessed and not columns[0].heading and _starts_with_labels(scores):
        raise ValueError(
            f"{table.locate(0)} holds consecutive numbers, which may be headings. "
            "Pass header=True if they are, or header=False if they are scores."
        )
    refuse_computed_totals(table, scores)
    ranks = rank_scores(scores, options.best)
    return Ballots(ranks, items, table.name, table.locate, has_absences=True)


def parse_scores(
    table: Table, columns: list[Column], noun: str = "score", percent_axis: int | None = None
) -> NDArray[np.float64]:
    """The columns as numbers, with NaN for blank. Rankings along an axis may be percentages."""
    parse = cells.to_number if percent_axis is None else to_score
    scores = np.array([c.numbers(parse) for c in columns], dtype=float).T
    if (bad := np.isinf(scores)).any():
        index = int(np.argmax(bad)) % len(columns)
        remedy = f"A {noun} is a finite number, without units or thousands separators."
        table.refuse(bad[:, index], columns[index], remedy)
    _check_commas(table, columns, scores)
    if percent_axis is not None and any(map(np.any, percents := [*map(are_percents, columns)])):
        is_percent = np.transpose(percents)
        is_plain = ~is_percent & (np.nan_to_num(scores) != 0)
        is_mixed = is_percent & is_plain.any(axis=percent_axis, keepdims=True)
        for column, rows in zip(columns, is_mixed.T, strict=True):
            table.refuse(rows, column, MIXED_PERCENTS)
    return scores


def to_score(text: str) -> float:
    return cells.to_number(text.removesuffix("%").rstrip())


def are_percents(column: Column) -> NDArray[np.bool_]:
    if column.values.dtype.kind in "iuf":
        return np.zeros(len(column.values), dtype=bool)
    return column.holds({text.casefold() for text in column.texts[1] if text.endswith("%")})


def rank_scores(scores: NDArray[np.float64], best: str | None) -> NDArray[np.int16]:
    """Ranks from 1 in each row. Equal scores share a rank, and a blank gets 0."""
    blank = np.isnan(scores)
    if scores.shape[1] <= _FEW_ITEMS:
        beats = np.less if best == "lowest" else np.greater
        ranks = np.ones_like(scores, dtype=np.int16)
        for rival in scores.T:
            ranks += beats(rival[:, None], scores)
        return ranks * ~blank

    from scipy.stats import rankdata

    keys = np.where(blank, np.inf, scores if best == "lowest" else -scores)
    return (rankdata(keys, method="min", axis=1) * ~blank).astype(np.int16)


def _starts_with_labels(scores: NDArray[np.float64]) -> bool:
    first = scores[0]
    return len(first) > 2 and bool(
        (np.diff(first) == 1).all() and not np.isin(scores[1:50], first).all()
    )


def _check_commas(table: Table, columns: list[Column], scores: NDArray[np.float64]) -> None:
    """Refuse "1,234" unless the table shows that its commas are decimal marks."""
    commas = np.zeros(scores.shape, dtype=bool)
    is_settled = False
    for index, column in enumerate(columns):
        if column.values.dtype.kind not in "iuf":
            codes, texts = column.texts
            commas[:, index] = np.array(["," in text for text in texts])[codes]
            is_settled |= any("," in x and not _MAYBE_THOUSANDS.fullmatch(x) for x in texts)
    if not commas.any():
        return
    plain = ~commas & ~np.isnan(scores) & (scores != 0)
    has_points = (scores[plain] % 1 != 0).any()
    if has_points or (plain.any() and not is_settled):
        index = int(np.argmax(commas)) % len(columns)
        remedy = (
            "Its comma may mark decimals or thousands. Write all numbers with one decimal mark "
        )
        table.refuse(commas[:, index], columns[index], remedy + "and no thousands separator.")
