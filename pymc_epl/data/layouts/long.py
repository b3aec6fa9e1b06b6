"""A row per ranker and item."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_epl.data import cells
from pymc_epl.data.advice import OptionNeeded, as_code
from pymc_epl.data.ballots import Ballots, merge_spellings
from pymc_epl.data.layouts.labels import find_people
from pymc_epl.data.layouts.long_roles import complete_keys, ranking_codes
from pymc_epl.data.layouts.long_values import Values
from pymc_epl.data.layouts.marks import worded_marks
from pymc_epl.data.layouts.ranks import UNPLACED_CHOICES
from pymc_epl.data.limits import check_size
from pymc_epl.data.narrow import is_sparse, own_columns
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, factorize, list_names

Indices = NDArray[np.intp]


def read_long(table: Table, columns: list[Column], options: Options) -> Ballots:
    """The last two columns are the item and its rank or score. The others name the ranking."""
    if len(columns) < 3:
        raise ValueError(
            f'layout="long" takes three columns, not {list_names(columns)}. '
            "Pass columns= with the ranker, item and rank columns, in that order."
        )
    table.require_aligned()
    *keys, item, value = columns
    values = Values(table, value, options, len(item.texts[1]))
    has_value = ~np.isnan(values.numbers)
    has_ranker = np.any([_is_filled(key) for key in keys], axis=0)
    has_item = _is_filled(item)
    table.refuse(~has_ranker & (has_item | has_value), keys[0], "Name the ranker on every row.")
    table.refuse(~has_item & has_value, item, "Name the item on every row that has a rank.")
    marks = worded_marks(item.texts[1])
    is_overvote = marks.overvotes[item.texts[0]] & has_value
    entries = np.flatnonzero(has_item & ~(marks.overvotes | marks.undervotes)[item.texts[0]])
    if not len(entries):
        raise ValueError(f"{table.name} has no items in {item.name!r}. Check columns=.")

    rankings = np.full(len(has_ranker), -1)
    rankings[has_ranker] = factorize(ranking_codes(keys)[has_ranker])[0]
    first_rows = np.flatnonzero(has_ranker)[np.unique(rankings[has_ranker], return_index=True)[1]]
    codes, names = _item_codes(item.texts[0][entries], item.texts[1], rankings[entries])
    _note_split_rankings(table, keys, entries, rankings[entries], codes)
    own, width, longest = None, len(names), int(np.bincount(rankings[entries]).max())
    if is_sparse(len(first_rows), width, longest, options.unranked):
        codes, own = own_columns(rankings[entries], codes, len(first_rows), width, table.name)
        width = own.shape[1]
    check_size(len(first_rows), len(names), table.name, width)

    def locate(row: int) -> str:
        first = int(first_rows[row])
        label = ", ".join(f"{key.name} {key.text(first)!r}" for key in keys)
        return f"the ranking with {label}, from {table.locate(first)},"

    slots = rankings[entries] * width + codes
    is_repeat = _repeats(slots, values.keys(values.numbers[entries]))
    if is_repeat.any():
        _refuse_merged_rankings(table, columns, entries[is_repeat])
    matrix = np.full((len(first_rows), width), np.nan, dtype=values.numbers.dtype)
    matrix.flat[slots[~is_repeat]] = values.numbers[entries[~is_repeat]]
    ballots = Ballots(
        values.ranks(matrix, locate),
        names,
        table.name,
        locate,
        from_scores=values.are_scores,
        items_inferred=len(entries) < len(matrix) * len(names),
        codes=own,
        rows=first_rows,
        rankings=rankings,
        rankers=_labels(keys, first_rows),
        gaps="skipped" if marks.undervotes.any() or marks.overvotes.any() else "unreported",
    )
    if len(keys) > 1 and (person := find_people(keys)) is not None:
        ballots.people = _labels([person], first_rows)
    if options.covariates is not None:
        ballots.entries = np.full(matrix.shape, -1)
        ballots.entries.flat[slots[~is_repeat]] = entries[~is_repeat]
    flawed = np.sort(np.concatenate([entries[is_repeat], np.flatnonzero(is_overvote)]))
    if len(flawed):
        ballots.flawed_at = np.zeros(len(matrix), dtype=np.int16)
        places = values.places(matrix[rankings[flawed]], flawed)
        # The last write to a ranking stands, so the worst places go first.
        order = np.argsort(-places)
        ballots.flawed_at[rankings[flawed][order]] = places[order]
        row = int(flawed[0])
        flaw = "holds an overvote" if is_overvote[row] else f"repeats the item {item.text(row)!r}"
        ballots.flaw = f"{table.locate(row)} {flaw} within one ranking"
    unplaced = np.zeros(matrix.shape, dtype=bool)
    unplaced.flat[slots] = ballots.ranks.flat[slots] == 0
    if unplaced.any():
        rows = entries[unplaced.flat[slots]]
        if options.unplaced:
            ballots.unplaced = unplaced
        else:
            _ask_about_unplaced(table, values, rows, ballots.items_inferred)
    if values.are_scores:
        _note_own_entries(table, keys, item, values, entries)
    return ballots


def _is_filled(column: Column) -> NDArray[np.bool_]:
    codes, texts = column.texts
    # "NA" may be a name, but not among numbers.
    blanks = cells.NO_ITEM if column.is_numeric else ("", cells.NULL)
    return np.array([text not in blanks for text in texts])[codes]


def _labels(keys: list[Column], rows: Indices) -> NDArray[Any]:
    if len(keys) == 1:
        return keys[0].values.iloc[rows].to_numpy()
    parts = (np.array(texts, object)[codes[rows]] for codes, texts in (key.texts for key in keys))
    return np.array(list(map(" / ".join, zip(*parts, strict=True))), dtype=object)


def _item_codes(entries: Indices, texts: list[str], rankers: Indices) -> tuple[Indices, list[str]]:
    """The items in the first ranker's order if that lists them all, and else sorted by name."""
    uses = np.bincount(entries, minlength=len(texts))
    codes, names = merge_spellings(texts, uses, sort=False)
    if np.count_nonzero(rankers == rankers[0]) < len(names):
        codes, names = merge_spellings(texts, uses)
    return codes[entries], names


def _repeats(slots: Indices, keys: NDArray[Any]) -> NDArray[np.bool_]:
    """The entries of an item that its ranking has in a better place too."""
    repeats = pd.Index(slots).duplicated()
    if repeats.any():
        order = np.argsort(keys, kind="stable")
        repeats[order] = pd.Index(slots[order]).duplicated()
    return repeats


def _refuse_merged_rankings(table: Table, columns: list[Column], repeats: Indices) -> None:
    """Repeats that another column explains are several rankings by one ranker."""
    *keys, item, value = columns
    wider = complete_keys(keys, item, [c for c in table.columns if c is not value])
    if wider and len(wider) > len(keys):
        row, named = int(repeats[0]), table.keys([*wider, item, value])
        raise OptionNeeded(
            f"{table.locate(row)} repeats the item {item.text(row)!r} within one ranking (such "
            f"rows: {len(repeats):,}), so it takes {list_names(wider)} to tell rankings apart. "
            f"Pass {as_code(layout='long', columns=named)}.",
            layout="long",
            columns=named,
        )


def _ask_about_unplaced(table: Table, values: Values, rows: Indices, has_absent: bool) -> None:
    """A blank is an unranked item like any other, unless other items have no row at all."""
    worded = rows[values.is_worded[rows]]
    row = int(worded[0] if len(worded) else rows[0])
    question = (
        f"{table.locate(row)} lists an item with no place: {values.column.name!r} holds "
        f"{values.column.text(row)!r} (such rows: {len(rows):,}). {UNPLACED_CHOICES}"
    )
    if len(worded) or (has_absent and values.options.unranked is None):
        raise OptionNeeded(question, unplaced="below")
    if has_absent and values.options.unranked == "unseen":
        table.notes.append(f"{question} They were read as unseen.")


def _note_split_rankings(
    table: Table, keys: list[Column], entries: Indices, rankings: Indices, items: Indices
) -> None:
    """Ids may differ by case alone. But two that share no item look like one, typed two ways."""
    spellings = (key.texts[1] for key in keys if not key.is_numeric)
    if all(len(set(map(str.casefold, texts))) == len(set(texts)) for texts in spellings):
        return
    merged = ranking_codes(keys, fold_case=True)[entries]
    listed = pd.DataFrame({"merged": merged, "ranking": rankings, "item": items}).drop_duplicates()
    overlapping = listed["merged"][listed.duplicated(["merged", "item"])]
    parts = listed[~listed["merged"].isin(overlapping)].drop_duplicates("ranking")
    if len(later := parts.index[parts["merged"].duplicated()]):
        rows = int(entries[later[0]]), int(entries[np.argmax(merged == merged[later[0]])])
        typed, usual = (" / ".join(key.text(row) for key in keys) for row in rows)
        table.notes.append(
            f"{table.locate(rows[0])} has {typed!r}, which was read as another ranking than "
            f"{usual!r} (such rankings: {len(later):,}). If they are one, spell them alike."
        )


def _note_own_entries(
    table: Table, keys: list[Column], item: Column, values: Values, entries: Indices
) -> None:
    """A jury that may not vote for its own entry is often listed as giving it 0."""
    for key in keys:
        if not key.is_numeric:
            index = {text: code for code, text in enumerate(item.texts[1])}
            same = np.array([index.get(text, -2) for text in key.texts[1]])[key.texts[0]]
            own = entries[(same == item.texts[0])[entries]]
            if len(own) > 1 and (values.numbers[own] == 0).all():
                table.notes.append(
                    f"{table.locate(int(own[0]))} has a ranker give itself 0 (such rows: "
                    f"{len(own):,}). If rankers could not choose themselves, remove those rows."
                )
