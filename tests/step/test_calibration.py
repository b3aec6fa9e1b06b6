import numpy as np
import pytest

from tests.calibration import CASES, calibrate, uniformity
from tests.formulas import calibration as of_a_formula

each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: type(case).__name__)


def failures(p_values):
    return [name for name, value in p_values.items() if not value > 0.001 / len(p_values)]


@each_case
@pytest.mark.filterwarnings("ignore::pymc_epl.step.watch.MissedModeWarning")
def test_ranks_are_uniform(case):
    assert failures(calibrate(case, replicates=25, draws=60, tune=55)) == []


@each_case
def test_a_sampler_that_ignores_the_data_fails(case):
    def from_the_prior(orderings, seed):
        rng = np.random.default_rng(seed)
        return [case.simulate(rng)[0] for _ in range(15)]

    assert failures(uniformity(case, 25, from_the_prior)) == ["log_likelihood[0]"]


def test_a_sampler_of_a_formula_that_ignores_the_data_fails():
    p_values = of_a_formula.p_values(25, of_a_formula.from_the_prior)
    assert list(p_values.index[p_values <= 0.001]) == ["log likelihood"]
