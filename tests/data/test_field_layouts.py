"""Files as people save them: each is read rightly, or refused with advice that leads there."""

import re

import numpy as np
import pandas as pd
import pytest

from pymc_epl.data import Rankings, read_rankings
from tests.data.helpers import lines, offers

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BELOW, UNSEEN, HIDDEN = {"unranked": "below"}, {"unranked": "unseen"}, {"ties": "hidden"}
PAIRS, BEST_WORST, SCORES = ({"layout": name} for name in ("pairs", "best_worst", "scores"))

POINTS = "voter,dish,all_points\n" + "".join(
    f"{voter},{dish},{points}\n"
    for voter, row in (("x", (0, 3, 0, 1)), ("y", (3, 1, 0, 0)))
    for dish, points in zip("abcd", row, strict=True)
)
JURY = "from,to,points\na,b,0\na,c,12\na,d,0\nb,a,10\nb,c,0\nb,d,12\n"
FINALS = "year,round,from_land,to_land,jury_points\n" + "".join(
    f"{year},{stage},p,{land},{points}\n"
    for year, stage, order in ((1, "semi", "abc"), (1, "final", "bca"), (2, "final", "cab"))
    for land, points in zip(order, (12, 10, 8), strict=True)
)
VOTES = (
    "Cast Vote Record,Precinct,Mayor Choice 1 (71),Mayor Choice 2 (72),Mayor Choice 3 (73)\n"
    '1,"W1, P1","Yew, A. ",Write-in,"Box, B."\n'
    '2,"W1, P2","Box, B.","Box, B.","Yew, A."\n'
    '3,"W1, P2",overvote,"Bay, C.",undervote\n'
    '4,"W1, P1","Bay, C.",undervote,"Box, B."\n'
    '5,"W1, P1",undervote,undervote,undervote\n'
)
CONTESTS = (
    "Record,Mayor Choice 1 of 2 (024),Mayor Choice 2 of 2 (224),"
    "Ward 3 1st Choice District 9,Ward 3 2nd Choice District 9\n"
    "1,2175,2194,p,q\n2,2194,Write-in,q,p\n3,2175,undervote,p,q\n"
)
RESULTS = (
    "golfer,finish,prize,season\n"
    'a,T1,"$1,500.00",2031\nb,=1,"$1,500.00",2031\nc,3,"$1,000.00",2031\nd,CUT,,2031\ne,WD,,2031\n'
    'c,1,"$2,000.00",2032\na,4,"$1,000.00",2032\nb,\\N,,2032\n'
)
MONKEY = (
    "Respondent ID,Which do you own?,,,Put these in order,,,,Income\n"
    ",a,b,c,a,b,c,Other (please specify),Response\n"
    '71,a,,c,2,3,1,,"$0 - $24,999"\n72,,b,,1,2,3,none of them,"$25,000 - $49,999"\n73,,,,,,,,\n'
)
QUALTRICS = (
    "ResponseId,Q4_1,Q4_2,Q4_3,Q4_3_TEXT,Q4_DO\n"
    "Response ID,Order - a,Order - b,Order - Other,Order - Other - Text,Order - Display Order\n"
    + ",".join(['"{""ImportId"":""QID4""}"'] * 6)
    + "\nR_a,2,1,3,,1|2|3\nR_b,3,2,1,1,2|1|3\n"
)
MAXDIFF = (
    "ResponseID,Q7_1,Q7_2,Q7_3,Q7_4,Q7_5,Q8_1,Q8_2,Q8_3,Q8_4,Q8_5,DO-Q-Q7,DO-Q-Q8\nResponseID,"
    + "".join(f"Which?-{item}," for item in [*"abcd", "e-x"] * 2)
    + "Display Order: Which?,Display Order: Which?\n"
    + ",".join(["{'ImportId': 'QID7'}"] * 13)
    + "\nR_a,,2,1,,,1,,,,2,3|2|4|1,5|1|2\n"
)
TRIAL = "plot,seed_a,seed_b,seed_c,taste_pos,taste_neg\n1,p,q,r,B,C\n2,s,p,q,C,Not observed\n"
DUELS = "id,model_a,model_b,winner\n1,p,q,model_b\n2,q,r,tie (bothbad)\n3,r,p,model_a\n"
TALLIES = "first,second,first_wins,second_wins,ties,n\np,q,2,0,1,3\nq,r,0,1,0,1\n"
GAMES = "day,home,away,home_goals,away_goals\nMon,p,q,0,3\nTue,q,r,2,2\nWed,r,p,1,0\n"
ZERO_TIE = "a,b,c,d\n3,2,1,0\n1,0,2,3\n2,0,0,3\n"


def flat(name, value):
    """An option, with the columns of a mapping as a plain list."""
    if not isinstance(value, dict):
        return name, value
    columns = [x for own in value.values() for x in (own if isinstance(own, list) else [own])]
    return name, columns if columns[1:] else columns[0]


def long(*columns, **options):
    return {"layout": "long", "columns": list(columns), **options}


# A file, what its owner knows about it, and its rankings.
FILES = {
    "points": (
        POINTS,
        long("voter", "dish", "all_points", best="highest") | BELOW,
        ["b > d [a, c]", "a > b [c, d]"],
    ),
    "jury": (JURY, long("from", "to", "points") | UNSEEN | HIDDEN, ["c > b = d", "d > a > c"]),
    "finals": (
        FINALS,
        long("year", "round", "from_land", "to_land", "jury_points", best="highest"),
        ["a > b > c", "b > c > a", "c > a > b"],
    ),
    "points by item": (
        "a,b,c,d,e,f\n1,,3,,5,\n,5,,3,,1\n",
        SCORES | BELOW,
        ["e > c > a [b, d, f]", "b > d > f [a, c, e]"],
    ),
    "ratings": ("a,b,c,d\n2,4,4,3\n3,3,2,4\n", SCORES | HIDDEN, ["b = c > d > a", "d > a = b > c"]),
    "headless": (
        "k1,2,a,b,c\nk2,1,c,a,b\n",
        {"columns": [2, 3, 4], "counts": 1},
        ["a > b > c", "a > b > c", "c > a > b"],
    ),
    "tie from 0": (ZERO_TIE, HIDDEN, ["d > c > b > a", "b > a > c > d", "b = c > a > d"]),
    "cast votes": (
        VOTES,
        BELOW | {"spoiled": "skip"},
        [
            "Yew, A. > Write-in > Box, B. > Bay, C.",
            "Box, B. > Yew, A. [Bay, C., Write-in]",
            "Bay, C. [Box, B., Write-in, Yew, A.]",
            "Bay, C. > Box, B. [Write-in, Yew, A.]",
        ],
    ),
    "numbered candidates": (
        CONTESTS,
        {"columns": "Mayor"} | BELOW,
        ["2175 > 2194 > Write-in", "2194 > Write-in > 2175", "2175 [2194, Write-in]"],
    ),
    "second contest": (CONTESTS, {"columns": "Ward 3"}, ["p > q", "q > p", "p > q"]),
    "results": (
        RESULTS,
        long("season", "golfer", "finish", unplaced="below") | UNSEEN | HIDDEN,
        ["a = b > c [d, e]", "c > a > b"],
    ),
    "results by item": (
        "a,b,c,d\n1,DNF,DSQ,2\nT1,T1,3,4\n",
        {"unplaced": "unseen"} | HIDDEN,
        ["a > d", "a = b > c > d"],
    ),
    "SurveyMonkey": (MONKEY, {}, ["c > a > b", "a > b > c"]),
    "Qualtrics": (QUALTRICS, {}, ["b > a > Other", "Other > b > a"]),
    "MaxDiff": (MAXDIFF, BEST_WORST | {"best": "highest"}, ["b > c [a, d]", "e-x > b > a"]),
    "trial": (
        TRIAL,
        BEST_WORST | {"columns": ["seed_a", "seed_b", "seed_c", "taste_pos", "taste_neg"]},
        ["q > p > r", "q [p, s]"],
    ),
    "duels": (DUELS, {"ties": "drop"}, ["q > p", "r > p"]),
    "tallies": (TALLIES, PAIRS | HIDDEN, ["p > q", "p > q", "p = q", "r > q"]),
    "games": (GAMES, PAIRS | HIDDEN | {"best": "highest"}, ["q > p", "q = r", "r > p"]),
}


@pytest.mark.parametrize("name", FILES)
def test_the_right_options_give_the_right_reading(read, name):
    text, options, expected = FILES[name]
    assert lines(read(text, **options)) == expected


@pytest.mark.parametrize("name", FILES)
def test_following_the_advice_gives_the_right_reading(read, name):
    """The owner takes each offer that is true of the file, and every offer without a rival."""
    text, known, expected = FILES[name]
    options = {}
    for _ in range(3):
        try:
            data = read(text, **options)
        except ValueError as error:
            offered = offers(str(error))
        else:
            assert lines(data) == expected
            return
        for key, value in offered:
            is_alone = (
                key in ("layout", "columns") and len({str(x) for k, x in offered if k == key}) == 1
            )
            if flat(key, value) in known.items() or (
                is_alone and key not in known and "layout" in known
            ):
                options[key] = value
    pytest.fail(f"The advice led nowhere: {options}")


@pytest.mark.parametrize("name", sorted(FILES.keys() - {"numbered candidates", "second contest"}))
def test_one_error_names_every_option(read, name):
    text, known, _ = FILES[name]
    if known:
        with pytest.raises(ValueError) as error:
            read(text)
        offered = [flat(*offer) for offer in offers(str(error.value))]
        assert all(offer in offered for offer in known.items())


@pytest.mark.parametrize(
    ("rule", "firsts", "n_empty"),
    [("skip", [4, 2, 1, 2], 1), ("stop", [4, 1, 1], 2), ("drop", [4], 1)],
)
def test_each_rule_for_spoiled_ballots(read, rule, firsts, n_empty):
    data = read(VOTES, spoiled=rule, **BELOW)
    assert (data.orderings >= 0).sum(axis=1).tolist() == firsts
    assert (data.n_items, data.n_empty, data.n_spoiled) == (4, n_empty, 3)
    assert data.to_frame()["ranker"][0] == 1


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (
            "a,b,c,d,e\n1,2,2,3,\n1,3,,,\n",
            {"spoiled": "skip"},
            ["a > d [b, c, e]", "a > b [c, d, e]"],
        ),
        ("a,b,c,d,e\n1,2,2,3,\n", {"spoiled": "stop", "layout": "ranks"}, ["a [b, c, d, e]"]),
        ("1st,2nd,3rd\na,b|c,d\nb,c,a\n", {"spoiled": "skip"}, ["a > d [b, c]", "b > c > a > d"]),
        ("order\na>b>a>c\nd>c\n", {"spoiled": "stop"}, ["a > b [c, d]", "d > c [a, b]"]),
        (
            "ballot,candidate,rank\n1,a,1\n1,overvote,2\n1,b,3\n2,c,1\n2,undervote,2\n2,c,3\n",
            {"spoiled": "skip"},
            ["a > b > c", "c [a, b]"],
        ),
        (
            "race,driver,position\n1,a,3\n1,b,2\n1,a,1\n1,c,4\n1,d,5\n",
            {"spoiled": "stop"} | long("race", "driver", "position"),
            ["a > b [c, d]"],
        ),
    ],
)
def test_spoiled_ballots_in_other_layouts(read, text, options, expected):
    assert lines(read(text, **options, **BELOW)) == expected


@pytest.mark.parametrize(
    ("unranked", "unplaced", "expected"),
    [
        ("unseen", "unseen", ["a = b > c", "c > a"]),
        ("below", "unseen", ["a = b > c", "c > a [d, e]"]),
        ("below", "below", ["a = b > c [d, e]", "c > a [b, d, e]"]),
    ],
)
def test_unplaced_and_unlisted_items_are_told_apart(read, unranked, unplaced, expected):
    options = long("season", "golfer", "finish", unranked=unranked, unplaced=unplaced)
    assert lines(read(RESULTS, **options, **HIDDEN, items=list("abcde"))) == expected


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("x,y,winner\np,q,q\nr,q,r", {}),
        ("id,left,right,result\n1,p,q,Right\n2,r,q,LEFT", {}),
        ("HomeTeam,AwayTeam,FTR\np,q,A\nr,q,H", {}),
        ("home,away,away_won\np,q,1\nr,q,0", {}),
        ("black,white,result\np,q,1-0\nr,q,0-1", {}),
        ("m_a,m_b,winner\np,q,B\nr,q,A", {"columns": ["m_b", "m_a", "winner"]}),
        ("x,y,z\np,q,2\nr,q,1", {"columns": ["x", "y", "z"]}),
        ("loser,winner\np,q\nq,r", {}),
        ("m_a,m_b,winner_a,winner_b,winner_tie\np,q,False,True,False\nr,q,True,False,False", {}),
    ],
)
def test_ways_to_name_a_winner(read, text, options):
    assert lines(read(text, **PAIRS, **options)) == ["q > p", "r > q"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("i1,i2,i3,i4,best,worst\na,b,c,d,c,a\ne,b,a,,b,e", {}),
        ("i1,i2,i3,i4,most,least\na,b,c,d,3,1\ne,b,a,,2,1", {}),
        ("id,a,b,c,d,e\n1,-1,0,1,0,\n2,0,1,,,-1", {"best": "highest"}),
        (
            "T_1,T_2,T_3,T_4,T_5,T_DO\nT - a,T - b,T - c,T - d,T - e,T - Display Order\n"
            + ",".join(['"{""ImportId"":""T""}"'] * 6)
            + "\nLeast,,Most,,,a|b|c|d\n,Most,,,Least,e|b|a",
            {},
        ),
    ],
)
def test_ways_to_give_best_and_worst(read, text, options):
    data = read(text, **BEST_WORST, **options)
    assert data.orderings.tolist() == [[2, -1, -1, 0, -1], [1, 0, 4, -1, -1]]
    assert lines(data) == ["c > a [b, d]", "b > a > e"]


def test_one_ranker_may_give_many_rankings(read):
    frame = read(MAXDIFF, **BEST_WORST, best="lowest").to_frame()
    assert set(frame["ranker"]) == {"R_a"}
    assert frame[frame["rank"] == 1]["item"].tolist() == ["c", "a"]


def test_the_tasks_of_one_row_are_one_persons_even_without_a_label(read):
    for text in (MAXDIFF, re.sub(r"(?m)^[^,]*,", "", MAXDIFF)):
        assert read(text, **BEST_WORST, best="lowest")._repeated_rankers.tolist() == [0, 0]


@pytest.mark.parametrize("question", ["Q4", "Order"])
def test_a_question_leaves_out_its_write_in(read, question):
    assert read(QUALTRICS, columns=question).items == ("a", "b", "Other")


NAMES = "1st,2nd,3rd\n" + "plum,cherry,pear\ncherry,pear,plum\n" * 2 + "pear,chery,plum\n"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (NAMES, {}, r"^(?!.*unranked=).*'chery', in row 5 .*'cherry'"),
        (NAMES, BELOW, "'chery', in row 5"),
        (ZERO_TIE + "0,,1,2\n", BELOW | HIDDEN, "count from 0"),
        (RESULTS + "e,2,,n/a\n", long(3, 0, 1, unplaced="below"), "row 9 .*Name the ranker"),
        ("a,b,c,obs_freq\n1,2,3,1\n2,1,3,2\n3,2,1,4\n1,3,2,3", HIDDEN, "not clear.*'obs_freq'"),
        ("voter,song,votes\nx,a,2\nx,b,1\ny,a,1\ny,b,2", {"layout": "long"}, 'best="highest"'),
        (ZERO_TIE, {}, 'row 3 .*ties="hidden".*unranked="below"'),
        (POINTS.replace("all_points", "Wert"), long(0, 1, 2) | BELOW, 'best="highest"'),
        (
            FINALS,
            long("from_land", "to_land", 4, best="highest", spoiled="skip"),
            '"year", "round"',
        ),
        ("race,item,rank,n\n1,a,1,2\n1,b,2,2\n2,a,2,2\n2,b,1,2", {}, "counts=False"),
        ("first,second,outcome\np,q,0\nq,r,1\nr,p,1", UNSEEN, 'layout="pairs"'),
        ("first,second,outcome\np,q,0\nq,r,1\nr,p,1", PAIRS, "'q > p' and 'q > r'"),
        ("first,second,outcome\np,q,0\nq,r,1\nr,p,2", PAIRS, "row 1 .*'0'"),
        (DUELS + "4,p,q,r\n", PAIRS | {"columns": [1, 2, 3]}, "row 4 .*'r'"),
        (DUELS + "4,p,p,model_a\n", PAIRS | HIDDEN, "row 4 .*itself.*spoiled="),
        (DUELS + "4,p,,model_a\n", PAIRS | HIDDEN, "row 4 .*both items"),
        (
            "A,B,winner\nB,A,A\nA,B,A",
            PAIRS | {"columns": [0, 1, 2], "header": True},
            "row 1 .*could be",
        ),
        (TALLIES, PAIRS | {"columns": [0, 1, 3, 2, 4]}, "not in the order"),
        (TRIAL + "3,p,q,r,A,A\n", BEST_WORST, "row 3 .*'A' as best and 'A' as worst.*spoiled="),
        (TRIAL, BEST_WORST | {"columns": [1, 2, 3, 5, 4]}, "worst, then best"),
        (MAXDIFF, BEST_WORST, 'best="highest" if 2 .*best="lowest" if 1'),
        (MAXDIFF, {"columns": "Q7"} | BELOW, 'layout="best_worst"'),
        (MAXDIFF.replace("5|1|2", "4|1|2"), BEST_WORST | {"best": "lowest"}, "row 1 .*not list"),
        ("a,b,c\n1,5,3\n2,4,9\n7,1,2\n10,10,14", SCORES, "row 4 .*sums"),
        ("id,a,b,c\n1,1,5,3\n2,2,4,9\n3,7,1,2\n,3.3,3.3,4.7\n,,,\n", SCORES, "row 4 .*means"),
        ("by,a,b\nx,1,5\ny,2,4\nMean score,2,5\nSD,1,1", SCORES, "row 3 .*'Mean score'"),
    ],
)
def test_faults_are_named(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


COUNTED = "a,b,c,obs_freq\n1,2,3,5\n2,1,3,7\n3,2,1,6\n"


@pytest.mark.parametrize(
    ("text", "options", "message", "settled"),
    [
        (COUNTED, {}, 'counts="obs_freq"', {"counts": False}),
        ("a,b,weight\n1,2,0.7\n2,1,1.9", {}, 'weights="weight"', {"weights": "weight"}),
        (
            NAMES + "fig,,\n",
            BELOW,
            "'chery', in row 5",
            {"items": ["plum", "cherry", "chery", "pear", "fig"]},
        ),
        ("1st,2nd,3rd\na,,b\nc,d,a", BELOW, "row 1 .*blank place", {"spoiled": "skip"}),
        ("1st,2nd,3rd\na,XXX,XXX\nb,a,XXX\nc,b,a", BELOW, "no choice", None),
        (
            "1st,2nd\na (101),b\nb,a (102)\na,undervote",
            BELOW,
            "without the number",
            {"items": ["a", "b"]},
        ),
        ("x,y,z\n1,a,1\n1,b,2", long(0, 1, 2), "read as ranks", {"best": "lowest"}),
        (
            "race,item,rank\n1,a,1\n1,b,2\n1,c,\n2,a,1\n2,b,2",
            UNSEEN,
            "row 3",
            {"unplaced": "unseen"},
        ),
        (JURY + "a,a,0\nb,b,0\n", long(0, 1, 2) | HIDDEN, "row 7 .*itself", None),
    ],
)
def test_a_doubtful_reading_is_reported(read, text, options, message, settled):
    with pytest.warns(UserWarning, match=message):
        data = read(text, **options)
    if settled:
        assert read(text, **options, **settled).n_items == data.n_items


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("Cut,T2,Ret\nRet,Cut,T2\nT2,Ret,Cut", "Cut > T2 > Ret"),
        ("Rank 1,Rank 2,result\na,b,pass\nb,a,fail\na,b,fail", "a > b"),
        ("Score,Winner,Brand,sex\n3,1,2,m\n3,2,1,m\n2,1,3,f\n3,2,1,f", "Winner > Brand > Score"),
        ("answer,score,sex\na>b>c,30,m\nb>a>c,44,m\na>b>c,45,f\nc>a>b,38,f", "a > b > c"),
    ],
)
def test_ordinary_tables_are_not_taken_for_results_or_pairs(read, text, first):
    assert lines(read(text))[0] == first


def test_equal_ballots_keep_their_own_rows(read):
    rows = [f"v{n},{'ab'[n % 2]},{'ba'[n % 2]},{n % 3},{n}" for n in range(12)]
    text = "\n".join(["voter,1st,2nd,count,w", *rows, "x,,,2,", "y,a,a,1,5", "z,a,a,1,"])
    with pytest.raises(ValueError, match=r"row 14 .*spoiled rankings: 2\)"):
        read(text)
    with pytest.raises(ValueError, match=r"row 15 .*no weight"):
        read(text, spoiled="stop", weights="w")
    data = read(text, spoiled="drop", weights="w")
    voters = np.repeat(np.arange(12), np.arange(12) % 3)
    assert data.orderings[:, 0].tolist() == (voters % 2).tolist()
    assert data.to_frame()["ranker"].tolist()[::2] == [f"v{n}" for n in voters]
    np.testing.assert_allclose(data.weights, voters / voters.mean())
    assert (data.n_empty, data.n_spoiled) == (2, 2)


def test_counts_under_any_heading(read):
    assert len(read(COUNTED, counts="obs_freq")) == 18


def test_names_that_differ_by_a_label_are_no_misspellings(read):
    text = "1st,2nd\n" + "model 12,plan a\n" * 9 + "model 13,plan b\n"
    assert read(text, **UNSEEN).n_items == 4


@pytest.mark.parametrize("cells", [[("a;x", "b"), ("b", "a;x")], ["('a;x', 'b')", "('b', 'a;x')"]])
def test_cells_that_are_tuples(cells):
    assert lines(read_rankings(pd.DataFrame({"x": cells}))) == ["a;x > b", "b > a;x"]


def test_arrow_cells_and_tables():
    pa = pytest.importorskip("pyarrow")
    for cells in ([["b", "a"], ["a", "b"]], ["b > a", "a > b"]):
        frame = pa.table({"x": cells}).to_pandas(types_mapper=pd.ArrowDtype)
        assert lines(read_rankings(frame)) == ["b > a", "a > b"]
    assert lines(Rankings.from_ranks(pa.table({"a": [1], "b": [0]}))) == ["b > a"]


def test_a_mask_is_matched_to_the_items_by_name():
    ranks = pd.DataFrame({"a": [0, 0], "b": [-1, 1], "c": [-1, -1]})
    shown = pd.DataFrame({"c": [False, True], "a": [True, True], "b": [True, False]}, index=[1, 0])
    expected = [[True, False, True], [True, True, False]]
    np.testing.assert_array_equal(Rankings.from_ranks(ranks, available=shown).available, expected)
    renamed = Rankings.from_ranks(ranks, list("xyz"), available=shown)
    np.testing.assert_array_equal(renamed.available, expected)
    with pytest.raises(ValueError, match="'d'"):
        Rankings.from_ranks(ranks, available=shown.rename(columns={"c": "d"}))
    with pytest.raises(ValueError, match="another's ranks"):
        Rankings.from_ranks(ranks, list("cab"))


def test_real_comparisons_and_results(data_dir):
    battles = pd.read_csv(data_dir / "battles.csv").query("winner != 'tie'")
    data = read_rankings(data_dir / "battles.csv", **PAIRS, ties="drop")
    winners = battles["left"].where(battles["winner"] == "left", battles["right"])
    assert [data.items[item] for item in data.orderings[:, 0]] == winners.tolist()
    assert len(read_rankings(data_dir / "puddings.csv", **PAIRS, **HIDDEN)) == 745

    options = long("raceId", "driverId", "position", unplaced="below", spoiled="skip")
    races = read_rankings(data_dir / "f1_results.csv", **options, **UNSEEN, **HIDDEN).to_frame()
    results = pd.read_csv(data_dir / "f1_results.csv", na_values="\\N").astype({"driverId": str})
    places = results.groupby(["raceId", "driverId"])["position"].min()
    expected = places.groupby("raceId").rank(method="min").dropna()
    found = races.set_index(["ranker", "item"])["rank"]
    assert len(found) == len(places)
    assert found[expected.index].tolist() == expected.tolist()
    assert len(read_rankings(data_dir / "gaming_long.csv")) == 91
