"""PrefLib's ordinal formats: .soc, .soi, .toc and .toi."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from pymc_epl.data import cells
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.limits import check_size
from pymc_epl.data.options import Options

_FIELD = re.compile(r"# ?([a-z ]+?)(?: (\d{1,9}))? ?: ?(.*)", re.IGNORECASE)
_BLOCK = r"(?:\d{1,9}|\{(?:\d{1,9}(?:,\d{1,9})*)?\})"
_ORDER = re.compile(rf"(\d{{1,300}}):((?:{_BLOCK}(?:,{_BLOCK})*)?),?")


def is_preflib(path: Path, text: bytes) -> bool:
    suffixes = (".soc", ".soi", ".toc", ".toi")
    return path.suffix.lower() in suffixes or b"\n# NUMBER ALTERNATIVES:" in text[:10_000]


def read_preflib(text: str, source: str, options: Options) -> Ballots:
    """Read the orders, and check them against the totals that the file declares."""
    if options.layout not in (None, "orderings") or options.columns is not None:
        raise ValueError(
            f"{source} is a PrefLib file of orderings. Leave out layout= and columns=."
        )
    fields: dict[str, str] = {}
    names: dict[int, str] = {}
    orders: list[tuple[int, str]] = []
    for number, line in enumerate(map(cells.clean, text.split("\n")), start=1):
        if match := _FIELD.fullmatch(line):
            key, item, value = match.groups()
            if key.upper() == "ALTERNATIVE NAME" and item:
                names[int(item)] = value or item
            else:
                fields[key.upper()] = value
        elif line and not line.startswith("#"):
            orders.append((number, line))

    def locate(row: int) -> str:
        return f"row {row + 1} (line {orders[row][0]}) of {source}"

    names = _alternatives(names, fields, len(orders), source)
    position = {item: index for index, item in enumerate(names)}
    ranks = np.zeros((len(orders), len(names)), dtype=np.int16)
    counts = np.zeros(len(orders))
    for row, (_, line) in enumerate(orders):
        try:
            counts[row], ranks[row] = _parse_order(line, position)
        except ValueError as error:
            raise ValueError(f"{locate(row)} {error}") from None
    check_size(counts.sum(), len(names), source)
    if (voters := fields.get("NUMBER VOTERS")) and cells.to_number(voters) != counts.sum():
        raise ValueError(
            f"{source} declares {voters} voters but holds {counts.sum():.0f}, so it may be cut "
            "short. Get the whole file, or correct its NUMBER VOTERS line."
        )
    uses = Counter(names.values())
    items = [name if uses[name] == 1 else f"{name} ({item})" for item, name in names.items()]
    return Ballots(ranks, items, source, locate, counts=counts, last_tie_is_unranked=True)


def _alternatives(
    names: dict[int, str], fields: dict[str, str], n_orders: int, source: str
) -> dict[int, str]:
    declared = fields.get("NUMBER ALTERNATIVES", str(len(names)))
    if not (declared.isdecimal() and int(declared) and n_orders):
        raise ValueError(
            f"{source} lacks a '# NUMBER ALTERNATIVES: 3' line or orders such as '5: 2,1,3'. "
            "Use PrefLib's current format."
        )
    check_size(n_orders, int(declared), source)
    if names and len(names) != int(declared):
        raise ValueError(
            f"{source} declares {declared} alternatives but names {len(names)}. "
            "Give each one an ALTERNATIVE NAME line."
        )
    return dict(sorted(names.items())) or {item: str(item) for item in range(1, int(declared) + 1)}


def _parse_order(line: str, position: dict[int, int]) -> tuple[float, list[int]]:
    match = _ORDER.fullmatch(re.sub(r" ?([:,{}]) ?", r"\1", line))
    if match is None:
        raise ValueError(f"holds {cells.quote([line])}. Write 'count: order', as in '5: 2,{1, 3}'.")
    ranks, place = [0] * len(position), 1
    for block in re.findall(_BLOCK, match[2]):
        members = [int(item) for item in re.findall(r"\d+", block)]
        for item in members:
            if item not in position:
                raise ValueError(f"holds alternative {item}, which is not declared. Correct it.")
            if ranks[position[item]]:
                raise ValueError(f"repeats alternative {item}. Give each one once.")
            ranks[position[item]] = place
        place += len(members)
    return float(match[1]), ranks
