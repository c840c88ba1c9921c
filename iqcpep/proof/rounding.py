"""Turns a solver's float weights into rationals for which the linear parts of a proof cancel exactly.

Nothing here is trusted: the checker judges the result.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

from flint import fmpq

from iqcpep.base.algebra import Scalar, Vector
from iqcpep.base.equations import nearest_solution
from iqcpep.base.exact import ONE, ZERO, Exact, exact, round_up
from iqcpep.claims.claim import Claim
from iqcpep.claims.signals import Source
from iqcpep.claims.trace import Fact, Trace
from iqcpep.proof.finite_certificate import FiniteCertificate

Equation = dict[Hashable, Exact]
Directions = Sequence[Sequence[Exact]]
ROUNDS = 8  # of leaving out the inequalities whose tiny weights came out negative


def nearest_certificate(claim: Claim, weights: Mapping[Hashable, float], silent: Directions = ()) -> FiniteCertificate:
    """The certificate nearest to float weights, keyed by Fact, "initial", and each piece's number."""
    run = claim.run
    pieces: dict[Hashable, Scalar] = dict(enumerate(run.measure))
    total: Equation = dict.fromkeys((i for i in pieces if i in weights), ONE)
    forms = pieces | {"initial": -run.initial}
    rational = balance(run.trace, weights, forms, silent=silent, extra=[total | {None: -ONE}])
    tau, mu = rational.get("initial", ZERO), tuple(rational.get(i, ZERO) for i in pieces)
    facts = _facts(rational)
    constants = (
        weight * constant
        for fact, weight in facts.items()
        if (constant := (run.trace.statements.get(fact) or claim.classes[fact.oracle].rules[fact.rule].form).constant)
    )
    return FiniteCertificate(claim, round_up(sum(constants, tau * claim.level)), tau, mu, facts)


def nonpositive(claim: Claim, weights: Mapping[Fact, float]) -> FiniteCertificate:
    """The certificate, nearest to float weights, that a claim's measure is never positive."""
    rational = balance(claim.run.trace, dict[Hashable, float](weights.items()), {None: claim.run.measure[0]})
    return FiniteCertificate(claim, 0.0, ZERO, (ONE,), _facts(rational))


def _facts(weights: Mapping[Hashable, Exact]) -> dict[Fact, Exact]:
    return {key: weight for key, weight in weights.items() if isinstance(key, Fact)}


def balance(
    trace: Trace,
    weights: Mapping[Hashable, float],
    forms: Mapping[Hashable, Scalar],
    *,
    silent: Directions = (),
    extra: Sequence[Equation] = (),
) -> dict[Hashable, Exact]:
    """Rational weights, near the given ones, under which the potentials in Σ weight · form cancel.

    A key is a Fact, or else has its form in `forms`. The sum does not change when the sources move along
    a direction in `silent`, and Σ coefficient · weight = 0 holds for each equation in `extra`. In `forms`
    and in an equation, the key None has the fixed weight 1.
    """
    equations: dict[Hashable, Equation] = defaultdict(dict)
    moves = [_moves(trace, direction) for direction in silent]
    crossings: list[dict[int, Equation]] = [defaultdict(dict) for _ in silent]
    for key in [*weights, *([None] if None in forms else [])]:
        if isinstance(key, Fact) and key not in trace.statements and not silent:
            oracle, rule, i, j = key
            for part, c in trace.classes[oracle].rules[rule].form.values.terms.items():
                if sample := (i if part.role == "a" else j):
                    equation = equations[oracle, sample]
                    equation[key] = equation[key] + c if key in equation else c
            continue
        form = trace.form(key) if isinstance(key, Fact) else forms[key]
        for potential, c in form.values.terms.items():
            equations[potential][key] = c
        for move, crossing in zip(moves, crossings, strict=True):
            for signal, c in _derivative(form, move).terms.items():
                crossing[signal][key] = c
    every = [*extra, *equations.values(), *(row for crossing in crossings for row in _on_sources(trace, crossing))]
    values = {key: exact(weight) for key, weight in weights.items()}
    for _ in range(ROUNDS):
        result = nearest_solution(values, every)
        if not (negative := [key for key, weight in result.items() if isinstance(key, Fact) and weight < 0]):
            break
        for key in negative:
            if key.rule == "cyclic" and not silent:  # the opposite pair, with the opposite weight, balances as well
                reverse = key._replace(i=key.j, j=key.i)
                result[reverse] = result.get(reverse, ZERO) - result.pop(key)
        idle = {key for key, weight in result.items() if isinstance(key, Fact) and not key.is_equality and weight < 0}
        if not idle:
            break
        values = {key: weight for key, weight in values.items() if key not in idle}
        every = [{key: c for key, c in equation.items() if key not in idle} for equation in every]
    return result


def _moves(trace: Trace, direction: Sequence[Exact]) -> list[Exact]:
    """How far each signal moves when the sources move along a direction."""
    each = iter(direction)
    return trace.signals.evaluate(lambda *_: next(each), fmpq(0), fmpq)


def _derivative(form: Scalar, move: Sequence[Exact]) -> Vector:
    """The derivative of a form's products along a move, as a combination of signals."""

    def rate(side: Vector) -> Exact:
        return sum((c * move[signal] for signal, c in side.terms.items()), ZERO)

    return Vector.of_sum(
        (c * rate(one), other) for c, left, right in form.products for one, other in ((left, right), (right, left))
    )


def _on_sources(trace: Trace, crossing: dict[int, Equation]) -> list[Equation]:
    """From the coefficient of each signal to that of each source, by writing out the latest signals first."""
    equations = []
    for signal in reversed(range(len(trace.signals.meanings))):
        meaning, own = trace.signals.meanings[signal], crossing.pop(signal, {})
        if isinstance(meaning, Source):
            equations.append(own)
        for earlier, factor in meaning.terms.items() if isinstance(meaning, Vector) and own else ():
            target = crossing[earlier]
            for key, c in own.items():
                target[key] = target.get(key, ZERO) + factor * c
    return equations
