"""The standard model, fitted to each of many data sets."""

import contextlib
import functools
import json
import os
import tempfile
import warnings
from collections.abc import Collection, Iterable, Mapping
from concurrent.futures import Executor
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pymc_epl._compat import groups_of
from pymc_epl.analysis.storage import load, save
from pymc_epl.batch.checkpoint import Checkpoint, Record, choose_seed
from pymc_epl.batch.executors import check_executor, run_all
from pymc_epl.batch.staleness import (
    column_digests,
    is_same_design,
    rankings_digest,
    settings_digests,
)
from pymc_epl.batch.worker import Warned, run_task
from pymc_epl.data import Rankings
from pymc_epl.design.design import FactorDesign
from pymc_epl.design.stored import stored_design
from pymc_epl.models import memory
from pymc_epl.models.sampling import INTERRUPT, stopped_by, warnings_not_raised
from pymc_epl.models.standard import fit


class _Job(NamedTuple):
    name: Any
    data: Rankings
    formula: Any = None  # as `fit` is to be given it
    design: FactorDesign | None = None
    warned: Warned | None = None
    error: Exception | None = None


def _prepared(name: Any, data: Rankings, options: dict[str, Any]) -> _Job:
    """A formula is computed here, since a worker has none of the caller's functions."""
    formula, order_by = options.get("formula"), options.get("order_by")
    if formula is None and order_by is None:
        return _Job(name, data)
    from pymc_epl.models.formulas.layout import Prepared, make_design

    text = "item" if formula is None else formula
    try:
        made, warned = run_task(functools.partial(make_design, data, text, order_by))
    except Exception as error:
        return _Job(name, data, error=error)
    prepared = Prepared(text)
    prepared.made = made
    return _Job(name, data, None if formula is None else prepared, made[0], warned)


def _check_room(jobs: list[_Job], options: dict[str, Any]) -> None:
    """Each worker checks its own fit, but this process holds them all."""
    defaults = {"chains": 4, "draws": 1000, "components": 1}
    counts = [options.get(name) or default for name, default in defaults.items()]
    if not all(isinstance(count, Integral) for count in counts):
        return  # `fit` says what is wrong
    (n_chains, n_draws, n_components), width = map(int, counts), 0
    for job in jobs:
        if job.design is not None:
            outline = job.design.outline
            width += outline.n_columns
            width += job.data.n_items * max(len(outline.order_groups), 1)
        elif job.error is None:
            width += 2 * n_components * job.data.n_items
    size, limit = 8.0 * n_chains * n_draws * width, memory.memory_left()
    if size > limit:
        raise ValueError(
            f"The results, of {n_chains} x {n_draws:,} draws each, would take {size / 1e9:,.1f} GB "
            f"together, but there are {limit / 1e9:,.1f} GB of memory. Pass "
            f"draws={max(1, int(n_draws * limit / size / 8))}, or fit fewer data sets at a time."
        )


def _as_stored(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)


class _Folder:
    """A result file for each position, and a checkpoint that says which data each was fitted to."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        index = self.path / "fits.jsonl"
        if self.path.is_file() or (not index.exists() and any(self.path.glob("fit_*.nc"))):
            raise FileExistsError(
                f"{self.path} is a file, or holds results of something else. Name a new folder."
            )
        self.index = Checkpoint(index, "batch")
        self._digests: dict[str, str] = {}

    def _file(self, position: int) -> Path:
        return self.path / f"fit_{position}.nc"

    def resume(self, jobs: list[_Job], settings: dict[str, Any]) -> dict[int, Any]:
        self.index.begin(json.loads(json.dumps(settings, default=_as_stored)))
        self._digests = settings_digests(settings)
        records = {record.get("position"): record for record in self.index.records}
        self._check_settings(records.values())
        results = {}
        for position, job in enumerate(jobs):
            if position not in records:
                continue
            if records[position].get("data") != rankings_digest(job.data):
                raise self._changed(job, "its rankings, items or weights differ")
            if self._file(position).exists():
                results[position] = load(self._file(position))
                self._check_covariates(job, records[position], results[position])
        return results

    def _check_settings(self, records: Collection[Record]) -> None:
        for record in records:
            stored = record.get("settings", self._digests)
            if changed := [
                k for k in stored | self._digests if stored.get(k) != self._digests.get(k)
            ]:
                raise ValueError(
                    f"{self.path} was started with other values in {changed[0]}=. Use the same "
                    "settings, or name another checkpoint."
                )
        if "priors" in self._digests and any("settings" not in record for record in records):
            with warnings_not_raised():
                warnings.warn(
                    f"{self.path} holds fits of an earlier release, which did not record all of "
                    "'priors'. If you have changed a distribution there, name another checkpoint.",
                    stacklevel=4,
                )

    def _check_covariates(self, job: _Job, record: Record, idata: Any) -> None:
        if job.error is not None:
            job.error.add_note(f"While checking data set {job.name!r} against {self.path}.")
            raise job.error
        stored = record.get("columns", {})
        for name, digest in column_digests(job.data, job.design).items():
            if stored.get(name, digest) != digest:
                raise self._changed(job, f"its column {name!r} differs")
        # A result holds its design, so this serves the checkpoints of every release.
        if job.design and not is_same_design(stored_design(groups_of(idata)), job.design):
            raise self._changed(
                job,
                "the formula gives other values, so a covariate, an order of levels, or a function "
                "or constant that it uses has changed",
            )

    def _changed(self, job: _Job, how: str) -> ValueError:
        return ValueError(
            f"Data set {job.name!r} is not the one that {self.path} holds in its position: {how}. "
            "Give the same data in the same order, or name another checkpoint."
        )

    def add(self, position: int, job: _Job, idata: Any) -> None:
        save(idata, self._file(position), overwrite=True)
        digests = {
            "data": rankings_digest(job.data),
            "columns": column_digests(job.data, job.design),
            "settings": self._digests,
        }
        self.index.add({"position": position} | digests)


def _named(datasets: Mapping[Any, Rankings] | Iterable[Rankings]) -> list[tuple[Any, Rankings]]:
    if isinstance(datasets, str) or not isinstance(datasets, Iterable):
        raise TypeError(
            f"`datasets` is a {type(datasets).__name__}. Give a list or a dict of Rankings, or "
            "use `fit` for one data set."
        )
    named = list(datasets.items() if isinstance(datasets, Mapping) else enumerate(datasets))
    for name, data in named:
        if not isinstance(data, Rankings):
            raise TypeError(
                f"Data set {name!r} is a {type(data).__name__}. Make each one with read_rankings, "
                "Rankings.from_ranks or Rankings.from_orderings."
            )
    return named


def _fit_whole(job: _Job, /, **options: Any) -> Any:
    """A fit that was cut short must not be kept, and resumed from, as a finished one."""
    if job.error is not None:
        raise job.error
    for category, message in job.warned or ():
        warnings.warn(message, category, stacklevel=1)
    idata = fit(job.data, **options | ({} if job.formula is None else {"formula": job.formula}))
    if (cause := stopped_by(idata.posterior)) is not None:
        raise KeyboardInterrupt if cause == INTERRUPT else RuntimeError(f"Stopped by {cause}.")
    return idata


def _set_aside(jobs: list[_Job], results: dict[int, Any], settings: dict[str, Any]) -> Path:
    """Finished fits as a new checkpoint, since an error that nobody catches ends the process."""
    folder = _Folder(tempfile.mkdtemp(prefix="pymc-epl-fits-"))
    folder.resume(jobs, settings)
    for position, idata in results.items():
        folder.add(position, jobs[position], idata)
    return folder.path


def fit_many(
    datasets: Mapping[Any, Rankings] | Iterable[Rankings],
    *,
    random_seed: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
    **fit_kwargs: Any,
) -> Any:
    """Run `fit` on each data set, in parallel. The data sets share no parameter.

    Parameters
    ----------
    datasets : list or dict of Rankings
    random_seed : int, optional
        Each fit's seed follows from this and its position, whatever the executor. By default the
        checkpoint's seed, or else a fresh one.
    executor : concurrent.futures.Executor, optional
        By default a local process for each core. For Dask, ``client.get_executor()``.
    checkpoint : path, optional
        A folder that gets each result as it finishes. Results that it already holds are loaded.
        Data sets may be added at the end later; other data, covariates, priors or settings are
        refused.
    progressbar : bool, default True
    **fit_kwargs
        Passed to `fit`, such as `constrained`, `draws` or `chains`. A `formula` is computed in this
        process, so it may use your own functions on any executor.

    Returns
    -------
    list or dict of InferenceData or DataTree
        A dict with the same keys if `datasets` is one. Any warning names its data set.

    Notes
    -----
    If a fit fails the others still run, and then its error is raised. That error, or a
    KeyboardInterrupt, has the attribute ``results``: the finished fits, by key or position. With
    no `checkpoint` they are also written to a temporary one, which the error names.
    """
    named = _named(datasets)
    check_executor(executor)
    folder = None if checkpoint is None else _Folder(checkpoint)
    seed = choose_seed(random_seed, folder.index.settings.get("random_seed") if folder else None)
    settings = fit_kwargs | {"random_seed": seed}
    jobs = [_prepared(name, data, fit_kwargs) for name, data in named]
    _check_room(jobs, fit_kwargs)
    results = folder.resume(jobs, settings) if folder else {}

    def keep(position: int, idata: Any) -> None:
        results[position] = idata
        if folder:
            folder.add(position, jobs[position], idata)

    options: dict[str, Any] = {"cores": 1, "quiet": True} | fit_kwargs
    seeds = np.random.default_rng(seed).integers(2**63, size=len(named)).tolist()
    tasks = {
        position: functools.partial(
            _fit_whole, job._replace(name=None), random_seed=seeds[position], **options
        )
        for position, job in enumerate(jobs)
        if position not in results
    }

    def by_name() -> dict[Any, Any]:
        return {named[position][0]: results[position] for position in sorted(results)}

    try:
        run_all(
            tasks,
            keep,
            executor=executor,
            describe=lambda position: f"data set {named[position][0]!r}",
            n_finished=len(results),
            progressbar=progressbar,
            keep_going=True,
        )
    except BaseException as error:
        error.results = by_name()  # type: ignore[attr-defined]
        if results:
            error.add_note(
                f"{len(results)} of {len(named)} fits finished: see this error's `results`."
            )
        if results and not folder:
            with contextlib.suppress(OSError):
                path = _set_aside(jobs, results, settings)
                error.add_note(f"To resume, call fit_many again with checkpoint={str(path)!r}.")
        raise
    return by_name() if isinstance(datasets, Mapping) else list(by_name().values())
