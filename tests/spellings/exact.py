"""The posterior of the orders by enumeration and sequential Monte Carlo, in NumPy and SciPy.

A prior is a function of standard normal draws, so no density of it is needed. The orders are
summed out, and the particles are led from the prior to the posterior by tempering.
"""

import functools
import itertools

import numpy as np
from scipy import stats
from scipy.special import ndtr, softmax

from tests import oracle

_GRID = np.linspace(-7, 7, 2801)
_LAWS = {
    "HalfNormal": lambda sigma: (stats.halfnorm, (), sigma),
    "HalfCauchy": lambda beta: (stats.halfcauchy, (), beta),
    "Exponential": lambda lam: (stats.expon, (), 1 / lam),
    "Gamma": lambda alpha, beta: (stats.gamma, (alpha,), 1 / beta),
    "InverseGamma": lambda alpha, beta: (stats.invgamma, (alpha,), beta),
    "Weibull": lambda alpha, beta: (stats.weibull_min, (alpha,), beta),
    "Beta": lambda alpha, beta: (stats.beta, (alpha, beta), 1.0),
    "Uniform": lambda lower, upper: (stats.uniform, (lower, upper - lower), 1.0),
    "StudentT": lambda nu: (stats.t, (nu,), 1.0),
    "Laplace": lambda mu, b: (stats.laplace, (mu, b), 1.0),
}


@functools.cache
def _quantiles(law, shapes):
    return law.ppf(ndtr(_GRID), *shapes)


class Particles:
    """What a spelling sees in place of a model. Every value is (particle, group, item)."""

    exp, log, tanh = np.exp, np.log, np.tanh

    def __init__(self, normals=None):
        self.normals, self.n_used, self.log_likelihood = normals, 0, 0.0

    def _take(self, shape):
        shape = (1, 1, *np.atleast_1d(shape or 1))[-2:]
        start, self.n_used = self.n_used, self.n_used + shape[0] * shape[1]
        if self.normals is None:
            return np.full((1, *shape), 0.1)
        return self.normals[:, start : self.n_used].reshape(-1, *shape)

    def draw(self, family, *parameters, shape=()):
        if family == "Dirichlet":
            gammas = self.join(*(self.draw("Gamma", a, 1.0) for a in parameters[0]))
            return gammas / self.total(gammas)
        normals = self._take(shape)
        if family == "ZeroSumNormal":
            return parameters[0] * (normals - normals.mean(axis=-1, keepdims=True))
        if family in ("Normal", "LogNormal"):
            value = parameters[0] + parameters[1] * normals
            return value if family == "Normal" else np.exp(value)
        law, shapes, scale = _LAWS[family](*parameters)
        return scale * np.interp(normals, _GRID, _quantiles(law, shapes))

    def join(self, *parts):
        parts = [np.array(part, ndmin=3) for part in parts]
        lead = np.broadcast_shapes(*(part.shape[:2] for part in parts))
        return np.concatenate([np.broadcast_to(a, (*lead, a.shape[2])) for a in parts], axis=-1)

    stack = join

    def total(self, values):
        return values.sum(axis=-1, keepdims=True)

    def softmax(self, values):
        return softmax(values, axis=-1)

    def cumsum(self, values):
        return values.cumsum(axis=-1)

    def data(self, values):
        return values

    def correlated(self, n_groups, n_items, scale):
        """LKJ(2), from its partial correlations (Lewandowski, Kurowicka and Joe, 2009)."""
        normals, items = self.draw("Normal", 0, 1, shape=(n_groups, n_items)), []
        for item in range(n_items):
            left, total = 1.0, 0.0
            for other in range(item):
                shape = 2 + (n_items - 2 - other) / 2
                partial = 2 * self.draw("Beta", shape, shape) - 1
                total = total + partial * np.sqrt(left) * normals[..., other : other + 1]
                left = left * (1 - partial**2)
            items.append(total + np.sqrt(left) * normals[..., item : item + 1])
        return self.join(*items) * self.draw("HalfNormal", scale, shape=n_items)

    def walk(self, sd, n_groups, n_items):
        steps = self.draw("Normal", 0, 1, shape=(n_groups, n_items))
        return np.where(np.arange(n_groups)[:, None], sd * steps, steps).cumsum(axis=1)

    def smooth(self, length, positions):
        """Five sines on (-2, 2), weighted by the root of a squared exponential's spectrum."""
        rates = np.pi * np.arange(1, 6) / 4
        spectrum = np.sqrt(2 * np.pi) * length * np.exp(-((length * rates) ** 2) / 2)
        basis = np.sin(rates[:, None] * (positions + 2)) / np.sqrt(2)
        return (np.sqrt(spectrum) * self.draw("Normal", 0, 1, shape=5)) @ basis

    def teams(self, skills, players):
        return skills[:, 0, players].sum(axis=-1)

    def observe(self, mean, sd, values):
        self.log_likelihood += stats.norm.logpdf(values, mean, sd).sum(axis=(1, 2))[:, None]


class _Group:
    """The log likelihood of one group's rankings under every order."""

    def __init__(self, orderings, orders):
        n_items = orderings.shape[1]
        picks = np.array(oracle.all_orders(n_items))
        sets = list(itertools.product([0, 1], repeat=n_items))[1:]
        self.members = np.array(sets, dtype=float).T
        self.left = np.zeros((len(sets), len(picks)))  # the sets that each sequence picks from
        for column, sequence in enumerate(picks.tolist()):
            for stage in range(n_items):
                left = tuple(int(item in sequence[stage:]) for item in range(n_items))
                self.left[sets.index(left), column] = 1
        rows, self.counts = np.unique(orderings, axis=0, return_counts=True)
        wanted = rows[:, orders].swapaxes(0, 1)  # (order, row, stage)
        self.fits = ((picks[:, None, None] == wanted) | (wanted < 0)).all(axis=-1).astype(float)
        self.is_complete = (orderings >= 0).all()
        self.tallies = self.left @ (self.fits @ self.counts)

    def __call__(self, logits):
        logits = np.maximum(logits - logits.max(axis=1, keepdims=True), -300)
        sums, picked = np.log(np.exp(logits) @ self.members), logits.sum(axis=1, keepdims=True)
        if self.is_complete:
            return self.counts.sum() * picked - sums @ self.tallies
        return np.log(np.tensordot(np.exp(picked - sums @ self.left), self.fits, 1)) @ self.counts


def _one_run(tables_of, size, rng, n_particles=2000, n_moves=16):
    def log_likelihood(normals):
        tables = tables_of(normals)
        high = tables.max(axis=-1)
        value = (high + np.log(np.exp(tables - high[..., None]).sum(axis=-1))).sum(axis=0)
        return np.nan_to_num(value, nan=-1e12, neginf=-1e12)

    normals, heat, masses = rng.standard_normal((n_particles, size)), 0.0, []
    values = log_likelihood(normals)
    while heat < 1:
        step = 1 - heat
        while ((weights := softmax(step * values)) ** 2).sum() * n_particles > 1.6:
            step *= 0.8
        heat = 1.0 if step == 1 - heat else heat + step
        kept = rng.choice(n_particles, n_particles, p=weights)
        normals, values = normals[kept], values[kept]
        for move in range(n_moves * (2 if heat == 1 else 1)):
            # Differences of other particles have the posterior's own scales and directions.
            gaps = normals[rng.permutation(n_particles)] - normals[rng.permutation(n_particles)]
            sizes = np.minimum(1, np.exp(rng.uniform(-2.5, 0.7, (n_particles, 1))) * 2 / size**0.5)
            moved = normals + sizes * gaps
            proposed = log_likelihood(moved)
            gain = heat * (proposed - values) - (moved**2 - normals**2).sum(axis=1) / 2
            taken = gain > -rng.standard_exponential(n_particles)
            normals[taken], values[taken] = moved[taken], proposed[taken]
            if heat == 1 and move % 4 == 3:
                masses.append(softmax(tables_of(normals), axis=-1).mean(axis=1))
    return np.mean(masses, axis=0)


def order_posteriors(logits_of, groups, *, own_orders, tolerance=0.015):
    """A dict of masses for each order of the model, and their standard error in total variation.

    Runs are independent, and are added until that error is within `tolerance`, or up to 12.
    """
    orders = oracle.constrained_orders(groups[0].shape[1])
    likelihoods = [_Group(orderings, np.array(orders)) for orderings in groups]

    def tables_of(normals):
        logits = logits_of(particles := Particles(normals))
        tables = np.array([f(logits[:, g % logits.shape[1]]) for g, f in enumerate(likelihoods)])
        tables[0] += particles.log_likelihood
        return tables if own_orders else tables.sum(axis=0, keepdims=True)

    logits_of(counter := Particles())
    rng, runs, error = np.random.default_rng(0), [], 1.0
    while len(runs) < 3 or (error > tolerance and len(runs) < 12):
        with np.errstate(all="ignore"):
            runs.append(_one_run(tables_of, counter.n_used, rng))
        error = np.std(runs, axis=0).sum(axis=-1).max() / 2 / max(len(runs) - 1, 1) ** 0.5
    return [dict(zip(orders, masses, strict=True)) for masses in np.mean(runs, axis=0)], error
