"""Argument types, and the library's messages reworded for the command line."""

import argparse
import re
from collections.abc import Callable

_FLAGS = "layout|columns|unranked|items|counts|ties|best|encoding|sheet|components"
_REWORDINGS = (
    (r"\bheader=True", "--header"),
    (r"\bheader=False", "--no-header"),
    (r"\bcounts=False", "--no-counts"),
    (r"\bconstrained=False", "--unrestricted"),
    (r"\brandom_seed=", "--seed "),
    (r'\b(layout|unranked|ties|best)="(\w+)"', r"--\1 \2"),
    (rf"\b({_FLAGS})=(?=[\s.,]|$)", r"--\1"),
    (rf"\b({_FLAGS})=", r"--\1 "),
    (rf"`({_FLAGS}|tune|draws)`", r"--\1"),
    (r"\boverwrite=True", "--overwrite"),
    (r", and keep ModeJump among the moves| If the model is your own, relabel [^.]*\.", ""),
)


def in_command_terms(message: str) -> str:
    """For example, layout="ranks" becomes --layout ranks."""
    message = re.sub(
        r"\b(columns|items)=\[([^\]]*)\]",
        lambda found: f"--{found[1]} " + re.sub(r"""(?<=['"\d]), """, " ", found[2]),
        message,
    )
    for pattern, replacement in _REWORDINGS:
        message = re.sub(pattern, replacement, message)
    return message


def at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {least} or more")
        return int(text)

    return whole_number
