"""The ways in which a table can hold rankings."""

import re
from dataclasses import replace

from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts.counts import find_count_column, read_counts
from pymc_epl.data.layouts.detect import find_columns, find_layout
from pymc_epl.data.layouts.labels import find_labels
from pymc_epl.data.layouts.lists import read_lists, spread
from pymc_epl.data.layouts.long import find_long_columns, looks_long, read_long
from pymc_epl.data.layouts.orderings import read_orderings
from pymc_epl.data.layouts.ranks import read_ranks
from pymc_epl.data.layouts.scores import find_score_columns, read_scores
from pymc_epl.data.layouts.weights import find_weight_column, read_weights
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names

_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum|mean|average):?", re.IGNORECASE)


def to_ballots(table: Table, options: Options) -> Ballots:
    """Find the ranking in a table and read it."""
    columns = _chosen_columns(table, options)
    weight_column = find_weight_column(table, options)
    weights = None if weight_column is None else read_weights(table, weight_column)
    table = replace(table, columns=[c for c in table.columns if c is not weight_column])
    columns = [column for column in columns if column is not weight_column]
    count_column = find_count_column(table, columns, options)
    counts = None if count_column is None else read_counts(table, count_column)
    columns = [column for column in columns if column is not count_column]
    candidates = columns or [column for column in table.columns if column is not count_column]

    if options.layout == "long" or (options.layout is None and looks_long(candidates)):
        if not (columns and options.layout):
            columns = find_long_columns(table, candidates)
        ballots = read_long(table, columns, options.best, counts, weights)
    else:
        if not columns and options.layout == "scores":
            columns = find_score_columns(table, candidates)
        columns = columns or find_columns(table, candidates, options)
        _refuse_totals(table, columns)
        ballots = replace(
            _read_wide(table, columns, options),
            counts=counts,
            weights=weights,
            rankers=find_labels(table, columns),
        )
    used = [column for column in (*columns, count_column, weight_column) if column is not None]
    return replace(ballots, columns=tuple(column.name for column in used))


def _read_wide(table: Table, columns: list[Column], options: Options) -> Ballots:
    layout = options.layout or find_layout(table, columns)
    if len(columns) == 1:
        if layout == "orderings":
            return read_lists(table, columns[0])
        columns = spread(table, columns[0])
    if layout == "orderings":
        return read_orderings(table, columns, None if options.items is None else len(options.items))
    if layout == "scores":
        return read_scores(table, columns, options.best)
    return read_ranks(table, columns)


def _refuse_totals(table: Table, used: list[Column]) -> None:
    """A last row of sums or means would pass for one more ranker's scores."""
    last = len(used[0].values) - 1
    for column in table.columns:
        label = column.text(last)
        if column not in used and _TOTAL.fullmatch(label) and label not in column.examples[:-1]:
            raise ValueError(f"{table.locate(last)} is labelled {label!r}. Remove that row.")


def _chosen_columns(table: Table, options: Options) -> list[Column]:
    if options.columns is None:
        return []
    wanted = [options.columns] if isinstance(options.columns, str | int) else options.columns
    columns = [column for name in wanted for column in table.select(name, "columns")]
    if not columns or len(set(columns)) < len(columns):
        raise ValueError(f"columns= selects [{list_names(columns)}]. Name each column once.")
    return columns
