"""Which columns of a long table hold the ranker, the item and the rank."""

from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data import cells, vocabulary
from pymc_epl.data.advice import as_code
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.labels import key_roles
from pymc_epl.data.layouts.lists import is_list
from pymc_epl.data.layouts.name_columns import share_names
from pymc_epl.data.layouts.proposals import Proposal, Roles, Search
from pymc_epl.data.layouts.rank_columns import may_hold_ranks
from pymc_epl.data.table import Column, Table, factorize, list_names, matching

_COMPARED_ROWS = 10_000
_MOST_KEYS = 4
_MOST_TRIED = 12

Codes = NDArray[np.intp]


def propose(search: Search) -> list[Proposal]:
    columns = [column for column in search.columns if column.examples]
    is_long = search.options.layout == "long" or _looks_long(search.columns)
    if is_long and (found := _plain_columns(columns)):
        return [Proposal(roles_of(found), True, warning=_rival_value(search.table, columns, found))]
    if is_long or search.is_asked or (value_columns(columns) and not search.has_clear_ranking()):
        return _suggestions(columns)
    return []


def roles_of(columns: list[Column]) -> Roles:
    """The last two columns are the item and its rank or score. The others name the ranking."""
    *keys, item, value = columns
    return {"ranker": keys, "item": [item], "rank" if names_a_rank(value) else "score": [value]}


def _looks_long(columns: list[Column]) -> bool:
    """Whether a single column is headed as the rank, and its ranker's rows repeat."""
    ranks = matching(columns, vocabulary.PLAIN_RANK)
    others = [column for column in columns if column not in ranks and column.examples]
    if len(ranks) != 1 or not ranks[0].is_numeric or len(others) < 2:
        return False
    # "Position" can be an item, but then all its neighbours hold small numbers too.
    repeating = [c for c in others if _recurs(Column(c.values.head(1000), 0))]
    is_labelled = matching(repeating, vocabulary.RANKER) or matching(repeating, vocabulary.ITEM)
    has_names = len(others) == 2 and not all(column.is_numeric for column in repeating)
    return bool(is_labelled or has_names)


def _plain_columns(columns: list[Column]) -> list[Column]:
    """The ranker, item and rank columns, if the table leaves no doubt of them."""
    values = matching(columns, vocabulary.PLAIN_RANK) or matching(columns, vocabulary.PLAIN_SCORE)
    if not values and len(columns) == 3 and columns[2].is_numeric:
        values = columns[2:]
    others = [column for column in columns if column not in values]
    rankers, items = matching(others, vocabulary.RANKER), matching(others, vocabulary.ITEM)
    if len(values) == 1 and len(others) == 2:
        if [other.words for other in others] in (["from", "to"], ["to", "from"]):
            items = matching(others, vocabulary.ITEM_HINT)
        elif len(rankers) != 1 and len(items) != 1:
            # An item meets the same rank again and again; a ranker does so only in a tie.
            repeats = [count_repeats([column], values[0]) for column in others]
            rankers = [c for c, n in zip(others, repeats, strict=True) if 4 * n < max(repeats)]
            rankers = rankers or matching(others, vocabulary.TASK)
        items = items if len(items) == 1 else [c for c in others if c not in rankers]
        rankers = [column for column in others if column not in items]
    elif len(values) == len(rankers) == 1 and not items:
        # An item recurs among rankers, but not within one.
        recurring = [c for c in others if c not in rankers and _recurs(c)]
        items = [c for c in recurring if 10 * count_repeats(rankers, c) < len(c.values)]
        # Earnings follow from the place, and would make one item win every time.
        items = [
            c
            for c in items
            if not c.is_numeric or len(recurring) == 1 or c.says(vocabulary.ITEM_HINT)
        ]
    return rankers + items + values if len(rankers) == len(items) == len(values) == 1 else []


def _rival_value(table: Table, columns: list[Column], chosen: list[Column]) -> str:
    """The column with the plainest heading may be the order of display, or of the start."""
    ranker, _, value = chosen
    is_vague = value.says(vocabulary.VAGUE_RANK)
    for rival in columns:
        is_rival = names_a_rank(rival) or (is_vague and rival.says(vocabulary.SCORE_OR_RESULT))
        if (
            rival in chosen
            or not is_rival
            or rival.says(vocabulary.START)
            or not _holds_places(rival)
        ):
            continue
        rows = np.argsort(ranker.texts[0][:_COMPARED_ROWS], kind="stable")
        numbers = np.array([c.numbers(cells.to_place)[rows] for c in (value, rival)], float)
        first, second = np.diff(np.where(np.isfinite(numbers), numbers, np.nan))
        signs = (np.sign(first) * np.sign(second))[np.diff(ranker.texts[0][rows]) == 0]
        if min((signs > 0).sum(), (signs < 0).sum()) > 0.1 * (np.abs(signs) == 1).sum():
            named = as_code(columns=headings.as_option(table, roles_of(chosen)))
            return (
                f"The items of {table.name} were ranked by {value.name!r}, but {rival.name!r} puts "
                f"them in another order. Pass {named} to settle it, or name the other column there."
            )
    return ""


def _suggestions(columns: list[Column]) -> list[Proposal]:
    values = value_columns(columns)
    if not values:
        return []
    others = [c for c in columns if c not in values and c.examples and _recurs(c)]
    # With a row per ranker, "Brand" may be an item's column, and a list is a whole ranking.
    ranked = [c for c in others if len(columns) > 3 and may_hold_ranks(c, columns)]
    ranked = [c for c in ranked if not ("id" in c.words.split() or _may_name_ranking(c))]
    readings = _readings([c for c in others if c not in ranked and not is_list(c)], values[0])
    value, found = values[0], []
    doubt = f"That leaves {list_names(values[1:], 4)} unused." * bool(values[1:])
    for keys, item in readings:
        roles = key_roles(keys) | {"item": [item]}
        # Under a heading that says neither, numbers that start from 1 may be places or points.
        is_rank = names_a_rank(value)
        may_be_rank = not value.says(vocabulary.SCORE) and all(map(str.isdecimal, value.names))
        if is_rank or (may_be_rank and "1" in value.names and _has_winners(keys, value)):
            found.append(Proposal(roles | {"rank": [value]}, doubt=doubt))
        if not is_rank:
            found.append(Proposal(roles | {"score": [value]}, False, doubt, {"best": "highest"}))
    return found


def names_a_rank(column: Column) -> bool:
    """Whether the heading is about places. In "ranking_points" the last word decides."""
    words = column.words
    last_score = max((m.end() for m in vocabulary.SCORE.finditer(words)), default=0)
    return any(match.end() > last_score for match in vocabulary.RANK.finditer(words))


def ranking_codes(keys: list[Column], fold: Callable[[str], str] | None = None) -> Codes:
    """A number for each combination of the columns' texts, in the order in which they appear."""
    combined = np.zeros(len(keys[0].values), dtype=np.intp)
    for key in keys:
        codes, texts = key.texts
        texts = list(map(fold, texts)) if fold else texts
        own = factorize(np.array(texts, object))[0][codes]
        combined = factorize(combined * len(texts) + own)[0]
    return combined


def complete_keys(keys: list[Column], item: Column, others: list[Column]) -> list[Column] | None:
    """The keys, with the further columns that keep items from repeating within a ranking."""
    n_rows = len(item.values)
    spare = [c for c in others if c is not item and c not in keys and not _is_value(c)]
    while (n_repeats := count_repeats(keys, item)) > 0.05 * n_rows:
        # The rows of one occasion stand together.
        usable = [
            c
            for c in spare
            if _may_name_ranking(c) or 4 * np.count_nonzero(np.diff(c.texts[0])) < n_rows
        ]
        left = {c: count_repeats([*keys, c], item) for c in usable[:_MOST_TRIED]}
        best = min(left, key=left.__getitem__, default=None)
        if best is None or left[best] > 0.9 * n_repeats or len(keys) == _MOST_KEYS:
            return None
        keys = [*keys, best]
    # A few repeats may still be the final and the semi-final of one year.
    for column in spare:
        if (
            n_repeats
            and column.says(vocabulary.OCCASION)
            and not count_repeats([*keys, column], item)
        ):
            keys, n_repeats = [*keys, column], 0
    is_grouped = 2 * (ranking_codes(keys).max() + 1) <= n_rows
    return sorted(keys, key=lambda column: column.position) if is_grouped else None


def _readings(others: list[Column], value: Column) -> list[tuple[list[Column], Column]]:
    """The likeliest ranker and item, or both ways round if nothing tells them apart."""
    hinted = [c for c in others if c.says(vocabulary.ITEM_HINT) and "from" not in c.words.split()]
    items = hinted or [c for c in others if not (c.is_numeric or c.says(vocabulary.RANKER_HINT))]
    items.sort(key=lambda c: (c.is_numeric, "id" in c.words.split()))
    found = []
    for item in items[:3]:
        rankers = [c for c in others if c is not item and c not in hinted]
        rankers.sort(
            key=lambda c: (
                not c.says(vocabulary.RANKER_HINT),
                not c.says(vocabulary.OCCASION),
                "id" in c.words.split(),
            )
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
    values = [
        c for c in columns if _is_value(c) and not c.says(vocabulary.START) and _holds_places(c)
    ]
    if not values and len(columns) == 3 and not share_names(*columns[:2]):
        return [c for c in columns[2:] if c.is_numeric and not columns[1].is_numeric]
    return sorted(
        values,
        key=lambda c: (
            not names_a_rank(c),
            not c.says(vocabulary.PLAIN_RANK),
            "rank" in c.words.split(),
        ),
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
    return column.says(vocabulary.RANKER_HINT) or column.says(vocabulary.OCCASION)


def _is_value(column: Column) -> bool:
    return column.says(vocabulary.RANK) or column.says(vocabulary.SCORE)


def _holds_places(column: Column) -> bool:
    uses = Counter(column.examples)
    places, n_uses = np.array(list(map(cells.to_place, uses))), np.array(list(uses.values()))
    return bool(np.isfinite(places).any() and n_uses[np.isnan(places)].sum() <= 0.5 * uses.total())


def _recurs(column: Column) -> bool:
    codes = factorize(column.values)[0]
    return bool(codes.max() + 1 + (codes.min() < 0) < len(codes))


def count_repeats(keys: list[Column], column: Column) -> int:
    filled = column.texts[0] >= 0
    return int(filled.sum()) - len(factorize(ranking_codes([*keys, column])[filled])[1])
