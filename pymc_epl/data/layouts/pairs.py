"""A row for each comparison of two items, or for each pair with its wins."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_epl.data import cells
from pymc_epl.data.advice import OptionNeeded
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts import answers, headings
from pymc_epl.data.layouts.counts import read_whole_numbers
from pymc_epl.data.layouts.pair_roles import (
    SCORES,
    TIES,
    is_boolean,
    speaks_of_the_loser,
    winner_and_loser,
)
from pymc_epl.data.layouts.scores import parse_scores
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names

COLUMNS = (
    "Pass columns= with the first item, the second and the winner; or with the two items, the "
    "wins of each and the ties."
)
# The ranks of the two items when the first wins, when the second does, and in a tie.
_RANKS = np.array([[1, 2], [2, 1], [1, 1], [0, 0]], dtype=np.int16)
_TIE, _NONE = 2, 3
_FEW_ROWS = 8


def _read_tally(table: Table, column: Column) -> NDArray[np.float64]:
    if is_boolean(column):
        codes, texts = column.texts
        digits = [{"true": "1", "false": "0"}.get(text.casefold(), text) for text in texts]
        column = Column(pd.Series(np.array(digits, object)[codes]), column.position, column.heading)
    return read_whole_numbers(table, column, "Wins and ties are whole numbers from 0.", 0)


def read_pairs(table: Table, columns: list[Column], options: Options) -> Ballots:
    if len(columns) == 2 and (found := winner_and_loser(columns)):
        columns = found[0]
    elif not 3 <= len(columns) <= 5:
        raise ValueError(f'layout="pairs" cannot use {list_names(columns)}. {COLUMNS}')
    table.require_aligned()
    shown, given = answers.Shown(columns[:2]), columns[2:]
    rows, counts = np.arange(len(shown.codes)), None
    if len(given) > 1:
        _refuse_crossed(table, columns)
    if len(given) == 2 and (options.best or headings.matching(given, SCORES)):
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
    _note_mirrored(table, shown.codes[rows], outcomes, counts)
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


def _note_mirrored(
    table: Table, codes: NDArray[np.intp], outcomes: NDArray[np.intp], counts: Any
) -> None:
    """A log with a row for each side's view of a game would count every game twice."""
    first, second = outcomes == 0, outcomes == 1
    if not _FEW_ROWS <= first.sum() == second.sum():
        return
    games = np.column_stack([codes, np.ones(len(codes)) if counts is None else counts])
    won, lost = games[first], games[second][:, [1, 0, 2]]
    if np.array_equal(won[np.lexsort(won.T)], lost[np.lexsort(lost.T)]):
        table.notes.append(
            f"Every result in {table.name} also stands there with its two items exchanged, and "
            "both rows were counted. If they are one comparison, keep one of them, or the "
            "intervals will be too narrow."
        )


def _by_winner(table: Table, shown: answers.Shown, winner: Column) -> NDArray[np.intp]:
    if speaks_of_the_loser(winner):
        raise ValueError(
            f"The heading {winner.name!r} of {table.name} speaks of the loser, where the winner is "
            'wanted. Add a column "winner" that names the other item, or if this one does hold '
            "the winners, give it that heading."
        )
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
    if (sides[0] & wins[1] and sides[1] & wins[0]) or headings.matching(columns[2:4], TIES):
        raise ValueError(
            f"The headings {cells.quote(c.name for c in columns)} of {table.name} are not in the "
            f"order that they are read in. {COLUMNS}"
        )
