"""Ballots that are written as numbered items, best first, as in PrefLib and BLT files."""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from pymc_epl.data.ballots import Ballots
from pymc_epl.data.limits import check_size
from pymc_epl.data.options import Options

# The 0-based items in each place. Several are a tie or an overvote, and none is a skipped place.
Tiers = list[list[int]]

_SPOILED = (
    'Pass spoiled="skip" to go on to the next valid choice, spoiled="stop" to keep what came '
    'before, or spoiled="drop" to leave such ballots out.'
)


class LineError(ValueError):
    """What is wrong with one line, in words that follow its location."""


def check_options(options: Options, source: str, kind: str) -> None:
    if options.layout not in (None, "orderings") or options.columns is not None:
        raise ValueError(f"{source} is a {kind} file of orderings. Leave out layout= and columns=.")


def distinct_names(names: Iterable[str], details: Iterable[object]) -> list[str]:
    """The names, with a detail after those that several items share."""
    listed = list(names)
    uses = Counter(name.casefold() for name in listed)
    pairs = zip(listed, details, strict=True)
    return [name if uses[name.casefold()] == 1 else f"{name} ({x})" for name, x in pairs]


def read_ballots(
    lines: list[tuple[int, str]],
    parse: Callable[[str], tuple[float, Tiers]],
    items: list[str],
    source: str,
    options: Options,
) -> Ballots:
    """Ballots from numbered lines, each of which ``parse`` turns into a count and tiers."""

    def locate(row: int) -> str:
        return f"row {row + 1} (line {lines[row][0]}) of {source}"

    check_size(len(lines), len(items), source)
    ranks = np.zeros((len(lines), len(items)), dtype=np.int16)
    counts, spoiled = np.zeros(len(lines)), np.zeros(len(lines), dtype=bool)
    first_rows: dict[str, int] = {}
    originals = [first_rows.setdefault(line, row) for row, (_, line) in enumerate(lines)]
    for line, row in first_rows.items():
        try:
            counts[row], tiers = parse(line)
            ranks[row], spoiled[row] = _to_ranks(tiers, items, options)
        except LineError as error:
            raise ValueError(f"{locate(row)} {error}") from None
    ranks, counts, spoiled = ranks[originals], counts[originals], spoiled[originals]
    return Ballots(ranks, items, source, locate, counts=counts, last_tie_is_unranked=True)


def _to_ranks(tiers: Tiers, items: list[str], options: Options) -> tuple[list[int], bool]:
    """Each item's rank, and whether the ballot is spoiled."""
    rule = getattr(options, "spoiled", None)
    while tiers and not tiers[-1]:
        tiers = tiers[:-1]
    ranks, place, is_spoiled = [0] * len(items), 1, False
    for index, tier in enumerate(tiers):
        new = [item for item in dict.fromkeys(tier) if not ranks[item]]
        is_rest = 0 < index == len(tiers) - 1 and place + len(new) > len(items)
        is_overvote = len(new) > 1 and bool(rule) and options.ties is None and not is_rest
        if len(new) < len(tier) or not tier or is_overvote:
            if rule is None:
                again = [item for item in tier if ranks[item] or tier.count(item) > 1]
                fault = f"repeats {items[again[0]]!r}" if again else f"skips place {index + 1}"
                raise LineError(f"{fault}. {_SPOILED}")
            is_spoiled = True
            if rule != "skip":
                break
            if len(set(tier)) > 1 and options.ties is None:
                continue
        for item in new:
            ranks[item] = place
        place += len(new)
    return ranks, is_spoiled
