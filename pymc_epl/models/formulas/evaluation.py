"""The values of a formula's factors, as numbers or as levels."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulae.categorical import CategoricalBox, Sum, Treatment
from formulae.transforms import Offset

from pymc_epl.data.cells import clean, quote
from pymc_epl.data.covariates import as_labels, is_constant_within
from pymc_epl.design.recipes import follow
from pymc_epl.design.terms import Factor
from pymc_epl.models.formulas.expressions import Component
from pymc_epl.models.formulas.freezing import frozen
from pymc_epl.models.formulas.limits import TooLarge
from pymc_epl.models.formulas.running import Run, callers_names


class Evaluated(NamedTuple):
    factor: Factor
    values: np.ndarray  # for each row of the frame
    is_ranker_level: bool  # whether it is constant within every ranking
    is_offset: bool = False


class Evaluator:
    """Computes factors on the rows of `Rankings.to_frame`."""

    def __init__(self, frame: pd.DataFrame, items: list[str]) -> None:
        self.frame, self.items = frame.drop(columns="rank"), items
        self.rankings = frame["ranking"].to_numpy()
        self.item_codes = pd.Index(items).get_indexer(frame["item"])
        self.callers = callers_names()
        self._known: dict[tuple[str, bool], Evaluated] = {}

    def locate(self, row: int) -> str:
        ranker, item = self.frame[["ranker", "item"]].iloc[row]
        return f"ranker {clean(ranker)!r} and item {item!r}"

    def by_item(self, values: np.ndarray) -> list[Any] | None:
        codes, rows = np.unique(self.item_codes, return_index=True)
        is_own = len(codes) == len(self.items) and is_constant_within(values, self.item_codes)
        return values[rows].tolist() if is_own else None

    def _refuse_unknown(self, name: Any) -> None:
        if name == "rank":
            raise ValueError("'rank' is what the formula explains, so it cannot be a term of it.")
        raise ValueError(
            f"{name!r} is not a column of the data, which have {quote(self.frame, 20)}. Carry it "
            "along with covariates=, or join it with Rankings.with_covariates. A name that has "
            "spaces goes in `backticks`."
        )

    def column(self, name: str, *, as_group: bool) -> Evaluated:
        if name not in self.frame:
            self._refuse_unknown(name)
        return self._read(name, [name], ["column", name], self.frame[name], as_group)

    def evaluate(self, component: Component, *, as_group: bool = False) -> Evaluated:
        """Once, however many terms it is in."""
        if (key := (component.key, as_group)) not in self._known:
            self._known[key] = self._computed(component, as_group)
        return self._known[key]

    def _computed(self, component: Component, as_group: bool) -> Evaluated:
        if component.call is None:
            return self.column(component.name, as_group=as_group)
        run = Run(component.call, self.frame, self.callers)
        variables = [name for name in run.names if name in self.frame]
        for name in run.names:
            is_setting = variables and name != "rank" and name in run.scope
            if name not in variables and not is_setting:
                self._refuse_unknown(name)
        try:
            result = run.result()
        except TooLarge as error:
            raise ValueError(f"{component.name!r} in the formula {error}") from None
        except Exception as error:
            hint = "Conditions on columns take &, | and ~, np.where and .isin(). "
            raise ValueError(
                f"{component.name!r} in the formula failed with {type(error).__name__} ({error}). "
                f"{hint * ('truth value' in str(error))}Correct it, or compute the values first "
                "and add them as a covariate."
            ) from error
        if isinstance(result, pd.Series | np.ndarray) and result.dtype == object:
            # Numbers that are held as objects, as after .map or .apply, are no levels.
            result = pd.Series(result).infer_objects() if result.ndim == 1 else result
        return self._read(component.name, variables, frozen(run), result, as_group)

    def _read(
        self, name: str, variables: list[str], recipe: Any, result: Any, as_group: bool
    ) -> Evaluated:
        box = result if isinstance(result, CategoricalBox) else None
        raw = box.data if box else result.eval() if isinstance(result, Offset) else result
        if np.ndim(raw) not in (1, 2) or len(raw) != len(self.frame) or not np.size(raw):
            raise ValueError(
                f"{name!r} does not give a value for each row of the data. Correct it."
            )
        kind = (raw if hasattr(raw, "dtype") else np.asarray(raw)).dtype.kind
        factor = Factor(name, variables, None, None, None)
        if kind in "biuf" and not (box or as_group):
            values = np.asarray(raw, dtype=float).reshape(len(raw), -1)
            bad = ~np.isfinite(values).all(axis=1)
        elif kind in "Mm" and not (box or as_group):
            raise ValueError(
                f"{name!r} holds times. Convert them to numbers, such as days since the first, or "
                f"write C({name}) for a level each."
            )
        elif kind == "c" or np.ndim(raw) == 2:
            raise ValueError(
                f"{name!r} gives neither real numbers for a slope nor one label for each row. "
                "Correct it."
            )
        else:
            labels = as_labels(raw)
            factor = self._with_levels(factor, raw, labels, box, as_group)
            values = pd.Index(factor.levels).get_indexer(labels)
            bad = values < 0
        if bad.any():
            row = int(bad.argmax())
            raise ValueError(
                f"{name!r} is {np.asarray(raw)[row]} for {self.locate(row)} (such rows: "
                f"{bad.sum():,}). Change the transform or the data, so that every row has a finite "
                "number or a listed level."
            )
        if recipe is not None and self._reproduces(recipe, factor, values):
            factor = replace(factor, recipe=recipe)
        else:
            factor = replace(factor, by_item=self.by_item(values))
        is_constant = is_constant_within(values, self.rankings)
        return Evaluated(factor, values, is_constant, isinstance(result, Offset))

    def _with_levels(
        self, factor: Factor, raw: Any, labels: np.ndarray, box: Any, as_group: bool
    ) -> Factor:
        listed = getattr(box, "levels", None)
        if (
            listed is None
            and factor.variables == ["item"]
            and np.array_equal(raw, self.frame["item"])
        ):
            listed = self.items
        elif listed is None:
            distinct = pd.Series(raw).drop_duplicates().dropna()
            is_mixed = pd.api.types.infer_dtype(distinct).startswith("mixed")
            listed = (distinct.astype(str) if is_mixed else distinct).sort_values()
        present = set(labels) - {""}
        levels = [
            level
            for level in dict.fromkeys(as_labels(listed))
            if level in present or (as_group and listed is self.items)
        ]
        contrast = getattr(box, "contrast", None) or Treatment()
        if type(contrast) not in (Sum, Treatment):
            raise ValueError(f"{factor.name!r} has a contrast of its own. Use Treatment or Sum.")
        is_sum = isinstance(contrast, Sum)
        wanted = contrast.omit if is_sum else contrast.reference
        if wanted is not None and clean(wanted) not in levels:
            raise ValueError(
                f"{factor.name!r} has the reference {wanted!r}. Choose from {quote(levels)}."
            )
        reference = (len(levels) - 1) * is_sum if wanted is None else levels.index(clean(wanted))
        coding = "sum" if is_sum else "treatment"
        return replace(factor, levels=levels, coding=coding, reference=reference)

    def variable(self, name: str) -> np.ndarray:
        """As a recipe is given it: numbers, or else text."""
        values = self.frame[name]
        return values.to_numpy(dtype=float) if values.dtype.kind in "biuf" else as_labels(values)

    def _reproduces(self, recipe: list[Any], factor: Factor, values: np.ndarray) -> bool:
        if recipe[0] == "column":
            return True
        try:
            with warnings.catch_warnings(action="ignore"):
                again = follow(recipe, {name: self.variable(name) for name in factor.variables})
            if factor.levels is not None:
                return np.array_equal(pd.Index(factor.levels).get_indexer(as_labels(again)), values)
            gaps = np.asarray(again, dtype=float).reshape(values.shape) - values
        except (TypeError, ValueError, OverflowError):
            return False
        return bool((np.abs(gaps) <= 1e-8 * np.abs(values).max(axis=0)).all())
