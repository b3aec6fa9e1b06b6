"""The utility of each shown item, as a sparse design times coefficients."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pymc_epl.core.ragged import Ragged
from pymc_epl.core.types import Floats, Ints


class Entries(NamedTuple):
    """Rows of a design. The utilities are ``offset + (coefficients[columns] * values).sum(-1)``."""

    columns: Ints  # (row, entry)
    values: Floats  # (row, entry)
    offset: Floats  # by row

    def take(self, rows: Any) -> "Entries":
        return Entries(*(own[rows] for own in self))


class Cells(NamedTuple):
    """The distinct rows of a design, and which of them each cell of some rankings has."""

    entries: Entries
    rows: Ints  # by cell, in the order of `Ragged`
    n_columns: int
    is_by_item: bool = False  # whether the rows are the items

    @classmethod
    def of(cls, data: Ragged, entries: Entries, n_columns: int) -> "Cells":
        """From a row for each cell. Slopes and offsets count from their least in the ranking.

        That changes no probability, and keeps utilities near each other across rankings.
        """
        columns, values, offset = entries
        filled = data.lengths > 0

        def least(own: Floats) -> Floats:
            return np.minimum.reduceat(own, data.starts[filled]).repeat(data.lengths[filled], 0)

        is_slope = (columns == columns[0]).all(axis=0)
        entries = Entries(columns, values - is_slope * least(values), offset - least(offset))
        firsts, rows = distinct_rows(*entries)
        return cls(entries.take(firsts), rows, n_columns)

    @classmethod
    def of_items(cls, data: Ragged) -> "Cells":
        """A coefficient for each item."""
        items = np.arange(data.n_items)[:, None]
        entries = Entries(items, np.ones(items.shape), np.zeros(data.n_items))
        return cls(entries, data.items.astype(np.int64), data.n_items, True)


def as_matrix(columns: Ints, values: Floats, n_columns: int) -> Any:
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    matrix = sparse.csr_array(
        (values.flatten(), columns.flatten(), starts), (len(columns), n_columns)
    )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def distinct_rows(*arrays: np.ndarray) -> tuple[Ints, Ints]:
    """The first row of each kind, in the order they occur, and each row's kind."""
    rows = np.hstack([own.reshape(len(own), own[0].size) for own in arrays])
    keys = np.ascontiguousarray(rows).view(np.dtype((np.void, rows[0].nbytes))).ravel()
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    return np.sort(firsts), np.argsort(np.argsort(firsts))[kinds]
