"""The worst case itself: a run in real vectors, and real members of the classes that produce it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from iqcpep.analysis.bracket import Bracket
from iqcpep.analysis.formulation import Formulation, Scaled
from iqcpep.analysis.permutations import BirkhoffRoute, by_permutations
from iqcpep.base.checks import Array
from iqcpep.base.exact import ZERO, digits, to_float
from iqcpep.base.plotting import axes
from iqcpep.claims.claim import Claim
from iqcpep.claims.signals import Source, vector
from iqcpep.model.algebra import Vector
from iqcpep.model.simulate import Trajectory, closed_loop, simulate
from iqcpep.sdp.lowrank import lower_rank
from iqcpep.sdp.polish import polish
from iqcpep.sdp.rays import REACHES, inner_point, near_points
from iqcpep.sdp.solution import Clock, Primal
from iqcpep.sdp.threads import one_blas_thread
from iqcpep.witness.interpolants import Function, Interpolant, interpolant

REPEATED = 1e-6  # how near a simulation must come to the run, relative to its size
NUDGE = 1e-13  # from a start that is off by rounding
FORGONE = 5e-7  # the share of the value that is given up to break ties, or to stay near the origin
FORGONE_FAR = 2e-5  # the same where the value is only approached, as the run goes ever further out


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase(Trajectory):
    """A run that attains `value`, and `functions` by the oracles' names, each zero at the optimum.

    That is y* = 0, unless the method's behaviour depends on where it lies; `x_star` is x*.
    """

    value: float
    functions: Mapping[str, Interpolant]
    x_star: Array
    birkhoff: BirkhoffRoute | None = None
    other: Trajectory | None = None  # the second run of a paired bound

    @property
    def function(self) -> Any:
        """The first oracle: for a function, with `.value(y)`, `.gradient(y)` and `.prox(y, step)`."""
        return next(iter(self.functions.values()))

    def closed_loop(self) -> Any:
        """The loop around the worst oracles as a python-control NonlinearIOSystem; start it at `x0.ravel()`."""
        return closed_loop(self.system, self.functions, self.dimension)

    def plot(self, ax: Any = None) -> Any:
        """The run; in one or two dimensions, on the graph or the level sets of the function."""
        ax = axes(ax)
        if self.dimension > 2 or not isinstance(self.function, Function):
            return super().plot(ax)
        self.function.plot(ax)
        if self.dimension == 2:
            return super().plot(ax)
        points = self.output()[:, 0]
        values = list(map(self.function.value, points))
        ax.plot(points, values, "o--", markersize=4, linewidth=0.8, label="iterates")
        ax.plot(points[0], values[0], "s", color="C1", label="start")
        ax.plot(0, 0, "k*", markersize=10, label="optimum")
        ax.legend()
        return ax

    def __str__(self) -> str:
        return f"{super().__str__()} that attains {digits(self.value, up=False)}"


class _Signals:
    """The signals of a trace as real vectors."""

    def __init__(self, formulation: Formulation, coordinates: Array) -> None:
        self.formulation, self.coordinates, self.trace = formulation, coordinates, formulation.trace

    def __call__(self, values: Sequence[Vector]) -> Array:
        """Some values. A star that cancelled may be anything, and is zero here."""
        stars = self.trace.signals.stars
        signals = [v.substitute(lambda a: vector(stars.get(a, 0) if isinstance(a, str) else a)) for v in values]
        return self.formulation.basis.rows(signals) @ self.coordinates

    def samples(self, oracle: int) -> tuple[Array, Array]:
        """(y, u) of an oracle's samples, measured from its optimum, which comes first."""
        samples = self.trace.samples[oracle]
        return self([vector(sample.y) for sample in samples]), self([vector(sample.u) for sample in samples])

    def run(self) -> tuple[Array, Array, Array]:
        """x, y and u."""
        trace, p, d = self.trace, self.trace.system.n_channels, self.coordinates.shape[1]
        calls = [trace.call(k, i) for k in range(trace.steps) for i in range(p)]
        y, u = (self(side).reshape(trace.steps, p, d) for side in ([c.y for c in calls], [c.u for c in calls]))
        return np.array(list(map(self, trace.states))), y, u

    def last_query(self) -> Array | None:
        """The first query of the step after the last, if the claim took that call."""
        call = self.trace.calls.get((self.trace.steps, 0))
        return self([call.y])[0] if call else None


def realize(formulation: Formulation, coordinates: Array, free: Array, value: float, **more: Any) -> WorstCase:
    """The worst case with these coordinates in the basis, and these values of the free variables."""
    signals, trace = _Signals(formulation, coordinates), formulation.trace
    system, variables, optimum = trace.system, formulation.layout.variables, trace.optimum
    data = []
    for oracle, samples in enumerate(trace.samples):
        p = np.array(
            [free[variables[0, oracle, k]] if (0, oracle, k) in variables else 0.0 for k in range(len(samples))]
        )
        data.append((*signals.samples(oracle), p))
    if trace.paired and coordinates.any():
        base, data = _second_run(formulation, coordinates, data)
        signals = _Signals(formulation, np.c_[coordinates, base.coordinates])
        second = _Signals(formulation, np.c_[0 * coordinates, base.coordinates])
        more["other"] = Trajectory.of(system, *second.run(), last=second.last_query())
    functions = {}
    for oracle, (name, cls) in enumerate(zip(system.oracle_names, trace.classes, strict=True)):
        steps = [
            -to_float(s.feedthrough) for s in formulation.basis.sources if s.oracle == oracle and s.feedthrough < 0
        ]
        centre, offset = signals([optimum.samples[oracle].point, optimum.samples[oracle].answer])
        functions[name] = interpolant(cls, *data[oracle], offset, steps[0] if steps else 1.0).about(centre)
    x_star = signals(optimum.state)
    return WorstCase.of(
        system, *signals.run(), last=signals.last_query(), value=value, functions=functions, x_star=x_star, **more
    )


def _second_run(formulation: Formulation, coordinates: Array, data: list[Any]) -> tuple[_Signals, list[Any]]:
    """A run on linear oracles, in a dimension of its own, with points so far apart that a difference fits at each.

    Returns it, and the samples of both runs.
    """
    basis, trace = formulation.basis, formulation.trace
    best: tuple[float, Any] = (np.inf, None)
    for position in (0.0, 0.37, -0.61, 0.83, -0.94):
        linear = basis.linear_runs(np.full((1, len(trace.classes)), position))[0][:, 0]
        signals, needed = _Signals(formulation, linear @ np.cos(np.arange(linear.shape[1]))[:, None]), 1.0
        for oracle, cls in enumerate(trace.classes):
            (m, L), (y, u), (dy, du, dp) = cls.slopes, signals.samples(oracle), data[oracle]
            v, w, dv, dw = (
                u - m * y,
                y - (u - m * y) / (L - m or np.inf),
                du - m * dy,
                dy - (du - m * dy) / (L - m or np.inf),
            )
            room = (v - v.T) * (w - w.T) / 2 + np.eye(len(y)) * 1e300
            sizes = np.linalg.norm(dv, axis=1), np.linalg.norm(dw, axis=1)
            demand = np.add.outer(np.abs(dp), np.abs(dp)) + np.add.outer(sizes[0], sizes[0]) * np.add.outer(
                sizes[1], sizes[1]
            )
            with np.errstate(divide="ignore", invalid="ignore"):
                needed = max(
                    needed, 0.0 if cls.is_linear else np.nan_to_num(demand / np.maximum(room, 0.0), posinf=np.inf).max()
                )
        best = min(best, (needed, signals), key=lambda pair: pair[0])
    if best[1] is None:
        raise ValueError("no second run with distinct points was found, so the two runs cannot be built")
    signals, joined = _Signals(formulation, best[1].coordinates * 2 * np.sqrt(best[0])), []
    for oracle, cls in enumerate(trace.classes):
        (m, L), (y, u), (dy, du, dp) = cls.slopes, signals.samples(oracle), data[oracle]
        p = ((u - m * y) * (y - (u - m * y) / (L - m or np.inf)))[:, 0] / 2
        joined.append(
            (
                np.r_[np.c_[0 * dy, y], np.c_[dy, y][1:]],
                np.r_[np.c_[0 * du, u], np.c_[du, u][1:]],
                np.r_[p, (p + dp)[1:]],
            )
        )
    return signals, joined


def _compact(scaled: Scaled, point: Primal, bracket: Bracket) -> Primal:
    """The point without the dimensions that are only the solver's distance from the boundary."""
    if point.factor.shape[1] < scaled.program.size or not bracket.dual or bracket.dual[0] is not scaled:
        return point
    low = polish(scaled.program, point, bracket.dual[1], bracket.upper / scaled.unit - point.value)
    return low if low and low.value >= point.value - 1e-9 * abs(point.value) else point


def _nearer(scaled: Scaled, point: Primal) -> Primal:
    """A point that is as good and not far out along a ray, where its functions would be too coarse to replay."""
    if np.mean(point.factor**2) * point.factor.shape[1] <= REACHES[0]:
        return point
    near = point
    for near in near_points(scaled.program, FORGONE / 5, Clock()):
        if near.value >= point.value - FORGONE * abs(point.value):
            break
    return near if near.value >= point.value - FORGONE_FAR * abs(point.value) else point


def _at(scaled: Scaled, point: Primal, route: BirkhoffRoute | None) -> WorstCase:
    coordinates = scaled.scales[:, None] * point.factor
    coordinates = coordinates * np.where(coordinates[0] < 0, -1.0, 1.0)
    return realize(scaled.formulation, coordinates, point.free * scaled.free, point.value * scaled.unit, birkhoff=route)


def _is_repeatable(worst: WorstCase, claim: Claim) -> bool:
    """Whether the run comes back when it is simulated. It may not where a kink or an lmo has several answers."""
    trace, X0, size = claim.run.trace, worst.system.X0, np.abs(worst.x).max()
    choices = [
        (function, i)
        for function, cls, samples in zip(worst.functions.values(), trace.classes, trace.samples, strict=True)
        for i, sample in enumerate(samples)
        if not cls.has_one_answer(ZERO) and _is_explicit(trace.signals.meanings[sample.u])
    ]
    if not (choices or "lmo" in claim.system.kinds):
        return True
    random = np.random.default_rng(0)
    nudge = X0 @ random.standard_normal((X0.shape[1], worst.dimension)) * NUDGE * size
    try:
        runs = [simulate(worst.system, worst.functions, worst.x0 + side * nudge, claim.N) for side in (-1, 1)]
        error = max(np.abs(again.x - worst.x).max() for again in runs)
        for function, i in choices:
            answer = function.gradient(
                function.centre + function.y[i] + error * random.standard_normal(worst.dimension)
            )
            if np.abs(answer - function.u[i]).max() > REPEATED**0.5 * np.abs(function.u).max():
                return False
    except ValueError:  # an oracle that is known at its samples only
        return False
    return bool(error <= REPEATED * size)


def _is_explicit(meaning: object) -> bool:
    return isinstance(meaning, Source) and meaning.kind == "query" and not meaning.feedthrough


def _untied(scaled: Scaled, point: Primal) -> Primal:
    """The point with a little of an inner one, in further dimensions, so that each query has one answer."""
    inner = inner_point(scaled.program, Clock())
    if inner is None or inner.value >= point.value:
        return point
    share = min(FORGONE * abs(point.value) / (point.value - inner.value), FORGONE)
    factor = np.c_[point.factor * math.sqrt(1 - share), inner.factor * math.sqrt(share)]
    return Primal(
        factor, (1 - share) * point.free + share * inner.free, (1 - share) * point.value + share * inner.value
    )


def worst_case(bracket: Bracket, method: str, reduce: str | None) -> WorstCase:
    """The worst case of a bracket, by the route and with the reduction asked for."""
    if bracket.witness is None:  # the worst that is known is to stay at the optimum
        formulation = Formulation(bracket.claim)
        return realize(formulation, np.zeros((formulation.basis.size, 1)), 0 * formulation.raw.c, 0.0)
    scaled, point = bracket.witness
    route, exact = None, bracket.claim.is_exact
    with one_blas_thread():
        if method == "birkhoff":
            if bracket.dual is None:
                raise ValueError("method='birkhoff' needs a multiplier, and this bound is unproved")
            scaled, weights = bracket.dual
            point, route = by_permutations(scaled, weights, bracket.lower / scaled.unit)
        elif exact:
            point = _compact(scaled, _nearer(scaled, point), bracket)
        if reduce and exact and point.factor.shape[1] > 1:
            point = lower_rank(scaled.program, point, logdet=reduce == "logdet")
        worst = _at(scaled, point, route)
        if exact and not _is_repeatable(worst, bracket.claim):
            worst = _at(scaled, _untied(scaled, point), route)
    return worst
