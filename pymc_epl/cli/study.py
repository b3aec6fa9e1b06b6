"""Run the paper's simulation study, and print its table beside the paper's."""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from pathlib import Path

import pandas as pd

from pymc_epl import moves, study
from pymc_epl.analysis.storage import publish, refuse_existing, staging_folder
from pymc_epl.batch.executors import local_processes
from pymc_epl.cli.options import at_least
from pymc_epl.data.sources.extras import require

_MOVES = {
    "default": None,
    "paper": moves.PAPER,
    "paper-no-swap": [move for move in moves.PAPER if not isinstance(move, moves.Swap)],
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    design = parser.add_argument_group("design, by default the paper's 1,200 fits")
    design.add_argument("--items", type=at_least(2), nargs="+", default=[5, 10, 20], metavar="K")
    design.add_argument(
        "--rankings", type=at_least(1), nargs="+", default=[50, 200, 1000, 10_000], metavar="N"
    )
    design.add_argument(
        "--replicates", type=at_least(1), default=100, metavar="N", help="for each K and N"
    )
    design.add_argument(
        "--supports",
        choices=["uniform", "prior"],
        default="uniform",
        help="the true supports: uniform on (0, 1), or from the fitted prior",
    )

    sampling = parser.add_argument_group("sampling")
    sampling.add_argument("--moves", choices=list(_MOVES), default="default", help="the sweep")
    sampling.add_argument("--draws", type=at_least(1), metavar="N", help="draws a fit")
    sampling.add_argument("--tune", type=at_least(0), metavar="N", help="tuning sweeps a fit")
    sampling.add_argument("--seed", type=at_least(0), metavar="N", help="for the same results")

    where = parser.add_argument_group("where to run").add_mutually_exclusive_group()
    where.add_argument("--cores", type=at_least(1), metavar="N", help="at most N local processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")

    output = parser.add_argument_group("output")
    output.add_argument(
        "--checkpoint", type=Path, metavar="FILE", help="keep finished fits, and resume from them"
    )
    output.add_argument("--out", type=Path, metavar="FILE", help="write a row a fit, as CSV")
    output.add_argument("--overwrite", action="store_true", help="replace the file of --out")
    output.add_argument("--quiet", action="store_true", help="no progress bar and no notes")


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
