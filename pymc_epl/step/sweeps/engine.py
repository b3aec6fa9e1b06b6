"""One sweep of the engine over the part of a model that the graph proves to be its own."""

import math

import numpy as np

from pymc_epl._compat import UNCOMPILED
from pymc_epl.core.orders.algebra import resized
from pymc_epl.inference.chain import Chain
from pymc_epl.inference.hmc import HmcInfo
from pymc_epl.inference.target import find_modes
from pymc_epl.moves._base import plain_gain
from pymc_epl.step.graph.conjugate import check_start
from pymc_epl.step.graph.linear_model import LinearModel, ModelRemainder
from pymc_epl.step.graph.structure import Structure
from pymc_epl.step.sweeps.state import EngineChain, Iteration
from pymc_epl.step.sweeps.watch import Claim

_SEARCHES = (25, 75, 200)  # tuning sweeps at which the modes follow the other variables
_JUMPS, _GIBBS = "accept_mode_jump", "accept_order_gibbs"


class EngineSweep:
    def __init__(self, structure: Structure, model: LinearModel, target_accept: float) -> None:
        self.structure, self.model, self.target_accept = structure, model, target_accept
        self.modes = find_modes(model.target)
        self.statistics = [_JUMPS, _GIBBS] if model.orders.variable is not None else []
        values = structure.model.rvs_to_values
        self._names = [values[rv].name for rv in model.variables]

    def _begin(self, own: EngineChain, now: Iteration) -> Chain:
        """At the given point. While tuning, a poor one gives way to a draw of the nearest mode."""
        model, order, modes = self.model, self.model.orders.variable, own.modes or self.modes
        rho = model.orders.read(now.point, np.zeros(0))[0]
        if order is not None:
            for each in rho:
                check_start(order.name, each, self.structure.spaces[order])
        nearest = modes.whole.nearest(resized(rho, model.target.space.n_stages))
        chain = Chain(model.target, modes, now.rng, self.target_accept, nearest)
        drawn, height = (chain.point, chain.sds, chain.rho, chain.shared), chain.log_density()
        model.place(chain, now.point)
        with np.errstate(all="ignore"):
            is_far = not chain.log_density() > height - plain_gain(len(chain.point))
        # PyMC starts effects at zero, from where their sd would collapse.
        is_flat = any(not chain.point[spread.columns].any() for spread in chain.prior.spreads)
        if now.tuning and (is_far or is_flat):
            chain.place(*drawn)
        return chain

    def run(self, own: EngineChain, now: Iteration) -> tuple[Chain, HmcInfo]:
        model, chain = self.model, own.chain
        remainder = (model.target if chain is None else chain).prior.remainder
        is_searching = model.outside and now.tuning and now.number in _SEARCHES
        if model.outside:
            for each in (remainder, model.target.prior.remainder):
                assert isinstance(each, ModelRemainder)
                each.hold(now.point)
        if is_searching:
            own.modes, chain = find_modes(model.target), None
        if chain is None:
            own.chain = chain = self._begin(own, now)
        elif own.fingerprint != [now.point[name].tobytes() for name in self._names]:
            model.place(chain, now.point)
        elif model.outside:
            chain.place(chain.point, chain.sds, chain.rho, chain.shared)
        chain.rng = now.rng
        info = chain.sweep(tuning=now.tuning)
        model.write(chain, now.point)
        own.fingerprint = [now.point[name].tobytes() for name in self._names]
        if self.statistics:
            now.stats[_JUMPS] = sum(chain.jumps) / len(chain.jumps) if chain.jumps else math.nan
            now.stats[_GIBBS] = math.nan if chain.n_swept % chain.order_interval else 1.0
        return chain, info

    def log_density_offset(self) -> float:
        """What `LinearModel.log_density` lacks, if the model has no other factors."""
        chain = Chain(self.model.target, self.modes, np.random.default_rng(0), 0.5, 0)
        self.model.write(chain, point := dict(self.structure.point))
        whole = self.structure.model.compile_logp(mode=UNCOMPILED)(point)
        return float(whole) - self.model.log_density(chain)

    def is_checked(self, own: EngineChain) -> bool:
        return (own.modes or self.modes).expected.is_checked

    def claims(self, own: EngineChain) -> list[Claim]:
        if (order := self.model.orders.variable) is None:
            return []
        masses, n_items = (own.modes or self.modes).expected.masses, self.model.orders.n_items
        shift = n_items - masses.shape[1]  # A short ranking's last place is the last of all.
        return [
            Claim(order.name, group * n_items, place + shift * (place > 0), masses[group, place])
            for group, place in np.argwhere(masses > 0).tolist()
        ]
