"""Print the summary of a saved result."""

import argparse
from pathlib import Path

from pymc_epl.analysis.storage import load
from pymc_epl.cli.folder import RESULT
from pymc_epl.cli.report import Report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "result", type=Path, metavar="RESULT", help="a folder that --out wrote, or its NetCDF file"
    )
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def run(arguments: argparse.Namespace) -> None:
    path = arguments.result
    report = Report(load(path / RESULT if path.is_dir() else path))
    print(report.as_json() if arguments.json else report.as_text())
