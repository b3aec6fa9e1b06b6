"""Argument types, and the library's messages reworded for the command line."""

import argparse
import re
from collections.abc import Callable

_FLAGS = "layout|columns|unranked|items|counts|weights|ties|best|encoding|sheet|components|order"
_REWORDINGS = (
    (r"\bheader=True", "--header"),
    (r"\bheader=False", "--no-header"),
    (r"\bcounts=False", "--no-counts"),
    (r"\bconstrained=False", "--unrestricted"),
    (r"\brandom_seed=", "--seed "),
    (r'\b(layout|unranked|ties|best|order)="(\w+)"', r"--\1 \2"),
    (rf"\b({_FLAGS})=(?=[\s.,]|$)", r"--\1"),
    (rf"\b({_FLAGS})=", r"--\1 "),
    (rf"`({_FLAGS}|tune|draws)`", r"--\1"),
    (r"\boverwrite=True", "--overwrite"),
    (r", and keep ModeJump among the moves| If the model is your own, relabel [^.]*\.", ""),
)


def in_command_terms(message: str) -> str:
    """For example, layout="ranks" becomes --layout ranks."""
    message = re.sub(
        r"\b(columns|items|order)=\[([^\]]*)\]",
        lambda found: f"--{found[1]} " + re.sub(r"""(?<=['"\d]), """, " ", found[2]),
        message,
    )
    for pattern, replacement in _REWORDINGS:
        message = re.sub(pattern, replacement, message)
    return message


def reference_order(text: str) -> str | list[int]:
    """A named order, or the 0-based places of one that is written from 1."""
    if text in ("forward", "backward"):
        return text
    places = [int(part) - 1 if part.strip().isdecimal() else -1 for part in text.split(",")]
    if len(places) < 2 or sorted(places) != list(range(len(places))):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not forward, backward, or each place from 1 once, as in 5,1,2,4,3"
        )
    return places


def at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {least} or more")
        return int(text)

    return whole_number
