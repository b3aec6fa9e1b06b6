"""Find the columns that hold one ranking's item names, a place in each."""

import re

import numpy as np

from pymc_epl.data import vocabulary
from pymc_epl.data.advice import as_code
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.counts import may_count
from pymc_epl.data.layouts.proposals import Unclear
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names


def place_questions(columns: list[Column]) -> list[list[Column]]:
    """The groups that are headed by places, with any other column that continues one."""
    groups = headings.place_groups(columns)
    others = [column for column in columns if not any(column in group for group in groups)]
    questions = []
    for group in groups:
        if any(column.is_numeric for column in group):
            questions.append(group)
        # "First name" and "Last name" are not places.
        elif any(c.examples for c in group) and (headings.are_places(group) or _sharing(group)):
            fellows = [column for column in others if _continues(column, group)]
            questions.append([column for column in columns if column in group + fellows])
    return questions


def columns_of_names(table: Table, columns: list[Column], options: Options) -> list[Column]:
    """The run of text columns that draw on the same names, whatever their headings."""
    # In a peer assessment the judges are items too.
    columns = [column for column in columns if not column.says(vocabulary.PERSON)]
    shared = _sharing([column for column in columns if not column.is_numeric])
    if not any(column.heading for column in columns):
        return _headless_names(table, columns, shared, options)
    if len(shared) < 2:
        return []
    first, last = columns.index(shared[0]), columns.index(shared[-1])
    # An item that always takes one place shares its name with no other column.
    while last + 1 < len(columns) and _stem(columns[last + 1]) == _stem(shared[0]) is not None:
        last += 1
    while first and _stem(columns[first - 1]) == _stem(shared[0]) is not None:
        first -= 1
    neighbours = columns[max(first - 1, 0) : first] + columns[last + 1 : last + 2]
    if doubtful := list(filter(_may_be_place, neighbours)):
        span = columns[first : last + 1]
        raise Unclear(
            f"{list_names(doubtful)} in {table.name} may or may not be a place in the ranking.",
            span,
            [column for column in columns if column in span + doubtful],
        )
    return columns[first : last + 1]


def share_names(first: Column, second: Column) -> bool:
    """Whether two columns draw on the same names."""
    names = first.names, second.names
    # Among thousands of names, two samples share few.
    if not first.is_numeric and 0 < 3 * len(names[0] & names[1]) < min(map(len, names)) > 300:
        names = set(first.texts[1]), set(second.texts[1])
    return 3 * len(names[0] & names[1]) >= max(min(map(len, names)), 1)


def _headless_names(
    table: Table, columns: list[Column], shared: list[Column], options: Options
) -> list[Column]:
    """Without headings, only the cells tell the places from ids and counts."""
    # An item that always takes one place shares its name with no other column.
    fixed = [c for c in columns if _may_be_place(c) and len(c.names) == 1]
    places = shared or [c for c in columns if c in fixed or _may_be_place(c)]
    if not places:
        return []
    first, last = columns.index(places[0]), columns.index(places[-1])
    while first and columns[first - 1] in fixed:
        first -= 1
    while last + 1 < len(columns) and columns[last + 1] in fixed:
        last += 1
    span = columns[first : last + 1]
    if len(span) < 2:
        return []
    others = [column for column in columns if column not in span]
    doubtful = [column for column in others if _may_be_place(column)]
    counts = [column for column in others if may_count(column)] * (options.counts is None)
    if doubtful or counts:
        raise Unclear(
            f"{table.name} has no headings, and {list_names(doubtful + counts)} may or may not be "
            "a place in the ranking. Positions count from 0. Add any other place, best first."
            + "".join(
                f" If {c.name} says how many rankers gave each row, add "
                f"{as_code(counts=c.position)}, and else counts=False."
                for c in counts
            ),
            span,
        )
    for column in (span[0], span[-1]):
        if column not in shared and len(column.examples) >= 8:
            table.notes.append(
                f"{column.name} of {table.name} always holds {column.examples[0]!r}, which was "
                "read as an item. If it is none, give the places' positions with columns=."
            )
    return span


def _sharing(columns: list[Column]) -> list[Column]:
    return [c for c in columns if any(c.names & other.names for other in columns if other is not c)]


def _stem(column: Column) -> str | None:
    """A numbered heading without its number."""
    stem, n_numbers = re.subn(r"\d+$", "", column.heading)
    return stem if n_numbers else None


def _may_be_place(column: Column) -> bool:
    names_rankers = len(column.examples) >= 8 and len(column.names) == len(column.examples)
    is_other = headings.is_other_question(column)
    return bool(column.examples) and not (column.is_numeric or names_rankers or is_other)


def _continues(column: Column, group: list[Column]) -> bool:
    """Whether a column names the group's items, but seldom one that its row already has."""
    if not any(column.names & member.names for member in group):
        return False
    texts = [np.array(x)[codes] for codes, x in (c.sample().texts for c in (column, *group))]
    repeats = (np.array(texts[1:]) == texts[0]).any(axis=0)[texts[0] != ""]
    return 2 * repeats.sum() < len(repeats)
