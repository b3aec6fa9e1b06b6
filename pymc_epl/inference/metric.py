"""The Hamiltonian kernel for a density whose structure is unknown, with a metric from tuning.

A joint mode misplaces a hierarchy, so the Hessian is averaged over draws instead. It gives the
axes. Along each, the precision is the geometric mean of what the gradients and the draws imply
(Seyboldt, Carlson and Carpenter's rule in nutpie), which needs no positive Hessian.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_epl.core.types import Floats
from pymc_epl.inference.curvature import Density, HessianProduct, dense_information
from pymc_epl.inference.gaussians import DenseFactor
from pymc_epl.inference.hmc import PLAIN_STRETCH, HmcInfo, Laplace, StepSize, hmc_step

MOST_COORDINATES = 400
_REFITS = (0, 5, 15, 35, 75, 160, 330, 680)  # in tuning steps, away from where tuning often ends
_FEW_DRAWS = 15
_GRADIENTS = 800  # for the Hessians of one refit
_WIDEST = 3.0  # how much less than the gradients' precision is believed
_LONGEST = 8.0


class _Draw(NamedTuple):
    point: Floats
    gradient: Floats
    mode: bytes
    density: Density


def _deviations(draws: list[_Draw]) -> Floats:
    """From the mean of their own mode, as the distance between modes is no concern of a path."""
    points = np.array([draw.point for draw in draws])
    _, modes, counts = np.unique(
        [x.mode.hex() for x in draws], return_inverse=True, return_counts=True
    )
    if len(draws) - len(counts) < len(draws) / 2:
        return points - points.mean(axis=0)
    means = np.array([points[modes == at].mean(axis=0) for at in range(len(counts))])
    return (points - means[modes]) * np.sqrt(len(draws) / (len(draws) - len(counts)))


def _fitted(draws: list[_Draw], scales: Floats) -> tuple[Floats, Floats]:
    """The axes, as columns, and the precision along each. `scales` are rough sds."""
    count = int(np.clip(_GRADIENTS // len(scales), 2, 12))
    some = draws[:: -max(1, len(draws) // count)][:count]
    each = [dense_information(HessianProduct(x.density, x.point), scales) for x in some]
    information = np.nan_to_num(np.mean(each, axis=0), posinf=0, neginf=0)
    units = np.maximum(np.abs(information.diagonal()), 0.01 / scales**2) ** -0.5
    curvatures, axes = np.linalg.eigh(information * units * units[:, None])
    if len(draws) < _FEW_DRAWS:
        least = 1 / ((axes * (units / np.maximum(scales, 1))[:, None]) ** 2).sum(axis=0)
        return axes * units[:, None], np.maximum(np.abs(curvatures), 1 / least)
    steep = ((np.array([draw.gradient for draw in draws]) * units @ axes) ** 2).mean(axis=0)
    spread = ((_deviations(draws) / units @ axes) ** 2).mean(axis=0)
    steep = np.maximum(steep, 1e-12)
    return axes * units[:, None], np.clip(
        np.sqrt(steep / (spread + 1e-100)), steep / _WIDEST, steep
    )


class AdaptiveHmc:
    def __init__(self, size: int, target_accept: float) -> None:
        self.step_size, self._scales = StepSize(size, target_accept), np.ones(size)
        self._laplace: Laplace | None = None
        self._draws: list[_Draw] = []
        self._n_tuned = 0

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_draws": []}  # They hold compiled functions.

    def _refit(self) -> Laplace:
        axes, precisions = _fitted(self._draws, self._scales)
        inverse, stretch = np.linalg.inv(axes), 1.0
        self._scales = np.sqrt(axes**2 @ (1 / precisions))
        if len(self._draws) >= _FEW_DRAWS:
            sds = np.sqrt((_deviations(self._draws) ** 2).mean(axis=0))
            stretch = float(np.clip((sds / self._scales).max(), 1, _LONGEST))
        # No one mean serves all modes, so paths take plain leapfrog steps, on a slower clock.
        factor = DenseFactor(inverse.T * precisions @ inverse * PLAIN_STRETCH**2)
        self._draws = []
        self.step_size.restart()
        return Laplace(np.zeros(len(axes)), factor, PLAIN_STRETCH * stretch)

    def step(
        self,
        density: Callable[..., tuple[float, Floats]],
        point: Floats,
        mode: bytes,
        rng: np.random.Generator,
        *,
        tuning: bool,
    ) -> tuple[Floats, float, HmcInfo]:
        """The new point and its density. `mode` is equal for draws that are known to share one."""
        value, gradient = density(point)
        if (tuning and self._n_tuned <= _REFITS[-1]) or self._laplace is None:
            self._draws.append(_Draw(point, np.nan_to_num(gradient), mode, density))
        if self._laplace is None or (tuning and self._n_tuned in _REFITS):
            self._laplace = self._refit()
        self._n_tuned += tuning
        start = self._laplace.state(point, value, gradient)
        moved, info = hmc_step(density, self._laplace, start, self.step_size.value, rng)
        self.step_size.update(info, tuning=tuning)
        return moved.point, moved.value, info
