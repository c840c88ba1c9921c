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
    """m-strongly convex functions with L-Lipschitz gradients: those whose curvature lies in [m, L].

    Parameters
    ----------
    m, L : float
        The least and the greatest curvature, with 0 ≤ m ≤ L. Both m = 0 and L = inf are allowed.

    Examples
    --------
    >>> import iqcpep as iq
    >>> round(iq.finite_bound(iq.methods.gradient_descent(0.5), iq.SmoothStronglyConvex(m=1, L=3), N=1).value, 4)
    0.25
    """

    is_gradient = True
    _least = 0.0


@dataclass(frozen=True)
class SmoothConvex(SmoothStronglyConvex):
    """Convex functions with L-Lipschitz gradients.

    Parameters
    ----------
    L : float
        The Lipschitz constant of the gradient: ‖∇f(a) - ∇f(b)‖ ≤ L ‖a - b‖.

    Examples
    --------
    >>> import iqcpep as iq
    >>> round(iq.finite_bound(iq.methods.ogm(N=1), iq.SmoothConvex(L=1), N=1, measure="function_gap").value, 4)
    0.125
    """

    m: float = field(default=0.0, init=False, repr=False)


@dataclass(frozen=True)
class Convex(SmoothConvex):
    """Convex functions that are closed (lower semicontinuous) and proper (finite somewhere).

    Examples
    --------
    >>> import iqcpep as iq
    >>> round(iq.finite_bound(iq.methods.proximal_point(), iq.Convex(), N=1, measure="function_gap").value, 4)
    0.25
    """

    L: float = field(default=math.inf, init=False, repr=False)


@dataclass(frozen=True)
class Smooth(OracleClass):
    """Functions with L-Lipschitz gradients, convex or not. Alone, its optimum is a global minimizer.

    Parameters
    ----------
    L : float
        The Lipschitz constant of the gradient: ‖∇f(a) - ∇f(b)‖ ≤ L ‖a - b‖.

    Examples
    --------
    >>> import iqcpep as iq
    >>> round(iq.finite_bound(iq.methods.gradient_descent(0.5), iq.Smooth(L=1), N=1).value, 4)
    1.3611
    """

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
    """Convex functions whose subgradients have norm at most M.

    Parameters
    ----------
    M : float
        The bound on the subgradients, which is also the Lipschitz constant of the function.

    Examples
    --------
    >>> import iqcpep as iq
    >>> round(iq.finite_bound(iq.methods.subgradient(0.5), iq.LipschitzConvex(M=1), N=1).value, 4)
    1.25
    """

    M: float
    is_gradient = True

    def __post_init__(self) -> None:
        _set(self, M=checks.positive("M", self.M))

    def conditions(self, a: Point, b: Point) -> Mapping[str, Scalar]:
        return {"norm": exact(self.M) ** 2 - a.answer @ a.answer}


@dataclass(frozen=True)
class Indicator(OracleClass):
    """Closed convex sets, each as its indicator function: zero on the set and infinite outside.

    Parameters
    ----------
    D : float, default inf
        A bound on the diameter, the largest distance between two points of the set.

    Examples
    --------
    >>> import iqcpep as iq
    >>> round(iq.finite_bound(iq.methods.alternating_projections(), iq.Indicator(), N=1).value, 4)
    1.0
    """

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
    """Nonlinearities φ that have no memory, pass through the origin, and have slopes in [m, L].

    A scalar one is the derivative of a function with that curvature, and so are its vector versions here.

    Parameters
    ----------
    m, L : float
        The least and the greatest slope. m may be negative, and L may be inf.
    odd : bool, default False
        Whether φ(-y) = -φ(y).

    Examples
    --------
    >>> import iqcpep as iq
    >>> round(iq.finite_bound(iq.methods.gradient_descent(0.5), iq.SlopeRestricted(m=1, L=3), N=1).value, 4)
    0.25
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
    """Nonlinearities u = φ(y), which may change from call to call, with <u - m y, L y - u> ≥ 0.

    Parameters
    ----------
    m, L : float
        The slopes of the two lines through the origin between which the graph lies.

    Examples
    --------
    >>> import iqcpep as iq
    >>> round(iq.finite_bound(iq.methods.gradient_descent(0.5), iq.SectorBounded(m=1, L=3), N=1).value, 4)
    0.25
    """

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
    """Maximal monotone operators: <Δu, Δy> ≥ 0 for any two inputs Δy apart, with outputs Δu apart.

    Maximal means that no pair of an input and an output can be added without breaking this.

    Examples
    --------
    >>> import iqcpep as iq
    >>> round(iq.finite_bound(iq.methods.proximal_point(), iq.Monotone(), N=1).value, 4)
    1.0
    """


@dataclass(frozen=True)
class StronglyMonotone(_Operator):
    """Maximal monotone operators with <Δu, Δy> ≥ m ‖Δy‖² for any two inputs Δy apart, with outputs Δu apart.

    Parameters
    ----------
    m : float
        The constant of strong monotonicity, which is positive.

    Examples
    --------
    >>> import iqcpep as iq
    >>> round(iq.finite_bound(iq.methods.proximal_point(), iq.StronglyMonotone(m=1), N=1).value, 4)
    0.25
    """

    m: float

    @property
    def slopes(self) -> tuple[float, float]:
        return self.m, math.inf


@dataclass(frozen=True)
class Cocoercive(_Operator):
    """Operators with <Δu, Δy> ≥ beta ‖Δu‖² for any two inputs Δy apart, with outputs Δu apart.

    Parameters
    ----------
    beta : float
        The constant, which is positive. The gradient of a function in `SmoothConvex(L)` has beta = 1/L.

    Examples
    --------
    >>> import iqcpep as iq
    >>> round(iq.finite_bound(iq.methods.gradient_descent(3), iq.Cocoercive(beta=1), N=1).value, 4)
    4.0
    """

    beta: float

    @property
    def slopes(self) -> tuple[float, float]:
        return 0.0, 1 / self.beta

    def split(self, y: Vector, u: Vector) -> tuple[Vector, Vector]:
        return u, y - u * self.beta  # exact in beta, which 1/beta is not


@dataclass(frozen=True)
class Lipschitz(_Operator):
    """Operators with ‖Δu‖ ≤ L ‖Δy‖ for any two inputs Δy apart, with outputs Δu apart.

    Parameters
    ----------
    L : float, default 1
        The Lipschitz constant. With L = 1 the operator is nonexpansive: it moves no two points apart.

    Examples
    --------
    >>> import iqcpep as iq
    >>> round(iq.finite_bound(iq.methods.krasnoselskii_mann(1), iq.Lipschitz(L=0.5), N=1).value, 4)
    0.25
    """

    L: float = 1.0

    @property
    def slopes(self) -> tuple[float, float]:
        return -self.L, self.L


@dataclass(frozen=True)
class MonotoneLipschitz(Lipschitz):
    """Operators that are both `Monotone` and `Lipschitz`.

    The two pairwise conditions are necessary, but data that meet them need not extend to an operator of the class.
    Lower bounds therefore come from linear operators alone.

    Parameters
    ----------
    L : float, default 1
        The Lipschitz constant.

    Examples
    --------
    >>> import iqcpep as iq
    >>> round(iq.finite_bound(iq.methods.gradient_descent(0.5), iq.MonotoneLipschitz(L=1), N=1).value, 4)
    1.25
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
