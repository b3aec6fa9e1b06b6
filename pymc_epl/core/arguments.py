"""The check on the counts that users pass."""

from numbers import Integral


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name}={value!r} is not allowed. Use a whole number from {least}.")
    return int(value)
