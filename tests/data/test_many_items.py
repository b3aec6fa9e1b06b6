"""Ballots without a column for every item read as they would with one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pymc_epl as epl
from pymc_epl.data import narrow
from pymc_epl.data.leaders import leaders

LONG = (
    "race,item,rank,w,x\n1,d,1,2,1\n1,a,2,2,2\n1,f,2,2,3\n1,b,DNF,2,4\n1,g,DNF,2,5\n2,c,1,1,6\n"
    "2,e,3,1,7\n2,c,2,1,8\n3,f,2,1,9\n3,e,1,1,0\n"
)
RACES = {"columns": ["race", "item", "rank"], "layout": "long", "unranked": "unseen"}
RACES |= {"spoiled": "skip", "weights": "w", "covariates": ["x"]}
GAMES = "x,y,winner\nd,a,d\nb,c,tie\nc,a,a\nb,b,b\ne,a,\n"
PAIRS = {"layout": "pairs", "columns": ["x", "y", "winner"], "spoiled": "drop"}
CASES = [
    ("a.csv", LONG, RACES | {"unplaced": "below", "ties": "hidden"}),
    ("a.csv", LONG, RACES | {"unplaced": "unseen", "ties": "draw", "items": [*"hgfedcba"]}),
    ("a.csv", LONG, RACES | {"unplaced": "below", "ties": "drop", "best": "lowest"}),
    ("a.csv", GAMES, PAIRS | {"ties": "draw"}),
    ("a.csv", GAMES, PAIRS | {"ties": "hidden", "items": [*"edcbaz"]}),
    ("a.csv", "x,y,wins_x,wins_y\nd,a,2,1\nb,c,0,3\n", {"layout": "pairs"}),
    (
        "a.csv",
        "item 1,item 2,item 3,item 4,best,worst\ne,b,a,c,a,b\nf,d,a,,d,f\n",
        {"layout": "best_worst", "columns": list(range(6))},
    ),
    ("a.csv", "1st,2nd,3rd\nd,a,d\nb,c,e\ne,f,\n", {"unranked": "unseen", "spoiled": "skip"}),
    (
        "a.csv",
        "order\nd > a = e\nb > c\na > d > b\ne > c\n",
        {"unranked": "unseen", "ties": "hidden"},
    ),
    ("a.csv", "a,b,c,d\n2,,1,\n,1,,2\n", {"layout": "ranks", "unranked": "unseen"}),
    (
        "a.toi",
        "# NUMBER ALTERNATIVES: 7\n2: 5,{3,1},2\n1: 7,4\n",
        {"unranked": "unseen", "ties": "hidden"},
    ),
]


@pytest.mark.parametrize(("name", "text", "options"), CASES)
def test_both_forms_agree(tmp_path, monkeypatch, name, text, options):
    (path := tmp_path / name).write_text(text)
    wide = epl.read_rankings(path, **options)
    monkeypatch.setattr(narrow, "MANY_ITEMS", 0)
    thin = epl.read_rankings(path, **options)
    assert thin._rows is not None and thin._rows.equals(wide._ragged)
    assert repr(thin) == repr(wide) and (thin.available == wide.available).all()
    pd.testing.assert_frame_equal(thin.to_frame(), wide.to_frame())
    pd.testing.assert_frame_equal(leaders(thin), leaders(wide))
    if not thin._rows.has_ties:
        assert (thin.ranks == wide.ranks).all()
        assert (replace(thin, credit="someone").orderings == wide.orderings).all()


def test_messages_name_the_right_items(tmp_path, monkeypatch):
    monkeypatch.setattr(narrow, "MANY_ITEMS", 0)
    (path := tmp_path / "a.csv").write_text(GAMES)
    with pytest.raises(ValueError, match=r"row 2 .*'b', 'c' share.*ties=\"draw\""):
        epl.read_rankings(path, **PAIRS)
    with pytest.raises(ValueError, match=r"row 1 .*'d', which is not in items="):
        epl.read_rankings(path, **PAIRS, items=[*"abce"])


def test_the_limits():
    def ring(n):
        return pd.DataFrame(
            {"race": np.arange(n) // 2, "item": range(n), "rank": [1, 2] * (n // 2)}
        )

    assert epl.read_rankings(ring(100_000), layout="long", unranked="unseen").n_items == 100_000
    with pytest.raises(ValueError, match="100,002 items, and the limit is 100,000"):
        epl.read_rankings(ring(100_002), layout="long", unranked="unseen")
    with pytest.raises(ValueError, match='unranked="unseen"'):
        epl.read_rankings(ring(20_000), layout="long")
    tallies = pd.DataFrame({"x": ["a"], "y": ["b"], "wins_x": [5e7], "wins_y": [1]})
    with pytest.raises(ValueError, match="100,000,000"):
        epl.read_rankings(tallies, layout="pairs", columns=list(tallies))


def test_a_long_ranking_is_read():
    table = pd.DataFrame({"race": 1, "item": range(1500), "rank": range(1500, 0, -1)})
    data = epl.read_rankings(table, layout="long", columns=list(table))
    assert data.orderings[0].tolist() == list(range(1499, -1, -1))


def test_draws_cannot_leave_a_gap():
    table = pd.DataFrame([[1, 1, 3, 4], [1, None, None, 4]], columns=[*"abcd"])
    with pytest.raises(ValueError, match=r"row 1 of the DataFrame .*open place.*ties=\"hidden\""):
        epl.read_rankings(table, layout="ranks", unranked="below", ties="draw")
