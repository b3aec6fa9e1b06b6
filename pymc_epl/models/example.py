"""A small simulated data set, for trying the library without a file."""

import numpy as np

from pymc_epl.analysis.draws.simulate import draw_ranks
from pymc_epl.data import Rankings

SUPPORTS = {"Apple": 0.08, "Banana": 0.14, "Cherry": 0.24, "Durian": 0.50, "Elderberry": 0.04}
RHO = (4, 0, 1, 3, 2)
_N_RANKERS = 200


def simulated_rankings() -> Rankings:
    """Made-up rankers of five fruits, who settle the worst place first and then the best two."""
    logits = np.log(np.tile(list(SUPPORTS.values()), (_N_RANKERS, 1)))
    ranks = draw_ranks(logits, np.array(RHO), None, np.random.default_rng(0))
    return Rankings.from_ranks(ranks, list(SUPPORTS))
