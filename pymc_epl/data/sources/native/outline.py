"""What calamine does not tell about a sheet.

It gives error values and formulas without results as blanks, knows merged cells in only some
formats, and allocates the whole rectangle up to the farthest cell. So each sheet is scanned first.
"""

from dataclasses import dataclass, field

from pymc_epl.data.limits import MAX_CELLS

# Rows and columns count from 0.
Cell = tuple[int, int]

_MAX_ROWS = 1_048_576
_ALWAYS_ALLOWED = 10_000_000


@dataclass
class Outline:
    source: str
    n_bytes: int
    n_rows: int = 0
    n_columns: int = 0
    texts: dict[Cell, str] = field(default_factory=dict)
    merges: list[tuple[Cell, Cell]] = field(default_factory=list)
    formula_without_result: Cell | None = None

    @property
    def limit(self) -> int:
        """A cell takes several bytes, so a larger rectangle is mostly blanks or repeats."""
        return min(MAX_CELLS, max(_ALWAYS_ALLOWED, self.n_bytes))

    def fits(self, n_rows: int, n_columns: int) -> bool:
        return n_rows <= _MAX_ROWS and n_rows * n_columns <= self.limit

    def reach(self, row: int, column: int) -> None:
        """Note a filled cell."""
        if row < self.n_rows and column < self.n_columns:
            return
        self.n_rows, self.n_columns = max(self.n_rows, row + 1), max(self.n_columns, column + 1)
        if not self.fits(self.n_rows, self.n_columns):
            raise ValueError(
                f"With the cell {cell_name(row, column)}, a sheet of {self.source} spans "
                f"{self.n_rows:,} rows of {self.n_columns:,} columns. The limit for this file is "
                f"{self.limit:,} cells in {_MAX_ROWS:,} rows. Delete stray cells far from the "
                "table, or save it as CSV."
            )


def cell_name(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"
