"""Decide on a table's layout and columns, or refuse and name the options."""

from typing import NamedTuple

from pymc_epl.data.advice import OptionNeeded, as_code
from pymc_epl.data.layouts import best_worst, headings, pairs, wide
from pymc_epl.data.layouts.long_roles import (
    find_long_columns,
    looks_long,
    suggest_long,
    value_columns,
)
from pymc_epl.data.layouts.maxdiff import Task, find_tasks
from pymc_epl.data.layouts.pair_roles import find_pairs, note_guessed_winner
from pymc_epl.data.layouts.scores import find_score_columns
from pymc_epl.data.layouts.totals import refuse_labelled_totals
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names

_MOST_CHOICES = 4


class Plan(NamedTuple):
    layout: str
    columns: list[Column]
    tasks: list[Task] | None = None


def make_plan(table: Table, columns: list[Column], are_chosen: bool, options: Options) -> Plan:
    """``columns`` are those that the user chose, or else all that could hold the ranking."""
    layout = options.layout
    if layout is None:
        if looks_long(columns):
            return Plan("long", find_long_columns(table, columns))
        _refuse_other_layouts(table, columns)
    if layout == "long":
        return Plan(layout, columns if are_chosen else find_long_columns(table, columns))
    if layout == "pairs":
        if not are_chosen:
            columns = _only(table, find_pairs(columns, asked=True), layout, pairs.COLUMNS)
            note_guessed_winner(table, columns)
        return Plan(layout, columns)
    if layout == "best_worst":
        return _plan_best_worst(table, columns, are_chosen)
    if not are_chosen and layout == "scores":
        columns = find_score_columns(table, columns)
    elif not are_chosen:
        columns = wide.find_columns(table, columns, options)
    refuse_labelled_totals(table, columns)
    return Plan(layout or wide.find_layout(table, columns), columns)


def _plan_best_worst(table: Table, columns: list[Column], are_chosen: bool) -> Plan:
    found = best_worst.find_best_worst(columns)
    tasks = [] if found else find_tasks(table, columns, asked=True)
    used = [column for task in tasks for column in task.columns]
    if tasks and (not are_chosen or set(used) >= set(columns)):
        return Plan("best_worst", used + [c for task in tasks for c in task.display], tasks)
    if not are_chosen:
        columns = _only(table, found, "best_worst", best_worst.COLUMNS)
    return Plan("best_worst", columns)


def _only(table: Table, found: list[list[Column]], layout: str, remedy: str) -> list[Column]:
    if not found:
        raise ValueError(
            f"The roles of {list_names(table.columns)} in {table.name} are not clear. {remedy}"
        )
    if len(found) > 1:
        raise _choice(table, f"can be read in {len(found)} ways", layout, found)
    return found[0]


def _choice(table: Table, fact: str, layout: str, found: list[list[Column]]) -> OptionNeeded:
    choices = [as_code(layout=layout, columns=table.keys(x)) for x in found[:_MOST_CHOICES]]
    more = f", or {len(found) - _MOST_CHOICES} others like these" * (len(found) > _MOST_CHOICES)
    return OptionNeeded(
        f"{table.name} {fact}. Pass {'; or '.join(choices)}{more}.",
        layout=layout,
        columns=table.keys(found[0]),
        unranked=None,
    )


def _refuse_other_layouts(table: Table, columns: list[Column]) -> None:
    """Raise for a table that would make sense, and the wrong sense, with a row per ranker."""
    if found := best_worst.find_best_worst(columns):
        raise _choice(table, "seems to give the best and worst of a few items", "best_worst", found)
    if find_tasks(table, columns, asked=False):
        raise OptionNeeded(
            f'{table.name} seems to be a MaxDiff export. Pass layout="best_worst".',
            layout="best_worst",
        )
    longer = [column for group in headings.place_groups(columns) if group[2:] for column in group]
    found = [x for x in find_pairs(columns, asked=False) if x[0] not in longer]
    # Two columns of ranks share their numbers too, and a third may name the favourite.
    if found and not headings.are_places(found[0][:2]):
        found = [] if wide.has_clear_ranking(table, columns) else found
    if found:
        raise _choice(table, "seems to compare two items in each row", "pairs", found)
    may_be_long = value_columns(columns) and not wide.has_clear_ranking(table, columns)
    if may_be_long and (error := suggest_long(table, columns)):
        raise error
