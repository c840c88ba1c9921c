"""Designed methods against the SSEP and ITEM papers."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from support import F10, SMOOTH, Kinked, close

import iqcpep as iq
from iqcpep import design, methods

# m: (1/greedy bound, 1/SSEP bound, ζ, η) at N = 10 and L = 1, from Drori and Taylor's Table 1.
SSEP = {
    0: (159.07, 159.07, [0, .2818, .4340, .5311, .5988, .6489, .6876, .7185, .7437, .5542],
        [.6180, .7376, .7977, .8346, .8597, .8780, .8920, .9030, .9120, .6663]),
    0.001: (164.95, 165.04, [0, .2810, .4325, .5286, .5954, .6448, .6829, .7136, .7392, .5514],
        [.6173, .7365, .7960, .8324, .8570, .8750, .8888, .9001, .9097, .6652]),
    0.01: (230.87, 232.86, [0, .2744, .4184, .5068, .5661, .6085, .6413, .6701, .6985, .5265],
        [.6110, .7259, .7812, .8132, .8339, .8485, .8607, .8738, .8892, .6553]),
    0.02: (340.41, 347.94, [0, .2671, .4030, .4835, .5352, .5708, .5981, .6240, .6539, .4988],
        [.6039, .7142, .7650, .7929, .8099, .8216, .8321, .8462, .8663, .6441]),
}  # fmt: skip
# initial: [(bound, the rows of h)] for N = 1 to 5 at m = 0.1 and L = 1, from Taylor and Drori's Appendix E.
APPENDIX_E = {
    "distance": [
        (.1061, [1.4606]),
        (.0418, [1.5567, .1016, 1.7016]),
        (.0189, [1.5512, .1220, 1.8708, .0316, .2257, 1.8019]),
        (.0089, [1.5487, .1178, 1.8535, .0371, .2685, 2.0018, .0110, .0794, .2963, 1.8497]),
        (.0042, [1.5476, .1159, 1.8454, .0350, .2551, 1.9748, .0125, .0913, .3489, 2.0625,
                 .0039, .0287, .1095, .3334, 1.8732]),
    ],
    "function_gap": [
        (.6694, [1.8182]),
        (.3554, [2.0095, .4229, 2.0095]),
        (.1698, [1.9470, .4599, 2.2406, .1705, .4599, 1.9470]),
        (.0789, [1.9187, .4098, 2.1746, .1796, .5147, 2.1746, .0627, .1796, .4098, 1.9187]),
        (.0365, [1.9060, .3879, 2.1439, .1585, .4673, 2.1227, .0660, .1945, .4673, 2.1439,
                 .0224, .0660, .1585, .3879, 1.9060]),
    ],
}  # fmt: skip


@pytest.mark.parametrize("m", SSEP)
def test_ssep_table_1(m):
    greedy, fixed, zeta, eta = SSEP[m]
    made = design.ssep(iq.SmoothStronglyConvex(m, 1), 10)
    assert round(1 / made.greedy.value, 2) == greedy
    close(made.bound, 1 / fixed, rel=1e-3)
    assert made.factored.error < 1e-5
    assert [*made.factored.zeta, *made.factored.eta] == pytest.approx(zeta + eta, abs=1e-4)
    assert made.factored.bound.value == pytest.approx(made.value, rel=1e-5)
    assert m or pytest.approx(methods.step_matrix(methods.ogm(N=10), 10), abs=1e-4) == made.H


def test_the_lipschitz_case():
    f, value = iq.LipschitzConvex(2), 2 * 3 / math.sqrt(6)
    close(design.greedy_bound(f, 5, radius=3), value)
    close(design.ssep(f, 5, radius=3).bound, value)
    for system in (methods.ssep_subgradient(5, 2, 3), methods.ssep_subgradient_search(), methods.universal(5)):
        close(iq.finite_bound(system, f, 5, measure="function_gap", radius=3), value)


def test_searches_on_smooth_functions():
    ogm = iq.finite_bound(methods.ogm(N=4), SMOOTH, 4, measure="function_gap").value
    for system in (methods.ogm_search(4), methods.universal(4)):
        close(iq.finite_bound(system, SMOOTH, 4, measure="function_gap"), ogm)
    bound = iq.finite_bound(methods.steepest_descent(), F10, 4, measure="function_gap", initial="function_gap")
    close(bound, (9 / 11) ** 8)


@pytest.mark.parametrize("initial", APPENDIX_E)
@pytest.mark.parametrize("N", [1, 2, 3, 4, 5])
def test_appendix_e(initial, N):
    value, h = APPENDIX_E[initial][N - 1]
    made = design.optimal_method(iq.SmoothStronglyConvex(0.1, 1), N, measure="function_gap", initial=initial)
    assert np.diff(made.H, axis=0, prepend=0)[np.tril_indices(N)] == pytest.approx(h, abs=2e-4)
    assert round(made.value, 4) == value
    assert methods.step_matrix(made.system, N) == pytest.approx(made.H)


@pytest.mark.parametrize(("m", "N"), [(1, 1), (1, 7), (1, 30), (0.01, 20), (5, 30)])
def test_the_distance_criterion_gives_item(m, N):
    f = iq.SmoothStronglyConvex(m, 10)
    close(design.optimal_method(f, N).bound, design.lower_complexity_bound(f, N))
    close(iq.finite_bound(methods.item(m, 10), f, N), design.lower_complexity_bound(f, N))


def test_the_smooth_convex_case_gives_ogm():
    made = design.optimal_method(SMOOTH, 6, measure="function_gap")
    assert pytest.approx(methods.step_matrix(methods.ogm(N=6), 6), abs=1e-4) == made.H


@given(st.integers(0, 1000), st.floats(0, 0.9))
def test_the_two_forms_follow_their_recurrence(seed, q):
    h = np.tril(np.random.default_rng(seed).random((4, 4)))
    alpha = design.h_to_alpha(h, q)
    for k, i in zip(*np.tril_indices(4, -1), strict=True):
        assert alpha[k, i] == pytest.approx(h[k, i] + alpha[k - 1, i] - q * h[k, i + 1 : k + 1] @ alpha[i:k, i])
    assert design.alpha_to_h(alpha, q) == pytest.approx(h)


def test_tuning_three_steps():
    known = iq.finite_bound(methods.gradient_descent([1.414214, 2.414208, 1.5]), SMOOTH, 3, measure="function_gap")
    tuned = design.tune(methods.gradient_descent, [1.5, 2, 1.5], SMOOTH, 3, measure="function_gap")
    assert tuned.value <= known.value * (1 + 1e-6)
    assert tuned.local
    assert "local search" in str(tuned)


def test_tuning_a_rate_finds_triple_momentum():
    tuned = design.tune(lambda p: methods.momentum(*p), [0.1, 0.5, 0.5], F10)
    assert tuned.value == pytest.approx(1 - math.sqrt(0.1), abs=1e-3)
    assert tuned.bound.certificate.verify()


def test_the_minimizer_runs_under_its_guarantee():
    f, x0, seen = Kinked(1, 10, 4, seed=2, at=5.0), np.zeros(4), []
    made = design.optimal_method(F10, 8, measure="function_gap")
    result = minimize(f.value, x0, jac=f.gradient, method=design.minimizer(made.system), callback=seen.append)
    assert (result.nit, len(seen), result.success) == (8, 8, True)
    assert result.fun <= made.value * 100
    method = design.minimizer(methods.triple_momentum(1, 10))
    result = minimize(lambda x: (f.value(x), f.gradient(x)), x0, jac=True, method=method, tol=1e-9)
    assert result.success
    assert result.x == pytest.approx(5)
    assert not minimize(f.value, x0, jac=f.gradient, method=method, tol=1e-9, options={"maxiter": 3}).success
    with pytest.raises(ValueError, match="jac="):
        minimize(f.value, x0, method=method)


def test_one_number_tunes_a_constant_step():
    tuned = iq.design.tune(iq.methods.gradient_descent, 1.0, iq.SmoothConvex(1), 2, measure="function_gap")
    assert tuned.parameters == pytest.approx([1.6058], abs=1e-4)  # THG's Table 1
