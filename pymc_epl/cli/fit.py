"""Fit the model to a file of rankings, and print a summary."""

import argparse
import contextlib
import logging
import sys
import warnings
from pathlib import Path
from typing import Any

from pymc_epl.analysis.checks.convergence import ConvergenceWarning
from pymc_epl.analysis.tables.wording import as_places
from pymc_epl.cli import folder, source
from pymc_epl.cli.options import at_least, reference_order
from pymc_epl.cli.report import LABEL_KEY, Report
from pymc_epl.data import Rankings
from pymc_epl.data.read import Reading
from pymc_epl.models import example
from pymc_epl.models.standard import fit
from pymc_epl.step.sweeps.watch import MissedModeWarning


def add_arguments(parser: argparse.ArgumentParser) -> None:
    origin = parser.add_mutually_exclusive_group(required=True)
    origin.add_argument("file", nargs="?", metavar="FILE", help=source.FILE_HELP)
    origin.add_argument("--example", action="store_true", help="use a small simulated data set")

    source.add_flags(parser)

    model = parser.add_argument_group("model and sampling")
    model.add_argument("--unrestricted", action="store_true", help="allow all K! reference orders")
    model.add_argument(
        "--order",
        type=reference_order,
        nargs="+",
        action="extend",
        help="allow only these reference orders: forward, backward, or places such as 5,1,2,4,3",
    )
    model.add_argument("--formula", help="what explains the likings, as in 'price + item:age'")
    model.add_argument(
        "--order-by", metavar="NAME", help="a covariate whose groups each get an order"
    )
    for name, least, default, text in (
        ("components", 1, 1, "components of a mixture (default 1)"),
        ("draws", 1, None, "draws a chain"),
        ("tune", 0, None, "tuning sweeps a chain"),
        ("chains", 1, None, "chains"),
        ("cores", 1, None, "processes"),
    ):
        model.add_argument(
            f"--{name}", type=at_least(least), default=default, metavar="N", help=text
        )
    model.add_argument(
        "--seed",
        "--random-seed",
        type=at_least(0),
        metavar="N",
        help="for the same draws on every run",
    )

    output = parser.add_argument_group("output")
    output.add_argument(
        "--out", type=Path, metavar="DIR", help="write the result, tables and plots"
    )
    output.add_argument("--overwrite", action="store_true", help="replace a result in DIR")
    output.add_argument("--json", action="store_true", help="print the summary as JSON")
    output.add_argument("--quiet", action="store_true", help="no progress bar and no notes")


def _data(arguments: argparse.Namespace) -> tuple[Reading, str]:
    """The rankings, and where they come from."""
    if not arguments.example:
        return source.read_file(arguments), ""
    if flags := source.given_flags(arguments):
        raise ValueError(f"--{next(iter(flags))} is for a FILE. Leave it out with --example.")
    return Reading(example.simulated_rankings(), "", ()), (
        f"Simulated example, not real data. The true order is {as_places(example.RHO)}."
    )


def _sample(data: Rankings, arguments: argparse.Namespace) -> Any:
    names = ("order", "formula", "order_by", "draws", "tune", "chains", "cores")
    given = {name: getattr(arguments, name) for name in names}
    logger = logging.getLogger("pymc")
    with contextlib.ExitStack() as stack:
        # PyMC draws its progress bar on standard output, which is kept for the result.
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.ERROR)
        # The summary reports these.
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", MissedModeWarning)
        return fit(
            data,
            constrained=not arguments.unrestricted,
            components=arguments.components,
            random_seed=arguments.seed,
            progressbar=not arguments.quiet,
            **{name: value for name, value in given.items() if value is not None},
        )


def run(arguments: argparse.Namespace) -> None:
    if arguments.overwrite and arguments.out is None:
        raise ValueError("--overwrite has nothing to replace without --out DIR.")
    reading, label = _data(arguments)
    data = reading.data
    for order in arguments.order or ():
        if not isinstance(order, str) and len(order) != data.n_items:
            raise ValueError(
                f"--order has {len(order)} places, but there are {data.n_items} items. "
                f"Give each place from 1 to {data.n_items} once."
            )
    if arguments.out is not None:
        folder.prepare(arguments.out, overwrite=arguments.overwrite)
    if not arguments.quiet:
        print(source.gist(reading), file=sys.stderr)
    idata = _sample(data, arguments)
    if label:
        idata.posterior.attrs[LABEL_KEY] = label
    report = Report(idata)
    # Either may fail, by a full disk or a closed pipe, and the other is still worth having.
    try:
        print(report.as_json() if arguments.json else report.as_text(), flush=True)
    finally:
        if arguments.out is not None:
            folder.write(report, arguments.out, overwrite=arguments.overwrite)
    if arguments.out is not None and not arguments.quiet:
        print(f"Wrote the result, tables and plots to {arguments.out}", file=sys.stderr)
