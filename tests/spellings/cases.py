"""The seeded generator of models: a spelling of the prior, and a kind of data."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_epl as epl
from tests import oracle
from tests.checks import sample, total_variation
from tests.spellings import priors
from tests.spellings.exact import order_posteriors

TOLERANCE = 0.08  # in total variation, for every single chain


class Variables:
    """What a spelling sees inside a model."""

    exp, log, tanh = map(staticmethod, (pt.exp, pt.log, pt.tanh))

    def __init__(self):
        self.names = (f"v{number}" for number in itertools.count())

    def draw(self, family, *parameters, shape=()):
        return getattr(pm, family)(next(self.names), *parameters, shape=shape or None)

    def join(self, *parts):
        return pt.concatenate(list(map(pt.as_tensor, parts)), axis=-1)

    def stack(self, *scalars):
        return pt.stack(scalars)

    def total(self, values):
        return values.sum(axis=-1, keepdims=True)

    def softmax(self, values):
        return pm.math.softmax(values, axis=-1)

    def cumsum(self, values):
        return pt.cumsum(values, axis=-1)

    def data(self, values):
        return pm.Data(next(self.names), values)

    def correlated(self, n_groups, n_items, scale):
        options = {"n": n_items, "eta": 2.0, "sd_dist": pm.HalfNormal.dist(scale)}
        factor = pm.LKJCholeskyCov(next(self.names), **options, store_in_trace=False)[0]
        return self.draw("Normal", 0, 1, shape=(n_groups, n_items)) @ factor.T

    def walk(self, sd, n_groups, n_items):
        options = {"init_dist": pm.Normal.dist(), "shape": (n_items, n_groups)}
        return pm.GaussianRandomWalk(next(self.names), 0, sd, **options).T

    def smooth(self, length, positions):
        process = pm.gp.HSGP(m=[5], L=[2.0], cov_func=pm.gp.cov.ExpQuad(1, length))
        return process.prior(next(self.names), positions[:, None])

    def teams(self, skills, players):
        return skills[players].sum(axis=-1)

    def observe(self, mean, sd, values):
        pm.Normal(next(self.names), mean, sd, observed=values)


def _forward(n_items, n_rankings, rng):
    return oracle.simulate(2.0 ** np.arange(n_items)[::-1], range(n_items), n_rankings, rng)


def _balanced(n_items, n_rankings, rng):
    """Rankings with their reversals under reversed names: the likelihood's mirrors are equal."""
    half = _forward(n_items, n_rankings // 2, rng)
    return np.vstack([half, n_items - 1 - half[:, ::-1]])


def _hiding(orderings, places):
    orderings[:, places] = -1
    return orderings


DATA = {
    "forward": lambda rng: _forward(5, 100, rng),
    "balanced": lambda rng: _balanced(5, 100, rng),
    "large": lambda rng: _balanced(4, 1000, rng),
    "few": lambda rng: _forward(5, 14, rng),
    "zigzag": lambda rng: oracle.simulate([1, 9, 3, 0.4, 5], (4, 0, 3, 1, 2), 50, rng),
    "ends": lambda rng: _hiding(_balanced(4, 60, rng), [1, 2]),
    "top": lambda rng: _hiding(_forward(4, 40, rng), [2, 3]),
    "group": lambda rng: _balanced(4, 40, rng),
}


class Case(NamedTuple):
    spelling: Callable
    data: str
    seed: int = 0
    n_groups: int = 1
    own_orders: bool = False

    @property
    def name(self):
        groups = f"-{self.n_groups}{'own' * self.own_orders}" if self.n_groups > 1 else ""
        return f"{self.spelling.__name__}-{self.data}{groups}"

    @property
    def groups(self):
        rng = np.random.default_rng(self.seed)
        return [DATA[self.data](rng) for _ in range(self.n_groups)]

    @property
    def gives_logits(self):
        return self.spelling.__name__.endswith("_logits")

    def model(self):
        groups = self.groups
        n_items, index = groups[0].shape[1], np.repeat(range(self.n_groups), len(groups[0]))
        with pm.Model() as model:
            supports = self.spelling(Variables(), n_items, self.n_groups)
            shape = (self.n_groups, n_items) if self.own_orders else n_items
            rho = epl.ReferenceOrder("rho", n_items, shape=shape)
            supports = supports[index] if self.n_groups > 1 else supports
            epl.EPL(
                "y",
                rho=rho[index] if self.own_orders else rho,
                observed=np.vstack(groups),
                **{"logit_p" if self.gives_logits else "p": supports},
            )
        return model

    def exact(self):
        """The masses of each of the model's orders, and their standard error."""
        groups = self.groups

        def logits_of(particles):
            supports = self.spelling(particles, groups[0].shape[1], self.n_groups)
            return supports if self.gives_logits else np.log(supports)

        return order_posteriors(logits_of, groups, own_orders=self.own_orders)

    def sample(self, masses, chains=1, **options):
        """PyMC's default lengths. The first chain starts on the side with less of the mass."""
        forward = np.arange(len(next(iter(masses[0]))))
        starts = [forward[::-1] if top_first(own) > 0.5 else forward for own in masses]
        start = np.array(starts) if self.own_orders else starts[0]
        initvals = [{"rho": start}, *[{}] * (chains - 1)]
        defaults = {"tune": 1000, "random_seed": self.seed, "initvals": initvals}
        return sample(self.model(), chains=chains, **defaults | options)


def top_first(masses):
    return sum(mass for order, mass in masses.items() if order[0] == 0)


def worst_distance(idata, masses):
    """The largest total variation over the chains and the model's orders."""
    rho = idata.posterior["rho"].values
    rho = rho.reshape(*rho.shape[:2], len(masses), -1)
    return max(total_variation(chain[:, g], own) for chain in rho for g, own in enumerate(masses))


def generate(seed=0):
    """Over a hundred cases. Another seed pairs families, forms and data differently."""
    rng = np.random.default_rng(seed)
    kinds = ["balanced", "balanced", "balanced", "large", "forward", "few", "zigzag", "ends", "top"]
    spellings = [
        priors.of_family(family, form)
        for form in priors.FORMS
        for family in rng.choice(list(priors.FAMILIES), 4, replace=False)
    ]
    cases = [Case(spelling, rng.choice(kinds)) for spelling in spellings]
    for spelling in priors.SINGLE:
        cases += [Case(spelling, "balanced"), Case(spelling, rng.choice(kinds[3:]))]
    for spelling in priors.GROUPED:
        cases.append(Case(spelling, "group", n_groups=3))
        cases.append(Case(spelling, "group", n_groups=int(rng.integers(2, 5)), own_orders=True))
    for spelling in priors.STRUCTURED:
        cases += [Case(spelling, "group", 0, 3, own_orders) for own_orders in (False, True)]
    return [case._replace(seed=int(rng.integers(2**31))) for case in cases]
