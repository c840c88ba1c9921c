"""The building blocks of `iqcpep.expr`. Each is an atom that a claim resolves on its run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from iqcpep.base import checks
from iqcpep.base.algebra import Scalar, Vector, value_of
from iqcpep.base.exact import Exact, exact


@dataclass(frozen=True)
class Query:
    """What a channel sends at a step."""

    step: int
    channel: int


@dataclass(frozen=True)
class Answer:
    """What a channel receives at a step."""

    step: int
    channel: int


@dataclass(frozen=True)
class State:
    """One vector of the state."""

    step: int
    index: int


@dataclass(frozen=True)
class Output:
    """A named output, or for None, the one that the claim measures."""

    step: int
    name: str | None


@dataclass(frozen=True)
class Start:
    """One free vector of the start."""

    index: int


@dataclass(frozen=True)
class Gradient:
    """An oracle's answer at a point, or for None, the sum of all the answers."""

    point: Vector
    oracle: str | None


@dataclass(frozen=True)
class Prox:
    """An oracle's resolvent at a point."""

    point: Vector
    oracle: str | None
    size: Exact


@dataclass(frozen=True)
class Gap:
    """A function's value at a point, less that at the optimum. A number."""

    point: Vector
    oracle: str | None


@dataclass(frozen=True)
class Potential:
    """The potential of the sample that a channel takes at a step. A number, for Lyapunov functions."""

    step: int
    channel: int


Term = Query | Answer | State | Output | Start | Gradient | Prox | Gap | Potential


@dataclass(frozen=True)
class Minimum:
    """The least of several quadratic expressions."""

    pieces: tuple[Scalar, ...]


def terms_in(*vectors: Vector) -> Iterator[Term]:
    """Every term of some vectors, with those inside a point."""
    for vector in vectors:
        for term in vector.terms:
            yield term
            if isinstance(term, Gradient | Prox | Gap):
                yield from terms_in(term.point)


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
    return Vector.of(Query(_step(k), checks.integer("channel", channel)))


def u(k: int, channel: int = 0) -> Vector:
    """The oracle's answer on a channel at step k, less its answer at the optimum."""
    return Vector.of(Answer(_step(k), checks.integer("channel", channel)))


def x(k: int, index: int = 0) -> Vector:
    """One vector of the state at step k."""
    return Vector.of(State(_step(k), checks.integer("index", index)))


def output(k: int, name: str | None = None) -> Vector:
    """A named output at step k; by default the sequence that the analysis measures."""
    return Vector.of(Output(_step(k), _name("output", name)))


def start(index: int = 0) -> Vector:
    """One of the free vectors z that X0 maps to the first state."""
    return Vector.of(Start(checks.integer("index", index)))


def gradient(point: Vector, oracle: str | None = None) -> Vector:
    """An oracle's answer at any point; by default the sum of all the oracles' answers."""
    return Vector.of(Gradient(_point(point), _name("oracle", oracle)))


def prox(point: Vector, step: float = 1.0, oracle: str | None = None) -> Vector:
    """The proximal point, resolvent or projection of any point."""
    checks.positive("step", step)
    return Vector.of(Prox(_point(point), _name("oracle", oracle), exact(step)))


def gap(point: Vector, oracle: str | None = None) -> Scalar:
    """f(point) - f(y*); by default f is the sum of all the functions, indicators left out."""
    return value_of(Gap(_point(point), _name("oracle", oracle)))


def norm2(vector: Vector) -> Scalar:
    """The squared norm."""
    return _point(vector) @ vector


def minimum(*pieces: Scalar) -> Minimum:
    """The least of several expressions, as a `measure`."""
    if not pieces or not all(isinstance(piece, Scalar) for piece in pieces):
        raise TypeError("minimum takes one quadratic expression or more, such as norm2(y(1)), gap(y(2))")
    return Minimum(pieces)
