"""`finite_bound`: the exact worst case of N steps, proved above and attained below."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from iqcpep.base import checks
from iqcpep.base.errors import AccuracyWarning, SolverError
from iqcpep.base.exact import digits, to_float
from iqcpep.base.progress import progress_bar
from iqcpep.base.table import Printable
from iqcpep.base.types import Array
from iqcpep.finite import bracket as brackets
from iqcpep.finite.bracket import Bracket
from iqcpep.finite.sparse_proof import sparser
from iqcpep.finite.worst_case import worst_case
from iqcpep.posing import advice
from iqcpep.posing.questions import pose_claim
from iqcpep.proof.finite_certificate import FiniteCertificate
from iqcpep.proof.readable import Proof
from iqcpep.sdp.conic import solver_name
from iqcpep.sdp.solution import Clock
from iqcpep.statement import sentence
from iqcpep.witness.worst_run import WorstCase


@dataclass(frozen=True, eq=False, repr=False)
class FiniteBound(Printable):
    """lower ≤ worst case ≤ upper. A run attains `lower`, and `certificate` proves `upper`.

    `value` is `upper`; where nothing could be proved, `upper` is inf and `value` the solver's estimate.
    """

    value: float
    lower: float
    upper: float
    N: int
    certificate: FiniteCertificate | None
    _bracket: Bracket = field(repr=False)

    @property
    def gain(self) -> float:
        """The square root of `value`: Lee and Seiler's b."""
        return math.sqrt(self.value) if self.value >= 0 else math.nan

    @property
    def proved(self) -> bool:
        """Whether a certificate was verified."""
        return self.certificate is not None

    @property
    def gap(self) -> float:
        """(upper - lower)/|upper|."""
        if self.lower == self.upper:
            return 0.0
        if not 0 < abs(self.upper) < math.inf:
            return 1.0
        return (self.upper - self.lower) / abs(self.upper)

    def _proved(self) -> FiniteCertificate:
        if self.certificate is None:
            raise ValueError(
                "this bound has no certificate: " + ("it is infinite" if self.lower == math.inf else "it is unproved")
            )
        return self.certificate

    @property
    def multiplier(self) -> Array:
        """H = diag(column sums) - λ over the first oracle's samples, in the order of the steps.

        The proof subtracts Σ H_ij <w_i, v_j>, with v = (u - m y)/(L - m) and w = (L y - u)/(L - m). H is
        N x N and doubly hyperdominant, unless the criterion adds a sample or holds a function value.
        """
        claim, weights = self._bracket.claim, self._proved().weights
        trace, (m, L) = claim.run.trace, claim.classes[0].slopes
        rule = next(iter(claim.classes[0].rules.values()), None)
        flow = np.zeros((len(trace.samples[0]),) * 2)
        for fact, weight in weights.items():
            if rule and fact[:2] == (0, rule.name):
                flow[fact.i, fact.j] = to_float(weight) * (L - m if math.isfinite(L) else 1.0)
        flow = flow if rule is None or rule.scope == "ordered" else flow + flow.T
        H = (np.diag(flow.sum(axis=0)) - flow)[1:, 1:]
        if claim.system.kinds != ("query",):
            return H
        steps = [sample.step for sample in trace.samples[0][1:]]  # a repeated point keeps a row of zeros
        own = [k for index, k in enumerate(steps) if k < claim.N and k not in steps[:index]]
        places = [*own, *range(claim.N, claim.N + len(steps) - len(own))]
        full = np.zeros((claim.N + len(steps) - len(own),) * 2)
        full[np.ix_(places, places)] = H
        return full

    def proof(self, sparse: bool = False) -> Proof:
        """The proof in readable form. With `sparse`, look for one with few inequalities."""
        certificate = self._proved()
        return sparser(self._bracket) if sparse and certificate.weights else Proof.of(certificate)

    def worst_case(self, method: str = "auto", *, reduce: str | None = None) -> WorstCase:
        """A run that attains `lower`, with a real member of each class.

        method: "auto" takes the solver's own checked point; "birkhoff" takes Lee and Seiler's route.
        reduce: "trace" or "logdet" looks for a worst case of lower dimension.
        """
        method = checks.choice("method", method, ("auto", "birkhoff"))
        reduce = None if reduce is None else checks.choice("reduce", reduce, ("trace", "logdet"))
        if self.lower == math.inf:
            raise ValueError("the worst case is unbounded, so no run attains it")
        return worst_case(self._bracket, method, reduce)

    def __str__(self) -> str:
        claim = self._bracket.claim
        if self.lower == math.inf:
            measure, initial = sentence.sides(claim)
            given = f" given {initial}" if initial else ""
            note = f"\n  note: {reason}" if (reason := advice.reason(claim)) else ""
            return f"{measure} is unbounded{given}\n{sentence.scope(claim)}{note}"
        status = "proved" if self.proved else "UNPROVED: a numerical estimate"
        attained = f"a run attains {digits(self.lower, up=False)}"
        return f"{sentence.statement(claim, self.value)}\n  {status}; {attained}"


def finite_bound(
    system: Any,
    classes: Any,
    N: int,
    *,
    measure: Any = "distance",
    initial: Any = "distance",
    output: str | None = None,
    solver: str = "native",
    radius: float | None = None,
    paired: bool = False,
    tolerance: float = 1e-6,
    time_limit: float | None = None,
    progress: bool = False,
) -> FiniteBound:
    """The worst ratio measure/initial after N steps, over all members of the classes in any dimension.

    system: a System, or a discrete-time python-control system under negative feedback.
    classes: one class for every oracle, a list with one per oracle, or a mapping by name.
    measure: "distance", "function_gap", "gradient_norm", "best_function_gap", "best_gradient_norm", or
        an expression from `iqcpep.expr`. Distances and norms are squared.
    initial: "distance", "function_gap", "gradient_norm", an expression, or "feasible" (the start lies in
        every indicator's set, and nothing more).
    output: the sequence that is measured. Default: the system's own, or the first channel's query y_N.
    solver: "native", or "CLARABEL", "SCS" or "MOSEK" through cvxpy.
    radius: bound the measure itself, given initial ≤ radius². Classes with a constant M or D have no
        ratio, and take radius = 1 by default.
    paired: measure between two runs on the same oracles, rather than from the optimum.
    tolerance: the relative gap to reach; a wider bracket comes with an AccuracyWarning.
    time_limit: seconds after which the best bracket so far is proved and returned.
    progress: show the iterations on standard error.
    """
    claim = pose_claim(
        system, classes, N, measure=measure, initial=initial, output=output, radius=radius, paired=paired
    )
    solver, tolerance = solver_name(solver), checks.positive("tolerance", tolerance)
    seconds = None if time_limit is None else checks.positive("time_limit", time_limit)
    advice.warn_of(claim, stacklevel=2)
    with progress_bar(progress, f"N = {N}") as bar:

        def report(text: str) -> None:
            bar.set_postfix_str(text, refresh=False)
            bar.update()

        return as_bound(brackets.close(claim, solver, tolerance, Clock(seconds, report)), solver, tolerance)


def as_bound(bracket: Bracket, solver: str, tolerance: float | None) -> FiniteBound:
    """The result, with the warning or the error that it deserves. A tolerance of None asks for no warning."""
    lower, upper = min(bracket.lower, bracket.upper), bracket.upper
    value = upper
    if bracket.lower > upper + 1e-9 * abs(upper):
        raise SolverError(f"the solver {solver} attained {bracket.lower!r}, above the proved {upper!r}; this is a bug")
    if bracket.certificate is None and lower < math.inf:
        if bracket.estimate is None:
            raise SolverError(
                f"the solver {solver} failed, and nothing was proved: {bracket.message}. "
                f"The worst case is at least {digits(lower, up=False)}, and may be unbounded"
            )
        value = max(bracket.estimate, lower)
    if tolerance and not bracket.is_closed(tolerance):
        what = "is wider than asked for" if bracket.certificate else "has no proved upper end"
        warnings.warn(
            f"the bracket [{digits(lower, up=False)}, {digits(upper, up=True)}] {what} "
            f"(solver {solver}: {bracket.message})",
            AccuracyWarning,
            stacklevel=3,
        )
    return FiniteBound(float(value), float(lower), upper, bracket.claim.N, bracket.certificate, bracket)
