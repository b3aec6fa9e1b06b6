"""A column that says how a game between two sides ended."""

import re

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data import cells, vocabulary
from pymc_epl.data.layouts.answers import NO, TIE, UNKNOWN, YES, Shown, look_up, own_words
from pymc_epl.data.table import Column

_WON = {*YES, "+1", "w", "win", "won", "victory"} - {"x"}
_LOST = {*NO, "l", "loss", "lose", "lost", "defeat"}
_POINTS = r"(½|1/2|\d{1,3}(?:[.,]5)?)"
_SCORE_LINE = re.compile(rf"{_POINTS} ?[-:\N{{EN DASH}}] ?{_POINTS}")


def _by_score_line(text: str) -> int:
    if not (match := _SCORE_LINE.fullmatch(text)):
        return UNKNOWN
    first, second = (0.5 if x in ("½", "1/2") else cells.to_number(x) for x in match.groups())
    return TIE if first == second else int(first < second)


def _may_be_code(text: str) -> bool:
    is_number = cells.to_number(text) in (1, 0, -1)
    return is_number or text in _WON or text in _LOST or _by_score_line(text) >= 0


def named_side(sides: list[Column], result: Column) -> int | None:
    """The side that a heading such as "away_win" or "result_2" speaks for."""
    named = [side for side, own in enumerate(own_words(sides)) if own & set(result.words.split())]
    return named[0] if len(named) == 1 and result.says(vocabulary.RESULT) else None


def by_code(sides: list[Column], result: Column, best: str | None = None) -> NDArray[np.intp]:
    """Each row's winning side, from 1/0/-1, 1/0.5/0, W/L or a score such as 1-0."""
    # Rows that where= left out still show what 0 means.
    texts = {text.casefold() for text in (result.whole or result).texts[1]}
    numbers = {text: cells.to_number(text) for text in texts}
    by_number = {1.0: 0, 0: TIE, -1: 1} if -1 in numbers.values() else {1.0: 0, 0.5: TIE, 0: 1}
    labels = {text: side for text in texts if (side := _by_score_line(text)) != UNKNOWN}
    labels |= dict.fromkeys(_WON, 0) | dict.fromkeys(_LOST, 1)
    labels |= {text: by_number.get(x, UNKNOWN) for text, x in numbers.items() if not np.isnan(x)}
    found = look_up(result, labels)
    is_turned = (named_side(sides, result) == 1) != (best == "lowest")
    return np.where(found >= 0, 1 - found, found) if is_turned else found


def is_coded(sides: list[Column], result: Column, *, is_sample: bool = True) -> bool:
    """Whether the cells are such codes, and do not rather name an item or a column."""
    if not any(map(_may_be_code, result.names)):
        return False
    *sampled, own = (column.sample() if is_sample else column for column in (*sides, result))
    found = by_code(sampled, own)
    n_unknown = np.count_nonzero(found == UNKNOWN)
    if not (found >= 0).any() or n_unknown > 0.2 * len(found):
        return False
    # A sample that names no side is enough, and is quick to see.
    rivals = ([column.sample() for column in (*sides, result)], [*sampled, own])
    misses = (Shown(x[:2]).readings(x[2:])[0] == UNKNOWN for x in rivals[: 2 - is_sample])
    slack = named_side(sides, result) is not None
    return any(n_unknown < np.count_nonzero(own) + slack for own in misses)


def is_open_flag(sides: list[Column], result: Column) -> bool:
    """Whether it holds only 0 and 1, which may as well number the winning side."""
    is_binary = set(map(cells.to_number, (result.whole or result).names)) <= {0, 1}
    return is_binary and named_side(sides, result) is None
