"""Sizes past which input is refused, before memory is spent on it."""

MAX_ITEMS = 100_000
MAX_PLACES = 30_000  # ranks are held in 16 bits
MAX_CELLS = 100_000_000
MAX_COLUMNS = 50_000  # of a text file
MAX_BYTES = 2_000_000_000


def check_size(n_rankings: float, n_items: int, source: str, width: int | None = None) -> None:
    """Refuse a result that would be too large. `width` is the most items that a ranking shows."""
    if n_items > MAX_ITEMS:
        raise ValueError(
            f"{source} has {n_items:,} items, and the limit is {MAX_ITEMS:,}. "
            "Keep fewer items, or check that columns= names the right columns."
        )
    width = n_items if width is None else width
    if width > MAX_PLACES:
        raise ValueError(
            f"{source} has rankings that show {width:,} items, and the limit is {MAX_PLACES:,}. "
            "Keep fewer items, or list in each ranking only those that it compares."
        )
    if n_rankings * width > MAX_CELLS:
        raise ValueError(
            f"{source} has {n_rankings:,.0f} rankings of {width:,} items, and the limit for "
            f"rankings times items is {MAX_CELLS:,}. Read a sample of the rankings."
        )


def check_table_size(n_rows: int, n_columns: int, source: str) -> None:
    """Refuse a table that would be too large to load."""
    if n_rows * n_columns > MAX_CELLS:
        raise ValueError(
            f"{source} has {n_rows:,} rows of {n_columns:,} columns, and the limit is "
            f"{MAX_CELLS:,} cells. Keep fewer rows or columns."
        )


def check_width(n_columns: int, source: str) -> None:
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"{source} has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Keep fewer columns."
        )
