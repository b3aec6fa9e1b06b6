"""What column headings say about the cells below them."""

import re
from collections import Counter, defaultdict
from functools import lru_cache

from pymc_epl.data.cells import ORDINALS, PLACE_WORD
from pymc_epl.data.table import Column

LAST_PLACE = -1  # and the one above it is -2

_QUESTION_AND_LABEL = [
    re.compile(r"(.*?) ?\[(.+)\]"),
    re.compile(r"(.+?) [-\N{EN DASH}] (.+)"),
    re.compile(r"(q\d+[a-z]?|rank(?:ing)?|score)[_.:] ?(.+)", re.IGNORECASE),
]
_PLACES = {**ORDINALS, "best": 1, "worst": LAST_PLACE, "last": LAST_PLACE}
_ORDINAL = rf"(?P<place>{'|'.join(ORDINALS)}|\d\d?(?:st|nd|rd|th))"
_FROM_AN_END = [
    re.compile(rf"\b{_ORDINAL}[ -](?:to[ -])?(?P<end>best|worst|least|last)\b"),
    re.compile(rf"^(?P<end>worst) {_ORDINAL}\b"),
]
_WORD = re.compile(r"\d+(?:st|nd|rd|th)\b|\d+|[^\W\d_]+")
_NAMES_A_PLACE = re.compile(
    rf"\b(?:{'|'.join(_PLACES)}|\d+(?:st|nd|rd|th)|gold|silver|bronze|winner|loser|runner|top"
    rf"|bottom|middle|most|least|favou?rite)\b|{PLACE_WORD}\W*\d|^\d+(?:\.|º|°|er?|ème)(?: |$)"
)
SCORE_WORDS = re.compile(
    r"\b(?:scores?|points?|pts|ratings?|stars|votes|marks|punkte|puntos|punti|punten|pontos)\b"
)
COUNT_WORDS = re.compile(
    r"\b(?:counts?|cnt|freq|freqs|frequency|frequencies|tally|multiplicity|occurrences|anzahl"
    r"|häufigkeit|effectif|frecuencia|voters|ballots|respondents)\b|^(?:n ?obs|num|times|reps)$"
)
_NAMES_A_SCORE = re.compile(rf"{SCORE_WORDS.pattern}|\brate\b")
# Qualtrics adds columns for what was typed beside "Other", and for the order of display.
_ASIDE = re.compile(
    r".+_(?:TEXT|DO(?:_\d+)?)|(?i:q\d\w*_(?:text|do(?:_\d+)?)|DO[-._](?:Q|BL|BR)[-._].+)"
)
_SPECIFY = re.compile(r"please (?:specify|explain)|open-ended response| - text$", re.IGNORECASE)
_CODE = re.compile(r" ?\(\d+\)$")
_ITEM_WORDS = re.compile(
    r"item|option|candidate|alternative|product|brand|object|team|player|sample|model|design"
)
_ID = re.compile(
    r"|#|no|nr|row|index|case|(?:cast vote )?record|(?:.* )?id|(?:respondent|response|ranker"
    r"|judge|voter|subject|participant|assessor|panell?ist|rater|user|person|student)"
    r"(?: ?(?:id|no|number))?"
)
_BACKGROUND = re.compile(
    r"(?:group|cluster|class|cohort|wave|condition|session|age|sex|gender|year|region|status"
    r"|progress|finished|duration|time|timestamp|date|weight|total|sum|mean|average|consent"
    r"|q \d+)(?: (?:of|in) .*)?|(?:age|start|end|completion|total) \w+|.*\?"
)
_REMARK = re.compile(r"\b(?:name|e ?mail|comments?|notes?|remarks?|feedback|text|extra)\b")


@lru_cache(maxsize=4096)
def words(heading: str) -> str:
    """Lower-case words and numbers, whether they were joined by spaces, marks or capitals."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).replace("_", " ")
    return " ".join(_WORD.findall(spaced.casefold()))


def matching(columns: list[Column], pattern: re.Pattern[str]) -> list[Column]:
    return [column for column in columns if pattern.search(words(column.heading))]


def is_aside(column: Column) -> bool:
    """Whether pandas or a survey tool added the column, and it is no item."""
    if column.is_index or _ASIDE.fullmatch(column.heading) or _ASIDE.fullmatch(column.alias):
        return True
    return bool(_SPECIFY.search(column.heading) and column.examples) and not column.is_numeric


def find_questions(columns: list[Column]) -> None:
    """An upper heading that several columns share is their question."""
    uses = Counter(column.alias for column in columns)
    for column in columns:
        column.question = column.alias if uses[column.alias] > 1 else ""


def question_of(column: Column) -> str:
    return column.question or split_question(column.heading)[0]


def is_id(column: Column) -> bool:
    """Whether the column is headed like an identifier and behaves like one."""
    return bool(_ID.fullmatch(words(column.heading))) and column.sample().values.dropna().is_unique


def is_background(column: Column) -> bool:
    """Whether the heading is usual for a question beside the ranking. It may still be an item."""
    text = words(column.heading) + "?" * column.heading.endswith("?")
    is_count = COUNT_WORDS.search(text) and not question_of(column)
    return bool(text and (_BACKGROUND.fullmatch(text) or _ID.fullmatch(text) or is_count))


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
    if counted := next(filter(None, (pattern.search(plain) for pattern in _FROM_AN_END)), None):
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
        if token in _PLACES or (digits and (about_places or not token.isdecimal())):
            places[index] = int(digits[0]) if digits else _PLACES[token]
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
    if matching(columns, _NAMES_A_SCORE) == columns or (
        _NAMES_A_SCORE.search(question) and "rank" not in question
    ):
        return None
    like_places = [x for x in names if _NAMES_A_PLACE.search(x.casefold().replace("_", " "))]
    if 2 * len(like_places) >= len(names):
        return None
    stems = {re.sub(r"[\W\d_]+", " ", name.casefold()).strip() for name in names}
    if len(stems) == 1 or not all(names):
        return "ranks" if all(map(_ITEM_WORDS.fullmatch, stems)) else None
    return "ranks"
