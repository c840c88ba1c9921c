"""`noise_gain`: how much white noise on the gradient moves the query point in the long run.

The bound is that of Van Scoy and Lessard, "The speed-robustness trade-off for first-order methods with
additive gradient noise". The attained value is the H2 norm on the worst linear member.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from iqcpep.asymptotic.dissipation import Dissipation
from iqcpep.asymptotic.hidden_modes import hidden_modes
from iqcpep.base import checks
from iqcpep.base.errors import SolverError
from iqcpep.base.exact import digits
from iqcpep.base.table import Printable
from iqcpep.posing import advice
from iqcpep.posing.questions import pose_loop
from iqcpep.proof.lyapunov import Window
from iqcpep.proof.noise_certificate import NoiseCertificate, noise_claims, with_noise
from iqcpep.sdp import native
from iqcpep.sdp.threads import one_blas_thread
from iqcpep.witness.modes import LinearLoops

WINDOWS = (1, 2, 3, 6, 10)
HIDDEN = 1e-7  # how near two computed poles are if they are one, even a double one


@dataclass(frozen=True, eq=False, repr=False)
class NoiseGain(Printable):
    """lower ≤ gain ≤ upper. The linear oracle of this `slope` attains `lower`; a complex one rotates the plane."""

    lower: float
    upper: float
    slope: float | complex
    certificate: NoiseCertificate | None

    def __str__(self) -> str:
        rotates = isinstance(self.slope, complex)
        oracle = f"the {'rotation with eigenvalue' if rotates else 'quadratic of curvature'} {self.slope:.6g}"
        if self.certificate is None:
            return f"The noise gain is unbounded: the loop is not stable on {oracle}"
        attained = f"{oracle} attains {digits(self.lower, up=False)} in dimension {1 + rotates}"
        return (
            f"{self.certificate}\n  proved with window {self.certificate.lyapunov.window.length}; "
            f"{attained if self.lower else 'no linear oracle is known to attain more than 0'}"
        )


def _worst_linear(loops: LinearLoops) -> tuple[float, complex]:
    """The largest H2 norm among the linear members, rounded down, and its slope; zero if there is no member."""
    (A, B, C, _), (cls,) = loops.system.matrices(), loops.classes

    def norm(slope: complex) -> float:
        variance = C @ solve_discrete_lyapunov(A + slope * B @ C, (B @ B.T).astype(type(slope))) @ C.T
        return math.sqrt(max(variance.real.item(), 0.0))

    positions, best = cls.linear_members(65), (0.0, 0.0)
    for _ in range(4):
        slopes, members = loops.graphs(positions[:, None])[1][:, 0], loops.members(positions[:, None])
        norms = [norm(slope) if member else -1.0 for slope, member in zip(slopes.tolist(), members, strict=True)]
        top = int(np.argmax(norms))
        best = (norms[top] * (1 - 1e-9), slopes[top].item()) if norms[top] > best[0] else best
        positions = np.linspace(positions[max(top - 1, 0)], positions[min(top + 1, len(positions) - 1)], 9)
    return best


def _plain(slope: complex) -> float | complex:
    return slope if abs(slope.imag) > 1e-12 * abs(slope) else slope.real


def _prove(window: Window, size: float) -> NoiseCertificate | None:
    """The least bound of one window; `size` is about the gain."""
    problem, best = Dissipation(window, "weighted", 1.0, output=True), None
    problem.weigh_noise(window.length, 1 / size)
    for _ in range(3):  # a second pass, in the coordinates of the first, gains the last digits
        program = problem.program(1.0)
        solution = native.solve(program, tolerance=1e-8, interior=True)
        for weights in reversed(solution.duals[-5:]):
            candidate = problem.candidate(program, weights)
            if proofs := candidate.verified(noise_claims(candidate.lyapunov)):
                found = NoiseCertificate(candidate.lyapunov, proofs)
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
    loop = pose_loop(system, classes)
    lengths = WINDOWS if window is None else (checks.integer("window", window, low=1),)
    system, first = loop.system, Window.of(loop, lengths[0], with_noise(loop, lengths[0]))
    advice.warn_of(loop, stacklevel=2)
    loops = LinearLoops(system, first.classes)
    if (modes := loops.worst()).rate >= 1:
        is_hidden = any(
            abs(pole - modes.z.item()) < HIDDEN or abs(pole.conjugate() - modes.z.item()) < HIDDEN
            for pole in hidden_modes(system)
        )
        if is_hidden or not modes.y.any():
            raise ValueError(
                "the realization has a hidden unstable mode, and a noise gain is for any start, whatever X0 is; "
                "remove that mode, for instance by minreal"
            )
        return NoiseGain(math.inf, math.inf, _plain((modes.u / modes.y).item()), None)
    with one_blas_thread():
        (lower, slope), best = _worst_linear(loops), None
        for length in lengths:
            if window is None and length > 1 and system.n_states + 2 * length > 24:
                break
            found = _prove(Window.of(loop, length, with_noise(loop, length)), lower or 1.0)
            settled = found and best and found.bound > best.bound * (1 - 1e-7)
            best = found if found and (not best or found.bound < best.bound) else best
            if settled or (best and best.bound <= lower * (1 + 1e-6)):
                break
    if best is None:
        raise SolverError(
            f"the solver native proved no noise gain; it is at least {lower:g}. "
            "asymptotic_rate tells whether the loop converges at all"
        )
    return NoiseGain(min(lower, best.bound), best.bound, _plain(slope), best)
