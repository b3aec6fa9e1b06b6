"""A row that names the few items shown, and the best and the worst of them."""

import re
from collections import defaultdict

import numpy as np

from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts import answers, headings
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names

COLUMNS = "Pass columns= with the items shown, then the best, then the worst."
_BEST = re.compile(r"\b(?:best|most|pos|positive)\b")
_WORST = re.compile(r"\b(?:worst|least|neg|negative)\b")


def find_best_worst(columns: list[Column]) -> list[list[Column]]:
    """The items shown, the best and the worst, for each question of this kind."""
    worst = {
        _WORST.sub("", headings.words(c.heading)): c for c in headings.matching(columns, _WORST)
    }
    questions = [
        [best, worst[topic]]
        for best in headings.matching(columns, _BEST)
        if worst.get(topic := _BEST.sub("", headings.words(best.heading)), best) is not best
    ]
    if not questions:
        return []
    stems = defaultdict(list)
    for column in columns:
        stem, _, label = headings.words(column.heading).rpartition(" ")
        if len(label) == 1 or label.isdecimal():
            stems[stem].append(column)
    return [
        [*shown, *question]
        for question in questions
        for shown in stems.values()
        if len(shown) > 1 and not set(shown) & set(question) and _are_sets(shown)
        if answers.fit(shown, question) >= 0.8
    ]


def read_best_worst(table: Table, columns: list[Column], options: Options) -> Ballots:
    if len(columns) < 4:
        raise ValueError(f'layout="best_worst" cannot use {list_names(columns)}. {COLUMNS}')
    given = columns[-2:]
    is_swapped = headings.matching(given, _WORST) + headings.matching(given, _BEST) == given
    if is_swapped and len(headings.matching(given, _BEST)) == 1:
        raise ValueError(f"{list_names(given)} in {table.name} are worst, then best. {COLUMNS}")
    if options.best:
        raise ValueError(f"best= is for codes, and {list_names(given)} hold answers. Omit it.")
    table.require_aligned()
    shown = answers.Shown(columns[:-2])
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
    ballots = Ballots(
        **shown.spread(rows, table.name, ranks=ranks, unplaced=is_shown & (ranks == 0)),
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
