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


def _step(k: object) -> int:
    return checks.integer("the step k", k, low=-(10**6))


def _point(point: object) -> Vector:
    if not isinstance(point, Vector):
        raise TypeError(f"point must be a vector expression such as expr.y(0), got {checks.show(point)}")
    return point


def _name(what: str, name: object) -> str | None:
    return None if name is None else checks.identifier(what, name)


def y(k: int, channel: int = 0) -> Vector:
    """The point at which an oracle is asked at step k, less the optimum.

    Parameters
    ----------
    k : int
        The step. A negative one counts from the end, so -1 is step N.
    channel : int, default 0
        Which of a step's oracle calls, counted in their order.

    Returns
    -------
    Vector
        y_k - y*.

    Examples
    --------
    >>> import iqcpep as iq
    >>> from iqcpep.expr import norm2, y
    >>> method, f = iq.methods.gradient_descent(0.5), iq.SmoothStronglyConvex(m=1, L=2)
    >>> round(iq.finite_bound(method, f, N=2, measure=norm2(y(1))).value, 4)
    0.25
    """
    return Vector.of(Query(_step(k), checks.integer("channel", channel)))


def u(k: int, channel: int = 0) -> Vector:
    """An oracle's answer at step k, such as a gradient, less its answer at the optimum.

    Parameters
    ----------
    k : int
        The step. A negative one counts from the end, so -1 is step N.
    channel : int, default 0
        Which of a step's oracle calls, counted in their order.

    Returns
    -------
    Vector
        u_k - u*.

    Examples
    --------
    >>> import iqcpep as iq
    >>> from iqcpep.expr import norm2, u
    >>> method, f = iq.methods.gradient_descent(0.5), iq.SmoothStronglyConvex(m=1, L=2)
    >>> round(iq.finite_bound(method, f, N=2, measure=norm2(u(0))).value, 4)
    4.0
    """
    return Vector.of(Answer(_step(k), checks.integer("channel", channel)))


def x(k: int, index: int = 0) -> Vector:
    """One vector of the state at step k, less its value at the optimum.

    Parameters
    ----------
    k : int
        The step. A negative one counts from the end, so -1 is step N.
    index : int, default 0
        Which vector of the state.

    Returns
    -------
    Vector
        That vector of x_k - x*.

    Examples
    --------
    >>> import iqcpep as iq
    >>> from iqcpep.expr import norm2, x
    >>> method, f = iq.methods.gradient_descent(0.5), iq.SmoothStronglyConvex(m=1, L=2)
    >>> round(iq.finite_bound(method, f, N=2, measure=norm2(x(-1))).value, 4)
    0.0625
    """
    return Vector.of(State(_step(k), checks.integer("index", index)))


def output(k: int, name: str | None = None) -> Vector:
    """A named output at step k, less its value at the optimum.

    Parameters
    ----------
    k : int
        The step. A negative one counts from the end, so -1 is step N.
    name : str, optional
        One of the system's `outputs`; by default the sequence that the analysis measures.

    Returns
    -------
    Vector
        The output.

    Examples
    --------
    >>> import iqcpep as iq
    >>> from iqcpep.expr import norm2, output
    >>> method, f = iq.methods.gradient_descent(0.5), iq.SmoothStronglyConvex(m=1, L=2)
    >>> round(iq.finite_bound(method, f, N=2, measure=norm2(output(1) - output(0))).value, 4)
    1.0
    """
    return Vector.of(Output(_step(k), _name("output", name)))


def start(index: int = 0) -> Vector:
    """One of the free vectors z that set the first state, through x_0 - x* = X0 z.

    Parameters
    ----------
    index : int, default 0
        Which vector of z, that is, which column of the system's X0.

    Returns
    -------
    Vector
        That vector.

    Examples
    --------
    >>> import iqcpep as iq
    >>> from iqcpep.expr import norm2, start, y
    >>> method, f = iq.methods.gradient_descent(0.5), iq.SmoothStronglyConvex(m=1, L=2)
    >>> round(iq.finite_bound(method, f, N=2, measure=norm2(y(1)), initial=norm2(start())).value, 4)
    0.25
    """
    return Vector.of(Start(checks.integer("index", index)))


def gradient(point: Vector, oracle: str | None = None) -> Vector:
    """An oracle's answer at any point: a gradient, a subgradient or an operator's value.

    Parameters
    ----------
    point : Vector
        A vector expression, such as `output(-1)`.
    oracle : str, optional
        The oracle's name; by default the answers of all the oracles are summed.

    Returns
    -------
    Vector
        The answer itself: unlike `u`, it does not subtract the answer at the optimum. Only where a method is
        measured from its own rest point is the answer there subtracted.

    Examples
    --------
    >>> import iqcpep as iq
    >>> from iqcpep.expr import gradient, norm2, output
    >>> method, f = iq.methods.gradient_descent(0.5), iq.SmoothStronglyConvex(m=1, L=2)
    >>> round(iq.finite_bound(method, f, N=2, measure=norm2(gradient(output(-1)))).value, 4)
    0.0816
    """
    return Vector.of(Gradient(_point(point), _name("oracle", oracle)))


def prox(point: Vector, step: float = 1.0, oracle: str | None = None) -> Vector:
    """The proximal point, resolvent or projection of any point.

    For a function f, this is the z that minimizes f(z) + ‖z - point‖²/(2 step). For an operator F, it is the z with
    point ∈ z + step F(z). For a set, it is the nearest point of the set.

    Parameters
    ----------
    point : Vector
        A vector expression, such as `output(-1)`.
    step : float, default 1
        The step size, which is positive.
    oracle : str, optional
        The oracle's name. It may be left out if there is only one.

    Returns
    -------
    Vector
        z, measured from the optimum.

    Examples
    --------
    >>> import iqcpep as iq
    >>> from iqcpep.expr import norm2, prox, y
    >>> method, f = iq.methods.gradient_descent(0.5), iq.SmoothStronglyConvex(m=1, L=2)
    >>> round(iq.finite_bound(method, f, N=2, measure=norm2(prox(y(0), step=1))).value, 4)
    0.25
    """
    checks.positive("step", step)
    return Vector.of(Prox(_point(point), _name("oracle", oracle), exact(step)))


def gap(point: Vector, oracle: str | None = None) -> Scalar:
    """The function gap f(point) - f(y*): how far a value lies above that at the optimum.

    Parameters
    ----------
    point : Vector
        A vector expression, such as `output(-1)`.
    oracle : str, optional
        The name of f; by default f is the sum of all the functions, indicators of sets left out.

    Returns
    -------
    Scalar
        The gap, as a measure, an initial condition or a term of one.

    Examples
    --------
    >>> import iqcpep as iq
    >>> from iqcpep.expr import gap, output
    >>> method, f = iq.methods.gradient_descent(1.0), iq.SmoothConvex(L=1)
    >>> round(iq.finite_bound(method, f, N=2, measure=gap(output(-1))).value, 4)
    0.1
    """
    return value_of(Gap(_point(point), _name("oracle", oracle)))


def norm2(vector: Vector) -> Scalar:
    """The squared norm of a vector, which is `vector @ vector`.

    Parameters
    ----------
    vector : Vector
        A vector expression, such as `y(1) - y(0)`.

    Returns
    -------
    Scalar
        The squared norm, as a measure, an initial condition or a term of one.

    Examples
    --------
    >>> import iqcpep as iq
    >>> from iqcpep.expr import norm2, y
    >>> method, f = iq.methods.gradient_descent(0.5), iq.SmoothStronglyConvex(m=1, L=2)
    >>> round(iq.finite_bound(method, f, N=2, measure=norm2(y(2))).value, 4)
    0.0625
    """
    return _point(vector) @ vector


def minimum(*pieces: Scalar) -> Minimum:
    """The least of several expressions, such as a quantity at the best of several iterates.

    Parameters
    ----------
    *pieces : Scalar
        One expression or more, each a sum of inner products and function gaps.

    Returns
    -------
    Minimum
        A value for `measure`. It cannot be added to or scaled.

    Examples
    --------
    >>> import iqcpep as iq
    >>> from iqcpep.expr import minimum, norm2, y
    >>> method, f = iq.methods.gradient_descent(0.5), iq.SmoothStronglyConvex(m=1, L=2)
    >>> round(iq.finite_bound(method, f, N=2, measure=minimum(norm2(y(1)), norm2(y(2)))).value, 4)
    0.0625
    """
    if not pieces or not all(isinstance(piece, Scalar) for piece in pieces):
        raise TypeError("minimum takes one quadratic expression or more, such as norm2(y(1)), gap(y(2))")
    return Minimum(pieces)
