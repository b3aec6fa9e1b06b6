"""Checks on the counts and seeds that users pass."""

from numbers import Integral

import numpy as np


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name}={value!r} is not allowed. Use a whole number from {least}.")
    return int(value)


def choose_seed(random_seed: object, stored: int | None) -> int:
    """The seed that was given, else the one that a checkpoint holds, else a fresh one."""
    if random_seed is not None:
        return whole_number("random_seed", random_seed, 0)
    return int(np.random.default_rng().integers(2**53)) if stored is None else stored
