"""Rankings as text."""

from collections.abc import Sequence

from pymc_epl.core.dense import Dense

_NAMES_SHOWN = 8
_PLACES_SHOWN = 12


def shorten(names: Sequence[str], limit: int = _NAMES_SHOWN) -> str:
    separator = "; " if any("," in name for name in names[:limit]) else ", "
    shown = separator.join(map(_one_line, names[:limit]))
    extra = len(names) - limit
    return f"{shown} and {extra} more" if extra > 0 else shown


def row_as_text(dense: Dense, row: int, items: Sequence[str]) -> str:
    """Such as "a > b = c [d, e]", with a "?" for an open place above a filled one."""
    ordering = dense.orderings[row].tolist()
    filled = [place for place, item in enumerate(ordering) if item >= 0]
    text, previous = "", -1
    for place in filled[:_PLACES_SHOWN]:
        n_open = place - previous - 1
        if n_open:
            text += " > ?" * n_open if n_open < 4 else f" > ({n_open} open places)"
        is_tied = dense.tiers is not None and dense.tiers[row, place] < place
        text += (" = " if is_tied else " > ") + _one_line(items[ordering[place]])
        previous = place
    if len(filled) > _PLACES_SHOWN:
        text += f" and {len(filled) - _PLACES_SHOWN} more"
    placed = set(ordering)
    rest = [items[i] for i in dense.available[row].nonzero()[0].tolist() if i not in placed]
    return (text[3:] + (f" [{shorten(rest)}]" if rest else "")).strip()


def _one_line(name: str) -> str:
    return " ".join(name.split())
