"""Worst cases of many dimensions, against published values, closed forms and the method that factors every row."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import F10, SMOOTH, close

import iqcpep as iq
from iqcpep import methods
from iqcpep.formulation import claim_program
from iqcpep.sdp import native
from iqcpep.sdp.all_rows import WholeIterate
from iqcpep.sdp.linear.newton import Newton

GAP, BEST = "function_gap", "best_gradient_norm"
SHORT = [1.4, 2.0, 1.4, 3.9, 1.4, 2.0, 1.4]


@pytest.fixture
def factored(monkeypatch):
    """The number of rows in each factorization."""
    seen, factor = [], Newton.__init__

    def counted(newton, rows, *arguments, **options):
        seen.append(rows.count)
        factor(newton, rows, *arguments, **options)

    monkeypatch.setattr(Newton, "__init__", counted)
    return seen


def test_a_best_iterate_factors_few_of_its_pairs(factored):
    """Taylor, Hendrickx and Glineur's Table 4 has the reciprocal of the norm to two decimals."""
    bound = iq.finite_bound(methods.fgm(), SMOOTH, 50, measure=BEST)
    assert bound.gap <= 1e-6 and bound.upper**-0.5 == pytest.approx(117.08, abs=0.005)
    assert max(factored) < 600 and len(factored) < 60  # of 2,704 rows


def test_repeated_long_steps_close_with_a_short_proof_and_a_real_run(factored):
    steps = [*SHORT, 8.2, *SHORT, 72.3, *SHORT, 8.2, *SHORT]
    bound = iq.finite_bound(methods.gradient_descent(steps, periodic=True), SMOOTH, 50, measure=GAP)
    assert bound.gap <= 1e-6 and len(factored) < 60
    assert len(bound.certificate.weights) < 800 and bound.certificate.verify()
    assert bound.worst_case().value == pytest.approx(bound.lower, rel=1e-5)


QUESTIONS = {
    "heavy ball": lambda h: (methods.heavy_ball(alpha=0.1 + h[0] / 20, beta=0.3), F10, 18, {}),
    "steps": lambda h: (methods.gradient_descent(h), SMOOTH, 18, {"measure": GAP}),
    "best of steps": lambda h: (methods.gradient_descent(h), SMOOTH, 18, {"measure": BEST}),
    "on a face": lambda h: (
        methods.frank_wolfe(),
        [SMOOTH, iq.Indicator(h[0])],
        14,
        {"measure": GAP, "initial": "feasible"},
    ),
}


@pytest.mark.parametrize("name", QUESTIONS)
@settings(max_examples=3)
@given(seed=st.integers(0, 100))
def test_a_core_gives_the_value_of_factoring_every_row(name, seed):
    system, classes, N, criterion = QUESTIONS[name](list(np.random.default_rng(seed).uniform(0.8, 3.0, 18)))
    made, make = [], WholeIterate.__init__
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(native._Path, "_needs_all_rows", lambda *_: True)
        patch.setattr(WholeIterate, "__init__", lambda *arguments: made.append(make(*arguments)))
        on_a_core = iq.finite_bound(system, classes, N, **criterion)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(claim_program, "BAND", N)
        whole = iq.finite_bound(system, classes, N, **criterion)
    assert made and on_a_core.gap <= 1e-6
    assert on_a_core.lower <= whole.upper and whole.lower <= on_a_core.upper


@pytest.mark.parametrize(("M", "radius"), [(1, 1), (30, 0.02)])
def test_the_optimal_subgradient_steps_need_no_further_pairs(M, radius, factored):
    system = methods.subgradient(radius / M / 61**0.5)
    bound = iq.finite_bound(system, iq.LipschitzConvex(M), 60, measure="best_function_gap", radius=radius)
    assert max(factored) < 400
    close(bound, M * radius / 61**0.5)
    assert bound.worst_case().value == pytest.approx(bound.lower, rel=1e-6)


def test_a_dual_that_new_rows_have_set_back_catches_up(factored):
    """Abbaszadehpeivasti, de Klerk and Zamani's rate for steps up to sqrt(3)/L on smooth functions."""
    step, N = 1.6, 43
    bound = iq.finite_bound(methods.gradient_descent(step), iq.Smooth(1), N, measure=BEST, initial=GAP)
    close(bound, 4 / (N * (4 * step - step**3) + 2))
    assert max(factored) < 600


def test_heavy_ball_makes_no_false_start(monkeypatch):
    outcomes, solve = [], native.solve
    monkeypatch.setattr(
        native, "solve", lambda *given, **options: outcomes.append(solve(*given, **options)) or outcomes[-1]
    )
    assert iq.finite_bound(methods.heavy_ball(1, 10), F10, 25).gap <= 1e-6
    assert not any(solution.outgrown for solution in outcomes)
