"""From a claim to a bracket: solve, prove the upper end, attain the lower, and try again if it is wide."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from iqcpep.base.algebra import Scalar, Vector
from iqcpep.base.clock import Clock, finishing
from iqcpep.base.exact import ONE, ZERO, Exact
from iqcpep.base.types import Array
from iqcpep.claims.claim import Claim
from iqcpep.finite import gate
from iqcpep.finite.cheap_runs import grows_without_bound, guess
from iqcpep.finite.real_searches import real_searches
from iqcpep.finite.shorter_horizon import SolvedHorizon, continued
from iqcpep.formulation import scales
from iqcpep.formulation.claim_program import ClaimProgram, ScaledProgram
from iqcpep.formulation.rows import Keep
from iqcpep.formulation.silent_directions import Reduction
from iqcpep.model import terms as expr
from iqcpep.proof.finite_certificate import FiniteCertificate
from iqcpep.proof.rounding import nearest_certificate
from iqcpep.sdp import conic, native
from iqcpep.sdp.faces import Face
from iqcpep.sdp.program import Program
from iqcpep.sdp.rays import has_no_ray, near_points
from iqcpep.sdp.solution import NEARLY_SOLVED, Outcome, Primal, Solution
from iqcpep.sdp.threads import one_blas_thread

#: The margin of each attempt. The native solver keeps its iterates inside the cone by itself.
MARGINS = {"native": (0.0, 0.0, 1e-11, 1e-9), "other": (1e-10, 1e-9, 1e-8, 1e-6, 1e-4)}
MAX_DENSE_ROWS = 3000  # past it, a step on all the rows at once takes seconds
MAX_RESCALINGS = 30  # each gains a factor of 1e4 or more, so this reaches across the range of a float
SOLVER_SHARE = 0.2  # of the tolerance; rounding the proof and checking the run take the rest
PILOT_FROM = 64  # for fewer steps a pilot costs more than a false start, so it waits for a sign of one
OUTGROWING = 4.0  # a cheap run that beats the linear ones by this factor foretells a false start
NEAR_HORIZON = 0.7  # a shorter horizon predicts this one if it has this share of the steps
ROUGH_TOLERANCE, ROUGH_ROUNDS = 1e-2, 3  # for a proof that need not be tight
#: A difference of terms that is under this share of them counts as zero, where no relative gap can be had.
CANCELLED = 1e-3


def _has_both_signs(claim: Claim) -> bool:
    """Whether the measure has a term that may be negative."""
    pieces = claim.criteria.pieces
    products = (c < 0 or left != right for piece in pieces for c, left, right in piece.products)
    return any(products) or any(c < 0 for piece in pieces for c in piece.values.terms.values())


def _may_rest(claim: Claim) -> bool:
    """Whether the run that stays at the optimum meets the hypotheses."""
    constants = ((fact, form.constant) for fact, form in claim.run.trace.statements.items())
    return all(constant == 0 if fact.is_equality else constant >= 0 for fact, constant in constants)


class Witness(NamedTuple):
    """A point of a program."""

    scaled: ScaledProgram
    point: Primal


class Dual(NamedTuple):
    """Weights on the rows of a program."""

    scaled: ScaledProgram
    weights: Array


@dataclass
class Bracket:
    """The best that is known of a claim. `witness` attains `lower`, and `dual` gave the certificate."""

    claim: Claim
    lower: float = 0.0  # the run that stays at the optimum
    witness: Witness | None = None
    certificate: FiniteCertificate | None = None
    dual: Dual | None = None
    estimate: float | None = None
    linear: float | None = None  # the worst case on linear oracles
    unit: float = 1.0
    message: str = ""
    solved: SolvedHorizon | None = None
    is_cut_short: bool = False  # by the time limit

    @property
    def upper(self) -> float:
        """The proved bound."""
        return self.certificate.bound if self.certificate else math.inf

    def is_closed(self, tolerance: float) -> bool:
        """Whether the relative gap is within the tolerance, or terms of both signs have cancelled to nothing."""
        width = self.upper - self.lower
        is_zero = self.lower <= 0 and width <= tolerance * CANCELLED * self.unit and _has_both_signs(self.claim)
        return self.lower == self.upper or is_zero or width <= tolerance * abs(self.upper) < math.inf

    def attain(self, scaled: ScaledProgram, primal: Primal | None) -> None:
        """Take a feasible point if it raises the lower end."""
        if primal and primal.value * scaled.unit > self.lower:
            self.lower, self.witness = primal.value * scaled.unit, Witness(scaled, primal)

    def prove(self, scaled: ScaledProgram, weights: Array, silent: Sequence[Sequence[Exact]] = ()) -> bool:
        """Take a dual point if its certificate verifies and lowers the upper end. True if nothing is lost."""
        if scaled.program.b @ weights * scaled.unit >= self.upper:
            return True
        layout, raw = scaled.formulation.layout, scaled.weights(weights)
        if not np.isfinite(raw).all():
            return False
        named = {name: raw[row] for name, row in layout.named.items() if raw[row]}
        certificate = nearest_certificate(self.claim, named | layout.facts(raw), silent)
        verified = certificate.verify()
        if verified and certificate.bound < self.upper:
            self.certificate, self.dual = certificate, Dual(scaled, weights)
        return verified


class _Search:
    """Attempts on one claim. Each is scaled by the last, and later ones ask for a margin and use all rows."""

    def __init__(self, bracket: Bracket, solver: str, tolerance: float, clock: Clock) -> None:
        self.bracket, self.solver, self.tolerance, self.clock = bracket, solver, tolerance, clock
        self.margins, self.attempts, self.rescalings = MARGINS.get(solver, MARGINS["other"]), 0, 0
        self.solver_tolerance, self.lacks_pilot = SOLVER_SHARE * tolerance, bracket.claim.N < PILOT_FROM

    def run(
        self, scaled: ScaledProgram, reduction: Reduction | None = None, previous: SolvedHorizon | None = None
    ) -> None:
        """Move both ends of the bracket until it closes or the attempts are spent."""
        bracket, face = self.bracket, reduction.face if reduction else None
        program = face.reduced if face else continued(previous, scaled) if previous else scaled.program
        while True:
            linear, known = guess(scaled)
            if linear and (bracket.linear is None or linear.value * scaled.unit > bracket.linear):
                bracket.linear = linear.value * scaled.unit
            bracket.attain(scaled, known)
            if face and face.unbounded:
                self._settle_infinity(scaled, face)
                return
            outgrows = linear and known and known.value > OUTGROWING * linear.value > 0
            if outgrows and not (face or previous) and (piloted := self._piloted(scaled)):
                scaled, program = piloted, piloted.program
                continue
            if self.attempts > (0 if face else 1) and len(program.b) <= MAX_DENSE_ROWS:
                program = replace(program, start=np.ones(len(program.b), bool))
            solution = self._solve(program, known, on_face=bool(face))
            bracket.message = solution.message
            if solution.outgrown:
                self.rescalings += 1
            else:
                self.attempts += 1
                self._harvest(scaled, reduction, solution, known)
            if face and bracket.certificate and not program.start.all():  # a polished point may be too flat to lift
                used = face.weights(solution.weights) != 0
                self.attain_nearby(scaled, replace(scaled.program, start=scaled.program.start | used), tries=1)
            if self._is_over() or solution.outcome is Outcome.TIME_LIMIT:
                return
            if solution.last and not face and np.isfinite(solution.last.factor).all():
                piloted = self._piloted(scaled) if solution.outgrown else None
                scaled = piloted or scales.rescaling(scaled, solution.last, outgrown=solution.outgrown)
                program = scaled.program

    def _piloted(self, scaled: ScaledProgram) -> ScaledProgram | None:
        """The program as a pilot scales it, unless that has been tried."""
        lacks_pilot, self.lacks_pilot = self.lacks_pilot, False
        return scales.piloted(scaled.formulation) if lacks_pilot else None

    def attain_nearby(self, scaled: ScaledProgram, program: Program, tries: int | None = None) -> None:
        """Raise the lower end among runs of bounded size, where following the rays lost too many digits."""
        points = itertools.islice(near_points(program, self.solver_tolerance, self.clock), tries)
        while not self.bracket.is_closed(self.tolerance) and (point := next(points, None)):
            self._attain(scaled, point)

    def _attain(self, scaled: ScaledProgram, primal: Primal | None) -> None:
        if primal and self.bracket.claim.run.trace.searches:
            self.bracket.attain(scaled, real_searches(scaled, primal, self.solver_tolerance, self.clock))
        elif self.bracket.claim.is_exact and gate.points_differ(scaled, self.clock):
            self.bracket.attain(scaled, primal)

    def _settle_infinity(self, scaled: ScaledProgram, face: Face) -> None:
        """The program is unbounded. So is the worst case, if that is by real runs."""
        bracket = self.bracket
        if bracket.certificate:  # then the ray was one of rounding
            return
        if (
            bracket.claim.is_exact and gate.points_differ(scaled, self.clock) and face.reaches_infinity()
        ) or grows_without_bound(scaled):
            bracket.lower, bracket.witness = math.inf, None
        bracket.estimate, bracket.message = None, "the conditions allow any value, but no run is known to reach it"

    def _solve(self, program: Program, known: Primal | None, *, on_face: bool) -> Solution:
        margin, clock = self.margins[self.attempts], self.clock
        if self.solver != "native":
            return conic.solve(program, self.solver, margin=margin, interior=on_face)
        patience = None if on_face or self.rescalings >= MAX_RESCALINGS else scales.PATIENCE
        return native.solve(
            program,
            tolerance=self.solver_tolerance,
            known=known and replace(known, is_own=not on_face),
            margin=margin,
            interior=on_face and bool(program.start.all()),
            patience=patience,
            clock=clock,
        )

    def _harvest(
        self, scaled: ScaledProgram, reduction: Reduction | None, solution: Solution, known: Primal | None
    ) -> None:
        bracket, primal, last = self.bracket, solution.primal, solution.last
        face, silent = (reduction.face, reduction.directions) if reduction else (None, [])
        for weights in solution.candidates(face.reduced if face else scaled.program):
            if bracket.prove(scaled, face.weights(weights) if face else weights, silent):
                break
        if primal and known and primal.factor is known.factor:  # which has passed its own gate
            bracket.attain(scaled, primal)
        elif primal:
            self._attain(scaled, face.lift(primal, solution.weights) if face else primal)
        if last and solution.gap < NEARLY_SOLVED * abs(last.value):
            bracket.estimate = last.value * scaled.unit
            bracket.solved = None if face else SolvedHorizon(scaled, last, solution.weights)

    def _is_over(self) -> bool:
        bracket = self.bracket
        # Where the program is a relaxation, a second look is all that the lower end can use.
        settled = self.attempts > 1 and bracket.upper - self.tolerance * abs(bracket.upper) <= (bracket.estimate or 0.0)
        spent = self.attempts == len(self.margins) or self.clock.left < 0
        return bracket.is_closed(self.tolerance) or spent or (settled and not bracket.claim.is_exact)


def _narrow(
    bracket: Bracket, formulation: ClaimProgram, search: Callable[[], _Search], previous: SolvedHorizon | None
) -> None:
    """Search the program as it is if no run can grow for free, and otherwise on its face, the cheaper one first."""
    claim, first, may_grow, grows = bracket.claim, search(), formulation.may_grow, False
    if may_grow:
        flat = scales.first_scaling(ClaimProgram(claim, flat=True, tight=formulation.tight))
        bracket.unit, along_basis = flat.unit, Reduction(flat, first.clock)
        if grows := along_basis.face.is_proper:
            first.run(flat, along_basis)
        if bracket.is_closed(first.tolerance) or (bracket.certificate and not claim.is_exact):
            return
    if claim.N >= PILOT_FROM and first.clock.left < math.inf:
        # Should time run out, a cheap run is all there is, and a pilot's scale may lose it in rounding.
        with contextlib.suppress(OverflowError):
            plain = scales.first_scaling(formulation, pilot=False)
            bracket.attain(plain, guess(plain).best)
    shorter = (previous.scaled, previous.point) if previous else None
    scaled = scales.first_scaling(formulation, shorter, pilot=claim.N >= PILOT_FROM)
    bracket.unit = scaled.unit
    if may_grow and len(scaled.program.b) <= MAX_DENSE_ROWS and (grows or not has_no_ray(scaled.program, first.clock)):
        thorough = Reduction(scaled, first.clock, thorough=True)
        if thorough.face.is_proper:
            grows = True
            search().run(scaled, thorough)
    if grows:
        first.attain_nearby(scaled, scaled.program)
    else:
        search().run(scaled, None, previous)


def close(
    claim: Claim, solver: str, tolerance: float, clock: Clock, shorter: Bracket | None = None, *, signed: bool = True
) -> Bracket:
    """The tightest bracket that a few attempts reach, with the help of that of a shorter horizon.

    Unless `signed`, a negative ratio counts as zero.
    """
    bracket = Bracket(claim, lower=-math.inf if claim.given or _has_both_signs(claim) else 0.0)
    with clock.run(), finishing():
        bracket = _closed(bracket, solver, tolerance, clock, shorter, signed=signed)
    bracket.is_cut_short = clock.ran_out
    return bracket


def _closed(
    bracket: Bracket, solver: str, tolerance: float, clock: Clock, shorter: Bracket | None, *, signed: bool
) -> Bracket:
    claim = bracket.claim
    tight = signed and claim.is_ratio and claim.run.initial != Scalar() and _has_both_signs(claim)
    bracket.lower = -math.inf if tight or not _may_rest(claim) else 0.0
    if Scalar() in claim.run.measure and not tight:  # identically zero, as after a deadbeat step
        weights = tuple(ONE if piece == Scalar() else ZERO for piece in claim.run.measure)
        certificate = FiniteCertificate(claim, 0.0, ZERO, weights, {})
        bracket.certificate = certificate if certificate.verify() else None
        return bracket
    previous = shorter.solved if shorter and max(scales.SHORT, claim.N * NEAR_HORIZON) <= shorter.claim.N else None
    with one_blas_thread():
        _narrow(bracket, ClaimProgram(claim, tight=tight), lambda: _Search(bracket, solver, tolerance, clock), previous)
    if clock.ran_out:  # then a run that was not found may well exist
        return bracket
    if tight and bracket.lower == -math.inf:  # no run meets the initial condition with equality
        return close(claim, solver, tolerance, clock, signed=False)
    if bracket.upper < 0 and bracket.lower == -math.inf and _is_contradictory(bracket, solver, clock):
        raise ValueError("the hypotheses contradict each other or the classes: it is proved that no run meets them")
    return bracket


def _is_contradictory(bracket: Bracket, solver: str, clock: Clock) -> bool:
    """Whether a square is proved negative under the hypotheses, given that the measure is."""
    claim = bracket.claim
    if _has_both_signs(claim) or claim.has_gap:
        first = Vector.of(expr.Absolute(expr.State(0, 0))) if claim.is_absolute else expr.x(0)
        close(replace(claim, measure=first @ first), solver, ROUGH_TOLERANCE, clock)  # which raises if it is
        return False
    return True


def some_proof(claim: Claim, tolerance: float = ROUGH_TOLERANCE, keep: Keep | None = None) -> FiniteCertificate | None:
    """A certificate about so near the best, for a claim whose runs are bounded. `keep` leaves pairs of samples out."""
    if Scalar() in claim.run.measure:
        return close(claim, "native", 1.0, Clock()).certificate
    bracket, scaled = Bracket(claim), scales.first_scaling(ClaimProgram(claim), pilot=keep is None)
    rows = scaled.formulation.layout.kept(keep)
    for _ in range(ROUGH_ROUNDS):
        program = replace(scaled.program, start=scaled.program.start | (keep is not None)).restricted(rows)
        solution = native.solve(program, tolerance=tolerance, interior=True)
        for dual in solution.candidates(program):
            weights = np.zeros(len(rows))
            weights[rows] = dual
            if bracket.prove(scaled, weights):
                return bracket.certificate
        if not solution.last:
            break
        scaled = scales.rescaling(scaled, solution.last)
    return None
