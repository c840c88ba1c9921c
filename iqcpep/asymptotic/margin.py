"""`stability_margin`: how steep a static nonlinearity a Lur'e loop is proved to stand."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from iqcpep.asymptotic.dissipation import Candidate
from iqcpep.asymptotic.hidden_modes import hidden_modes
from iqcpep.asymptotic.least_rate import certify, feasible
from iqcpep.base import checks
from iqcpep.base.errors import SolverError
from iqcpep.base.exact import digits, to_float
from iqcpep.base.plotting import axes
from iqcpep.base.table import Table
from iqcpep.base.types import Array, Axes, DataFrame
from iqcpep.model.arguments import SystemLike
from iqcpep.model.classes import SectorBounded, SlopeRestricted
from iqcpep.model.system import System, as_system
from iqcpep.posing.questions import pose_loop
from iqcpep.proof.lyapunov import Window
from iqcpep.proof.rate_certificate import RateCertificate
from iqcpep.sdp.threads import one_blas_thread
from iqcpep.statement.formulas import latex
from iqcpep.statement.typeset import Typeset
from iqcpep.witness.modes import LinearLoops

_RHO = 1 - 1e-8  # stability is proved as a rate just under 1
ON_THE_CIRCLE = 1e-4  # how far off it a computed multiple root may lie
PAST_THE_CROSSING = (1e-12, 1e-9, 1e-6)  # shares by which a gain is raised until instability is certain
MAX_SLOPES, LARGEST = 100, 1e9  # where the search gives up
UP, DOWN = 10, 8  # the factors by which it moves while it has only one end


def _response(system: System, z: Array) -> Array:
    """G(z) under negative feedback."""
    A, B, C, D = system.matrices()
    return -(C @ np.linalg.solve(z[:, None, None] * np.eye(len(A)) - A, B[None]) + D)[:, 0, 0]


@dataclass(frozen=True, eq=False, repr=False)
class StabilityMargin(Typeset):
    """How steep a nonlinearity a loop stands.

    Attributes
    ----------
    lower : float
        The loop is proved stable with every static nonlinearity whose slopes lie in [0, lower].
    upper : float
        It is not stable with this linear gain, the Nyquist gain.
    circle : float
        It is proved stable with every nonlinearity in the sector [0, circle], even one that varies with time.
    odd : bool
        Whether `lower` is for odd nonlinearities only.
    certificate : Certificate
        The proof of `lower`, as a rate under 1.
    """

    lower: float
    upper: float
    circle: float
    odd: bool
    certificate: RateCertificate
    _system: System = field(repr=False)

    @property
    def nyquist(self) -> float:
        """`upper`: the least linear gain that makes the loop unstable or ill posed, in dimension 1."""
        return self.upper

    @property
    def multiplier(self) -> dict[int, float]:
        """The Zames-Falb multiplier M(z) = Σ taps[k] z^k, scaled to taps[0] = 1."""
        taps: dict[int, float] = {0: 0.0}
        trace = self.certificate.lyapunov.window.trace
        for (_, rule, i, j), weight in self.certificate.proofs["decrease"].weights.items():
            taps[0] += to_float(weight) * bool(j or rule == "sector")
            if i and j:
                lag = trace.samples[0][i].step - trace.samples[0][j].step
                taps[lag] = taps.get(lag, 0.0) + to_float(weight) * (1 if rule == "odd" else -1)
        return {lag: tap / taps[0] for lag, tap in sorted(taps.items())}

    def to_pandas(self) -> DataFrame:
        """The three slopes as a pandas DataFrame."""
        return Table(("circle", "lower", "upper"), [(self.circle, self.lower, self.upper)]).to_pandas()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Nyquist curves: G with the circle criterion's line, and M·(G + 1/K), which stays right of zero."""
        ax, z = axes(ax), np.exp(1j * np.linspace(-np.pi, np.pi, 4001))
        G = _response(self._system, z)
        shaped = (G + 1 / self.lower) * sum(tap * z**lag for lag, tap in self.multiplier.items())
        ax.plot(G.real, G.imag, label="G")
        ax.plot(shaped.real, shaped.imag, label=f"M (G + 1/K) at K = {self.lower:.5g}")
        ax.axvline(
            -1 / self.circle,
            color="C0",
            linestyle="--",
            linewidth=0.9,
            label=f"circle criterion, K = {self.circle:.4g}",
        )
        ax.plot(-1 / self.upper, 0, "kx", label=f"Nyquist gain, K = {self.upper:.5g}")
        ax.axvline(0, color="0.5", linewidth=0.6)
        ax.set(xlabel="real part", ylabel="imaginary part")
        ax.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, frameon=False)
        return ax

    def __str__(self) -> str:
        return (
            f"The loop is stable with every {'odd ' * self.odd}nonlinearity of slope in "
            f"[0, {digits(self.lower, up=False, count=6)}] (proved)\n"
            f"  and not with the linear gain {digits(self.upper, up=True, count=6)} (Nyquist, dimension 1)\n"
            f"  the circle criterion proves {digits(self.circle, up=False, count=6)}"
        )

    def _parts(self) -> tuple[list[str], list[str]]:
        low, high = latex(digits(self.lower, up=False, count=6)), latex(digits(self.upper, up=True, count=6))
        return [rf"{low} \le K_{{\max}} \le {high}"], str(self).splitlines()


class _Proved(NamedTuple):
    slope: float
    certificate: RateCertificate | None


def _nyquist_gain(system: System, loops: LinearLoops) -> float:
    """The least gain at which a pole reaches the unit circle, confirmed in exact arithmetic."""
    A, B, C, D = system.matrices()
    den = np.poly(A)
    num = np.poly(A + B @ C) - den - D[0, 0] * den
    z = np.roots(np.convolve(num, den[::-1]) - np.convolve(num[::-1], den))  # where G is real
    z = np.r_[1.0, -1.0, z[abs(abs(z) - 1) < ON_THE_CIRCLE]]
    G = _response(system, z / abs(z)).real
    ill_posed = math.nextafter(1 / D[0, 0], math.inf) if D[0, 0] > 0 else math.inf
    for gain in sorted(k * (1 + extra) for k in -1 / G[G < 0] for extra in PAST_THE_CROSSING):
        if gain < ill_posed and loops.exact_radius(np.ones(1), np.array([gain])) >= 1:
            return float(gain)
    return ill_posed


def _largest(system: System, length: int | None, odd: bool, low: float, high: float, tolerance: float) -> _Proved:
    """The largest slope in (low, high) that a window proves; a length of None is the circle criterion."""
    found: list[tuple[float, Candidate]] = []
    slope = high * (1 - tolerance / 2) if math.isfinite(high) else max(2 * low, 1.0)
    for _ in range(MAX_SLOPES):
        cls = SectorBounded(0, slope) if length is None else SlopeRestricted(0, slope, odd)
        candidate = feasible(Window.of(pose_loop(system, cls), length or 0), _RHO)
        if candidate:
            found.append((slope, candidate))
        low, high = (slope, high) if candidate else (low, slope)
        if low > high * (1 - tolerance) or low > LARGEST:
            break
        slope = UP * low if math.isinf(high) else math.sqrt(low * high) if low else high / DOWN
    for slope, candidate in reversed(found):
        if certificate := certify(candidate, _RHO):
            return _Proved(slope, certificate)
    return _Proved(0.0, None)


def stability_margin(G: SystemLike, odd: bool = False, *, window: int = 8, tolerance: float = 1e-4) -> StabilityMargin:
    """Find the largest K such that y = G(-φ(y)) is stable for every φ with slopes in [0, K].

    Parameters
    ----------
    G : StateSpace, TransferFunction or System
        A stable, discrete-time plant with one input and one output.
    odd : bool, optional
        Assume φ(-y) = -φ(y), which allows more multipliers.
    window : int, optional
        The taps of the Zames-Falb multiplier on each side.
    tolerance : float, optional
        The relative accuracy of the search over K.

    Returns
    -------
    StabilityMargin
        The proved slope, beside the circle criterion's and the Nyquist gain.

    Examples
    --------
    >>> import iqcpep as iq
    >>> margin = iq.stability_margin(iq.System(0.5, -1, 1), window=1)  # x' = x/2 - φ(x)
    >>> round(margin.lower, 2), round(margin.upper, 2)
    (1.5, 1.5)
    """
    system, tolerance = as_system(G), checks.real("tolerance", tolerance, low=1e-9)
    if system.n_channels != 1 or system.period != 1:
        raise ValueError(f"a stability margin needs a time-invariant system with one channel, got {system}")
    loops = LinearLoops(system, Window.of(pose_loop(system, SlopeRestricted(0, 0, odd)), window).classes)
    if (radius := loops.exact_radius(np.ones(1), np.zeros(1))) > _RHO:
        hidden = ", which is a hidden mode" * bool(hidden_modes(system))
        raise ValueError(
            f"G has a pole of modulus {radius:.6g}{hidden}, so the loop is not stable at the slope 0. "
            "Use asymptotic_rate with SlopeRestricted(m, L) and m > 0"
        )
    upper = _nyquist_gain(system, loops)
    with one_blas_thread():
        circle = _largest(system, None, odd, 0.0, upper, tolerance)
        lower, certificate = max(
            circle, _largest(system, window, odd, circle.slope, upper, tolerance), key=lambda x: x.slope
        )
    if certificate is None or not circle.slope:
        raise SolverError("the solver native proved stability for no positive slope")
    return StabilityMargin(lower, upper, circle.slope, odd, certificate, system)
