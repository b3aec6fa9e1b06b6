"""From the modes of a likelihood, whatever the prior, to points of a model."""

from dataclasses import replace

import numpy as np
import scipy  # It loads `optimize` on first use.

from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.spaces import OrderSpace
from pymc_epl.core.targets.joint import Joint, JointState
from pymc_epl.core.targets.order_block import OrderBlock
from pymc_epl.core.targets.posterior import Posterior, SupportPrior
from pymc_epl.core.types import Floats, Ints

_MOST_SOLVED = 64  # coordinates; each costs one evaluation of the logits for every step
_RIDGE = 0.02


def pooled_posterior(rows: Observations, space: OrderSpace) -> Posterior:
    """The rankings as if they shared one set of supports, under a flat prior."""
    rows = replace(rows, sources=np.zeros_like(rows.sources))
    return Posterior(rows, space, SupportPrior(np.ones(rows.n_items)))


def allowed_mirror(space: OrderSpace, rho: Ints) -> Ints:
    """The order itself, if the prior rules out its mirror."""
    mirror = space.mirror(rho)
    return mirror if space.log_prior(mirror) > -np.inf else rho


def improved_order(
    rows: Observations, space: OrderSpace, logits: Floats, rho: Ints, rng: np.random.Generator
) -> Ints:
    if not len(rows.counts):
        return rho
    usable = rows if space.can_sum(rows) else rows.completed(logits, rho, rng)
    return space.improve(usable, logits, rho)


def centred(logits: Floats) -> Floats:
    return logits - logits.mean(axis=-1, keepdims=True)


def closest(
    joint: Joint, start: JointState, coordinates: Ints, block: OrderBlock, log_p: Floats
) -> Floats:
    """The point near `start` whose logits, averaged over the block's rows, come closest."""
    x = start.x.copy()

    def misfit(point: Floats) -> Floats:
        x[coordinates] = point
        logits = block.logits(joint.parameters(x, start.orders)).mean(axis=0)
        gaps = np.nan_to_num(centred(logits - log_p), nan=1e3, posinf=1e3, neginf=1e3)
        return np.concatenate([gaps, _RIDGE * (point - start.x[coordinates])])

    if 0 < len(coordinates) <= _MOST_SOLVED:
        # From no move at all, since the solver takes the size of its first step from its start.
        origin = start.x[coordinates]
        with np.errstate(all="ignore"):
            found = scipy.optimize.least_squares(
                lambda move: misfit(origin + move), 0 * origin, ftol=1e-3, max_nfev=15
            )
        x[coordinates] = origin + found.x
    return x
