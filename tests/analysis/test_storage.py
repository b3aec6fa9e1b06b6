import h5py
import pytest
import xarray as xr

import pymc_epl as epl
from pymc_epl import analysis
from pymc_epl._compat import groups_of
from tests.analysis.conftest import ZIGZAG, P
from tests.analysis.results import AWKWARD_NAMES, constant, standard


def test_a_result_comes_back_the_same(tmp_path):
    available = constant([True, True, False, True], (1,))
    idata = standard(
        constant(P), constant(ZIGZAG), [[3, 0, 1, -1]], available=available, items=AWKWARD_NAMES
    )
    analysis.save(idata, tmp_path / "fit.nc")
    loaded = analysis.load(tmp_path / "fit.nc")
    assert type(loaded) is type(idata)
    for name, group in groups_of(idata).items():
        xr.testing.assert_identical(groups_of(loaded)[name], group)
    assert str(epl.summary(loaded)) == str(epl.summary(idata))
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_an_earlier_file_is_replaced_only_on_request(tmp_path, two_modes, mixture):
    path = tmp_path / "fit.nc"
    analysis.save(two_modes, path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        analysis.save(mixture, path)
    assert "w" not in analysis.load(path).posterior
    analysis.save(mixture, path, overwrite=True)
    assert "w" in analysis.load(path).posterior


def test_a_failed_write_leaves_the_earlier_file(tmp_path, two_modes, monkeypatch):
    def fill_the_disk(self, path, **_):
        path.write_bytes(b"half")
        raise OSError("No space left on device")

    path = tmp_path / "fit.nc"
    path.write_bytes(b"earlier")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        analysis.save(two_modes, path, overwrite=True)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"earlier"]


def test_files_that_cannot_be_read(tmp_path, two_modes):
    path = tmp_path / "fit.nc"
    with pytest.raises(FileNotFoundError, match="no file"):
        analysis.load(path)
    analysis.save(two_modes, path)
    with h5py.File(path, "r+") as file:
        assert file.attrs["epl_format_version"] == 1
        file.attrs["epl_format_version"] = 2
    with pytest.raises(ValueError, match=r"format version 2.*Upgrade"):
        analysis.load(path)
    with h5py.File(path, "r+") as file:
        del file.attrs["epl_format_version"]
    with pytest.raises(ValueError, match="not saved by pymc-epl"):
        analysis.load(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="damaged"):
        analysis.load(path)
