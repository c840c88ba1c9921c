"""Saturation and dead zone: real nonlinearities that also know their class."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, cast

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


class _ControlSaturation(Protocol):
    """python-control's saturation, with its lower and upper bounds."""

    lb: float
    ub: float


def refuse_memory(oracle: object) -> None:
    """Refuse python-control's backlash and hysteresis, which are not functions of their input."""
    if bridge.is_control(oracle) and hasattr(oracle, "_isstatic") and not oracle._isstatic():
        raise ValueError(f"{type(oracle).__name__} has memory, and only static nonlinearities can stand in the loop")


def class_of(oracle: object) -> OracleClass:
    """A class as it is, or the class that covers a known nonlinearity."""
    if isinstance(oracle, OracleClass):
        return oracle
    if isinstance(oracle, Saturation | DeadZone):
        return SlopeRestricted(0, 1, odd=True)
    refuse_memory(oracle)
    if bridge.is_control(oracle) and type(oracle).__name__ == "saturation_nonlinearity":
        limits = cast(_ControlSaturation, oracle)
        if not limits.lb <= 0 <= limits.ub:
            raise ValueError(f"the saturation's range [{limits.lb}, {limits.ub}] must contain the origin")
        return SlopeRestricted(0, 1, odd=bool(limits.lb == -limits.ub))
    raise TypeError(
        f"classes must be a class such as SmoothStronglyConvex(m=1, L=10), or one per oracle, got {checks.show(oracle)}"
    )


def stands_for_its_class(classes: object) -> bool:
    """Whether `classes`, as an analysis takes them, holds a real nonlinearity."""
    given = (
        classes.values() if isinstance(classes, Mapping) else classes if isinstance(classes, Sequence) else [classes]
    )
    return not all(isinstance(oracle, OracleClass) for oracle in given)
