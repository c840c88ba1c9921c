"""Runs a system on real oracles."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from iqcpep.base import checks
from iqcpep.base.plotting import axes
from iqcpep.base.table import Printable
from iqcpep.base.types import Array, Axes, NonlinearIOSystem, Numbers, TimeResponseData
from iqcpep.model.arguments import SystemLike
from iqcpep.model.real_oracles import Oracle, Oracles, as_oracles
from iqcpep.model.schedule import TooShortError
from iqcpep.model.system import System, as_system, ends_on_a_call, feedback_sign, schedules


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Printable):
    """A run of N steps, with the step as the first axis of each array.

    Attributes
    ----------
    system : System
        The system that ran.
    x : ndarray, shape (N + 1, state, dimension)
        The states.
    y : ndarray, shape (N + 1, dimension)
        The N queries, then C_N x_N where the system defines it. If the system has no named output and its first
        channel is implicit, that last entry is the true query y_N. With several channels, the shape is
        (step, channel, dimension).
    u : ndarray, shape (N, dimension)
        The oracles' answers. With several channels, the shape is (step, channel, dimension).
    x0 : ndarray, shape (state, dimension)
        The initial state.
    dimension : int
        The dimension of each vector.
    """

    system: System
    x: Array
    y: Array
    u: Array

    @classmethod
    def of(cls, system: System, x: Array, y: Array, u: Array, last: Array | None = None, **more: object) -> Self:
        """The run with these states, and these queries and answers of shape (N, channel, dimension).

        `last` is the first query of the step after them.
        """
        if schedules(system)["C"].has(len(u)):
            y = np.concatenate([y, (schedules(system)["C"][len(u)] @ x[-1])[None]])
            if last is not None and ends_on_a_call(system, len(u)):
                y[-1, 0] = last
        if system.n_channels == 1:
            y, u = y[:, 0], u[:, 0]
        return cls(system, x, y, u, **more)

    @property
    def x0(self) -> Array:
        """The initial state, (state, dimension)."""
        return self.x[0]

    @property
    def dimension(self) -> int:
        """The dimension of each vector."""
        return self.x.shape[2]

    def output(self, name: str | None = None) -> Array:
        """One of the system's outputs along the run.

        Parameters
        ----------
        name : str, optional
            The output's name. By default, the sequence that analyses measure.

        Returns
        -------
        ndarray, shape (N + 1, dimension)
            Its value at each step.
        """
        name = name and checks.choice("output", name, self.system.outputs)
        if not name and ends_on_a_call(self.system, len(self.u)):
            return self.y.reshape(len(self.x), -1, self.dimension)[:, 0]
        return np.array([self.system.row(name, k) @ state for k, state in enumerate(self.x)])

    def to_control(self, sign: int | None = None) -> TimeResponseData:
        """The run as a response of the plant G in the loop y = G(sign · φ(y)), for python-control.

        Parameters
        ----------
        sign : {-1, 1}, optional
            The sign of the feedback. By default the one given to `System.from_control`, and otherwise -1.

        Returns
        -------
        control.TimeResponseData
            The N steps, with y as the outputs, sign · u as the inputs, and the states. In more than one dimension,
            each vector is as many signals in a row.
        """
        import control

        N = len(self.u)
        if not N:
            raise ValueError("a run of 0 steps has no inputs, so it is no response")
        inputs = feedback_sign(self.system, sign) * self.u
        y, x, u = (signal[:N].reshape(N, -1).T for signal in (self.y, self.x, inputs))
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

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the measured sequence: its path in two dimensions, its coordinates against the step otherwise.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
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


def initial_state(system: System, x0: object) -> Array:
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


class Step(NamedTuple):
    """The state after a step, and the queries and answers in it."""

    x: Array
    y: Array
    u: Array


def advance(system: System, oracles: Mapping[str, Oracle], k: int, x: Array) -> Step:
    """One step: the next state, the queries and the answers."""
    A, B, C, D = system.matrices(k)
    y, u = C @ x, np.zeros((system.n_channels, x.shape[1]))

    def directions() -> Array:
        assert system.directions is not None
        return system.directions[k] @ np.vstack([x, u])

    for i, (name, kind) in enumerate(zip(system.oracles, system.kinds, strict=True)):
        y[i] += D[i, :i] @ u[:i]
        u[i] = oracles[name].at(k * system.dt).answer(kind, y[i], D[i, i], directions)
        y[i] += D[i, i] * u[i]
    return Step(A @ x + B @ u, y, u)


def steps(system: System, oracles: Mapping[str, Oracle], x: Array, N: int) -> Iterator[Step]:
    """`advance`, N times."""
    for k in range(N):
        step = advance(system, oracles, k, x)
        yield step
        x = step.x


def simulate(system: SystemLike, gradient: Oracles, x0: Numbers, N: int) -> Trajectory:
    """Run a system for N steps on real oracles.

    Parameters
    ----------
    system : System or python-control system
        The method or the loop. A python-control system is put under negative feedback.
    gradient : callable, object, list or mapping
        The oracle: a callable y -> u, or an object with the methods that the system needs, out of `gradient(y)`,
        `prox(y, step)` and `lmo(g)`. For several oracles, a list in the order of their first calls, or a mapping
        by name. A system or a nonlinearity of python-control must be static; with one input, it acts on each entry.
    x0 : array_like
        The initial state, of shape (state, dimension). A flat array is one point, from which the system starts at
        rest, unless the state is free and has that many entries: then it is a state in one dimension.
    N : int
        The number of steps.

    Returns
    -------
    Trajectory
        The states, the queries and the answers.

    Examples
    --------
    Gradient descent with step 1/2 on f(y) = y²/2:

    >>> import iqcpep as iq
    >>> run = iq.simulate(iq.methods.gradient_descent(0.5), lambda y: y, x0=[8], N=3)
    >>> run.y.ravel()
    array([8., 4., 2., 1.])
    """
    system, N = as_system(system), checks.integer("N", N)
    x = initial_state(system, x0)
    oracles = as_oracles(system, gradient)
    run = list(steps(system, oracles, x, N))
    shape = N, system.n_channels, x.shape[1]
    y, u = np.reshape([step.y for step in run], shape), np.reshape([step.u for step in run], shape)
    states, last = np.array([x, *(step.x for step in run)]), None
    if ends_on_a_call(system, N):
        argument, feedthrough = system.row(None, N) @ states[-1], system.feedthrough(N)[0, 0]
        last = argument + feedthrough * oracles[system.oracles[0]].at(N * system.dt).implicit(argument, feedthrough)
    return Trajectory.of(system, states, y, u, last)


def closed_loop(system: SystemLike, gradient: Oracles, dimension: int = 1) -> NonlinearIOSystem:
    """The loop around real oracles, as a system that python-control can simulate.

    Parameters
    ----------
    system : System or python-control system
        The method or the loop. A python-control system is put under negative feedback.
    gradient : callable, object, list or mapping
        The oracles, as for `simulate`.
    dimension : int, default 1
        The dimension of each vector.

    Returns
    -------
    control.NonlinearIOSystem
        It has no inputs. Its state is x, flattened from (state, dimension), and its outputs are the queries y.

    Examples
    --------
    >>> import iqcpep as iq
    >>> import control, numpy
    >>> loop = iq.closed_loop(iq.methods.gradient_descent(0.5), lambda y: y)
    >>> control.input_output_response(loop, numpy.arange(4), 0, [8]).outputs.ravel().tolist()
    [8.0, 4.0, 2.0, 1.0]
    """
    import control

    system, dimension = as_system(system), checks.integer("dimension", dimension, low=1)
    oracles, dt = as_oracles(system, gradient), float(system.dt)

    def update(t: float, x: Array, *_: object) -> Array:
        try:
            return advance(system, oracles, round(t / dt), x.reshape(-1, dimension)).x.ravel()
        except TooShortError:  # python-control asks for one update past the last output
            return np.full(x.shape, np.nan)

    def output(t: float, x: Array, *_: object) -> Array:
        try:
            return advance(system, oracles, round(t / dt), x.reshape(-1, dimension)).y.ravel()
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
