"""What the formats with optional libraries and several tables have in common."""

from collections.abc import Collection
from importlib import import_module
from types import ModuleType

from pymc_epl.data.cells import quote


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or name the extra that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f'{purpose} needs {module}. Install it with: pip install "pymc-epl[{extra}]"'
        ) from error


def choose_sheet(names: Collection[str], sheet: str | None, source: str) -> str:
    """The table that was asked for, or the only one."""
    if not names:
        raise ValueError(f"{source} holds no table. Save the rankings in it as rows and columns.")
    # An entry of an R list is named "list$entry", and "entry" is enough.
    found = [name for name in names if sheet in (None, name, name.rpartition("$")[2])]
    if len(found) == 1:
        return found[0]
    problem = "holds several tables" if found else f"has no table named {sheet!r}"
    raise ValueError(f"{source} {problem}. Pass sheet= with one of {quote(names, 20)}.")


def unreadable(source: str, what: str, reason: object) -> ValueError:
    detail = " ".join(str(reason).split())[:200] or type(reason).__name__
    return ValueError(
        f"{source} is not a readable {what} ({detail}). It may be damaged or cut short. "
        "Get or save it again, or export the table as CSV."
    )
