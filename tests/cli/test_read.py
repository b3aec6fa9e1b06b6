import inspect
import re
import shlex

import pytest

from pymc_epl.cli import fit, source
from pymc_epl.data import read_rankings
from pymc_epl.data.leaders import outcomes
from tests.cli.test_cli import run
from tests.data import test_roles
from tests.data.test_field_layouts import FILES, VOTES


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return tmp_path / "data.csv"

    return saved


def test_read_shows_how_a_file_is_understood(saved):
    status, out, err = run("read", saved(VOTES), "--unranked", "below", "--spoiled", "skip")
    assert (status, err) == (0, "")
    for line in (
        "Layout: orderings",
        "Columns not used: Cast Vote Record, Precinct",
        "Items (4): Bay, C.; Box, B.; Write-in; Yew, A.",
        "Empty responses left out: 1",
        "Responses with ties: 0",
        "Spoiled responses: 3",
        "  Yew, A. > Write-in > Box, B. > Bay, C.",
    ):
        assert line in out.split("\n")
    # Places 4, 3.5, 1 and 1 of 4 beat 0, 1/6, 1 and 1 of the rivals.
    assert re.search(r"\n +54% +2 +4 +Bay, C\.\n", out)


@pytest.mark.parametrize("name", ["points", "finals", "trial", "headless", "results"])
def test_advice_can_be_pasted(saved, name):
    text, known, expected = FILES[name]
    _, _, err = run("read", saved(text))
    pasted = re.search(r"(?i)pass (--.*?)(?:\. |\.$| if )", err)[1]
    more = [f"--{key}={value}" for key, value in known.items() if f"--{key}" not in pasted]
    status, out, _ = run("read", saved(text), *shlex.split(pasted), *more)
    assert status == 0 and f"\n  {expected[0]}\n" in out


@pytest.mark.parametrize("name", ["bottom and top", "line-ups", "matrix", "scores by row"])
def test_roles_can_be_pasted(saved, name):
    text, _, expected = test_roles.FILES[name]
    pasted = re.search(r"Pass (--.*?) if the", run("read", saved(text))[2])[1]
    status, out, _ = run("read", saved(text), *shlex.split(pasted))
    assert status == 0 and "\n  ".join(["", *expected]) in out


def test_mappings_are_written_with_equals_signs(saved, monkeypatch):
    found = []
    monkeypatch.setattr(source, "standings", lambda data: found.append(data) or outcomes(data))
    flags = "--columns first=a second=b result=won --covariates judge length=len_a,len_b"
    flags += " --where won=a,b --where judge=u"
    status, out, _ = run("read", saved(test_roles.SIDES), *flags.split())
    assert status == 0 and "Rows left out by where: 2\n" in out
    assert found[0].to_frame().values[:, 2:].tolist() == [
        ["p", 1, 0, "u", 20],
        ["q", 2, 1, "u", 10],
    ]
    assert "NAME=VALUE" in run("read", saved(test_roles.SIDES), "--columns", "first=a", "b")[2]


def test_players_have_the_results_of_their_sides(saved):
    assert leading(saved(test_roles.TEAMS), "--teams", ",") == (
        ["wins", "draws", "losses", "shown"],
        {"p": [2, 0, 0, 2], "q": [1, 0, 1, 2], "r": [1, 0, 1, 2], "s": [0, 0, 2, 2]},
    )


@pytest.mark.parametrize("command", ["read", "fit"])
def test_every_option_is_a_flag(command):
    _, out, _ = run(command, "--help")
    for name in list(inspect.signature(read_rankings).parameters)[1:]:
        assert f"--{name.replace('_', '-')}" in out


def test_fit_gives_the_gist_and_passes_the_orders(saved, monkeypatch):
    def stop(data, **options):
        assert options["order"] == ["backward", [2, 0, 1], "forward"]
        assert data.weights.tolist() == [0.5, 1.5]
        raise KeyboardInterrupt

    monkeypatch.setattr(fit, "fit", stop)
    path = saved("a,b,c,w,note\n2,1,2,1,x\n3,1,2,3,y\n")
    flags = ["--ties", "hidden", "--weights", "w", "--order", "backward", "3,1,2", "--order"]
    status, _, err = run("fit", path, *flags, "forward")
    assert status == 130
    assert all(x in err for x in ("Layout: ranks", "not used: note", "b > a = c", "Leads: b"))
    assert "there are 3 items" in run("fit", path, *flags, "2,1")[2]
    assert "each place from 1 once" in run("fit", path, *flags, "0,1,2")[2]


def leading(path, *flags):
    status, out, err = run("read", path, *flags)
    assert status == 0, err
    heading, *rows = (
        re.split(" {2,}", x.strip()) for x in out.split("Who leads\n")[1].splitlines()
    )
    return heading[1:-1], {row[-1]: list(map(int, row[1:-1])) for row in rows}


@pytest.mark.parametrize(("ties", "word"), [("draw", "draws"), ("hidden", "ties")])
def test_a_draw_is_no_win(saved, ties, word):
    path = saved("home,away,winner\nA,B,draw\nA,C,draw\nD,A,draw\nB,C,B\nB,D,D\n")
    columns = ["home", "away", "winner"]
    assert leading(path, "--layout", "pairs", "--ties", ties, "--columns", *columns) == (
        ["wins", word, "losses", "shown"],
        {"A": [0, 3, 0, 3], "B": [1, 1, 1, 3], "C": [0, 1, 1, 2], "D": [1, 1, 0, 2]},
    )
    gist = source.gist(read_rankings(path, layout="pairs", ties=ties, columns=columns))
    assert gist.endswith(f"Leads: D (wins: 1, {word}: 1, losses: 0)")


@pytest.mark.parametrize("ties", ["draw", "hidden"])
def test_a_shared_first_place_is_counted_apart(saved, ties):
    path = saved("a,b,c\n1,1,3\n1,1,3\n1,3,1\n2,1,2\n")
    assert leading(path, "--layout", "ranks", "--ties", ties) == (
        ["first", "shared first", "shown"],
        {"a": [0, 3, 4], "b": [1, 2, 4], "c": [0, 1, 4]},
    )
