"""The building blocks of `iqcpep.expr`. Each is an atom that a claim resolves on its trace."""

from __future__ import annotations

from dataclasses import dataclass

from iqcpep.base import checks
from iqcpep.base.exact import exact
from iqcpep.model.algebra import Scalar, Vector, value_of


@dataclass(frozen=True)
class Minimum:
    """The least of several quadratic expressions."""

    pieces: tuple[Scalar, ...]


def _step(k: int) -> int:
    return checks.integer("the step k", k, low=-(10**6))


def _point(point: Vector) -> Vector:
    if not isinstance(point, Vector):
        raise TypeError(f"point must be a vector expression such as expr.y(0), got {checks.show(point)}")
    return point


def _name(what: str, name: str | None) -> str | None:
    return None if name is None else checks.identifier(what, name)


def y(k: int, channel: int = 0) -> Vector:
    """What a channel sends to its oracle at step k."""
    return Vector.of(("y", _step(k), checks.integer("channel", channel)))


def u(k: int, channel: int = 0) -> Vector:
    """The oracle's answer on a channel at step k, less its answer at the optimum."""
    return Vector.of(("u", _step(k), checks.integer("channel", channel)))


def x(k: int, index: int = 0) -> Vector:
    """One vector of the state at step k."""
    return Vector.of(("x", _step(k), checks.integer("index", index)))


def output(k: int, name: str | None = None) -> Vector:
    """A named output at step k; by default the sequence that the analysis measures."""
    return Vector.of(("output", _step(k), _name("output", name)))


def start(index: int = 0) -> Vector:
    """One of the free vectors z in x[0] - x* = X0 z."""
    return Vector.of(("start", checks.integer("index", index)))


def gradient(point: Vector, oracle: str | None = None) -> Vector:
    """An oracle's answer at any point; by default the sum of all the oracles' answers."""
    return Vector.of(("gradient", _point(point), _name("oracle", oracle)))


def prox(point: Vector, step: float = 1.0, oracle: str | None = None) -> Vector:
    """The proximal point, resolvent or projection of any point."""
    return Vector.of(("prox", _point(point), _name("oracle", oracle), exact(checks.positive("step", step))))


def gap(point: Vector, oracle: str | None = None) -> Scalar:
    """f(point) - f(y*); by default f is the sum of all the functions, indicators left out."""
    return value_of(("gap", _point(point), _name("oracle", oracle)))


def norm2(vector: Vector) -> Scalar:
    """The squared norm."""
    return _point(vector) @ vector


def minimum(*pieces: Scalar) -> Minimum:
    """The least of several expressions, as a `measure`."""
    if not pieces or not all(isinstance(piece, Scalar) for piece in pieces):
        raise TypeError("minimum takes one quadratic expression or more, such as norm2(y(1)), gap(y(2))")
    return Minimum(pieces)
