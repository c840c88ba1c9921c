"""Lyapunov functions over a window of steps, and the finite claims that they must meet.

    V_k = Σ P_ab <η_a, η_b> + Σ q_i p_i,      η = coordinates · (x_k, u_k, ..., u_{k+T-1}),

with the potentials p of the samples in the window. With q = 0 and P ≻ 0 this is Theorem 2 of Lee and
Seiler, whose multiplier must cover T + 1 samples. A nonzero q prescribes an imbalance instead.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from iqcpep.base import checks
from iqcpep.base.checks import Array
from iqcpep.base.exact import ONE, ZERO, exact
from iqcpep.model import expr
from iqcpep.model.algebra import Scalar, Vector
from iqcpep.model.claim import Claim, as_classes
from iqcpep.model.classes import OracleClass, Point
from iqcpep.model.simulate import Trajectory, as_oracles
from iqcpep.model.system import System
from iqcpep.model.trace import Fact, Source, Trace
from iqcpep.proof import codec
from iqcpep.proof.finite import FiniteCertificate
from iqcpep.proof.rounding import balance

MAX_VECTORS, MAX_CALLS = 40, 64


@dataclass(frozen=True, eq=False)
class Window:
    """`length` steps of a periodic system from a free state, and the period after them."""

    system: System
    classes: tuple[OracleClass, ...]
    length: int

    @classmethod
    def of(cls, system: System, classes: Any, length: Any) -> Window:
        """The window, once it is clear that the loop has a rate to speak of."""
        classes, length = as_classes(system, classes), checks.integer("window", length)
        if system.period is None:
            raise ValueError(
                "a rate needs a time-invariant or periodic system, and this one varies with the step. "
                "Build it with periodic=True if its schedule repeats, or use finite_bound"
            )
        if set(system.kinds) != {"query"}:
            raise ValueError("a rate is not available for searches or linear minimization; use finite_bound")
        if system.n_states + length * system.n_channels > MAX_VECTORS:
            raise ValueError(f"states + window x channels is limited to {MAX_VECTORS} for a rate")
        if system.period * system.n_channels > MAX_CALLS:
            raise ValueError(f"period x channels is limited to {MAX_CALLS} for a rate")
        for i, name in enumerate(system.oracles):
            oracle = classes[system.oracle_names.index(name)]
            if oracle.uses_offset or not oracle.is_homogeneous:
                raise ValueError(f"a rate needs a class without bounds or sets; use Convex() in place of {oracle}")
            if not (oracle.is_bounded or all(system.feedthrough(k)[i, i] for k in range(system.period))):
                raise ValueError(f"an explicit step on {oracle} can be arbitrarily long, so L must be finite")
        return cls(system.replace(X0=None), classes, length)

    @property
    def period(self) -> int:
        """The steps between two values of V."""
        return self.system.period or 1

    @cached_property
    def trace(self) -> Trace:
        """The window and one period more."""
        return Trace(self.system, self.classes, self.length + self.period)

    @cached_property
    def calls(self) -> list[tuple[int, int]]:
        """The (step, channel) of each answer in the window that is a new free vector."""
        first: dict[int, tuple[int, int]] = {}
        for call, (_, u) in self.trace.calls.items():
            if call[0] < self.length and isinstance(self.trace.signals[u], Source):
                first.setdefault(u, call)
        return [call for u, call in first.items() if u not in self.trace.starts]

    @cached_property
    def valued(self) -> list[tuple[int, int]]:
        """Those of `calls` that have a potential."""
        return [call for call in self.calls if self.classes[self.trace.sampled[call][0]].is_gradient]

    def claim(self, steps: int, measure: Scalar) -> Claim:
        """The worst ratio of an expression to ‖x_0‖²."""
        return Claim(self.system, self.classes, steps, measure)

    def state_norm(self) -> Scalar:
        """‖x_0‖²."""
        return sum((expr.norm2(expr.x(0, i)) for i in range(self.system.n_states)), Scalar())


@dataclass(frozen=True, eq=False)
class Lyapunov:
    """V. Call it on a Trajectory to get V_k for each k, a period apart, whose window the run covers."""

    window: Window
    coordinates: Array
    matrix: Array
    q: Array

    @property
    def P(self) -> Array:
        """The matrix of V in (x_k, u_k, ..., u_{k+T-1}), rounded."""
        return self.coordinates.T @ self.matrix @ self.coordinates

    def form(self, k: int = 0) -> Scalar:
        """V_k as an expression."""
        window = self.window
        raw = [expr.x(k, i) for i in range(window.system.n_states)] + [expr.u(k + j, i) for j, i in window.calls]

        def mix(matrix: Array, vectors: list[Vector]) -> list[Vector]:
            return [Vector.of_sum(zip(map(exact, row.tolist()), vectors, strict=True)) for row in matrix]

        eta = mix(self.coordinates, raw)
        products = tuple((ONE, a, b) for a, b in zip(eta, mix(self.matrix, eta), strict=True))
        values = zip((("potential", k + j, i) for j, i in window.valued), map(exact, self.q.tolist()), strict=True)
        return Scalar(products, Vector(values))

    def __call__(self, run: Trajectory, oracles: Any = None) -> Array:
        """`oracles` have `.value(y)`, with y* = 0 and f* = 0; a worst case brings its own."""
        window, system, N = self.window, self.window.system, len(run.u)
        y, u = (signal[:N].reshape(N, system.n_channels, -1) for signal in (run.y, run.u))
        oracles = getattr(run, "functions", None) if oracles is None else oracles
        if self.q.any() and oracles is None:
            raise ValueError("this Lyapunov function holds function values; pass the function, with .value(y)")
        values = []
        for k in range(0, N - window.length + 1, window.period):
            eta = self.coordinates @ np.vstack([run.x[k], *(u[k + j, i] for j, i in window.calls)])
            total = np.vdot(eta, self.matrix @ eta)
            for weight, (j, i) in zip(self.q, window.valued, strict=True) if self.q.any() else ():
                cls = window.classes[window.trace.sampled[j, i][0]]
                point = {("a", "y"): y[k + j, i], ("a", "u"): u[k + j, i]}
                function = as_oracles(system, oracles)[system.oracles[i]].given
                total += weight * (function.value(y[k + j, i]) - cls.gap(Point.named("a")).quadratic(point))
            values.append(total)
        return np.array(values)

    def encode(self) -> dict[str, Any]:
        """V as JSON data."""
        data = {"coordinates": self.coordinates.tolist(), "matrix": self.matrix.tolist(), "q": self.q.tolist()}
        return {"window": self.window.length} | data

    @classmethod
    def decode(cls, data: Any, system: System, classes: Any) -> Lyapunov:
        """The inverse of `encode`."""
        codec.fields("lyapunov", data, ("window", "coordinates", "matrix", "q"))
        window = Window.of(system, classes, data["window"])
        size, arrays = system.n_states + len(window.calls), []
        for key, shape in (("coordinates", (size, size)), ("matrix", (size, size)), ("q", (len(window.valued),))):
            arrays.append(checks.array(key, data[key]))
            if arrays[-1].shape != shape:
                raise ValueError(f"{key} must have shape {shape}, got {arrays[-1].shape}")
        return cls(window, *arrays)


def nonpositive(claim: Claim, weights: Mapping[Fact, float]) -> FiniteCertificate:
    """The certificate, nearest to float weights, that a claim's measure is never positive."""
    return FiniteCertificate(claim, 0.0, ZERO, (ONE,), balance(claim.run.trace, weights, {None: claim.run.measure[0]}))
