"""Whether the coefficients of a formula have converged."""

import numpy as np

from pymc_epl.analysis.checks.convergence import MAX_R_HAT, MIN_ESS
from pymc_epl.analysis.draws.chain_statistics import MIN_DRAWS, effective_size, r_hat
from pymc_epl.analysis.draws.record import Draws
from pymc_epl.analysis.tables.coefficients import coefficient_draws
from pymc_epl.core.text import printable

_MOST_JUDGED = 30


def coefficient_problems(draws: Draws) -> list[str]:
    """By the limits of `diagnostics`, which sees coefficients only through the mean supports."""
    if draws.design is None or (n_draws := draws.shape[1]) < MIN_DRAWS:
        return []
    labels, values = coefficient_draws(draws.groups["posterior"], draws.design, with_groups=False)
    # Of many, those that move least from draw to draw, for their spread.
    moves = np.diff(values, axis=1).var(axis=(0, 1)) / values.var(axis=(0, 1)).clip(1e-300)
    poor = [
        printable(labels[at], 60)
        for at in np.argsort(moves)[:_MOST_JUDGED]
        if r_hat(values[..., at]) > max(MAX_R_HAT, 1 + 6 / n_draws)
        or effective_size(values[..., at]) < MIN_ESS
    ]
    if not poor:
        return []
    return [
        "Too few effective draws, or chains that differ, for the coefficients "
        f"{', '.join(poor[:3])}{' and more' * (len(poor) > 3)}. Raise `tune` and `draws`."
    ]
