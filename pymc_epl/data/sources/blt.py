"""BLT ballot files (Hill, Wichmann and Woodall, 1987), and their CSV form.

A file holds the numbers of candidates and seats, any withdrawn candidates, lines of a count and
preferences, a line of 0, the candidates' names and a title.
"""

import re
from dataclasses import replace
from functools import cache, partial
from pathlib import PurePath

from pymc_epl.data import cells
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.limits import check_size
from pymc_epl.data.options import Options
from pymc_epl.data.sources.blt_names import read_names
from pymc_epl.data.sources.tiers import LineError, Tiers, check_options, read_ballots

Lines = list[tuple[int, str]]

_HEADER = re.compile(
    rb'(?>\s+|#.*|sep=.|/\*(?s:.*?)\*/)*+"?\d+"?[ \t,;]+"?\d+[ \t,;"]*+(?:#|/\*|$)', re.MULTILINE
)
# A line of 0 with names below it, or the first name of the CSV form.
_NAMES_START = re.compile(
    rb'\n[ \t]*+(?:"?0[ \t,;"]*+(?:#.*+)?\n\s*+(?:["#]|[^\d\s,;].*+\n\s*+[^\d\s,;])'
    rb'|"*+Candidate 1"*+[,;\t])'
)
_PROBE_BYTES = 500_000
_BLOCK_COMMENT = re.compile(r'"[^"\n]*+"|#.*+|(/\*(?s:.*?)(?:\*/|\Z))')
_ID = re.compile(r"\([^)]*\) ?")
_WITHDRAWN = re.compile(r"(?:-\d{1,9} ?)+0?|\[withdrawn(?: \d{1,9})* ?\]")
# Options of the Droop counter that say nothing about the ballots.
_COUNTING_RULE = re.compile(r"\[(?:tie|droop|undeclared)\b[^\]]*\]")
_BALLOT = re.compile(r"(\d{1,300})((?: (?:-|\d{1,9}(?:=\d{1,9})*))*)")
_COMMENT = re.compile(r'(?<![,;"])#.*')


def is_blt(name: PurePath, text: bytes) -> bool:
    if name.suffix.lower() == ".blt":
        return True
    has_header = _HEADER.match(text[:_PROBE_BYTES])
    return bool(has_header and _NAMES_START.search(text[-_PROBE_BYTES:]))


def read_blt(content: bytes, source: str, options: Options) -> Ballots:
    """Read top-k ballots: every voter saw all the candidates."""
    check_options(options, source, "BLT")
    # Each ballot has two items or more, and a list of lines is much larger than their text.
    declared = re.match(rb"\s*(\d{1,9})", content)
    n_candidates = int(declared[1]) if declared else 2
    check_size(content.count(b"\n") - n_candidates - 2, n_candidates, source)
    n_candidates, lines, rest = _sections(content.decode(), source)
    names = read_names(rest, n_candidates, source)
    withdrawn, lines = _take_withdrawn(lines, names, source)
    if not lines:
        raise ValueError(f"{source} holds no ballots. Give lines such as '5 2 1 3 0'.")
    _check_ends(lines, source)
    lines = _without_ids(lines, n_candidates, source, options)
    standing = [number for number in range(1, n_candidates + 1) if number not in withdrawn]
    parse = partial(_parse_ballot, {x: i for i, x in enumerate(standing)}, withdrawn)
    ballots = read_ballots(lines, parse, [names[x - 1] for x in standing], source, options)
    if withdrawn:
        ballots.notes.append(
            f"{source} marks {cells.quote(names[x - 1] for x in sorted(withdrawn))} as withdrawn, "
            "so the ballots are read without them. To keep them, delete that line of the file."
        )
    return replace(
        ballots,
        counts=None if options.counts is False else ballots.counts,
        unranked=None if options.unranked else "below",
    )


def _sections(text: str, source: str) -> tuple[int, Lines, list[str]]:
    """The number of candidates, the tidied lines of ballots, and the lines after them."""
    if "/*" in text:
        text = _BLOCK_COMMENT.sub(lambda x: " " + "\n" * x[1].count("\n") if x[1] else x[0], text)
    if re.search(r'\n"?Candidate 1"?\t', text):
        text = text.replace("\t", ";")
    if re.match(r"\s*\d+ \d+ -?\d", text) and '"' in text:
        text = _break_into_lines(text)
    raw = text.split("\n")
    lines: Lines = []
    rest: list[str] | None = None
    for number, line in enumerate(map(cache(_tidy), raw), start=1):
        if lines and (line == "0" or line.startswith("Candidate 1 ")):
            rest = raw[number - (line != "0") :]
            break
        if line and not line.startswith("sep="):
            lines.append((number, line))
    header = re.fullmatch(r"(\d{1,9}) \d{1,9}", lines[0][1]) if lines else None
    if header is None:
        raise ValueError(
            f"{source} does not start with the numbers of candidates and seats, such as '4 2'. "
            "Add them, or change the ending .blt if this is a table."
        )
    if rest is None:
        raise ValueError(
            f"{source} has no line of 0 to end its ballots, so it may be cut short. "
            "Get the whole file, with the candidates' names after that line."
        )
    check_size(len(lines) - 1, int(header[1]), source)
    return int(header[1]), lines[1:], rest


def _tidy(line: str) -> str:
    """A line's numbers with one space between them. An empty cell is a skipped place."""
    if "#" in line:
        line = _COMMENT.sub("", line)
    if "." in line:
        line = re.sub(r"(?<=\d)\.0*+(?!\d)", "", line)
    fields = line.replace('"', "").replace(";", ",").rstrip(", \t").split(",")
    return " ".join(" ".join(x.strip() or "-" for x in fields).split()) if any(fields) else ""


def _break_into_lines(text: str) -> str:
    """Line ends are optional where every ballot ends in 0."""
    numbers, mark, names = text.partition('"')
    numbers = re.sub(r"^\s*(\d+ \d+) ((?:-\d+\s)*)", "\\1\n\\2\n", numbers)
    return re.sub(r"(?<=\s)0(?=\s|$)", "0\n", numbers) + mark + names


def _take_withdrawn(lines: Lines, names: list[str], source: str) -> tuple[set[int], Lines]:
    withdrawn: set[int] = set()
    start = 0
    for number, line in lines:
        if _WITHDRAWN.fullmatch(line):
            withdrawn |= set(map(int, re.findall(r"\d+", line))) - {0}
            if max(withdrawn, default=0) > len(names):
                raise ValueError(
                    f"line {number} of {source} withdraws candidate {max(withdrawn)}, but there "
                    f"are only {len(names)}. Correct it."
                )
        elif not _COUNTING_RULE.fullmatch(line):
            break
        start += 1
    return withdrawn, lines[start:]


def _check_ends(lines: Lines, source: str) -> None:
    """A ballot without the closing 0 of the others is cut, or runs on into the next line."""
    is_closed = [line.endswith(" 0") for _, line in lines]
    if any(is_closed) and not all(is_closed):
        number, line = lines[is_closed.index(False)]
        raise ValueError(
            f"line {number} of {source} holds {cells.quote([line])}, without the 0 that ends the "
            "other ballots. Write each as a count, preferences and 0, on one line."
        )


def _without_ids(lines: Lines, n_candidates: int, source: str, options: Options) -> Lines:
    """The lines without ballot ids. Some programs write a count after an id, and some do not."""
    bare = {x: _ID.sub("", line, count=1) for x, line in lines if line.startswith("(")}
    if not bare:
        return lines
    firsts = {line.partition(" ")[0] for line in bare.values()}
    is_count = firsts == {"1"} or any(cells.to_number(x) > n_candidates for x in firsts)
    if not is_count and options.counts is None:
        number = next(x for x, line in bare.items() if not line.startswith("1 "))
        raise ValueError(
            f"line {number} of {source} holds {cells.quote([bare[number]])} after its ballot id. "
            "Pass counts=0 if the first number is a count, or counts=False if it is a preference."
        )
    prefix = "1 " if options.counts is False and not is_count else ""
    return [(x, prefix + bare[x] if x in bare else line) for x, line in lines]


def _parse_ballot(index: dict[int, int], withdrawn: set[int], line: str) -> tuple[float, Tiers]:
    match = _BALLOT.fullmatch(re.sub(" ?= ?", "=", line))
    if match is None:
        raise LineError(
            f"holds {cells.quote([line])}. Write a whole count, the candidates' numbers and 0, "
            "as in '5 2 1=3 0'."
        )
    places, tiers = match[2].split(), []
    while places and places[-1] == "0":
        places.pop()
    for place in places:
        numbers = [] if place == "-" else list(map(int, place.split("=")))
        if unknown := [x for x in numbers if x not in index and x not in withdrawn]:
            raise LineError(
                f"holds candidate {unknown[0]}, but they are numbered from 1 to "
                f"{len(index) + len(withdrawn)}. Correct it, and write - for a skipped place."
            )
        if not numbers or not withdrawn.issuperset(numbers):
            tiers.append([index[x] for x in numbers if x in index])
    return float(match[1]), tiers
