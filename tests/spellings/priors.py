"""Spellings of a prior. Each takes a model or particles `m`, and the numbers of items and groups.

One that ends in `_logits` gives `logit_p`, and any other gives `p`.
"""

import numpy as np

FAMILIES = {
    "HalfNormal": (1.0,),
    "Exponential": (1.0,),
    "Beta": (2.0, 2.0),
    "Uniform": (0.0, 1.0),
    "LogNormal": (0.0, 2.0),
    "Gamma": (2.0, 1.0),
    "HalfCauchy": (1.0,),
    "InverseGamma": (2.0, 1.0),
    "Weibull": (1.5, 1.0),
}

# Ways to make supports of `draw(shape)`, which gives a new positive variable of some family.
FORMS = {
    "plain": lambda m, draw, k: draw(k),
    "anchor_first": lambda m, draw, k: m.join([1.0], draw(k - 1)),
    "anchor_inside": lambda m, draw, k: m.join(draw(2), [0.3], draw(k - 3)),
    "scalars": lambda m, draw, k: m.stack(*(draw(()) for _ in range(k))),
    "slice": lambda m, draw, k: draw(k + 2)[..., 1:-1],
    "inverse": lambda m, draw, k: 1 / draw(k),
    "squared": lambda m, draw, k: draw(k) ** m.data(2.0),
    "tempered": lambda m, draw, k: draw(k) ** m.draw("LogNormal", 0, 0.5),
    "normalised": lambda m, draw, k: (q := m.join(draw(k - 2), draw(2))) / m.total(q),
    "weighted": lambda m, draw, k: draw(k) * m.data(np.linspace(1.5, 1, k)),
}


def of_family(family, form):
    def spelling(m, k, g):
        return FORMS[form](m, lambda shape: m.draw(family, *FAMILIES[family], shape=shape), k)

    spelling.__name__ = f"{family}_{form}"
    return spelling


def dirichlet_squared(m, k, g):
    return m.draw("Dirichlet", np.ones(k)) ** 2


def dirichlet_tempered(m, k, g):
    return m.draw("Dirichlet", np.full(k, 2.0)) ** (1 / m.draw("Gamma", 3.0, 3.0))


def uneven_dirichlet_tempered(m, k, g):
    return m.draw("Dirichlet", np.linspace(2.5, 1.5, k)) ** m.draw("Exponential", 1.0)


def scaled_dirichlet(m, k, g):
    return m.draw("HalfNormal", 5.0) * m.draw("Dirichlet", np.ones(k))


def softmax_anchored(m, k, g):
    return m.softmax(m.join(m.draw("StudentT", 4.0, shape=k - 1), [0.0]))


def softmax_tempered(m, k, g):
    return m.softmax(m.draw("Normal", 0, 1, shape=k) / m.draw("LogNormal", 0, 0.7))


def ratios_to_the_next(m, k, g):
    return m.exp(m.cumsum(m.log(m.join([1.0], m.draw("LogNormal", 0, 1, shape=k - 1)))))


def rising_only(m, k, g):
    return m.cumsum(m.draw("Exponential", 1.0, shape=k))


def random_rate(m, k, g):
    return m.draw("Exponential", m.draw("Gamma", 2.0, 1.0), shape=k) ** 1.5


def product_of_two(m, k, g):
    return m.draw("Beta", 2.0, 2.0, shape=k) * m.draw("HalfNormal", 1.0, shape=k)


def positive_coefficient_logits(m, k, g):
    return m.draw("HalfNormal", 2.0) * m.draw("Normal", 0, 1, shape=k)


def known_scores_logits(m, k, g):
    slope = m.draw("HalfNormal", 0.3) * m.data(np.linspace(1, -1, k))
    return slope + m.draw("Normal", 0, 1, shape=k)


def fixed_sign_logits(m, k, g):
    return m.draw("Exponential", 1.0) * m.data(np.linspace(-1, 1, k))


def one_slope_logits(m, k, g):
    return m.draw("Normal", 0.3, 1) * m.data(np.linspace(-1, 1, k))


def informative_logits(m, k, g):
    return m.draw("Normal", np.linspace(0.2, -0.2, k), 1, shape=k)


def positive_logits(m, k, g):
    return m.join([1.5], m.draw("HalfNormal", 2.0, shape=k - 1))


def walk_logits(m, k, g):
    return m.cumsum(m.draw("HalfNormal", 1.0) * m.draw("Normal", 0, 1, shape=k))


def sparse_logits(m, k, g):
    return m.draw("Laplace", 0.0, 1.0, shape=k)


def bounded_logits(m, k, g):
    return 3 * m.tanh(m.draw("Uniform", -2.0, 2.0, shape=k))


def large_units_logits(m, k, g):
    return m.draw("Normal", 500, 100, shape=k) / 100


def packed_logits(m, k, g):
    packed = m.draw("Normal", 0, 1, shape=k + 1)
    return m.exp(0.5 * packed[..., :1]) * packed[..., 1:]


def signed_factor_logits(m, k, g):
    return m.draw("Normal", 0, 1) * m.draw("Normal", 0, 1, shape=k)


def local_scales_logits(m, k, g):
    return m.draw("HalfNormal", 1.5, shape=k) * m.draw("Normal", 0, 1, shape=k)


def centred_items_logits(m, k, g):
    return m.draw("Normal", 0, m.draw("HalfNormal", 1.0), shape=k)


def non_centred_logits(m, k, g):
    offsets = m.draw("HalfNormal", 0.5) * m.draw("Normal", 0, 1, shape=(g, k))
    return m.draw("ZeroSumNormal", 1.5, shape=k) + offsets


def log_spread_logits(m, k, g):
    offsets = m.exp(m.draw("Normal", -1, 0.7)) * m.draw("ZeroSumNormal", 1.0, shape=(g, k))
    return m.join([0.0], m.draw("Normal", 0, 2, shape=k - 1)) + offsets


def centred_logits(m, k, g):
    mean = m.draw("Normal", 0, 1.5, shape=k)
    return m.draw("Normal", mean, m.draw("Gamma", 3.0, 6.0), shape=(g, k))


def centred_lognormal(m, k, g):
    mean = m.log(m.draw("HalfNormal", 1.0, shape=k))
    return m.draw("LogNormal", mean, m.draw("InverseGamma", 4.0, 1.5), shape=(g, k))


def rates_by_item(m, k, g):
    return m.draw("Gamma", 6.0, m.draw("LogNormal", 0, 1, shape=k), shape=(g, k))


def separate_groups(m, k, g):
    return m.draw("Beta", 1.5, 1.5, shape=(g, k))


def separate_anchored_groups(m, k, g):
    return m.join(np.ones((g, 1)), m.draw("LogNormal", 0, 1.5, shape=(g, k - 1)))


def regression_logits(m, k, g):
    first, second = np.random.default_rng(0).normal(0, 0.5, (2, g, k))
    slopes = m.draw("Normal", 0, 1, shape=2)
    effects = slopes[..., :1] * m.data(first) + slopes[..., 1:] * m.data(second)
    return m.draw("ZeroSumNormal", 1.0, shape=k) + effects


def positive_regression(m, k, g):
    effects = m.draw("HalfNormal", 1.0) * m.data(np.random.default_rng(0).normal(0, 0.3, (g, k)))
    return m.draw("Exponential", 1.0, shape=k) * m.exp(effects)


def sharpness_by_group_logits(m, k, g):
    return m.draw("LogNormal", 0, 0.5, shape=(g, 1)) * m.draw("Normal", 0, 1, shape=k)


def lkj_logits(m, k, g):
    return m.draw("ZeroSumNormal", 1.5, shape=k) + m.correlated(g, k, 0.5)


def random_walk_logits(m, k, g):
    return m.walk(m.draw("HalfNormal", 0.5), g, k)


def hsgp_logits(m, k, g):
    return m.smooth(m.draw("LogNormal", -0.5, 0.4), np.linspace(-1, 1, k)) + np.zeros((g, 1))


def team_logits(m, k, g):
    players = np.stack(
        np.broadcast_arrays(np.arange(k), k + (np.arange(g)[:, None] + np.arange(k)) % 3), -1
    )
    return m.teams(m.draw("Normal", 0, m.draw("HalfNormal", 1.0), shape=k + 3), players)


def judges_temperature_logits(m, k, g):
    temperatures = m.exp(m.draw("HalfNormal", 0.5) * m.draw("Normal", 0, 1, shape=(g, 1)))
    return m.draw("ZeroSumNormal", 1.5, shape=k) / temperatures


def ratings_too_logits(m, k, g):
    """The ratings' slope may have either sign, so it has to turn with the order."""
    mean = m.draw("Normal", 0, 1.5, shape=k)
    m.observe(m.draw("Normal", 0, 1) * mean, m.draw("Gamma", 4.0, 10.0), np.linspace(1, -1, k))
    return mean + m.draw("HalfNormal", 0.5) * m.draw("Normal", 0, 1, shape=(g, k))


def measured_too_logits(m, k, g):
    logits = m.draw("Normal", m.draw("Normal", 0, 1.5, shape=k), 0.3, shape=(g, k))
    m.observe(logits, 3.0, np.tile(np.linspace(0.5, -0.5, k), (g, 1)))
    return logits


STRUCTURED = [
    lkj_logits,
    random_walk_logits,
    hsgp_logits,
    team_logits,
    judges_temperature_logits,
    ratings_too_logits,
    measured_too_logits,
]
SINGLE = [
    dirichlet_squared,
    dirichlet_tempered,
    uneven_dirichlet_tempered,
    scaled_dirichlet,
    softmax_anchored,
    softmax_tempered,
    ratios_to_the_next,
    rising_only,
    random_rate,
    product_of_two,
    positive_coefficient_logits,
    known_scores_logits,
    fixed_sign_logits,
    one_slope_logits,
    informative_logits,
    positive_logits,
    walk_logits,
    sparse_logits,
    bounded_logits,
    large_units_logits,
    packed_logits,
    signed_factor_logits,
    local_scales_logits,
    centred_items_logits,
]
GROUPED = [
    non_centred_logits,
    log_spread_logits,
    centred_logits,
    centred_lognormal,
    rates_by_item,
    separate_groups,
    separate_anchored_groups,
    regression_logits,
    positive_regression,
    sharpness_by_group_logits,
]
