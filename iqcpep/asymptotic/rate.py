"""`asymptotic_rate`: a Lyapunov function from above, and a run that never speeds up from below."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from iqcpep.asymptotic.dissipation import MULTIPLIERS, Multiplier
from iqcpep.asymptotic.hidden_modes import hidden_modes
from iqcpep.asymptotic.least_rate import HEADROOM, first_start, least_rate
from iqcpep.asymptotic.spirals import Spirals
from iqcpep.base import checks
from iqcpep.base.errors import SolverError
from iqcpep.base.exact import digits
from iqcpep.claims.loop import Loop
from iqcpep.finite import bracket
from iqcpep.model.arguments import Classes, SystemLike
from iqcpep.model.nonlinearities import stands_for_its_class
from iqcpep.posing import advice
from iqcpep.posing.questions import pose_loop
from iqcpep.proof.lyapunov import Lyapunov, Window
from iqcpep.proof.rate_certificate import RateCertificate, rate_claims
from iqcpep.sdp.threads import one_blas_thread
from iqcpep.statement.typeset import Typeset
from iqcpep.witness.modes import LinearLoops, Modes
from iqcpep.witness.worst_run import WorstCase

Verdict = Literal["converges", "does not converge", "no linear rate for the class", "undecided"]
NO_LINEAR_RATE: Verdict = "no linear rate for the class"
IDLE_WINDOWS = 2  # that gain nothing, before longer ones are given up
MAX_DECADES = 140  # that a run may span, so that its squares are floats
WINDOWS = (1, 2, 3, 5, 8, 12)
MAX_VECTORS = 16  # in a window that is chosen automatically


class _Below:
    """The slowest run known: on linear oracles at first, and among sums of spirals once that is asked for."""

    def __init__(self, window: Window, tolerance: float) -> None:
        self.window, self.loop = window, window.loop.joint_deviations
        self.modes = LinearLoops(self.loop.system, self.loop.classes).worst()
        self.width = tolerance * max(1.0, self.modes.rate)
        # Spirals meet the window's conditions, which have to be all that a member needs.
        self._searched = not (all(cls.sufficient for cls in window.classes) and self.loop is window.loop.deviations)

    def slowest(self, upper: float) -> Modes:
        """The best run under a proved rate."""
        if not self._searched and upper - self.modes.rate > self.width:
            with one_blas_thread():
                self.modes, self._searched = Spirals(self.window).search(self.modes, upper, self.width / 2), True
        if self.modes.rate > upper:
            raise SolverError(f"a run attained the rate {self.modes.rate!r}, above the proved {upper!r}; this is a bug")
        return self.modes


@dataclass(frozen=True, eq=False, repr=False)
class Rate(Typeset):
    """The factor by which the state's distance shrinks each step at worst: lower ≤ rate ≤ upper.

    Attributes
    ----------
    upper : float
        The proved rate.
    notes : tuple of str
        What is worth knowing about the verdict, such as a hidden mode.
    """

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
    def verdict(self) -> Verdict:
        """ "converges", "does not converge", "no linear rate for the class" or "undecided"."""
        if self.upper < 1:
            return "converges"
        if self._modes.is_at_rest:
            return NO_LINEAR_RATE
        return "does not converge" if self.lower >= 1 else "undecided"

    def worst_case(self, N: int = 40) -> WorstCase:
        """Build a run whose rate is `lower`, with oracles that produce it.

        Parameters
        ----------
        N : int, optional
            The number of steps.

        Returns
        -------
        WorstCase
            The run, about a rest point at the origin.

        Examples
        --------
        >>> import iqcpep as iq
        >>> rate = iq.asymptotic_rate(iq.methods.gradient_descent(0.1), iq.SmoothStronglyConvex(1, 10))
        >>> y = rate.worst_case(N=3).y
        >>> print(f"{y[3, 0] / y[2, 0]:.3f}")
        0.900
        """
        loop, N = self._below.loop, checks.integer("N", N, low=1, high=2000)
        if self.lower and abs(N * math.log10(self.lower)) > MAX_DECADES:
            raise OverflowError(f"{N} steps at the rate {self.lower:g} leave the range of a float; lower N")
        x, y, u, functions = self._modes.run(loop.system, loop.classes, N + 1)
        return WorstCase.of(
            loop.system, x[:-1], y[:N], u[:N], y[N, 0], value=self.lower, functions=functions, x_star=0 * x[0]
        )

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


def _no_linear_rate(loop: Loop, modes: Modes) -> str:
    are_functions = all(cls.is_gradient and not cls.through_origin for cls in loop.classes)
    if are_functions and (modes.u.any() or not modes.y.any()):
        return "from some starts the method rests elsewhere, as when a variable never changes; X0 does not limit them"
    if are_functions:
        return (
            "with the slope 0 allowed, a run can rest at another optimum. The method may still converge on every "
            "function, but at no common linear rate; use finite_bound, or a class with m > 0"
        )
    return (
        "a nonlinearity of the class lets the loop rest away from the origin, as a slope of 0 does with an "
        "integrator. The loop may still converge with yours; for a linear rate, narrow the slopes"
    )


def _least_over_windows(first: Window, lengths: list[int], multiplier: Multiplier, below: _Below) -> RateCertificate:
    """The best rate of longer and longer windows, until the bracket closes or stops shrinking."""
    best, idle = None, 0
    for length in lengths:
        lower = below.modes.rate
        start = best.rho + HEADROOM * (best.rho - lower) if best else first_start(lower)
        found = least_rate(replace(first, length=length), multiplier, lower, start, below.width)
        idle = 0 if found and (not best or found.rho < best.rho - below.width) else idle + 1
        best = found if found and (not best or found.rho < best.rho) else best
        if best and len(lengths) > 1:
            is_closed = best.rho - below.slowest(best.rho).rate <= 2 * below.width  # each end is found to one width
            if is_closed or idle == IDLE_WINDOWS:
                break
    if best is None:
        raise SolverError(f"the solver native proved no rate at all; the rate is at least {below.modes.rate:g}")
    return best


def asymptotic_rate(
    system: SystemLike,
    classes: Classes,
    window: int | None = None,
    multiplier: Multiplier = "weighted",
    *,
    relative_error: float = 0.0,
    tolerance: float = 5e-7,
) -> Rate:
    """Find the worst linear rate of a time-invariant or periodic loop, per step and never squared.

    The rate is that of the whole state, from any start.

    Parameters
    ----------
    system, classes
        As for `finite_bound`.
    window : int, optional
        How many steps' answers the Lyapunov function holds beside the state. By default it grows until the
        bracket closes or stops shrinking.
    multiplier : {"weighted", "cyclic", "sector"}, optional
        Which inequalities the proof may use: all of them with function values, Lee and Seiler's Theorem 2
        without, or only those against the optimum, as the circle criterion does.
    relative_error : float, optional
        The δ in ‖ũ - u‖ ≤ δ‖u‖, for the answers of the first oracle.
    tolerance : float, optional
        The width at which the bracket counts as closed.

    Returns
    -------
    Rate
        The bracket, with its `verdict`, its `constant` and its `lyapunov` function.

    Examples
    --------
    >>> import iqcpep as iq
    >>> rate = iq.asymptotic_rate(iq.methods.triple_momentum(m=1, L=100), iq.SmoothStronglyConvex(m=1, L=100))
    >>> round(rate.upper, 5), rate.verdict
    (0.9, 'converges')
    """
    multiplier = checks.choice("multiplier", multiplier, MULTIPLIERS)
    tolerance = checks.real("tolerance", tolerance, low=1e-12)
    loop = pose_loop(system, classes, relative_error)
    first = Window.of(loop, 0 if window is None else window)
    advice.warn_of(loop, stacklevel=2)
    lengths = [first.length]
    if window is None and multiplier != "sector":
        lengths = [T for T in WINDOWS if T == 1 or first.system.n_states + T * first.system.n_channels <= MAX_VECTORS]
    first.check()
    with one_blas_thread():
        below = _Below(first, tolerance)
        best = _least_over_windows(first, lengths, multiplier, below)
    notes = [
        f"the realization has a hidden unstable mode at z = {z if z.imag else z.real:.6g}"
        for z in hidden_modes(first.system)
    ]
    for note in notes:
        warnings.warn(f"{note}, which the rate of the state includes", stacklevel=2)
    if best.rho >= 1 and below.modes.is_at_rest:
        notes.append(_no_linear_rate(loop, below.modes))
    if best.rho >= 1 and stands_for_its_class(classes):
        notes.append("the verdict is for all nonlinearities with these slopes, and the one that you gave may do better")
    return Rate(best.rho, tuple(notes), best, below)
