"""Random rankings, written in each layout and read back."""

import numpy as np
import pandas as pd
import pytest

from pymc_epl.core.validation import check_orderings
from pymc_epl.data.layouts import LAYOUTS
from pymc_epl.data.leaders import leaders

NAMES = np.array(
    ["Yew, A.", "Café", "寿司", "=1+1", 'a "b"', "sea eel", "$5 meal", "Write-in"], object
)
SEEDS = range(12)


def ranks_of(data):
    """For each ranking, each item shown and its rank, with 0 for none."""
    frame = data.to_frame().fillna({"rank": 0})
    return [dict(zip(x["item"], x["rank"], strict=True)) for _, x in frame.groupby("ranking")]


def expect(tiers, rest=()):
    """The same for a list of tiers. One item left over takes the free place."""
    tiers = [*tiers, rest] if len(rest) == 1 else tiers
    starts = np.cumsum([1, *map(len, tiers)])
    return dict.fromkeys(rest, 0) | {x: starts[i] for i, tier in enumerate(tiers) for x in tier}


def random_tiers(items, rng):
    return np.split(np.array(items), 1 + np.flatnonzero(rng.random(len(items) - 1) < 0.7))


def saved(rows, columns, rng):
    text = pd.DataFrame(rows, columns=columns).to_csv(index=False, sep=rng.choice(list(",;\t")))
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("rule", ["skip", "stop", "drop"])
def test_cast_votes(read, rule, seed):
    rng = np.random.default_rng(seed)
    marks = [*NAMES, "overvote", *["undervote"] * 4]
    rows = rng.choice(np.array(marks, object), (60, 4)).tolist()
    expected, n_spoiled = [], 0
    for row in rows:
        while row and row[-1] == "undervote":
            row = row[:-1]
        is_valid = [x in NAMES and x not in row[:i] for i, x in enumerate(row)]
        n_spoiled += not all(is_valid)
        valid = [x for x, ok in zip(row, is_valid, strict=True) if ok]
        if not all(is_valid):
            valid = {"skip": valid, "stop": row[: is_valid.index(False)], "drop": []}[rule]
        if valid:
            expected.append(expect([[x] for x in valid], [x for x in NAMES if x not in valid]))
    headings = [f"Mayor {place} Choice District 2" for place in ("1st", "2nd", "3rd", "4th")]
    data = read(saved(rows, headings, rng), unranked="below", spoiled=rule)
    assert (ranks_of(data), data.n_spoiled) == (expected, n_spoiled)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("unplaced", ["below", "unseen"])
def test_results(read, unplaced, seed):
    rng = np.random.default_rng(seed)
    rows, expected = [], []
    for race in range(20):
        field = rng.permutation(NAMES)[: rng.integers(4, 8)]
        placed, out = np.split(field, [rng.integers(2, len(field) + 1)])
        tiers = random_tiers(placed, rng)
        for tier in tiers:
            mark = rng.choice(["T{}", "={}", "{}"]) if len(tier) > 1 else "{}"
            rows += [(x, mark.format(expect(tiers)[x]), race, rng.random()) for x in tier]
        rows += [(x, rng.choice(["DNF", "CUT", "\\N", "", "NC"]), race, 0) for x in out]
        expected.append(expect(tiers, out if unplaced == "below" else ()))
    rows.sort(key=lambda row: (row[2], rng.random()))
    options = {"layout": "long", "columns": ["heat", "who", "pos"], "unranked": "unseen"}
    text = saved(rows, ["who", "pos", "heat", "time"], rng)
    assert ranks_of(read(text, **options, unplaced=unplaced, ties="hidden")) == expected


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("method", ["min", "dense", "average", "scores", "list"])
def test_ties(read, method, seed):
    rng = np.random.default_rng(seed)
    names = [name for name in NAMES if "=" not in name]
    tiers = [random_tiers(rng.permutation(names), rng) for _ in range(20)]
    frame = pd.DataFrame(map(expect, tiers))[names]
    options = {"layout": "scores"} if method == "scores" else {}
    if method == "list":
        frame = pd.DataFrame({"order": [" > ".join(map(" = ".join, row)) for row in tiers]})
    else:
        frame = 7.5 / frame if options else frame.rank(axis=1, method=method)
    data = read(frame.to_csv(index=False), ties="hidden", **options)
    assert ranks_of(data) == list(map(expect, tiers))
    beaten = 1 - (pd.DataFrame(map(expect, tiers)).rank(axis=1).mean() - 1) / (len(names) - 1)
    np.testing.assert_allclose(leaders(data)["beaten"][names], beaten[names])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("style", ["names", "headings", "tallies"])
def test_pairs(read, style, seed):
    rng = np.random.default_rng(seed)
    rows, expected = [], []
    for _ in range(40):
        a, b = rng.permutation(NAMES)[:2]
        side = rng.integers(3)
        expected.append(expect([[[a], [b]], [[b], [a]], [[a, b]]][side]))
        outcomes = {"names": [a, b, "draw"], "headings": ["left", "right", "tie"]}
        rows.append([a, b, *([outcomes[style][side]] if style in outcomes else np.eye(3)[side])])
    last = ["left_wins", "right_wins", "ties"] if style == "tallies" else ["winner"]
    data = read(saved(rows, ["left", "right", *last], rng), layout="pairs", ties="hidden")
    assert ranks_of(data) == expected


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("style", ["letters", "names", "MaxDiff"])
def test_best_and_worst(read, style, seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(3, 6)
    shown = [rng.permutation(len(NAMES))[:size] for _ in range(30)]
    picks = [rng.permutation(size)[:2] for _ in shown]
    tasks = list(zip(shown, picks, strict=True))
    expected = [
        dict.fromkeys(NAMES[row], 2 * (size == 3)) | {NAMES[row[best]]: 1, NAMES[row[worst]]: size}
        for row, (best, worst) in tasks
    ]
    options = {}
    if style == "MaxDiff":
        marks = np.full((len(tasks), len(NAMES) + 1), "", object)
        for line, (row, pick) in zip(marks, tasks, strict=True):
            line[row[pick]], line[-1] = ["1", "2"], "|".join(map(str, row + 1))
        codes = [f"Q{task}_{x}" for task in (1, 2, 3) for x in [*range(1, len(NAMES) + 1), "DO"]]
        labels = [f"Which? - {x}" for x in [*NAMES, "Display Order"]] * 3
        rows = [labels, ['{"ImportId":"x"}'] * len(codes), *marks.reshape(-1, len(codes))]
        text, options = saved(rows, codes, rng), {"best": "lowest"}
    else:
        letters = np.array(list("ABCDE"))
        rows = [
            [*NAMES[row], *(letters if style == "letters" else NAMES[row])[pick]]
            for row, pick in tasks
        ]
        text = saved(rows, [*(f"option_{x}" for x in letters[:size]), "best", "worst"], rng)
    assert ranks_of(read(text, layout="best_worst", **options)) == expected


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(4))
def test_any_table_gives_valid_rankings_or_our_own_error(read, seed):
    rng = np.random.default_rng(seed)
    headings = "id race player rank points 1st 2nd 3rd best worst x_a x_b winner wins_a wins_b"
    headings = [*headings.split(), "n", "w", "Q1_1", "Q1_2", "Q1_3", "Q1_DO", ""]
    pools = [[*"12"], [*"0123", ""], [*"abc"], [*"AB", "tie", ""], ["1", "T2", "DNF", "2.5", ""]]
    pools += [[*"ab", "undervote", "overvote", ""], ["1|2", "1|2|3", ""], ["a>b", "b=a", ""], [""]]
    choices = {
        "layout": [
            "ranks",
            "orderings",
            "scores",
            "long",
            "pairs",
            "best_worst",
            "choice",
            "matrix",
        ],
        "unranked": ["below", "unseen"],
        "unplaced": ["below", "unseen"],
        "spoiled": ["skip", "stop", "drop"],
        "ties": ["hidden", "drop"],
    }
    for _ in range(150):
        n_rows, width = rng.integers(1, 7), rng.integers(2, 7)
        some = [pools[i] for i in rng.integers(len(pools), size=2)]
        cells = [rng.choice(some[rng.integers(2)], n_rows) for _ in range(width)]
        rows = [np.roll(headings, rng.integers(len(headings)))[:width], *np.transpose(cells)]
        options = {key: str(rng.choice(x)) for key, x in choices.items() if rng.random() < 0.75}
        if rng.random() < 0.5:
            options["columns"] = list(range(width))
        elif rng.random() < 0.5:
            layout = LAYOUTS[rng.integers(len(LAYOUTS))]
            roles = ["task"] * layout.is_long + rng.choice(layout.forms).replace("*", "").split()
            options |= {"layout": layout.name, "items_in": layout.items_in}
            options["columns"] = dict(zip(roles, rng.permutation(width).tolist(), strict=False))
        elif options.get("layout") in ("ranks", "scores"):
            options["items_in"] = "rows"
        if options.get("layout") in ("long", "pairs", "best_worst") and rng.random() < 0.3:
            options["best"] = "highest"
        try:
            data = read("\n".join(map(",".join, rows)), **options)
        except ValueError as error:
            assert "data.csv" in str(error) or "=" in str(error)
            assert type(error) is ValueError
        else:
            orderings = check_orderings(data._dense.orderings, available=data.available)
            assert (orderings >= 0).any(axis=1).all()
