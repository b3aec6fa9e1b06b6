"""Rankings as text."""

from collections.abc import Sequence

from pymc_epl.core.dense import Dense
from pymc_epl.core.ragged import Ragged

_NAMES_SHOWN = 8
_PLACES_SHOWN = 12
_ROWS_SHOWN = 5


def shorten(names: Sequence[str], limit: int = _NAMES_SHOWN) -> str:
    separator = "; " if any("," in name for name in names[:limit]) else ", "
    shown = separator.join(map(_one_line, names[:limit]))
    extra = len(names) - limit
    return f"{shown} and {extra} more" if extra > 0 else shown


def counts_of(data: Dense | Ragged) -> dict[str, int]:
    lengths = data.lengths
    return {
        "Shown a subset": int((lengths < data.n_items).sum()),
        "With unreported places": int((data.n_placed < lengths).sum()),
    }


def first_rows(data: Dense | Ragged, items: Sequence[str]) -> list[str]:
    rows = range(min(data.n_rankers, _ROWS_SHOWN))
    return [_row_as_text(Ragged.of(data.take([row])), items) for row in rows]


def _row_as_text(row: Ragged, items: Sequence[str]) -> str:
    """Such as "a > b = c [d, e]", with a "?" for an open place above a filled one."""
    filled = (row.places >= 0).nonzero()[0].tolist()
    text, previous = "", -1
    for place in filled[:_PLACES_SHOWN]:
        n_open = place - previous - 1
        if n_open:
            text += " > ?" * n_open if n_open < 4 else f" > ({n_open} open places)"
        text += (" = " if row.places[place] < place else " > ") + _one_line(items[row.items[place]])
        previous = place
    if len(filled) > _PLACES_SHOWN:
        text += f" and {len(filled) - _PLACES_SHOWN} more"
    rest = [items[item] for item in row.items[row.places < 0]]
    return (text[3:] + (f" [{shorten(rest)}]" if rest else "")).strip()


def _one_line(name: str) -> str:
    return " ".join(name.split())
