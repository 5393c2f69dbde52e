"""The error that bad input raises, and the checks that raise it."""

from collections.abc import Iterable
from numbers import Integral, Real


class StcdmaError(ValueError):
    """Bad input or an impossible configuration. The message names the cause and the cure."""


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    allowed = list(choices)
    if value not in allowed:
        raise StcdmaError(f"{name} is {value!r}; choose one of {', '.join(allowed)}")


def check_integer(name: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise StcdmaError(f"{name} is {value!r}; give a whole number from {low} to {high}")


def check_number(name: str, value: object, low: float, high: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise StcdmaError(f"{name} is {value!r}; give a number from {low:g} to {high:g}")
