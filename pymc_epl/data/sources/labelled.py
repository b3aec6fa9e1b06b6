"""SPSS and Stata files, whose variables have labels as well as names."""

import warnings
from collections import Counter

import pandas as pd

from pymc_epl.data import cells, vocabulary
from pymc_epl.data.options import Options
from pymc_epl.data.sources.extras import require
from pymc_epl.data.sources.frame import build_table, named_columns
from pymc_epl.data.sources.isolation import run_isolated
from pymc_epl.data.sources.native.columns import load_labelled
from pymc_epl.data.sources.value_labels import apply_value_labels, names_place
from pymc_epl.data.table import Column, Table, list_names

_WEIGHT_INDEX = slice(76, 80)


def read_labelled(content: bytes, kind: str, source: str, options: Options) -> Table:
    """A table whose rows count from 1. A column answers to both its name and its label."""
    program = "Stata" if kind == "dta" else "SPSS"
    require("pyreadstat", program.lower(), f"Reading {program} files")
    values, labels, value_labels = run_isolated(
        load_labelled, f"{program} file", content, source, kind, options.encoding
    )
    frame = pd.DataFrame(values)
    if frame.empty:
        raise ValueError(f"{source} has no rows or no columns. Give one row per ranker.")
    names = list(values)
    texts = [cells.clean(labels.get(name)) for name in names]
    table = build_table(frame, names, texts, source, lambda row: f"row {row + 1} of {source}")
    if kind == "sav" and any(content[_WEIGHT_INDEX]) and options.counts is options.weights is None:
        warnings.warn(
            f"{source} was saved with WEIGHT BY in force. Name that variable with weights= or "
            "counts=, or pass counts=False to count each row once.",
            stacklevel=2,
        )
    named = named_columns(table, options)
    tables = {column: value_labels.get(column.heading, {}) for column in table.columns}
    apply_value_labels(table, tables, named, options)
    _choose_headings(table, named, options)
    return table


def _choose_headings(table: Table, named: list[Column] | None, options: Options) -> None:
    """Head each column by its label, unless the name says more. The other is the alias."""
    places = [c for c in named or table.columns if names_place(c.heading)]
    disputed = [c for c in places if c.alias and c.is_numeric and not names_place(c.alias)]
    uses = Counter(column.alias.casefold() for column in table.columns)
    disputed = [column for column in disputed if uses[column.alias.casefold()] == 1]
    if len(disputed) > 1 and options.layout is None:
        raise ValueError(
            f"In {table.name}, the variables {list_names(disputed, 3)} are named like places but "
            f'labelled {cells.quote((c.alias for c in disputed), 3)}. Pass layout="ranks" if each '
            'is an item and holds its place, or layout="orderings" if each holds an item\'s number.'
        )
    questions = Counter(filter(None, map(_question, table.columns)))
    covariates = [name for _, names in options.carried for name in names]
    for column in table.columns:
        holds_items = options.layout == "orderings" or not column.is_numeric
        keeps_name = (
            not column.alias
            or uses[column.alias.casefold()] > 1
            or (
                vocabulary.STATES_A_ROLE.fullmatch(column.heading)
                and questions[_question(column)] < 2
            )
            or (column in places and holds_items)
            or column.heading in covariates
        )
        if not keeps_name:
            column.heading, column.alias = column.alias, column.heading


def _question(column: Column) -> str:
    """What precedes the item in a label such as "Rank these - Time"."""
    return column.alias.rpartition(" - ")[0]
