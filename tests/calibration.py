"""Simulation-based calibration (Talts et al., 2018): the truth ranks uniformly among the draws.

Each case draws its parameters and data in NumPy, apart from the model that is fitted. The log
likelihood is ranked too: the parameters alone rank uniformly among draws from the prior.
"""

import numpy as np
import pymc as pm
from scipy.stats import kstest

import pymc_epl as epl
from tests import oracle
from tests.checks import sample

N_ITEMS, N_RANKERS, N_GROUPS = 4, 30, 3
GROUP = np.arange(N_RANKERS) % N_GROUPS
COVARIATES = np.random.default_rng(0).normal(size=(N_RANKERS, N_ITEMS, 2))


def _order(p_top, rng):
    open_places = list(range(N_ITEMS))
    return [open_places.pop(0 if rng.random() < p_top else -1) for _ in range(N_ITEMS)]


class Hyperpriors:
    """A random shape, and a random rate per item."""

    def declare(self, data):
        p = pm.Gamma("p", pm.Gamma("c", 6, 3), pm.Gamma("d", 6, 6, shape=N_ITEMS))
        epl.EPL("y", p, epl.ReferenceOrder("rho", N_ITEMS), observed=data)

    def simulate(self, rng):
        c, d = rng.gamma(6, 1 / 3), rng.gamma(6, 1 / 6, N_ITEMS)
        p, rho = rng.gamma(c, 1 / d), _order(0.5, rng)
        return {"c": c, "d": d, "p": p, "rho": rho}, oracle.simulate(p, rho, N_RANKERS, rng)

    def by_ranker(self, p, rho, **_):
        return np.log(p), rho


class Groups:
    """Pooled Dirichlet supports, and an order per group pooled through `p_top`."""

    def declare(self, data):
        mean = pm.Dirichlet("mean", np.full(N_ITEMS, 4.0))
        p = pm.Dirichlet("p", 10 * mean, shape=(N_GROUPS, N_ITEMS))
        p_top = pm.Beta("p_top", 2, 2)
        rho = epl.ReferenceOrder("rho", N_ITEMS, p_top=p_top, shape=(N_GROUPS, N_ITEMS))
        epl.EPL("y", p[GROUP], rho[GROUP], observed=data)

    def simulate(self, rng):
        mean, p_top = rng.dirichlet(np.full(N_ITEMS, 4.0)), rng.beta(2, 2)
        p, rho = rng.dirichlet(10 * mean, N_GROUPS), [_order(p_top, rng) for _ in range(N_GROUPS)]
        orderings = np.vstack([oracle.simulate(p[g], rho[g], 1, rng) for g in GROUP])
        return {"mean": mean, "p_top": p_top, "p": p, "rho": rho}, orderings

    def by_ranker(self, p, rho, **_):
        return np.log(p)[GROUP], np.array(rho)[GROUP]


class Regression:
    """Non-centred item effects, and covariates by ranker and item."""

    def declare(self, data):
        effects = pm.HalfNormal("spread", 1) * pm.Normal("z", shape=N_ITEMS)
        logits = effects + (COVARIATES * pm.Normal("beta", 0, 0.5, shape=2)).sum(axis=-1)
        epl.EPL("y", logit_p=logits, rho=epl.ReferenceOrder("rho", N_ITEMS), observed=data)

    def simulate(self, rng):
        spread, z, beta = abs(rng.normal()), rng.normal(size=N_ITEMS), rng.normal(0, 0.5, 2)
        rho = _order(0.5, rng)
        orderings = oracle.simulate(np.exp(spread * z + COVARIATES @ beta), rho, N_RANKERS, rng)
        return {"spread": spread, "z": z, "beta": beta, "rho": rho}, orderings

    def by_ranker(self, spread, z, beta, rho):
        return spread * z + COVARIATES @ beta, rho


CASES = [Hyperpriors(), Groups(), Regression()]


def log_likelihood(orderings, logits, orders):
    """Of complete rankings, with logits and an order for all rankers or for each."""
    rows = zip(*np.broadcast_arrays(orderings, logits, orders), strict=True)
    return sum(oracle.log_probability(*row) for row in rows)


def calibrate(case, replicates, draws, tune):
    """The p-values of `uniformity` for our sampler."""
    with pm.Model() as model:
        case.declare(pm.Data("data", case.simulate(np.random.default_rng(0))[1]))
        step = epl.EPLStep()
        others = [value for value in model.value_vars if value not in step.vars]
        steps = [step, pm.NUTS(others)] if others else [step]
    names = [rv.name for rv in model.free_RVs]

    def fit(orderings, seed):
        model.set_data("data", orderings)
        idata = sample(model, draws, tune=tune, chains=1, step=steps, random_seed=seed)
        chain = {name: idata.posterior[name].values[0] for name in names}
        return [{name: chain[name][draw] for name in names} for draw in range(0, draws, 4)]

    return uniformity(case, replicates, fit)


def uniformity(case, replicates, fit):
    """A p-value for each scalar: whether its randomised ranks among the draws are uniform."""
    rng, ranks = np.random.default_rng(2018), {}
    for seed in range(replicates):
        truth, orderings = case.simulate(rng)
        truth, *draws = (
            point | {"log_likelihood": log_likelihood(orderings, *case.by_ranker(**point))}
            for point in [truth, *fit(orderings, seed)]
        )
        for name, value in truth.items():
            drawn = np.array([np.ravel(point[name]) for point in draws])
            below, tied = (drawn < np.ravel(value)).sum(0), (drawn == np.ravel(value)).sum(0)
            uniform = (below + rng.random(len(below)) * (tied + 1)) / (len(drawn) + 1)
            for index, rank in enumerate(uniform):
                ranks.setdefault(f"{name}[{index}]", []).append(rank)
    return {name: kstest(values, "uniform").pvalue for name, values in ranks.items()}
