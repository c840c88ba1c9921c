"""Reads the matrices of a method off one step written as plain Python.

The step runs once per k on symbols that can only be added and scaled. Each oracle call opens a channel.
"""

from __future__ import annotations

import functools
import inspect
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from iqcpep.base import checks
from iqcpep.base.algebra import Vector
from iqcpep.base.exact import exact
from iqcpep.base.matrix import Matrix

ROLES = ("grad", "prox", "project", "lmo", "search")


def _refuse(what: str) -> Callable[..., NoReturn]:
    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            f"the step {what}, which is not linear. A step may add iterates and oracle answers, and scale "
            "them by numbers that depend on k alone"
        )

    return refuse


class _Symbol:
    def __init__(self, vector: Vector) -> None:
        self.vector = vector

    def __add__(self, other: Any) -> _Symbol:
        return _Symbol(self.vector + _vector(other))

    __radd__ = __add__

    def __mul__(self, factor: Any) -> _Symbol:
        if not isinstance(factor, numbers.Real):
            _refuse("multiplies an iterate by something that is not a number")()
        return _Symbol(self.vector * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> _Symbol:
        if not isinstance(divisor, numbers.Real):
            _refuse("divides by an iterate")()
        return _Symbol(self.vector / divisor)

    def __neg__(self) -> _Symbol:
        return self * -1

    def __pos__(self) -> _Symbol:
        return self

    def copy(self) -> _Symbol:
        return self

    def __sub__(self, other: Any) -> _Symbol:
        return _Symbol(self.vector - _vector(other))

    def __rsub__(self, other: Any) -> _Symbol:
        return -self + other

    def __array_ufunc__(self, function: Any, method: str, first: Any, *rest: Any, **_: Any) -> Any:
        """Lets a NumPy number stand on the left, and refuses every other NumPy function."""
        name = {"multiply": "__rmul__", "add": "__radd__", "subtract": "__rsub__"}.get(function.__name__)
        if name is None or isinstance(first, _Symbol) or np.ndim(first):
            _refuse(f"applies numpy.{function.__name__} to an iterate")()
        return getattr(self, name)(float(first))

    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = _refuse("branches on an iterate")
    __abs__ = __pow__ = __rpow__ = __float__ = __rtruediv__ = _refuse("applies a function to an iterate")
    __matmul__ = __rmatmul__ = _refuse("multiplies an iterate by a vector or a matrix")
    __array__ = __array_function__ = _refuse("applies a NumPy function to an iterate")
    __getitem__ = __len__ = _refuse("looks at the coordinates of an iterate")


def _vector(value: Any) -> Vector:
    if isinstance(value, _Symbol):
        return value.vector
    if isinstance(value, numbers.Real) and value == 0:
        return Vector()
    return _refuse(f"uses the constant {checks.show(value)} as a vector")()


class _Recording:
    """One run of the step. Atoms number the columns of (x, u)."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.channels: list[tuple[str, str]] = []
        self.queries: list[Vector] = []
        self.directions: list[Vector] = []

    def call(self, role: str, oracle: str, point: Any, *rest: Any) -> _Symbol:
        y, u = _vector(point), Vector.of(self.n + len(self.channels))
        if role != "search" and len(rest) != (role == "prox"):
            raise TypeError(f"{role} takes {'a point and a step size' if role == 'prox' else 'one vector'}")
        answer = u
        if role in ("prox", "project"):
            size = rest[0] if rest else 1  # a projection is the prox of its set at any step size
            checks.positive("the step size of prox", size)
            y = answer = y - u * exact(size)
        elif role == "lmo":
            y = -y
        elif role == "search":
            if any(kind == "search" for kind, _ in self.channels) or not rest:
                raise ValueError("a step may hold one search, along one direction or more")
            self.directions, answer = [_vector(direction) for direction in rest], y + u
        self.channels.append((role if role in ("lmo", "search") else "query", oracle))
        self.queries.append(y)
        return _Symbol(answer)


def _parameters(step: Callable[..., Any]) -> tuple[list[str], dict[str, tuple[str, str]], bool]:
    """The state variables, the oracle parameters as (role, oracle), and whether the step takes k."""
    if not callable(step):
        raise TypeError(f"step must be a function, got {checks.show(step)}")
    parameters = inspect.signature(step).parameters
    roles = {name: name.partition("_")[::2] for name in parameters if name.partition("_")[0] in ROLES}
    states = [n for n, p in parameters.items() if n not in roles and n != "k" and p.default is p.empty]
    if not states or not roles:
        raise ValueError(
            f"step needs a state parameter and an oracle parameter ({', '.join(ROLES)}), "
            f"as in `def step(x, grad)`; it has ({', '.join(parameters)})"
        )
    composite = any(role == "grad" for role, _ in roles.values())
    oracles = {
        name: (role, suffix or ("h" if composite and role not in ("grad", "search") else "f"))
        for name, (role, suffix) in roles.items()
    }
    return states, oracles, "k" in parameters


def arguments(step: Callable[..., Any]) -> dict[str, Any]:
    """The arguments of the System that `step` describes."""
    states, oracles, varying = _parameters(step)
    n = len(states)

    @functools.cache
    def run(k: int) -> dict[str, Any]:
        record = _Recording(n)
        values: dict[str, Any] = {name: _Symbol(Vector.of(i)) for i, name in enumerate(states)}
        values |= {name: functools.partial(record.call, *who) for name, who in oracles.items()}
        result = step(**values, **({"k": k} if varying else {}))
        result = result if isinstance(result, tuple | list) else [result]
        if len(result) != n or any(value is None for value in result):
            raise ValueError(f"step must return its {n} new state variables ({', '.join(states)})")
        if not record.channels:
            raise ValueError(f"step calls no oracle at k = {k}")
        if k and record.channels != run(0)["channels"]:
            raise ValueError(f"step must make the same oracle calls at every k; those at k = {k} differ")
        update, end = [_vector(value) for value in result], n + len(record.channels)
        return {
            "A": Matrix.from_rows(update, range(n)),
            "B": Matrix.from_rows(update, range(n, end)),
            "C": Matrix.from_rows(record.queries, range(n)),
            "D": Matrix.from_rows(record.queries, range(n, end)),
            "directions": Matrix.from_rows(record.directions, range(end)),
            "channels": record.channels,
        }

    def entry(key: str) -> Any:
        return (lambda k: run(k)[key]) if varying else run(0)[key]

    kinds, names = zip(*run(0)["channels"], strict=True)
    name = getattr(step, "__name__", "")
    return {key: entry(key) for key in "ABCD"} | {
        "directions": entry("directions") if "search" in kinds else None,
        "kinds": kinds,
        "oracles": names,
        "outputs": dict(zip(states, np.eye(n), strict=True)),
        "output": states[0],
        "absolute": True,
        "name": name if name.isidentifier() else "system",
    }
