"""Which columns name the two items of a comparison, and which give its outcome."""

import re
from itertools import combinations

import numpy as np

from pymc_epl.data import cells
from pymc_epl.data.advice import as_code
from pymc_epl.data.layouts import answers, headings
from pymc_epl.data.layouts.name_columns import share_names
from pymc_epl.data.layouts.rank_columns import may_hold_ranks
from pymc_epl.data.table import Column, Table

TIES = re.compile(r"\b(?:ties?|tied|draws?|drawn)\b")
SCORES = re.compile(r"\b(?:scores?|goals?|points|pts|runs|fthg|ftag)\b")
_LOSER = re.compile(r"\b(?:loser|losing|lost|worse|worst|least|rejected|defeated|beaten)\b")
_OUTCOME = re.compile(
    r"\b(?:winner|winning|wins?|won|outcome|result|ftr|chosen|preferred|verdict)\b"
)
_CHOICE = re.compile(r"\b(?:choice|selected|vote|better|best|pick(?:ed)?|preference)\b")
_WINS = re.compile(r"\b(?:wins?|won|winner)\b")
_NAMING = r"(?:name|id|team|player|item)"
_VICTOR = re.compile(rf"(?:{_NAMING} ?)?winn(?:er|ing)(?: ?{_NAMING})?")
_MOST_COLUMNS = 40


def find_pairs(columns: list[Column], *, asked: bool) -> list[list[Column]]:
    """Each way to read the columns as comparisons. Unless ``asked``, a heading must hint at it."""
    outcomes = headings.matching(columns, _OUTCOME)
    scores = [column for column in headings.matching(columns, SCORES) if column.is_numeric]
    if not (asked or outcomes or len(scores) == 2):
        return []
    filled = [column for column in columns if column.examples and column not in outcomes]
    sides = [list(two) for two in combinations(filled[:_MOST_COLUMNS], 2) if share_names(*two)]
    if not asked:
        sides = [two for two in sides if not _may_be_ranks(two, outcomes, columns)]
    texts = [column for column in filled if not _is_tally(column)]
    # Challengers may all be of one kind, and their opponents of another.
    lone = [texts] * (not sides and len(texts) == 2)
    ties = list(filter(_is_tally, headings.matching(columns, TIES)))
    # Beside "loser_age", "winner_age" describes the winner and counts no wins.
    described = [winner for winner, _ in _opposites(columns)]
    wins = [c for c in headings.matching(columns, _WINS) if _is_tally(c)]
    tallied = _with_tallies(sides + lone, [c for c in wins if c not in ties + described], ties)
    outcomes = [c for c in outcomes if not any(c in group for group in tallied)]
    named = _with_winners(sides + lone, outcomes) or winner_and_loser(columns)
    # Wins may be a season's record, and a result that of half time, so rivals are all offered.
    scored = [
        group
        for group in _with_tallies(sides, scores, [])
        if not any(_agree(other, group) for other in named)
    ]
    found = tallied + named + scored
    if not named and not tallied:
        found += _with_winners(sides, filled[:_MOST_COLUMNS] * asked)
    if not named and (tallied or not found):
        # These cannot be read, and the error will say why.
        doubtful = [two for two in sides if asked or tallied or _are_first_and_second(two)]
        doubtful.sort(key=lambda two: two[0].is_numeric)
        found += [[*two, c] for c in outcomes if len(set(c.examples)) <= 3 for two in doubtful[:1]]
    # Names are preferred to the numbers that stand for them.
    return [group for group in found if not group[0].is_numeric] or found


def speaks_of_the_loser(column: Column) -> bool:
    return bool(headings.matching([column], _LOSER) and not headings.matching([column], _WINS))


def note_guessed_winner(table: Table, columns: list[Column]) -> None:
    """A column that names one of the two items may name the loser, or the host."""
    if len(columns) == 3 and not any(
        headings.matching(columns[2:], x) for x in (_OUTCOME, _CHOICE)
    ):
        table.notes.append(
            f"{columns[2].name!r} in {table.name} was taken to name the winner, which its heading "
            f"does not say. If it does, pass {as_code(columns=table.keys(columns))}."
        )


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
        [*two, *wins, *tied]
        for tied in [[column] for column in ties] or [[]]
        for pair in sides * (len(wins) == 2)
        for two in (pair, pair[::-1])
        if not set(two) & {*wins, *ties}
        if all(a & b for a, b in zip(answers.own_words(two), answers.own_words(wins), strict=True))
    ]


def _agree(named: list[Column], scored: list[Column]) -> bool:
    """Whether the winner always has the higher score, or always the lower, where they differ."""
    if len(named) != 3 or set(named[:2]) != set(scored[:2]):
        return False
    first, second, *scores = (column.sample() for column in scored)
    sides = answers.Shown([first, second]).readings([named[2].sample()])[0][:, 0]
    leads = np.sign(scores[0].numbers() - scores[1].numbers()) * (1 - 2 * sides)
    return len(set(leads[(sides >= 0) & (np.abs(leads) == 1)])) == 1


def _is_tally(column: Column) -> bool:
    return column.is_numeric or is_boolean(column)


def is_boolean(column: Column) -> bool:
    return {text.casefold() for text in column.examples} <= {"true", "false"}


def _opposites(columns: list[Column]) -> list[list[Column]]:
    """Each two columns whose headings differ as "winner" does from "loser"."""
    return [
        [winner, loser]
        for winner in columns
        if (words := headings.words(winner.heading)) != (opposite := _opposite(words))
        for loser in columns
        if headings.words(loser.heading) == opposite
    ]


def _opposite(words: str) -> str:
    return words.replace("winner", "loser").replace("winning", "losing")


def winner_and_loser(columns: list[Column]) -> list[list[Column]]:
    return [two for two in _opposites(columns) if _VICTOR.fullmatch(headings.words(two[0].heading))]
