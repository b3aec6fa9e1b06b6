"""Whatever is done to a file, it is read or refused by one of this package's own errors."""

import gzip
import lzma
import random
import traceback
import warnings

import pytest

from tests.data.sources import writers
from tests.data.sources.test_round_trips import blt, preflib, random_ballots, ranks_table

TOKENS = [
    *(bytes([byte]) for byte in b"\n\r\t\0\x0b\x1c\xff\"',;|=-#(){}[]<>:. 019"),
    *(text.encode() for text in ("\n0\n", '""', "/*", "1e999", "NA", "²", "٣", "\x85", "9" * 5000)),
]
ITEMS, BALLOTS = random_ballots(1)
ROWS = ranks_table(ITEMS, BALLOTS[:5])
TEXTS = {
    "a.csv": writers.csv(ROWS),
    "spaces.txt": b"a b c\n1 2 3\n3 1 2\n2 1 3\n",
    "lists.csv": b'id;ranking;count\n1;"a > b = c";2\n2;c > a > b;1\n',
    "wrapped.csv": b'id,a,b,note\n1,1,2,x\n"2,2,1,""y, z"""\n',
    "a.toi": preflib(ITEMS, BALLOTS[:5]) + b"\n2: 1,{2,3}",
    "a.blt": blt(ITEMS, BALLOTS[:5]).replace(b"\n", b"\n-1\n(x) 1 2=3 0 # y\n", 1),
    "ward.csv": b'2,1,\n3,1,2,\n1,2,\n"Candidate 1","a","x",\n"Candidate 2","b","y",\n"Ward",',
}


def mutate(content, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(content) + 1)
        end = start + rng.choice([0, 0, 1, 1, 4, 30, len(content)])
        copied = content[rng.randrange(len(content) + 1) :][: rng.randrange(20)]
        new = rng.choice([b"", rng.choice(TOKENS), rng.choice(TOKENS), copied])
        if rng.random() < 0.3:
            new, end = rng.randbytes(1), start + 1
        content = content[:start] + new + content[end:]
    return content


def mutate_inside(content, rng):
    """Damage behind a valid checksum reaches the parsers."""
    if not content.startswith(b"PK"):
        position = rng.randrange(min(len(content), 2500))
        return content[:position] + rng.randbytes(2) + content[position + 2 :]
    members = writers.members_of(content)
    name = rng.choice([x for x in members if "work" in x or "content" in x])
    return writers.zipped(members | {name: mutate(members[name], rng)})


def check(read, content, name):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            data = read(content, name, unranked="below", ties="drop")
    except ValueError as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        is_ours = "pymc_epl" in last.filename and last.line.startswith("raise ")
        assert is_ours and type(error) is ValueError, content
    else:
        assert len(data.orderings) > 0


@pytest.mark.parametrize("name", TEXTS)
def test_text(read, name):
    rng = random.Random(name)
    for _ in range(120):
        check(read, mutate(TEXTS[name], rng), name)


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress, lambda x: writers.zipped({"a": x})])
def test_archives(read, pack):
    rng, content = random.Random(1), pack(TEXTS["a.csv"])
    for _ in range(150):
        check(read, mutate(content, rng), "a")


@pytest.mark.parametrize("n_files", [3, pytest.param(20, marks=pytest.mark.slow)])
@pytest.mark.parametrize("write", writers.TABLES[1:])
def test_binary_formats(read, write, n_files):
    rng, content = random.Random(n_files), write(ROWS)
    for index in range(n_files):
        check(read, (mutate_inside if index % 3 else mutate)(content, rng), "a")
