"""Show how a file is understood, without fitting."""

import argparse

from pymc_epl.cli import source
from pymc_epl.data.display import first_rows
from pymc_epl.data.facts import facts_of
from pymc_epl.data.leaders import leaders

_LEADERS_SHOWN = 5


def run(arguments: argparse.Namespace) -> None:
    data = source.read_file(arguments)
    lines = [f"{label}: {text}" for label, text in facts_of(data).items() if label != "Warnings"]
    lines += ["", "First rankings (items in brackets were shown but not placed)"]
    lines += [f"  {row}" for row in first_rows(data._record, data.items)]
    lines += ["", "Who leads", f"  {'rivals beaten':>13}  {'first':>9}  {'shown':>9}  item"]
    for item, (beaten, n_first, n_shown) in leaders(data).head(_LEADERS_SHOWN).iterrows():
        lines.append(f"  {beaten:>13.0%}  {n_first:>9,.0f}  {n_shown:>9,.0f}  {item}")
    print(source.as_lines(lines))
