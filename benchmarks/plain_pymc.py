"""The EPL as one would write it without this library: Bernoulli choices and a Potential."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def plain_order(n_items: int, batch: tuple[int, ...] = ()) -> pt.TensorVariable:
    choices = pm.Bernoulli("choices", 0.5, shape=(*batch, n_items - 1))
    top = pt.concatenate([choices, pt.ones((*batch, 1), dtype="int64")], axis=-1)
    return pt.switch(top, top.cumsum(axis=-1) - 1, n_items - (1 - top).cumsum(axis=-1))


def plain_likelihood(p: pt.TensorVariable, rho: pt.TensorVariable, orderings: np.ndarray) -> None:
    rows = np.arange(len(orderings))[:, None]
    data = pt.as_tensor(orderings)
    picks = data[:, rho] if rho.ndim == 1 else data[rows, rho]
    picked = p[picks] if p.ndim == 1 else p[rows, picks]
    left = picked[:, ::-1].cumsum(axis=1)
    pm.Potential("likelihood", pt.log(picked).sum() - pt.log(left).sum())


def dispersed_choices(shape: tuple[int, ...], chains: int = 4) -> list[dict[str, np.ndarray]]:
    """Random starting orders, as `ReferenceOrder` has by default."""
    rng = np.random.default_rng(0)
    return [{"choices": rng.integers(2, size=shape)} for _ in range(chains)]
