"""Read rankings from a file or a DataFrame."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Literal

import numpy as np

from pymc_epl.data.options import Options
from pymc_epl.data.rankings import Rankings

if TYPE_CHECKING:
    import pandas as pd


def read_rankings(
    source: "str | PathLike[str] | pd.DataFrame",
    *,
    layout: Literal["ranks", "orderings", "scores", "long"] | None = None,
    columns: str | Sequence[str | int] | None = None,
    unranked: Literal["below", "unseen"] | None = None,
    items: Sequence[str] | None = None,
    counts: str | int | Literal[False] | None = None,
    weights: str | int | None = None,
    ties: Literal["hidden", "drop", "random"] | None = None,
    random_seed: int | np.random.Generator | None = None,
    best: Literal["highest", "lowest"] | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Rankings:
    """Read rankings from a table or a PrefLib file.

    An option is needed only where the source is ambiguous, and the error then names it.

    Parameters
    ----------
    source : path or DataFrame
        A CSV, TSV, whitespace, Excel, R or PrefLib file, or a DataFrame.
    layout : {"ranks", "orderings", "scores", "long"}, optional
        "ranks" has a column per item that holds its place, counted from 1. "orderings" has a
        column per place that holds its item, or one cell that lists the items. "scores" has a
        column per item that holds any number. "long" has a row per ranker and item.
    columns : str or sequence of str or int, optional
        The ranking's columns, by heading, by 0-based position, or by the question that starts
        their headings. For "long": the ranker, the item and the rank, in that order.
    unranked : {"below", "unseen"}, optional
        Whether items without a rank were seen and take the unreported places (top-k), or were
        not shown to that ranker.
    items : sequence of str, optional
        All the items, in the order wanted. It names numbered items, adds those that nobody
        ranked, and makes any other name an error.
    counts : str, int or False, optional
        The column that says how many rankers gave each row. One headed "count", "n" or
        "frequency" is used unless this is False.
    weights : str or int, optional
        The column of survey weights. They are scaled to mean 1 over the rankings that are kept,
        and multiply each ranking's log likelihood.
    ties : {"hidden", "drop", "random"}, optional
        "hidden" keeps ties: the tied items have an order that was not reported, and the
        likelihood sums over it. The others leave out rows with ties, or break the ties at
        random. By default a tie is an error.
    random_seed : int or Generator, optional
        Required by ``ties="random"``.
    best : {"highest", "lowest"}, optional
        Which score comes first; the highest by default. With "long" it marks values as scores.
    header : bool, optional
        Whether a file's first row holds headings. Needed if the headings are numbers.
    encoding : str, optional
        The encoding of a text file that is neither UTF-8 nor marked.
    sheet : str, optional
        The worksheet, or the object in an R file, if there are several.

    Returns
    -------
    Rankings
        Its ``columns``, ``n_empty`` and ``n_tied`` say what was used and what was not.

    Raises
    ------
    ValueError
        If the source is ambiguous, malformed or too large.
    OSError
        If the file cannot be opened.
    ImportError
        If the format needs an extra that is not installed.
    """
    # Deferred, so that Rankings can be used without loading pandas.
    from pymc_epl.data.ballots import with_items
    from pymc_epl.data.layouts import to_ballots
    from pymc_epl.data.resolve import resolve
    from pymc_epl.data.sources import open_source
    from pymc_epl.data.table import Table

    options = Options(
        layout=layout,
        columns=columns,
        unranked=unranked,
        items=items,
        counts=counts,
        weights=weights,
        ties=ties,
        random_seed=random_seed,
        best=best,
        header=header,
        encoding=encoding,
        sheet=sheet,
    )
    content = open_source(source, options)
    ballots = to_ballots(content, options) if isinstance(content, Table) else content
    if weights is not None and ballots.weights is None:
        raise ValueError(f"{ballots.source} has no column of weights. Leave out weights=.")
    return resolve(ballots if items is None else with_items(ballots, items), options)
