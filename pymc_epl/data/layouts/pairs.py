"""A row for each comparison of two items, or for each pair with its wins."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_epl.data import cells
from pymc_epl.data.advice import OptionNeeded
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts import answers, headings
from pymc_epl.data.layouts.counts import read_whole_numbers
from pymc_epl.data.layouts.name_columns import share_names
from pymc_epl.data.layouts.rank_columns import may_hold_ranks
from pymc_epl.data.layouts.scores import parse_scores
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names

COLUMNS = (
    "Pass columns= with the first item, the second and the winner; or with the two items, the "
    "wins of each and the ties."
)
_OUTCOME = re.compile(
    r"\b(?:winner|winning|wins?|won|outcome|result|ftr|chosen|preferred|verdict)\b"
)
_WINS = re.compile(r"\b(?:wins?|won|winner)\b")
_TIES = re.compile(r"\b(?:ties?|tied|draws?|drawn)\b")
_SCORES = re.compile(r"\b(?:scores?|goals?|points|pts|runs|fthg|ftag)\b")
# The ranks of the two items when the first wins, when the second does, and in a tie.
_RANKS = np.array([[1, 2], [2, 1], [1, 1], [0, 0]], dtype=np.int16)
_TIE, _NONE = 2, 3
_MOST_COLUMNS = 40


def find_pairs(columns: list[Column], *, asked: bool) -> list[list[Column]]:
    """Each way to read the columns as comparisons. Unless ``asked``, a heading must hint at it."""
    outcomes = headings.matching(columns, _OUTCOME)
    scores = [column for column in headings.matching(columns, _SCORES) if column.is_numeric]
    if not (asked or outcomes or len(scores) == 2):
        return []
    filled = [column for column in columns if column.examples and column not in outcomes]
    sides = [list(two) for two in combinations(filled[:_MOST_COLUMNS], 2) if share_names(*two)]
    if not asked:
        sides = [two for two in sides if not _may_be_ranks(two, outcomes, columns)]
    # Names are preferred to the numbers that stand for them.
    sides = [two for two in sides if not two[0].is_numeric] + [x for x in sides if x[0].is_numeric]
    texts = [column for column in filled if not _is_tally(column)]
    # Challengers may all be of one kind, and their opponents of another.
    lone = [texts] * (not sides and len(texts) == 2)
    ties = list(filter(_is_tally, headings.matching(columns, _TIES)))
    wins = [c for c in headings.matching(columns, _WINS) if _is_tally(c) and c not in ties]
    doubtful = [two for two in sides if asked or _are_first_and_second(two)]
    found = (
        _with_tallies(sides + lone, wins, ties)
        or _with_winners(sides + lone, outcomes)
        or _winner_and_loser(columns)
        or _with_winners(sides, filled[:_MOST_COLUMNS] * asked)
        or _with_tallies(sides, scores, [])
        # These cannot be read, and the error will say why.
        or [[*two, c] for c in outcomes if len(set(c.examples)) <= 3 for two in doubtful[:1]]
    )
    return [group for group in found if not group[0].is_numeric] or found


def _are_first_and_second(two: list[Column]) -> bool:
    """Such headings would pass for places, though they speak of no rank or choice."""
    is_ranked = any(re.search(cells.PLACE_WORD, headings.words(c.heading)) for c in two)
    return answers.own_words(two) == [{"first"}, {"second"}] and not is_ranked


def _may_be_ranks(two: list[Column], outcomes: list[Column], columns: list[Column]) -> bool:
    if _are_first_and_second(two) or not all(may_hold_ranks(c, columns) for c in two):
        return False
    first, second = (column.sample().numbers() for column in two)
    winners = (column.sample().numbers() for column in outcomes)
    return not any(((winner == first) | (winner == second)).all() for winner in winners)


def _with_winners(sides: list[list[Column]], winners: list[Column]) -> list[list[Column]]:
    groups = ([*two, winner] for winner in winners for two in sides if winner not in two)
    return [group for group in groups if answers.fit(group[:2], group[2:]) >= 0.8]


def _with_tallies(
    sides: list[list[Column]], wins: list[Column], ties: list[Column]
) -> list[list[Column]]:
    """The sides whose headings match those of two columns of wins, as "a" does "wins_a"."""
    return [
        [*two, *wins, *ties[:1]]
        for pair in sides * (len(wins) == 2)
        for two in (pair, pair[::-1])
        if not set(two) & {*wins, *ties}
        if all(a & b for a, b in zip(answers.own_words(two), answers.own_words(wins), strict=True))
    ][:1]


def _is_tally(column: Column) -> bool:
    return column.is_numeric or _is_boolean(column)


def _is_boolean(column: Column) -> bool:
    return {text.casefold() for text in column.examples} <= {"true", "false"}


def _read_tally(table: Table, column: Column) -> NDArray[np.float64]:
    if _is_boolean(column):
        codes, texts = column.texts
        digits = [{"true": "1", "false": "0"}.get(text.casefold(), text) for text in texts]
        column = Column(pd.Series(np.array(digits, object)[codes]), column.position, column.heading)
    return read_whole_numbers(table, column, "Wins and ties are whole numbers from 0.", 0)


def read_pairs(table: Table, columns: list[Column], options: Options) -> Ballots:
    if len(columns) == 2 and (found := _winner_and_loser(columns)):
        columns = found[0]
    elif not 3 <= len(columns) <= 5:
        raise ValueError(f'layout="pairs" cannot use {list_names(columns)}. {COLUMNS}')
    table.require_aligned()
    shown, given = answers.Shown(columns[:2]), columns[2:]
    rows, counts = np.arange(len(shown.codes)), None
    if len(given) > 1:
        _refuse_crossed(table, columns)
    if len(given) == 2 and (options.best or headings.matching(given, _SCORES)):
        outcomes = _by_scores(table, given, options.best)
    elif options.best:
        raise ValueError(f"best= is for two columns of scores, not {list_names(given)}. Omit it.")
    elif len(given) > 1:
        tallies = np.column_stack([_read_tally(table, c) for c in given])
        is_used = np.column_stack([tallies > 0, np.zeros((len(rows), 4 - len(given)), dtype=bool)])
        is_used[:, _NONE] = ~is_used.any(axis=1)
        rows, outcomes = np.nonzero(is_used)
        counts = np.where(outcomes == _NONE, 1, tallies[rows, np.minimum(outcomes, len(given) - 1)])
    elif given:
        outcomes = _by_winner(table, shown, given[0])
    else:
        outcomes = np.where((shown.codes < 0).all(axis=1), _NONE, 0)
    is_decided = np.bincount(rows[outcomes != _NONE], minlength=len(shown.codes)) > 0
    for column, codes in zip(columns, shown.codes.T, strict=False):
        table.refuse(is_decided & (codes < 0), column, "Name both items of every comparison.")
    alone = (shown.repeats() & is_decided)[rows]
    ballots = Ballots(
        **shown.spread(rows, table.name, ranks=_RANKS[np.where(alone, _NONE, outcomes)]),
        locate=lambda row: table.locate(int(rows[row])),
        counts=counts,
        rows=rows,
        items_inferred=True,
        unranked="unseen",
    )
    if alone.any():
        row = int(rows[np.argmax(alone)])
        ballots.flawed_at = alone.astype(np.int16)
        ballots.flaw = f"{table.locate(row)} compares {columns[0].text(row)!r} with itself"
    return ballots


def _winner_and_loser(columns: list[Column]) -> list[list[Column]]:
    return [
        [winner, loser]
        for winner in columns
        for loser in columns
        if "winner" in (words := headings.words(winner.heading))
        if words.replace("winner", "loser") == headings.words(loser.heading)
        if words.replace("winner", "").strip() in ("", "name", "id", "team", "player", "item")
    ]


def _by_winner(table: Table, shown: answers.Shown, winner: Column) -> NDArray[np.intp]:
    sides = shown.sides(table, [winner])[:, 0]
    table.refuse(
        sides == answers.UNKNOWN,
        winner,
        f"A winner is one of its row's two items, one of the headings "
        f'{list_names(shown.columns)}, or a word for a tie, such as "tie".',
    )
    return np.select([sides == answers.TIE, sides == answers.BLANK], [_TIE, _NONE], sides)


def _by_scores(table: Table, columns: list[Column], best: str | None) -> NDArray[np.intp]:
    if best is None:
        raise OptionNeeded(
            f"{list_names(columns)} in {table.name} seem to be the scores of one game, and not "
            'numbers of wins. Pass best="highest" if the higher score wins, or best="lowest". '
            "If they are wins, add a fifth column of ties.",
            best="highest",
        )
    first, second = parse_scores(table, columns).T * (1 if best == "highest" else -1)
    return np.select([first > second, first < second, first == second], [0, 1, _TIE], _NONE)


def _refuse_crossed(table: Table, columns: list[Column]) -> None:
    sides, wins = answers.own_words(columns[:2]), answers.own_words(columns[2:4])
    if (sides[0] & wins[1] and sides[1] & wins[0]) or headings.matching(columns[2:4], _TIES):
        raise ValueError(
            f"The headings {cells.quote(c.name for c in columns)} of {table.name} are not in the "
            f"order that they are read in. {COLUMNS}"
        )
