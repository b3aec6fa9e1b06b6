"""The simulation study of Mollica and Tardella (2018): how often is the true order recovered?"""

import functools
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Literal

import numpy as np
import pandas as pd

from pymc_epl.batch.checkpoint import Checkpoint, choose_seed
from pymc_epl.batch.executors import check_executor, run_all
from pymc_epl.batch.replicate import Replicate, Score, Settings, fit_replicate
from pymc_epl.core.arguments import whole_number
from pymc_epl.moves._base import Move, checked_moves

__all__ = ["recovery", "table"]

# Table 1 of the paper, by items and rankings: share recovered, Kendall distance and mode mass.
_PUBLISHED = {
    (5, 50): (0.56, 0.27, 0.77),
    (5, 200): (0.84, 0.10, 0.94),
    (5, 1000): (1.00, 0.00, 0.98),
    (5, 10_000): (1.00, 0.00, 1.00),
    (10, 50): (0.21, 0.31, 0.30),
    (10, 200): (0.49, 0.19, 0.69),
    (10, 1000): (0.81, 0.07, 0.89),
    (10, 10_000): (1.00, 0.00, 1.00),
    (20, 50): (0.01, 0.39, 0.09),
    (20, 200): (0.04, 0.30, 0.09),
    (20, 1000): (0.32, 0.16, 0.49),
    (20, 10_000): (0.92, 0.01, 0.94),
}


def _sizes(name: str, given: int | Iterable[int], least: int) -> list[int]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    sizes = [whole_number(name, size, least) for size in listed]
    if not sizes or len(set(sizes)) < len(sizes):
        raise ValueError(f"{name}={sizes} is not allowed. List one size or more, each once.")
    return sizes


def _resume(stored: Checkpoint, settings: Settings) -> dict[Replicate, Score]:
    scores = {}
    for number, record in enumerate(stored.records, start=2):
        try:
            which = Replicate(*(record[name] for name in Replicate._fields))
            scores[which] = Score(*(record[name] for name in Score._fields))
        except (KeyError, TypeError):
            raise stored.damaged(number) from None
    moves = settings.moves and list(map(repr, settings.moves))
    stored.begin(settings._asdict() | {"moves": moves})
    return scores


def recovery(
    n_items: int | Iterable[int],
    n_rankings: int | Iterable[int],
    replicates: int = 100,
    *,
    random_seed: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    draws: int = 2000,
    tune: int = 300,
    moves: Sequence[Move] | None = None,
    supports: Literal["uniform", "prior"] = "uniform",
    progressbar: bool = True,
) -> pd.DataFrame:
    """Simulate samples from known reference orders, and see whether the fits find them.

    Section 4.1 of Mollica and Tardella (2018). Each replicate draws a constrained order uniformly,
    then supports and rankings, and fits the model of `fit` with one chain of `pm.sample`.

    Parameters
    ----------
    n_items, n_rankings : int or sequence of int
        Every pair is run. The paper has (5, 10, 20) and (50, 200, 1000, 10000).
    replicates : int, default 100
        Samples for each pair.
    random_seed : int, optional
        A row depends on this, its own first three columns and the sampling settings, and never on
        the executor or the other rows. By default the checkpoint's seed, or else a fresh one.
    executor : concurrent.futures.Executor, optional
        By default a local process for each core. For Dask, ``client.get_executor()``.
    checkpoint : path, optional
        A file that gets each fit as it finishes. Fits that it already holds are not run again.
        Sizes and replicates may be added later; any other change of settings is refused.
    draws : int, default 2000
    tune : int, default 300
        The paper has 8000 and 2000, which its own moves need.
    moves : sequence of moves, optional
        As for `EPLStep`. The samples are the same whatever the moves, so comparisons are paired.
    supports : {"uniform", "prior"}, default "uniform"
        The true supports: uniform on (0, 1) as in the paper, or from the fitted Dirichlet(1)
        prior, under which `mode_mass` is the probability of `recovered`.
    progressbar : bool, default True

    Returns
    -------
    DataFrame
        A row for each fit: `n_items`, `n_rankings`, `replicate`, `recovered` (whether the modal
        order is the true one), `kendall` (their distance, over K(K-1)/2) and `mode_mass` (the
        modal order's share of the draws). ``attrs["random_seed"]`` is the seed that was used.
        An error or a KeyboardInterrupt has the rows that finished as its attribute ``results``.
    """
    item_counts, sample_sizes = _sizes("n_items", n_items, 2), _sizes("n_rankings", n_rankings, 1)
    numbers = range(whole_number("replicates", replicates, 1))
    plan = [
        Replicate(k, n, number) for k in item_counts for n in sample_sizes for number in numbers
    ]
    if supports not in ("uniform", "prior"):
        raise ValueError(f'supports={supports!r} is not known. Use "uniform" or "prior".')
    check_executor(executor)
    listed_moves = checked_moves(moves)
    stored = None if checkpoint is None else Checkpoint(checkpoint, "study")
    settings = Settings(
        choose_seed(random_seed, stored.settings.get("random_seed") if stored else None),
        supports,
        whole_number("draws", draws, 1),
        whole_number("tune", tune, 0),
        None if listed_moves is None else tuple(listed_moves),
    )
    scores = _resume(stored, settings) if stored else {}

    def keep(which: Replicate, score: Score) -> None:
        scores[which] = score
        if stored:
            stored.add(which._asdict() | score._asdict())

    def finished() -> pd.DataFrame:
        rows = [(*which, *scores[which]) for which in plan if which in scores]
        fits = pd.DataFrame(rows, columns=[*Replicate._fields, *Score._fields])
        fits.attrs["random_seed"] = settings.random_seed
        return fits

    missing = [which for which in plan if which not in scores]
    try:
        run_all(
            {which: functools.partial(fit_replicate, which, settings) for which in missing},
            keep,
            executor=executor,
            describe=lambda which: "replicate {2} of {0} items and {1} rankings".format(*which),
            n_finished=len(plan) - len(missing),
            progressbar=progressbar,
        )
    except BaseException as error:
        error.results = finished()  # type: ignore[attr-defined]
        error.add_note("The rows that finished are in this error's `results`.")
        raise
    return finished()


def table(fits: pd.DataFrame) -> pd.DataFrame:
    """Average a study for each number of items and rankings, beside Table 1 of the paper.

    Parameters
    ----------
    fits : DataFrame
        What `recovery` returns.

    Returns
    -------
    DataFrame
        `replicates`, and for each of `recovered`, `kendall` and `mode_mass` the mean, its standard
        error (`_se`) and the published figure (`_paper`; NaN for sizes that the paper lacks).
    """
    sizes = ["n_items", "n_rankings"]
    for name in (*sizes, *Score._fields):
        if name not in getattr(fits, "columns", ()):
            raise ValueError(f"`fits` has no column {name!r}. Pass the result of study.recovery.")
    cells = fits.astype({"recovered": float}).groupby(sizes)
    result = cells.size().to_frame("replicates")
    published = [_PUBLISHED.get(cell, (np.nan,) * 3) for cell in result.index]
    for position, name in enumerate(Score._fields):
        result[name] = cells[name].mean()
        result[f"{name}_se"] = cells[name].sem()
        result[f"{name}_paper"] = [figures[position] for figures in published]
    return result
