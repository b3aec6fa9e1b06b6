"""A change of variable for each seldom-seen item, whose logit is skewed like the log of a Gamma.

A Gaussian fits such a logit badly, and a few of them set the step size and the least ESS. At `t`,
which is `bend` times the distance from the centre, the map's slope is `sqrt(1 + t^2) - t`. Any bend
leaves the posterior exact.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_epl.core.compiling import threaded_kernel
from pymc_epl.core.fixed.density import Density
from pymc_epl.core.types import Floats, Ints

_LEAST_SKEW = 0.35  # below it a warp costs more than it gains
_PROBES = 48


class Warp(NamedTuple):
    items: Ints
    centres: Floats
    bends: Floats  # a third for the log of a Gamma


@threaded_kernel
def apply_warp(items: Ints, centres: Floats, bends: Floats, point: Floats, scales: Floats) -> float:
    """Warp `point` in place, and write the map's slopes. Returns the log of their product."""
    total = 0.0
    for index in range(len(items)):
        t = bends[index] * (point[items[index]] - centres[index])
        steep = math.sqrt(1.0 + t * t) + abs(t)
        scales[index] = 1.0 / steep if t > 0.0 else steep
        log_scale = math.log(scales[index])
        point[items[index]] = centres[index] + (t * scales[index] - log_scale) / (2 * bends[index])
        total += log_scale
    return total


@threaded_kernel
def pull_back(items: Ints, bends: Floats, scales: Floats, slope: Floats) -> None:
    """Turn the gradient at a warped point into that before it, with the Jacobian's."""
    for index in range(len(items)):
        scale = scales[index]
        slope[items[index]] = slope[items[index]] * scale - 2 * bends[index] / (scale + 1 / scale)


def fit_warp(density: Density, mode: Floats, curvature: Floats) -> Warp:
    """From the force one standard deviation to each side. Many items are probed at once."""
    widths = np.maximum(curvature[: density.n_items], 0.25) ** -0.5
    weak, rates = np.flatnonzero(widths > _LEAST_SKEW), np.zeros(len(widths))
    for first in range(min(len(weak), _PROBES)):
        own, step = weak[first::_PROBES], np.zeros(len(mode))
        step[own] = widths[own]
        above, below = -density(mode + step, False)[1][own], density(mode - step, False)[1][own]
        ratio = np.divide(above, below, out=np.ones(len(own)), where=(above > 0) & (below > 0))
        rates[own] = np.minimum(np.log(ratio) / widths[own], 1.0)
    items = np.flatnonzero(rates * widths > _LEAST_SKEW)
    return Warp(items, mode[items], rates[items] / 3)
