import gzip
import json

import pandas as pd
import pytest

from pymc_epl.data import limits
from pymc_epl.data.sources import json_text
from tests.data.helpers import lines

RANKS = pd.DataFrame({"tea": [2, 1, 3], "café": [1, 3, 2], "milk": [3, 2, 1]})
RECORDS = RANKS.to_dict("records")
EXPECTED = ["café > tea > milk", "tea > milk > café", "milk > café > tea"]
LISTS = [line.split(" > ") for line in EXPECTED]


@pytest.mark.parametrize(
    "content",
    [
        *(RANKS.to_json(orient=x) for x in ("records", "columns", "index", "split")),
        RANKS.to_json(orient="table", index=False),
        RANKS.to_json(orient="records", lines=True).replace("\n", "\r\n\r\n").encode("utf-16"),
        gzip.compress(json.dumps(RECORDS, indent=2).encode()),
        json.dumps(RANKS.to_dict("list")),
        json.dumps([list(RANKS), *RANKS.values.tolist()]),
        json.dumps({"title": "Drinks", "answers": RECORDS}),
        json.dumps([{"by": {"id": n}, "answer": {"order": own}} for n, own in enumerate(LISTS)]),
        "\n".join(map(json.dumps, LISTS)),
    ],
    ids=range(12),
)
def test_every_shape_gives_the_rankings(read, content):
    assert lines(read(content, "data.json")) == EXPECTED


def test_ids_keep_their_digits_and_keys_may_be_missing(read):
    rows = [{"id": 2**60 + 1, "a": 1, "b": 2}, {"b": 1, "a": None}, {"a": 1, "id": 2**60}]
    frame = read(json.dumps(rows)).to_frame()
    assert frame["ranker"].tolist()[::4] == [2**60 + 1, 2**60]
    assert frame["rank"].tolist() == [1, 2, 2, 1, 1, 2]


def test_lists_for_the_sides_are_line_ups(read):
    rows = [{"winner": ["p", "q"], "loser": ["r"]}, {"winner": ["r", "p"], "loser": ["q", "s"]}]
    assert read(json.dumps(rows))._first_rows() == ["p + q > r", "p + r > q + s"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"a": 1, "b": 2}\n{"a": 2, "b": 1\n{"a": 1}', "line 3 of data.json is not valid JSON"),
        ('{"a": 1, "b": 2}\n{"a": 2, "a": 1}', "line 2 .*the key 'a' twice"),
        ('[{"a": 1, "b": 2}, 7]', "row 2 of data.json is '7'"),
        ('[{"a": 1, "b": 2}, {"a": 2, "b": "x"}]', "row 2 of data.json holds 'x' in 'b'"),
        ('{"x": [{"a": 1}], "y": [{"a": 1}]}', "Pass sheet= with one of 'x', 'y'"),
        ("[" * 200_000, "nested too deeply"),
        ('[{"a": ' + "9" * 5_000 + "}]", "line 1 of data.json"),
        ('// Drinks\n{"a": 1, "b": 2}', "line 1 of data.json is not valid JSON"),
        ("[]", "no rows"),
        ("{}", "no rows"),
        (json.dumps(dict.fromkeys(map(str, range(50_001)), 1)), "50,001 columns"),
        (json.dumps([{f"k{n}": 1} for n in range(10_001)]), "10,001 rows of 10,001 columns"),
    ],
    ids=range(12),
)
def test_faults_are_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, "data.json")


def test_cells_are_counted_before_parsing(read, monkeypatch):
    monkeypatch.setattr(json_text, "MAX_CELLS", limits.MAX_CELLS // 10**6)
    with pytest.raises(ValueError, match="more than the limit of 100 cells"):
        read('[{"a": [' + "1," * 100)
