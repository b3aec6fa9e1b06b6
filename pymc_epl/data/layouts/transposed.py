"""A row per item, and a column of ranks or scores for each ranking."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pymc_epl.data import cells, vocabulary
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.labels import headed_as_people, labels_in
from pymc_epl.data.layouts.proposals import Layout, Proposal, Roles, Search, without_empty_rows
from pymc_epl.data.layouts.ranks import parse_ranks, rank_ballots
from pymc_epl.data.layouts.scores import parse_scores, rank_scores
from pymc_epl.data.layouts.totals import refuse_labelled_totals
from pymc_epl.data.limits import check_size
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names, matching


def row_names(table: Table, columns: list[Column], *, is_asked: bool = False) -> list[Column]:
    """The text that tells the rows apart, unless it is headed as the rankers."""
    if not is_asked and headed_as_people(table.columns):
        return []
    texts = [c for c in columns if c.examples and not (c.is_numeric or headings.is_background(c))]
    texts = matching(texts, vocabulary.ITEM_HINT) + texts
    for column in (*table.index, *texts):
        if (
            len(set(column.examples))
            == len(column.examples)
            > max(0.7 * len(column.sample().values), 1)
        ):
            return [column]
    return list(dict.fromkeys(texts or filter(headings.is_id, columns[:1]))) * is_asked


def _is_ranking(column: Column) -> bool:
    places = column.numbers(cells.to_place)
    places = places[places > 0]
    if len(places) < 2 or places.max() > 3 * len(column.values) or (places % 0.5 > 0).any():
        return False
    return len(set(places.tolist())) > 0.7 * len(places)


def _propose(role: str, search: Search) -> list[Proposal]:
    table, is_asked = search.table, search.options.items_in == "rows"
    names = row_names(table, search.columns, is_asked=is_asked)
    numeric = [column for column in search.columns if column.is_numeric and column not in names]
    summaries = (vocabulary.TOTAL, vocabulary.PLAIN_RANK, vocabulary.PLAIN_SCORE)
    left_out = [c for c in numeric if headings.is_background(c) or any(map(c.says, summaries))]
    left_out += [c for c in numeric if not c.heading and headings.counts_rows(c) and role != "rank"]
    columns = [column for column in numeric if column not in left_out] or numeric * is_asked
    if not is_asked and (not names or len(columns) < 2):
        return []
    if role == "rank" and not search.options.layout:
        rankings = list(filter(_is_ranking, columns))
        n_won = sum((column.numbers(cells.to_place) == 1).any() for column in rankings)
        if len(columns[0].values if columns else ()) < 3 or n_won <= 0.6 * len(columns):
            return []
        if not is_asked and search.has_clear_ranking():
            return []
        columns = rankings
    left_out = [column for column in numeric if column not in columns]
    doubt = f"Unless columns= says otherwise, {list_names(left_out)} in {table.name} ranks nothing."
    roles = {"item": [column for column in names if column in table.columns], role: columns}
    roles = {role: own for role, own in roles.items() if own}
    doubt *= bool(left_out)
    is_certain = is_asked and search.options.layout is not None
    return [Proposal(roles, is_certain, doubt, warning=doubt)] if columns else []


def _roles_of(role: str, search: Search) -> Roles | None:
    listed = search.columns
    columns = [column for column in listed if column.is_numeric or not column.examples]
    names = [column for column in listed if column not in columns]
    return ({"item": names} if names else {}) | {role: columns} if columns else None


def _read(role: str, table: Table, roles: Roles, options: Options) -> Ballots:
    table, roles, kept = without_empty_rows(table, roles)
    columns, n_items = roles[role], len(kept)
    if options.counts or options.weights is not None or roles.keys() & {"ranker", "task"}:
        raise ValueError('With items_in="rows" no column can hold rankers, counts or weights.')
    check_size(len(columns), n_items, table.name)
    table.require_aligned()
    refuse_labelled_totals(table, columns)
    rest = [column for column in table.columns if column not in columns]
    names = roles.get("item") or row_names(table, rest, is_asked=True)
    items = [str(row + 1) for row in range(n_items)]
    if names:
        items = list(map(cells.clean, labels_in(names, slice(None))))
        table.refuse(~names[0].is_filled, names[0], "Name the item on every row.")
        is_repeat = pd.Index(map(str.casefold, items)).duplicated()
        table.refuse(is_repeat, names[0], "Give each item one row, or keep some rows with where=.")

    def locate(row: int) -> str:
        return f"the column {columns[row].name!r} of {table.name}"

    if role == "rank":
        ranks, unplaced = parse_ranks(table, columns, options, are_rankings=True)
        ballots = rank_ballots(ranks.T, unplaced.T, items, replace(table, locate=locate), options)
    else:
        ranks = rank_scores(parse_scores(table, columns, percent_axis=0).T, options.best)
        ballots = Ballots(ranks, items, table.name, locate)
    ballots.has_absences = True
    ballots.rankers = np.array([column.name for column in columns], dtype=object)
    ballots.entries = np.tile(kept, (len(columns), 1))
    ballots.columns = tuple(column.name for column in names)
    return ballots


def _layout(role: str) -> Layout:
    return Layout(
        name=f"{role}s",
        description=f"have a row per item, and a column of {role}s for each ranking",
        forms=(f"item* {role}*", f"{role}*"),
        propose=partial(_propose, role),
        read=partial(_read, role),
        roles_of=partial(_roles_of, role),
        is_fallback=role == "score",
        has_rankers=False,
        items_in="rows",
    )


RANKS, SCORES = _layout("rank"), _layout("score")
