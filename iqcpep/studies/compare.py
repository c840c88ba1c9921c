"""`compare`: N-step bounds beside the asymptotic rate, as in Figure 1 of Lee and Seiler."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, TypedDict, TypeGuard, Unpack, cast

from iqcpep.asymptotic.energy.l2 import L2Gain, check_has_a_gain, l2_gain
from iqcpep.asymptotic.polynomial_decay.for_all_k import MEASURES, SublinearMeasure, SublinearRate, sublinear_rate
from iqcpep.asymptotic.rate import Rate, asymptotic_rate
from iqcpep.asymptotic.rate_search import first_window
from iqcpep.base import checks, clock
from iqcpep.base.clock import Bar, progress_bar
from iqcpep.base.errors import AccuracyWarning, SolverError, caught_warnings
from iqcpep.claims.claim import MAX_STEPS, QUESTION_KEYS, Claim
from iqcpep.finite import bracket
from iqcpep.finite.bound import FiniteBound, as_bound
from iqcpep.model.arguments import Classes, Initial, Measure, Question, Solver, SystemLike
from iqcpep.model.system import as_system
from iqcpep.model.terms import Given
from iqcpep.posing import advice
from iqcpep.posing.questions import pose_claims, pose_gain, pose_loop
from iqcpep.sdp.conic import solver_name
from iqcpep.studies.comparison import Comparison
from iqcpep.studies.gain_comparison import GainComparison

#: A method that depends on its horizon, as a function of N.
Family = Callable[[int], SystemLike]
SUBLINEAR_SECONDS = 20.0  # for each method's envelope c/N^p, which is an extra beside the bounds
RATE_SHARE = 0.3  # of a method's time, at most; its bounds have the rest


class Compared(TypedDict, total=False):
    """A criterion of `finite_bound`, or the ℓ2 gain."""

    measure: Measure | Literal["l2_gain"]
    initial: Initial
    output: str | None
    radius: float | None
    paired: bool
    given: Sequence[Given]
    relative_error: float
    absolute_error: float


def _is_gain(criterion: Compared) -> bool:
    """Whether the criterion is the ℓ2 gain, by that name or as a ratio of energies."""
    measure, initial = (side if isinstance(side, str) else "" for side in map(criterion.get, ("measure", "initial")))
    is_plain = criterion.get("output") is None and criterion.get("radius") is None and not criterion.get("paired")
    is_plain &= not any(map(criterion.get, ("given", "relative_error", "absolute_error")))
    if measure == "l2_gain" and not (is_plain and (initial == "input_energy" or "initial" not in criterion)):
        raise ValueError(
            "measure='l2_gain' is a whole criterion, and takes no initial, output, radius, paired or hypothesis"
        )
    return measure == "l2_gain" or (is_plain and (measure, initial) == ("output_energy", "input_energy"))


def _all_time(claim: Claim) -> L2Gain | None:
    if claim.system.period is None:
        return None
    try:
        return l2_gain(claim.system, claim.classes)
    except (SolverError, ValueError) as error:  # as for a class with no rate; the gains over N steps stand
        warnings.warn(f"no gain over all time for {claim.system.name}: {error}", AccuracyWarning, stacklevel=3)
        return None


def _rate(claim: Claim, system: SystemLike, criterion: Compared) -> Rate | None:
    """The rate of the same question. It can have a relative error, and no other hypothesis or free vector."""
    error, system = criterion.get("relative_error", 0.0), as_system(system) if claim.given else claim.system
    if criterion.get("given") or criterion.get("absolute_error") or (system.absolute and system.n_disturbances):
        return None
    try:
        first_window(pose_loop(system, claim.classes, error, starts="reachable"), "weighted", None)
    except ValueError:  # time-varying, or a class with no rate
        return None
    try:
        return None if claim.paired else asymptotic_rate(system, claim.classes, relative_error=error)
    except SolverError as error:
        warnings.warn(f"no rate for {claim.system.name}: {error}", AccuracyWarning, stacklevel=3)
        return None


def _sublinear(claim: Claim, criterion: Compared) -> SublinearRate | None:
    """A proved c/N^p over the bounds of a claim, if its criterion is one that a sublinear rate has."""
    has_hypothesis = any(map(criterion.get, ("given", "relative_error", "absolute_error", "paired")))
    start = "feasible" if "lmo" in claim.system.kinds else "distance"
    if has_hypothesis or claim.measure not in MEASURES or claim.initial != start or claim.level != 1:
        return None
    measure = cast(SublinearMeasure, claim.measure)
    # A least among the queries says nothing of the least among a named output.
    takes_best = measure.startswith("best") and not (claim.best_among_queries and claim.system.output)
    with contextlib.suppress(ValueError), caught_warnings():  # the bounds have given them
        found = sublinear_rate(claim.system, claim.classes, measure, claim.output, time_limit=SUBLINEAR_SECONDS)
        return found if found.iterate == "last" or (takes_best and found.iterate) else None
    return None


def _varies(given: SystemLike | Family) -> TypeGuard[Family]:
    return callable(given) and not hasattr(given, "dt")  # python-control's systems are callable too


def _curve(claims: list[Claim], solver: str, tolerance: float, bar: Bar) -> dict[int, FiniteBound]:
    """The bounds of one method, each solved from the one before. Those that the time limit cuts give no warning."""
    bounds, last = {}, None
    for claim in claims:
        with clock.portion(0.0 if clock.is_up() else 1.0):  # what remains is for the next method
            last = bracket.close(claim, solver, tolerance, clock.running(), last)
        bounds[claim.N] = as_bound(last, solver, None if last.is_cut_short else tolerance, stacklevel=4)
        bar.update()
    return bounds


def compare(
    systems: SystemLike | Sequence[SystemLike] | Mapping[str, SystemLike | Family],
    classes: Classes,
    N: int | Iterable[int],
    *,
    rates: bool = True,
    solver: Solver = "native",
    tolerance: float = 1e-6,
    time_limit: float | None = None,
    progress: bool = False,
    **criterion: Unpack[Compared],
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
        Whether to also bracket the asymptotic rate of each method that has one; for ℓ2 gains, the gain over all time.
        For a function gap or a gradient norm with no linear rate, a sublinear one is sought.
    solver : {"native", "CLARABEL", "SCS", "MOSEK"}, default "native"
        The solver of the N-step bounds, as for `finite_bound`.
    tolerance : float, default 1e-6
        The relative gap to reach between the two ends of each bound.
    time_limit : float, optional
        Seconds for the whole call, which the methods share. Short horizons come first.
    progress : bool, default False
        Whether to show a bar on standard error.
    **criterion
        What is bounded: `measure`, `initial`, `output`, `radius`, `paired`, `given`, `relative_error` and
        `absolute_error`, as for `finite_bound`. Of the last three, only `relative_error` has a rate. With
        `measure="l2_gain"`, or "output_energy" over "input_energy", it is the gain of `l2_gain`.

    Returns
    -------
    Comparison
        A table, with the results behind it in `.bounds[name][N]`, `.rates[name]` and `.sublinear[name]`, or for ℓ2
        gains `.all_time[name]`.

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
        checks.choice("argument", key, QUESTION_KEYS)
    solver, tolerance = cast(Solver, solver_name(solver)), checks.positive("tolerance", tolerance)

    is_gain = _is_gain(criterion)

    def posed(given: SystemLike | Family, ns: list[int]) -> list[Claim]:
        if _varies(given):
            return [claim for n in ns for claim in posed(as_system(given(n)), [n])]
        system = as_system(cast(SystemLike, given))
        if is_gain and criterion["measure"] == "l2_gain":
            check_has_a_gain(system)
            return [pose_gain(system, classes, n) for n in ns]
        return pose_claims(system, classes, ns, **cast(Question, criterion))

    with clock.watched(time_limit, False, "compare"):
        claims = {str(name): posed(given, horizons) for name, given in systems.items()}
        for row in claims.values():
            with clock.finishing():
                row[-1].check()  # a schedule that is too short fails now, not at the end
            advice.warn_of(row[-1], stacklevel=2)
        bounds: dict[str, dict[int, FiniteBound]] = {}
        found: dict[str, Rate | None] = dict.fromkeys(claims)
        sublinear: dict[str, SublinearRate | None] = dict.fromkeys(claims)
        all_time: dict[str, L2Gain | None] = dict.fromkeys(claims)
        with progress_bar(progress, "compare", len(claims) * (len(horizons) + 1)) as bar:
            for (name, row), given in zip(claims.items(), systems.values(), strict=True):
                with clock.portion(1 / (len(claims) - len(bounds))):
                    if rates and not _varies(given):
                        with clock.portion(RATE_SHARE):
                            if is_gain:
                                all_time[name] = _all_time(row[-1])
                            else:
                                found[name] = rate = _rate(row[-1], cast(SystemLike, given), criterion)
                                if (rate is None or rate.upper >= 1) and not clock.is_up():
                                    sublinear[name] = _sublinear(row[-1], criterion)
                    bounds[name] = _curve(row, solver, tolerance, bar)
                bar.update()
        brackets = [bound._bracket for row in bounds.values() for bound in row.values()]
        if count := sum(each.is_cut_short and not each.is_closed(tolerance) for each in brackets):
            clock.warn_of_time(f"{count} of the {len(brackets)} brackets are wider than asked for", stacklevel=2)
        return GainComparison(bounds, all_time) if is_gain else Comparison(bounds, found, sublinear)
