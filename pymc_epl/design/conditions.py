"""The covariates that vary within an item, which a fair comparison of the items holds equal."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_epl.data.covariates import as_labels, is_constant_within
from pymc_epl.design.terms import Factor, Outline, Term
from pymc_epl.distributions.observed import stored_name

CONDITIONS = stored_name("y", "conditions")
_MOST_ROWS, _FEWEST_ROWS, _MOST_CELLS = 5_000, 200, 300_000


def variables_of(factors: Iterable[Factor]) -> list[str]:
    return list(dict.fromkeys(name for factor in factors for name in factor.variables))


def split_variables(outline: Outline, factors: Iterable[Factor]) -> tuple[list[str], list[str]]:
    """The items' own traits, which include `item`, and the other variables."""
    names = variables_of(factors)
    traits = [name for name in names if name == "item" or name in outline.by_item]
    return traits, [name for name in names if name not in traits]


def is_sampled(outline: Outline, term: Term) -> bool:
    """Whether its groups are a sample from a population, as judges are, and not the items."""
    return bool(split_variables(outline, term.by)[1])


def pieces_of(outline: Outline) -> list[list[Factor]]:
    """The factors of each term that is not sampled, and then each offset alone."""
    terms = [term for term in outline.terms if not is_sampled(outline, term)]
    return [[*term.factors, *term.by] for term in terms] + [[own] for own in outline.offsets]


class Conditions(NamedTuple):
    """`values` are kept only where they multiply a trait. Elsewhere, held equal, they cancel."""

    varying: list[str]  # the variables that differ both within items and within rankings
    values: dict[str, list[Any]]  # their distinct combinations in the data, or an even sample
    shares: list[float]

    @classmethod
    def of(cls, outline: Outline, frame: pd.DataFrame) -> Self:
        """From the rows of `Rankings.to_frame`."""
        rankings = frame["ranking"].to_numpy()
        columns = {
            name: frame[name].to_numpy(float) if name in outline.numeric else as_labels(frame[name])
            for name in split_variables(outline, outline.factors)[1]
        }
        varying = [name for name, own in columns.items() if not is_constant_within(own, rankings)]
        needed = {
            name: columns[name]
            for traits, others in (split_variables(outline, own) for own in pieces_of(outline))
            for name in others
            if traits and set(others) & set(varying)
        }
        if not needed:
            return cls(varying, {}, [])
        weights = pd.Series(frame.get("weight", 1.0) / np.bincount(rankings)[rankings])
        shares = weights.groupby([pd.Series(own, name=name) for name, own in needed.items()]).sum()
        most = int(np.clip(_MOST_CELLS // len(outline.items), _FEWEST_ROWS, _MOST_ROWS))
        if len(shares) > most:
            marks = (np.arange(most) + 0.5) / most * shares.sum()
            shares = pd.Series(1.0, shares.index[np.searchsorted(shares.cumsum(), marks)])
        values = {name: shares.index.get_level_values(name).tolist() for name in needed}
        return cls(varying, values, (shares / shares.sum()).tolist())

    def as_bytes(self) -> np.ndarray:
        return np.frombuffer(json.dumps(self._asdict()).encode(), dtype=np.uint8).copy()

    @classmethod
    def stored(cls, groups: dict[str, xr.Dataset]) -> Self | None:
        """None in a result of version 0.2."""
        if CONDITIONS not in groups["constant_data"]:
            return None
        text = groups["constant_data"][CONDITIONS].values.astype(np.uint8).tobytes()
        try:
            return cls(**json.loads(text))
        except (ValueError, TypeError):
            raise ValueError(
                "The covariates stored in this result are damaged. Fit again."
            ) from None
