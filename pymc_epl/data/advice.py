"""Errors that an option settles, and all of them in one message."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from pymc_epl.data.options import Options

T = TypeVar("T")

_MOST_QUESTIONS = 6


class OptionNeeded(ValueError):
    """The source has several readings. ``trial`` holds the options for one of them."""

    def __init__(self, message: str, **trial: Any) -> None:
        super().__init__(message)
        self.trial = trial


def as_code(**options: Any) -> str:
    """The options as a user would type them."""
    return ", ".join(f"{name}={json.dumps(x, ensure_ascii=False)}" for name, x in options.items())


def try_reading(read: Callable[[Options], T], options: Options) -> tuple[T | None, list[str], str]:
    """The result once each question has its trial answer, the questions, and any other error."""
    questions: list[str] = []
    for _ in range(_MOST_QUESTIONS):
        try:
            return read(options), questions, ""
        except OptionNeeded as error:
            if str(error) in questions:
                break
            questions.append(str(error))
            options = replace(options, **error.trial)
        except ValueError as error:
            return None, questions, str(error)
    return None, questions, ""


def asking_once(read: Callable[[Options], T], options: Options) -> T:
    """Read, or raise with every question that is open, so that they do not come one a run."""
    try:
        return read(options)
    except OptionNeeded as error:
        first, options = str(error), replace(options, **error.trial)
    # Any other error may be the trial's fault, and not the file's.
    raise ValueError(" Also: ".join(dict.fromkeys([first, *try_reading(read, options)[1]])))
