"""Every kind of label comes back from a file as it was."""

import datetime as dt
from decimal import Decimal
from zoneinfo import ZoneInfo

import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

from pymc_epl import analysis
from pymc_epl._compat import IS_PYMC_5, groups_of, result_from

DAYS = pd.date_range("2024-03-30", periods=3)
ROME = DAYS.tz_localize("Europe/Rome")
PLAIN = {
    "text": ["a/b", "", "Crème"],
    "booleans": [True, False, True],
    "floats": [0.5, np.nan, np.inf],
    "days": DAYS,
    "durations": pd.to_timedelta([1, 2, None], unit="h"),
}
RICH = {
    "dates": list(DAYS.date),
    "times": [dt.time(9), dt.time(9, 30), dt.time(0, 0, 1, 5)],
    "zoned": ROME,
    "offset": DAYS.tz_localize(dt.timezone(dt.timedelta(hours=-3.5))),
    "dateutil": DAYS.tz_localize("dateutil/Europe/Rome"),
    "zones": [dt.datetime(2024, 1, 1, tzinfo=ZoneInfo(z)) for z in ("UTC", "Asia/Tokyo", "EST")],
    "ancient": np.array(["1066-10-14", "NaT", "3000-01-01"], dtype="M8[s]"),
    "periods": pd.period_range("2024Q1", periods=3, freq="Q-MAR"),
    "intervals": pd.interval_range(0.0, 1.5, 3, closed="left"),
    "cut": pd.cut([1, 5, 9], [0, 3, 6, 10, 20]),
    "zoned_intervals": pd.IntervalIndex.from_arrays(ROME, ROME + pd.Timedelta("1h")),
    "categories": pd.Categorical(["b", None, "a"], ["c", "b", "a"], ordered=True),
    "tuples": pd.Index([("a", 1), ("a", (2, None)), ()], tupleize_cols=False),
    "levels": pd.MultiIndex.from_arrays([list("aab"), ROME], names=["site", "when"]),
    "mixed": pd.Index([1, "1", None], dtype=object),
    "missing": pd.Index(["a", None, "b"]),
    "others": pd.Index([Decimal("1.10"), b"\xff", dt.timedelta(1, 2, 3)], dtype=object),
    "large": pd.Index([2**70, True, "a\x00\udc80"], dtype=object),
    "nullable": pd.array([1, None, 3], dtype="Int64"),
}


def saved(idata, path):
    analysis.save(idata, path)
    with h5py.File(path) as file:
        return groups_of(analysis.load(path)), file.attrs["epl_format_version"]


def labelled(labels):
    if isinstance(labels, pd.MultiIndex):
        coords = xr.Coordinates.from_pandas_multiindex(labels, "group")
    else:
        coords = {"group": labels}
    return xr.Dataset({"x": (("chain", "draw", "group"), np.ones((1, 2, 3)))}, coords)


@pytest.mark.parametrize("kind", PLAIN | RICH)
def test_coordinates_come_back_equal(kind, tmp_path):
    posterior = labelled((PLAIN | RICH)[kind])
    groups, version = saved(result_from({"posterior": posterior}), tmp_path / "fit.nc")
    assert version == (1 if kind in PLAIN else 2)
    before, after = posterior.indexes["group"], groups["posterior"].indexes["group"]
    assert list(map(str, after)) == list(map(str, before))
    assert groups["posterior"].attrs == {}
    if kind != "dateutil":
        xr.testing.assert_equal(groups["posterior"], posterior)
        assert kind in PLAIN or after.dtype == before.dtype


def test_coordinates_as_pymc_stores_them(tmp_path):
    kinds = ["dates", "zoned", "zones", "periods", "cut", "categories", "mixed"]
    with pm.Model(coords={kind: RICH[kind] for kind in kinds}):
        for kind in kinds:
            pm.Data(f"by_{kind}", np.arange(3), dims=kind)
        pm.Normal("x")
        idata = pm.sample_prior_predictive(2, compile_kwargs={"mode": "FAST_COMPILE"})
    groups, _ = saved(idata, tmp_path / "fit.nc")
    xr.testing.assert_equal(groups["constant_data"], groups_of(idata)["constant_data"])


def test_data_of_objects_are_kept(tmp_path):
    cells = np.array([[dt.date(2024, 1, 1), None], ["a", 2.5]], dtype=object)
    data = xr.Dataset(
        {
            "table": (("row", "column"), cells),
            "names": ("row", np.array(["a", "b"], dtype=object)),
            "day": ((), np.array(dt.date(2024, 1, 1))),
            "bins": ("row", pd.cut([1, 5], 2)),
        }
    )
    groups, _ = saved(result_from({"constant_data": data}), tmp_path / "fit.nc")
    xr.testing.assert_identical(groups["constant_data"], data)


def test_an_unknown_object_is_saved_as_text_with_a_warning(tmp_path):
    idata = result_from({"posterior": labelled(pd.Index([int, 1, 2], dtype=object))})
    with pytest.warns(UserWarning, match="saved as their text"):
        groups, _ = saved(idata, tmp_path / "fit.nc")
    assert groups["posterior"]["group"].values.tolist() == [str(int), 1, 2]


def test_names_with_slashes(tmp_path):
    # Only a result of PyMC 5 can have a slash in the name of a variable.
    posterior = xr.Dataset({"km/h" if IS_PYMC_5 else "speed": ("site/day", [1.0, 2.0])})
    groups, version = saved(result_from({"posterior": posterior}), tmp_path / "fit.nc")
    xr.testing.assert_equal(groups["posterior"], posterior)
    assert version == 2


def test_a_feature_of_a_later_release_is_refused(tmp_path):
    saved(result_from({"posterior": labelled(ROME)}), tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file.attrs["epl_features"] = "labels unheard_of"
    with pytest.raises(ValueError, match="Upgrade"):
        analysis.load(tmp_path / "fit.nc")
