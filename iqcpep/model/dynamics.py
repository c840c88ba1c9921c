"""The matrices and channels of a system, checked to fit together, and the types of its arguments."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Literal, TypedDict, get_args

import numpy as np

from iqcpep.base import checks
from iqcpep.base.exact import ONE, Exact, exact
from iqcpep.base.matrix import Matrix
from iqcpep.base.portable import Portable
from iqcpep.base.types import Array, Number, Numbers
from iqcpep.model.ports import Ports
from iqcpep.model.schedule import Matrices, Schedule

MAX_STATES = 1024
Kind = Literal["query", "lmo", "search", "inverse", "joint"]
KINDS: tuple[Kind, ...] = get_args(Kind)
#: The kinds of channel that send an answer, and receive a point at which the oracle gives it.
REVERSED: tuple[Kind, ...] = ("lmo", "inverse")
MAX_SIDES = MAX_OUTCOMES = 640  # far more than a tree of runs has room for
Hypothesis = Literal["sum", "each", "origin", "rest"]
#: Matrices as a user gives them, or as another system holds them.
Varying = Matrices | Schedule
#: The oracles whose sum the optimum minimizes, or their weights in that sum.
Objective = Sequence[str] | Mapping[str, Number]


class Arguments(TypedDict, total=False):
    """The arguments of `System`."""

    A: Varying
    B: Varying
    C: Varying
    D: Varying | None
    X0: Numbers | Matrix | None
    oracles: Sequence[str] | None
    kinds: Sequence[Kind] | None
    directions: Varying | None
    outputs: Mapping[str, Varying] | None
    output: str | None
    periodic: bool
    optimum: Hypothesis | None
    name: str
    dt: float | bool
    labels: Mapping[str, Sequence[str]] | None
    absolute: bool
    Bw: Varying | None
    Dyw: Varying | None
    Cz: Varying | None
    Dzu: Varying | None
    Dzw: Varying | None
    objective: Objective | None
    sides: Sequence[int] | None
    active: Varying | None
    draws: Sequence[Number] | None


class Dynamics(Portable):
    """What a system computes at each step. `System` adds what it is measured from, its names and conversions."""

    _A: Schedule
    _B: Schedule
    _C: Schedule
    _D: Schedule
    _X0: Matrix
    oracles: tuple[str, ...]
    kinds: tuple[Kind, ...]
    directions: Schedule | None
    _outputs: dict[str, Schedule]
    output: str | None
    periodic: bool
    _ports: Ports
    _sides: tuple[int, ...]
    _active: Schedule | None
    _draws: tuple[Exact, ...]

    def __init__(
        self,
        A: Varying,
        B: Varying,
        C: Varying,
        D: Varying | None,
        X0: Numbers | Matrix | None,
        oracles: Sequence[str] | None,
        kinds: Sequence[Kind] | None,
        directions: Varying | None,
        outputs: Mapping[str, Varying] | None,
        output: str | None,
        periodic: bool,
        ports: Mapping[str, Varying | None],
        sides: Sequence[int] | None,
        active: Varying | None,
        draws: Sequence[Number] | None,
    ) -> None:
        def schedule(label: str, value: object, rows: int | None, columns: int | None) -> Schedule:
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
        sides, outside = [0] * p if sides is None else sides, Ports(ports, n, p, periodic=periodic)
        for label, given in (("oracles", oracles), ("kinds", kinds), ("sides", sides)):
            if isinstance(given, str) or len(given) != p:
                raise ValueError(f"{label} must list {p} entries, one per channel, got {checks.show(given)}")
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
            directions=None if directions is None else schedule("directions", directions, None, None),
            _outputs=named,
            output=None if output is None else checks.choice("output", output, named),
            periodic=bool(periodic),
            _ports=outside,
            _sides=tuple(checks.integer("a side", side, high=MAX_SIDES) for side in sides),
            _active=None if active is None else schedule("active", active, 1, p),
            _draws=_probabilities(draws),
        )
        if self.directions and self.directions.shape[1] not in (n + p, n + p + self.n_disturbances):
            raise ValueError(f"directions has shape {self.directions.shape}, but (n, {n + p}) is needed to fit (x, u)")
        if len(self._draws) > 1 and not (output and all(rows.is_constant for rows in named.values())):
            raise ValueError("a system with draws needs an output to measure, and outputs that do not vary")

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a System is immutable; use system.replace({name}=...)")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a System is immutable")

    @property
    def A(self) -> Array | Schedule:
        """The state matrix; `A[k]` if it varies."""
        return _plain(self._A)

    @property
    def B(self) -> Array | Schedule:
        """The input matrix; `B[k]` if it varies."""
        return _plain(self._B)

    @property
    def C(self) -> Array | Schedule:
        """The query matrix; `C[k]` if it varies."""
        return _plain(self._C)

    @property
    def D(self) -> Array | Schedule:
        """The feedthrough; `D[k]` if it varies."""
        return _plain(self._D)

    @property
    def X0(self) -> Array:
        """The map from the free vectors z to the start."""
        return self._X0.floats

    @property
    def outputs(self) -> Mapping[str, Schedule]:
        """The named outputs; `outputs[name][k]` is a row over the state."""
        return MappingProxyType(self._outputs)

    @property
    def n_states(self) -> int:
        """The number of vectors in the state."""
        return self._A.shape[0]

    @property
    def n_channels(self) -> int:
        """The number of oracle calls in a step."""
        return self._B.shape[1]

    @property
    def n_disturbances(self) -> int:
        """The number of vectors w that enter in a step."""
        return self._ports.n_disturbances

    @property
    def n_performance(self) -> int:
        """The number of performance signals z."""
        return self._ports.n_performance

    @property
    def oracle_names(self) -> tuple[str, ...]:
        """The distinct oracles, in the order of their first call: the order of `classes`."""
        return tuple(dict.fromkeys(self.oracles))

    @property
    def period(self) -> int | None:
        """1 for a time-invariant system, the period of a periodic one, and None otherwise."""
        periods = [schedule.period or 0 for schedule in (*self._schedules(), *self._ports.schedules.values())]
        return math.lcm(*periods) or None

    def _schedules(self) -> Iterator[Schedule]:
        yield from (self._A, self._B, self._C, self._D)
        yield from filter(None, (self.directions, self._active))

    def _entries(self, count: int) -> int:
        """How many of the first `count` entries all the schedules have."""
        ending = [schedule for schedule in self._schedules() if not schedule.period]
        return next((k for k in range(count) for schedule in ending if not schedule.has(k)), count)

    def matrices(self, k: int = 0) -> tuple[Array, Array, Array, Array]:
        """The four matrices of one step.

        Parameters
        ----------
        k : int, default 0
            The step, counted from 0.

        Returns
        -------
        A, B, C, D : ndarray
            A_k, B_k, C_k and D_k, in floats.

        Examples
        --------
        >>> import iqcpep as iq
        >>> A, B, C, D = iq.System(A=[[1]], B=lambda k: [[-1 / (k + 1)]], C=[[1]]).matrices(3)
        >>> B
        array([[-0.25]])
        """
        return self._A[k], self._B[k], self._C[k], self.feedthrough(k)

    def feedthrough(self, k: int) -> Array:
        """D_k, checked to be causal."""
        matrix = self._D.exact(k)
        D = matrix.floats
        for i, kind in () if matrix.is_zero else enumerate(self.kinds):
            if kind != "joint" and (D[i, i + 1 :].any() or (kind != "query" and D[i, i])):
                raise ValueError(
                    f"D must be lower triangular, with a zero diagonal for 'lmo' and 'search' channels; "
                    f"row {i} at step {k} is {D[i].tolist()}. Order the channels as they are called"
                )
        return D

    def row(self, output: str | None, k: int) -> Array:
        """The row over x[k] of a named output; for None, the default output or else C_k's first row."""
        output = output or self.output
        return self._C[k][0] if output is None else self._outputs[output][k][0]


def _probabilities(draws: Sequence[Number] | None) -> tuple[Exact, ...]:
    """Those of the outcomes of a step. They are scaled to sum to 1 exactly, which floats seldom do."""
    if draws is None:
        return (ONE,)
    floats = checks.array("draws", [float(p) if isinstance(p, Exact) else p for p in draws])
    if (
        floats.ndim != 1
        or not 0 < len(floats) <= MAX_OUTCOMES
        or floats.min() <= 0
        or not math.isclose(floats.sum(), 1)
    ):
        raise ValueError(f"draws must be positive probabilities that sum to 1, got {checks.show(floats.tolist())}")
    return tuple(exact(p) / sum(map(exact, draws)) for p in draws)


def _plain(schedule: Schedule) -> Array | Schedule:
    """A constant matrix as an array, and any other as a schedule that is indexed by the step."""
    return schedule[0] if schedule.is_constant else schedule
