"""A linear time-varying system in feedback with oracles.

    x[k+1] = A_k x[k] + B_k u[k]      y[k] = C_k x[k] + D_k u[k]      u_i[k] ∈ φ_i(y_i[k])

Signals are vectors of any dimension d, on which the matrices act as M ⊗ I_d.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Unpack, cast, get_args

from iqcpep.base import checks
from iqcpep.base.exact import ONE, Exact, exact
from iqcpep.base.matrix import Matrix
from iqcpep.base.types import ControlSystem, Number, Numbers, StateSpace
from iqcpep.model import bridge, resting, stepper
from iqcpep.model.dynamics import KINDS as KINDS
from iqcpep.model.dynamics import MAX_STATES as MAX_STATES
from iqcpep.model.dynamics import Arguments, Dynamics, Hypothesis, Kind, Objective, Varying
from iqcpep.model.terms import Given

OPTIMA: tuple[Hypothesis, ...] = get_args(Hypothesis)


class System(Dynamics):
    """An immutable linear system in feedback with oracles: a first-order method, or a Lur'e loop.

        x[k+1] = A_k x[k] + B_k u[k]      y[k] = C_k x[k] + D_k u[k]      u_i[k] ∈ φ_i(y_i[k])

    An oracle φ is a gradient or another operator. Each call of one in a step is a channel, with a query y_i and an
    answer u_i. At the optimum, the query is y* and the state is x*.

    Parameters
    ----------
    A, B, C : array_like, sequence of array_like, or callable
        Each is one matrix, a sequence with one per step, or a function of k. B holds the sign of the feedback.
    D : array_like, sequence of array_like, or callable, optional
        Lower triangular, and zero by default. A diagonal entry makes its step implicit.
    X0 : array_like, optional
        The start is x[0] - x* = X0 z with z free, and the initial distance is ‖z‖². By default the identity.
    oracles : sequence of str, optional
        For each channel, the name of the oracle that it asks. By default a different one each.
    kinds : sequence of {"query", "lmo", "search", "inverse", "joint"}, optional
        What each channel asks. "query", the default, is u ∈ φ(y). With "lmo", u minimizes <-y, ·> over the
        oracle's set. With "search", y + u minimizes the oracle over y + span(directions). With "inverse",
        y ∈ φ(u). "joint" is a query whose row of D may hold later answers, so that they are solved together.
    directions : array_like, sequence of array_like, or callable, optional
        The rows, over (x, u) or (x, u, w), that a search may move along.
    outputs : mapping, optional
        Rows over x, by name: the sequences that an analysis can measure.
    output : str, optional
        The output that is measured by default. Without one, it is the first channel's query.
    periodic : bool, default False
        Whether sequences of matrices repeat for ever.
    optimum : {"sum", "each", "origin", "rest"}, optional
        A hypothesis on y*. With "sum", the answers there sum to zero; with "each", each is zero; with "origin",
        so is y*. The default is "sum", or "origin" for a loop in deviations that does not rest at every such y*.
        With "rest", everything is measured from a state that the method maps to itself.
    objective : sequence of str, or mapping of str to float, optional
        The oracles in that sum, or their weights in it. By default all, each with the weight 1.
    name : str, default "system"
        What results call the system.
    dt : float or True, default True
        python-control's sampling time, kept for `to_control`.
    labels : mapping, optional
        python-control's names of the "inputs", "outputs", "states", "disturbances" and "performance" signals.
    absolute : bool, default False
        Whether the matrices act on the iterates themselves, as those of `from_function` do, and not on
        deviations from an equilibrium. The start is then x[0] = X0 z.
    Bw, Dyw : array_like, sequence of array_like, or callable, optional
        How disturbances enter: Bw w[k] adds to x[k+1], and Dyw w[k] to y[k]. Each is zero by default.
    Cz, Dzu, Dzw : array_like, sequence of array_like, or callable, optional
        The performance signals z[k] = Cz x[k] + Dzu u[k] + Dzw w[k]. Each is zero by default.
    sides, active, draws : optional
        What `from_function` records of a step: which side of its oracle each channel asks, such as 1 for a transpose;
        a row with 0 for each channel that step k does not call; and the probabilities of a step's n outcomes, with
        entry k·n + i of each schedule for outcome i of step k.

    Examples
    --------
    >>> import iqcpep as iq
    >>> iq.System(A=[[1]], B=[[-0.1]], C=[[1]], name="gradient descent")
    <System 'gradient descent': time-invariant, 1 state, calls f>
    """

    absolute: bool
    optimum: Hypothesis | None
    name: str
    dt: float | bool
    _labels: dict[str, tuple[str, ...]]
    _sign: int = -1  # that `from_control` put into B and D; no analysis reads it, and no file holds it
    _objective: dict[str, Exact] | None
    #: The hypotheses that a Python step states, by step. A question takes them into its own, so no file holds them.
    _assumed: Callable[[int], Sequence[Given]] | None = None

    def __init__(
        self,
        A: Varying,
        B: Varying,
        C: Varying,
        D: Varying | None = None,
        X0: Numbers | Matrix | None = None,
        *,
        oracles: Sequence[str] | None = None,
        kinds: Sequence[Kind] | None = None,
        directions: Varying | None = None,
        outputs: Mapping[str, Varying] | None = None,
        output: str | None = None,
        periodic: bool = False,
        optimum: Hypothesis | None = None,
        name: str = "system",
        dt: float | bool = True,
        labels: Mapping[str, Sequence[str]] | None = None,
        absolute: bool = False,
        Bw: Varying | None = None,
        Dyw: Varying | None = None,
        Cz: Varying | None = None,
        Dzu: Varying | None = None,
        Dzw: Varying | None = None,
        objective: Objective | None = None,
        sides: Sequence[int] | None = None,
        active: Varying | None = None,
        draws: Sequence[Number] | None = None,
    ) -> None:
        outside = {"Bw": Bw, "Dyw": Dyw, "Cz": Cz, "Dzu": Dzu, "Dzw": Dzw}
        super().__init__(
            A, B, C, D, X0, oracles, kinds, directions, outputs, output, periodic, outside, sides, active, draws
        )
        vars(self).update(
            optimum=None if optimum is None else checks.choice("optimum", optimum, OPTIMA),
            absolute=bool(absolute),
            _objective=None if objective is None else checked_objective(objective, self.oracle_names),
            name=str(name),
            dt=True if dt is True else checks.positive("dt", dt),
            _labels={key: tuple(map(str, names)) for key, names in (labels or {}).items()},
        )
        self.feedthrough(0)
        for key, count in (("disturbances", self.n_disturbances), ("performance", self.n_performance)):
            if len(self._labels.get(key, range(count))) != count:
                raise ValueError(f"labels must name the system's {count} {key!r}, got {checks.show(self._labels[key])}")

    @property
    def labels(self) -> Mapping[str, tuple[str, ...]]:
        """python-control's names of the "inputs", "outputs" and "states", where they are known."""
        return MappingProxyType(self._labels)

    def replace(self, **changes: Unpack[Arguments]) -> System:
        """A copy with some of the constructor's arguments changed.

        Parameters
        ----------
        **changes
            Any arguments of `System`, by name.

        Returns
        -------
        System
            The copy.

        Examples
        --------
        >>> import iqcpep as iq
        >>> iq.System(A=[[1]], B=[[-0.1]], C=[[1]]).replace(B=[[-0.5]]).B
        array([[-0.5]])
        """
        own = {
            key.lstrip("_"): value for key, value in vars(self).items() if key not in ("_sign", "_ports", "_assumed")
        }
        arguments = cast(Arguments, own | self._ports.schedules)
        if not any(self._sides):  # so that the channels can change
            del arguments["sides"]
        copy = System(**(arguments | changes))
        vars(copy).update(_sign=self._sign, _assumed=self._assumed)
        return copy

    def at_rest(self) -> System:
        """The same system started from one point, with no momentum (x_{-1} = x_0).

        Returns
        -------
        System
            A copy whose X0 is one column: the state that stands still when the first query is 1.

        Examples
        --------
        >>> import iqcpep as iq
        >>> heavy_ball = iq.System(A=[[1.5, -0.5], [1, 0]], B=[[-0.1], [0]], C=[[1, 0]])
        >>> heavy_ball.at_rest().X0.tolist()
        [[1.0], [1.0]]
        """
        count = min(resting.STEPS * len(self._draws), self.period or math.inf)
        steps = list(map(self.matrices, range(self._entries(int(count)))))
        return self.replace(X0=resting.state(steps, self.oracles, self.kinds, self.X0))

    @classmethod
    def from_function(
        cls, step: Callable[..., object], *, setup: Callable[..., object] | None = None, **options: Unpack[Arguments]
    ) -> System:
        """The system of one step written as plain Python.

        Parameters
        ----------
        step : callable
            Its parameters are its state variables, then optionally `k`, and oracles: `grad(y)`, `prox(y, step)`,
            `project(y)`, `lmo(g)`, `search(y, *directions)`. A suffix names the oracle, as in `grad_f` and
            `prox_h`. It returns the new state variables. It may only add vectors and scale them by numbers.
            A parameter that is annotated as `Step` gives further oracles, free vectors, hypotheses, names and draws.
        setup : callable, optional
            What comes before the first step, written likewise. It takes the variables that start free, which have the
            names of state variables, and returns all the state variables.
        **options
            Arguments of `System`, such as `name`, `X0` or `optimum`.

        Returns
        -------
        System
            Each state variable is a named output, and the first is measured by default.

        Examples
        --------
        >>> import iqcpep as iq
        >>> def descent(x, grad):
        ...     return x - grad(x) / 4
        >>> iq.System.from_function(descent).B
        array([[-0.25]])
        """
        return with_hypotheses(*stepper.read(step, setup), options)

    @classmethod
    def from_control(cls, sys: ControlSystem, sign: int = -1, loop: bridge.Wiring | None = None) -> System:
        """A discrete-time python-control system G in the loop y = G(sign · φ(y)), or an interconnection with φ in it.

        Each static nonlinear block of an interconnection is an oracle named after it, or with several inputs one
        for each entry: `sat_0`, `sat_1`. Only the wiring is kept; an analysis takes the classes, and a simulation
        the functions. The oracles are in the order of the blocks, then of `loop`. Where one feeds an earlier one
        within a step it moves ahead, and a warning gives the order. A mapping by name always fits.

        Parameters
        ----------
        sys : control.StateSpace, control.TransferFunction or control.InterconnectedSystem
            G. Without `loop`, it has as many inputs as outputs, and each pair is closed by a nonlinearity of its own;
            but if it has nonlinear blocks, its inputs are disturbances and its outputs performance signals.
        sign : {-1, 1}, default -1
            The sign of the feedback. It does not apply to nonlinear blocks, whose signs are in the wiring.
        loop : mapping, optional
            For each input that a nonlinearity drives, the output that it reads, by name or index. The other inputs
            are disturbances w, and the other outputs are performance signals z.

        Returns
        -------
        System
            The loop, with the sign inside B and D. It keeps that sign, G's name, sampling time and signal names.
            With nonlinear blocks, the sign that it keeps is 1.

        Examples
        --------
        >>> import iqcpep as iq
        >>> import control
        >>> iq.System.from_control(control.ss(1, 0.1, 1, 0, dt=True)).B
        array([[-0.1]])
        """
        converted = bridge.converted(sys, sign, loop)
        system = cls(**converted.arguments)
        vars(system).update(_sign=converted.sign)
        return system

    def to_control(self, sign: int = -1) -> StateSpace:
        """The linear part G of a time-invariant system, for python-control.

        Parameters
        ----------
        sign : {-1, 1}, default -1
            The sign of the feedback in y = G(sign · φ(y)). With -1, gradient descent is α/(z - 1).

        Returns
        -------
        control.StateSpace
            G, in discrete time. Any disturbances are its last inputs, and any performance signals its last outputs.

        Examples
        --------
        >>> import iqcpep as iq
        >>> iq.System(A=[[1]], B=[[-0.1]], C=[[1]]).to_control().B
        array([[0.1]])
        """
        if self.period != 1:
            raise ValueError("to_control needs a time-invariant system; see closed_loop for any other")
        if self._active or any(self._sides) or "inverse" in self.kinds or (self._assumed and self._assumed(0)):
            raise ValueError(
                "a linear part cannot hold a step's hypotheses, inverses, transposes or blocks; see closed_loop"
            )
        return bridge.state_space(self.matrices(), self._ports.matrices(0), sign, self.dt, self._labels)

    def __repr__(self) -> str:
        kind = {1: "time-invariant", None: "time-varying"}.get(self.period, f"period {self.period}")
        states = "1 state" if self.n_states == 1 else f"{self.n_states} states"
        outside = f", {self.n_disturbances} w, {self.n_performance} z" * bool(self._ports.schedules)
        return f"<System {self.name!r}: {kind}, {states}, calls {', '.join(self.oracles)}{outside}>"


def with_hypotheses(
    arguments: Arguments, assumed: Callable[[int], Sequence[Given]] | None, options: Arguments
) -> System:
    """The system of a recorded step, with the user's own arguments."""
    system = System(**(arguments | options))
    vars(system).update(_assumed=assumed)
    return system


def checked_objective(objective: object, names: Sequence[str]) -> dict[str, Exact]:
    """The nonzero weights of an objective, by the oracles' names."""
    if isinstance(objective, str) or not isinstance(objective, Sequence | Mapping):
        raise TypeError(f"objective must list oracles, or map them to weights, got {checks.show(objective)}")
    weights = objective if isinstance(objective, Mapping) else dict.fromkeys(objective, ONE)
    for name, weight in weights.items():
        checks.choice("oracle in the objective", name, names)
        checks.real(f"the weight of {name}", float(weight) if isinstance(weight, Exact) else weight)
    return {name: exact(weights[name]) for name in names if weights.get(name)}


def as_system(system: object) -> System:
    """A System as it is, or a python-control system: under negative feedback, unless it has nonlinear blocks."""
    if isinstance(system, System):
        return system
    if bridge.is_control(system):
        return System.from_control(cast(ControlSystem, system))
    hint = "; call it, or pass it to System.from_function" if callable(system) else ""
    raise TypeError(f"system must be a System or a python-control system, got {checks.show(system)}{hint}")
