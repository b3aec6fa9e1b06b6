"""The ways in which a table can hold rankings."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data.advice import OptionNeeded
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts import counts, direction, headings
from pymc_epl.data.layouts.best_worst import read_best_worst
from pymc_epl.data.layouts.carried import Carried, find_covariate_columns
from pymc_epl.data.layouts.detect import Plan, make_plan
from pymc_epl.data.layouts.labels import find_labels
from pymc_epl.data.layouts.lists import read_lists, spread
from pymc_epl.data.layouts.long import read_long
from pymc_epl.data.layouts.maxdiff import read_tasks
from pymc_epl.data.layouts.orderings import read_orderings
from pymc_epl.data.layouts.pairs import read_pairs
from pymc_epl.data.layouts.ranks import read_ranks
from pymc_epl.data.layouts.scores import read_scores
from pymc_epl.data.layouts.weights import find_weight_column, note_unused_weights, read_weights
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names

_READERS = {
    "ranks": read_ranks,
    "orderings": read_orderings,
    "scores": read_scores,
    "long": read_long,
    "pairs": read_pairs,
    "best_worst": read_best_worst,
}


def to_ballots(table: Table, options: Options) -> Ballots:
    """Find the ranking in a table and read it."""
    headings.find_questions(table.columns)
    chosen = _chosen_columns(table, options)
    weight_column = find_weight_column(table, options)
    carried = Carried(table, find_covariate_columns(table, options))
    aside = [weight_column, *(c for c in carried.columns.values() if c not in chosen)]
    table = replace(table, columns=[c for c in table.columns if c not in aside], notes=[])
    chosen = [column for column in chosen if column is not weight_column]
    count_column = counts.find_count_column(table, chosen, options)
    chosen = [column for column in chosen if column is not count_column]
    others = [c for c in table.columns if c is not count_column and not headings.is_aside(c)]
    # Bad counts and weights are reported before any guess that they may have misled.
    given = {
        "count": None if count_column is None else counts.read_counts(table, count_column),
        "weight": None if weight_column is None else read_weights(table, weight_column),
    }
    plan = make_plan(table, chosen or others or table.columns, bool(chosen), options)
    direction.check_headings(table, plan.layout, plan.columns, options)
    ballots = replace(_read(table, plan, options), layout=plan.layout, notes=table.notes)
    direction.refuse_less_than(ballots, plan.columns)

    if count_column is not None and options.counts is None:
        if ballots.counts is not None:  # It is the total of the wins.
            count_column = given["count"] = None
        elif ballots.rankings is not None:
            _refuse_sizes(table, count_column, given["count"], ballots.rankings)
    for noun, column in (("count", count_column), ("weight", weight_column)):
        if column is not None:
            given[noun] = _for_each_ballot(table, ballots, column, given[noun], noun)
    if given["count"] is not None:
        ballots.counts = given["count"] * (1 if ballots.counts is None else ballots.counts)
    used = [c for c in (*plan.columns, count_column, weight_column) if c is not None]
    unused = [column for column in table.columns if column not in used]
    if ballots.counts is None and options.counts is None and plan.layout != "long":
        counts.note_unused_counts(table, unused, ballots, is_guess=not chosen)
    if weight_column is None and not chosen and plan.layout != "long":
        note_unused_weights(table, unused)
    if ballots.rankers is None and (labels := find_labels(table, unused)) is not None:
        ballots.rankers = labels if ballots.rows is None else labels[ballots.rows]
    elif plan.tasks:  # A row of the source is one person's, with or without a label.
        ballots.people = ballots.rows
    return replace(
        ballots,
        weights=given["weight"],
        carried=carried.values if carried.columns else None,
        columns=tuple(column.name for column in (*used, *aside[1:]) if column is not None),
        unused=tuple(column.name for column in unused),
    )


def _read(table: Table, plan: Plan, options: Options) -> Ballots:
    if plan.tasks:
        return read_tasks(table, plan.tasks, options)
    columns = plan.columns
    if len(columns) == 1 and plan.layout == "orderings":
        return read_lists(table, columns[0], options)
    if len(columns) == 1 and plan.layout in ("ranks", "scores"):
        columns = spread(table, columns[0])
    return _READERS[plan.layout](table, columns, options)


def _for_each_ballot(
    table: Table, ballots: Ballots, column: Column, values: Any, noun: str
) -> NDArray[np.float64]:
    if ballots.rows is None:
        return values
    if ballots.rankings is not None:
        first = values[ballots.rows][ballots.rankings]
        differs = (ballots.rankings >= 0) & (values != first) & ~np.isnan(values + 0 * first)
        differs |= (ballots.rankings >= 0) & (np.isnan(values) != np.isnan(first))
        remedy = f"Its {noun} differs from its ranking's first row's. Give a ranking one {noun}."
        other = " If this column is not counts, pass counts=False." * (noun == "count")
        table.refuse(differs, column, remedy + other)
    return values[ballots.rows]


def _refuse_sizes(table: Table, column: Column, values: Any, rankings: NDArray[np.intp]) -> None:
    """In a long table, "n" is as often the number of starters."""
    used = rankings >= 0
    if (np.bincount(rankings[used])[rankings[used]] == values[used]).all():
        raise OptionNeeded(
            f"{column.name!r} in {table.name} equals the number of rows in each ranking. Pass "
            f'counts=False if that is what it is, or counts="{column.name}" if it counts rankers.',
            counts=False,
        )


def _chosen_columns(table: Table, options: Options) -> list[Column]:
    if options.columns is None:
        return []
    wanted = [options.columns] if isinstance(options.columns, str | int) else options.columns
    columns = []
    for name in wanted:
        found = table.select(name, "columns")
        columns += [column for column in found if not headings.is_aside(column)] or found
    if not columns or len(set(columns)) < len(columns):
        raise ValueError(f"columns= selects [{list_names(columns)}]. Name each column once.")
    return columns
