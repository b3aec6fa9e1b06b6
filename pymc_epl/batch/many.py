"""The standard model, fitted to each of many data sets."""

import contextlib
import functools
import hashlib
import json
import os
import tempfile
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from pymc_epl.analysis.storage import load, save
from pymc_epl.batch.checkpoint import Checkpoint, choose_seed
from pymc_epl.batch.executors import check_executor, run_all
from pymc_epl.core.ragged import are_draws
from pymc_epl.data import Rankings
from pymc_epl.models.sampling import INTERRUPT, stopped_by
from pymc_epl.models.standard import fit


def _digest(data: Rankings) -> str:
    rows = data._rows
    arrays = data._dense if rows is None else (rows.lengths, rows.items, rows.places, rows.weights)
    content = [data.items, *(own.tolist() for own in arrays if own is not None)]
    content += ["draws"] * are_draws(data._record)
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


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

    def _file(self, position: int) -> Path:
        return self.path / f"fit_{position}.nc"

    def resume(self, named: list[tuple[Any, Rankings]], settings: dict[str, Any]) -> dict[int, Any]:
        self.index.begin(json.loads(json.dumps(settings, default=_as_stored)))
        digests = {record.get("position"): record.get("data") for record in self.index.records}
        results = {}
        for position, (name, data) in enumerate(named):
            if position not in digests:
                continue
            if digests[position] != _digest(data):
                raise ValueError(
                    f"Data set {name!r} is not the one that {self.path} holds in its position. "
                    "Give the same data in the same order, or name another checkpoint."
                )
            if self._file(position).exists():
                results[position] = load(self._file(position))
        return results

    def add(self, position: int, data: Rankings, idata: Any) -> None:
        save(idata, self._file(position), overwrite=True)
        self.index.add({"position": position, "data": _digest(data)})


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


def _fit_whole(data: Rankings, **options: Any) -> Any:
    """A fit that was cut short must not be kept, and resumed from, as a finished one."""
    idata = fit(data, **options)
    if (cause := stopped_by(idata.posterior)) is not None:
        raise KeyboardInterrupt if cause == INTERRUPT else RuntimeError(f"Stopped by {cause}.")
    return idata


def _set_aside(
    named: list[tuple[Any, Rankings]], results: dict[int, Any], settings: dict[str, Any]
) -> Path:
    """Finished fits as a new checkpoint, since an error that nobody catches ends the process."""
    folder = _Folder(tempfile.mkdtemp(prefix="pymc-epl-fits-"))
    folder.resume(named, settings)
    for position, idata in results.items():
        folder.add(position, named[position][1], idata)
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
        Data sets may be added at the end later; other data or other settings are refused.
    progressbar : bool, default True
    **fit_kwargs
        Passed to `fit`, such as `constrained`, `draws` or `chains`.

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
    results = folder.resume(named, settings) if folder else {}

    def keep(position: int, idata: Any) -> None:
        results[position] = idata
        if folder:
            folder.add(position, named[position][1], idata)

    options: dict[str, Any] = {"cores": 1, "quiet": True} | fit_kwargs
    seeds = np.random.default_rng(seed).integers(2**63, size=len(named)).tolist()
    tasks = {
        position: functools.partial(_fit_whole, data, random_seed=seeds[position], **options)
        for position, (_, data) in enumerate(named)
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
                path = _set_aside(named, results, settings)
                error.add_note(f"To resume, call fit_many again with checkpoint={str(path)!r}.")
        raise
    return by_name() if isinstance(datasets, Mapping) else list(by_name().values())
