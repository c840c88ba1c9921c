"""Reads the matrices of a method off one step written as plain Python.

The step runs once per k on symbols that can only be added and scaled. Each oracle call opens a channel.
"""

from __future__ import annotations

import functools
import inspect
import numbers
from collections.abc import Callable
from typing import NamedTuple, NoReturn, cast

import numpy as np

from iqcpep.base import checks
from iqcpep.base.algebra import Vector
from iqcpep.base.exact import exact
from iqcpep.base.matrix import Matrix
from iqcpep.base.types import Number
from iqcpep.model.dynamics import Arguments, Kind
from iqcpep.model.schedule import Matrices

ROLES = ("grad", "prox", "project", "lmo", "search")
_KINDS: dict[str, Kind] = {"lmo": "lmo", "search": "search"}  # every other role is a query


def _refuse(what: str) -> Callable[..., NoReturn]:
    def refuse(*_: object, **__: object) -> NoReturn:
        raise TypeError(
            f"the step {what}, which is not linear. A step may add iterates and oracle answers, and scale "
            "them by numbers that depend on k alone"
        )

    return refuse


class _Symbol:
    def __init__(self, vector: Vector) -> None:
        self.vector = vector

    def __add__(self, other: object) -> _Symbol:
        return _Symbol(self.vector + _vector(other))

    __radd__ = __add__

    def __mul__(self, factor: object) -> _Symbol:
        if not isinstance(factor, numbers.Real):
            _refuse("multiplies an iterate by something that is not a number")()
        return _Symbol(self.vector * cast(Number, factor))

    __rmul__ = __mul__

    def __truediv__(self, divisor: object) -> _Symbol:
        if not isinstance(divisor, numbers.Real):
            _refuse("divides by an iterate")()
        return _Symbol(self.vector / cast(Number, divisor))

    def __neg__(self) -> _Symbol:
        return self * -1

    def __pos__(self) -> _Symbol:
        return self

    def copy(self) -> _Symbol:
        return self

    def __sub__(self, other: object) -> _Symbol:
        return _Symbol(self.vector - _vector(other))

    def __rsub__(self, other: object) -> _Symbol:
        return -self + other

    def __array_ufunc__(
        self, function: np.ufunc, method: str, first: float | _Symbol, *rest: object, **_: object
    ) -> _Symbol:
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


def _vector(value: object) -> Vector:
    if isinstance(value, _Symbol):
        return value.vector
    if isinstance(value, numbers.Real) and value == 0:
        return Vector()
    return _refuse(f"uses the constant {checks.show(value)} as a vector")()


class _Channel(NamedTuple):
    kind: Kind
    oracle: str


class _Step(NamedTuple):
    matrices: dict[str, Matrix]
    channels: list[_Channel]


class _Recording:
    """One run of the step. Atoms number the columns of (x, u)."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.channels: list[_Channel] = []
        self.queries: list[Vector] = []
        self.directions: list[Vector] = []

    def call(self, role: str, oracle: str, point: object, *rest: object) -> _Symbol:
        y, u = _vector(point), Vector.of(self.n + len(self.channels))
        if role != "search" and len(rest) != (role == "prox"):
            raise TypeError(f"{role} takes {'a point and a step size' if role == 'prox' else 'one vector'}")
        answer = u
        if role in ("prox", "project"):
            size = rest[0] if rest else 1  # a projection is the prox of its set at any step size
            checks.positive("the step size of prox", size)
            y = answer = y - u * exact(cast(Number, size))
        elif role == "lmo":
            y = -y
        elif role == "search":
            if any(channel.kind == "search" for channel in self.channels) or not rest:
                raise ValueError("a step may hold one search, along one direction or more")
            self.directions, answer = [_vector(direction) for direction in rest], y + u
        self.channels.append(_Channel(_KINDS.get(role, "query"), oracle))
        self.queries.append(y)
        return _Symbol(answer)


def _parameters(step: Callable[..., object]) -> tuple[list[str], dict[str, tuple[str, str]], bool]:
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


def arguments(step: Callable[..., object]) -> Arguments:
    """The arguments of the System that `step` describes."""
    states, oracles, varying = _parameters(step)
    n = len(states)

    @functools.cache
    def run(k: int) -> _Step:
        record = _Recording(n)
        values: dict[str, object] = {name: _Symbol(Vector.of(i)) for i, name in enumerate(states)}
        values |= {name: functools.partial(record.call, *who) for name, who in oracles.items()}
        result = step(**values, **({"k": k} if varying else {}))
        result = result if isinstance(result, tuple | list) else [result]
        if len(result) != n or any(value is None for value in result):
            raise ValueError(f"step must return its {n} new state variables ({', '.join(states)})")
        if not record.channels:
            raise ValueError(f"step calls no oracle at k = {k}")
        if k and record.channels != run(0).channels:
            raise ValueError(f"step must make the same oracle calls at every k; those at k = {k} differ")
        update, end = [_vector(value) for value in result], n + len(record.channels)
        matrices = {
            "A": Matrix.from_rows(update, range(n)),
            "B": Matrix.from_rows(update, range(n, end)),
            "C": Matrix.from_rows(record.queries, range(n)),
            "D": Matrix.from_rows(record.queries, range(n, end)),
            "directions": Matrix.from_rows(record.directions, range(end)),
        }
        return _Step(matrices, record.channels)

    def entry(key: str) -> Matrices:
        return (lambda k: run(k).matrices[key]) if varying else run(0).matrices[key]

    kinds, names = zip(*run(0).channels, strict=True)
    name = getattr(step, "__name__", "")
    return {
        "A": entry("A"),
        "B": entry("B"),
        "C": entry("C"),
        "D": entry("D"),
        "directions": entry("directions") if "search" in kinds else None,
        "kinds": kinds,
        "oracles": names,
        "outputs": dict(zip(states, np.eye(n), strict=True)),
        "output": states[0],
        "absolute": True,
        "name": name if name.isidentifier() else "system",
    }
