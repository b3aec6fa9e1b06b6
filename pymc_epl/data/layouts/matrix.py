"""A square table of how often the row beat the column."""

from dataclasses import replace

import numpy as np

from pymc_epl.data import cells
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts.answers import Shown
from pymc_epl.data.layouts.counts import read_whole_numbers
from pymc_epl.data.layouts.labels import headed_as_people
from pymc_epl.data.layouts.proposals import Layout, Proposal, Roles, Search, without_empty_rows
from pymc_epl.data.layouts.ranks import item_names
from pymc_epl.data.options import Options
from pymc_epl.data.table import Table


def _may_be_square(table: Table) -> bool:
    return 1 < len(table.columns[0].values) <= 2 * len(table.columns)


def square_columns(table: Table) -> Roles | None:
    """The rows' labels and the columns that they head, if most labels head one."""
    for label in (*table.columns, *table.index) if _may_be_square(table) else ():
        if not label.is_numeric or label is table.columns[0]:
            names = {text.casefold() for text in label.texts[1]} - {""}
            wins = [c for c in table.columns if c is not label and c.heading.casefold() in names]
            # Numbered rankers and numbered items may be equally many.
            is_chance = label.is_numeric and bool(headed_as_people([label]))
            if len(wins) > max(0.7 * len(label.examples), 1) and not is_chance:
                return ({"item": [label]} if label in table.columns else {}) | {"wins": wins}
    return None


def _propose(search: Search) -> list[Proposal]:
    table = replace(search.table, columns=search.columns)
    roles = square_columns(table)
    if roles and (search.is_asked or any(column.is_numeric for column in roles["wins"])):
        # A heading that no row has is reported by the reader, unless it is a total.
        first, last = (search.columns.index(roles["wins"][at]) for at in (0, -1))
        return [Proposal(roles | {"wins": search.columns[first : last + 1]}, search.is_asked)]
    return [Proposal(_roles_of(search), is_certain=True)] * (search.options.layout == "matrix")


def _roles_of(search: Search) -> Roles:
    first, *others = search.columns
    has_labels = len(others) >= len(first.values) or not first.is_numeric
    return {"item": [first], "wins": others} if has_labels and others else {"wins": search.columns}


def _read(table: Table, roles: Roles, options: Options) -> Ballots:
    table, roles, kept = without_empty_rows(table, roles)
    columns = roles["wins"]
    items, n_rows = item_names(table, columns), len(columns[0].values)
    owners = np.arange(n_rows)
    labels = roles.get("item") or table.index
    if labels:
        codes, texts = labels[0].texts
        index = {item.casefold(): code for code, item in enumerate(items)}
        if not columns[0].heading and n_rows == len(items):
            items = [texts[code] for code in codes]
            index = {item.casefold(): code for code, item in enumerate(items)}
        owners = np.array([index.get(text.casefold(), -1) for text in texts])[codes]
        remedy = f"Each row is labelled like one of the columns {cells.quote(items)}. Correct it."
        table.refuse(owners < 0, labels[0], remedy)
        table.refuse(np.bincount(owners)[owners] > 1, labels[0], "Give each item one row.")
    if n_rows != len(items):
        raise ValueError(
            f"{table.name} has {n_rows} rows for the {len(items)} columns {cells.quote(items)}. "
            "Give each item a row and a column, or name the columns with columns=."
        )
    wins = np.zeros((n_rows, n_rows))
    for loser, column in enumerate(columns):
        # The diagonal often holds a mark such as "x".
        is_mark = (owners == loser) & np.isinf(column.numbers(cells.to_number))
        filled = replace(column, values=column.values.mask(is_mark))
        remedy = "A cell says how often the row beat the column, as a whole number from 0."
        wins[:, loser] = read_whole_numbers(table, filled, remedy)
    rows, losers = np.nonzero(wins)
    if not len(rows):
        raise ValueError(f"{table.name} holds no win. Check the file, and columns=.")
    shown = Shown.of_codes(np.column_stack([owners[rows], losers]), items)
    alone = shown.repeats()
    ranks = np.outer(~alone, [1, 2]).astype(np.int16)
    row = int(rows[alone.argmax()])
    return Ballots(
        **shown.spread(slice(None), table.name, ranks=ranks),
        locate=lambda row: table.locate(int(rows[row])),
        counts=wins[rows, losers],
        rows=kept[rows],
        unranked="unseen",
        flawed_at=alone.astype(np.int16),
        flaw=f"{table.locate(row)} has {items[owners[row]]!r} beat itself",
    )


LAYOUT = Layout(
    name="matrix",
    description="say how often each row beat each column",
    forms=("item wins*", "wins*"),
    propose=_propose,
    read=_read,
    roles_of=_roles_of,
    has_rankers=False,
)
