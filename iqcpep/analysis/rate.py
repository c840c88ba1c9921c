"""`asymptotic_rate`: a Lyapunov function from above, and a run that never speeds up from below."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from iqcpep.analysis import bracket
from iqcpep.analysis.descent import least_rate
from iqcpep.analysis.dissipation import MULTIPLIERS
from iqcpep.analysis.spirals import Spirals
from iqcpep.analysis.worst import WorstCase
from iqcpep.base import checks
from iqcpep.base.errors import SolverError
from iqcpep.base.exact import digits
from iqcpep.base.table import Printable
from iqcpep.model.claim import as_classes
from iqcpep.model.classes import OracleClass, SectorBounded
from iqcpep.model.schedule import mapped
from iqcpep.model.system import System, as_system, schedules
from iqcpep.proof.lyapunov import Lyapunov, Window
from iqcpep.proof.rate import RateCertificate, rate_claims
from iqcpep.sdp.threads import one_blas_thread
from iqcpep.witness.modes import LinearLoops, Modes

WINDOWS = (1, 2, 3, 5, 8, 12)
MAX_VECTORS = 16  # in a window that is chosen automatically


class _Below:
    """The slowest run known: on linear oracles at first, and among sums of spirals once that is asked for."""

    def __init__(self, window: Window, tolerance: float) -> None:
        self.window, self.modes = window, LinearLoops(window.system, window.classes).worst()
        self.width = tolerance * max(1.0, self.modes.rate)
        self._searched = not all(cls.sufficient for cls in window.classes)

    def slowest(self, upper: float) -> Modes:
        """The best run under a proved rate."""
        if not self._searched and upper - self.modes.rate > self.width:
            with one_blas_thread():
                self.modes, self._searched = Spirals(self.window).search(self.modes, upper, self.width / 2), True
        if self.modes.rate > upper:
            raise SolverError(f"a run attained the rate {self.modes.rate!r}, above the proved {upper!r}; this is a bug")
        return self.modes


@dataclass(frozen=True, eq=False, repr=False)
class Rate(Printable):
    """lower ≤ rate ≤ upper, for the factor by which the state's distance shrinks each step at worst."""

    upper: float
    notes: tuple[str, ...]
    _proof: RateCertificate = field(repr=False)
    _below: _Below = field(repr=False)

    @property
    def _modes(self) -> Modes:
        return self._below.slowest(self.upper)

    @property
    def lower(self) -> float:
        """The rate of a run. With a fixed window, the search for it starts when it is first needed."""
        return self._modes.rate

    @cached_property
    def certificate(self) -> RateCertificate:
        """The verified proof of `upper`, completed on first use by the two bounds that give its constant."""
        with one_blas_thread():
            return with_constant(self._proof)

    @property
    def rho(self) -> float:
        """`upper`."""
        return self.upper

    @property
    def constant(self) -> float:
        """The c in ‖y_k - y*‖ ≤ c rho^k ‖x_0 - x*‖."""
        return self.certificate.constant

    @property
    def lyapunov(self) -> Lyapunov:
        """The Lyapunov function, which can be called on a Trajectory."""
        return self._proof.lyapunov

    @property
    def window(self) -> int:
        """The steps that the Lyapunov function looks at."""
        return self.lyapunov.window.length

    @property
    def dimension(self) -> int:
        """The dimension in which `lower` is attained. A loop of lower dimension may do better."""
        return self._modes.dimension

    @property
    def verdict(self) -> str:
        """ "converges", "does not converge" or "undecided"."""
        return "converges" if self.upper < 1 else "does not converge" if self.lower >= 1 else "undecided"

    def worst_case(self, N: int = 40) -> WorstCase:
        """N steps of a run whose rate is `lower`, with oracles that produce them."""
        window, N = self.lyapunov.window, checks.integer("N", N, low=1, high=2000)
        if self.lower and abs(N * math.log10(self.lower)) > 140:
            raise OverflowError(f"{N} steps at the rate {self.lower:g} leave the range of a float; lower N")
        *run, functions = self._modes.run(window.system, window.classes, N)
        return WorstCase.of(window.system, *run, value=self.lower, functions=functions, x_star=0 * run[0][0])

    def __str__(self) -> str:
        attained = f"{self._modes.kind} in dimension {self.dimension} attains {digits(self.lower, up=False)}"
        lines = [str(self.certificate), f"  proved with window {self.window}; {attained}", f"  verdict: {self.verdict}"]
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])


def with_constant(certificate: RateCertificate) -> RateCertificate:
    """The certificate with the two finite bounds that give its constant."""
    proofs, K = dict(certificate.proofs), None
    for name in ("reach", "start"):
        claim = rate_claims(certificate.lyapunov, certificate.rho, certificate.floor, K)[name]
        proof = bracket.some_proof(claim)
        if proof is None:
            return certificate
        proofs[name], K = proof, proof.bound
    return replace(certificate, proofs=proofs)


def with_error(system: System, classes: Any, delta: float) -> tuple[System, tuple[OracleClass, ...]]:
    """The loop in which the first oracle's answers are off by at most `delta` times their norm."""
    classes, p, name = as_classes(system, classes), system.n_channels, "error"
    # An error channel follows each call of the first oracle; `spread` adds the error to that answer.
    origin = [i for i in range(p) for _ in range(1 + (system.oracles[i] == system.oracles[0]))]
    spread, is_error = np.eye(p)[:, origin], np.r_[False, np.diff(origin) == 0]
    if system.period and any(system.feedthrough(k)[0, 0] for k in range(system.period)):
        raise ValueError("relative_error needs explicit steps on the first oracle")
    given, pick = schedules(system), spread.T * ~is_error[:, None]
    changed = system.replace(
        B=mapped(lambda B: B @ spread, given["B"]),
        C=mapped(lambda C: pick @ C, given["C"]),
        D=mapped(lambda D: pick @ D @ spread + np.diag(is_error[1:], -1), given["D"]),
        oracles=[name if error else system.oracles[i] for i, error in zip(origin, is_error, strict=True)],
        kinds=[system.kinds[i] for i in origin],
        labels=None,
    )
    return changed, (classes[0], SectorBounded(-delta, delta), *classes[1:])


def hidden_modes(system: System) -> list[complex]:
    """The poles on or outside the unit circle that feedback cannot see or cannot move (the PBH test)."""
    if system.period != 1:
        return []
    A, B, C, _ = system.matrices()
    tests = [(A, C / (abs(C).max() or 1.0)), (A.T, B.T / (abs(B).max() or 1.0))]
    return [
        complex(pole)
        for pole in np.linalg.eigvals(A)
        if abs(pole) > 1 - 1e-9 and pole.imag >= 0
        and any(np.linalg.svd(np.r_[M - pole * np.eye(len(A)), rows])[1][-1] < 1e-9 * abs(A).max() for M, rows in tests)
    ]  # fmt: skip


def asymptotic_rate(
    system: Any,
    classes: Any,
    window: int | None = None,
    multiplier: str = "weighted",
    *,
    relative_error: float = 0.0,
    tolerance: float = 5e-7,
) -> Rate:
    """The worst linear rate of a time-invariant or periodic loop, per step and never squared.

    system, classes: as for `finite_bound`. The rate is that of the whole state, from any start.
    window: the past steps in the Lyapunov function. By default it grows until the bracket closes or
        stops shrinking.
    multiplier: "weighted" (with function values), "cyclic" (Lee and Seiler's Theorem 2) or "sector".
    relative_error: δ in ‖ũ - u‖ ≤ δ‖u‖, for the answers of the first oracle.
    tolerance: the width at which the bracket counts as closed.
    """
    system, multiplier = as_system(system), checks.choice("multiplier", multiplier, MULTIPLIERS)
    tolerance = checks.real("tolerance", tolerance, low=1e-12)
    if checks.real("relative_error", relative_error, low=0):
        system, classes = with_error(system, classes, relative_error)
    first = Window.of(system, classes, 0 if window is None else window)
    lengths = [first.length]
    if window is None and multiplier != "sector":
        lengths = [T for T in WINDOWS if T == 1 or system.n_states + T * system.n_channels <= MAX_VECTORS]
    first.trace  # noqa: B018 (refuses a loop that is not well posed)
    with one_blas_thread():
        below, best, idle = _Below(first, tolerance), None, 0
        for length in lengths:
            lower = below.modes.rate
            start = best.rho + 0.05 * (best.rho - lower) if best else lower * 1.05 + 0.01
            found = least_rate(replace(first, length=length), multiplier, lower, start, below.width)
            idle = 0 if found and (not best or found.rho < best.rho - below.width) else idle + 1
            best = found if found and (not best or found.rho < best.rho) else best
            if best and len(lengths) > 1 and (best.rho - below.slowest(best.rho).rate <= 2 * below.width or idle == 2):
                break
    if best is None:
        raise SolverError(f"the solver native proved no rate at all; the rate is at least {below.modes.rate:g}")
    notes = [
        f"the realization has a hidden unstable mode at z = {z if z.imag else z.real:.6g}" for z in hidden_modes(system)
    ]
    for note in notes:
        warnings.warn(f"{note}, which the rate of the state includes", stacklevel=2)
    if below.modes.rate == 1 and any(cls.slopes[0] == 0 for cls in first.classes):
        notes.append("with the slope 0 allowed, a run can rest at another optimum, so distance has no linear rate")
    return Rate(best.rho, tuple(notes), best, below)
