"""A checkpoint never returns the fit of something else, and workers need none of our names."""

import dataclasses
import json
import pickle
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest

import pymc_epl as epl
from pymc_epl.batch.staleness import settings_digests
from tests.batch.helpers import Serial
from tests.formulas.cases import grid, ranked, read

pytestmark = pytest.mark.filterwarnings("ignore::pymc_epl.analysis.ConvergenceWarning")

TABLE = grid(12, 3, np.random.default_rng(0))
TABLE = ranked(TABLE, TABLE["x"], (0, 1, 2), np.random.default_rng(1))


class Elsewhere(ThreadPoolExecutor):
    """Like a process, it has only what can be pickled, and none of the caller's frames."""

    def submit(self, *task):
        return super().submit(*pickle.loads(pickle.dumps(task)))


def dataset(table=TABLE, levels=("north", "south"), **options):
    regions = pd.Categorical(table["region"][::3], levels)
    extra = pd.DataFrame({"ranking": range(12), "region": regions})
    return read(table.drop(columns="region"), **options).with_covariates(extra)


def fits(folder, data=None, power=2, shape=np.tanh, sd=1, executor=None):
    lock = threading.Lock()  # which no pickle can hold

    def own(values):
        with lock:
            return shape(values)

    return epl.fit_many(
        [dataset() if data is None else data],
        formula="own(x) + scale(price**power):region",
        priors={"own(x)": pm.Normal.dist(0, sd)},
        order="forward",
        **{"draws": 10, "tune": 10, "chains": 1, "random_seed": 1, "progressbar": False},
        checkpoint=folder,
        executor=executor or Serial(limit=0),
    )


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    with Elsewhere(1) as executor:
        [idata] = fits(folder, executor=executor)
    assert "b_own(x)" in idata.posterior
    return folder


@pytest.fixture
def older(finished, tmp_path):
    """As the earlier releases wrote it."""
    index = shutil.copytree(finished, tmp_path / "older") / "fits.jsonl"
    header, record = index.read_text().splitlines()
    record = {key: json.loads(record)[key] for key in ("position", "data")}
    index.write_text(f"{header}\n{json.dumps(record)}\n")
    return index.parent


OTHER_VALUES = [
    {"data": dataset(TABLE.assign(x=TABLE["x"] + 1e-4 * (TABLE.index == 7)))},
    {"data": dataset(levels=("south", "north"))},
    {"data": dataclasses.replace(dataset(), weights=np.arange(1.0, 13))},
    {"data": dataset(TABLE.replace({"what": {"i2": "i3"}}))},
    {"power": 3},
    {"shape": np.sin},
]


@pytest.mark.parametrize(
    "change",
    [
        *OTHER_VALUES,
        {"data": dataset(TABLE.assign(price=2 * TABLE["price"]))},  # only predictions differ
        {"data": dataset(TABLE.assign(who=TABLE["who"] + 100))},
        {"sd": 2},
    ],
)
def test_a_change_is_refused(finished, change):
    with pytest.raises(ValueError, match="name another checkpoint"):
        fits(finished, **change)


def test_a_column_that_is_not_used_may_change(finished):
    assert len(fits(finished, dataset(TABLE.assign(age=1)))) == 1


def test_an_older_checkpoint_resumes_and_is_checked_by_its_results(older):
    with pytest.warns(UserWarning, match="did not record all of 'priors'"):
        assert len(fits(older)) == 1
        for change in OTHER_VALUES:
            with pytest.raises(ValueError, match="name another checkpoint"):
                fits(older, **change)


@pytest.mark.parametrize(
    "make",
    [
        lambda k: pm.Normal.dist(np.where(np.arange(3000) == 1500, k, 0)),
        lambda k: pm.Normal.dist(0, pytensor.shared(float(k))),
        lambda k: pm.Uniform.dist(1000, 1000 + k),
        lambda k: pm.Truncated.dist(pm.Laplace.dist(0, k), lower=0),
        lambda k: pm.NormalMixture.dist([0.5, 0.5], [0, k], 1),
        lambda k: pm.CustomDist.dist(logp=lambda value: -k * value**2),
        lambda k: pm.CustomDist.dist(dist=lambda size: k * pm.Normal.dist(size=size)),
        lambda k: pm.Truncated.dist((pm.Laplace, pm.Logistic)[k - 1].dist(0, 1), lower=0),
        lambda k: pd.Series(np.where(np.arange(3000) == 1500, k, 0)),
    ],
)
def test_values_are_told_apart_where_their_reprs_are_not(make):
    first, again, other = (settings_digests({"priors": {"x": make(k)}}) for k in (1, 1, 2))
    assert first == again != other


def test_a_bad_formula_names_its_data_set():
    with pytest.raises(ValueError, match=r"(?s)'height' is not a column.*data set 'north'"):
        epl.fit_many({"north": dataset()}, formula="height", executor=Serial(), progressbar=False)
