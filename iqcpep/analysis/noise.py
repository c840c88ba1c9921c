"""`noise_gain`: how much white noise on the gradient moves the query point in the long run.

The bound is that of Van Scoy and Lessard, "The speed-robustness trade-off for first-order methods with
additive gradient noise". The attained value is the H2 norm on the worst quadratic.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from iqcpep.analysis.dissipation import Dissipation
from iqcpep.base import checks
from iqcpep.base.errors import SolverError
from iqcpep.base.exact import digits
from iqcpep.base.table import Printable
from iqcpep.model.system import System, as_system
from iqcpep.proof.lyapunov import Window
from iqcpep.proof.rate import NoiseCertificate, noise_claims, with_noise
from iqcpep.sdp import native
from iqcpep.sdp.threads import one_blas_thread
from iqcpep.witness.modes import LinearLoops

WINDOWS = (1, 2, 3, 6, 10)


@dataclass(frozen=True, eq=False, repr=False)
class NoiseGain(Printable):
    """lower ≤ gain ≤ upper. The quadratic of curvature `slope` attains `lower`, in dimension 1."""

    lower: float
    upper: float
    slope: float
    certificate: NoiseCertificate | None

    def __str__(self) -> str:
        if self.certificate is None:
            return f"The noise gain is unbounded: the loop is not stable on the quadratic of curvature {self.slope:g}"
        return (
            f"{self.certificate}\n  proved with window {self.certificate.lyapunov.window.length}; the quadratic "
            f"of curvature {self.slope:.6g} attains {digits(self.lower, up=False)} in dimension 1"
        )


def _worst_quadratic(system: System, m: float, L: float) -> tuple[float, float]:
    """The largest H2 norm, rounded down, and its slope."""
    A, B, C, _ = system.matrices()

    def norm(slope: float) -> float:
        return math.sqrt(max((C @ solve_discrete_lyapunov(A + slope * B @ C, B @ B.T) @ C.T).item(), 0.0))

    slopes = m + (L - m) * (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
    for _ in range(4):
        best = int(np.argmax(list(map(norm, slopes))))
        slope, slopes = (slopes[best], np.linspace(slopes[max(best - 1, 0)], slopes[min(best + 1, len(slopes) - 1)], 9))
    return norm(slope) * (1 - 1e-9), float(slope)


def _prove(system: System, window: Window, size: float) -> NoiseCertificate | None:
    """The least bound of one window; `size` is about the gain."""
    problem, best = Dissipation(window, "weighted", 1.0, output=True), None
    problem.weigh_noise(window.length, 1 / size)
    for _ in range(3):  # a second pass, in the coordinates of the first, gains the last digits
        program = problem.program(1.0)
        solution = native.solve(program, tolerance=1e-8, interior=True)
        for weights in reversed(solution.duals[-5:]):
            candidate = problem.candidate(program, weights)
            if proofs := candidate.verified(noise_claims(candidate.lyapunov)):
                found = NoiseCertificate(system, candidate.lyapunov, proofs)
                best = found if not best or found.bound < best.bound else best
                break
        if not solution.duals or (
            best and program.b @ solution.duals[-1] - solution.lower < 1e-6 * abs(solution.lower) < math.inf
        ):
            break
        problem.recentre(program, solution.duals[len(solution.duals) // 2])
    return best


def noise_gain(system: Any, classes: Any, *, window: int | None = None) -> NoiseGain:
    """The worst long-run RMS of y - y* per unit RMS of zero-mean, independent noise on the gradient.

    system, classes: a time-invariant single-gradient loop, and its class.
    window: the past steps in the Lyapunov function. By default it grows while the bound shrinks.
    """
    system = as_system(system)
    lengths = WINDOWS if window is None else (checks.integer("window", window, low=1),)
    first = Window.of(with_noise(system, lengths[0]), classes, lengths[0])
    loops = LinearLoops(system, first.classes)
    if (modes := loops.worst()).rate >= 1:
        if not (modes.y.any() and np.abs(system.matrices()[1]).any()):
            raise ValueError("the realization has a hidden unstable mode; remove it, for instance by minreal")
        return NoiseGain(math.inf, math.inf, float((modes.u / modes.y).real.item()), None)
    with one_blas_thread():
        (lower, slope), best = _worst_quadratic(system, *first.classes[0].slopes), None
        for length in lengths:
            if window is None and length > 1 and system.n_states + 2 * length > 24:
                break
            found = _prove(system, Window.of(with_noise(system, length), first.classes, length), lower or 1.0)
            settled = found and best and found.bound > best.bound * (1 - 1e-7)
            best = found if found and (not best or found.bound < best.bound) else best
            if settled or (best and best.bound <= lower * (1 + 1e-6)):
                break
    if best is None:
        raise SolverError(
            f"the solver native proved no noise gain; it is at least {lower:g}. "
            "asymptotic_rate tells whether the loop converges at all"
        )
    return NoiseGain(min(lower, best.bound), best.bound, slope, best)
