"""The file that a sub-command reads: its flags, and what is said about it."""

import argparse
from typing import Any

from pymc_epl.analysis.tables.wording import printable
from pymc_epl.data.display import shorten
from pymc_epl.data.leaders import leaders
from pymc_epl.data.options import CHOICES, Options
from pymc_epl.data.read import Reading, understand

FILE_HELP = "a table or a file of ballots, in any format that read_rankings takes"

_FLAGS: dict[str, dict[str, Any]] = {
    "layout": {"help": "what the rows and cells hold"},
    "columns": {
        "nargs": "+",
        "metavar": "NAME",
        "help": "the ranking's headings, their positions from 0, or its question",
    },
    "unranked": {"help": "what an item without a rank means"},
    "unplaced": {"help": "what an item that is listed with no place (DNF, CUT) means"},
    "spoiled": {"help": "what to do at a repeated item, an overvote or a skipped place"},
    "items": {"nargs": "+", "metavar": "NAME", "help": "all the items, in the order wanted"},
    "counts": {"metavar": "NAME", "help": "the column that says how many gave each row"},
    "weights": {"metavar": "NAME", "help": "the column of survey weights"},
    "covariates": {"nargs": "+", "metavar": "NAME", "help": "columns to carry along for --formula"},
    "ties": {"help": "keep ties, drop tied rows, or break ties by --seed"},
    "best": {"help": "which score or MaxDiff code comes first"},
    "header": {"action": argparse.BooleanOptionalAction, "help": "whether there are headings"},
    "encoding": {"help": "of a text file that is not UTF-8"},
    "sheet": {"help": "the worksheet, the object in an R file, or the file in an archive"},
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading, where the file is ambiguous")
    for name, settings in _FLAGS.items():
        flag = group.add_argument(f"--{name}", **settings)
        if "action" not in settings:
            flag.choices = CHOICES.get(name)
    group.add_argument(
        "--no-counts", dest="counts", action="store_const", const=False, help="no column counts"
    )


def given_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name in _FLAGS if (value := getattr(arguments, name)) is not None}


def read_file(arguments: argparse.Namespace) -> Reading:
    return understand(arguments.file, Options(random_seed=arguments.seed, **given_flags(arguments)))


def gist(reading: Reading) -> str:
    """Enough to notice a misreading before a fit."""
    data = reading.data
    table = leaders(data)
    item, most_firsts = table.index[0], table["first"].idxmax()
    title, *rest = repr(data).split("\n")
    layout = [f"  Layout: {reading.layout}"] * bool(reading.layout)
    unused = [f"  Columns not used: {shorten(reading.unused)}"] * bool(reading.unused)
    lead = f"  Leads: {item}" + f"; most often first: {most_firsts}" * (item != most_firsts)
    return as_lines([title, *layout, *unused, *rest, lead])


def as_lines(lines: list[str]) -> str:
    return "\n".join(map(printable, lines))
