"""`compare`: N-step bounds beside the asymptotic rate, as in Figure 1 of Lee and Seiler."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeGuard, Unpack, cast

from iqcpep.asymptotic.rate import Rate, asymptotic_rate
from iqcpep.asymptotic.rate_search import first_window
from iqcpep.base import checks
from iqcpep.base.errors import AccuracyWarning, SolverError
from iqcpep.base.progress import progress_bar
from iqcpep.claims.claim import CRITERION_KEYS, MAX_STEPS, Claim
from iqcpep.finite import bracket
from iqcpep.finite.bound import FiniteBound, as_bound
from iqcpep.model.arguments import Classes, Criterion, Solver, SystemLike
from iqcpep.model.system import as_system
from iqcpep.posing import advice
from iqcpep.posing.questions import pose_claim, pose_loop
from iqcpep.sdp.conic import solver_name
from iqcpep.sdp.solution import Clock
from iqcpep.studies.comparison import Comparison

#: A method that depends on its horizon, as a function of N.
Family = Callable[[int], SystemLike]


def _rate(claim: Claim) -> Rate | None:
    try:
        first_window(pose_loop(claim.system, claim.classes, starts="reachable"), "weighted", None)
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
