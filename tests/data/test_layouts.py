import numpy as np
import pandas as pd
import pytest

from pymc_epl.data import read_rankings
from tests.data.helpers import named, spell

BELOW, UNSEEN = {"unranked": "below"}, {"unranked": "unseen"}
RANKS, ORDERINGS, SCORES = ({"layout": name} for name in ("ranks", "orderings", "scores"))
ABC = {"items": ["a", "b", "c"]}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("a,b,c\n3,1,2\n2,3,1", {}),
        ("a,b,c\n2,0,1\n1,2,0", {}),
        ("a,b,c\n3.0,1.0,2.0\n2.0,,1.0", {}),
        ("a,b,c\n3,NA,2\n2,0,1", {}),
        ("a,b,c\nThird,1st choice,Rank 2\n2nd,3 (worst),1 (best)", {}),
        ("rank_a,rank_b,rank_c\n3,1,2\n2,3,1", {}),
        ("id,a,b,c,Comments\n1,3,1,2,\n2,2,3,1,", {}),
        ("a,group,b,c,note\n3,1,1,2,fine\n2,2,3,1,no", {}),
        (",a,b,c\n0,3,1,2\n1,2,3,1", {}),
        ('"a" "b" "c"\n"1" 3 1 2\n"2" 2 3 1', {}),
        ("Q [a],Q [b],Q [c],Rate [a],Rate [b]\n3,1,2,2,2\n2,3,1,5,4", {}),
        ("Respondent ID,Rank them,,\n,a,b,c\n101,3,1,2\n102,2,3,1", {}),
        ("3 1 2\n2 3 1", RANKS | ABC),
        ("0,1,2\n3,1,2\n2,3,1", RANKS | ABC),
        ("1,2,3\n3,1,2\n2,3,1", RANKS | ABC | {"header": True}),
        ("id,answer\n1,3;1;2\n2,2;3;1", RANKS | ABC),
        ("2 3 1\n3 1 2", ORDERINGS | ABC),
        ("1 2 0\n2 0 1", ORDERINGS | ABC),
        ("rank1,rank2,rank3\n2,3,1\n3,1,2", ABC),
        ("Rank 3,Rank 1,Rank 2\na,b,c\nb,c,a", {}),
        ("First choice,Second choice,Third choice\nb, c ,a\nc,a,", {}),
        ("Pick [1st],Pick [2nd],Pick [3rd]\nb,c,a\nc,a,b", {}),
        ("b,c,a\nc,a,b", {}),
        ("x,y,z\nb,c,a\nc,a,b", ORDERINGS),
        ("id,answer\n1,b;c;a;\n2,c;a;b;", {}),
        ('id,answer,pets\n1,"b, c, a",cat;dog\n2,"c, a, b",cat;dog', {}),
        ("ranking\nb > c > a\nc > a > b", {}),
        ("ranking\nb;c;a\nc;a;b", {}),
        (
            "who,what,rank\nx,a,3\nx,b,1\nx,c,2\ny,c,1\ny,A,2\ny,b,3",
            {"layout": "long", "columns": [0, 1, 2]},
        ),
        ("judge,wave,tree,rank\nx,1,a,3\nx,1,b,1\nx,1,c,2\ny,1,c,1\ny,1,a,2", {}),
        ("First name,Last name,a,b,c\nJo,X,3,1,2\nAl,Y,2,3,1", {}),
        ("item,judge,rank\na,x,3\nb,x,1\nc,x,2\nc,y,1\na,y,2", {}),
        ("judge,item,rank\n1,a,2\n1,b,0\n1,c,1\n2,a,1\n2,b,2\n2,c,0", {}),
        ("judge,item,score\n1,a,1\n1,b,3\n1,c,2\n2,a,2\n2,b,1\n2,c,3", {"layout": "long"}),
        (
            "t,w,v\na,1,9.5\nb,1,7\nc,1,8\na,2,8\nb,2,9\nc,2,7",
            {"layout": "long", "columns": ["w", "t", "v"], "best": "lowest"},
        ),
        ("id,a,b,c\n1,-1,0.5,0\n2,0,-2,7", SCORES),
        ("a;b;c\n0,25;1,5;1\n2;1,75;3", SCORES),
        ("a,b,c\n9,7,8\n8,9,7", SCORES | {"best": "lowest"}),
        ("a,b,c,x,y\n3,1,2,1,2\n2,3,1,2,1", {"columns": ["a", "b", 2]}),
        ("P [a],P [b],P [c],Q [a],Q [b]\n3,1,2,1,2\n2,3,1,2,1", {"columns": "P"}),
    ],
)
def test_every_layout_gives_the_same_rankings(read, text, options):
    assert spell(read(text, **options)) == "bca cab"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("a,b,c,d\n1,2,,\n0,0,0,1", BELOW, "ab?? d???"),
        ("a,b,c,d\n1,2,,\n2,1,,", BELOW, "ab?? ba??"),
        ("a,b,c,d\n1,2,,\n3,,2,1", UNSEEN, "ab dca"),
        ("a,b,c,d,e,f\n1,2,3,5,,", BELOW, "abc?d?"),
        ("a,b,c,d,e\n1,2,3,5,", {}, "abced"),
        ("a,b,c,d\n1,2,3,3\n2.5,1,2.5,4", BELOW | {"ties": "drop"}, "ab??"),
        ("a,b,c,d\n1,2,3,3\n3,1,3,3", BELOW, "ab?? b???"),
        ("best,worst\na,d\nc,b", BELOW, "a??d c??b"),
        ("1st,2nd\na,b\nc,a", BELOW | {"items": list("abcd")}, "ab?? ca??"),
        ("ranking\na > b > c = d\nd > a", BELOW, "ab?? da??"),
        ("a,b,c,d\n60,40,0,0\n0,,5,9", SCORES | BELOW, "ab?? dcab"),
        ("a,b,count\n1,2,2\n2,1,0\n2,1,1", {}, "ab ab ba"),
        ("a,b,count\n1,2,2\n2,1,1", {"columns": ["a", "b"]}, "ab ab ba"),
        ("a,b,count\n1,2,2\n2,1,1", {"columns": ["a", "b"], "counts": False}, "ab ba"),
        ("a,b,Anzahl\n1,2,2\n2,1,1", {"counts": "Anzahl"}, "ab ab ba"),
        ("1,b,a,c\n2,a,b,c", {}, "bac abc"),
        ("id,1,2,3\n1,b,a,c\n2,a,b,c", ORDERINGS, "bac abc"),
        ("l,m,n\n1,2,3\n3,2,1", {}, "lmn nml"),
        ("judge,item,rank,n\n1,a,1,2\n1,b,2,2\n2,a,2,1\n2,b,1,1", {}, "ab ab ba"),
    ],
)
def test_partial_rankings_and_counts(read, text, options, expected):
    assert spell(read(text, **options)) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("2 3 1\n3 1 2", {}, 'layout="ranks".*layout="orderings"'),
        ("V1,V2,V3\n2,3,1\n3,1,2", {}, "layout="),
        ("Platz 1,Platz 2,Platz 3\n2,3,1\n3,1,2", {}, "layout="),
        ("Choice 1,Choice 2,Choice 3\n2,3,1\n3,1,2", {}, "layout="),
        ("gold,silver,bronze\n2,3,1\n3,1,2", {}, "layout="),
        ("Points [a],Points [b]\n2,1\n1,2", {}, 'layout="scores"'),
        ("ranking\n2;3;1\n3;1;2", {}, "layout="),
        ("a,b,c\n1.5,20,3.25\n7,8.5,9", {}, 'layout="scores"'),
        ("a,b,c\n1,2,3\n1,,", {}, r'row 2 \(line 3\).*unranked="below".*unranked="unseen"'),
        ("a,b,c\n1,2,3\n4,5,", SCORES, "row 2 .*'c' unranked"),
        ("1st,2nd\nash,elm\nelm,ash\nelm,asj", {}, "misspelt.*'asj', in row 3"),
        ("1st,2nd\na,b\nb,x", ABC, "row 2 .*'x', which is not in items="),
        ("1st,2nd,3rd\na,b,c\nb,B,a", {}, "row 2 .* repeats the item 'b'"),
        ("a,b,c\n1,2,3\n\n1,1,2", {}, r"row 2 \(line 4\).*'a', 'b' share rank 1.*ties="),
        ("judge,item,rank\n1,a,1\n1,b,2\n1,a,3", {}, "row 3 .* repeats the item 'a'"),
        ("judge,item,rank\n1,a,1\n1,b,2\n,a,1", {}, "row 3 .* Name the ranker"),
        ("ranking\na;b;c\nc;b;a\nb;a;c\na;x;b;c", {}, "misspelt.*'x', in row 4"),
        ("a,b,count\n1,2,\n2,1,", BELOW, "row 1 .*count"),
        ("a,b,c\n1.5,2,\n3,1,", SCORES, "'c'.*columns="),
        ("name,a,b\nx,1,2\ny,4,3\nTotal,5,5.5", SCORES, "row 3 .*'Total'"),
        ("a,b,c\nx,y,z\n3,1,2\n1,2,3", {}, "row 1 .*'x' in 'a'"),
        ("Favourite,2nd,3rd\na,b,c\nb,a,c\nc,a,b", BELOW, 'layout="orderings"'),
        ("x,y,z\na,b,c\nb,a,c", ORDERINGS, "'z' .*may or may not be a place"),
        ("2019,2020,2021\n1.5,2,3\n2,1,3", SCORES, "header=True"),
        ("a,b,c\n1,-99,-99\n-99,1,-99\n-99,-99,1", BELOW, "row 1 .*'-99'"),
        ("1st,2nd\na,b\n1st,2nd\nb,a", BELOW, "row 2 .*Remove that row"),
        ("x,1,2\n3,1,2\n1,2,3", RANKS, "row 1 .*'x'"),
        ("Time,b,c\n0,1,2\n0,2,1", {}, "'Time' .*only 0"),
        ("0\n0\n0,0", ORDERINGS, "fewer than 2 items"),
        ("a,b,c\n1,2,2", {}, 'row 1 .*tie.*unranked="below"'),
        ("a,b,c,d\n1,2,3,4\n1,2,2,", BELOW, "row 2 .*tie"),
        ("a,b,c\n1,2,3\n1,2,9", {}, "row 2 .*'c' rank 9"),
        ("a,b,c\n1,2,3\n1,2,x", {}, "row 2 .*'x' in 'c'"),
        ("a,b,c\n1,2,3\n1,2.5,3", {}, "row 2 .*'2.5' in 'b'"),
        ("a,b,c\n1,2,3\n1,2,-1", {}, "row 2 .*'-1' in 'c'"),
        ("a,b,c\n1 (worst),2,3 (best)\n2,1,3", {}, r"row 1 .*'1 \(worst\)'"),
        ("a,b,c,d\n1,2,4,\n1,2,3,4", UNSEEN, "row 1 .*rank 4, but has only 3"),
        ("a,b,c\n0,1,2\n1,0,2\n1,0,", BELOW, "count from 0, but row 3"),
        ("a,b,c,d\n1,2,3,\n2,1,3,", {}, "'d' .* no rank.*columns="),
        ("a,b,a\n1,2,3", {}, "2 columns for the item 'a'"),
        ("a b c\n1 2 3\n1 3", {}, "row 2 .*fewer than 3 cells"),
        ("a,b,c\n1,2,3\n1,2,3,4\n3,2,1", {}, "row 2 .*only 3 headings"),
        ("P [a],P [b],Q [a],Q [b]\n1,2,2,1\n2,1,2,1", {}, "2 ranking questions.*columns="),
        ("a,b,c,x,y,z\n1,2,3,1,3,2\n3,1,2,2,1,3\n2,1,3,1,2,3", {}, "2 ranking questions"),
        ("a,b,1st,2nd\n1,2,x,y\n2,1,y,x", {}, "2 ranking questions"),
        ("u,v\na;b,x;y\nb;a,y;x", {}, "2 ranking questions"),
        ("a,b,count\n1,2,1\n2,1,", {}, "row 2 .*count"),
        ("a,b,count\n1,2,1.5", {}, "row 1 .*'1.5'"),
        ('a,b,count\n1,2,"1,000"', {}, "row 1 .*thousands"),
        ("Price,Comfort,Frequency\n1,3,2\n2,3,1", {}, "item or the counts"),
        ("a,b,age\n1.5,2.5,30\n2,1,41", SCORES, "'age'.*columns="),
        ('a,b\n"1,200",900\n3,4', SCORES, "row 1 .*thousands"),
        ("a,b,c\n1,2,3%\n4,5,6%", SCORES, "row 1 .*'3%'"),
        ("a,b\n1,2\n2,1", {"columns": ["a", "z"]}, "'z'.*Choose from 'a', 'b'"),
        ("a,b\n1,2", {"layout": "rank"}, 'layout="ranks"'),
        ("a,b\n1,2", {"ties": "random"}, "random_seed"),
        ("a,b\n,\n,", {}, "No ranking|no rankings"),
        ("a,b\n", {}, "no rows"),
        ("", {}, "empty"),
    ],
)
def test_doubtful_tables_are_refused(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_the_result_says_what_was_used_and_left_out(read):
    data = read("id,a,b,c,n\n1,1,2,3,2\n2,,,,3\n3,1,1,2,4\n4,3,2,1,1\n", ties="drop")
    assert (len(data), data.n_empty, data.n_tied) == (3, 3, 4)
    assert data.columns == ("a", "b", "c", "n")
    assert "Columns used: a, b, c, n\n  Empty responses left out: 3" in repr(data)


def test_ties_are_broken_fairly_for_each_ranker_and_by_the_seed(read):
    text, options = "a,b,c,count\n1,1,3,400", {"ties": "random", "random_seed": 1}
    words = spell(read(text, **options)).split()
    assert set(words) == {"abc", "bac"}
    assert 160 < words.count("abc") < 240
    assert spell(read(text, **options)).split() == words


def test_breaking_a_tie_keeps_unreported_places(read):
    data = read("a,b,c,d,e\n1,1,5,,", layout="ranks", ties="random", random_seed=1, **BELOW)
    assert spell(data) in ("ab??c", "ba??c")


def test_names_stay_as_written(read):
    names = ["007", "None", "TRUE", "=1+1", "Na", "1.10", "Café"]
    headings = ",".join(f"Rank {place + 1}" for place in range(len(names)))
    rows = [",".join(names), ",".join(names), ",".join(names).lower()]
    assert named(read("\n".join([headings, *rows]))) == [names] * 3


@pytest.mark.parametrize("name", ["Time", "Status", "Position", "Weight"])
def test_an_item_may_be_named_like_a_background_question(read, name):
    data = read(f"Price,Comfort,{name}\n1,2,3\n3,1,2\n2,3,1\n1,2,3")
    assert data.items == ("Price", "Comfort", name)


@pytest.mark.parametrize("n_items", [30, 40, 1000])
@pytest.mark.parametrize("layout", ["ranks", "orderings", "scores"])
def test_many_items(layout, n_items):
    ranks = np.random.default_rng(1).random((3, n_items)).argsort(axis=1)
    values = {"ranks": ranks + 1, "orderings": ranks.argsort(axis=1) + 1, "scores": -ranks / 7}
    frame = pd.DataFrame(values[layout], dtype=float)
    if layout != "scores":
        frame.iloc[0, 5] = np.nan
    np.testing.assert_array_equal(read_rankings(frame, layout=layout).ranks, ranks)


def test_breaking_ties_does_not_turn_another_question_into_an_item():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.random((50, 5)).argsort(axis=1) + 1, columns=list("abcde"))
    frame = frame.clip(upper=3).assign(Jahrgang=rng.integers(1, 3, 50))
    with pytest.raises(ValueError, match="columns="):
        read_rankings(frame, ties="random", random_seed=1)


def test_a_rarely_ticked_box_is_not_an_item():
    ranks = np.random.default_rng(1).random((100, 3)).argsort(axis=1) + 1
    frame = pd.DataFrame(ranks, columns=list("abc")).assign(smoker=[1] * 10 + [0] * 90)
    assert read_rankings(frame).items == ("a", "b", "c")
