"""Runs a system on real oracles."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from iqcpep.base import checks
from iqcpep.base.plotting import axes
from iqcpep.base.table import Printable
from iqcpep.base.types import Array
from iqcpep.model.nonlinearities import refuse_memory
from iqcpep.model.schedule import TooShortError
from iqcpep.model.system import System, as_system, ends_on_a_call, schedules


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Printable):
    """A run, step first. `x` is (N + 1, state, dimension); `u` is (N, dimension).

    `y` is (N + 1, dimension): the N queries, then C_N x_N where the system defines it. If the system has
    no named output and its first channel is implicit, that last entry is the true query y_N. With several
    channels, `y` and `u` are (step, channel, dimension).
    """

    system: System
    x: Array
    y: Array
    u: Array

    @classmethod
    def of(cls, system: System, x: Array, y: Array, u: Array, last: Array | None = None, **more: Any) -> Any:
        """The run with these states, and these queries and answers of shape (N, channel, dimension).

        `last` is the first query of the step after them.
        """
        if schedules(system)["C"].has(len(u)):
            y = np.concatenate([y, (schedules(system)["C"][len(u)] @ x[-1])[None]])
            if last is not None and ends_on_a_call(system, len(u)):
                y[-1, 0] = last
        return cls(system, x, *((y[:, 0], u[:, 0]) if system.n_channels == 1 else (y, u)), **more)

    @property
    def x0(self) -> Array:
        """The initial state, (state, dimension)."""
        return self.x[0]

    @property
    def dimension(self) -> int:
        """The dimension of each vector."""
        return self.x.shape[2]

    def output(self, name: str | None = None) -> Array:
        """A named output, (N + 1, dimension); by default the sequence that analyses measure."""
        name = name and checks.choice("output", name, self.system.outputs)
        if not name and ends_on_a_call(self.system, len(self.u)):
            return self.y.reshape(len(self.x), -1, self.dimension)[:, 0]
        return np.array([self.system.row(name, k) @ state for k, state in enumerate(self.x)])

    def to_control(self) -> Any:
        """A python-control TimeResponseData of the N steps: outputs y, inputs u, and the states."""
        import control

        N = len(self.u)
        y, x, u = (signal[:N].reshape(N, -1).T for signal in (self.y, self.x, self.u))
        labels = self.system.labels if self.dimension == 1 else {}
        return control.TimeResponseData(
            np.arange(N) * float(self.system.dt),
            y,
            x,
            u,
            issiso=len(y) == 1,
            output_labels=list(labels.get("outputs", ())) or None,
            state_labels=list(labels.get("states", ())) or None,
            input_labels=list(labels.get("inputs", ())) or None,
        )

    def plot(self, ax: Any = None) -> Any:
        """The measured sequence: its path in two dimensions, its coordinates against the step otherwise."""
        ax, points = axes(ax), self.output()
        if self.dimension == 2:
            ax.plot(*points.T, "o-", markersize=4, label="iterates")
            ax.plot(*points[0], "s", color="C1", label="start")
            ax.plot(0, 0, "k*", markersize=10, label="origin")
            ax.set(aspect="equal", xlabel="first coordinate", ylabel="second coordinate")
            ax.legend()
        else:
            ax.plot(points, "o-", markersize=4)
            ax.set(xlabel="step", ylabel="coordinates of the iterate")
        return ax

    def __str__(self) -> str:
        return f"A run of {len(self.u)} steps in dimension {self.dimension}"


class Oracle:
    """Answers the three kinds of channel from what the user gave: a callable, or an object's methods."""

    def __init__(self, name: str, given: Any) -> None:
        refuse_memory(given)
        self.name, self.given = name, given
        self._chosen: tuple[Array, Array] | None = None  # the subgradient that a search settled on
        if not any(map(callable, (given, *(getattr(given, m, None) for m in ("gradient", "prox", "lmo"))))):
            raise TypeError(
                f"the oracle {name} must be a callable, or have a method gradient, prox or lmo; "
                f"got {checks.show(given)}"
            )

    def _call(self, method: str, y: Array, *more: float) -> Array:
        function = getattr(self.given, method, self.given if method == "gradient" else None)
        if not callable(function):
            raise TypeError(f"the system needs the method {method} of the oracle {self.name}, which has none")
        answer = np.asarray(function(y.copy(), *more), dtype=float)
        if answer.size != y.size:
            raise ValueError(f"the oracle {self.name} answered shape {answer.shape} at a point of shape {y.shape}")
        return answer.reshape(y.shape)

    def gradient(self, y: Array) -> Array:
        """u ∈ φ(y)."""
        if self._chosen and np.allclose(self._chosen[0], y, rtol=1e-13, atol=0):
            return self._chosen[1]
        return self._call("gradient", y)

    def implicit(self, argument: Array, d: float) -> Array:
        """u ∈ φ(argument + d u)."""
        if d < 0 and hasattr(self.given, "prox"):
            return (self._call("prox", argument, -d) - argument) / d
        size = np.abs(argument).max() or 1.0
        y = size * _root(lambda y: y - (argument + d * self.gradient(y * size)) / size, argument / size)
        if np.abs(y - argument - d * self.gradient(y)).max() > 1e-8 * max(size, np.abs(y).max()):
            raise ValueError(f"the implicit step on {self.name} was not solved; give the oracle a method prox")
        return (y - argument) / d

    def search(self, base: Array, directions: Array) -> Array:
        """The step in the span of the directions that minimizes the function."""
        norms = np.linalg.norm(directions, axis=1)
        if not norms.any():
            return np.zeros_like(base)
        _, values, rows = np.linalg.svd(directions[norms > 0] / norms[norms > 0, None], full_matrices=False)
        span, self._chosen = rows[values > 1e-9], None

        def slope(t: Array) -> Array:
            return span @ self.gradient(base + t @ span)

        if len(span) > 1:
            start = np.zeros(len(span))
            if hasattr(self.given, "value"):
                start = optimize.minimize(lambda t: self.given.value(base + t @ span), start, jac=slope).x
            return _root(slope, start) @ span
        way = -np.sign(slope(np.zeros(1))[0]) * span[0]
        low, high = 0.0, norms.max()
        while way.any() and way @ self.gradient(base + high * way) < 0:
            low, high = high, 2 * high
            if high > 1e150:
                raise ValueError(f"the line search found no minimum of {self.name}")
        while way.any() and low < (middle := (low + high) / 2) < high and high > 1e-30 * norms.max():
            low, high = (middle, high) if way @ self.gradient(base + middle * way) < 0 else (low, middle)
        before, after = self.gradient(base + low * way), self.gradient(base + high * way)
        if (jump := way @ (after - before)) > 0:  # at a kink, take the subgradient that is orthogonal
            self._chosen = base + high * way, after - (way @ after) / jump * (after - before)
        return high * way

    def answer(self, kind: str, argument: Array, d: float, directions: Callable[[], Array]) -> Array:
        """The input of a channel."""
        if kind == "lmo":
            return self._call("lmo", -argument)
        if kind == "search":
            return self.search(argument, directions())
        return self.implicit(argument, d) if d else self.gradient(argument)


def _root(function: Callable[[Array], Array], start: Array) -> Array:
    method = "hybr" if len(start) <= 200 else "krylov"
    return optimize.root(function, start, method=method, tol=1e-13).x


def as_oracles(system: System, given: Any) -> dict[str, Oracle]:
    """The oracles by name, from one oracle, a sequence of them, or a mapping."""
    names = system.oracle_names
    if not isinstance(given, Mapping):
        listed = given if isinstance(given, Sequence) else [given]
        given = dict(zip(names, listed, strict=True)) if len(listed) == len(names) else {}
    if set(given) != set(names):
        raise ValueError(f"the system needs one oracle for each of {', '.join(names)}")
    return {name: Oracle(name, given[name]) for name in names}


def initial_state(system: System, x0: Any) -> Array:
    """x0 as (state, dimension). A single point starts the system from X0, or else at rest."""
    x0, n = checks.array("x0", x0), system.n_states
    if x0.ndim == 2 and len(x0) == n and x0.size:
        return x0
    single = system.X0.shape[1] == 1
    if x0.ndim == 1 and len(x0) == n and not single:
        return x0[:, None]
    if x0.ndim > 1 or not x0.size:
        raise ValueError(f"x0 must have shape ({n}, dimension) or be one point, got shape {x0.shape}")
    return (system if single else system.at_rest()).X0 * x0


def advance(system: System, oracles: Mapping[str, Oracle], k: int, x: Array) -> tuple[Array, Array, Array]:
    """One step: the next state, the queries and the answers."""
    A, B, C, D = system.matrices(k)
    y, u = C @ x, np.zeros((system.n_channels, x.shape[1]))

    def directions() -> Array:
        assert system.directions is not None
        return system.directions[k] @ np.vstack([x, u])

    for i, (name, kind) in enumerate(zip(system.oracles, system.kinds, strict=True)):
        y[i] += D[i, :i] @ u[:i]
        u[i] = oracles[name].answer(kind, y[i], D[i, i], directions)
        y[i] += D[i, i] * u[i]
    return A @ x + B @ u, y, u


def steps(system: System, oracles: Mapping[str, Oracle], x: Array, N: int) -> Iterator[tuple[Array, Array, Array]]:
    """`advance`, N times."""
    for k in range(N):
        x, y, u = advance(system, oracles, k, x)
        yield x, y, u


def simulate(system: Any, gradient: Any, x0: Any, N: int) -> Trajectory:
    """Run N steps on real oracles.

    gradient: a callable y -> u, or an object with the methods that the system needs: `gradient(y)`,
        `prox(y, step)`, `lmo(g)`. For several oracles, a list or a mapping by name.
    x0: the state, (state, dimension). A flat array is one point, from which the system starts at rest,
        unless the state is free and has that many entries: then it is a state in one dimension.
    """
    system, N = as_system(system), checks.integer("N", N)
    x = initial_state(system, x0)
    oracles = as_oracles(system, gradient)
    run = list(steps(system, oracles, x, N))
    y, u = (np.array([step[i] for step in run]).reshape(N, system.n_channels, x.shape[1]) for i in (1, 2))
    states, last = np.array([x, *(step[0] for step in run)]), None
    if ends_on_a_call(system, N):
        argument, feedthrough = system.row(None, N) @ states[-1], system.feedthrough(N)[0, 0]
        last = argument + feedthrough * oracles[system.oracles[0]].implicit(argument, feedthrough)
    return Trajectory.of(system, states, y, u, last)


def closed_loop(system: Any, gradient: Any, dimension: int = 1) -> Any:
    """The loop around real oracles as a python-control NonlinearIOSystem with no inputs.

    Its state is x, flattened from (state, dimension), and its outputs are the queries y.
    """
    import control

    system, dimension = as_system(system), checks.integer("dimension", dimension, low=1)
    oracles, dt = as_oracles(system, gradient), float(system.dt)

    def update(t: float, x: Array, *_: Any) -> Array:
        try:
            return advance(system, oracles, round(t / dt), x.reshape(-1, dimension))[0].ravel()
        except TooShortError:  # python-control asks for one update past the last output
            return np.full(x.shape, np.nan)

    def output(t: float, x: Array, *_: Any) -> Array:
        try:
            return advance(system, oracles, round(t / dt), x.reshape(-1, dimension))[1].ravel()
        except TooShortError:
            return (schedules(system)["C"][round(t / dt)] @ x.reshape(-1, dimension)).ravel()

    labels = system.labels if dimension == 1 else {}
    return control.NonlinearIOSystem(
        update,
        output,
        inputs=0,
        outputs=list(labels.get("outputs", ())) or system.n_channels * dimension,
        states=list(labels.get("states", ())) or system.n_states * dimension,
        dt=system.dt,
    )
