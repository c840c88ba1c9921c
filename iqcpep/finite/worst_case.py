"""From a point of the program to a worst case: its vectors, and members of the classes through its samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from iqcpep.base.algebra import Vector
from iqcpep.base.exact import to_float
from iqcpep.base.types import Array
from iqcpep.claims.signals import vector
from iqcpep.finite import repeatable
from iqcpep.finite.birkhoff_route import by_permutations
from iqcpep.finite.bracket import Bracket
from iqcpep.formulation.claim_program import ClaimProgram, ScaledProgram
from iqcpep.model.simulate import Trajectory
from iqcpep.sdp.lowrank import lower_rank
from iqcpep.sdp.polish import polish
from iqcpep.sdp.solution import Primal
from iqcpep.sdp.threads import one_blas_thread
from iqcpep.witness.cycles import BirkhoffRoute
from iqcpep.witness.interpolants import interpolant
from iqcpep.witness.worst_run import WorstCase


class _Signals:
    """The signals of a trace as real vectors."""

    def __init__(self, formulation: ClaimProgram, coordinates: Array) -> None:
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


def realize(formulation: ClaimProgram, coordinates: Array, free: Array, value: float, **more: Any) -> WorstCase:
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


def _second_run(formulation: ClaimProgram, coordinates: Array, data: list[Any]) -> tuple[_Signals, list[Any]]:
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


def _compact(scaled: ScaledProgram, point: Primal, bracket: Bracket) -> Primal:
    """The point without the dimensions that are only the solver's distance from the boundary."""
    if point.factor.shape[1] < scaled.program.size or not bracket.dual or bracket.dual[0] is not scaled:
        return point
    low = polish(scaled.program, point, bracket.dual[1], bracket.upper / scaled.unit - point.value)
    return low if low and low.value >= point.value - 1e-9 * abs(point.value) else point


def _at(scaled: ScaledProgram, point: Primal, route: BirkhoffRoute | None) -> WorstCase:
    coordinates = scaled.scales[:, None] * point.factor
    coordinates = coordinates * np.where(coordinates[0] < 0, -1.0, 1.0)
    return realize(scaled.formulation, coordinates, point.free * scaled.free, point.value * scaled.unit, birkhoff=route)


def worst_case(bracket: Bracket, method: str, reduce: str | None) -> WorstCase:
    """The worst case of a bracket, by the route and with the reduction asked for."""
    if bracket.witness is None:  # the worst that is known is to stay at the optimum
        formulation = ClaimProgram(bracket.claim)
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
            point = _compact(scaled, repeatable.nearer(scaled.program, point), bracket)
        if reduce and exact and point.factor.shape[1] > 1:
            point = lower_rank(scaled.program, point, logdet=reduce == "logdet")
        worst = _at(scaled, point, route)
        trace = scaled.formulation.trace
        if exact and (error := repeatable.replay_error(worst, trace)) > repeatable.REPEATED:
            roomy = _at(scaled, repeatable.with_room(scaled.program, point), route)
            worst = roomy if repeatable.replay_error(roomy, trace) < error / 2 else worst
    return worst
