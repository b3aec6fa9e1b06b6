"""The column of survey weights."""

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data.layouts.scores import parse_scores
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names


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
