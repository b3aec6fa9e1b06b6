"""Running the sampler in tests, and comparing its draws with an oracle's answer."""

from collections import Counter

import arviz as az
import numpy as np
import pymc as pm

import pymc_epl as epl

SIGMAS = 4.5  # about one false alarm in 150,000 comparisons


def sample(model, draws=1000, **options):
    defaults = {"tune": 400, "chains": 4, "cores": 1, "random_seed": 1, "progressbar": False}
    return pm.sample(draws, model=model, compute_convergence_checks=False, **defaults | options)


def gamma_model(orderings, shape=1.0, rate=1.0, available=None, **order_options):
    n_items = orderings.shape[1]
    with pm.Model() as model:
        p = pm.Gamma("p", shape, rate, shape=n_items)
        rho = epl.ReferenceOrder("rho", n_items, **order_options)
        epl.EPL("y", p=p, rho=rho, available=available, observed=orderings)
    return model


def total_variation(rho, masses):
    rho = np.asarray(rho)
    counts = Counter(map(tuple, rho.reshape(-1, rho.shape[-1]).tolist()))
    total = sum(counts.values())
    return sum(abs(counts[key] / total - masses.get(key, 0)) for key in {*counts, *masses}) / 2


def assert_means(draws, expected, reference_error=0.0, reference_ess=np.inf):
    """Each column's mean is as expected, to within its own and the reference's standard error."""
    draws = np.asarray(draws, dtype=float)
    columns = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    for index, (column, value) in enumerate(zip(columns, np.ravel(expected), strict=True)):
        ess = float(az.ess(column, method="mean")) if column.std() else column.size
        # A rare event may not have come up at all, so its variance has a floor.
        variance = max(column.var(), 2 / column.size if set(np.unique(column)) <= {0, 1} else 0)
        error = np.sqrt(variance / ess + variance / reference_ess + reference_error**2)
        assert abs(column.mean() - value) <= SIGMAS * error, (index, column.mean(), value, error)


def assert_orders(rho, masses, reference_ess=np.inf):
    seen = np.stack([(np.asarray(rho) == order).all(axis=-1) for order in masses], axis=-1)
    assert seen.any(axis=-1).all()
    assert_means(seen, list(masses.values()), reference_ess=reference_ess)


def assert_posterior(idata, exact, p="p"):
    supports = idata.posterior[p].values if isinstance(p, str) else p
    expected = exact.mean(exact.p / exact.p.sum(axis=-1, keepdims=True))
    assert_means(supports / supports.sum(-1, keepdims=True), expected, reference_ess=exact.ess)
    assert_orders(idata.posterior["rho"].values, exact.order_masses, exact.ess)


def assert_invariant(step, points, n_sweeps=4):
    """Sweeps from exact posterior draws move them, and change the mean of no statistic."""

    def statistics(point):
        orders = point["rho"].reshape(-1, point["rho"].shape[-1])
        values = np.array([x for name in sorted(set(point) - {"rho"}) for x in point[name].flat])
        cells = (orders[..., None] == np.arange(orders.shape[1])).ravel()
        turns = np.diff(np.diff(orders) > 0).sum(axis=1)
        return np.concatenate([cells, turns, values, values**2, values * cells[0]])

    step.set_rng(np.random.default_rng(0))
    step.stop_tuning()
    changes = []
    for start in points:
        point = start
        for _ in range(n_sweeps):
            point, _ = step.step(point)
        changes.append(statistics(point) - statistics(start))
    changes = np.array(changes)
    assert len(changes) >= 1000
    assert (np.abs(changes) > 1e-9).any(axis=1).mean() > 0.05
    errors = changes.std(axis=0) / np.sqrt(len(changes)) + 1e-9
    assert np.abs(changes.mean(axis=0) / errors).max() < SIGMAS
