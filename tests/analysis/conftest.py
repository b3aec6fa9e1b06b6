import numpy as np
import pytest

import pymc_epl as epl
from tests import oracle
from tests.analysis.results import around, constant, standard

P = np.array([0.5, 0.3, 0.15, 0.05])
MIRRORED = oracle.normalised(1 / P)
ZIGZAG, BACKWARD, FORWARD = (0, 3, 1, 2), (3, 2, 1, 0), (0, 1, 2, 3)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(scope="session")
def two_modes():
    """Independent draws: exactly 70% of ZIGZAG with P, and 30% of BACKWARD with MIRRORED."""
    rng = np.random.default_rng(1)
    is_main = rng.permutation(np.arange(2000) < 1400).reshape(4, 500, 1)
    p, rho = np.where(is_main, P, MIRRORED), np.where(is_main, ZIGZAG, BACKWARD)
    return standard(p, rho, oracle.simulate(P, ZIGZAG, 30, rng))


@pytest.fixture(scope="session")
def mixture():
    rng = np.random.default_rng(2)
    y = np.vstack([oracle.simulate(P, FORWARD, 45, rng), oracle.simulate(P, BACKWARD, 15, rng)])
    y[::7, 1:3] = -1
    weights = around(np.array([0.75, 0.25]), rng)
    return standard(around(np.array([P, P]), rng), constant([FORWARD, BACKWARD]), y, w=weights)


@pytest.fixture(scope="session")
def sport(data_dir):
    data = epl.read_rankings(data_dir / "sport.csv")
    return epl.fit(data, draws=1000, tune=300, random_seed=1, progressbar=False)
