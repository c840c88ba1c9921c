"""Saturation and dead zone: real nonlinearities that also know their class."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from iqcpep.base import checks
from iqcpep.base.types import Array
from iqcpep.model import bridge
from iqcpep.model.classes import SlopeRestricted
from iqcpep.model.oracle_class import OracleClass


@dataclass(frozen=True)
class Saturation:
    """The saturation clip(y, -limit, limit), applied to each entry of y.

    An analysis covers it by its class, `SlopeRestricted(0, 1, odd=True)`: the odd functions with slopes in [0, 1].
    A simulation calls it as it is.

    Parameters
    ----------
    limit : float, default 1
        The largest size of an output, which is positive.

    Examples
    --------
    >>> import iqcpep as iq
    >>> iq.Saturation(limit=1)([-3.0, 0.5, 2.0]).tolist()
    [-1.0, 0.5, 1.0]
    """

    limit: float = 1.0

    def __post_init__(self) -> None:
        checks.positive("limit", self.limit)

    def __call__(self, y: float | Sequence[float] | Array) -> Array:
        return np.clip(y, -self.limit, self.limit)

    def value(self, y: float | Sequence[float] | Array) -> float:
        """The integral from 0 to y: Huber's function."""
        return float(np.vdot(self(y), y - self(y) / 2))


@dataclass(frozen=True)
class DeadZone:
    """The dead zone y - clip(y, -width, width), applied to each entry of y.

    An analysis covers it by its class, `SlopeRestricted(0, 1, odd=True)`: the odd functions with slopes in [0, 1].
    A simulation calls it as it is.

    Parameters
    ----------
    width : float, default 1
        The size up to which an input gives zero, which is positive.

    Examples
    --------
    >>> import iqcpep as iq
    >>> iq.DeadZone(width=1)([-3.0, 0.5, 2.0]).tolist()
    [-2.0, 0.0, 1.0]
    """

    width: float = 1.0

    def __post_init__(self) -> None:
        checks.positive("width", self.width)

    def __call__(self, y: float | Sequence[float] | Array) -> Array:
        return y - np.clip(y, -self.width, self.width)

    def value(self, y: float | Sequence[float] | Array) -> float:
        """The integral from 0 to y."""
        return float(np.vdot(self(y), self(y)) / 2)


def class_of(oracle: object) -> OracleClass:
    """A class as it is, or the class that covers a known nonlinearity."""
    if isinstance(oracle, OracleClass):
        return oracle
    if type(oracle).__call__ in (Saturation.__call__, DeadZone.__call__):  # a subclass may answer in its own way
        return SlopeRestricted(0, 1, odd=True)
    bridge.static_map(oracle)  # refuses memory, which no slopes would cover
    if limits := bridge.saturation_limits(oracle):
        low, high = limits
        if not low <= 0 <= high:
            raise ValueError(f"the saturation's range [{low}, {high}] must contain the origin")
        return SlopeRestricted(0, 1, odd=bool(low == -high))
    text = "classes must be a class such as SmoothStronglyConvex(m=1, L=10), or one per oracle, got "
    if callable(oracle) and not isinstance(oracle, type):
        raise TypeError(
            f"{text}a {type(oracle).__name__}, whose slopes are not known. If it has no memory, passes through "
            "the origin and has slopes from m to L, give SlopeRestricted(m, L)"
        )
    raise TypeError(text + checks.show(oracle))


def stands_for_its_class(classes: object) -> bool:
    """Whether `classes`, as an analysis takes them, holds a real nonlinearity."""
    given = (
        classes.values() if isinstance(classes, Mapping) else classes if isinstance(classes, Sequence) else [classes]
    )
    return not all(isinstance(oracle, OracleClass) for oracle in given)
