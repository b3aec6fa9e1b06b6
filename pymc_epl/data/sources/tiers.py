"""Ballots that are written as numbered items, best first, as in PrefLib and BLT files."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from pymc_epl.data.ballots import Ballots
from pymc_epl.data.limits import check_size
from pymc_epl.data.narrow import is_sparse, own_columns
from pymc_epl.data.options import Options

# The 0-based items in each place. Several are a tie or an overvote, and none is a skipped place.
Tiers = list[list[int]]
_SHORT_BALLOT = 2


class LineError(ValueError):
    """What is wrong with one line, in words that follow its location."""


def check_options(options: Options, source: str, kind: str) -> None:
    if options.best or options.teams or options.items_in:
        raise ValueError(f"{source} is a {kind} file. Leave out best=, teams= and items_in=.")
    if options.layout not in (None, "orderings") or options.columns is not None:
        raise ValueError(f"{source} is a {kind} file of orderings. Leave out layout= and columns=.")


def least_width(options: Options) -> int | None:
    """How few items a ballot may show, as `check_size` takes it."""
    return _SHORT_BALLOT if options.unranked == "unseen" else None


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

    check_size(len(lines), len(items), source, least_width(options))
    marks = array("i")  # each one's row, item and rank
    counts, flawed_at, flaw = np.zeros(len(lines)), np.zeros(len(lines), dtype=np.int16), ""
    first_rows: dict[str, int] = {}
    originals = [first_rows.setdefault(line, row) for row, (_, line) in enumerate(lines)]
    has_overvotes = options.spoiled is not None and options.ties is None
    for line, row in first_rows.items():
        try:
            counts[row], tiers = parse(line)
        except LineError as error:
            raise ValueError(f"{locate(row)} {error}") from None
        places, flaws = _to_ranks(tiers, items, has_overvotes)
        for item, place in places.items():
            marks.extend((row, item, place))
        if flaws:
            flawed_at[row], fault = flaws[0]
            flaw = flaw or f"{locate(row)} {fault}"
    rows, columns, given = np.reshape(marks, (-1, 3)).T
    codes, width = None, int(np.bincount(rows, minlength=1).max())
    if options.unranked and is_sparse(len(lines), len(items), width, options.unranked):
        columns, codes = own_columns(rows, columns, len(lines), len(items), source)
    width = len(items) if codes is None else codes.shape[1]
    check_size(len(lines), len(items), source, width)
    ranks = np.zeros((len(lines), width), dtype=np.int16)
    ranks[rows, columns] = given
    return Ballots(
        ranks[originals],
        items,
        source,
        locate,
        counts=counts[originals],
        flawed_at=flawed_at[originals] if flaw else None,
        flaw=flaw,
        codes=None if codes is None else codes[originals],
    )


def _to_ranks(
    tiers: Tiers, items: list[str], has_overvotes: bool
) -> tuple[dict[int, int], list[tuple[int, str]]]:
    """The ranks that the valid marks give, and the place and kind of each other mark."""
    while tiers and not tiers[-1]:
        tiers.pop()
    ranks: dict[int, int] = {}
    place, flaws = 1, []
    for index, tier in enumerate(tiers):
        new = [item for item in dict.fromkeys(tier) if item not in ranks]
        # A last tier of all the other items is how unranked ones are written.
        is_rest = 0 < index == len(tiers) - 1 and place + len(new) > len(items)
        if has_overvotes and len(set(tier)) > 1 and not (is_rest and new == tier):
            flaws.append((place, "has an overvote"))
            continue
        if len(new) < len(tier):
            again = next(item for item, n in Counter(tier).items() if n > 1 or item in ranks)
            flaws.append((place, f"repeats {items[again]!r}"))
        elif not tier:
            flaws.append((place, f"skips place {index + 1}"))
        for item in new:
            ranks[item] = place
        place += len(new)
    return ranks, flaws
