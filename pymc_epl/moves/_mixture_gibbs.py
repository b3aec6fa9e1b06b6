"""`AugmentedGibbs` and `OrderGibbs` for all the components of a mixture at once.

The sushi benchmark needs this twin of theirs: it spares a copy of the rankings for each component.
"""

import numpy as np

from pymc_epl.core.arrays import LINEAR_RANGE
from pymc_epl.core.likelihood.open_sets import count_open_sets, exposures
from pymc_epl.core.orders.lattice import draw_paths
from pymc_epl.core.targets.mixture import Mixture, MixtureState
from pymc_epl.core.types import Floats, Ints
from pymc_epl.moves._augmented_gibbs import conjugate_draw


def can_update_together(mixture: Mixture) -> bool:
    spaces = [component.space for component in mixture.components]
    is_drawable = all(own.log_choice is not None for own in spaces)
    return mixture.has_few_open_sets and (is_drawable or all(own.is_fixed for own in spaces))


def update_together(
    mixture: Mixture, state: MixtureState, counts: Ints, rng: np.random.Generator
) -> tuple[Floats, Ints, float]:
    """New supports and orders given the memberships, and the share of the supports that moved."""
    rows, log_p = mixture.rows.rows, state.log_p - state.log_p.max(axis=1, keepdims=True)
    visits, wins = count_open_sets(rows, counts, state.orders)
    # The n waiting times before a pick from one set matter only through their sum, a Gamma(n).
    waits = exposures(rng.standard_gamma(visits), np.exp(np.maximum(log_p, -LINEAR_RANGE)))
    drawn = conjugate_draw(*mixture.support_priors, log_p, wins, waits, rng)
    # As for one population, the range in which waits are finite is neither left nor entered.
    moves = np.minimum(log_p, drawn).min(axis=1) >= -LINEAR_RANGE
    log_p, orders = np.where(moves[:, None], drawn, log_p), state.orders.copy()
    if not mixture.components[0].space.is_fixed:
        orders = draw_paths(rows, counts, log_p, mixture.log_choices, rng.random(orders.shape))
    return log_p, orders, np.count_nonzero(moves) / len(moves)
