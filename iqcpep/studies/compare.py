"""`compare`: N-step bounds beside the asymptotic rate, as in Figure 1 of Lee and Seiler."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeGuard, Unpack, cast

import numpy as np

from iqcpep.asymptotic.rate import Rate, asymptotic_rate
from iqcpep.base import checks
from iqcpep.base.errors import AccuracyWarning, SolverError
from iqcpep.base.plotting import axes, plain
from iqcpep.base.progress import progress_bar
from iqcpep.base.table import Table
from iqcpep.base.types import Axes
from iqcpep.claims.claim import CRITERION_KEYS, MAX_STEPS, Claim
from iqcpep.finite import bracket
from iqcpep.finite.bound import FiniteBound, as_bound
from iqcpep.model.arguments import Classes, Criterion, Solver, SystemLike
from iqcpep.model.classes import SmoothStronglyConvex
from iqcpep.model.system import as_system
from iqcpep.posing import advice
from iqcpep.posing.questions import pose_claim, pose_loop
from iqcpep.proof.lyapunov import Window
from iqcpep.sdp.conic import solver_name
from iqcpep.sdp.solution import Clock
from iqcpep.statement import sentence

STEP_COLUMNS = ("method", "N", "gain", "lower", "upper", "quadratic")
RATE_COLUMNS = ("rate_lower", "rate_upper")
COLUMNS = (*STEP_COLUMNS, *RATE_COLUMNS)
#: A method that depends on its horizon, as a function of N.
Family = Callable[[int], SystemLike]


def lower_complexity_bound(f: SmoothStronglyConvex, N: int) -> float:
    """The worst case of ‖x_N - x*‖²/‖x_0 - x*‖² that no method with N gradients can beat.

    The formula is that of Taylor and Drori, "An optimal gradient method for smooth strongly convex minimization",
    section 2.3.

    Parameters
    ----------
    f : SmoothStronglyConvex
        The class of functions, with a finite L.
    N : int
        The number of gradients that a method may ask for.

    Returns
    -------
    float
        The ratio of squared distances.

    Examples
    --------
    >>> import iqcpep as iq
    >>> round(iq.design.lower_complexity_bound(iq.SmoothStronglyConvex(m=1, L=3), N=1), 6)
    0.25
    """
    if not isinstance(f, SmoothStronglyConvex) or not 0 < f.L < math.inf:
        raise ValueError(f"the lower complexity bound needs SmoothStronglyConvex with a finite L, got {checks.show(f)}")
    q, value = f.m / f.L, 1.0  # value is their λ_k²/q
    for _ in range(checks.integer("N", N, high=10**6)):
        value *= ((1 - math.sqrt(q * (1 - (1 - q) * value))) / (1 + q * value)) ** 2
    return value


class Comparison(Table):
    """The results of `compare`, as a table with one row for each method and horizon.

    Attributes
    ----------
    bounds : mapping
        `bounds[name][N]` is the `FiniteBound` of a method after N steps.
    rates : mapping
        `rates[name]` is a method's `Rate`, or None if it has none.
    columns : tuple of str
        `method`, `N`, `gain`, `lower`, `upper`, `quadratic`, `rate_lower` and `rate_upper`. `lower`, `upper` and
        `quadratic` (the worst case on linear oracles) are in the units of `FiniteBound.value`, and `gain` is the
        square root.
    rows : list of tuple
        The values. A method without a rate has None in the last two columns.
    """

    def __init__(self, bounds: Mapping[str, Mapping[int, FiniteBound]], rates: Mapping[str, Rate | None]) -> None:
        self.bounds, self.rates = bounds, rates
        super().__init__(
            COLUMNS,
            (
                (name, N, b.gain, b.lower, b.upper, b._bracket.linear, rate and rate.lower, rate and rate.upper)
                for name, rate in rates.items()
                for N, b in bounds[name].items()
            ),
        )

    def _claim(self) -> Claim:
        return next(iter(next(iter(self.bounds.values())).values()))._bracket.claim

    def __str__(self) -> str:
        steps = Table(STEP_COLUMNS, ([record[column] for column in STEP_COLUMNS] for record in self.records()))
        rates = [(name, rate.lower, rate.upper, rate.verdict) for name, rate in self.rates.items() if rate]
        lines = [str(steps), "gain is the square root of upper; quadratic is the worst case on linear oracles"]
        lines += ["", str(Table(("method", *RATE_COLUMNS, "verdict"), rates))] * bool(rates)
        notes = dict.fromkeys(note for rate in self.rates.values() if rate for note in rate.notes)
        return "\n".join([*lines, *(f"note: {note}" for note in notes)])

    def plot(self, ax: Axes | None = None, *, lower_bound: bool = False) -> Axes:
        """Draw the gain against N on a log axis.

        Each rate is a line through its method's last point, and the worst quadratics are dotted.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        lower_bound : bool, default False
            Whether to add what no method can beat, for distances on `SmoothStronglyConvex`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from matplotlib.ticker import MaxNLocator

        claim, distances = self._claim(), self._claim().measure == self._claim().initial == "distance"
        if lower_bound and not (distances and len(claim.classes) == 1):
            raise ValueError("the lower complexity bound is known for distance over distance on one function")
        ax, kind = axes(ax), "quadratic" if isinstance(claim.classes[0], SmoothStronglyConvex) else "linear loop"
        for name, bounds in self.bounds.items():
            N, gains = np.array(list(bounds)), np.array([bound.gain for bound in bounds.values()])
            color = ax.plot(N, gains, "o-", markersize=3.5, label=plain(name))[0].get_color()
            if rate := self.rates[name]:
                ax.plot(
                    N,
                    gains[-1] * rate.upper ** (N - N[-1]),
                    "--",
                    label=f"   rate {rate.upper:.4f}",
                    color=color,
                    linewidth=1,
                )
            if any(linear := [max(bound._bracket.linear or 0.0, 0.0) for bound in bounds.values()]):
                ax.plot(N, np.sqrt(linear), ":", label=f"   worst {kind}", color=color, linewidth=1)
        if lower_bound:
            f = cast(SmoothStronglyConvex, claim.classes[0])  # any other class is refused by the call
            best = [math.sqrt(lower_complexity_bound(f, k)) for k in N]
            ax.plot(N, best, "k-.", linewidth=1, label="no method does better on the class")
        measure, initial = (side.replace(f"_{claim.N}", "_N") for side in sentence.sides(claim))
        label = f"√({measure} / {initial})" if claim.is_ratio else f"√({measure})"
        ax.set_yscale("log", nonpositive="mask")
        ax.set(xlabel="steps N", ylabel="worst-case gain b: last over first distance" if distances else plain(label))
        ax.set_title(plain(", ".join(map(str, claim.classes))), fontsize="medium")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.grid(alpha=0.3)
        ax.legend(fontsize="small")
        return ax


def _rate(claim: Claim) -> Rate | None:
    try:
        Window.of(pose_loop(claim.system, claim.classes), 1)
    except ValueError:  # time-varying, or a class with no rate
        return None
    try:
        return None if claim.paired else asymptotic_rate(claim.system, claim.classes)
    except SolverError as error:
        warnings.warn(f"no rate for {claim.system.name}: {error}", AccuracyWarning, stacklevel=3)
        return None


def _varies(given: SystemLike | Family) -> TypeGuard[Family]:
    return callable(given) and not hasattr(given, "dt")  # python-control's systems are callable too


def _at(given: SystemLike | Family, N: int) -> SystemLike:
    return given(N) if _varies(given) else cast(SystemLike, given)


def compare(
    systems: SystemLike | Sequence[SystemLike] | Mapping[str, SystemLike | Family],
    classes: Classes,
    N: int | Iterable[int],
    *,
    rates: bool = True,
    solver: Solver = "native",
    tolerance: float = 1e-6,
    progress: bool = False,
    **criterion: Unpack[Criterion],
) -> Comparison:
    """The worst cases of several methods over a range of horizons, beside their asymptotic rates.

    A horizon is a number of steps. The solve for each reuses the one before.

    Parameters
    ----------
    systems : System, list or mapping
        One system, a list of systems, or a mapping from names to systems. In a mapping, a method that depends on
        its horizon, such as OGM, is given as a callable N -> system.
    classes : OracleClass, list or mapping
        What the oracles may be: one class for all, a list with one each, or a mapping by name.
    N : int or iterable of int
        The horizons, or a number for 1 to that number.
    rates : bool, default True
        Whether to also bracket the asymptotic rate of each method that has one.
    solver : {"native", "CLARABEL", "SCS", "MOSEK"}, default "native"
        The solver of the N-step bounds, as for `finite_bound`.
    tolerance : float, default 1e-6
        The relative gap to reach between the two ends of each bound.
    progress : bool, default False
        Whether to show a bar on standard error.
    **criterion
        What is bounded: `measure`, `initial`, `output`, `radius` and `paired`, as for `finite_bound`.

    Returns
    -------
    Comparison
        A table, with the results behind it in `.bounds[name][N]` and `.rates[name]`.

    Examples
    --------
    >>> import iqcpep as iq
    >>> methods = {"short": iq.methods.gradient_descent(0.1), "long": iq.methods.gradient_descent(0.5)}
    >>> found = iq.compare(methods, iq.SmoothStronglyConvex(m=1, L=3), N=2, rates=False)
    >>> {name: round(bounds[2].gain, 3) for name, bounds in found.bounds.items()}
    {'short': 0.81, 'long': 0.25}
    """
    if not isinstance(systems, Mapping):
        listed = list(map(as_system, systems if isinstance(systems, list | tuple) else [systems]))
        names = [system.name for system in listed]
        systems = {name + f" ({k + 1})" * (names.count(name) > 1): listed[k] for k, name in enumerate(names)}
    if not isinstance(N, Iterable):
        N = range(min(1, checks.integer("N", N, high=MAX_STEPS)), N + 1)
    horizons = sorted({checks.integer("N", n, high=MAX_STEPS) for n in N})
    if not systems or not horizons:
        raise ValueError("compare needs one system and one horizon at least")
    for key in criterion:
        checks.choice("argument", key, CRITERION_KEYS)
    solver, tolerance = cast(Solver, solver_name(solver)), checks.positive("tolerance", tolerance)

    claims = {
        str(name): [pose_claim(_at(given, n), classes, n, **criterion) for n in horizons]
        for name, given in systems.items()
    }
    for row in claims.values():
        row[-1].check()  # a schedule that is too short fails now, not at the end
        advice.warn_of(row[-1], stacklevel=2)
    bounds: dict[str, dict[int, FiniteBound]] = {name: {} for name in claims}
    found: dict[str, Rate | None] = {}
    with progress_bar(progress, "compare", len(claims) * (len(horizons) + 1)) as bar:
        for (name, row), given in zip(claims.items(), systems.values(), strict=True):
            previous = None
            for claim in row:
                previous = bracket.close(claim, solver, tolerance, Clock(), previous)
                bounds[name][claim.N] = as_bound(previous, solver, tolerance)
                bar.update()
            found[name] = _rate(row[-1]) if rates and not _varies(given) else None
            bar.update()
    return Comparison(bounds, found)
