"""The columns that say who gave each ranking, and what for."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_epl.data import vocabulary
from pymc_epl.data.advice import as_code
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.cells import quote
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.proposals import Roles
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, matching

_MOST_TRAITS = 30


def headed_as_people(columns: list[Column]) -> list[Column]:
    return matching(columns, vocabulary.PERSON) + matching(columns, vocabulary.RECORD)


def find_people(keys: list[Column]) -> Column | None:
    """Of the columns that name a ranking together, the ranker's. It serves checks, and no fit."""
    others = [key for key in keys if not key.says(vocabulary.TASK)]
    found = headed_as_people(others)
    return found[0] if found else others[0] if len(others) == 1 else None


def key_roles(keys: list[Column]) -> Roles:
    """The roles of the columns that name a ranking together."""
    people = headed_as_people(keys)[:1]
    if not people or len(keys) == 1:
        return {"ranker": keys}
    return {"ranker": people, "task": [key for key in keys if key not in people]}


def labels_in(columns: list[Column], rows: Any) -> NDArray[Any]:
    if len(columns) == 1:
        return columns[0].values.iloc[rows].to_numpy()
    parts = (np.array(texts, object)[codes[rows]] for codes, texts in (c.texts for c in columns))
    return np.array(list(map(" / ".join, zip(*parts, strict=True))), dtype=object)


def label_rows(table: Table, roles: Roles, unused: list[Column], ballots: Ballots) -> None:
    """Say who gave each ballot, in a table in which no ranking spans rows."""
    named = roles.get("ranker")
    for column in named or ():
        if not column.is_filled.all():
            is_used = np.any([c.is_filled for own in roles.values() for c in own], axis=0)
            table.refuse(is_used & ~column.is_filled, column, "Name the ranker on every row.")
    labels = labels_in(named, slice(None)) if named else _find_labels(table, unused)
    if labels is not None:
        ballots.rankers = labels if ballots.rows is None else labels[ballots.rows]
        ballots.people = None


def _find_labels(table: Table, unused: list[Column]) -> NDArray[Any] | None:
    """A column headed as the person, or else as the record, or else whatever names the rows."""
    for column in (*headed_as_people(unused), *filter(headings.is_id, unused)):
        if column.examples:
            return column.values.to_numpy()
    first = table.columns[0]
    index = first.values.index
    if index.nlevels == 1 and (index.name is not None or index.dtype.kind not in "iu"):
        return index.to_numpy()
    is_named = first in unused and not (first.is_numeric or headings.is_background(first))
    if is_named and len(set(first.examples)) == len(first.sample().values) > 1:
        return first.values.to_numpy()
    return None


def note_traits(
    table: Table, unused: list[Column], keys: list[Column], ballots: Ballots, options: Options
) -> None:
    """Warn if a ranker ranks the same items several times, once for each value of a column."""
    people = ballots.rankers if ballots.people is None else ballots.people
    if people is None or options.items_in == "rows":
        return
    traits = matching(keys, vocabulary.TRAIT) + [
        column
        for column in unused
        if not column.is_numeric or column.says(vocabulary.TRAIT) or column.says(vocabulary.PERIOD)
    ]
    traits = [column for column in traits if 1 < len(column.names) <= _MOST_TRAITS]
    if not traits or pd.Index(people).is_unique:
        return
    # A sum of random numbers stands for each ballot's set of items.
    marks = np.random.default_rng(0).integers(2**40, size=len(ballots.items))
    sets = (marks[ballots.codes_of(slice(None))] * ballots.listed).sum(axis=1)
    sets = sets if ballots.copies is None else sets[ballots.copies.ballots]
    frame = pd.DataFrame({"ranker": pd.factorize(people)[0], "items": sets})
    n_repeats = frame.duplicated().sum()
    for column in traits if 4 * n_repeats >= len(frame) else ():
        codes, texts = column.texts
        frame["trait"] = codes if ballots.rows is None else codes[ballots.rows]
        is_shared = column.says(vocabulary.TRAIT) or 2 * len(column.names) <= len(frame)
        if is_shared and 10 * frame.duplicated().sum() <= n_repeats and not column.is_filtered:
            table.notes.append(
                f"Rankers in {table.name} rank the same items once for each {column.name!r} "
                f"({quote(texts[:-1], 4)}), and all those rankings were pooled. To keep one kind, "
                f"pass {as_code(where={column.name: texts[0]})}. To pool them, list them all there."
            )
            return
