"""The column that says who gave each ranking."""

import re
from typing import Any

from numpy.typing import NDArray

from pymc_epl.data.layouts import headings
from pymc_epl.data.table import Column, Table

PERSON = re.compile(
    r"^(?:respondent|response|ranker|judge|voter|subject|participant|assessor|panell?ist|rater"
    r"|user|person|student|worker|annotator|farmer)(?: ?(?:id|no|number|name))?$"
)
_RECORD = re.compile(r"^(?:id|case|ballot|(?:cast vote )?record)(?: id| no| number)?$")
_TASK = re.compile(r"\b(?:task|set|block|trial|question|screen|repeat|replicate|trait)\b")


def find_people(keys: list[Column]) -> Column | None:
    """Of the columns that name a ranking together, the ranker's. It serves checks, and no fit."""
    tasks = headings.matching(keys, _TASK)
    others = [key for key in keys if key not in tasks]
    found = headings.matching(others, PERSON) + headings.matching(others, _RECORD)
    return found[0] if found else others[0] if len(others) == 1 else None


def find_labels(table: Table, unused: list[Column]) -> NDArray[Any] | None:
    """A column headed as the person, or else as the record, or else whatever names the rows."""
    headed = headings.matching(unused, PERSON) + headings.matching(unused, _RECORD)
    for column in (*headed, *filter(headings.is_id, unused)):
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
