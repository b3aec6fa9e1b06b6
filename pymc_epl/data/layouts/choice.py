"""A row for each alternative of a task, which marks the chosen one, or the best and the worst."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_epl.data import cells, vocabulary
from pymc_epl.data.advice import as_code
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts import answers, headings
from pymc_epl.data.layouts.labels import headed_as_people, key_roles
from pymc_epl.data.layouts.long import Entries
from pymc_epl.data.layouts.long_roles import count_repeats, ranking_codes
from pymc_epl.data.layouts.maxdiff_export import PASSED_OVER, best_and_worst, worded
from pymc_epl.data.layouts.proposals import Layout, Proposal, Roles, Search, in_turn, keys_of
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names, matching

_MOST_KEYS_TRIED = 8
Mask = NDArray[np.bool_]


def _is_picked(table: Table, column: Column, item: Column) -> Mask:
    """Each row says yes or no, or else names the item that its task picked."""
    if answers.is_flag(column) or 2 * len(column.names & item.names) < len(column.names):
        is_known = column.holds({*answers.YES, *answers.NO}) | ~column.is_filled
        table.refuse(~is_known, column, "Write 1 for the item that was picked, and 0 for the rest.")
        return column.holds(answers.YES)
    codes = answers.Shown([column, item]).codes
    return (codes[:, 0] == codes[:, 1]) & (codes[:, 0] >= 0)


def _marks(column: Column) -> set[str]:
    """The two answers that stand for the best and the worst, if there are two."""
    marks = {text.casefold() for text in column.texts[1] if not cells.is_blank(text)}
    marks = marks - PASSED_OVER if len(marks) > 2 else marks
    if len(marks) == 3 and all(map(cells.is_number, marks)):
        return set(sorted(marks, key=cells.to_number)[::2])
    return set(worded(marks)) or (marks if len(marks) == 2 else set())


def _answers(table: Table, column: Column, best: str | None) -> list[Mask]:
    if not (marks := _marks(column)):
        uses = pd.Series(column.examples).str.casefold().value_counts()
        remedy = "An answer is one code for best, another for worst, and 0 or a blank for the rest."
        table.refuse(~column.holds(uses.index[:3]) & column.is_filled, column, remedy)
        raise ValueError(
            f"{column.name!r} in {table.name} holds {cells.quote(uses.index)}. {remedy}"
        )
    return [column.holds({mark}) for mark in best_and_worst(table, marks, best)]


def _read(table: Table, roles: Roles, options: Options) -> Ballots:
    if options.best and "answer" not in roles:
        raise ValueError(f"best= is for codes, and {table.name} says what was picked. Omit it.")
    keys, answer = (
        keys_of(roles),
        next(roles[x][0] for x in ("answer", "chosen", "best") if x in roles),
    )
    if "item" not in roles:
        turns = pd.Series(tasks := ranking_codes(keys)).groupby(tasks).cumcount() + 1
        is_used = np.any([column.is_filled for column in (*keys, answer)], axis=0)
        roles = roles | {"item": [Column(turns.where(is_used), -1, "alternative")]}
    [item] = roles["item"]
    if "answer" in roles:
        picks = _answers(table, answer, options.best)
    else:
        picks = [
            _is_picked(table, roles[x][0], item) for x in ("chosen", "best", "worst") if x in roles
        ]
    options = replace(options, unranked=options.unranked or "unseen")
    entries = Entries(table, roles, answer, np.any(picks, axis=0), options)
    for key in keys:
        table.refuse(item.is_filled & ~key.is_filled, key, "Name the task on every row.")
    if entries.is_repeat.any():
        remedy = "Its task has that item already. Name all that tells tasks apart with columns=."
        if "chosen" in roles:
            remedy += " If alternatives have no names, leave out the item."
        rows = np.bincount(entries.rows[entries.is_repeat], minlength=len(item.values))
        table.refuse(rows > 0, item, remedy)
    shown = entries.spread(np.ones_like(picks[0]), False)
    is_best, is_worst = (entries.spread(own, False) for own in (*picks, picks[0] & False)[:2])
    n_shown = shown.sum(axis=1, keepdims=True, dtype=np.int16)
    # Several chosen alternatives are a tie for first place.
    twice = [(own.sum(axis=1, keepdims=True) > 1) & (len(picks) > 1) for own in (is_best, is_worst)]
    twice[1] |= (is_best & is_worst).any(axis=1, keepdims=True)
    ranks = (is_best & ~twice[0]) + (is_worst & ~twice[1]) * n_shown
    ballots = entries.ballots(ranks)
    ballots.unplaced, ballots.gaps = shown & (ranks == 0), "open"
    ballots.unranked = "below" if options.unranked == "below" else "unseen"
    ballots.flawed_at = np.select(twice, [1, 2], 0)[:, 0]
    flawed = entries.locate(int(np.argmax(ballots.flawed_at > 0)))
    ballots.flaw = f"{flawed} marks two items as best or as worst, or one as both"
    if len(picks) == 1 and (is_empty := ~ranks.any(axis=1)).any():
        table.notes.append(
            f"In {entries.locate(int(is_empty.argmax()))} nothing was chosen, so it was left out "
            f"(such tasks: {is_empty.sum():,}). If choosing none was an option, give it a row."
        )
    return ballots


def _has_one_each(keys: list[Column], picks: list[Mask]) -> bool:
    tasks = ranking_codes(keys)
    n_picks = np.array([np.bincount(tasks, own) for own in picks])
    is_varied = len(tasks) >= (len(picks) + 0.9) * n_picks.shape[1]
    return bool(is_varied and (n_picks > 1).mean() <= 0.02 and (n_picks == 1).mean() >= 0.6)


def _proposal(search: Search, outcome: Roles, picks: list[Mask]) -> Proposal | None:
    """With the columns under which each task has one of each pick, and the one that names items."""
    others = [c for c in search.columns if c.examples and [c] not in outcome.values()]
    hints = (vocabulary.ID, vocabulary.PERSON, vocabulary.TASK, vocabulary.RANKER_HINT)
    hinted = [c for c in others if any(map(c.says, hints)) and not c.says(vocabulary.THING)]
    # The rows of one task stand together, and it is rarely an attribute that parts them.
    in_runs = [c for c in others if 2 * np.count_nonzero(np.diff(c.texts[0])) < len(c.values)]
    in_runs.sort(key=lambda column: not column.is_numeric)
    spare = list(dict.fromkeys(hinted + in_runs))[:_MOST_KEYS_TRIED]
    tried = (list(keys) for size in (1, 2, 3) for keys in combinations(spare, size))
    keys = next((keys for keys in tried if _has_one_each(keys, picks)), None)
    if keys is None:
        return None
    n_tasks = ranking_codes(keys).max()
    for person in headed_as_people(others)[: not headed_as_people(keys)]:
        keys = [person] * int(ranking_codes([*keys, person]).max() == n_tasks) + keys
    is_bare = len(others) == len(keys) + 1
    rest = [c for c in others if c not in keys and len(c.names) < len(c.examples)]
    rest = [c for c in rest if not c.is_numeric or c.says(vocabulary.ITEM_HINT) or is_bare]
    items = [column for column in rest if not count_repeats(keys, column)]
    items = sorted(matching(items, vocabulary.ITEM_HINT) or items, key=lambda c: c.is_numeric)
    labels = key_roles(keys) if headed_as_people(keys) or keys[2:] else in_turn("ranker task", keys)
    roles = labels | in_turn("item", items) | outcome
    is_named = len(items) == 1 and (is_bare or items[0].says(vocabulary.ITEM_HINT))
    doubt = (
        f"{list_names(items)} in {search.table.name} was taken to name the alternatives. "
        f"To settle it, pass {as_code(columns=headings.as_option(search.table, roles))}, with or "
        "without the item."
    )
    is_certain = is_named or (search.is_asked and len(items) <= 1)
    return Proposal(roles, is_certain, warning=doubt * bool(items and not is_named))


def _propose_choice(search: Search) -> list[Proposal]:
    flags = [c for c in search.columns if answers.is_flag(c) and len(c.names) <= 2]
    headed = matching(flags, vocabulary.CHOICE)
    is_headed = bool(headed)
    if not headed and search.is_asked:
        headed = matching(flags, vocabulary.OUTCOME) or flags[:_MOST_KEYS_TRIED]
    if not search.is_asked and (not headed or search.has_clear_ranking()):
        return []
    found = [_proposal(search, {"chosen": [c]}, [c.holds(answers.YES)]) for c in headed]
    has_ranks = any(c not in flags for c in matching(search.columns, vocabulary.PLAIN_RANK))
    is_certain = len(headed) == 1 and (search.is_asked or (is_headed and not has_ranks))
    return [replace(own, is_certain=own.is_certain and is_certain) for own in found if own]


def _propose_best_worst(search: Search) -> list[Proposal]:
    flags = list(filter(answers.is_flag, search.columns))
    ends = matching(flags, vocabulary.BEST)[:1] + matching(flags, vocabulary.WORST)[:1]
    found = []
    if len(set(ends)) == 2:
        picks = [column.holds(answers.YES) for column in ends]
        found.append(_proposal(search, in_turn("best worst", ends), picks))
    coded = [c for c in search.columns if 1 < len(c.names) <= 3 and not headings.is_background(c)]
    coded = [c for c in coded if search.is_asked or c.names == {"-1", "0", "1"} or worded(c.names)]
    for column in coded[:_MOST_KEYS_TRIED] * (len(coded) <= 3 or search.is_asked):
        if column not in flags and (marks := _marks(column)) and not found:
            own = _proposal(search, {"answer": [column]}, [column.holds({x}) for x in marks])
            options: dict[str, Any] = {} if worded(marks) else {"best": "highest"}
            found += [replace(own, options=options)] if own else []
    found = [own for own in found if own and "item" in own.roles]
    return [replace(own, is_certain=own.is_certain and search.is_asked) for own in found if own]


def _listed(role: str, fits: Callable[[list[Column]], bool]) -> Callable[[Search], Roles | None]:
    """The columns that name the task, then the item, then its mark."""

    def roles_of(search: Search) -> Roles | None:
        columns = search.columns
        if len(columns) < 3 or not fits(columns):
            return None
        return key_roles(columns[:-2]) | in_turn(f"item {role}", columns[-2:])

    return roles_of


def _are_answers(columns: list[Column]) -> bool:
    picks = [columns[-1].holds({mark}) for mark in _marks(columns[-1])]
    return (
        bool(picks)
        and columns[-2].names != columns[-1].names
        and _has_one_each(columns[:-2], picks)
    )


LAYOUT = Layout(
    name="choice",
    description="have a row for each alternative, of which one a task was chosen",
    forms=("item chosen", "chosen"),
    propose=_propose_choice,
    read=_read,
    roles_of=_listed("chosen", bool),
    is_long=True,
)
BEST_WORST = Layout(
    name="best_worst",
    description="have a row for each item of a task, and to mark the best and the worst",
    forms=("item answer", "item best worst"),
    propose=_propose_best_worst,
    read=_read,
    roles_of=_listed("answer", _are_answers),
    is_long=True,
)
