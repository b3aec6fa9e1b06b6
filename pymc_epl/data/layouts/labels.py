"""The column that says who gave each ranking."""

from typing import Any

from numpy.typing import NDArray

from pymc_epl.data.layouts import headings
from pymc_epl.data.table import Column, Table


def find_labels(table: Table, used: list[Column]) -> NDArray[Any] | None:
    """The first other column that is headed as an id; one without a heading comes last."""
    found = [c for c in table.columns if c not in used and headings.names_rankers(c)]
    found.sort(key=lambda column: not column.heading)
    return next((column.values.to_numpy() for column in found if column.examples), None)
