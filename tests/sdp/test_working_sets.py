"""Questions whose proofs need more than neighbouring pairs, against closed forms and against all the pairs at once."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import F10, SMOOTH, close
from threadpoolctl import threadpool_info, threadpool_limits

import iqcpep as iq
from iqcpep import methods
from iqcpep.base.clock import Clock
from iqcpep.finite import bracket as brackets
from iqcpep.formulation import claim_program
from iqcpep.posing.questions import pose_claim
from iqcpep.sdp import native
from iqcpep.sdp.linear import newton
from iqcpep.sdp.threads import one_blas_thread

GAP, GRADIENT = "function_gap", "gradient_norm"


@pytest.fixture
def sizes(monkeypatch):
    """The number of rows in each step that the solver takes."""
    seen, step = [], native.Iterate.step

    def counted(point, *arguments):
        seen.append(len(point.rows))
        step(point, *arguments)

    monkeypatch.setattr(native.Iterate, "step", counted)
    return seen


def theta(N):
    value = 1.0
    for k in range(N):
        value = (1 + math.sqrt((8 if k == N - 1 else 4) * value**2 + 1)) / 2
    return value


FREE_TO_GROW = {
    "gradient from a gap": (methods.gradient_descent(1), SMOOTH, 40, {"measure": GRADIENT, "initial": GAP}, 2 / 81),
    "OGM-G": (methods.ogm_g(N=40), SMOOTH, 40, {"measure": GRADIENT, "initial": GAP}, 2 / theta(40) ** 2),
    "gap from a gap": (methods.gradient_descent(0.1), F10, 40, {"measure": GAP, "initial": GAP}, 0.9**80),
    "nonconvex": (
        methods.gradient_descent(1),
        iq.Smooth(1),
        40,
        {"measure": "best_gradient_norm", "initial": GAP},
        4 / (3 * 40 + 2),
    ),
    "projection": (methods.projected_gradient(1), [SMOOTH, iq.Indicator()], 20, {"measure": GAP}, 1 / 80),
}


@pytest.mark.parametrize("name", FREE_TO_GROW)
def test_a_run_that_is_free_to_grow_needs_few_pairs(name, sizes):
    system, classes, N, criterion, value = FREE_TO_GROW[name]
    close(iq.finite_bound(system, classes, N, **criterion), value)
    assert max(sizes) < 500


def test_silver_steps_start_from_their_own_pairs(sizes):
    ratio = 1 + math.sqrt(2)
    close(iq.finite_bound(methods.silver_steps(63), SMOOTH, 63, measure=GAP), 1 / (4 * ratio**6 - 2))
    assert len(set(sizes)) == 1


def test_a_dual_that_lags_behind_still_gives_a_proof(sizes):
    close(iq.finite_bound(methods.gradient_descent(2 / 11), F10, 50), (9 / 11) ** 100)
    assert max(sizes) == 200


@settings(max_examples=8)
@given(
    steps=st.lists(st.sampled_from([0.5, 1.4, 2.0, 3.9, 9.0]), min_size=22, max_size=22),
    criterion=st.sampled_from([{"measure": GAP}, {"measure": GRADIENT}, {"measure": GRADIENT, "initial": GAP}]),
)
def test_a_working_set_gives_the_value_of_all_the_pairs(steps, criterion):
    def bound():
        return iq.finite_bound(methods.gradient_descent(steps), SMOOTH, len(steps), tolerance=1e-4, **criterion)

    chosen = bound()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(claim_program, "BAND", len(steps))
        whole = bound()
    assert chosen.lower <= whole.upper and whole.lower <= chosen.upper


def threads():
    return {
        pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas" and "scipy" in pool["prefix"]
    }


@pytest.mark.parametrize(("firm", "expected"), [(False, {2}), (True, {1})])
def test_a_large_solve_has_the_users_threads_except_in_a_sweep(monkeypatch, firm, expected):
    seen, second = set(), newton.Newton._second

    def watched(half):
        seen.update(threads())
        return second(half)

    monkeypatch.setattr(newton.Newton, "_second", staticmethod(watched))
    monkeypatch.setattr(newton, "THREADED_FROM", 1)
    with threadpool_limits(2, user_api="blas"):
        with one_blas_thread(firm=firm):
            iq.finite_bound(methods.gradient_descent(0.1), F10, 3)
            assert threads() == {1}
        assert threads() == {2}
    assert seen == expected


def test_many_vectors_share_their_products():
    N = 130
    close(iq.finite_bound(methods.ogm(N=N), SMOOTH, N, measure=GAP), 1 / (2 * theta(N) ** 2))


def test_a_long_run_that_is_cut_short_attains_what_quadratics_do(monkeypatch):
    def out_of_time(*_):
        return native.Outcome.TIME_LIMIT

    system, follow = methods.heavy_ball(1, 10), native._Path.follow
    monkeypatch.setattr(native._Path, "follow", lambda path, *a: (follow if path.interior else out_of_time)(path, *a))
    monkeypatch.setattr(native._Path, "salvage", lambda *_: None)
    bracket = brackets.close(pose_claim(system, F10, 100), "native", 1e-6, Clock(1e6))
    A, B, C, _ = system.matrices()
    on_a_quadratic = np.linalg.norm(C @ np.linalg.matrix_power(A + 10 * B @ C, 100)) ** 2
    assert bracket.lower >= on_a_quadratic * (1 - 1e-6) > 0


def test_the_longest_horizon_is_named():
    with pytest.raises(ValueError, match="1024"):
        iq.finite_bound(methods.gradient_descent(1), SMOOTH, 1025)
    assert np.isfinite(iq.simulate(methods.gradient_descent(1), lambda y: y / 2, [[1.0]], 1024).output()).all()


@pytest.mark.parametrize("N", [3, 8])
def test_a_vector_that_goes_far_out_leaves_the_others_their_digits(N):
    """From ever farther away, a step gains ever less of the gap. So the worst ratio is 1, but only in the limit."""
    classes = [iq.SmoothConvex(2), iq.Indicator()]
    bound = iq.finite_bound(methods.projected_gradient(0.5), classes, N, measure=GAP, initial=GAP)
    assert 1 - 1e-6 <= bound.lower <= 1 <= bound.upper
    assert bound.worst_case().value == pytest.approx(1, rel=1e-5)
