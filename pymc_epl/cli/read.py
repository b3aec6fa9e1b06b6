"""Show how a file is understood, without fitting."""

import argparse

from pymc_epl.cli import source
from pymc_epl.data import Rankings
from pymc_epl.data.facts import facts_of

_LEADERS_SHOWN = 5


def run(arguments: argparse.Namespace) -> None:
    data = source.read_file(arguments)
    lines = [f"{label}: {text}" for label, text in facts_of(data).items() if label != "Warnings"]
    lines += ["", "First rankings (items in brackets were shown but not placed)"]
    lines += [f"  {row}" for row in data._first_rows()]
    print(source.as_lines([*lines, "", "Who leads", *_leading(data)]))


def _leading(data: Rankings) -> list[str]:
    table = source.standings(data).head(_LEADERS_SHOWN)
    columns = [["rivals beaten", *(f"{share:.0%}" for share in table.pop("beaten"))]]
    columns += [[f"{name:>9}", *(f"{n:,}" for n in counts)] for name, counts in table.items()]
    columns = [[cell.rjust(len(column[0])) for cell in column] for column in columns]
    return ["  ".join(("", *row)) for row in zip(*columns, ["item", *table.index], strict=True)]
