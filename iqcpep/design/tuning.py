"""Local optimization of a parametrized family, for an N-step bound or for a rate.

An N-step bound is the saddle value of a Lagrangian. Where it is differentiable, its derivative is that of
the Lagrangian with the worst case and the multiplier held fixed, which takes no further solve. Optima lie
on kinks, where BFGS with a weak Wolfe line search still works (Lewis and Overton, "Nonsmooth optimization
via quasi-Newton methods"). A rate is tuned by Nelder and Mead's simplex.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from iqcpep.asymptotic.least_rate import least_rate
from iqcpep.asymptotic.rate import Rate, asymptotic_rate
from iqcpep.base import checks
from iqcpep.base.errors import AssumptionWarning
from iqcpep.base.exact import to_float
from iqcpep.base.table import Printable
from iqcpep.base.types import Array
from iqcpep.claims.claim import CRITERION_KEYS, Claim
from iqcpep.claims.signals import vector
from iqcpep.finite import bracket
from iqcpep.finite.bound import FiniteBound, finite_bound
from iqcpep.model.system import System, as_system
from iqcpep.posing.questions import pose_claim, pose_loop
from iqcpep.proof import checker
from iqcpep.proof.lyapunov import Window
from iqcpep.sdp.solution import Clock
from iqcpep.sdp.threads import one_blas_thread
from iqcpep.witness.modes import LinearLoops

Family = Callable[[Array], System]


@dataclass(frozen=True, eq=False, repr=False)
class Tuned(Printable):
    """The best `parameters` that a local search found, their `system`, and its proved `bound`."""

    parameters: Array
    system: System
    bound: FiniteBound | Rate
    evaluations: int
    local: bool = True

    @property
    def value(self) -> float:
        """The proved bound or rate."""
        return self.bound.upper

    def __str__(self) -> str:
        numbers = ", ".join(f"{x:.7g}" for x in self.parameters)
        return f"{self.bound}\n  at ({numbers}), the end of a local search; another start may do better"


def _lagrangian(found: bracket.Bracket, claim: Claim) -> float | None:
    """The Lagrangian of a neighbouring claim at the worst case and the multiplier of `found`."""
    if not (found.certificate and found.witness):
        return None
    (scaled, point), old, trace = found.witness, found.claim.run.trace, claim.run.trace
    shape = [[[s.name for s in samples] for samples in t.samples] for t in (old, trace)]
    if (
        shape[0] != shape[1]
        or old.signals.stars.keys() != trace.signals.stars.keys()
        or len(claim.run.measure) != len(found.claim.run.measure)
    ):
        return None
    sources = scaled.formulation.basis.rows(list(map(vector, old.signals.sources))) @ (
        scaled.scales[:, None] * point.factor
    )
    values = trace.signals.evaluate(lambda *_, each=iter(sources): next(each), 0 * sources[0], to_float)  # noqa: B008
    certificate = found.certificate.about(claim)
    products = checker.remainder(trace, certificate.target(), certificate.weights)[0]
    return -sum(to_float(c) * (values[s] @ values[t]) for s, row in products.items() for t, c in row.items())


class _FiniteObjective:
    """The logarithm of the bound, and its gradient."""

    def __init__(self, family: Family, claim: Claim) -> None:
        self.family, self.claim, self.evaluations = family, claim, 0

    def _claim(self, x: Array) -> Claim:
        claim = self.claim
        return pose_claim(
            self.family(x), claim.classes, claim.N, **{key: getattr(claim, key) for key in CRITERION_KEYS}
        )

    def _close(self, x: Array) -> bracket.Bracket:
        self.evaluations += 1
        return bracket.close(self._claim(x), "native", 1e-7, Clock())

    def __call__(self, x: Array) -> tuple[float, Array]:
        gradient = np.zeros(len(x))
        try:
            found = self._close(x)
            if not 0 < found.upper < math.inf:
                return (math.inf if found.upper else -math.inf), gradient
            for k, step in enumerate(np.eye(len(x))):
                ends = [_lagrangian(found, self._claim(x + h * step)) for h in (1e-6, -1e-6)]
                if ends[0] is None or ends[1] is None:  # the samples change here, as at a zero step
                    gradient[k] = (self._close(x + 1e-4 * step).upper / found.upper - 1) / 1e-4
                else:
                    gradient[k] = (ends[0] - ends[1]) / 2e-6 / found.upper
        except (ValueError, OverflowError):  # outside the family's domain
            return math.inf, gradient
        return math.log(found.upper), np.nan_to_num(gradient, posinf=0.0)


def _bfgs(objective: _FiniteObjective, x: Array, budget: int) -> tuple[float, Array]:
    (value, gradient), end = objective(x), objective.evaluations + budget
    inverse, history = np.eye(len(x)) * 0.1 / (np.linalg.norm(gradient) or 1.0), [value]
    while objective.evaluations < end and math.isfinite(value) and gradient.any():
        direction, (low, length, high), best = -inverse @ gradient, (0.0, 1.0, math.inf), None
        for _ in range(18):
            trial, slope = objective(x + length * direction)
            if not trial < value + 1e-4 * length * (gradient @ direction):
                high = length
            else:
                best, low = (length * direction, trial, slope), length
                if slope @ direction >= 0.9 * (gradient @ direction):
                    break
            length = (low + high) / 2 if high < math.inf else 2 * length
        if best is None:
            break
        step, change = best[0], best[2] - gradient
        x, value, gradient = x + step, best[1], best[2]
        if step @ change > 0:
            turn = np.eye(len(x)) - np.outer(step, change) / (step @ change)
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ change)
        history.append(value)
        if len(history) > 8 and history[-9] - value < 1e-7:
            break
    return value, x


class _RateObjective:
    """The proved rate, or the rate on linear oracles where that already shows the point to be useless."""

    def __init__(self, family: Family, classes: Any, length: int) -> None:
        self.family, self.classes, self.length, self.evaluations, self.best = (family, classes, length, 0, math.inf)

    def __call__(self, x: Array) -> float:
        self.evaluations += 1
        try:
            window = Window.of(pose_loop(self.family(x), self.classes), self.length)
            lower = LinearLoops(window.system, window.classes).worst().rate
            if lower > self.best + 0.05:
                return lower
            found = least_rate(window, "weighted", lower, 1.05 * lower + 0.01, 1e-6)
        except ValueError:
            return math.inf
        self.best = min(self.best, found.rho if found else math.inf)
        return found.rho if found else math.inf


def _simplex(objective: _RateObjective, x: Array, budget: int) -> tuple[float, Array]:
    value, end = math.inf, objective.evaluations + budget
    while objective.evaluations < end:  # a simplex collapses on a kink, so it starts afresh until that gains nothing
        options = {"maxfev": min(60 * len(x), end - objective.evaluations), "xatol": 1e-4, "fatol": 1e-5}
        result = minimize(
            objective,
            x,
            method="Nelder-Mead",
            options=options | {"initial_simplex": x + 0.15 * np.eye(len(x) + 1, len(x))},
        )
        if not result.fun < value - 1e-5:
            break
        value, x = result.fun, result.x
    return value, x


def tune(
    family: Callable[[Array], Any],
    start: Any,
    classes: Any,
    N: int | None = None,
    *,
    window: int = 1,
    restarts: int = 0,
    evaluations: int = 600,
    **criterion: Any,
) -> Tuned:
    """Minimize a worst case over the parameters of a family, locally.

    family: maps an array of parameters to a system, as `methods.gradient_descent` does a schedule.
    start: the first parameters, or one number for a family of one. Their sizes also set the scale of the search.
    classes: as for `finite_bound`.
    N: the horizon; None tunes the asymptotic rate, proved with this `window` during the search.
    restarts: further searches, from seeded points around the best so far.
    evaluations: about the most analyses that each search may take.
    criterion: measure, initial, output, radius and paired, as for `finite_bound`.
    """
    start = checks.array("start", start)
    shape, start = start.shape, np.atleast_1d(start)
    if not callable(family) or start.ndim != 1 or not start.size:
        raise TypeError("tune takes a function from parameters to a system, and a flat list of first parameters")
    for key in criterion:
        checks.choice("argument", key, () if N is None else CRITERION_KEYS)
    unit = np.where(start == 0, np.abs(start).max() or 1.0, np.abs(start))
    budget, rounds = checks.integer("evaluations", evaluations, low=1), checks.integer("restarts", restarts)

    def system(x: Array) -> System:
        return as_system(family((x * unit).reshape(shape)[()]))

    x, random = start / unit, np.random.default_rng(0)
    objective: Any
    if N is None:
        Window.of(pose_loop(system(x), classes), window).trace  # noqa: B018 (bad input fails here, not inside the search)
        objective, search = _RateObjective(system, classes, window), _simplex
    else:
        claim = pose_claim(system(x), classes, N, **criterion)
        claim.run  # noqa: B018
        objective, search = _FiniteObjective(system, claim), _bfgs  # type: ignore[assignment]
    with one_blas_thread():
        best = search(objective, x, budget)
        for _ in range(rounds):
            best = min(
                best,
                search(objective, best[1] * np.exp(0.25 * random.standard_normal(len(x))), budget),
                key=lambda pair: pair[0],
            )
    tuned = system(best[1])
    ends = [pose_loop(s, classes) if N is None else pose_claim(s, classes, N, **criterion) for s in (system(x), tuned)]
    if ends[0].optimum.kind != ends[1].optimum.kind:
        warnings.warn(
            "the search left the methods that rest where the first one does, so its bound is about another optimum; "
            "choose parameters that keep the method consistent",
            AssumptionWarning,
            stacklevel=2,
        )
    bound = asymptotic_rate(tuned, classes) if N is None else finite_bound(tuned, classes, N, **criterion)
    return Tuned(best[1] * unit, tuned, bound, objective.evaluations)
