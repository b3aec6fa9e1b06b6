"""Run the paper's simulation study, and print its table beside the paper's."""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor

import pandas as pd

from pymc_epl import moves, study
from pymc_epl.analysis.storage import publish, refuse_existing, staging_folder
from pymc_epl.batch.executors import local_processes
from pymc_epl.data.sources.extras import require

_MOVES = {
    "default": None,
    "paper": moves.PAPER,
    "paper-no-swap": [move for move in moves.PAPER if not isinstance(move, moves.Swap)],
}


@contextlib.contextmanager
def _cluster(address: str, *, quiet: bool) -> Iterator[Executor]:
    distributed = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address!r}. Give the address that `dask scheduler` "
            "prints, as tcp://HOST:PORT."
        ) from error
    with client:
        if not quiet and not client.nthreads():
            print("The scheduler has no workers yet. Waiting for one.", file=sys.stderr)
        try:
            yield client.get_executor()
        except (distributed.KilledWorker, CancelledError) as error:
            raise OSError(
                f"The cluster at {address} lost its scheduler, or too many workers. See their "
                "logs, and run again; with --checkpoint, finished fits are kept."
            ) from error


def _executor(arguments: argparse.Namespace) -> contextlib.AbstractContextManager[Executor | None]:
    if arguments.scheduler is not None:
        return _cluster(arguments.scheduler, quiet=arguments.quiet)
    return local_processes(arguments.cores) if arguments.cores else contextlib.nullcontext()


def _check_out(arguments: argparse.Namespace) -> None:
    """Fail before the fits, not after them."""
    out = arguments.out
    if out is None:
        if arguments.overwrite:
            raise ValueError("--overwrite has nothing to replace without --out FILE.")
        return
    if out.is_dir() or (arguments.checkpoint and out.resolve() == arguments.checkpoint.resolve()):
        raise ValueError(f"--out {out} is a folder or the checkpoint. Name a file of its own.")
    if not arguments.overwrite:
        refuse_existing(out)
    with staging_folder(out.parent):
        pass


def _as_text(fits: pd.DataFrame) -> str:
    table = study.table(fits)
    shown = table[["replicates"]].copy()
    for name in ("recovered", "kendall", "mode_mass"):
        cells = zip(table[name], table[f"{name}_se"], table[f"{name}_paper"], strict=True)
        shown[name] = [f"{mean:.3f} ({se:.3f}) [{paper:.2f}]" for mean, se, paper in cells]
    return (
        f"{shown.reset_index().to_string(index=False).replace('nan', '  -')}\n\n"
        "Each cell is a mean (its standard error) [the paper's figure].\n"
        f"Recovered {fits['recovered'].sum()} of {len(fits)} true orders, "
        f"with --seed {fits.attrs['random_seed']}."
    )


def run(arguments: argparse.Namespace) -> None:
    _check_out(arguments)
    lengths = {name: getattr(arguments, name) for name in ("draws", "tune")}
    with _executor(arguments) as executor:
        fits = study.recovery(
            arguments.items,
            arguments.rankings,
            arguments.replicates,
            random_seed=arguments.seed,
            executor=executor,
            checkpoint=arguments.checkpoint,
            moves=_MOVES[arguments.moves],
            supports=arguments.supports,
            progressbar=not arguments.quiet,
            **{name: value for name, value in lengths.items() if value is not None},
        )
    if arguments.out is not None:
        with staging_folder(arguments.out.parent) as staging:
            fits.to_csv(staging / "fits.csv", index=False)
            publish(staging / "fits.csv", arguments.out, overwrite=arguments.overwrite)
    print(_as_text(fits))
