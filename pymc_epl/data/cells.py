"""What the text of one cell means."""

import math
import re
import unicodedata
from collections.abc import Iterable

# How databases export a missing value.
NULL = "\\N"
# Matched exactly, since "Na", "Nan" and "None" can be items.
NO_ITEM = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "<NA>", "-", NULL})
_NO_NUMBER = {text.casefold() for text in NO_ITEM} | {"none", ".", "\N{EN DASH}", "\N{EM DASH}"}

_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth"
ORDINALS = {word: place for place, word in enumerate(_ORDINALS.split(), start=1)}
PLACE_WORD = r"(?:rank(?:ed|ing)?|place|pos(?:ition)?|pref(?:erence)?|priority|choice|pick)"

_DIGITS = re.compile(r"(\d+)")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?", re.IGNORECASE)
_WORDED_RANK = re.compile(
    rf"(?:{PLACE_WORD} ?)?#?(?P<place>\d{{1,4}}|{'|'.join(ORDINALS)})(?P<ordinal>st|nd|rd|th|º|°)?"
    rf"(?: {PLACE_WORD})?(?P<note> ?[-(=:] ?\D+)?"
)
_TIED_RANK = re.compile(
    r"(?:t-?|=|tied? |joint |dh[ -]?)(.+)|(.+?)[ -]?(?:t|=|\(t\)|\(?(?:tied?|dh|dead[ -]heat)\)?)",
    re.IGNORECASE,
)
_STATUS = re.compile(
    r"dn[fsqcp]|dnpq|dsq|dq|nc|n/c|cut|mc|mdf|w/?d|ret\.?|otl|exc?|abd|ocs|retired|withdr[ae]wn?"
    r"|disqualified|excluded|unplaced|missed cut|not classified|did not \w+",
    re.IGNORECASE,
)
_BEST = re.compile(r"\b(?:best|most|top|highest|favou?rite)\b")
_WORST = re.compile(r"\b(?:worst|least|lowest|last)\b")
# Invisible marks go, and full-width digits become plain ones.
_TIDY = str.maketrans(
    "".join(map(chr, range(0xFF10, 0xFF1A))), "0123456789", "\ufeff\u200b\u200e\u200f\x1a"
)


def clean(cell: object) -> str:
    """A cell as text, without stray spaces or invisible marks."""
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    text = str(cell)
    if not text.isascii() or not text.isprintable():
        text = unicodedata.normalize("NFC", text.translate(_TIDY))
    return " ".join(text.split())


def is_blank(text: str) -> bool:
    """Whether cleaned text stands for a missing number."""
    return text.casefold() in _NO_NUMBER


def to_number(text: str) -> float:
    """The number in cleaned text, with a decimal point or comma; NaN if there is none."""
    text = text.removeprefix("'").replace("\N{MINUS SIGN}", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan


def is_number(text: str) -> bool:
    return not math.isnan(to_number(text))


def to_rank(text: str) -> float:
    """Like `to_number`, and also reads "2nd choice", "Rank 2" and "1 (best)"."""
    match = _WORDED_RANK.fullmatch(text.casefold())
    if match is None:
        return to_number(text)
    place = ORDINALS.get(match["place"]) or int(match["place"])
    is_ordinal = match["ordinal"] or match["place"] in ORDINALS
    # "5 (best)" and "1 (worst)" belong to a scale that runs the other way.
    if not is_ordinal and (_WORST if place == 1 else _BEST).search(match["note"] or ""):
        return math.nan
    return float(place)


def is_status(text: str) -> bool:
    """Whether a result says that there is no place, as "DNF" and "CUT" do."""
    return bool(_STATUS.fullmatch(text))


def to_place(text: str) -> float:
    """Like `to_rank`, and also reads the ties "T5", "=3" and "2 DH". A status is minus infinity."""
    if is_status(text):
        return -math.inf
    rank = to_rank(text)
    match = _TIED_RANK.fullmatch(text) if math.isnan(rank) else None
    return to_rank(match[1] or match[2]) if match else rank


def natural_key(name: str) -> list[str]:
    """A sort key that puts "item 2" before "item 10"."""
    return [part.zfill(20) if part.isdigit() else part for part in _DIGITS.split(name.lower())]


def quote(names: Iterable[object], limit: int = 8) -> str:
    """The first few names, for a message."""
    texts = [repr(name if len(name) <= 80 else name[:77] + "...") for name in map(str, names)]
    return ", ".join(texts[:limit] + ["..."] * (len(texts) > limit))
