"""The rows that ``where=`` keeps."""

import warnings
from typing import Any

import numpy as np

from pymc_epl.data import cells
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.options import Options, as_list
from pymc_epl.data.table import Table


def _key(value: Any) -> str | float:
    """What makes 2020 equal "2020.0", and a date its midnight. Case does not count."""
    text = cells.clean(value).casefold().removesuffix(" 00:00:00")
    is_plain = cells.is_number(text) and "," not in text and len(text) < 16
    return cells.to_number(text) if is_plain else text


def keep_rows(content: Table | Ballots, options: Options) -> tuple[Table | Ballots, int]:
    """The source without the other rows, and their number."""
    if not options.where:
        return content, 0
    if isinstance(content, Ballots):
        raise ValueError(f"{content.source} has no columns to choose rows by. Leave out where=.")
    is_kept = np.ones(len(content.columns[0].values), dtype=bool)
    for name, given in options.where.items():
        column = content.select_one(name, "where")
        column.is_filtered, (codes, texts) = True, column.texts
        keys, wanted = list(map(_key, texts)), as_list(given) or [""] * (given is None)
        known = {keys[code] for code in np.unique(codes)}
        if len(wanted) == 1 and _key(wanted[0]) not in known:  # As the command writes a list.
            wanted = str(wanted[0]).split(",")
        absent = [value for value in wanted if _key(value) not in known]
        fact = (
            f"where= asks for {cells.quote(absent)}, which {column.name!r} of {content.name} does "
            f"not hold. Choose from {cells.quote(texts[:-1], 20)}."
        )
        if len(absent) == len(wanted):
            raise ValueError(fact)
        if absent:
            warnings.warn(fact, stacklevel=4)
        known &= set(map(_key, wanted))
        is_kept &= np.array([key in known for key in keys])[codes]
    if not is_kept.any():
        raise ValueError(f"No row of {content.name} has all that where= asks for. Ask for less.")
    return content.take(np.flatnonzero(is_kept)), int((~is_kept).sum())
