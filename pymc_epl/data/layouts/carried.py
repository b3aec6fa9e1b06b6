"""The columns that ``covariates=`` carries from a table into the rankings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_epl.data import cells
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.covariates import as_labels, check_names, is_constant_within, is_missing, plain
from pymc_epl.data.layouts.scores import parse_scores
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names

_MISSING = "That is a missing covariate. Fill it in, or leave out the ranking or the column."


def find_covariate_columns(table: Table, options: Options) -> dict[str, Column]:
    given = options.covariates
    wanted = [] if given is None else [given] if isinstance(given, str | int) else given
    named = []
    for name in wanted:
        column, *others = table.select(name, "covariates")
        if others:
            raise ValueError(
                f"{list_names([column, *others])} in {table.name} could each be the covariate "
                f"{name!r}. Name one in full, or by its position. For a value for each item, join "
                "a long table with Rankings.with_covariates."
            )
        named.append((name if name == column.alias != "" else column.name, column))
    check_names(name for name, _ in named)
    return dict(named)


@dataclass
class Carried:
    table: Table
    columns: dict[str, Column]

    def values(self, ballots: Ballots, kept: NDArray[Any], shown: NDArray[Any]) -> dict[str, Any]:
        """For each item `shown` in each of the `kept` ballots."""
        rankings, columns = np.nonzero(shown)
        owners = kept[rankings]
        origins = owners if ballots.copies is None else ballots.copies.ballots[owners]
        items = ballots.codes_of((origins, columns))
        if ballots.entries is not None:
            rows = ballots.entries[owners, columns]
        else:
            rows = owners if ballots.rows is None else ballots.rows[owners]
        return {
            name: self._read(column, _filled(column, rows, owners, items, ballots))
            for name, column in self.columns.items()
        }

    def _read(self, column: Column, rows: NDArray[Any]) -> Any:
        values = column.values
        is_used = np.zeros(len(values), dtype=bool)
        is_used[rows] = True
        # Text files and Parquet hold recurring text as categories too, but declare no levels.
        is_factor = isinstance(values.dtype, pd.CategoricalDtype) and len(column.levels) > 0
        if values.dtype.kind not in "biufM" and not is_factor:
            codes, texts = column.texts
            values = pd.Series(np.array(texts, dtype=object)[codes], dtype=object)
            values = values.mask(values.isin(cells.NO_ITEM))
            used = Column(values.where(is_used), column.position, column.heading)
            if 2 * np.array(list(map(cells.is_number, texts)))[codes[is_used]].mean() > 1:
                values = pd.Series(parse_scores(self.table, [used], "numeric covariate")[:, 0])
            elif set(used.examples) <= {"True", "False", "TRUE", "FALSE"}:
                values = values.replace({"TRUE": "True", "FALSE": "False"})
                if values[is_used].isin(["True", "False"]).all():
                    values = values == "True"
            if values.dtype == object and len(column.levels):
                levels = dict.fromkeys(
                    [*map(cells.clean, column.levels), *values.dropna().unique()]
                )
                values = values.astype(pd.CategoricalDtype(list(levels)))
        self.table.refuse(is_missing(values) & is_used, column, _MISSING)
        return plain(values.iloc[rows])


def _filled(column: Column, rows: Any, owners: Any, items: Any, ballots: Ballots) -> NDArray[Any]:
    """An item with no row of its own borrows one, if the value is its ranking's or its item's."""
    is_listed = rows >= 0
    if is_listed.all():
        return rows
    codes = pd.factorize(as_labels(column.values))[0][rows[is_listed]]
    for groups in (owners, items):
        donors = np.full(groups.max() + 1, -1)
        donors[groups[is_listed]] = rows[is_listed]
        if is_constant_within(codes, groups[is_listed]) and (donors[groups] >= 0).all():
            return donors[groups]
    cell = int(np.argmin(is_listed))
    raise ValueError(
        f"{ballots.locate(int(owners[cell]))} has no row for {ballots.items[items[cell]]!r}, so "
        f"its covariate {column.name!r} is missing. Add a row with a blank rank, or pass "
        'unranked="unseen" if the item was not shown.'
    )
