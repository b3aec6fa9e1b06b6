"""Simulation-based calibration (Talts and others, 2018) of a formula with a group term."""

import numpy as np
import pandas as pd
from scipy import stats

from tests.formulas.cases import grid, ranked, read, run, stepper, top_or_bottom

_N_ITEMS, _N_GROUPS, _N_RANKERS = 4, 3, 24
_KEPT, _THINNING, _BINS = 19, 8, 5


def _quantities(slope, sd, effects, orders):
    return {
        "x": slope,
        "sd": sd,
        "an effect": effects[..., 0, 0],
        "a contrast": effects[..., 1, 2] - effects[..., 1, 3],
        "first choice": orders[..., 0],
        "third stage": orders[..., 2],
    }


def _ranks(seed):
    rng = np.random.default_rng(seed)
    slope, sd = rng.normal(), abs(rng.normal())
    effects = sd * rng.normal(size=(_N_GROUPS, _N_ITEMS))
    order = rng.choice(top_or_bottom(_N_ITEMS))
    table = grid(_N_RANKERS, _N_ITEMS, rng).assign(region=lambda own: own["who"] % _N_GROUPS)
    liking = slope * table["x"] + effects[table["region"], np.arange(len(table)) % _N_ITEMS]
    data = read(ranked(table, liking, order, rng))
    model, step = stepper(data, "x + (0 + item | region)", priors={"x": 1, "item|region": 1})
    draws = run(model, step, _KEPT * _THINNING, seed, n_tune=50)
    draws = {name: values[::_THINNING] for name, values in draws.items()}
    sds = np.exp(draws["sd_item|region_log__"])
    drawn = _quantities(
        draws["b_x"], sds, sds[:, None, None] * draws["z_item|region"], draws["rho"]
    )
    return {
        name: (drawn[name] < true).sum() + rng.integers((drawn[name] == true).sum() + 1)
        for name, true in _quantities(slope, sd, effects, order).items()
    }


def p_values(n_data_sets):
    """By quantity: that of a chi-squared test that the truth's ranks among draws are uniform."""
    bins = pd.DataFrame(map(_ranks, range(n_data_sets))) * _BINS // (_KEPT + 1)
    return bins.apply(lambda own: stats.chisquare(np.bincount(own, minlength=_BINS)).pvalue)
