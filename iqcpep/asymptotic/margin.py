"""`stability_margin`: how steep a static nonlinearity a Lur'e loop is proved to stand."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from iqcpep.asymptotic.frequency.circle import Plant
from iqcpep.asymptotic.frequency.nyquist import NyquistCurve
from iqcpep.asymptotic.frequency.slopes import Slope, SlopeSearch
from iqcpep.asymptotic.hidden_modes import hidden_modes
from iqcpep.base import checks
from iqcpep.base.errors import SolverError
from iqcpep.base.exact import digits
from iqcpep.base.plotting import axes
from iqcpep.base.table import Table
from iqcpep.base.types import Axes, DataFrame
from iqcpep.claims.loop import Loop
from iqcpep.model.arguments import SystemLike
from iqcpep.model.classes import SectorBounded, SlopeRestricted
from iqcpep.model.system import as_system
from iqcpep.posing.questions import pose_loop
from iqcpep.proof.multiplier import MAX_LAG, Multiplier
from iqcpep.proof.rate_certificate import RateCertificate
from iqcpep.sdp.threads import one_blas_thread
from iqcpep.statement.formulas import latex
from iqcpep.statement.typeset import Typeset
from iqcpep.witness.modes import LinearLoops
from iqcpep.witness.orbit_search import least_unstable_slope
from iqcpep.witness.orbits import ScalarOrbit
from iqcpep.witness.worst_run import WorstCase

#: Stability is proved as a rate that is under 1 by this much, or by this share of the way to the slowest pole.
UNDER_ONE, TOWARD_THE_POLE = 1e-8, 1e-7
ON_THE_CIRCLE = 1e-9  # a pole this near it is an integrator that rounding has moved
LEAST_GAP = 1e-15  # between 1 and a float under it
SHARE = 0.1  # of the tolerance, to which each threshold is found
PLOTTED, SLOWER = 4000, 100  # points of a curve, from frequencies so many times under the first of its grid


@dataclass(frozen=True, eq=False, repr=False)
class StabilityMargin(Typeset):
    """How steep a nonlinearity a loop stands.

    Attributes
    ----------
    lower : float
        The loop is proved stable with every static nonlinearity whose slopes lie in [0, lower].
    upper : float
        Some scalar nonlinearity with slopes in [0, upper] makes it unstable: one with a periodic orbit, or else the
        linear gain `nyquist`.
    circle : float
        It is proved stable with every nonlinearity in the sector [0, circle], even one that varies with time.
    odd : bool
        Whether both ends are for odd nonlinearities only.
    certificate : Certificate
        The proof of `lower`, as a rate under 1.
    nyquist : float
        The least linear gain that makes the loop unstable or ill posed; inf if none was found.
    """

    lower: float
    upper: float
    circle: float
    odd: bool
    certificate: RateCertificate
    nyquist: float
    _curve: NyquistCurve = field(repr=False)
    _orbit: ScalarOrbit | None = field(repr=False)
    _is_capped: bool = field(repr=False)

    @property
    def multiplier(self) -> dict[int, float]:
        """The Zames-Falb multiplier M(z) = Σ taps[k] z^k, scaled to taps[0] = 1."""
        decay = self.certificate.decay
        assert isinstance(decay, Multiplier), "a margin is proved by a multiplier"
        return dict(sorted(({0: 1.0} | {lag: -weight for lag, weight in decay.weights.items()}).items()))

    def worst_case(self, N: int = 40) -> WorstCase:
        """Build a scalar run that does not decay, with a nonlinearity whose slopes lie in [0, upper].

        Parameters
        ----------
        N : int, optional
            The number of steps.

        Returns
        -------
        WorstCase
            The run, with the nonlinearity as its `function`.

        Examples
        --------
        >>> import iqcpep as iq
        >>> y = iq.stability_margin(iq.System(0.5, -1, 1)).worst_case(N=3).y
        >>> print(f"{y[3, 0] / y[2, 0]:.3f}")
        -1.000
        """
        system, N = self._curve.plant.system, checks.integer("N", N, low=1, high=2000)
        if self._orbit:
            return self._orbit.worst_case(system, N)
        if not self.upper * self._curve.feedthrough < 1 or math.isinf(self.upper):
            raise ValueError("no run is known that does not decay: no linear gain gives a well-posed, unstable loop")
        classes = [SlopeRestricted(self.upper, self.upper)]
        return LinearLoops(system, classes, self._curve.plant.response).worst().worst_case(system, classes, N)

    def to_pandas(self) -> DataFrame:
        """The three slopes as a pandas DataFrame."""
        return Table(("circle", "lower", "upper"), [(self.circle, self.lower, self.upper)]).to_pandas()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Nyquist curves: G with the circle criterion's line, and M·(G + 1/K), which stays right of zero."""
        ax, grid = axes(ax), self._curve.angles()
        half = np.union1d(grid, np.geomspace(grid[grid > 0].min() / SLOWER, np.pi, PLOTTED))
        angles = np.append(-half[::-1], half)
        G = self._curve(angles)
        shaped = (G + 1 / self.lower) * sum(tap * np.exp(1j * lag * angles) for lag, tap in self.multiplier.items())
        shaped *= (abs(G).max() or 1.0) / abs(shaped).max()  # M's own scale is arbitrary
        ax.plot(G.real, G.imag, label="G")
        ax.plot(shaped.real, shaped.imag, label=f"M (G + 1/K) at K = {self.lower:.5g}, scaled")
        label = f"circle criterion, K = {self.circle:.4g}"
        ax.axvline(-1 / self.circle, color="C0", linestyle="--", linewidth=0.9, label=label)
        ax.plot(-1 / self.nyquist, 0, "kx", label=f"Nyquist gain, K = {self.nyquist:.5g}")
        ax.axvline(0, color="0.5", linewidth=0.6)
        ax.set(xlabel="real part", ylabel="imaginary part")
        ax.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, frameon=False)
        return ax

    def __str__(self) -> str:
        odd, low = "odd " * self.odd, digits(self.lower, up=False, count=6)
        high, nyquist = (digits(slope, up=True, count=6) for slope in (self.upper, self.nyquist))
        lines = [f"The loop is stable with every {odd}nonlinearity of slope in [0, {low}] (proved)"]
        lines += [
            "the margin is at least this, and so may the circle criterion's be: the search went no higher"
        ] * self._is_capped
        if orbit := self._orbit:
            period = orbit.period * (2 if orbit.factor < 0 else 1)
            lines.append(f"and not with every one in [0, {high}]: a scalar one has an orbit of period {period}")
        if math.isinf(self.nyquist):
            lines.append("no linear gain was found that makes it unstable")
        else:
            lines.append(f"{'nor' if self._orbit else 'and not'} with the linear gain {nyquist} (Nyquist, dimension 1)")
        return "\n  ".join([*lines, f"the circle criterion proves {digits(self.circle, up=False, count=6)}"])

    def _parts(self) -> tuple[list[str], list[str]]:
        low, high = latex(digits(self.lower, up=False, count=6)), latex(digits(self.upper, up=True, count=6))
        return [rf"{low} \le K_{{\max}}" + rf" \le {high}" * (self.upper < math.inf)], str(self).splitlines()


def _rate_under_one(plant: Plant) -> float:
    if (radius := float(abs(plant.poles(0.0)).max())) > 1 - ON_THE_CIRCLE:
        hidden = ", which is a hidden mode" * bool(hidden_modes(plant.system))
        raise ValueError(
            f"G has a pole of modulus {radius:.6g}{hidden}, so the loop is not stable at the slope 0. "
            "Use asymptotic_rate with SlopeRestricted(m, L) and m > 0"
        )
    return 1 - max(min(UNDER_ONE, TOWARD_THE_POLE * (1 - radius)), LEAST_GAP)


def _proved(found: Slope | None) -> Slope:
    if found is None:
        raise SolverError("no multiplier proved stability for any positive slope")
    return found


def stability_margin(
    G: SystemLike, odd: bool = False, *, window: int | None = None, tolerance: float = 1e-4
) -> StabilityMargin:
    """Find the largest K such that y = G(-φ(y)) is stable for every φ with slopes in [0, K].

    Parameters
    ----------
    G : StateSpace, TransferFunction or System
        A stable, discrete-time plant with one input and one output.
    odd : bool, optional
        Assume φ(-y) = -φ(y), which allows more multipliers.
    window : int, optional
        The longest lag of the Zames-Falb multiplier, on each side. By default the lags grow until the bracket closes
        or longer ones gain nothing.
    tolerance : float, optional
        The relative accuracy of the search over K.

    Returns
    -------
    StabilityMargin
        The proved slope and an unstable one, beside the circle criterion's and the Nyquist gain.

    Examples
    --------
    >>> import iqcpep as iq
    >>> margin = iq.stability_margin(iq.System(0.5, -1, 1))  # x' = x/2 - φ(x)
    >>> round(margin.lower, 2), round(margin.upper, 2)
    (1.5, 1.5)
    """
    system, tolerance = as_system(G), checks.real("tolerance", tolerance, low=1e-9)
    if system.n_channels != 1 or system.period != 1:
        raise ValueError(f"a stability margin needs a time-invariant system with one channel, got {system}")
    window = None if window is None else checks.integer("window", window, high=MAX_LAG)

    def sloped(slope: float) -> Loop:
        return pose_loop(system, SlopeRestricted(0, slope, odd))

    def in_sector(slope: float) -> Loop:
        return pose_loop(system, SectorBounded(0, slope))

    with one_blas_thread():
        plant = Plant(sloped(0.0).deviations.system)
        rho, curve = _rate_under_one(plant), NyquistCurve(plant)
        crossing = curve.first_crossing()
        circle = _proved(SlopeSearch(curve, crossing, rho, in_sector, False, SHARE * tolerance).steepest(0))
        lagged = SlopeSearch(curve, crossing, rho, sloped, odd, SHARE * tolerance).steepest(window, tolerance)
        best = lagged if lagged and lagged.slope >= circle.slope else circle
        orbit = (
            None if best.is_capped else least_unstable_slope(plant.system, odd, best.slope, crossing.gain, tolerance)
        )
    upper = max(orbit.slopes) if orbit else crossing.gain
    return StabilityMargin(
        best.slope, upper, circle.slope, odd, best.certificate, crossing.gain, curve, orbit, best.is_capped
    )
