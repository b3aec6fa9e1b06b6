"""Users' names as labels: never read as formulas, and drawn in a font that has their letters."""

import functools
import warnings
from collections import Counter
from collections.abc import Iterable
from typing import Any

from pymc_epl.core.text import printable


@functools.cache
def _letters_of(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


def _fonts_for(text: str) -> tuple[list[str], set[int]]:
    """The user's font families, then any that the text needs; and the letters that none has."""
    from matplotlib import font_manager, rcParams

    families = list(rcParams["font.family"])
    missing = set(map(ord, text)) - {ord("\n")}
    missing -= _letters_of(font_manager.findfont(font_manager.FontProperties()))
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        if not missing:
            break
        # The last-resort font claims every letter, and draws a box for it.
        is_plain = font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
        if is_plain and missing & _letters_of(font.fname):
            families.append(font.name)
            missing -= _letters_of(font.fname)
    return families, missing


def literal(text: str) -> dict[str, Any]:
    """Text properties that draw this as it is written."""
    return {"parse_math": False, "usetex": False, "fontfamily": _fonts_for(text)[0]}


def drawable(text: str) -> str:
    return text.translate(dict.fromkeys(_fonts_for(text)[1], "?"))


def item_labels(names: Iterable[str], items: tuple[str, ...], width: int = 36) -> list[str]:
    """Short labels. Those that lose what tells them apart get the item's number, from 1."""
    names, short = list(names), [printable(item, width) for item in items]
    uses, missing = Counter(short), _fonts_for("".join(printable(n, width) for n in names))[1]
    if missing:
        warnings.warn(
            f"No installed font has {chr(min(missing))!r}, so some items are numbered in the plot. "
            "Install one that does, such as Noto Sans, and delete Matplotlib's font cache.",
            stacklevel=3,
        )
    labels = {}
    for number, (item, label) in enumerate(zip(items, short, strict=True), start=1):
        drawn = label.translate(dict.fromkeys(missing, "?"))
        is_unclear = drawn != label or uses[label] > 1
        labels[item] = f"{drawn} (item {number})" if is_unclear else drawn
    return [labels[name] for name in names]
