"""A row for each comparison of two items, or for each pair with its wins."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_epl.data import vocabulary
from pymc_epl.data.advice import OptionNeeded, as_code
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts import answers, headings, pair_roles, results
from pymc_epl.data.layouts.counts import read_whole_numbers
from pymc_epl.data.layouts.lists import spread
from pymc_epl.data.layouts.proposals import Layout, Roles, Search, in_turn
from pymc_epl.data.layouts.scores import parse_scores
from pymc_epl.data.options import Options
from pymc_epl.data.table import LIST_END, Column, Table, list_names, matching

# The ranks of the two items when the first wins, when the second does, and in a tie.
_RANKS = np.array([[1, 2], [2, 1], [1, 1], [0, 0]], dtype=np.int16)
_TIE, _NONE = 2, 3
_FEW_ROWS = 8


def _roles_of(search: Search) -> Roles | None:
    columns = search.columns
    if len(columns) in (2, 3):
        return (
            in_turn("first second result", columns)
            if columns[2:]
            else pair_roles.winner_first(columns)
        )
    if not 4 <= len(columns) <= 5:
        return None
    sides, given = answers.own_words(columns[:2]), answers.own_words(columns[2:4])
    if (sides[0] & given[1] and sides[1] & given[0]) or matching(columns[2:4], vocabulary.TIES):
        raise ValueError(
            f"The headings {list_names(columns)} of {search.table.name} are not in the order that "
            "they are read in: the two items, the wins or score of each, and the ties."
        )
    if len(columns) == 4 and (search.options.best or matching(columns[2:], vocabulary.GAME_SCORE)):
        return in_turn(pair_roles.SCORES, columns)
    return in_turn(pair_roles.WINS, columns)


def _read(table: Table, roles: Roles, options: Options) -> Ballots:
    if options.unranked == "below":
        raise ValueError("A pair says nothing of the other items. Leave out unranked=.")
    table.require_aligned()
    has_first = "first" in roles
    sides = [roles[role] for role in (("first", "second") if has_first else ("winner", "loser"))]
    two = [own[0] for own in sides]
    players = [[x for column in own for x in _players(table, column, options)] for own in sides]
    shown = answers.Shown(players[0] + players[1])
    side_of = np.repeat(np.array([0, 1], dtype=np.int16), list(map(len, players)))
    is_named = shown.codes >= 0
    rows, counts = np.arange(len(is_named)), None
    if "first_wins" in roles:
        given = [roles[role][0] for role in pair_roles.WINS.split()[2:] if role in roles]
        _refuse_best(given, options)
        tallies = np.column_stack([_read_tally(table, c) for c in given])
        is_used = np.column_stack([tallies > 0, np.zeros((len(rows), 4 - len(given)), dtype=bool)])
        is_used[:, _NONE] = ~is_used.any(axis=1)
        rows, outcomes = np.nonzero(is_used)
        counts = np.where(outcomes == _NONE, 1, tallies[rows, np.minimum(outcomes, len(given) - 1)])
    elif "first_score" in roles:
        outcomes = _by_scores(table, roles["first_score"] + roles["second_score"], options)
    elif has_first:
        outcomes = _by_result(
            table, shown if len(side_of) == 2 else answers.Shown(two), roles, options
        )
    else:
        _refuse_best(two, options)
        is_tie = _read_tally(table, roles["ties"][0]) > 0 if "ties" in roles else False
        outcomes = np.where(is_named[:, 0] | is_named[:, 1:].any(axis=1), _TIE * is_tie, _NONE)
    is_decided = outcomes != _NONE if counts is None else tallies.any(axis=1)
    kept = slice(None) if counts is None else rows
    for side, column in enumerate(two):
        is_blank = is_decided & ~is_named[:, side_of == side].any(axis=1)
        table.refuse(is_blank, column, "Name both items of every comparison.")
    has_lineups = len(side_of) > 2 and bool(is_named.sum(axis=1).max() > 2)
    if len(side_of) == 2:
        _note_mirrored(table, shown.codes[kept], outcomes, counts)
        if options.teams is None and (mark := pair_roles.lineup_mark(two)):
            table.notes.append(
                f"Each cell of {list_names(two)} in {table.name}, such as {two[0].text(0)!r}, "
                "was read as one item. If it lists the players of a side, pass "
                f"{as_code(teams=mark)}."
            )
    alone = (shown.repeats() & is_decided)[kept]
    ranks = _RANKS.T[side_of].take(np.where(alone, _NONE, outcomes), axis=1).T
    ballots = Ballots(
        **shown.spread(kept, table.name, ranks=ranks, sides=np.broadcast_to(side_of, ranks.shape)),
        locate=lambda row: table.locate(int(rows[row])),
        counts=counts,
        rows=rows,
        items_inferred=True,
        unranked="unseen",
        side_headings=(two[0].heading, two[1].heading),
        has_first=has_first,
        has_lineups=has_lineups,
    )
    if alone.any():
        row = int(rows[np.argmax(alone)])
        item = shown.items[np.bincount(shown.codes[row][is_named[row]]).argmax()]
        ballots.flawed_at = alone.astype(np.int16)
        ballots.flaw = f"{table.locate(row)} compares {item!r} with itself"
    return ballots


def _players(table: Table, column: Column, options: Options) -> list[Column]:
    are_lists = any(LIST_END in name for name in column.names)
    mark = LIST_END if are_lists else options.teams
    return spread(table, column, mark) if mark else [column]


def _refuse_best(columns: list[Column], options: Options) -> None:
    if options.best:
        raise ValueError(f"best= is for scores or codes, not {list_names(columns)}. Omit it.")


def _read_tally(table: Table, column: Column) -> NDArray[np.float64]:
    if not column.is_numeric and answers.is_flag(column):
        codes, texts = column.texts
        flags = dict.fromkeys(answers.YES, "1") | dict.fromkeys(answers.NO, "0")
        digits = np.array([flags.get(text.casefold(), text) for text in texts], object)
        column = Column(pd.Series(digits[codes]), column.position, column.heading)
    remedy = "Wins and ties are whole numbers from 0."
    return read_whole_numbers(table, column, remedy, in_empty_rows=0)


def _note_mirrored(
    table: Table, codes: NDArray[Any], outcomes: NDArray[np.intp], counts: Any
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


def _by_result(table: Table, shown: answers.Shown, roles: Roles, options: Options) -> Any:
    two = shown.columns
    [result] = roles.get("result") or roles.get("winner") or roles["loser"]
    if "result" in roles and not options.roles and pair_roles.speaks_of_the_loser(result):
        named = headings.as_option(table, in_turn("first second loser", [*two, result]))
        raise ValueError(
            f"The heading {result.name!r} of {table.name} speaks of the loser, where the winner is "
            f"wanted. Pass {as_code(columns=named)}, or if it does hold the winners, give it the "
            'role "winner".'
        )
    if results.is_coded(two, result, is_sample=False):
        may_point = "result" not in roles and results.is_open_flag(two, result)
        if options.best is None and (may_point or pair_roles.asks_which_code(two, result)):
            raise OptionNeeded(
                f'{result.name!r} in {table.name} holds 0 and 1. Pass best="highest" if 1 stands '
                f'for {two[0].name!r}, or best="lowest" if 0 does.',
                best="highest",
            )
        sides = results.by_code(two, result, options.best)
    else:
        _refuse_best([result], options)
        sides = shown.sides(table, [result])[:, 0]
    table.refuse(
        sides == answers.UNKNOWN,
        result,
        f"A result is one of its row's two items, one of the headings {list_names(two)}, or a "
        'word for a tie, such as "tie". Or all are written 1/0/-1, 1/0.5/0, 1-0 or W/L.',
    )
    won = 1 - sides if "loser" in roles else sides
    return np.where(sides >= 0, won, np.where(sides == answers.TIE, np.int8(_TIE), np.int8(_NONE)))


def _by_scores(table: Table, columns: list[Column], options: Options) -> NDArray[np.intp]:
    if options.best is None and "first_score" not in options.roles:
        raise OptionNeeded(
            f"{list_names(columns)} in {table.name} seem to be the scores of one game, and not "
            'numbers of wins. Pass best="highest" if the higher score wins, or best="lowest". '
            'If they are wins, give them the roles "first_wins" and "second_wins".',
            best="highest",
        )
    scores = parse_scores(table, columns, percent_axis=1)
    first, second = scores.T * (-1 if options.best == "lowest" else 1)
    return np.select([first > second, first < second, first == second], [0, 1, _TIE], _NONE)


LAYOUT = Layout(
    name="pairs",
    description="compare two sides in each row",
    forms=(
        "winner* loser*",
        "winner loser ties",
        *(f"first* second* {role}" for role in ("result", "winner", "loser")),
        "first* second* first_score second_score",
        "first* second* first_wins second_wins",
        "first* second* first_wins second_wins ties",
    ),
    propose=pair_roles.propose,
    read=_read,
    roles_of=_roles_of,
)
