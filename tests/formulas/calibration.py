"""Simulation-based calibration (Talts and others, 2018) of a formula with a group term."""

import numpy as np
import pandas as pd
from scipy import stats

from tests.calibration import log_likelihood
from tests.formulas.cases import grid, ranked, read, run, sign, stepper, top_or_bottom

_N_ITEMS, _N_GROUPS, _N_RANKERS = 4, 3, 24
_KEPT, _THINNING, _BINS = 19, 8, 5


def _prior(rng):
    slope, sd = rng.normal(), abs(rng.normal())
    effects = sd * rng.normal(size=(_N_GROUPS, _N_ITEMS))
    return slope, sd, effects, rng.choice(top_or_bottom(_N_ITEMS))


def _liking(table, slope, effects):
    return slope * table["x"].to_numpy() + effects[table["region"], table.index % _N_ITEMS]


def _quantities(table, slope, sd, effects, order):
    orderings = table["rank"].to_numpy().reshape(-1, _N_ITEMS).argsort()
    logits = sign(order) * _liking(table, slope, effects).reshape(-1, _N_ITEMS)
    return {
        "x": slope,
        "sd": sd,
        "an effect": effects[0, 0],
        "a contrast": effects[1, 2] - effects[1, 3],
        "first choice": order[0],
        "third stage": order[2],
        "log likelihood": log_likelihood(orderings, logits, order),
    }


def _from_our_step(table, seed):
    priors = {"x": 1, "item|region": 1}
    model, step = stepper(read(table), "x + (0 + item | region)", priors=priors)
    draws = run(model, step, _KEPT * _THINNING, seed, n_tune=50)
    draws = {name: values[::_THINNING] for name, values in draws.items()}
    sds = np.exp(draws["sd_item|region_log__"])
    effects = sds[:, None, None] * draws["z_item|region"]
    return zip(draws["b_x"], sds, effects, draws["rho"], strict=True)


def from_the_prior(table, seed):
    """A sampler that ignores the data."""
    return map(_prior, np.random.default_rng(seed).spawn(_KEPT))


def _ranks(seed, fit):
    rng = np.random.default_rng(seed)
    slope, _, effects, order = truth = _prior(rng)
    table = grid(_N_RANKERS, _N_ITEMS, rng).assign(region=lambda own: own["who"] % _N_GROUPS)
    table = ranked(table, _liking(table, slope, effects), order, rng)
    drawn = pd.DataFrame(_quantities(table, *draw) for draw in fit(table, seed))
    return {
        name: (drawn[name] < true).sum() + rng.integers((drawn[name] == true).sum() + 1)
        for name, true in _quantities(table, *truth).items()
    }


def p_values(n_data_sets, fit=_from_our_step):
    """By quantity: that of a chi-squared test that the truth's ranks among draws are uniform."""
    bins = pd.DataFrame(_ranks(seed, fit) for seed in range(n_data_sets)) * _BINS // (_KEPT + 1)
    return bins.apply(lambda own: stats.chisquare(np.bincount(own, minlength=_BINS)).pvalue)
