"""Turns a solver's float weights into rationals for which the linear parts of a proof cancel exactly.

Nothing here is trusted: the checker judges the result.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from flint import fmpq, fmpq_mat

from iqcpep.base.exact import ZERO, Exact, exact
from iqcpep.model.algebra import Scalar
from iqcpep.model.trace import Fact, Trace
from iqcpep.proof.checker import signal_rows

Equation = dict[Hashable, Exact]


def balance(
    trace: Trace,
    weights: Mapping[Any, float],
    forms: Mapping[Any, Scalar],
    *,
    silent: Sequence[int] = (),
    extra: Sequence[Equation] = (),
) -> dict[Any, Exact]:
    """Rational weights, near the given ones, under which the potentials in Σ weight · form cancel.

    A key is a Fact, or else has its form in `forms`. All products with the sources numbered in `silent`
    cancel too, and Σ coefficient · weight = 0 holds for each equation in `extra`. In `forms` and in an
    equation, the key None has the fixed weight 1.
    """
    equations: dict[Any, Equation] = defaultdict(dict)
    rows = [row.entries() for row in signal_rows(trace, fmpq, fmpq_mat)] if silent else []
    for key in [*weights, *([None] if None in forms else [])]:
        if isinstance(key, Fact) and key.rule != "search" and not silent:
            values = trace.classes[key.oracle].rules[key.rule].form.values.terms.items()
            terms = [((key.oracle, key.i if role == "a" else key.j), c) for (role, _), c in values]
            terms = [(potential, c) for potential, c in terms if potential[1]]
        else:
            form = trace.form(key) if isinstance(key, Fact) else forms[key]
            terms = [*form.values.terms.items(), *_cross_terms(form, rows, silent)]
        for unknown, coefficient in terms:
            equations[unknown][key] = equations[unknown].get(key, ZERO) + coefficient
    result = _project({key: exact(weight) for key, weight in weights.items()}, [*extra, *equations.values()])
    for key in [key for key in result if isinstance(key, Fact) and key.rule == "cyclic" and result[key] < 0]:
        reverse = key._replace(i=key.j, j=key.i)  # the opposite pair, with the opposite weight, balances as well
        result[reverse] = result.get(reverse, ZERO) - result.pop(key)
    return result


def _cross_terms(form: Scalar, rows: list[list[Exact]], silent: Sequence[int]) -> list[tuple[Any, Exact]]:
    terms = []
    for c, *sides in form.products if silent else ():
        left, right = ([sum(a * rows[s][d] for s, a in v.terms.items()) for d in range(len(rows[0]))] for v in sides)
        for one, other in ((left, right), (right, left)):
            for d in silent:
                if one[d]:
                    terms += [(frozenset((d, e)), c * one[d] * b) for e, b in enumerate(other) if b]
    return terms


def _project(weights: dict[Any, Exact], equations: list[Equation]) -> dict[Any, Exact]:
    """Sparse Gaussian elimination. Each equation is solved for its largest term, which moves least."""
    weights[None] = fmpq(1)
    equations = [{key: c for key, c in equation.items() if c} for equation in equations]
    holders = defaultdict(set)
    for index, equation in enumerate(equations):
        for key in equation:
            holders[key].add(index)
    pending, solved = set(range(len(equations))), []
    while pending:
        index = min(pending, key=lambda i: len(equations[i]))
        pending.remove(index)
        equation = equations[index]
        unknowns = [key for key in equation if key is not None]
        if not unknowns:
            continue
        pivot = max(unknowns, key=lambda key: abs(equation[key] * weights[key]))
        solved.append((pivot, equation))
        for other in holders[pivot] & pending:
            row = equations[other]
            factor = row.get(pivot, ZERO) / equation[pivot]
            for key, coefficient in equation.items() if factor else ():
                row[key] = row.get(key, ZERO) - factor * coefficient
                holders[key].add(other)
                if not row[key]:
                    del row[key]
    for pivot, equation in reversed(solved):
        weights[pivot] -= sum(c * weights[key] for key, c in equation.items()) / equation[pivot]
    return {key: weight for key, weight in weights.items() if weight and key is not None}
