import numpy as np
import pytest

import pymc_epl as epl
from tests.batch.helpers import SHORT_FITS, Serial, have_same_draws, samples

pytestmark = pytest.mark.filterwarnings("ignore::pymc_epl.analysis.ConvergenceWarning")


@pytest.fixture(scope="module")
def serial_results():
    return epl.fit_many(samples(3), **SHORT_FITS, executor=Serial())


def test_each_result_is_of_its_own_data(serial_results):
    for data, idata in zip(samples(3), serial_results, strict=True):
        assert np.array_equal(idata.observed_data["y"], data.orderings)
        assert idata.posterior["rho"].shape == (1, 300, 4)


def test_processes_match_a_serial_run_and_keep_the_keys(serial_results):
    results = epl.fit_many(dict(zip("cab", samples(3), strict=True)), **SHORT_FITS)
    assert list(results) == ["c", "a", "b"]
    assert all(map(have_same_draws, results.values(), serial_results))


def test_equal_data_sets_get_different_seeds():
    assert not have_same_draws(*epl.fit_many(samples(1) * 2, **SHORT_FITS, executor=Serial()))


def test_resuming(serial_results, tmp_path):
    options = SHORT_FITS | {"checkpoint": tmp_path / "fits"}
    with pytest.raises(KeyboardInterrupt):
        epl.fit_many(samples(2), **options, executor=Serial(limit=1))
    executor = Serial()
    results = epl.fit_many(samples(3), **options | {"random_seed": None}, executor=executor)
    assert executor.n_run == 2
    assert all(map(have_same_draws, results, serial_results))
    assert str(epl.summary(results[0])) == str(epl.summary(serial_results[0]))

    with pytest.raises(ValueError, match="Data set 0 is not the one"):
        epl.fit_many(samples(3)[::-1], **options)
    with pytest.raises(ValueError, match="was started with constrained=None, not False"):
        epl.fit_many(samples(3), **options, constrained=False)


def test_files_of_something_else_are_not_replaced(tmp_path):
    (tmp_path / "fit_0.nc").write_text("mine")
    for path in (tmp_path, tmp_path / "fit_0.nc"):
        with pytest.raises(FileExistsError, match="Name a new folder"):
            epl.fit_many(samples(1), checkpoint=path)
    assert (tmp_path / "fit_0.nc").read_text() == "mine"


def test_no_data_sets_give_no_results():
    assert epl.fit_many([]) == []
    assert epl.fit_many({}) == {}


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        (samples(1)[0], "use `fit` for one"),
        ("sport.csv", "is a str"),
        ({"north": np.eye(3)}, "Data set 'north' is a ndarray"),
    ],
)
def test_what_is_not_rankings_is_refused(datasets, message):
    with pytest.raises(TypeError, match=message):
        epl.fit_many(datasets)
