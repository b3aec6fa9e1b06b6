"""The file that a sub-command reads, and what is said about it."""

import argparse
from typing import Any

from pymc_epl.cli.flags import READING
from pymc_epl.core.text import printable
from pymc_epl.data import Rankings
from pymc_epl.data.display import shorten
from pymc_epl.data.leaders import outcomes
from pymc_epl.data.options import Options
from pymc_epl.data.read import understand


def given_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name in READING if (value := getattr(arguments, name)) is not None}


def read_file(arguments: argparse.Namespace) -> Rankings:
    return understand(arguments.file, Options(random_seed=arguments.seed, **given_flags(arguments)))


def gist(data: Rankings) -> str:
    """Enough to notice a misreading before a fit."""
    reading = data._reading
    title, *rest = repr(data).split("\n")
    layout = [f"  Layout: {reading.layout}"] * bool(reading.layout)
    unused = [f"  Columns not used: {shorten(reading.unused)}"] * bool(reading.unused)
    return as_lines([title, *layout, *unused, *rest, f"  Leads: {_leader(data)}"])


def _leader(data: Rankings) -> str:
    table = outcomes(data)
    item = table.index[0]
    if "wins" in table:
        counts = table.drop(columns=["beaten", "shown"]).iloc[0]
        return f"{item} ({', '.join(f'{name}: {n:,}' for name, n in counts.items())})"
    most_firsts = table["first"].idxmax()
    return f"{item}" + f"; most often first: {most_firsts}" * (item != most_firsts)


def as_lines(lines: list[str]) -> str:
    return "\n".join(map(printable, lines))
