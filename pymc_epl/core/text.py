"""Users' text, made safe to print."""

import re

# Control characters, and the marks that reverse the direction of the text after them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]+")


def printable(text: object, width: int | None = None) -> str:
    """On one line, with nothing that a terminal would act on, and cut in the middle to fit."""
    line = _UNPRINTABLE.sub(" ", str(text))
    if width is None or len(line) <= width:
        return line
    tail = width // 3
    return f"{line[: width - tail - 1]}…{line[-tail:]}"
