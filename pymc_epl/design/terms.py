"""A formula's terms, with their coding and labels but none of the data's values."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pymc_epl.core.types import Floats, Ints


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

    @property
    def factors(self) -> list[Factor]:
        """Those of each term, then its groups', and last the offsets."""
        return [own for term in self.terms for own in (*term.factors, *term.by)] + self.offsets

    @property
    def n_columns(self) -> int:
        return sum(term.size for term in self.terms)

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
