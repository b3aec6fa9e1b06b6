"""What column headings say about the cells below them."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from pymc_epl.data import vocabulary
from pymc_epl.data.cells import ORDINALS, PLACE_WORD
from pymc_epl.data.layouts.proposals import Roles
from pymc_epl.data.options import Options, as_list
from pymc_epl.data.table import Column, Table, list_names, matching
from pymc_epl.data.vocabulary import words

LAST_PLACE = -1  # and the one above it is -2

_CODE = re.compile(r" ?\(\d+\)$")
# The roles whose columns may be named by the question that starts their headings.
_BY_QUESTION = ("", "rank", "score", "item", "answer", "wins")


def named_roles(table: Table, options: Options) -> Roles:
    """What ``columns=`` selects. A plain list has the empty role."""
    roles: Roles = {}
    for role, names in (options.roles or {"": as_list(options.columns)}).items():
        for name in names:
            found = (table.select if role in _BY_QUESTION else table.select_each)(name, "columns")
            roles.setdefault(role, []).extend([c for c in found if not is_aside(c)] or found)
    columns = [column for own in roles.values() for column in own]
    if len(set(columns)) < len(columns) or (options.columns is not None and not columns):
        raise ValueError(f"columns= selects [{list_names(columns)}]. Name each column once.")
    return roles


def as_option(table: Table, roles: Roles) -> dict[str, Any]:
    """The value of ``columns=`` that selects these roles, by a question where one does."""

    def names(role: str, group: list[Column]) -> Any:
        start = re.split(rf"(?i) (?:\d+\w* )?{PLACE_WORD}", group[0].heading)[0]
        starts = (group[0].alias.rpartition("_")[0], question_of(group[0]), start)
        for name in starts if role in _BY_QUESTION and group[1:] else ():
            with suppress(ValueError):
                if [c for c in table.select(name, "columns") if not is_aside(c)] == group:
                    return name
        return table.keys(group) if group[1:] else table.keys(group)[0]

    return {role: names(role, group) for role, group in roles.items()}


def is_aside(column: Column) -> bool:
    """Whether pandas or a survey tool added the column, and it is no item."""
    if (
        column.is_index
        or vocabulary.ASIDE.fullmatch(column.heading)
        or vocabulary.ASIDE.fullmatch(column.alias)
    ):
        return True
    return (
        bool(vocabulary.SPECIFY.search(column.heading) and column.examples)
        and not column.is_numeric
    )


def find_questions(columns: list[Column]) -> None:
    """An upper heading that several columns share is their question."""
    uses = Counter(column.alias for column in columns)
    for column in columns:
        column.question = column.alias if uses[column.alias] > 1 else ""


def question_of(column: Column) -> str:
    return column.question or split_question(column.heading)[0]


def is_id(column: Column) -> bool:
    """Whether the column is headed like an identifier and behaves like one."""
    return column.says(vocabulary.ID) and column.sample().values.dropna().is_unique


def counts_rows(column: Column) -> bool:
    numbers = column.numbers()[:50]
    return len(numbers) > 4 and bool(np.isfinite(numbers).all() and (np.diff(numbers) == 1).all())


def is_background(column: Column) -> bool:
    """Whether the heading is usual for a question beside the ranking. It may still be an item."""
    is_count = column.says(vocabulary.COUNT) and not question_of(column)
    is_usual = column.says(vocabulary.BACKGROUND) or column.says(vocabulary.ID)
    return column.heading.endswith("?") or bool(column.words and (is_usual or is_count))


def is_other_question(column: Column) -> bool:
    return is_background(column) or column.says(vocabulary.REMARK)


def common_stem(columns: list[Column]) -> str | None:
    """What the headings share, if only a number or a letter tells them apart."""
    stems = {re.sub(r"\d+|(?<= )\w$", "", column.words).strip() for column in columns}
    return stems.pop() if len(stems) == 1 else None


def own_words(headings: Iterable[str]) -> list[set[str]]:
    """The words of each heading that no other has: "a" in "model_a" beside "model_b"."""
    found = [set(words(heading).split()) for heading in headings]
    return [own.difference(*found[:i], *found[i + 1 :]) for i, own in enumerate(found)]


def split_question(heading: str) -> tuple[str, str]:
    """The question and the label in a heading such as "Rank these [Tennis]"."""
    for pattern in vocabulary.QUESTION_AND_LABEL:
        if match := pattern.fullmatch(heading):
            return match[1], match[2]
    return "", heading


def by_question(columns: list[Column]) -> list[list[Column]]:
    """The groups of two or more columns whose headings share a question."""
    groups = defaultdict(list)
    for column in columns:
        if question := question_of(column):
            groups[question.casefold()].append(column)
    return [group for group in groups.values() if len(group) > 1]


def labels(columns: list[Column]) -> list[str]:
    """The headings without the question that they share."""
    names = [column.heading for column in columns]
    parts = [split_question(name) for name in names]
    if (
        len(names) > 1
        and not columns[0].question
        and len({question.casefold() for question, _ in parts}) == 1
    ):
        found = [label.strip() for _, label in parts]
        if parts[0][0] and all(map(str.isdecimal, found)) and not names[0].endswith("]"):
            return names
        # The question may itself hold a dash.
        while all(label.startswith(found[0].split(" - ")[0] + " - ") for label in found):
            found = [label.partition(" - ")[2] for label in found]
        names = found
    bare = [re.sub(r"[ _.](?:rank|score)$", "", name, flags=re.IGNORECASE) for name in names]
    return bare if all(a != b for a, b in zip(bare, names, strict=True)) else names


def place_of(heading: str) -> tuple[int, str] | None:
    """The place that a heading names, and its words that are not about places."""
    # Tabulators end a heading with a number of its own, as in "Choice 1 (45)".
    if (bare := _CODE.sub("", heading)) != heading and (place := place_of(bare)):
        return place
    question, label = split_question(heading)
    if label.isdecimal():
        question, label = "", heading
    if place := _place_in(label):
        return place[0], f"{words(question)}|{place[1]}"
    # As in "1st choice - Mayor".
    if (place := _place_in(question)) and not place[1] and re.search(PLACE_WORD, words(question)):
        return place[0], f"{words(label)}|"
    return None


def _place_in(text: str) -> tuple[int, str] | None:
    plain = text.casefold().replace("_", " ")
    if counted := next(
        filter(None, (pattern.search(plain) for pattern in vocabulary.FROM_AN_END)), None
    ):
        place = ORDINALS.get(counted["place"]) or int(counted["place"][:-2])
        others = words(counted.re.sub("", plain)).split()
        topic = " ".join(word for word in others if not re.fullmatch(PLACE_WORD, word))
        return place if counted["end"] == "best" else -place, topic
    tokens = words(text).split()
    about_places = {i for i, token in enumerate(tokens) if re.fullmatch(PLACE_WORD, token)}

    def closeness(index: int) -> tuple[bool, bool, int]:
        """In "2nd choice, district 5" and "choice 2 of 5", the place is beside its word."""
        is_ordinal = not tokens[index].isdecimal()
        return is_ordinal and index + 1 in about_places, index - 1 in about_places, index

    places = {}
    for index, token in enumerate(tokens):
        digits = re.match(r"\d{1,4}(?!\d)", token)
        if token in vocabulary.PLACES or (digits and (about_places or not token.isdecimal())):
            places[index] = int(digits[0]) if digits else vocabulary.PLACES[token]
    if not places:
        return None
    index = max(places, key=closeness)
    rest = (token for i, token in enumerate(tokens) if i != index and i not in about_places)
    return places[index], " ".join(rest)


def place_groups(columns: list[Column]) -> list[list[Column]]:
    """The groups of columns that are headed by the places of one ranking."""
    groups = defaultdict(list)
    for column in columns:
        if place := place_of(column.heading):
            groups[column.question, place[1]].append(column)
    return [group for group in groups.values() if len(group) > 1]


def are_places(columns: list[Column]) -> bool:
    """Whether every heading names a place and nothing else."""
    places = [place_of(column.heading) for column in columns]
    return all(place and place[1].endswith("|") for place in places)


def layout_of_numbers(columns: list[Column]) -> str | None:
    """The layout of numeric columns, if their headings settle it."""
    names = labels(columns)
    if are_places(columns):
        # "Choice 1" is as often an item as a place.
        is_vague = any(re.search(r"choice ?\d", words(name)) for name in names)
        return None if is_vague else "orderings"
    question = words(columns[0].question)
    if matching(columns, vocabulary.SCORE_OR_RATE) == columns or (
        vocabulary.SCORE_OR_RATE.search(question) and "rank" not in question
    ):
        return None
    like_places = [
        x for x in names if vocabulary.LIKE_A_PLACE.search(x.casefold().replace("_", " "))
    ]
    if 2 * len(like_places) >= len(names):
        return None
    stems = {re.sub(r"[\W\d_]+", " ", name.casefold()).strip() for name in names}
    if len(stems) == 1 or not all(names):
        return "ranks" if all(map(vocabulary.ITEM_STEM.fullmatch, stems)) else None
    return "ranks"
