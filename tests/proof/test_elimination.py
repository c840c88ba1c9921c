"""The checker's two routes, against the plain matrix of the same form in rationals."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from flint import arb, fmpq, fmpq_mat
from hypothesis import given, settings
from hypothesis import strategies as st
from support import F10, SMOOTH

import iqcpep as iq
from iqcpep import methods
from iqcpep.base.exact import precision
from iqcpep.proof import checker

QUESTIONS = {
    "definite": (methods.heavy_ball(1, 10), F10, 7, {}),
    "a free start": (methods.ogm_g(N=6), SMOOTH, 6, {"measure": "gradient_norm", "initial": "function_gap"}),
    "a free star": (methods.projected_gradient(1), [SMOOTH, iq.Indicator()], 4, {"measure": "function_gap"}),
}


@cache
def certificate(name):
    system, classes, N, criterion = QUESTIONS[name]
    return iq.finite_bound(system, classes, N, **criterion).certificate


def plainly(trace, target, weights):
    products, potentials, constant = checker.remainder(trace, target, weights)
    matrix = checker.gram_form(trace, products, fmpq, fmpq_mat)
    signs = [coefficient * (-1) ** k for k, coefficient in enumerate(matrix.charpoly().coeffs()[::-1])]
    return not any(potentials.values()) and constant >= 0 and min(signs) >= 0  # no root is negative


@pytest.mark.parametrize("work", [0, 10**9], ids=["in turn", "at once"])
@pytest.mark.parametrize("name", QUESTIONS)
@settings(max_examples=12)
@given(pair=st.integers(0, 10**6), digits=st.integers(1, 30), sign=st.sampled_from([1, 0]))
def test_both_routes_agree_with_the_characteristic_polynomial(name, work, pair, digits, sign):
    """Weight on a pair and its reverse keeps the potentials balanced, and tests the form on both sides of definite."""
    proof, proves, verdicts = certificate(name), checker.proves, []
    trace = proof.claim.run.trace
    i, j = trace.pairs(0, "cyclic")
    a, b = int(i[pair % len(i)]), int(j[pair % len(i)])
    weights = dict(proof.weights)
    for fact in (checker.Fact(0, "cyclic", a, b), checker.Fact(0, "cyclic", b, a)):
        weights[fact] = weights.get(fact, 0) + fmpq(sign, 10**digits)

    def both(*arguments):
        verdicts.append(plainly(*arguments))
        return proves(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(checker, "_work_in_turn", lambda *_: work)
        patch.setattr(checker, "proves", both)
        assert [replace(proof, weights=weights).verify()] == verdicts
    assert verdicts == [True] or sign


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), size=st.integers(1, 9), digits=st.integers(0, 40), sign=st.sampled_from([1, 0, -1]))
def test_halving_calls_only_a_definite_matrix_definite(seed, size, digits, sign):
    """A singular matrix is moved a little, to either side or not at all. Too few bits may leave it undecided."""
    factor = fmpq_mat(np.random.default_rng(seed).integers(-9, 10, (size, size - 1)).tolist()) / 7
    rows = (factor * factor.transpose()).tolist()
    for i in range(size):
        rows[i][i] += fmpq(sign, 10**digits)
    for bits in (20, 80, 2000):
        with precision(bits):
            verdict = checker._is_definite([list(map(arb, row)) for row in rows])
        assert sign > 0 or not verdict
    assert verdict == (sign > 0)
