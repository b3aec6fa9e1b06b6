"""Which columns of a long table hold the ranker, the item and the rank."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data import cells
from pymc_epl.data.advice import OptionNeeded, as_code
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.lists import is_list
from pymc_epl.data.layouts.name_columns import share_names
from pymc_epl.data.layouts.rank_columns import may_hold_ranks
from pymc_epl.data.table import Column, Table, factorize, list_names

RANK_WORDS = re.compile(
    rf"\b(?:{cells.PLACE_WORD}|order|finish(?:ing)?|placing|placement|standing)\b"
)
_RANK = re.compile(rf"^(?:finish(?:ing)? )?(?:{cells.PLACE_WORD}|order|finish)$")
PLAIN_SCORE = re.compile(r"^(?:scores?|points|rating)$")
_ITEM = re.compile(r"^(?:item|option|candidate|alternative|product|object)(?: id| name)?$")
_RANKER = re.compile(
    r"^(?:id|(?:respondent|response|ranker|judge|voter|subject|participant|assessor|rater|user"
    r"|person|ballot|race)(?: id)?)$"
)
# These only order the suggestions in an error.
_ITEM_HINT = re.compile(
    r"\b(?:to|item|option|candidate|alternative|product|object|player|driver|rider|athlete|runner"
    r"|horse|golfer|skater|competitor|contestant|song|entry|variety|model|brand)\b"
)
_RANKER_HINT = re.compile(
    r"\b(?:from|respondent|response|ranker|judge|jury|juror|voter|subject|participant|assessor"
    r"|rater|user|person|ballot|race|tournament|event|contest|game|match|heat)\b"
)
_OCCASION = re.compile(r"\b(?:year|season|date|edition|round|stage|wave|task|set|block|trait)\b")
_START = re.compile(r"\b(?:start(?:ing)?|grid|qualifying|draw|post|running|display|world)\b")
_VAGUE = re.compile(r"^(?:order|pos(?:ition)?)$")
_OUTCOME = re.compile(rf"{headings.SCORE_WORDS.pattern}|\b(?:result|outcome|chosen)\b")
_COMPARED_ROWS = 10_000
_MOST_KEYS = 4
_MOST_TRIED = 12

Codes = NDArray[np.intp]


def looks_long(columns: list[Column]) -> bool:
    """Whether a single column is headed as the rank, and its ranker's rows repeat."""
    ranks = headings.matching(columns, _RANK)
    others = [column for column in columns if column not in ranks and column.examples]
    if len(ranks) != 1 or not ranks[0].is_numeric or len(others) < 2:
        return False
    # "Position" can be an item, but then all its neighbours hold small numbers too.
    repeating = [c for c in others if _recurs(Column(c.values.head(1000), 0))]
    is_labelled = headings.matching(repeating, _RANKER) or headings.matching(repeating, _ITEM)
    has_names = len(others) == 2 and not all(column.is_numeric for column in repeating)
    return bool(is_labelled or has_names)


def find_long_columns(table: Table, columns: list[Column]) -> list[Column]:
    """The ranker, item and rank columns."""
    columns = [column for column in columns if column.examples]
    values = headings.matching(columns, _RANK) or headings.matching(columns, PLAIN_SCORE)
    if not values and len(columns) == 3 and columns[2].is_numeric:
        values = columns[2:]
    others = [column for column in columns if column not in values]
    rankers, items = headings.matching(others, _RANKER), headings.matching(others, _ITEM)
    if len(values) == 1 and len(others) == 2:
        if len(rankers) != 1 and len(items) != 1:
            # An item meets the same rank again and again; a ranker does so only in a tie.
            repeats = [_count_repeats([column], values[0]) for column in others]
            rankers = [c for c, n in zip(others, repeats, strict=True) if 4 * n < max(repeats)]
        items = items if len(items) == 1 else [c for c in others if c not in rankers]
        rankers = [column for column in others if column not in items]
    elif len(values) == len(rankers) == 1 and not items:
        # An item recurs among rankers, but not within one.
        recurring = [c for c in others if c not in rankers and _recurs(c)]
        items = [c for c in recurring if 10 * _count_repeats(rankers, c) < len(c.values)]
        # Earnings follow from the place, and would make one item win every time.
        items = [
            c for c in items if not c.is_numeric or len(recurring) == 1 or _hints(c, _ITEM_HINT)
        ]
    if not len(rankers) == len(items) == len(values) == 1:
        raise suggest_long(table, columns) or ValueError(
            f"{table.name} has a row per ranker and item, but the roles of {list_names(columns)} "
            'are not clear. Pass layout="long" and columns= with the ranker, item and rank '
            "columns, in that order."
        )
    _note_rival_values(table, columns, [*rankers, *items, *values])
    return rankers + items + values


def _note_rival_values(table: Table, columns: list[Column], chosen: list[Column]) -> None:
    """The column with the plainest heading may be the order of display, or of the start."""
    ranker, _, value = chosen
    is_vague = _hints(value, _VAGUE)
    for rival in columns:
        is_rival = names_a_rank(rival) or (is_vague and _hints(rival, _OUTCOME))
        if rival in chosen or not is_rival or _hints(rival, _START) or not _holds_places(rival):
            continue
        rows = np.argsort(ranker.texts[0][:_COMPARED_ROWS], kind="stable")
        numbers = np.array([c.numbers(cells.to_place)[rows] for c in (value, rival)], float)
        first, second = np.diff(np.where(np.isfinite(numbers), numbers, np.nan))
        signs = (np.sign(first) * np.sign(second))[np.diff(ranker.texts[0][rows]) == 0]
        if min((signs > 0).sum(), (signs < 0).sum()) > 0.1 * (np.abs(signs) == 1).sum():
            table.notes.append(
                f"The items of {table.name} were ranked by {value.name!r}, but {rival.name!r} puts "
                f"them in another order. Pass {as_code(columns=table.keys(chosen))} to settle it, "
                "or name the other column last."
            )
            return


def suggest_long(table: Table, columns: list[Column]) -> OptionNeeded | None:
    """The error that shows how to read the columns as a long table, if they can be one."""
    values = value_columns(columns)
    if not values:
        return None
    others = [c for c in columns if c not in values and c.examples and _recurs(c)]
    # With a row per ranker, "Brand" may be an item's column, and a list is a whole ranking.
    ranked = [c for c in others if len(columns) > 3 and may_hold_ranks(c, columns)]
    ranked = [c for c in ranked if not ("id" in _words(c) or _may_name_ranking(c))]
    readings = _readings([c for c in others if c not in ranked and not is_list(c)], values[0])
    if not readings:
        return None
    value, is_rank = values[0], names_a_rank(values[0])
    choices = [
        f"If each {' and '.join(repr(key.name) for key in keys)} ranks the {item.name!r} by "
        f"{value.name!r}, pass {as_code(layout='long', columns=table.keys([*keys, item, value]))}"
        for keys, item in readings
    ]
    if is_rank:
        message = ". ".join(choices) + "."
    else:
        message = "".join(f'{choice}, best="highest". ' for choice in choices)
        message += 'Use best="lowest" if the lowest number comes first.'
    if values[1:]:
        message += f" That leaves {list_names(values[1:], 4)} unused."
    keys, item = readings[0]
    return OptionNeeded(
        f"{table.name} seems to have a row per ranker and item. {message}",
        layout="long",
        columns=table.keys([*keys, item, value]),
        best=None if is_rank else "highest",
    )


def names_a_rank(column: Column) -> bool:
    """Whether the heading is about places. In "ranking_points" the last word decides."""
    words = headings.words(column.heading)
    last_score = max((m.end() for m in headings.SCORE_WORDS.finditer(words)), default=0)
    return any(match.end() > last_score for match in RANK_WORDS.finditer(words))


def ranking_codes(keys: list[Column], *, fold_case: bool = False) -> Codes:
    """A number for each combination of the columns' texts, in the order in which they appear."""
    combined = np.zeros(len(keys[0].values), dtype=np.intp)
    for key in keys:
        codes, texts = key.texts
        texts = [text.casefold() for text in texts] if fold_case else texts
        own = factorize(np.array(texts, object))[0][codes]
        combined = factorize(combined * len(texts) + own)[0]
    return combined


def complete_keys(keys: list[Column], item: Column, others: list[Column]) -> list[Column] | None:
    """The keys, with the further columns that keep items from repeating within a ranking."""
    n_rows = len(item.values)
    spare = [c for c in others if c is not item and c not in keys and not _is_value(c)]
    while (n_repeats := _count_repeats(keys, item)) > 0.05 * n_rows:
        # The rows of one occasion stand together.
        usable = [
            c
            for c in spare
            if _may_name_ranking(c) or 4 * np.count_nonzero(np.diff(c.texts[0])) < n_rows
        ]
        left = {c: _count_repeats([*keys, c], item) for c in usable[:_MOST_TRIED]}
        best = min(left, key=left.__getitem__, default=None)
        if best is None or left[best] > 0.9 * n_repeats or len(keys) == _MOST_KEYS:
            return None
        keys = [*keys, best]
    # A few repeats may still be the final and the semi-final of one year.
    for column in spare:
        if n_repeats and _hints(column, _OCCASION) and not _count_repeats([*keys, column], item):
            keys, n_repeats = [*keys, column], 0
    is_grouped = 2 * (ranking_codes(keys).max() + 1) <= n_rows
    return sorted(keys, key=lambda column: column.position) if is_grouped else None


def _readings(others: list[Column], value: Column) -> list[tuple[list[Column], Column]]:
    """The likeliest ranker and item, or both ways round if nothing tells them apart."""
    hinted = [c for c in others if _hints(c, _ITEM_HINT) and "from" not in _words(c)]
    items = hinted or [c for c in others if not (c.is_numeric or _hints(c, _RANKER_HINT))]
    items.sort(key=lambda c: (c.is_numeric, "id" in _words(c)))
    found = []
    for item in items[:3]:
        rankers = [c for c in others if c is not item and c not in hinted]
        rankers.sort(
            key=lambda c: (not _hints(c, _RANKER_HINT), not _hints(c, _OCCASION), "id" in _words(c))
        )
        for ranker in rankers[:_MOST_TRIED]:
            keys = complete_keys([ranker], item, [c for c in others if c not in hinted])
            if keys and (not names_a_rank(value) or _has_winners(keys, value)):
                if hinted or _may_name_ranking(ranker):
                    return [(keys, item)]
                found.append((keys, item))
                break
    found.sort(key=lambda reading: reading[0][0].position)
    return found[:2] if len(others) == 2 or names_a_rank(value) else []


def value_columns(columns: list[Column]) -> list[Column]:
    """The columns that may hold ranks or scores, the likeliest first."""
    values = [c for c in columns if _is_value(c) and not _hints(c, _START) and _holds_places(c)]
    if not values and len(columns) == 3 and not share_names(*columns[:2]):
        return [c for c in columns[2:] if c.is_numeric and not columns[1].is_numeric]
    return sorted(
        values,
        key=lambda c: (not names_a_rank(c), not headings.matching([c], _RANK), "rank" in _words(c)),
    )


def _has_winners(keys: list[Column], value: Column) -> bool:
    """Whether the rankings differ within themselves, and most have a first place."""
    rankings, places = ranking_codes(keys), value.numbers(cells.to_place)
    placed = np.isfinite(places)
    n_rankings = len(np.unique(rankings[placed]))
    n_distinct = len(np.unique(rankings[placed] + 1j * places[placed]))
    n_won = len(np.unique(rankings[placed & (places <= 1)]))
    return 2 * n_won > n_rankings and n_distinct >= 1.5 * n_rankings


def _may_name_ranking(column: Column) -> bool:
    return _hints(column, _RANKER_HINT) or _hints(column, _OCCASION)


def _is_value(column: Column) -> bool:
    return _hints(column, RANK_WORDS) or _hints(column, headings.SCORE_WORDS)


def _holds_places(column: Column) -> bool:
    uses = Counter(column.examples)
    places, n_uses = np.array(list(map(cells.to_place, uses))), np.array(list(uses.values()))
    return bool(np.isfinite(places).any() and n_uses[np.isnan(places)].sum() <= 0.5 * uses.total())


def _words(column: Column) -> list[str]:
    return headings.words(column.heading).split()


def _hints(column: Column, pattern: re.Pattern[str]) -> bool:
    return bool(headings.matching([column], pattern))


def _recurs(column: Column) -> bool:
    codes = factorize(column.values)[0]
    return bool(codes.max() + 1 + (codes.min() < 0) < len(codes))


def _count_repeats(keys: list[Column], column: Column) -> int:
    filled = column.texts[0] >= 0
    return int(filled.sum()) - len(factorize(ranking_codes([*keys, column])[filled])[1])
