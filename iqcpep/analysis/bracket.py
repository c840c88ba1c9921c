"""From a claim to a bracket: solve, prove the upper end, attain the lower, and try again if it is wide."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from iqcpep.analysis import sizing
from iqcpep.analysis.formulation import Formulation, Scaled
from iqcpep.analysis.guesses import guess
from iqcpep.analysis.searches import real_searches
from iqcpep.base.checks import Array
from iqcpep.base.exact import ONE, ZERO
from iqcpep.model.algebra import Scalar
from iqcpep.model.claim import Claim
from iqcpep.proof.finite import FiniteCertificate
from iqcpep.sdp import conic, native
from iqcpep.sdp.faces import Face
from iqcpep.sdp.program import Program
from iqcpep.sdp.solution import Clock, Primal, Solution
from iqcpep.sdp.threads import one_blas_thread

#: The margin of each attempt. The native solver keeps its iterates inside the cone by itself.
MARGINS = {"native": (0.0, 0.0, 1e-11, 1e-9), "other": (1e-10, 1e-9, 1e-8, 1e-6, 1e-4)}
MAX_DENSE_ROWS = 3000


@dataclass
class Bracket:
    """The best that is known of a claim. `witness` attains `lower`, and `dual` gave the certificate."""

    claim: Claim
    lower: float = 0.0  # the run that stays at the optimum
    witness: tuple[Scaled, Primal] | None = None
    certificate: FiniteCertificate | None = None
    dual: tuple[Scaled, Array] | None = None
    estimate: float | None = None
    linear: float | None = None  # the worst case on linear oracles
    unit: float = 1.0
    message: str = ""

    @property
    def upper(self) -> float:
        """The proved bound."""
        return self.certificate.bound if self.certificate else math.inf

    def is_closed(self, tolerance: float) -> bool:
        """Whether the relative gap is within the tolerance."""
        return self.lower == self.upper or self.upper - self.lower <= tolerance * self.upper < math.inf

    def attain(self, scaled: Scaled, primal: Primal | None) -> None:
        """Take a feasible point if it raises the lower end."""
        if primal and primal.value * scaled.unit > self.lower:
            self.lower, self.witness = primal.value * scaled.unit, (scaled, primal)

    def prove(self, scaled: Scaled, weights: Array, silent: Array) -> bool:
        """Take a dual point if its certificate verifies and lowers the upper end. True if nothing is lost."""
        if scaled.program.b @ weights * scaled.unit >= self.upper:
            return True
        layout, raw = scaled.formulation.layout, scaled.weights(weights)
        if not np.isfinite(raw).all():
            return False
        named = {name: raw[row] for name, row in layout.named.items() if raw[row]}
        certificate = FiniteCertificate.rounded(self.claim, named | layout.facts(raw), silent.tolist())
        verified = certificate.verify()
        if verified and certificate.bound < self.upper:
            self.certificate, self.dual = certificate, (scaled, weights)
        return verified


def _run(program: Program, solver: str, tolerance: float, margin: float, **options: object) -> Solution:
    if solver == "native":
        return native.solve(program, tolerance=tolerance, margin=margin, **options)  # type: ignore[arg-type]
    options.pop("known", None)
    return conic.solve(program, solver, margin=margin, **options)  # type: ignore[arg-type]


def _scaling(claim: Claim, clock: Clock) -> tuple[Scaled, Face | None]:
    """The first scaled program, and its face if some vector can grow without bound."""
    formulation = Formulation(claim)
    basis = formulation.basis
    if claim.initial != "distance" or basis.bounded.sum() < basis.size - len(formulation.trace.starts):
        scaled = sizing.first_scaling(Formulation(claim, flat=True), clock)
        face = Face(scaled.program)
        if face.unbounded or face.reduced is not scaled.program:
            return scaled, face
    return sizing.first_scaling(formulation, clock), None


def close(claim: Claim, solver: str, tolerance: float, clock: Clock, shorter: Bracket | None = None) -> Bracket:
    """The tightest bracket that a few attempts reach, with the help of that of a shorter horizon."""
    bracket = Bracket(claim)
    if Scalar() in claim.run.measure:  # identically zero, as after a deadbeat step
        weights = tuple(ONE if piece == Scalar() else ZERO for piece in claim.run.measure)
        bracket.certificate = FiniteCertificate(claim, 0.0, ZERO, weights, {})
        assert bracket.certificate.verify()
        return bracket
    with one_blas_thread():
        scaled, face = _scaling(claim, clock)
        bracket.unit = scaled.unit
        if face and face.unbounded:
            bracket.lower = math.inf
            return bracket
        for attempt, margin in enumerate(MARGINS.get(solver, MARGINS["other"])):
            last = _attempt(bracket, scaled, face, solver, tolerance, margin, clock, dense=attempt > 1)
            settled = bracket.estimate is not None and bracket.upper - bracket.estimate <= tolerance * bracket.upper
            if bracket.is_closed(tolerance) or clock.left < 0 or (settled and not claim.is_exact and attempt):
                break
            if last and not face and np.isfinite(last.factor).all():
                scaled = sizing.rescaling(scaled, last)
    return bracket


def some_proof(claim: Claim) -> FiniteCertificate | None:
    """A certificate within a few percent of the best, for a small claim whose runs are bounded."""
    if Scalar() in claim.run.measure:
        return close(claim, "native", 1.0, Clock()).certificate
    bracket, scaled = Bracket(claim), sizing.first_scaling(Formulation(claim), Clock())
    for _ in range(3):
        solution = native.solve(scaled.program, tolerance=1e-2, interior=True)
        if any(bracket.prove(scaled, dual, np.zeros(0, int)) for dual in solution.duals[::-2]) or not solution.last:
            break
        scaled = sizing.rescaling(scaled, solution.last)
    return bracket.certificate


def _attempt(
    bracket: Bracket,
    scaled: Scaled,
    face: Face | None,
    solver: str,
    tolerance: float,
    margin: float,
    clock: Clock,
    *,
    dense: bool,
) -> Primal | None:
    """Solve once, and move both ends. Returns the solver's last point."""
    claim = bracket.claim
    linear, known = guess(scaled)
    bracket.linear = linear.value * scaled.unit if linear else bracket.linear
    bracket.attain(scaled, known)
    program = face.reduced if face else scaled.program
    if dense and len(program.b) <= MAX_DENSE_ROWS:
        program = replace(program, start=np.ones(len(program.b), bool))
    solution = _run(program, solver, tolerance / 5, margin, known=known, interior=bool(face), clock=clock)
    bracket.message = solution.message
    silent = np.flatnonzero(face.silent if face else [])
    for weights in reversed([*solution.duals[:-6:3], *solution.duals[-6:]]):
        if bracket.prove(scaled, face.weights(weights) if face else weights, silent):
            break
    primal = solution.primal
    if primal and primal is not known:
        primal = face.lift(primal) if face else primal
        if claim.run.trace.searches:
            bracket.attain(scaled, real_searches(scaled, primal, tolerance / 5, clock))
        elif claim.is_exact:
            bracket.attain(scaled, primal)
    if solution.last and solution.gap < 1e-4 * abs(solution.last.value):
        bracket.estimate = solution.last.value * scaled.unit
    return solution.last
