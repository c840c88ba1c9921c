"""Saturation and dead zone: real nonlinearities that also know their class."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from iqcpep.base import checks
from iqcpep.base.types import Array
from iqcpep.model import bridge
from iqcpep.model.classes import SlopeRestricted
from iqcpep.model.oracle_class import OracleClass


@dataclass(frozen=True)
class Saturation:
    """clip(y, -limit, limit). An analysis covers it by its class: odd, with slopes in [0, 1]."""

    limit: float = 1.0

    def __post_init__(self) -> None:
        checks.positive("limit", self.limit)

    def __call__(self, y: Any) -> Array:
        return np.clip(y, -self.limit, self.limit)

    def value(self, y: Any) -> float:
        """The integral from 0 to y: Huber's function."""
        return float(np.vdot(self(y), y - self(y) / 2))


@dataclass(frozen=True)
class DeadZone:
    """y - clip(y, -width, width). An analysis covers it by its class: odd, with slopes in [0, 1]."""

    width: float = 1.0

    def __post_init__(self) -> None:
        checks.positive("width", self.width)

    def __call__(self, y: Any) -> Array:
        return y - np.clip(y, -self.width, self.width)

    def value(self, y: Any) -> float:
        """The integral from 0 to y."""
        return float(np.vdot(self(y), self(y)) / 2)


def refuse_memory(oracle: Any) -> None:
    """Refuse python-control's backlash and hysteresis, which are not functions of their input."""
    if bridge.is_control(oracle) and hasattr(oracle, "_isstatic") and not oracle._isstatic():
        raise ValueError(f"{type(oracle).__name__} has memory, and only static nonlinearities can stand in the loop")


def class_of(oracle: Any) -> OracleClass:
    """A class as it is, or the class that covers a known nonlinearity."""
    if isinstance(oracle, OracleClass):
        return oracle
    if isinstance(oracle, Saturation | DeadZone):
        return SlopeRestricted(0, 1, odd=True)
    refuse_memory(oracle)
    if bridge.is_control(oracle) and type(oracle).__name__ == "saturation_nonlinearity":
        if not oracle.lb <= 0 <= oracle.ub:
            raise ValueError(f"the saturation's range [{oracle.lb}, {oracle.ub}] must contain the origin")
        return SlopeRestricted(0, 1, odd=bool(oracle.lb == -oracle.ub))
    raise TypeError(
        f"classes must be a class such as SmoothStronglyConvex(m=1, L=10), or one per oracle, got {checks.show(oracle)}"
    )


def stands_for_its_class(classes: object) -> bool:
    """Whether `classes`, as an analysis takes them, holds a real nonlinearity."""
    given = (
        classes.values() if isinstance(classes, Mapping) else classes if isinstance(classes, Sequence) else [classes]
    )
    return not all(isinstance(oracle, OracleClass) for oracle in given)
