import gzip

import numpy as np
import pytest

from tests.data.helpers import named
from tests.data.sources import writers

NAMES = ["oak", "Elm", "ash_tree", "érable", "fir", "Yew", "lime"]


def random_ballots(seed):
    """Items, and top-k ballots that never leave out exactly one of them."""
    rng = np.random.default_rng(seed)
    items = rng.permutation(NAMES)[: rng.integers(3, 8)].tolist()
    lengths = rng.choice([*range(1, len(items) - 1), len(items)], rng.integers(5, 40))
    return items, [rng.permutation(items)[:n].tolist() for n in [len(items), *lengths]]


def ranks_table(items, ballots):
    return [items, *([x.index(i) + 1.0 if i in x else None for i in items] for x in ballots)]


def orderings_table(items, ballots):
    headings = [f"Rank_{place + 1}" for place in range(len(items))]
    return [headings, *(ballot + [None] * (len(items) - len(ballot)) for ballot in ballots)]


def blt(items, ballots):
    lines = [" ".join(["1", *(str(items.index(x) + 1) for x in row), "0"]) for row in ballots]
    names = [f'"{name}"' for name in [*items, "Title"]]
    return "\n".join([f"{len(items)} 1", *lines, "0", *names]).encode()


def preflib(items, ballots):
    names = [f"# ALTERNATIVE NAME {i}: {name}" for i, name in enumerate(items, 1)]
    lines = ["1: " + ",".join(str(items.index(x) + 1) for x in row) for row in ballots]
    return "\n".join(["# T", f"# NUMBER ALTERNATIVES: {len(items)}", *names, *lines]).encode()


def listed(data):
    return [list(filter(None, row)) for row in named(data)]


def packed(content, seed):
    return [content, gzip.compress(content), writers.zipped({"file": content})][seed % 3]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("write", writers.TABLES)
def test_tables(read, write, seed):
    items, ballots = random_ballots([seed, writers.TABLES.index(write)])
    rows = (orderings_table if seed % 2 else ranks_table)(items, ballots)
    assert listed(read(packed(write(rows), seed), "file", unranked="below")) == ballots


@pytest.mark.parametrize("write", [blt, preflib])
def test_ballot_files(read, write):
    for seed in range(30):
        items, ballots = random_ballots(seed)
        data = read(packed(write(items, ballots), seed), "file", unranked="below")
        assert (listed(data), list(data.items)) == (ballots, items)
