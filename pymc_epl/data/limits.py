"""Sizes past which input is refused, before memory is spent on it."""

MAX_ITEMS = 1_000
MAX_CELLS = 100_000_000
MAX_BYTES = 2_000_000_000


def check_size(n_rankings: float, n_items: int, source: str) -> None:
    """Refuse a result that would be too large."""
    if n_items > MAX_ITEMS:
        raise ValueError(
            f"{source} has {n_items:,} items, and the limit is {MAX_ITEMS:,}. "
            "Keep fewer items, or check that columns= names the right columns."
        )
    if n_rankings * n_items > MAX_CELLS:
        raise ValueError(
            f"{source} has {n_rankings:,.0f} rankings of {n_items:,} items, and the limit for "
            f"rankings times items is {MAX_CELLS:,}. Read a sample of the rankings."
        )


def check_table_size(n_rows: int, n_columns: int, source: str) -> None:
    """Refuse a table that would be too large to load."""
    if n_rows * n_columns > MAX_CELLS:
        raise ValueError(
            f"{source} has {n_rows:,} rows of {n_columns:,} columns, and the limit is "
            f"{MAX_CELLS:,} cells. Keep fewer rows or columns."
        )
