"""What a layout is: it proposes roles for a table's columns, and reads columns given roles."""

from collections.abc import Callable, Mapping, Sized
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data.ballots import Ballots
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table

Roles = dict[str, list[Column]]
LABELS = ("ranker", "task")  # the roles that every layout takes


@dataclass
class Search:
    """``columns`` are those that the user listed, or else all that could hold the ranking."""

    table: Table
    columns: list[Column]
    options: Options
    are_listed: bool
    # Whether the user named the layout, so that less evidence for it will do.
    is_asked: bool
    # Whether some columns plainly hold one ranking in each row.
    has_clear_ranking: Callable[[], bool]
    _found: dict[Any, Any] = field(default_factory=dict, init=False)

    def once(self, find: Callable[["Search"], Any]) -> Any:
        """For a search that several layouts share."""
        if find not in self._found:
            self._found[find] = find(self)
        return self._found[find]


@dataclass
class Proposal:
    """A reading. It is made unasked only if it is certain, and else it is offered."""

    roles: Roles
    is_certain: bool = False
    # What to say if it is offered, with further options, and what to say if it is made.
    doubt: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    warning: str = ""

    @property
    def columns(self) -> list[Column]:
        return [column for columns in self.roles.values() for column in columns]


@dataclass(frozen=True, kw_only=True)
class Layout:
    name: str
    # Follows the source's name in an error.
    description: str
    # Each set of roles that it reads. A role with a star may have several columns.
    forms: tuple[str, ...]
    propose: Callable[[Search], list[Proposal]]
    read: Callable[[Table, Roles, Options], Ballots]
    # The roles of a plain list of columns, or None if they cannot be this layout's.
    roles_of: Callable[[Search], Roles | None]
    # Whether a ranking spans the rows with one ranker and task.
    is_long: bool = False
    # Whether it is tried only where no other layout claims the table.
    is_fallback: bool = False
    # Whether another column may say who gave a row, or how many did.
    has_rankers: bool = True
    items_in: str = "columns"

    @property
    def roles(self) -> list[str]:
        return list(dict.fromkeys([*LABELS, *" ".join(self.forms).replace("*", "").split()]))

    def takes(self, roles: Mapping[str, Sized]) -> bool:
        if self.is_long and roles.keys().isdisjoint(LABELS):
            return False
        given = {role: len(own) for role, own in roles.items() if role not in LABELS}
        return any(
            set(form.replace("*", "").split()) == given.keys()
            and all(n == 1 or f"{role}*" in form.split() for role, n in given.items())
            for form in self.forms
        )


class Unclear(ValueError):
    """Which columns hold the ranking is open. ``guesses`` are the likeliest."""

    def __init__(self, message: str, *guesses: list[Column]) -> None:
        super().__init__(message)
        self.guesses = guesses


def in_turn(names: str, columns: list[Column]) -> Roles:
    """A column for each role, as far as both go."""
    return {role: [column] for role, column in zip(names.split(), columns, strict=False)}


def keys_of(roles: Roles) -> list[Column]:
    return [column for role in LABELS for column in roles.get(role, ())]


def without_empty_rows(table: Table, roles: Roles) -> tuple[Table, Roles, NDArray[np.intp]]:
    """And the rows that are kept. Where rows are items, an empty one only parts them."""
    rows = np.flatnonzero(np.any([~column.holds({""}) for column in table.columns], axis=0))
    if len(rows) in (0, n_rows := len(table.columns[0].values)):
        return table, roles, np.arange(n_rows)
    kept = table.take(rows)
    now = dict(zip(table.columns, kept.columns, strict=True))
    return kept, {role: [now[column] for column in own] for role, own in roles.items()}, rows
