"""A formula once it is numbers: what the model is built from, and what a result stores."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from pymc_epl.core.types import Floats, Ints
from pymc_epl.distributions.observed import stored_name

_OUTLINE = stored_name("y", "formula")


@dataclass(frozen=True)
class Factor:
    """A column or a transform of columns. Its values are a matrix, or indices into `levels`."""

    name: str
    variables: list[str]
    recipe: list[Any] | None  # None if only its code could compute it
    levels: list[str] | None
    by_item: list[Any] | None  # its values, if they depend on the item alone
    coding: str = "full"  # or "treatment" or "sum", which give the reference no column
    reference: int = 0

    def entries(self, values: np.ndarray) -> tuple[Ints, Floats, list[str]]:
        """Each row's columns and its values in them, and the columns' labels."""
        if self.levels is None:
            width = values.shape[1]
            labels = [self.name] if width == 1 else [f"{self.name}[{i}]" for i in range(width)]
            return np.broadcast_to(np.arange(width), values.shape), values, labels
        codes, labels = values[:, None], [f"{self.name}[{level}]" for level in self.levels]
        if self.coding == "full":
            return codes, np.ones(codes.shape), labels
        del labels[self.reference]
        is_reference, columns = codes == self.reference, codes - (codes > self.reference)
        if self.coding == "treatment":
            return columns * ~is_reference, 1.0 - is_reference, labels
        every = np.arange(len(labels))
        numbers = np.where(is_reference, -1.0, columns == every)
        return np.broadcast_to(every, numbers.shape), numbers, labels


@dataclass(frozen=True)
class Term:
    """A product of factors. If it has `by`, each group has its own coefficients."""

    name: str
    factors: list[Factor]
    labels: list[str]
    by: list[Factor]
    groups: list[list[str]]  # each group's level of each factor in `by`
    skips_first: bool = False  # whether the first column is a reference

    @property
    def variable(self) -> str:
        """PyMC reads a slash or a double colon in a name as nesting."""
        return ("z_" if self.by else "b_") + self.name.replace("/", " over ").replace("::", ":")

    @property
    def sd_variable(self) -> str:
        return "sd" + self.variable[1:]

    @property
    def size(self) -> int:
        return len(self.labels) * max(len(self.groups), 1)

    def entries(self, values: Sequence[np.ndarray], n_rows: int) -> tuple[Ints, Floats, list[str]]:
        """As `Factor.entries`, within one group."""
        columns, numbers, labels = np.zeros((n_rows, 1), np.int64), np.ones((n_rows, 1)), [""]
        for factor, own in zip(self.factors, values, strict=True):
            inner, amounts, names = factor.entries(own)
            columns = (columns[:, :, None] * len(names) + inner[:, None]).reshape(n_rows, -1)
            numbers = (numbers[:, :, None] * amounts[:, None]).reshape(n_rows, -1)
            labels = [f"{left}:{name}" if left else name for left in labels for name in names]
        if self.skips_first:
            return (columns - 1).clip(0), numbers * (columns > 0), labels[1:]
        return columns, numbers, [label or "1" for label in labels]


@dataclass(frozen=True)
class Outline:
    """All of a design but its large arrays. `formula` is only ever shown."""

    formula: str
    items: list[str]
    terms: list[Term]
    offsets: list[Factor]
    columns: list[str]  # of the table that was fitted
    numeric: list[str]  # the variables that are numbers
    by_item: dict[str, list[Any]]  # the variables that depend on the item alone
    order_by: str | None
    order_groups: list[str]
    constrained: bool = True
    orders: list[list[int]] | None = None

    @classmethod
    def from_json(cls, text: str) -> Self:
        def factors(listed: list[dict[str, Any]]) -> list[Factor]:
            return [Factor(**each) for each in listed]

        found = json.loads(text)
        terms = [
            Term(**term | {key: factors(term[key]) for key in ("factors", "by")})
            for term in found["terms"]
        ]
        return cls(**found | {"terms": terms, "offsets": factors(found["offsets"])})


class Design(NamedTuple):
    """The likings are ``offset + (coefficients[columns] * values).sum(-1)``.

    Rankings with the same covariates share a *profile*. The coefficients run term by term.
    """

    outline: Outline
    columns: Ints  # (profile, item, entry)
    values: Floats  # (profile, item, entry)
    offset: Floats  # (profile, item)
    profile: Ints  # by ranking
    order_group: Ints  # by ranking

    def arrays(self) -> dict[str, np.ndarray]:
        """By their names in `constant_data`, which takes text only as bytes."""
        text = np.frombuffer(json.dumps(asdict(self.outline)).encode(), dtype=np.uint8)
        names = [_OUTLINE, *(stored_name("y", field) for field in self._fields[1:])]
        return dict(zip(names, (text.copy(), *self[1:]), strict=True))


def has_formula(groups: dict[str, xr.Dataset]) -> bool:
    return _OUTLINE in groups.get("constant_data", ())


def stored_design(groups: dict[str, xr.Dataset]) -> Design:
    if not has_formula(groups):
        raise ValueError(
            "This fit has no formula, so it has no coefficients and takes no covariates. Fit one "
            'as in epl.fit(data, formula="item + price").'
        )
    constants = groups["constant_data"]
    try:
        outline = Outline.from_json(constants[_OUTLINE].values.astype(np.uint8).tobytes().decode())
        columns, values, offset, profile, group = (
            constants[stored_name("y", field)].values for field in Design._fields[1:]
        )
        n_columns = sum(term.size for term in outline.terms)
        # Compiled code trusts these.
        is_sound = (
            columns.shape == values.shape
            and columns.shape[:-1] == offset.shape == (len(offset), len(outline.items))
            and 0 <= columns.min() <= columns.max() < n_columns
            and 0 <= profile.min() <= profile.max() < len(offset)
            and 0 <= group.min() <= group.max() < max(len(outline.order_groups), 1)
            and profile.shape == group.shape == groups["observed_data"]["y"].shape[:1]
        )
    except (ValueError, TypeError, LookupError):
        is_sound = False
    if not is_sound:
        raise ValueError("The design stored in this result is damaged or incomplete. Fit again.")
    columns, profile, group = (each.astype(np.int64) for each in (columns, profile, group))
    return Design(outline, columns, values.astype(float), offset.astype(float), profile, group)


def direction(rho: Any, n_items: int) -> Any:
    """1 if the first place filled is in the better half, so that liked items go early; else -1."""
    return 1 - 2 * (2 * rho[..., 0] >= n_items)
