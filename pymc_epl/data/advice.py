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


def asking_once(read: Callable[[Options], T], options: Options) -> T:
    """Read, or raise with every question that is open, so that they do not come one a run."""
    questions: list[str] = []
    for _ in range(_MOST_QUESTIONS):
        try:
            result = read(options)
        except OptionNeeded as error:
            if str(error) in questions:
                break
            questions.append(str(error))
            options = replace(options, **error.trial)
        except ValueError:
            if questions:
                break  # It may be the trial's fault, and not the file's.
            raise
        else:
            if questions:
                break
            return result
    raise ValueError(" Also: ".join(questions))
