"""PrefLib's ordinal formats: .soc, .soi, .toc and .toi."""

import re
from dataclasses import replace
from functools import partial
from pathlib import PurePath

from pymc_epl.data import cells
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.limits import check_size
from pymc_epl.data.options import Options
from pymc_epl.data.sources.tiers import (
    LineError,
    Tiers,
    check_options,
    distinct_names,
    least_width,
    read_ballots,
)

_FIELD = re.compile(r"# ?([a-z ]+?)(?: (\d{1,9}))? ?: ?(.*)", re.IGNORECASE)
_BLOCK = r"(?:\d{1,9}|\{(?:\d{1,9}(?:,\d{1,9})*)?\})"
_ORDER = re.compile(rf"(\d{{1,300}}):((?:{_BLOCK}(?:,{_BLOCK})*)?),?")


def is_preflib(path: PurePath, text: bytes) -> bool:
    suffixes = (".soc", ".soi", ".toc", ".toi")
    return path.suffix.lower() in suffixes or b"\n# NUMBER ALTERNATIVES:" in text[:10_000]


def read_preflib(content: bytes, source: str, options: Options) -> Ballots:
    """Read the orders, and check them against the totals that the file declares."""
    check_options(options, source, "PrefLib")
    # A list of lines is much larger than their text.
    declared = re.search(rb"NUMBER ALTERNATIVES: ?(\d{1,12})", content[:10_000])
    n_lines = content.count(b"\n") - content.count(b"#")
    check_size(n_lines, int(declared[1]) if declared else 2, source, least_width(options))
    fields: dict[str, str] = {}
    names: dict[int, str] = {}
    orders: list[tuple[int, str]] = []
    for number, line in enumerate(map(cells.clean, content.decode().split("\n")), start=1):
        if match := _FIELD.fullmatch(line):
            key, item, value = match.groups()
            if key.upper() == "ALTERNATIVE NAME" and item:
                names[int(item)] = value or item
            else:
                fields[key.upper()] = value
        elif line and not line.startswith("#"):
            orders.append((number, line))
    names = _alternatives(names, fields, len(orders), source)
    parse = partial(_parse_order, {item: index for index, item in enumerate(names)})
    ballots = read_ballots(orders, parse, distinct_names(names.values(), names), source, options)
    total = sum(float(line.partition(":")[0]) for _, line in orders)
    check_size(total, len(names), source, ballots.ranks.shape[1])
    if (voters := fields.get("NUMBER VOTERS")) and cells.to_number(voters) != total:
        raise ValueError(
            f"{source} declares {voters} voters but holds {total:.0f}, so it may be cut "
            "short. Get the whole file, or correct its NUMBER VOTERS line."
        )
    return replace(ballots, last_tie_is_unranked=True)


def _alternatives(
    names: dict[int, str], fields: dict[str, str], n_orders: int, source: str
) -> dict[int, str]:
    declared = fields.get("NUMBER ALTERNATIVES", str(len(names)))
    if not (declared.isdecimal() and len(declared) < 20 and int(declared) and n_orders):
        raise ValueError(
            f"{source} lacks a '# NUMBER ALTERNATIVES: 3' line or orders such as '5: 2,1,3'. "
            "Use PrefLib's current format."
        )
    check_size(n_orders, int(declared), source, 0)
    if names and len(names) != int(declared):
        raise ValueError(
            f"{source} declares {declared} alternatives but names {len(names)}. "
            "Give each one an ALTERNATIVE NAME line."
        )
    return dict(sorted(names.items())) or {item: str(item) for item in range(1, int(declared) + 1)}


def _parse_order(index: dict[int, int], line: str) -> tuple[float, Tiers]:
    match = _ORDER.fullmatch(re.sub(r" ?([:,{}]) ?", r"\1", line))
    if match is None:
        raise LineError(
            f"holds {cells.quote([line])}. Write 'count: order', as in '5: 2,{{1, 3}}'."
        )
    blocks = [list(map(int, re.findall(r"\d+", block))) for block in re.findall(_BLOCK, match[2])]
    if unknown := [item for block in blocks for item in block if item not in index]:
        raise LineError(f"holds alternative {unknown[0]}, which is not declared. Correct it.")
    return float(match[1]), [[index[item] for item in block] for block in blocks if block]
