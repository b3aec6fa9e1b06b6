"""Tables of games hold many columns that look like an outcome. None is taken for it in silence."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from pymc_epl.data import read_rankings
from tests.data.helpers import offers, readings

pytestmark = pytest.mark.filterwarnings("error")

NAMES = np.array(["Crane", "Kite", "Lark", "Swift", "Tern", "Wren"])
RNG = np.random.default_rng(0)
FIRST, SECOND = RNG.permuted(list(combinations(range(6), 2)) * 4, axis=1).T
FIRST_WINS = RNG.random(60) < 0.6
WINNER, LOSER = np.where(FIRST_WINS, [FIRST, SECOND], [SECOND, FIRST])
SIDES = {"home": NAMES[FIRST], "away": NAMES[SECOND]}
SCORES = {"home_score": 2 + FIRST_WINS, "away_score": 3 - FIRST_WINS}
RECORDS = {"home_wins": RNG.integers(9, size=60), "away_wins": RNG.integers(9, size=60)}
EITHER = NAMES[np.where(RNG.random(60) < 0.5, FIRST, SECOND)]


def pairs(table, **options):
    return read_rankings(pd.DataFrame(table), layout="pairs", **options)


def assert_right(data):
    assert data.items == tuple(NAMES)
    assert np.array_equal(data.orderings[:, :2], np.column_stack([WINNER, LOSER]))


@pytest.mark.parametrize(
    "columns",
    [
        {
            f"{side}_{fact}": values
            for side, own in (("winner", WINNER), ("loser", LOSER))
            for fact, values in (("id", own), ("name", NAMES[own]), ("rank", own + 1))
        },
        {"winning_team": NAMES[WINNER], "losing_team": NAMES[LOSER]},
        SIDES | SCORES | {"winner": NAMES[WINNER]},
    ],
    ids=["facts of the winner", "winning", "scores that agree"],
)
def test_one_reading(columns):
    assert_right(pairs(columns))


@pytest.mark.parametrize(
    ("columns", "right", "options"),
    [
        (RECORDS | {"winner": NAMES[WINNER]}, ["winner"], {}),
        (RECORDS | SCORES, SCORES, {"best": "highest"}),
        (SCORES | {"half_time_result": EITHER}, SCORES, {"best": "highest"}),
        (
            {"home_coach": SIDES["home"] + " Sr", "away_coach": SIDES["away"] + " Sr"} | SCORES,
            SCORES,
            {"best": "highest"},
        ),
    ],
)
def test_rival_readings_are_offered(columns, right, options):
    chosen = [*SIDES, *right]
    with pytest.raises(ValueError, match="can be read in 2 ways") as caught:
        pairs(SIDES | columns)
    [offer] = (x for x in readings(str(caught.value)) if list(x["columns"].values()) == chosen)
    assert_right(read_rankings(pd.DataFrame(SIDES | columns), **offer))
    assert_right(pairs(SIDES | columns, columns=chosen, **options))


def test_a_column_that_only_names_a_side_is_not_offered_beside_scores():
    table = pd.DataFrame(SIDES | SCORES | {"favourite": EITHER})
    with pytest.raises(ValueError, match="If 'favourite' says who won") as caught:
        pairs(table)
    [offer] = readings(str(caught.value))
    assert_right(read_rankings(table, **offer))


def test_wins_beside_a_winner_that_cannot_be_read():
    with pytest.raises(ValueError, match="If 'winner' says who won"):
        pairs(SIDES | RECORDS | {"winner": np.where(FIRST_WINS, "Red", "Blue")})


@pytest.mark.parametrize("heading", ["loser", "Which is worse?", "least preferred"])
def test_the_loser_is_never_read_as_the_winner(heading):
    roles = {"first": "home", "second": "away", "loser": heading}
    for options in ({}, {"columns": [*SIDES, heading]}):
        with pytest.raises(ValueError) as caught:
            pairs(SIDES | {heading: NAMES[LOSER]}, **options)
        assert ("columns", roles) in offers(str(caught.value))
    assert_right(pairs(SIDES | {heading: NAMES[LOSER]}, columns=roles))


def test_a_winner_under_an_unknown_heading_is_pointed_out():
    columns = SIDES | {"Sieger": NAMES[WINNER]}
    with pytest.warns(UserWarning, match=r"'Sieger' .* was taken to name the winner"):
        assert_right(pairs(columns))
    assert_right(pairs(columns, columns=list(columns)))


def test_a_log_with_each_game_from_both_sides():
    once = pd.DataFrame(SIDES | SCORES)
    twice = pd.concat([once, once.set_axis(["away", "home", "away_score", "home_score"], axis=1)])
    with pytest.warns(UserWarning, match="with its two items exchanged"):
        assert len(pairs(twice, best="highest")) == 120
