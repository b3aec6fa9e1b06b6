import pytest

from tests.calibration import CASES, calibrate


@pytest.mark.parametrize("case", CASES, ids=lambda case: type(case).__name__)
@pytest.mark.filterwarnings("ignore::pymc_epl.step.watch.MissedModeWarning")
def test_ranks_are_uniform(case):
    p_values = calibrate(case, replicates=25, draws=60, tune=55)
    assert min(p_values.values()) > 0.001 / len(p_values)
