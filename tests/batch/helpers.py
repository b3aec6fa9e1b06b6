import time
from concurrent.futures import Executor, Future

import numpy as np

from pymc_epl import Rankings
from pymc_epl.batch.replicate import Replicate, simulate

# Few rankings, so that `mode_mass` differs from fit to fit and shows any change in the draws.
SMALL = {
    "n_items": [4, 5],
    "n_rankings": 12,
    "replicates": 6,
    "random_seed": 7,
    "draws": 300,
    "tune": 100,
    "progressbar": False,
}
SMALL_ARGUMENTS = [
    *("--items", "4", "5", "--rankings", "12", "--replicates", "6"),
    *("--seed", "7", "--draws", "300", "--tune", "100"),
]
SHORT_FITS = {"random_seed": 3, "draws": 300, "tune": 100, "chains": 1, "progressbar": False}


class Serial(Executor):
    """Runs each task at once in this thread, and is interrupted after `limit` of them."""

    def __init__(self, limit=None):
        self.limit, self.n_run = limit, 0

    def submit(self, function, /, *arguments):
        if self.n_run == self.limit:
            raise KeyboardInterrupt
        self.n_run += 1
        future = Future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


def samples(count):
    simulated = (simulate(Replicate(4, 30, number), 1, "uniform") for number in range(count))
    return [Rankings.from_orderings(sample.orderings) for sample in simulated]


def have_same_draws(one, other):
    return all(np.array_equal(one.posterior[name], other.posterior[name]) for name in ("p", "rho"))


def wait_for(condition):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
