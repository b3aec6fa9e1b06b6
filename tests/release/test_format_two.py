"""A result of format version 2 opens whole. Formulas and draws have fixtures of their own."""

import json
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import pymc_epl as epl

FOLDER = Path(__file__).parent / "fixtures" / "ties"
DAYS = list(pd.date_range("2031-03-01", periods=2, tz="Europe/Paris"))


def rankings():
    table = pd.DataFrame([[1, 2, 2, 4], [2, 1, 3, 3], [1, 3, 2, 4]] * 2, columns=[*"wxyz"])
    table["weight"] = [1, 2, 3, 1, 1, 4]
    return epl.read_rankings(table, layout="ranks", ties="hidden", weights="weight")


def test_ties_weights_orders_and_labels_are_kept():
    with xr.open_datatree(FOLDER / "result.nc", engine="h5netcdf") as tree:
        assert set(tree.attrs["epl_features"].split()) == {"labels", "orders", "tiers", "weights"}
    idata = epl.analysis.load(FOLDER / "result.nc")
    assert epl.analysis.read_draws(idata).data.equals(rankings()._dense)
    assert json.loads(idata.posterior.attrs["epl_orders"]) == [[0, 1, 2, 3], [3, 2, 1, 0]]
    assert list(idata.posterior.indexes["day"]) == DAYS
    expected = json.loads((FOLDER / "expected.json").read_text())
    assert epl.analysis.supports(idata)["mean"].to_dict() == pytest.approx(expected)
