"""A row that names the few items shown, and the best and the worst of them."""

from collections import defaultdict

import numpy as np

from pymc_epl.data import vocabulary
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts import answers
from pymc_epl.data.layouts.proposals import Layout, Proposal, Roles, Search, in_turn
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names, matching

COLUMNS = "Pass columns= with the items shown, then the best, then the worst."


def find_best_worst(columns: list[Column]) -> list[list[Column]]:
    """The items shown, the best and the worst, for each question of this kind."""
    worst = {vocabulary.WORST.sub("", c.words): c for c in matching(columns, vocabulary.WORST)}
    questions = [
        [best, worst[topic]]
        for best in matching(columns, vocabulary.BEST)
        if worst.get(topic := vocabulary.BEST.sub("", best.words), best) is not best
    ]
    if not questions:
        return []
    stems = defaultdict(list)
    for column in columns:
        stem, _, label = column.words.rpartition(" ")
        if len(label) == 1 or label.isdecimal():
            stems[stem].append(column)
    return [
        [*shown, *question]
        for question in questions
        for shown in stems.values()
        if len(shown) > 1 and not set(shown) & set(question) and _are_sets(shown)
        if answers.fit(shown, question) >= 0.8
    ]


def _roles(columns: list[Column]) -> Roles:
    return {"item": columns[:-2]} | in_turn("best worst", columns[-2:])


def _propose(search: Search) -> list[Proposal]:
    found = find_best_worst(search.columns)
    is_certain = search.options.layout is not None and len(found) == 1
    return [Proposal(_roles(columns), is_certain) for columns in found]


def _read(table: Table, roles: Roles, options: Options) -> Ballots:
    given = roles["best"] + roles["worst"]
    is_swapped = matching(given, vocabulary.WORST) + matching(given, vocabulary.BEST) == given
    if is_swapped and not options.roles and len(matching(given, vocabulary.BEST)) == 1:
        raise ValueError(f"{list_names(given)} in {table.name} are worst, then best. {COLUMNS}")
    if options.best:
        raise ValueError(f"best= is for codes, and {list_names(given)} hold answers. Omit it.")
    table.require_aligned()
    shown = answers.Shown(roles["item"])
    sides = shown.sides(table, given)
    rows = np.arange(len(sides))
    is_shown = shown.codes >= 0
    n_shown = is_shown.sum(axis=1)
    is_valid = (sides >= 0) & is_shown[rows[:, None], np.maximum(sides, 0)]
    is_invalid = ~is_valid & (sides != answers.BLANK)
    if is_invalid.sum() > is_valid.sum():
        for column, bad in zip(given, is_invalid.T, strict=True):
            table.refuse(bad, column, f"That is not among {list_names(shown.columns)}. {COLUMNS}")
    is_invalid[:, 1] |= is_valid.all(axis=1) & (sides[:, 0] == sides[:, 1])
    repeats = shown.repeats()
    is_valid &= ~is_invalid & ~repeats[:, None]
    ranks = np.zeros(shown.codes.shape, dtype=np.int16)
    best, worst = is_valid.T
    ranks[best, sides[best, 0]] = 1
    ranks[worst, sides[worst, 1]] = n_shown[worst]
    turns = np.broadcast_to(np.arange(ranks.shape[1], dtype=np.int16), ranks.shape)
    ballots = Ballots(
        **shown.spread(
            rows, table.name, ranks=ranks, unplaced=is_shown & (ranks == 0), sides=turns
        ),
        side_headings=tuple(column.heading for column in shown.columns),
        locate=table.locate,
        items_inferred=True,
        unranked="unseen",
        gaps="open",
    )
    ballots.flawed_at = np.select([repeats | is_invalid[:, 0], is_invalid[:, 1]], [1, 2], 0)
    if ballots.flawed_at.any():
        row = int(np.argmax(ballots.flawed_at > 0))
        ballots.flaw = (
            f"{table.locate(row)} gives {given[0].text(row)!r} as best and {given[1].text(row)!r} "
            f"as worst of {', '.join(repr(column.text(row)) for column in shown.columns)}"
        )
    return ballots


def _are_sets(columns: list[Column]) -> bool:
    """Whether the columns show different items in each row, as ratings and ranks do not."""
    shown = answers.Shown([column.sample() for column in columns])
    may_be_ranks = all(c.is_numeric for c in columns) and len(shown.items) <= len(columns)
    return not may_be_ranks and bool(shown.repeats().mean() <= 0.1)


LAYOUT = Layout(
    name="best_worst",
    description="give the best and worst of a few items",
    forms=("item* best worst",),
    propose=_propose,
    read=_read,
    roles_of=lambda search: _roles(search.columns) if search.columns[3:] else None,
)
