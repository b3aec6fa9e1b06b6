"""The candidates' names at the end of a BLT file, in the ways that councils write them."""

import csv
import re

from pymc_epl.data import cells
from pymc_epl.data.sources.tiers import distinct_names

_CSV_FORM = re.compile(r'"*Candidate (\d{1,9})"*([,;\t])')
_PREFLIB_FORM = re.compile(r"# ?ALTERNATIVE NAME \d+:")
# A quote is doubled inside a name, or follows a backslash.
_WORD = re.compile(r'"((?:\\"|[^"]|"")*)"|(#.*)|([^\s",;]+)')
# A title, and in some files a source and a comment.
_MAX_CLOSING_LINES = 3


def read_names(lines: list[str], n_candidates: int, source: str) -> list[str]:
    """The names, with the party after any that two candidates share."""
    lines = [_PREFLIB_FORM.sub("", line).strip().rstrip(",;\t ") for line in lines]
    lines = [line for line in lines if line and not line.startswith("#")]
    if lines and _CSV_FORM.match(lines[0]):
        entries = _csv_entries(lines, source)
        is_complete = len(entries) == n_candidates
    else:
        entries = [_fields(line) if line.startswith('"') else [_bare(line)] for line in lines]
        words = [[word] for line in lines for word in _fields(line)]
        # Without a line for each, they follow one another.
        if len(entries) < n_candidates or len(entries) + 1 == len(words) == n_candidates + 1:
            is_quoted = all(line.startswith('"') for line in lines)
            if len(words) == n_candidates + 1 or (len(lines) == 1 and is_quoted):
                entries = words
        is_complete = 0 <= len(entries) - n_candidates <= _MAX_CLOSING_LINES
    if not is_complete:
        raise ValueError(
            f"{source} declares {n_candidates} candidates, but {len(entries)} names or titles "
            "follow its ballots. Give each candidate a line, in quotes, and then the title."
        )
    fields = [[*filter(None, map(cells.clean, entry))] for entry in entries[:n_candidates]]
    numbers = range(1, n_candidates + 1)
    names = [entry[0] if entry else str(x) for entry, x in zip(fields, numbers, strict=True)]
    parties = [entry[1] if entry[1:] else x for entry, x in zip(fields, numbers, strict=True)]
    return distinct_names(distinct_names(names, parties), numbers)


def _csv_entries(lines: list[str], source: str) -> list[list[str]]:
    entries: list[list[str]] = []
    for line in lines:
        if match := _CSV_FORM.match(line):
            if int(match[1]) != len(entries) + 1:
                raise ValueError(
                    f"{source} lists Candidate {match[1]} where Candidate {len(entries) + 1} is "
                    "due. List each candidate once, in order."
                )
            try:
                record = next(csv.reader([line[match.end() :]], delimiter=match[2]))
            except csv.Error:
                record = [line[match.end() :]]
            entries.append(record)
    return entries


def _fields(line: str) -> list[str]:
    # Saved again by a spreadsheet, a quoted line gains quotes of its own.
    if line.startswith('"""') and line.endswith('"""'):
        line = line[1:-1].replace('""', '"')
    elif line.startswith('""') and line.endswith('""'):
        line = line[1:-1]
    words = _WORD.findall(line)
    return [
        re.sub(r'""|\\"', '"', quoted) or bare for quoted, comment, bare in words if not comment
    ]


def _bare(line: str) -> str:
    return re.split(r"\s#\s|\s\"(?=[^\"]*\"$)", line, maxsplit=1)[0]
