"""Show how a file is understood, without fitting."""

import argparse

from pymc_epl.cli import source
from pymc_epl.cli.options import at_least
from pymc_epl.data.display import row_as_text, shorten
from pymc_epl.data.leaders import leaders
from pymc_epl.data.read import Reading

_NAMES_SHOWN = 100
_ROWS_SHOWN = 5
_LEADERS_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=source.FILE_HELP)
    source.add_flags(parser)
    parser.add_argument(
        "--seed", "--random-seed", type=at_least(0), metavar="N", help="for --ties random"
    )


def _facts(reading: Reading) -> dict[str, str]:
    data = reading.data
    n_shown = data.available.sum(axis=1)
    counts = {
        "Rankings": len(data),
        "Shown a subset": (n_shown < data.n_items).sum(),
        "With unreported places": ((data._dense.orderings >= 0).sum(axis=1) < n_shown).sum(),
        "Empty responses left out": data.n_empty,
        "Responses with ties": data.n_tied,
        "Spoiled responses": data.n_spoiled,
    }
    facts = {
        "Layout": reading.layout,
        "Columns used": shorten(data.columns, _NAMES_SHOWN) or "none",
        "Columns not used": shorten(reading.unused, _NAMES_SHOWN) or "none",
        f"Items ({data.n_items})": shorten(data.items, _NAMES_SHOWN),
        **{label: f"{count:,}" for label, count in counts.items()},
    }
    if data.weights is not None:
        facts["Weights"] = f"from {data.weights.min():.3g} to {data.weights.max():.3g}"
    return facts


def run(arguments: argparse.Namespace) -> None:
    reading = source.read_file(arguments)
    data = reading.data
    lines = [f"{label}: {value}" for label, value in _facts(reading).items()]
    lines += ["", "First rankings (items in brackets were shown but not placed)"]
    first = range(min(len(data), _ROWS_SHOWN))
    lines += [f"  {row_as_text(data._dense, row, data.items)}" for row in first]
    lines += ["", "Who leads", f"  {'rivals beaten':>13}  {'first':>9}  {'shown':>9}  item"]
    for item, (beaten, n_first, n_shown) in leaders(data).head(_LEADERS_SHOWN).iterrows():
        lines.append(f"  {beaten:>13.0%}  {n_first:>9,.0f}  {n_shown:>9,.0f}  {item}")
    print(source.as_lines(lines))
