"""Signs that a reading which could be carried out would still be nonsense."""

import re

import numpy as np

from pymc_epl.data import cells, vocabulary
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.matrix import square_columns
from pymc_epl.data.layouts.proposals import Layout, Proposal, Search
from pymc_epl.data.layouts.scores import to_score
from pymc_epl.data.layouts.transposed import row_names
from pymc_epl.data.table import Column, list_names

_NAMING_ROLES = ("item", "winner", "loser", "first", "second")
_JSON = re.compile(r"""^\[?\{|["'] ?: ?["'\[{\d]|["'\d]\}\]?$""")
_ENOUGH_ROWS = 8


def find_nonsense(search: Search, layout: Layout, proposal: Proposal) -> str:
    """The sign, as a warning or a reason, or nothing. What the user listed is not judged."""
    roles = proposal.roles
    if search.are_listed and proposal.is_certain:
        return ""
    if layout.items_in == "columns" and roles.keys() & {"rank", "score"} and not layout.is_long:
        return _in_headings(search, proposal)
    naming = [column for role in _NAMING_ROLES for column in roles.get(role, ())]
    if "first" in roles:
        naming = roles["first"] + roles["second"]
    # Headings that name places or a long table's roles outweigh what the cells look like.
    are_places = all(headings.place_of(column.heading) for column in naming)
    is_headed = are_places or (proposal.is_certain and layout.is_long)
    for column in naming:
        others = [other for other in naming if other is not column and other.examples]
        if 2 * sum(bool(_JSON.search(name)) for name in column.names) > len(column.names):
            sign = "holds what looks like JSON"
        elif is_headed or layout.items_in == "rows":
            continue
        elif _is_amount(column, others):
            sign = "holds what looks like counts or amounts"
        elif _is_foreign(column, others) and len(others) > search.is_asked:
            sign = f"never shares a value with {list_names(others)}"
        else:
            continue
        return f"{column.name!r} in {search.table.name} would name items, but {sign}."
    return ""


def _is_amount(column: Column, others: list[Column]) -> bool:
    if not column.names or not all(map(cells.is_number, column.names)):
        return False
    are_names = bool(others) and not any(other.is_numeric for other in others)
    return are_names or column.says(vocabulary.COUNT) or not all(map(str.isdecimal, column.names))


def _is_foreign(column: Column, others: list[Column]) -> bool:
    """An item that always takes one place shares its name with no other column."""
    if len(column.examples) < _ENOUGH_ROWS or len(column.names) < 2:
        return False
    return all(column.names.isdisjoint(other.names) for other in others)


def _in_headings(search: Search, proposal: Proposal) -> str:
    """Signs against a table's headings being its items."""
    table, options = search.table, search.options
    [(role, columns)] = (x for x in proposal.roles.items() if x[0] in ("rank", "score"))
    is_clear = role == "rank" and (proposal.is_certain or search.has_clear_ranking())
    if options.items_in or "ranker" in proposal.roles or is_clear:
        return ""
    if not search.is_asked and square_columns(table):
        return f"{table.name} has the same labels on its rows and its columns."
    if role == "score" and not search.is_asked and not _share_a_scale(columns):
        return f"{list_names(columns)} are not on one scale, as scores would be."
    names = row_names(table, [column for column in table.columns if column not in columns])
    if not names:
        return ""
    stem = headings.common_stem(columns)
    is_numbered = stem is not None and not vocabulary.ITEM_STEM.search(stem)
    is_hinted = names[0].says(vocabulary.ITEM_HINT) or len(names[0].values) > 3 * len(columns)
    if names[0].says(vocabulary.THING) or (is_numbered and is_hinted):
        return (
            f"The rows of {table.name} are named like items, in {names[0].name!r}. If each column "
            'ranks them, pass items_in="rows". If the headings are the items, pass '
            'items_in="columns".'
        )
    return ""


def _share_a_scale(columns: list[Column]) -> bool:
    numbers = (column.sample().numbers(to_score) for column in columns)
    filled = [own[np.isfinite(own)] for own in numbers]
    ends = np.array([(own.min(), own.max()) for own in filled if len(own) >= _ENOUGH_ROWS], float)
    if len(ends) < 2:
        return True
    spans = ends[:, 1] - ends[:, 0]
    return bool(ends[:, 0].max() <= ends[:, 1].min() and spans.max() <= 5 * spans.min())
