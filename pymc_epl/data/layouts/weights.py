"""The column of survey weights."""

import re

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data.advice import as_code
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.scores import parse_scores
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names

_WEIGHT = re.compile(r"^(?:(?:survey|sample|sampling|final|design) )?(?:weights?|wt|wgt)$")


def find_weight_column(table: Table, options: Options) -> Column | None:
    if options.weights is None:
        return None
    found = table.select(options.weights, "weights")
    if len(found) > 1:
        raise ValueError(
            f"{list_names(found)} in {table.name} could each be the weights. "
            "Name one in full, or by its position, with weights=."
        )
    return found[0]


def read_weights(table: Table, column: Column) -> NDArray[np.float64]:
    """The weights, with NaN for a blank, which only an empty response may have."""
    weights = parse_scores(table, [column], "weight")[:, 0]
    table.refuse(weights < 0, column, "A weight cannot be negative. Correct it.")
    return weights


def note_unused_weights(table: Table, unused: list[Column]) -> None:
    for column in headings.matching(unused, _WEIGHT):
        if column.is_numeric and len(set(column.examples)) > 1:
            table.notes.append(
                f"{column.name!r} in {table.name} was not used. If it holds survey weights, pass "
                f"{as_code(weights=column.name)}. If not, name the ranking's columns with columns=."
            )
