"""Decide whether a labelled code stands for an item, or for a rank or score.

The codes 1, 2, 3 labelled "tea", "coffee", "juice" make a row an ordering. Labelled "best",
"middle", "worst" they make it ranks. Labels that could be either are refused without ``layout=``.
"""

import re
import warnings
from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pandas as pd

from pymc_epl.data import cells
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names

Labels = dict[Any, str]

_ORDINAL = rf"(?:{'|'.join(cells.ORDINALS)}|\d+(?:st|nd|rd|th))"
_PLACE = re.compile(
    rf"{cells.PLACE_WORD}[ _]?\d+$|(?:^|[ _]){_ORDINAL}(?:$|[ _]?{cells.PLACE_WORD}|[ _]most)"
)
_RANK_WORDS = re.compile(
    rf"(?:(?:{cells.PLACE_WORD}|{_ORDINAL}|\d+|best|worst|most|least|top|bottom|last|middle|next"
    r"|highest|lowest|preferred|important|importance|liked?|favou?rite|the|my|to|no)\b\W*)+"
)
_BEST = re.compile(r"\b(?:best|most|top|highest|first|1st)\b|^favou?rite")
_WORST = re.compile(r"\b(?:worst|least|bottom|lowest|last)\b")
_EXTREME = re.compile(r"(?:best|worst|most|least|top|bottom|last|highest|lowest)(?: [a-z]+)?")
# Matched whole, since "Missing You" and "Don't Know Why" can be items.
_NO_ANSWER = re.compile(
    r"\W*(?:(?:not (?:ranked|selected|chosen|answered|asked|applicable|shown|stated)|unranked|n/a"
    r"|no (?:answer|response|rank|choice)|(?:don.?t|do not) know|refus(?:ed|al)|skipped|missing)"
    r"\W*(?:or )?)+"
)
_MISSING_CODE = re.compile(r"-\d+|9+[6-9]|77+|88+")
_SAMPLE_SIZE = 1000


def names_place(heading: str) -> bool:
    """Whether a variable's name or label ends in a place, as "rank_2" and "Q4 - 2nd choice" do."""
    return bool(_PLACE.search(heading.rpartition(" - ")[2].casefold()))


def apply_value_labels(
    table: Table, tables: dict[Column, Labels], named: list[Column] | None, options: Options
) -> None:
    """Replace each labelled column's codes by names, ranks or blanks, as its labels say."""
    groups = defaultdict(list)
    for column, labels in tables.items():
        cleaned = {code: cells.clean(text) for code, text in labels.items() if cells.clean(text)}
        blanks = [code for code, text in cleaned.items() if _NO_ANSWER.fullmatch(text.casefold())]
        column.values = column.values.mask(column.values.isin(blanks))
        # Stata labels its missing values too, by letters.
        is_text = column.values.dtype.kind != "f"
        kept = {
            x: y for x, y in cleaned.items() if x not in blanks and isinstance(x, str) == is_text
        }
        if kept and is_text:
            _recode([column], _names(kept))
        elif kept:
            groups[tuple(sorted(kept)), named is None or column in named].append((column, kept))
    scales, values = [], (named or [])[2:3]
    if options.roles:
        names = options.roles.get("rank") or options.roles.get("score") or []
        values = [column for name in names for column in table.select(name, "columns")]
    for (_, is_candidate), members in groups.items():
        # Columns of one question share their labels, though not always to the letter.
        alike = defaultdict(list)
        for column, kept in members:
            alike[tuple(sorted(kept.items()))].append(column)
        is_scale = len(members) > 1 and max(map(len, alike.values())) > 1
        for pairs, columns in alike.items():
            question = _Question(table, columns, dict(pairs), options, is_named=named is not None)
            if not is_candidate:
                question.keep_as_background()
            elif question.read(is_scale, is_value=not named or columns[0] in values):
                scales.append(columns)
    if len(scales) > 1 and options.layout == "scores" and named is None:
        raise ValueError(
            f"{list_names([columns[0] for columns in scales])} in {table.name} have different "
            "value labels, so they may be different questions. Name the items with columns=."
        )


class _Question:
    """Numeric columns that have the same value labels."""

    def __init__(
        self, table: Table, columns: list[Column], labels: Labels, options: Options, is_named: bool
    ) -> None:
        self.table, self.columns, self.labels = table, columns, labels
        self.options, self.is_named = options, is_named
        self.used = sorted({code for c in columns for code in c.values.dropna().unique().tolist()})
        self.is_sparse = 2 * len(labels.keys() & self.used) <= len(self.used) and len(labels) < 3
        self.is_worded = all(_RANK_WORDS.fullmatch(x.casefold()) for x in labels.values())

    def keep_as_background(self) -> None:
        _recode(self.columns, self._odd_codes() if self.is_sparse else _names(self.labels))

    def read(self, is_scale: bool, is_value: bool) -> bool:
        """Recode the columns, and say whether they are a labelled scale of numbers."""
        layout, columns = self.options.layout, self.columns
        are_places = all(names_place(c.heading) or names_place(c.alias) for c in columns)
        if layout in ("ranks", "scores"):
            is_numeric = is_scale or self.is_named or self.is_worded or self.is_sparse
        elif layout == "long":
            is_numeric = is_value and (self.is_named or self.is_worded or self.is_sparse)
        elif layout in ("orderings", "pairs") or (are_places and not self.is_worded):
            is_numeric = not self.labels.keys() & self.used
        else:
            is_numeric = self.is_worded or (self.is_sparse and not self._are_rankings())
            if layout is None and (are_places or not is_numeric) and self._are_rankings():
                raise ValueError(
                    f'{self._describe()} Pass layout="orderings" if the labels name items and '
                    'the columns are places, best first; layout="ranks" if the columns are items '
                    'and 1 is the best place; or layout="scores" if the highest code is the best.'
                )
        if not is_numeric or not self._to_numbers():
            _recode(columns, _names(self.labels))
            return False
        return not self.is_sparse

    def _to_numbers(self) -> bool:
        """Recode to ranks or scores, unless the labels contradict the way they would be read."""
        options = self.options
        places = {code: cells.to_rank(text) for code, text in self.labels.items()}
        stated = {code: place for code, place in places.items() if np.isfinite(place)}
        as_scores = options.layout == "scores" or options.best is not None
        if self.is_worded and not as_scores and stated.keys() >= set(self.used):
            _recode(self.columns, stated)
            return True
        low, high = (
            self.labels[min(self.labels)].casefold(),
            self.labels[max(self.labels)].casefold(),
        )
        starts_best = bool(_BEST.search(low) or _WORST.search(high))
        ends_best = bool(_WORST.search(low) or _BEST.search(high))
        if len(self.labels) == 1:
            is_lowest = min(self.labels) <= min(self.used, default=0)
            starts_best = bool((_BEST if is_lowest else _WORST).search(low))
            ends_best = bool((_WORST if is_lowest else _BEST).search(low))
        # Stata's `encode` numbers "Best", "Least", "Middle" by the alphabet.
        inner = [self.labels[x].casefold() for x in sorted(self.labels)[1:-1] if x not in stated]
        is_jumbled = any(map(_EXTREME.fullmatch, inner))
        is_in_step = all(code == place for code, place in stated.items())
        if starts_best != ends_best and options.best == ("highest" if starts_best else "lowest"):
            warnings.warn(
                f'{self._describe()} best="{options.best}" goes against that.', stacklevel=2
            )
        remedy = ""
        if as_scores and options.best is None and starts_best and not ends_best:
            remedy = 'The lowest code seems best: pass best="lowest", or else best="highest".'
        elif not as_scores and ends_best and not starts_best:
            layout = options.layout if options.layout in ("long", "best_worst") else "scores"
            remedy = f'The highest code seems best: pass layout="{layout}" and best="highest".'
        elif self.is_worded and (is_jumbled or not (as_scores or is_in_step)):
            remedy = 'The codes do not run as the labels do. Label them "1st", "2nd" and so on.'
        if not remedy:
            _recode(self.columns, self._odd_codes())
        elif options.layout or self.is_named or self._are_rankings():
            raise ValueError(f"{self._describe()} {remedy}")
        return not remedy

    def _odd_codes(self) -> Labels:
        """Codes such as 99 that have a label and lie apart. As text, they are refused if used."""
        odd = {x: y for x, y in self.labels.items() if _MISSING_CODE.fullmatch(cells.clean(x))}
        rest = [code for code in self.used if code not in odd]
        low, high = min(rest, default=-np.inf), max(rest, default=np.inf)
        return {code: text for code, text in odd.items() if code < 0 < low or code > high + 1}

    def _are_rankings(self) -> bool:
        """Whether most rows with several answers give no code twice, unlike a grid of ratings."""
        codes = np.sort(np.column_stack([c.values[:_SAMPLE_SIZE] for c in self.columns]), axis=1)
        codes = codes[np.isfinite(codes).sum(axis=1) > 1]
        repeats = (codes[:, 1:] == codes[:, :-1]).any(axis=1)
        return (
            5 * int(repeats.sum()) < len(codes) and len(self.columns) > (len(self.labels) > 2) + 1
        )

    def _describe(self) -> str:
        pairs = (f"{cells.clean(code)} = {text}" for code, text in self.labels.items())
        return (
            f"In {self.table.name}, the codes of {list_names(self.columns, 3)} are labelled "
            f"{cells.quote(pairs, 5)}."
        )


def _names(labels: Labels) -> Labels:
    """The labels, with its code after any that two codes share."""
    uses = Counter(text.casefold() for text in labels.values())
    return {
        code: text if uses[text.casefold()] == 1 else f"{text} ({cells.clean(code)})"
        for code, text in labels.items()
    }


def _recode(columns: list[Column], new: dict[Any, Any]) -> None:
    for column in columns:
        if new and column.values.isin(list(new)).any():
            codes, distinct = pd.factorize(column.values)
            recoded = np.array([*(new.get(code, code) for code in distinct), None], dtype=object)
            column.values = pd.Series(recoded[codes], dtype=object)
            column.levels = [
                new.get(code, code) for code in sorted({*new, *distinct}, key=_by_code)
            ]


def _by_code(code: Any) -> tuple[bool, Any]:
    return isinstance(code, str), code
