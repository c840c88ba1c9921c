"""A linear time-varying system in feedback with oracles.

    x[k+1] = A_k x[k] + B_k u[k]      y[k] = C_k x[k] + D_k u[k]      u_i[k] ∈ φ_i(y_i[k])

Signals are vectors of any dimension d, on which the matrices act as M ⊗ I_d.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from iqcpep.base import checks
from iqcpep.base.algebra import Vector
from iqcpep.base.matrix import Matrix
from iqcpep.base.types import Array
from iqcpep.model import bridge, resting, stepper
from iqcpep.model.schedule import Schedule

MAX_STATES = 1024
KINDS = ("query", "lmo", "search")
OPTIMA = ("sum", "each", "origin")


class System:
    """An immutable system. Each matrix is an array, a sequence of them (one per step) or `k -> array`.

    A, B, C, D: the matrices. D is lower triangular; a diagonal entry makes its step implicit.
    X0: the start is x[0] - x* = X0 z with z free, and the initial distance is ‖z‖². Default: I.
    absolute: the matrices act on the iterates themselves, as those of `from_function` do, and not on
        deviations from an equilibrium. The start is then x[0] = X0 z.
    oracles: for each channel, the name of the oracle that it asks. Default: a different one each.
    kinds: for each channel, "query" (u ∈ φ(y)), "lmo" (u minimizes <-y, ·> over the oracle's set) or
        "search" (y + u minimizes the oracle over y + span(directions)).
    directions: the rows, over (x, u), that a search may move along.
    outputs: named rows over x. `output` names the one that is measured by default.
    periodic: sequences repeat for ever.
    optimum: a hypothesis on the optimum y*. With "sum", the answers there sum to zero; with "each", each
        is zero; with "origin", so is y*. Default: "sum", or "origin" for a loop in deviations that does
        not rest at every such y*.
    dt, labels: python-control's sampling time and signal names, kept for `to_control`.
    """

    _A: Schedule
    _B: Schedule
    _C: Schedule
    _D: Schedule
    _X0: Matrix
    oracles: tuple[str, ...]
    kinds: tuple[str, ...]
    directions: Schedule | None
    _outputs: dict[str, Schedule]
    output: str | None
    periodic: bool
    absolute: bool
    optimum: str | None
    name: str
    dt: float | bool
    _labels: dict[str, tuple[str, ...]]

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any = None,
        X0: Any = None,
        *,
        oracles: Sequence[str] | None = None,
        kinds: Sequence[str] | None = None,
        directions: Any = None,
        outputs: Mapping[str, Any] | None = None,
        output: str | None = None,
        periodic: bool = False,
        optimum: str | None = None,
        name: str = "system",
        dt: float | bool = True,
        labels: Mapping[str, Sequence[str]] | None = None,
        absolute: bool = False,
    ) -> None:
        def schedule(label: str, value: Any, rows: int | None, columns: int | None) -> Schedule:
            result = Schedule(label, value, column=label == "B", periodic=periodic)
            wanted = (rows or result.shape[0], columns or result.shape[1])
            if result.shape != wanted or 0 in wanted:
                raise ValueError(
                    f"{label} has shape {result.shape}, but ({rows or 'n'}, {columns or 'n'}) is needed to "
                    "fit the other matrices (a schedule is a sequence of two-dimensional matrices)"
                )
            return result

        a = schedule("A", A, None, None)
        n = checks.integer("the number of states", a.shape[0], high=MAX_STATES)
        if a.shape != (n, n):
            raise ValueError(f"A must be square, got shape {a.shape}")
        b = schedule("B", B, n, None)
        p = b.shape[1]
        start = Matrix.of("X0", np.eye(n) if X0 is None else X0, column=True)
        if start.shape[0] != n or not 0 < start.shape[1] <= MAX_STATES:
            raise ValueError(f"X0 must be a matrix with {n} rows, one per state, got shape {start.shape}")
        if oracles is None:
            oracles = ["f"] if p == 1 else [f"f{i + 1}" for i in range(p)]
        kinds = ["query"] * p if kinds is None else kinds
        for label, given in (("oracles", oracles), ("kinds", kinds)):
            if isinstance(given, str) or len(given) != p:
                raise ValueError(f"{label} must list {p} names, one per channel, got {checks.show(given)}")
        if ("search" in kinds) != (directions is not None):
            raise ValueError("directions must be given exactly when a channel's kind is 'search'")
        if not isinstance(outputs or {}, Mapping):
            raise TypeError(f"outputs must map names to rows over the state, got {checks.show(outputs)}")
        named = {
            checks.identifier("an output's name", key): schedule(f"output {key}", row, 1, n)
            for key, row in (outputs or {}).items()
        }
        vars(self).update(
            _A=a,
            _B=b,
            _C=schedule("C", C, p, n),
            _D=schedule("D", np.zeros((p, p)) if D is None else D, p, p),
            _X0=start,
            oracles=tuple(checks.identifier("an oracle's name", oracle) for oracle in oracles),
            kinds=tuple(checks.choice("kind", kind, KINDS) for kind in kinds),
            directions=None if directions is None else schedule("directions", directions, None, n + p),
            _outputs=named,
            output=None if output is None else checks.choice("output", output, named),
            periodic=bool(periodic),
            optimum=None if optimum is None else checks.choice("optimum", optimum, OPTIMA),
            absolute=bool(absolute),
            name=str(name),
            dt=True if dt is True else checks.positive("dt", dt),
            _labels={key: tuple(map(str, names)) for key, names in (labels or {}).items()},
        )
        self.feedthrough(0)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a System is immutable; use system.replace({name}=...)")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a System is immutable")

    # A constant matrix reads as an array, any other as a schedule that is indexed by the step.
    A = property(lambda self: _plain(self._A), doc="The state matrix; `A[k]` if it varies.")
    B = property(lambda self: _plain(self._B), doc="The input matrix; `B[k]` if it varies.")
    C = property(lambda self: _plain(self._C), doc="The query matrix; `C[k]` if it varies.")
    D = property(lambda self: _plain(self._D), doc="The feedthrough; `D[k]` if it varies.")
    X0 = property(lambda self: self._X0.floats, doc="The map from the free vectors z to the start.")

    @property
    def outputs(self) -> Mapping[str, Schedule]:
        """The named outputs; `outputs[name][k]` is a row over the state."""
        return MappingProxyType(self._outputs)

    @property
    def labels(self) -> Mapping[str, tuple[str, ...]]:
        """python-control's names of the "inputs", "outputs" and "states", where they are known."""
        return MappingProxyType(self._labels)

    @property
    def n_states(self) -> int:
        """The number of vectors in the state."""
        return self._A.shape[0]

    @property
    def n_channels(self) -> int:
        """The number of oracle calls in a step."""
        return self._B.shape[1]

    @property
    def oracle_names(self) -> tuple[str, ...]:
        """The distinct oracles, in the order of their first call: the order of `classes`."""
        return tuple(dict.fromkeys(self.oracles))

    @property
    def period(self) -> int | None:
        """1 for a time-invariant system, the period of a periodic one, and None otherwise."""
        periods = [schedule.period or 0 for schedule in self._schedules()]
        return math.lcm(*periods) or None

    def _schedules(self) -> Iterator[Schedule]:
        yield from (self._A, self._B, self._C, self._D)
        if self.directions is not None:
            yield self.directions

    def matrices(self, k: int = 0) -> tuple[Array, Array, Array, Array]:
        """(A_k, B_k, C_k, D_k)."""
        return self._A[k], self._B[k], self._C[k], self.feedthrough(k)

    def feedthrough(self, k: int) -> Array:
        """D_k, checked to be causal."""
        D = self._D[k]
        for i, kind in enumerate(self.kinds):
            if D[i, i + 1 :].any() or (kind != "query" and D[i, i]):
                raise ValueError(
                    f"D must be lower triangular, with a zero diagonal for 'lmo' and 'search' channels; "
                    f"row {i} at step {k} is {D[i].tolist()}. Order the channels as they are called"
                )
        return D

    def row(self, output: str | None, k: int) -> Array:
        """The row over x[k] of a named output; for None, the default output or else C_k's first row."""
        output = output or self.output
        return self._C[k][0] if output is None else self._outputs[output][k][0]

    def replace(self, **changes: Any) -> System:
        """A copy with some of the constructor's arguments changed."""
        arguments = {key.lstrip("_"): value for key, value in vars(self).items()}
        return System(**(arguments | changes))

    def at_rest(self) -> System:
        """The same system started from one point, with no momentum (x_{-1} = x_0)."""
        steps = [self.matrices(k) for k in range(available_steps(self, resting.STEPS))]
        return self.replace(X0=resting.state(steps, self.oracles, self.kinds, self.X0))

    @classmethod
    def from_function(cls, step: Callable[..., Any], **options: Any) -> System:
        """The system of one step written as plain Python; `options` go to the constructor.

        The parameters of `step` are its state variables, then optionally `k`, and oracles: `grad(y)`,
        `prox(y, step)`, `project(y)`, `lmo(g)`, `search(y, *directions)`. A suffix names the oracle, as
        in `grad_f` and `prox_h`. It returns the new state variables, each of which becomes an output.
        """
        return cls(**(stepper.arguments(step) | options))

    @classmethod
    def from_control(cls, sys: Any, sign: int = -1) -> System:
        """A discrete-time python-control system G in the loop y = G(sign · φ(y))."""
        return cls(**bridge.arguments(sys, sign))

    def to_control(self, sign: int = -1) -> Any:
        """The linear part as a python-control StateSpace; with sign = -1, gradient descent is α/(z - 1)."""
        if self.period != 1:
            raise ValueError("to_control needs a time-invariant system; see closed_loop for any other")
        return bridge.state_space(self.matrices(), sign, self.dt, self._labels)

    def __repr__(self) -> str:
        kind = {1: "time-invariant", None: "time-varying"}.get(self.period, f"period {self.period}")
        return f"<System {self.name!r}: {kind}, {self.n_states} states, calls {', '.join(self.oracles)}>"


def _plain(schedule: Schedule) -> Any:
    return schedule[0] if schedule.is_constant else schedule


def as_system(system: Any) -> System:
    """A System as it is, or a python-control system under negative feedback."""
    if isinstance(system, System):
        return system
    if bridge.is_control(system):
        return System.from_control(system)
    hint = "; call it, or pass it to System.from_function" if callable(system) else ""
    raise TypeError(f"system must be a System or a python-control system, got {checks.show(system)}{hint}")


def schedules(system: System) -> dict[str, Schedule]:
    """A, B, C and D as schedules, whether they vary or not."""
    return {"A": system._A, "B": system._B, "C": system._C, "D": system._D}


def available_steps(system: System, count: int) -> int:
    """How many of the first `count` steps there are; after one period they only repeat."""
    count = min(count, system.period or count)
    return next((k for k in range(count) if not all(schedule.has(k) for schedule in system._schedules())), count)


def has_queries(system: System, k: int) -> bool:
    """Whether C_k and D_k are given, as they may be for the step after the last."""
    return system._C.has(k) and system._D.has(k)


def ends_on_a_call(system: System, k: int) -> bool:
    """Whether the sequence that is measured by default is an implicit query, so that y_k is not C_k x_k."""
    return system.output is None and has_queries(system, k) and bool(system.feedthrough(k)[0, 0])


# The exact rows. Their atoms number the vectors of (x, u), or of z for the start.


def start_rows(system: System) -> list[Vector]:
    """X0."""
    return system._X0.rows


def update_rows(system: System, k: int) -> list[Vector]:
    """[A_k, B_k]."""
    return system._A.exact(k).beside(system._B.exact(k))


def query_rows(system: System, k: int) -> list[Vector]:
    """[C_k, D_k]."""
    system.feedthrough(k)
    return system._C.exact(k).beside(system._D.exact(k))


def output_row(system: System, output: str | None, k: int) -> Vector:
    """The row of `System.row`."""
    output = output or system.output
    return (system._C if output is None else system._outputs[output]).exact(k).rows[0]


def start_matrix(system: System) -> Matrix:
    """X0, exactly."""
    return system._X0


def has_free_start(system: System) -> bool:
    """Whether X0 is the identity."""
    n = system.n_states
    return system.X0.shape == (n, n) and all(row == Vector.of(i) for i, row in enumerate(start_rows(system)))


def named_schedules(system: System) -> dict[str, Schedule]:
    """Every schedule of a system, by name."""
    directions = {"directions": system.directions} if system.directions else {}
    return schedules(system) | directions | {f"output {name}": rows for name, rows in system.outputs.items()}
