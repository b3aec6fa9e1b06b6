"""Each layout is written among unrelated columns, and every piece of advice on it is followed."""

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import offers, readings

NAMES = np.array(["Crane", "Finch", "Heron", "Kite", "Lark", "Swift", "Tern", "Wren"], object)
SIDES = [("home", "away"), ("model_a", "model_b"), ("team1", "team2"), ("Heim", "Gast")]
N = 40


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def orders(rng, n_rows, size):
    return np.array([rng.permutation(NAMES)[:size] for _ in range(n_rows)])


def places(rows):
    return [{name: place for place, name in enumerate(row, 1)} for row in rows]


def unrelated(rng, n_rows):
    return {
        "age": rng.integers(18, 80, n_rows),
        "city": rng.choice(["Rome", "Oslo", "Bern"], n_rows),
        "neutral": rng.random(n_rows) < 0.5,
        "date": [f"2031-03-{day:02}" for day in rng.integers(1, 29, n_rows)],
        "comment": [f"seen {number} times" for number in rng.permutation(n_rows)],
        "attendance": rng.integers(1_000, 90_000, n_rows),
        "payload": [f'{{"turn": {turn}, "ok": true}}' for turn in rng.integers(3, size=n_rows)],
        "Wetter": rng.choice(["nass", "kalt"], n_rows),
    }


def games(rng, outcome):
    """`outcome` writes the columns for each game's lead of 1, 0 or -1."""
    two, leads, sides = orders(rng, N, 2), rng.choice([1, 1, -1, -1, 0], N), pick(rng, SIDES)
    truth = [{a: 1 + (x < 0), b: 1 + (x > 0)} for (a, b), x in zip(two, leads, strict=True)]
    return dict(zip(sides, two.T, strict=True)) | outcome(leads, two, sides), truth


def by_name(rng):
    return games(
        rng, lambda x, two, _: {"winner": np.choose(1 - x, [two[:, 0], "draw", two[:, 1]])}
    )


def by_heading(rng):
    return games(rng, lambda x, _, own: {"winner": np.array([own[0], "tie", own[1]])[1 - x]})


def by_code(rng):
    codes = pick(rng, [(1, 0, -1), (1, 0.5, 0), ("1-0", "1/2-1/2", "0-1"), ("W", "D", "L")])
    heading = pick(rng, ["result", "score", "Ergebnis"])
    return games(rng, lambda x, *_: {heading: np.array(codes)[1 - x]})


def by_scores(rng):
    low = rng.integers(4, size=N)
    return games(
        rng, lambda x, _, own: {f"{own[0]}_score": low + (x > 0), f"{own[1]}_score": low + (x < 0)}
    )


def judged(rng):
    won, lost = pick(rng, [("winner", "loser"), ("chosen", "not_chosen"), ("top", "bottom")])
    rows = orders(rng, N, 3)
    columns = {f"{won}_item": rows[:, 0], f"{lost}_item": rows[:, 1]}
    columns = dict(list(columns.items())[:: pick(rng, [1, -1])])
    return {"judge": rows[:, 2]} | columns, places(rows[:, :2])


def lineups(rng):
    rows = orders(rng, N, 4)
    truth = [dict(zip(row, (1, 1, 2, 2), strict=True)) for row in rows]
    if rng.random() < 0.5:
        return dict(zip(("winner1", "winner2", "loser1", "loser2"), rows.T, strict=True)), truth
    mark = pick(rng, [", ", " & ", "/"])
    return {
        "winner": rows[:, 0] + mark + rows[:, 1],
        "loser": rows[:, 2] + mark + rows[:, 3],
    }, truth


def by_item(rng):
    truth = places(orders(rng, N, len(NAMES)))
    return {name: [row[name] for row in truth] for name in NAMES}, truth


def by_place(rng):
    rows = orders(rng, N, 4)
    heading = pick(rng, ["Rank {}", "Wahl {}"])
    return {heading.format(at + 1): rows[:, at] for at in range(4)}, places(rows)


def in_one_cell(rng):
    rows = orders(rng, N, len(NAMES))
    return {"answer": [" > ".join(row) for row in rows]}, places(rows)


def tasks(rng, value, marks):
    rows, shuffled = orders(rng, N, 4), rng.permuted(np.tile(np.arange(4), (N, 1)), axis=1)
    columns = {
        "respondent": np.arange(N).repeat(4) // 5,
        "task": np.arange(N).repeat(4) % 5,
        pick(rng, ["item", "brand"]): np.take_along_axis(rows, shuffled, 1).ravel(),
        value: np.array(marks)[shuffled].ravel(),
    }
    return columns, rows


def long(rng):
    columns, rows = tasks(rng, *pick(rng, [("position", [1, 2, 3, 4]), ("points", [12, 8, 5, 1])]))
    return columns, places(rows)


def choices(rng):
    marks = pick(rng, [[1, 0, 0, 0], [True, False, False, False], ["yes", "no", "no", "no"]])
    columns, rows = tasks(rng, pick(rng, ["chosen", "choice"]), marks)
    return columns, [dict(zip(row, (1, 0, 0, 0), strict=True)) for row in rows]


def long_maxdiff(rng):
    columns, rows = tasks(rng, "value", pick(rng, [[1, 0, 0, -1], ["best", "", "", "worst"]]))
    return columns, [dict(zip(row, (1, 0, 0, 4), strict=True)) for row in rows]


def best_and_worst(rng):
    rows = orders(rng, N, 3)
    shown = dict(
        zip(("option_a", "option_b", "option_c"), rng.permuted(rows, axis=1).T, strict=True)
    )
    return shown | {"best": rows[:, 0], "worst": rows[:, 2]}, places(rows)


def items_in_rows(rng):
    truth, are_ranks = places(orders(rng, 4, len(NAMES))), rng.random() < 0.5
    columns = {"skater" if are_ranks else "model": NAMES}
    for number, row in enumerate(truth, 1):
        ranks = np.array([row[name] for name in NAMES])
        columns[f"J{number}"] = ranks if are_ranks else (90.5 - 7.3 * ranks).round(1)
    return columns, truth


def matrix(rng):
    wins = rng.integers(4, size=(len(NAMES),) * 2) * (1 - np.eye(len(NAMES), dtype=int))
    pairs = np.repeat(np.argwhere(wins), wins[wins > 0], axis=0)
    return {"team": NAMES} | dict(zip(NAMES, wins.T, strict=True)), places(NAMES[pairs])


WRITERS = [
    *(by_name, by_heading, by_code, by_scores, judged, lineups, by_item, by_place, in_one_cell),
    *(long, choices, long_maxdiff, best_and_worst, items_in_rows, matrix),
]
# What only the owner can know.
KNOWN = {"ties": "draw", "unranked": "unseen"}


def ranks_of(data):
    frame = data.to_frame().fillna({"rank": 0})
    found = [{} for _ in range(len(data))]
    for ranking, item, rank in frame[["ranking", "item", "rank"]].to_numpy():
        found[ranking][item] = rank
    return found


def follow(read, text, options, depth=0):
    """Every reading that the advice leads to."""
    try:
        return [ranks_of(read(text, **options))]
    except ValueError as error:
        message = str(error)
    known = {key: value for key, value in KNOWN.items() if (key, value) in offers(message)}
    steps = [options | own | known for own in readings(message) or [{}]]
    assert depth < 2 and options not in steps, f"The advice led nowhere: {message}"
    return [found for step in steps for found in follow(read, text, step, depth + 1)]


@pytest.mark.filterwarnings("ignore:.*was not used")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("write", WRITERS)
def test_all_advice_leads_to_what_was_written(read, write, seed):
    rng = np.random.default_rng([seed, WRITERS.index(write)])
    columns, truth = write(rng)
    frame = pd.DataFrame(columns)
    others = unrelated(rng, len(frame))
    for name in rng.permutation(list(others))[: seed % 6]:
        frame.insert(pick(rng, [0, frame.shape[1]]), name, others[name])
    is_json = seed % 3 == 2
    text = frame.to_json(orient="records", lines=True) if is_json else frame.to_csv(index=False)
    for found in follow(read, text, {}):
        assert found == truth
