"""The built-in classes of functions, sets and operators."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from iqcpep.base import checks
from iqcpep.base.algebra import Scalar, Vector
from iqcpep.base.exact import exact
from iqcpep.base.types import Array
from iqcpep.model.conditions import Point
from iqcpep.model.oracle_class import OracleClass


def _set(instance: object, **values: float) -> None:
    for name, value in values.items():
        object.__setattr__(instance, name, value)


@dataclass(frozen=True)
class _Slopes(OracleClass):
    m: float
    L: float
    _least: ClassVar[float] = -math.inf

    def __post_init__(self) -> None:
        m, L = checks.real("m", self.m, low=self._least), checks.real("L", self.L, infinite=True)
        if m > L:
            raise ValueError(f"m must not exceed L, got m = {m:g} and L = {L:g}; are they swapped?")
        _set(self, m=m, L=L)

    @property
    def slopes(self) -> tuple[float, float]:
        return self.m, self.L


@dataclass(frozen=True)
class SmoothStronglyConvex(_Slopes):
    """m-strongly convex functions with L-Lipschitz gradients; m = 0 and L = inf are allowed."""

    is_gradient = True
    _least = 0.0


@dataclass(frozen=True)
class SmoothConvex(SmoothStronglyConvex):
    """Convex functions with L-Lipschitz gradients."""

    m: float = field(default=0.0, init=False, repr=False)


@dataclass(frozen=True)
class Convex(SmoothConvex):
    """Closed, proper, convex functions."""

    L: float = field(default=math.inf, init=False, repr=False)


@dataclass(frozen=True)
class Smooth(OracleClass):
    """Functions with L-Lipschitz gradients, convex or not. Alone, its optimum is a global minimizer."""

    L: float
    is_gradient = True
    anchor_is_optional = True

    def __post_init__(self) -> None:
        _set(self, L=checks.positive("L", self.L))

    @property
    def slopes(self) -> tuple[float, float]:
        return -self.L, self.L

    def conditions(self, a: Point, b: Point) -> Mapping[str, Scalar]:
        return {"descent": self.gap(a) - a.u @ a.u / (2 * exact(self.L))}


@dataclass(frozen=True)
class LipschitzConvex(OracleClass):
    """Convex functions whose subgradients have norm at most M."""

    M: float
    is_gradient = True

    def __post_init__(self) -> None:
        _set(self, M=checks.positive("M", self.M))

    def conditions(self, a: Point, b: Point) -> Mapping[str, Scalar]:
        return {"norm": exact(self.M) ** 2 - a.answer @ a.answer}


@dataclass(frozen=True)
class Indicator(OracleClass):
    """Indicator functions of closed convex sets of diameter at most D."""

    D: float = math.inf
    is_set = True

    def __post_init__(self) -> None:
        _set(self, D=checks.positive("D", self.D, infinite=True))

    def conditions(self, a: Point, b: Point) -> Mapping[str, Scalar]:
        forms = {"normal": b.answer @ (b.y - a.y)}
        if math.isfinite(self.D):
            forms["diameter"] = exact(self.D) ** 2 - (a.y - b.y) @ (a.y - b.y)
        return forms


@dataclass(frozen=True)
class SlopeRestricted(_Slopes):
    """Static nonlinearities through the origin with slopes in [m, L]; with `odd`, φ(-y) = -φ(y).

    A scalar one is the derivative of a function with that curvature, and so are its vector versions here.
    """

    odd: bool = False
    is_gradient = True
    through_origin = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.odd, bool):
            raise TypeError(f"odd must be True or False, got {checks.show(self.odd)}")

    def conditions(self, a: Point, b: Point) -> Mapping[str, Scalar]:
        (_, wa), (vb, wb) = self.split(a.y, a.u), self.split(b.y, b.u)
        return {"odd": a.p - b.p + vb @ (wb + wa)} if self.odd else {}


@dataclass(frozen=True)
class SectorBounded(_Slopes):
    """Nonlinearities, which may change from call to call, with <u - m y, L y - u> ≥ 0."""

    incremental = False
    through_origin = True

    def conditions(self, a: Point, b: Point) -> Mapping[str, Scalar]:
        v, w = self.split(a.y, a.u)
        return {"sector": v @ w}


class _Operator(OracleClass):
    """Operators whose only condition is the promise of their slopes."""

    def __post_init__(self) -> None:
        _set(self, **{name: checks.positive(name, value) for name, value in vars(self).items()})

    def conditions(self, a: Point, b: Point) -> Mapping[str, Scalar]:
        v, w = self.split(a.y - b.y, a.u - b.u)
        return {"monotone": v @ w}

    def linear_members(self, count: int) -> Array:
        return np.r_[-1, -np.exp(1j * np.linspace(0, np.pi, count)[1:-1]), 1]


@dataclass(frozen=True)
class Monotone(_Operator):
    """Maximal monotone operators: <Δu, Δy> ≥ 0."""


@dataclass(frozen=True)
class StronglyMonotone(_Operator):
    """Maximal operators with <Δu, Δy> ≥ m ‖Δy‖²."""

    m: float

    @property
    def slopes(self) -> tuple[float, float]:
        return self.m, math.inf


@dataclass(frozen=True)
class Cocoercive(_Operator):
    """Operators with <Δu, Δy> ≥ beta ‖Δu‖²."""

    beta: float

    @property
    def slopes(self) -> tuple[float, float]:
        return 0.0, 1 / self.beta

    def split(self, y: Vector, u: Vector) -> tuple[Vector, Vector]:
        return u, y - u * self.beta  # exact in beta, which 1/beta is not


@dataclass(frozen=True)
class Lipschitz(_Operator):
    """Operators with ‖Δu‖ ≤ L ‖Δy‖; nonexpansive for L = 1."""

    L: float = 1.0

    @property
    def slopes(self) -> tuple[float, float]:
        return -self.L, self.L


@dataclass(frozen=True)
class MonotoneLipschitz(Lipschitz):
    """Operators that are monotone and L-Lipschitz.

    The two pairwise conditions are necessary, but data that meet them need not extend to an operator
    of the class. Lower bounds therefore come from linear operators alone.
    """

    sufficient = False

    def linear_members(self, count: int) -> Array:
        return np.r_[1j * np.linspace(0, 1, 4 * count), np.exp(0.5j * np.linspace(0, np.pi, count))]

    def conditions(self, a: Point, b: Point) -> Mapping[str, Scalar]:
        v, w = self.split(a.y - b.y, a.u - b.u)
        return {"lipschitz": v @ w, "monotone": (a.u - b.u) @ (a.y - b.y)}


BUILT_IN: dict[str, type[OracleClass]] = {
    cls.__name__: cls
    for cls in (
        SmoothStronglyConvex, SmoothConvex, Convex, Smooth, LipschitzConvex, Indicator, SlopeRestricted,
        SectorBounded, Monotone, StronglyMonotone, Cocoercive, Lipschitz, MonotoneLipschitz,
    )
}  # fmt: skip


def is_built_in(cls: OracleClass) -> bool:
    """Whether a class is the library's own. A subclass of one is the user's."""
    return type(cls) in BUILT_IN.values()
