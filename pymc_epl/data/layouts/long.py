"""A row per ranker and item."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_epl.data.advice import OptionNeeded, as_code
from pymc_epl.data.ballots import Ballots, merge_spellings
from pymc_epl.data.layouts.direction import check_headings
from pymc_epl.data.layouts.headings import as_option
from pymc_epl.data.layouts.labels import find_people, key_roles, labels_in
from pymc_epl.data.layouts.long_roles import complete_keys, propose, ranking_codes, roles_of
from pymc_epl.data.layouts.long_values import Values
from pymc_epl.data.layouts.marks import worded_marks
from pymc_epl.data.layouts.proposals import LABELS, Layout, Roles, keys_of
from pymc_epl.data.layouts.ranks import UNPLACED_CHOICES
from pymc_epl.data.layouts.scores import MIXED_PERCENTS, are_percents
from pymc_epl.data.limits import check_size
from pymc_epl.data.narrow import is_sparse, own_columns
from pymc_epl.data.options import Options
from pymc_epl.data.spelling import nearest_name
from pymc_epl.data.table import Column, Table, factorize, list_names

_MOST_SLIPS, _MOST_COMPARED = 10, 5_000
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


class Entries:
    """The rows of a long table that name an item, gathered into rankings."""

    def __init__(
        self, table: Table, roles: Roles, value: Column, has_value: Mask, options: Options
    ) -> None:
        table.require_aligned()
        self.table, self.roles, self.options = table, roles, options
        self.keys, [item] = keys_of(roles), roles["item"]
        has_ranker = np.any([key.is_filled for key in self.keys], axis=0)
        is_used = item.is_filled | has_value
        table.refuse(~has_ranker & is_used, self.keys[0], "Name the ranker on every row.")
        table.refuse(
            ~item.is_filled & has_value, item, "Name the item on every row that has a rank."
        )
        self.marks = marks = worded_marks(item.texts[1])
        is_mark = (marks.overvotes | marks.undervotes)[item.texts[0]]
        self.rows = np.flatnonzero(item.is_filled & ~is_mark)
        if not len(self.rows):
            raise ValueError(f"{table.name} has no items in {item.name!r}. Check columns=.")

        self.rankings = np.full(len(has_ranker), -1)
        self.rankings[has_ranker] = found = factorize(ranking_codes(self.keys)[has_ranker])[0]
        self.first_rows = np.flatnonzero(has_ranker)[np.unique(found, return_index=True)[1]]
        owners, n_rankings = self.rankings[self.rows], len(self.first_rows)
        self.items, self.names = _item_codes(item.texts[0][self.rows], item.texts[1], owners)
        columns, self.codes, width = self.items, None, len(self.names)
        if is_sparse(n_rankings, width, int(np.bincount(owners).max()), options.unranked):
            columns, self.codes = own_columns(owners, self.items, n_rankings, width, table.name)
            width = self.codes.shape[1]
        check_size(n_rankings, len(self.names), table.name, width)
        self.shape, self.slots = (n_rankings, width), owners * width + columns
        self.is_repeat = pd.Index(self.slots).duplicated()
        if self.is_repeat.any():
            self._refuse_merged_rankings(value)

    def locate(self, ranking: int) -> str:
        first = int(self.first_rows[ranking])
        label = ", ".join(f"{key.name} {key.text(first)!r}" for key in self.keys)
        return f"the ranking with {label}, from {self.table.locate(first)},"

    def spread(self, by_row: NDArray[Any], blank: Any) -> NDArray[Any]:
        """By ranking and item."""
        matrix, kept = np.full(self.shape, blank, dtype=by_row.dtype), ~self.is_repeat
        matrix.flat[self.slots[kept]] = by_row[self.rows[kept]]
        return matrix

    def ballots(self, ranks: NDArray[np.int16]) -> Ballots:
        rankers = self.roles.get("ranker", self.keys)
        ballots = Ballots(
            ranks,
            self.names,
            self.table.name,
            self.locate,
            items_inferred=len(self.rows) < len(ranks) * len(self.names),
            codes=self.codes,
            rows=self.first_rows,
            rankings=self.rankings,
            rankers=labels_in(rankers, self.first_rows),
        )
        if rankers[1:] and "task" not in self.roles and (person := find_people(rankers)):
            ballots.people = labels_in([person], self.first_rows)
        if self.options.covariates is not None:
            ballots.entries = self.spread(np.arange(len(self.rankings)), -1)
        return ballots

    def _refuse_merged_rankings(self, value: Column) -> None:
        """Repeats that another column explains are several rankings by one ranker."""
        table, [item], repeats = self.table, self.roles["item"], self.rows[self.is_repeat]
        wider = complete_keys(self.keys, item, [c for c in table.columns if c is not value])
        if wider and len(wider) > len(self.keys):
            others = {role: own for role, own in self.roles.items() if role not in LABELS}
            named: Any = as_option(table, key_roles(wider) | others)
            if "score" in others and not self.options.roles:  # Its role was only a guess.
                named = table.keys([*wider, item, value])
            row, layout = int(repeats[0]), self.options.layout or "long"
            raise OptionNeeded(
                f"{table.locate(row)} repeats the item {item.text(row)!r} within one ranking (such "
                f"rows: {len(repeats):,}), so it takes {list_names(wider)} to tell rankings apart. "
                f"Pass {as_code(layout=layout, columns=named)}.",
                layout=layout,
                columns=named,
            )


def _read(table: Table, roles: Roles, options: Options) -> Ballots:
    [item], [value] = roles["item"], roles.get("rank") or roles["score"]
    check_headings(table, "long", [value], options)
    values = Values(table, value, options, len(item.texts[1]))
    has_value = ~np.isnan(values.numbers)
    entries = Entries(table, roles, value, has_value, options)
    rows, rankings, slots = entries.rows, entries.rankings, entries.slots
    _check_split_rankings(entries, values)
    if entries.is_repeat.any():  # An item keeps its best place.
        order = np.argsort(values.keys(values.numbers[rows]), kind="stable")
        entries.is_repeat[order] = pd.Index(slots[order]).duplicated()
    matrix = entries.spread(values.numbers, np.nan)
    ballots = entries.ballots(values.ranks(matrix, entries.locate))
    ballots.has_absences = values.are_scores
    if np.any(entries.marks):
        ballots.gaps = "skipped"
    is_overvote = entries.marks.overvotes[item.texts[0]] & has_value
    flawed = np.sort(np.concatenate([rows[entries.is_repeat], np.flatnonzero(is_overvote)]))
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
    if unplaced.any() and options.unplaced:
        ballots.unplaced = unplaced
    elif unplaced.any():
        _ask_about_unplaced(table, values, rows[unplaced.flat[slots]], ballots.items_inferred)
    if values.are_scores:
        if (is_percent := are_percents(value)).any():
            plain = rankings[~is_percent & (np.nan_to_num(values.numbers) != 0)]
            table.refuse(is_percent & np.isin(rankings, plain), value, MIXED_PERCENTS)
        _note_own_entries(table, entries.keys, item, values, rows)
    return ballots


def _item_codes(entries: Indices, texts: list[str], rankers: Indices) -> tuple[Indices, list[str]]:
    """The items in the first ranker's order if that lists them all, and else sorted by name."""
    uses = np.bincount(entries, minlength=len(texts))
    codes, names = merge_spellings(texts, uses, sort=False)
    if np.count_nonzero(rankers == rankers[0]) < len(names):
        codes, names = merge_spellings(texts, uses)
    return codes[entries], names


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


def _check_split_rankings(entries: Entries, values: Values) -> None:
    """Ids may differ by case alone. But two that share no item look like one, typed two ways."""
    table, keys, rows = entries.table, entries.keys, entries.rows
    listed = pd.DataFrame({"ranking": entries.rankings[rows], "item": entries.items, "row": rows})
    spellings = [set(key.texts[1]) for key in keys if not key.is_numeric]
    slips = {} if values.are_scores or not spellings else _slips(entries, values)
    if not slips and all(len(set(map(str.casefold, own))) == len(own) for own in spellings):
        return
    listed["merged"] = ranking_codes(keys, lambda text: slips.get(text, text).casefold())[rows]
    listed = listed.drop_duplicates(["ranking", "item"]).assign(
        place=lambda x: values.numbers[x.row]
    )
    listed = listed[~listed["merged"].isin(listed["merged"][listed.duplicated(["merged", "item"])])]
    parts = listed.groupby("ranking").agg(merged=("merged", "min"), row=("row", "min"))
    if len(later := parts[parts["merged"].duplicated()]):
        merged = listed[listed["merged"] == later["merged"].iloc[0]]
        # The spelling with fewer rows is the likelier slip.
        usual, row = parts["row"][merged["ranking"].value_counts().index[:2]].tolist()
        typed, name = (" / ".join(key.text(own) for key in keys) for own in (row, usual))
        fact = (
            f"{table.locate(row)} has {typed!r}, which names another ranking than {name!r} (such "
            f"rankings: {len(later):,}). If they are one, spell them alike."
        )
        if not values.are_scores and merged["place"].dropna().is_unique:
            raise ValueError(fact)
        table.notes.append(fact)


def _slips(entries: Entries, values: Values) -> dict[str, str]:
    """For each of a few rankings that lack a first place, the name that it nearly spells."""
    has_first = np.bincount(entries.rankings[entries.rows], values.numbers[entries.rows] <= 1) > 0
    found: dict[str, str] = {}
    for key in entries.keys if (~has_first).sum() <= _MOST_SLIPS else ():
        codes, texts = key.texts
        labels = np.array(texts, object)[codes[entries.first_rows[: len(has_first)]]]
        known = set(labels[has_first])
        for text in set(labels[~has_first]) - known if len(known) <= _MOST_COMPARED else ():
            found[text] = nearest_name(text, known) or text
    return found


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


LAYOUT = Layout(
    name="long",
    description="have a row per ranker and item",
    forms=("item rank", "item score"),
    propose=propose,
    read=_read,
    roles_of=lambda search: roles_of(search.columns) if search.columns[2:] else None,
    is_long=True,
)
