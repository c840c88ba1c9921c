"""Argument checks whose errors name the argument, what it was, and what would work."""

from __future__ import annotations

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from iqcpep.base.types import Array

Option = TypeVar("Option", bound=str)


def show(value: object) -> str:
    """A repr that is short enough for a message."""
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def real(name: str, value: object, *, low: float = -math.inf, infinite: bool = False) -> float:
    """`value` as a float that is at least `low`, and finite unless `infinite`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {show(value)}")
    try:
        number = float(value)
    except OverflowError:
        raise ValueError(f"{name} is beyond the range of a float") from None
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise ValueError(f"{name} must be a {'' if infinite else 'finite '}number, got {number}")
    if number < low:
        raise ValueError(f"{name} must be at least {low:g}, got {number:g}")
    return number


def positive(name: str, value: object, *, infinite: bool = False) -> float:
    """`value` as a float above zero."""
    number = real(name, value, infinite=infinite)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {number:g}")
    return number


def integer(name: str, value: object, *, low: int = 0, high: int | None = None) -> int:
    """`value` as an int from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer of at least {low}, got {show(value)}")
    number = int(value)
    if number < low:
        raise ValueError(f"{name} must be at least {low}, got {show(number)}")
    if high is not None and number > high:
        raise ValueError(f"{name} is limited to {high}, got {show(number)}")
    return number


def array(name: str, value: object) -> Array:
    """`value` as a new, read-only array of finite floats."""
    return array_as_given(name, value)[1]


def array_as_given(name: str, value: object) -> tuple[Array, Array]:
    """`value` as an array of its own numbers, which may be Fractions, and as `array` makes it."""
    try:
        raw = np.asarray(value)
        if raw.dtype.kind not in "iufO" or (
            raw.dtype.kind == "O" and not all(issubclass(kind, numbers.Real) for kind in set(map(type, raw.flat)))
        ):
            raise TypeError
        result = np.array(raw, dtype=float)
    except TypeError:
        raise TypeError(f"{name} must hold real numbers, got {show(value)}") from None
    except (ValueError, OverflowError):
        raise ValueError(f"{name} must be floats in rows of equal length, got {show(value)}") from None
    if not np.isfinite(result).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity: {show(result.tolist())}")
    result.flags.writeable = False
    return raw, result


def choice(name: str, value: object, options: Iterable[Option]) -> Option:
    """`value` if it is one of `options`; otherwise an error that suggests the nearest."""
    known = list(options)
    if isinstance(value, str) and value in known:
        return value
    lowered = {option.lower(): option for option in known}
    near = difflib.get_close_matches(str(value).lower()[:100], lowered, n=1)
    hint = f" Did you mean {lowered[near[0]]!r}?" if near else ""
    raise ValueError(f"unknown {name} {show(value)}.{hint} Choose from: {', '.join(known) or 'nothing'}")


def identifier(name: str, value: object) -> str:
    """`value` if it can stand in a formula: ASCII letters, digits and underscores."""
    if not (isinstance(value, str) and value.isascii() and value.isidentifier() and len(value) <= 40):
        raise ValueError(f"{name} must be a short name of letters, digits and underscores, got {show(value)}")
    return value
