"""What column headings say about the cells below them."""

import re
from collections import defaultdict

from pymc_epl.data.cells import ORDINALS, PLACE_WORD
from pymc_epl.data.table import Column

LAST_PLACE = -1

_QUESTION_AND_LABEL = [
    re.compile(r"(.*?) ?\[(.+)\]"),
    re.compile(r"(.+?) [-\N{EN DASH}] (.+)"),
    re.compile(r"(q\d+[a-z]?|rank(?:ing)?|score)[_.:] ?(.+)", re.IGNORECASE),
]
_PLACES = {**ORDINALS, "best": 1, "worst": LAST_PLACE, "last": LAST_PLACE}
_WORD = re.compile(r"\d+(?:st|nd|rd|th)\b|\d+|[^\W\d_]+")
_NAMES_A_PLACE = re.compile(
    rf"\b(?:{'|'.join(_PLACES)}|\d+(?:st|nd|rd|th)|gold|silver|bronze|winner|loser|runner|top"
    rf"|bottom|middle|most|least|favou?rite)\b|{PLACE_WORD}\W*\d|^\d+(?:\.|º|°|er?|ème)(?: |$)"
)
_NAMES_A_SCORE = re.compile(r"\b(?:scores?|points|pts|ratings?|rate|stars)\b")
_ITEM_WORDS = re.compile(
    r"item|option|candidate|alternative|product|brand|object|team|player|sample|model|design"
)
_ID = re.compile(
    r"|#|no|nr|row|index|case|record|(?:.* )?id|(?:respondent|response|ranker|judge|voter|subject"
    r"|participant|assessor|panell?ist|rater|user|person|student)(?: ?(?:id|no|number))?"
)
_BACKGROUND = re.compile(
    r"(?:group|cluster|class|cohort|wave|condition|session|age|sex|gender|year|region|status"
    r"|progress|finished|duration|time|timestamp|date|weight|total|sum|mean|average|consent"
    r"|q \d+)(?: (?:of|in) .*)?|(?:age|start|end|completion|total) \w+|.*\?"
)
_REMARK = re.compile(r"\b(?:name|e ?mail|comments?|notes?|remarks?|feedback|text|extra)\b")


def words(heading: str) -> str:
    """Lower-case words and numbers, whether they were joined by spaces, marks or capitals."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).replace("_", " ")
    return " ".join(_WORD.findall(spaced.casefold()))


def is_id(column: Column) -> bool:
    """Whether the column is headed like an identifier and behaves like one."""
    return bool(_ID.fullmatch(words(column.heading))) and column.sample().values.dropna().is_unique


def names_rankers(column: Column) -> bool:
    """Whether the column can label the rankers, some of whom may have several rows."""
    return bool(_ID.fullmatch(words(column.heading))) if column.heading else is_id(column)


def is_background(column: Column) -> bool:
    """Whether the heading is usual for a question beside the ranking. It may still be an item."""
    text = words(column.heading) + "?" * column.heading.endswith("?")
    return bool(text and (_BACKGROUND.fullmatch(text) or _ID.fullmatch(text)))


def is_remark(column: Column) -> bool:
    return bool(_REMARK.search(words(column.heading)))


def split_question(heading: str) -> tuple[str, str]:
    """The question and the label in a heading such as "Rank these [Tennis]"."""
    for pattern in _QUESTION_AND_LABEL:
        if match := pattern.fullmatch(heading):
            return match[1], match[2]
    return "", heading


def by_question(columns: list[Column]) -> list[list[Column]]:
    """The groups of two or more columns whose headings share a question."""
    groups = defaultdict(list)
    for column in columns:
        question = split_question(column.heading)[0]
        # Qualtrics adds a column for what was typed beside "Other".
        if question and not any(x.endswith("_TEXT") for x in (column.heading, column.alias)):
            groups[question.casefold()].append(column)
    return [group for group in groups.values() if len(group) > 1]


def labels(columns: list[Column]) -> list[str]:
    """The headings without the question that they share."""
    names = [column.heading for column in columns]
    parts = [split_question(name) for name in names]
    if len(names) > 1 and len({question.casefold() for question, _ in parts}) == 1:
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
    question, label = split_question(heading)
    if label.isdecimal():
        question, label = "", heading
    tokens = words(label).split()
    others = [token for token in tokens if not re.fullmatch(PLACE_WORD, token)]
    for index in reversed(range(len(others))):
        token = others[index]
        digits = re.match(r"\d{1,4}(?!\d)", token)
        if token in _PLACES or (digits and (len(others) < len(tokens) or not token.isdecimal())):
            rest = " ".join(others[:index] + others[index + 1 :])
            return int(digits[0]) if digits else _PLACES[token], f"{words(question)}|{rest}"
    return None


def place_groups(columns: list[Column]) -> list[list[Column]]:
    """The groups of columns that are headed by the places of one ranking."""
    groups = defaultdict(list)
    for column in columns:
        if place := place_of(column.heading):
            groups[place[1]].append(column)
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
    if all(_NAMES_A_SCORE.search(words(column.heading)) for column in columns):
        return None
    like_places = [x for x in names if _NAMES_A_PLACE.search(x.casefold().replace("_", " "))]
    if 2 * len(like_places) >= len(names):
        return None
    stems = {re.sub(r"[\W\d_]+", " ", name.casefold()).strip() for name in names}
    if len(stems) == 1 or not all(names):
        return "ranks" if all(map(_ITEM_WORDS.fullmatch, stems)) else None
    return "ranks"
