"""Every name, argument, flag and result variable of each release is still there."""

import dataclasses
import functools
import operator
import pickle
import re
import sys
import types

import pandas as pd
import pytest

import pymc_epl as epl
from pymc_epl.cli import main
from tests.release import cases, interface
from tests.release.expected import FIXTURES, INTERFACES, assert_holds, each_release

pytestmark = pytest.mark.filterwarnings("ignore::pymc_epl.analysis.ConvergenceWarning")


def each_of(part):
    return each_release(lambda release: INTERFACES[release][part])


def test_every_name_is_still_exported(release):
    assert set(INTERFACES[release]["names"]) - set(interface.public_objects()) == set()


@pytest.mark.parametrize(
    ("release", "name"), [(r, name) for r, name in each_of("names") if INTERFACES[r]["names"][name]]
)
def test_every_call_still_means_the_same(release, name):
    before = INTERFACES[release]["names"][name]
    now = interface.arguments(operator.attrgetter(name)(epl))
    for argument, was in before.items():
        assert argument in now
        assert now[argument]["kind"] in (was["kind"], "positional_or_keyword"), argument
        assert_holds(now[argument], {key: was[key] for key in was.keys() - {"kind"}}, argument)
    for argument in now.keys() - before.keys() - {"*", "**"}:
        assert "default" in now[argument], f"{argument} is new and required"


@pytest.mark.parametrize(("release", "command"), each_of("flags"))
def test_every_flag_keeps_its_default_and_its_choices(release, command):
    before, now = INTERFACES[release]["flags"][command], interface.flags(command)
    for flag, was in before.items():
        assert flag in now
        assert_holds(now[flag], {key: was[key] for key in ("default", "nargs", "const")}, flag)
        if now[flag]["choices"] is not None:
            assert was["choices"] and set(was["choices"]) <= set(now[flag]["choices"]), flag
    for flag in now:
        assert not now[flag]["required"] or before[flag]["required"], flag


@pytest.mark.parametrize("path", sorted({path for _, path in each_of("pickled")}))
def test_every_path_that_a_pickle_names_resolves(path):
    module, name = path.split(":")
    assert callable(pickle.loads(b"\x80\x04" + f"c{module}\n{name}\n.".encode()))


def test_every_field_is_still_there(stored_by, release):
    path = stored_by[release, "6"].folder / "standard.nc"
    draws = epl.analysis.read_draws(epl.analysis.load(path))
    made = {
        "Summary": epl.summary(draws, checks=False),
        "Diagnostics": epl.analysis.diagnostics(draws),
        "PredictiveChecks": epl.analysis.predictive_checks(draws, n_replicates=100),
        "Rankings": cases.simulated("partial"),
        **{type(move).__name__: move for move in cases.MOVES},
    }
    for name, fields in INTERFACES[release]["fields"].items():
        assert [field for field in fields if not hasattr(made[name], field)] == [], name


def test_rankings_can_be_made_from_their_fields_and_replaced(release):
    data = cases.simulated("partial")
    fields = INTERFACES[release]["fields"]["Rankings"]
    made = epl.Rankings(**{name: getattr(data, name) for name in fields})
    assert cases.plain_rankings(made) == cases.plain_rankings(data)
    renamed = dataclasses.replace(data, items=tuple("abcd"), credit="Simulated")
    assert (renamed.items, renamed.credit) == (tuple("abcd"), "Simulated")
    assert renamed.orderings.tolist() == data.orderings.tolist()


# The private encoding of a design in 0.2. It still opens, and the feature "factors" replaces it.
TABULATED_DESIGN = re.compile("constant_data/y_epl_(columns|values|offset|profile)")


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(
            kind, marks=[] if kind in ("standard", "subsets", "draws") else pytest.mark.slow
        )
        for kind in dict.fromkeys(kind for _, kind in each_of("variables"))
    ],
)
def test_a_new_result_has_every_variable_and_statistic(kind):
    found = interface.result_variables(cases.plain_groups(cases.sampled(kind)), kind)
    # Single choices cannot show an order, and are now fitted as under a known one.
    like = "known" if kind == "choices" else kind
    for listing in INTERFACES.values():
        listed = listing["variables"].get(like, {})
        wanted = {name: dims for name, dims in listed.items() if not TABULATED_DESIGN.match(name)}
        assert wanted == listed or "constant_data/y_epl_shown" in found
        assert_holds(found, wanted)


@pytest.mark.slow
def test_the_command_writes_every_file_and_column(tmp_path):
    flags = "--example --draws 60 --tune 60 --chains 2 --seed 1 --quiet --out"
    assert main(["fit", *flags.split(), str(tmp_path)]) == 0
    for release, name in each_of("files"):
        columns = INTERFACES[release]["files"][name]
        assert (tmp_path / name).stat().st_size
        if columns:
            assert [each for each in pd.read_csv(tmp_path / name) if each in columns] == columns


def test_the_move_that_the_manual_taught_still_runs(monkeypatch):
    """`.ci/examples.py` runs all the examples. This one alone reaches inside the package."""
    [code] = re.findall(
        r"```python(.*)```", (FIXTURES / "ae96f50/examples/architecture.txt").read_text(), re.S
    )
    monkeypatch.setattr(epl.datasets, "load", lambda name: cases.simulated())
    monkeypatch.setattr(epl, "fit", functools.partial(epl.fit, **cases.SAMPLING))
    monkeypatch.setitem(sys.modules, "example", example := types.ModuleType("example"))
    exec(code, vars(example))
    assert 0 < example.idata.sample_stats["accept_random_walk"].mean() < 1
