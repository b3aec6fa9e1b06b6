"""Results that the releases saved open whole, and give the figures that they computed."""

import json

import pytest
import xarray as xr

import pymc_epl as epl
from pymc_epl import analysis
from pymc_epl.cli import main
from tests.release import cases
from tests.release.expected import (
    assert_holds,
    assert_same_column,
    assert_same_table,
    assert_same_tables,
    each_release,
)


@pytest.mark.parametrize(("release", "kind"), each_release(cases.KINDS.get))
def test_a_result_opens_whole_and_can_be_saved_again(stored, kind, tmp_path):
    expected = stored.figures["results"][kind]
    idata = analysis.load(stored.folder / f"{kind}.nc")
    assert_holds(cases.plain_groups(idata), expected["groups"], tolerance=0)
    assert_holds(idata.posterior.attrs, expected["attrs"])
    if kind in ("subsets", "grouped", "draws", "formula"):
        analysis.save(idata, tmp_path / "again.nc")
        again = analysis.load(tmp_path / "again.nc")
        assert_holds(cases.plain_groups(again), expected["groups"], tolerance=0)


@pytest.mark.parametrize(("release", "kind"), each_release(cases.KINDS.get))
def test_a_result_gives_the_same_tables(stored, kind):
    idata = analysis.load(stored.folder / f"{kind}.nc")
    assert_same_tables(analysis.read_draws(idata, model=cases.own_model(kind)), stored, kind)


def test_a_result_can_be_read_by_the_names_of_its_variables(stored):
    idata = analysis.load(stored.folder / "logit.nc")
    supports = analysis.supports(analysis.read_draws(idata, logit_p="liking", rho="order"))
    assert_same_table(supports, stored.figures["results"]["logit"]["tables"]["supports"])


def test_a_result_that_arviz_saved_gives_the_same_summary(stored):
    with xr.open_datatree(stored.folder / "by_arviz.nc", engine="h5netcdf") as tree:
        summary = epl.summary(tree.load(), checks=False)
    assert_same_table(summary.supports, stored.figures["results"]["standard"]["tables"]["supports"])


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_results_compare_as_they_did(stored):
    expected = stored.figures["comparison"]
    table = analysis.compare(
        {kind: analysis.load(stored.folder / f"{kind}.nc") for kind in expected["index"]}
    )
    assert set(expected["columns"]) <= set(table)
    # The two lines of ArviZ smooth the tails of the importance ratios differently.
    assert table.loc[expected["index"], "elpd"].tolist() == pytest.approx(
        expected["columns"]["elpd"], abs=0.1
    )


def test_the_command_gives_the_same_json_for_its_old_folder(stored, capsys):
    expected = json.loads((stored.folder / "command" / "summary.json").read_text("utf-8"))
    assert main(["summary", str(stored.folder / "command"), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["format_version"] >= expected.pop("format_version")
    assert found["description"].startswith(expected.pop("description"))
    assert bool(found["problems"]) == bool(expected.pop("problems"))
    for name, rows in expected.items():
        assert len(found[name]) >= len(rows), name
        for row, was in zip(found[name], rows, strict=False):
            for column in was:
                assert_same_column(row[column], was[column], name, column)
