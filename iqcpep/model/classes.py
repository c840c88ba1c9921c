"""Classes of functions and operators, each defined by its interpolation conditions.

For a function with curvature between m and L, put v = u - m y and w = (L y - u)/(L - m), or w = y
when L is infinite. Samples (y_i, u_i) come from such a function exactly when there are potentials with

    p_i - p_j - <v_j, w_i - w_j> ≥ 0    for all i, j,

that is, when {(w_i, v_i)} is cyclically monotone (Lee and Seiler, "Finite step performance of
first-order methods using interpolation conditions without function evaluations", Lemma 4). Then
f_i - f* = p_i + ‖v_i‖²/(2(L - m)) + (m/2)‖y_i‖².
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from iqcpep.base import checks
from iqcpep.base.checks import Array
from iqcpep.base.exact import exact
from iqcpep.model.algebra import Atom, Scalar, Vector, value_of

OFFSET = ("*", "u")


@dataclass(frozen=True)
class Point:
    """One sample of an oracle, as the conditions of a class see it.

    `y` and `u` are the point and the oracle's answer, less their values at the optimum. `answer` is
    the answer itself, and `p` is the potential of a function.
    """

    y: Vector
    u: Vector
    answer: Vector
    p: Scalar

    @classmethod
    def named(cls, role: str) -> Point:
        """The sample whose atoms are tagged with `role`."""
        u = Vector.of((role, "u"))
        return cls(Vector.of((role, "y")), u, u + Vector.of(OFFSET), value_of((role, "p")))


@dataclass(frozen=True)
class Condition:
    """`form` ≥ 0 for any two samples a, b. `scope` is "single", "unordered" or "ordered"."""

    name: str
    form: Scalar
    scope: str

    @classmethod
    def of(cls, name: str, form: Scalar) -> Condition:
        """The condition with its scope read off the form."""
        if not isinstance(form, Scalar):
            raise TypeError(f"condition {name!r} must be a quadratic expression, got {checks.show(form)}")
        if form.constant < 0:
            raise ValueError(f"condition {name!r} fails at the optimum: its constant is negative")

        def swap(atom: Atom) -> Atom:
            return ({"a": "b", "b": "a"}.get(atom[0], atom[0]), atom[1])

        mirrored = form.substitute(lambda atom: Vector.of(swap(atom)), lambda atom: value_of(swap(atom)))
        if all(role != "b" for role, _ in cls(name, form, "").atoms):
            return cls(name, form, "single")
        return cls(name, form, "unordered" if mirrored.expand() == form.expand() else "ordered")

    @property
    def atoms(self) -> set[Atom]:
        """Every atom that the form mentions."""
        vectors = [self.form.values, *(side for _, a, b in self.form.products for side in (a, b))]
        return {atom for vector in vectors for atom in vector.terms}


class OracleClass:
    """A set of functions or operators. To add one, subclass this and write `conditions`.

    `slopes` = (m, L) promises <Δu - m Δy, L Δy - Δu> ≥ 0 between any two samples; it serves to scale
    the program and to recognise repeated points. With `is_gradient`, the cyclic condition for these
    slopes is included and function values are defined.
    """

    is_gradient: ClassVar[bool] = False
    #: False if `slopes` bounds each sample against the optimum only, as in a sector.
    incremental: ClassVar[bool] = True
    #: False if samples can meet the conditions without coming from a member of the class.
    sufficient: ClassVar[bool] = True

    @property
    def slopes(self) -> tuple[float, float]:
        """The least and the greatest slope; monotone unless overridden."""
        return 0.0, math.inf

    def conditions(self, a: Point, b: Point) -> Mapping[str, Scalar]:
        """Named expressions that are nonnegative for any two samples, the optimum included."""
        return {}

    def linear_members(self, count: int) -> Array:
        """Where about `count` linear members lie: -1 is the slope m, 1 is L, and a complex number rotates."""
        return -np.cos(np.linspace(0, np.pi, count))

    def split(self, y: Vector, u: Vector) -> tuple[Vector, Vector]:
        """The pair (v, w) of the module's docstring."""
        m, L = self.slopes
        if math.isinf(L) or m == L:
            return u - y * m, y
        return u - y * m, (y * L - u) / (exact(L) - exact(m))

    def gap(self, a: Point) -> Scalar:
        """f(y) - f* - <u*, y - y*> at a sample of a function."""
        m, L = self.slopes
        total = a.y @ a.y * (exact(m) / 2)
        if m == L:
            return total
        v, _ = self.split(a.y, a.u)
        return total + a.p + (0 if math.isinf(L) else v @ v / (2 * (exact(L) - exact(m))))

    @cached_property
    def rules(self) -> dict[str, Condition]:
        """All the conditions, on the samples `Point.named("a")` and `Point.named("b")`."""
        a, b = Point.named("a"), Point.named("b")
        if self.is_linear:
            return {}
        forms = {}
        if self.is_gradient:
            (_, wa), (vb, wb) = self.split(a.y, a.u), self.split(b.y, b.u)
            forms["cyclic"] = a.p - b.p + vb @ (wb - wa)
        forms.update(self.conditions(a, b))
        return {checks.identifier("a condition's name", k): Condition.of(k, v) for k, v in forms.items()}

    @property
    def is_linear(self) -> bool:
        """Whether the class has the one member u = m y."""
        return self.slopes[0] == self.slopes[1]

    @property
    def is_bounded(self) -> bool:
        """Whether both slopes are finite."""
        return all(map(math.isfinite, self.slopes))

    @property
    def is_homogeneous(self) -> bool:
        """Whether scaling a run gives another run, so that bounds are ratios."""
        return not any(rule.form.constant for rule in self.rules.values())

    @property
    def uses_offset(self) -> bool:
        """Whether a condition depends on the oracle's answer at the optimum."""
        return any(OFFSET in rule.atoms for rule in self.rules.values())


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
    """Functions with L-Lipschitz gradients, convex or not; the optimum is a global minimizer."""

    L: float
    is_gradient = True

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

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.odd, bool):
            raise TypeError(f"odd must be True or False, got {checks.show(self.odd)}")

    def conditions(self, a: Point, b: Point) -> Mapping[str, Scalar]:
        (_, wa), (vb, wb) = self.split(a.y, a.u), self.split(b.y, b.u)
        return {"odd": a.p - b.p + vb @ (wb + wa)} if self.odd else {}


@dataclass(frozen=True)
class SectorBounded(_Slopes):
    """Nonlinearities, possibly time-varying, with <u - m y, L y - u> ≥ 0."""

    incremental = False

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
