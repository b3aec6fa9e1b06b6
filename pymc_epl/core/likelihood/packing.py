"""From dense arrays to `Rows`, and from those to their distinct kinds."""

import numpy as np

from pymc_epl.core.compiling import inner_kernel, kernel
from pymc_epl.core.likelihood.rows import COMPLETE, Rows
from pymc_epl.core.types import Bools, Indices, Ints


@kernel
def _sort_tiers(items: Indices, tiers: Indices, before: Ints) -> None:
    """Put each tier's items in rising order, so that equal rankings become equal rows."""
    latest = before[len(tiers) :]
    for place in range(len(tiers)):
        tier, item, at = tiers[place], items[place], place
        before[place] = latest[tier] if tier != place else -1
        latest[tier] = place
        while before[at] >= 0 and items[before[at]] > item:
            items[at], at = items[before[at]], before[at]
        items[at] = item


@kernel
def pack_dense(orderings: Ints, available: Bools, ties: Ints) -> tuple[Rows, Bools]:
    """The rows, and which are rankings at all. `available` and `ties` may have one row for all."""
    n_rows, n_items = orderings.shape
    starts, lengths = np.zeros(n_rows, dtype=np.int64), np.zeros(n_rows, dtype=np.int64)
    patterns, is_valid = np.full(n_rows, COMPLETE), np.ones(n_rows, dtype=np.bool_)
    n_cells, n_shown = 0, 0
    for row in range(n_rows):
        if row < len(available):
            n_shown = 0
            for other in range(n_items):
                n_shown += available[row, other]
        starts[row], lengths[row] = n_cells, n_shown
        n_cells += n_shown
    items, tiers = np.empty(n_cells, dtype=np.uint32), np.empty(n_cells, dtype=np.uint32)
    placed_by, scratch = np.full(n_items, -1), np.empty(2 * n_items, dtype=np.int64)
    n_stored, previous, n_previous, is_tied = 0, 0, 0, False
    for row in range(n_rows):
        start, n_shown = np.uint64(starts[row]), lengths[row]
        mask, tied = min(row, len(available) - 1), min(row, len(ties) - 1)
        if tied == row:
            is_tied = False
            for place in range(n_items):
                is_tied |= ties[row, place] != place
        valid, n_holes = True, 0
        for place in range(n_shown):
            item = np.uint64(orderings[row, place])
            if item < np.uint64(n_items) and available[mask, item] and placed_by[item] != row:
                placed_by[item], items[start + np.uint64(place)] = row, item
            else:
                valid &= orderings[row, place] == -1
                n_holes += 1
        for place in range(n_shown, n_items):
            valid &= orderings[row, place] == -1
        if valid and not n_holes and not is_tied:
            continue
        own_items, own = items[starts[row] :][:n_shown], tiers[n_stored:][:n_shown]
        missing, first_hole, is_complete = 0, -1, True
        for place in range(n_shown if valid else 0):
            tier = ties[tied, place]
            if orderings[row, place] >= 0:
                valid &= 0 <= tier <= place and ties[tied, tier] == tier
                valid = valid and orderings[row, tier] >= 0
            else:
                while not available[mask, missing] or placed_by[missing] == row:
                    missing += 1
                own_items[place], missing = missing, missing + 1
                tier = first_hole = place if first_hole < 0 else first_hole
            own[place] = tier
            is_complete &= tier == place
        if not valid:
            is_valid[row], lengths[row] = False, 0
        elif not is_complete:
            if is_tied:
                _sort_tiers(own_items, own, scratch)
            if n_previous != n_shown or not _equal(tiers, previous, n_stored, n_shown):
                previous, n_previous, n_stored = n_stored, n_shown, n_stored + n_shown
            patterns[row] = previous
    return Rows(starts, lengths, patterns, items, tiers[:n_stored].copy()), is_valid


@inner_kernel
def _equal(values: Indices, one: int, other: int, length: int) -> bool:
    same = True
    for index in range(length):
        same &= values[one + index] == values[other + index]
    return same


@inner_kernel
def _mixed(key: int, value: int) -> int:
    product = (np.uint64(key) ^ np.uint64(value + 1)) * np.uint64(0x9E3779B97F4A7C15)
    return np.int64(product ^ product >> np.uint64(29))  # type: ignore[return-value]


@kernel
def sort_keys(rows: Rows) -> Ints:
    """Hashes of each row's items, of those that share a tier with another, and of its pattern."""
    starts, lengths, patterns, items, tiers = rows
    keys = np.zeros((3, len(starts)), dtype=np.int64)
    for row in range(len(starts)):
        for place in range(lengths[row]):
            item = items[starts[row] + place]
            keys[0, row] = _mixed(keys[0, row], item)
            if patterns[row] != COMPLETE:
                tier = tiers[patterns[row] + place]
                keys[2, row] = _mixed(keys[2, row], tier)
                if tier != place:
                    keys[1, row] = _mixed(_mixed(keys[1, row], item), items[starts[row] + tier])
    return keys


@kernel
def merge_repeats(rows: Rows, sources: Ints, order: Ints) -> tuple[Rows, Ints, Ints]:
    """The rows in this order without repeats, the first original of each, and each one's kind."""
    starts, lengths, patterns, items, tiers = rows
    firsts, kinds = np.empty(len(order), dtype=np.int64), np.full(len(starts), -1)
    new_starts, new_patterns = np.empty_like(firsts), np.empty_like(firsts)
    new_items, new_tiers = np.empty_like(items), np.empty_like(items)
    n_kinds, n_cells, n_stored = 0, 0, 0
    for row in order:
        last, length, pattern = firsts[n_kinds - 1] if n_kinds else row, lengths[row], patterns[row]
        is_alike = n_kinds > 0 and length == lengths[last]
        if is_alike and pattern != patterns[last]:
            is_alike = min(pattern, patterns[last]) != COMPLETE
            is_alike = is_alike and _equal(tiers, pattern, patterns[last], length)
        is_repeat = is_alike and sources[row] == sources[last]
        if not (is_repeat and _equal(items, starts[row], starts[last], length)):
            firsts[n_kinds], new_starts[n_kinds], new_patterns[n_kinds] = row, n_cells, COMPLETE
            for place in range(length):
                new_items[n_cells + place] = items[starts[row] + place]
            if pattern != COMPLETE:
                for place in range(0 if is_alike else length):
                    new_tiers[n_stored] = tiers[pattern + place]
                    n_stored += 1
                new_patterns[n_kinds] = n_stored - length
            n_kinds, n_cells = n_kinds + 1, n_cells + length
        kinds[row] = n_kinds - 1
    merged = Rows(
        new_starts[:n_kinds].copy(),
        lengths[firsts[:n_kinds]],
        new_patterns[:n_kinds].copy(),
        new_items[:n_cells].copy(),
        new_tiers[:n_stored].copy(),
    )
    return merged, firsts[:n_kinds], kinds
