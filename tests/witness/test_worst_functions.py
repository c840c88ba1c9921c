"""Worst cases are real functions, by either route; and a user's data fit a class exactly when they should."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import F10, SMOOTH, Kinked, replayed, worst_pair

import iqcpep as iq
from iqcpep import expr, methods

CASES = {
    "heavy ball": (methods.heavy_ball(1, 10), 10, 8),
    "unstable": (methods.heavy_ball(1, 30), 30, 12),
    "triple momentum": (methods.triple_momentum(1, 100), 100, 10),
    "degenerate ITEM": (methods.item(1, 10), 10, 8),
    "schedule": (methods.gradient_descent([0.1, 0.3, 0.12, 0.5, 0.15]), 10, 5),
    "tiny value": (methods.heavy_ball(1, 2), 2, 16),
}


@pytest.mark.parametrize("method", ["auto", "birkhoff"])
@pytest.mark.parametrize("name", CASES)
def test_both_routes_attain_the_bound_on_a_function_of_the_class(name, method):
    system, L, N = CASES[name]
    bound = iq.finite_bound(system, iq.SmoothStronglyConvex(1, L), N)
    worst = bound.worst_case(method=method)
    assert (worst.birkhoff is None) == (method == "auto")
    assert (worst.y.shape, worst.u.shape) == ((N + 1, worst.dimension), (N, worst.dimension))
    run = iq.simulate(system, worst.function.gradient, worst.x0, N)
    assert (run.output()[-1] ** 2).sum() == pytest.approx(bound.value, rel=1e-4, abs=0)
    assert run.u == pytest.approx(worst.u, abs=1e-6 * np.abs(worst.u).max())
    elsewhere = np.random.default_rng(0).standard_normal((12, worst.dimension)) * np.geomspace(3, 0.01, 12)[:, None]
    assert worst_pair(worst.function, [*worst.y, *elsewhere], 1, L) > -1e-10
    origin = np.zeros(worst.dimension)
    assert (worst.function.value(origin), *worst.function.gradient(origin)) == pytest.approx([0, *origin], abs=1e-12)


def test_the_paper_route_reports_its_test():
    assert iq.finite_bound(methods.heavy_ball(1, 10), F10, 4).worst_case("birkhoff").birkhoff.nondegenerate
    route = iq.finite_bound(methods.item(1, 10), F10, 6).worst_case("birkhoff").birkhoff
    assert not route.nondegenerate
    assert "→" in str(route.decomposition)


def test_the_paper_route_with_function_values():
    worst = iq.finite_bound(methods.fgm(), SMOOTH, 5, measure="function_gap").worst_case("birkhoff")
    assert worst.function.value(worst.output()[-1]) == pytest.approx(
        1 / (4 * methods.step_matrix(methods.fgm(), 5)[-1].sum() + 2), rel=1e-5
    )


@given(st.integers(0, 10**6), st.integers(1, 7))
def test_birkhoff_rebuilds_the_matrix(seed, n):
    random = np.random.default_rng(seed)
    off = random.random((n, n)) * (random.random((n, n)) < 0.6) * (1 - np.eye(n)) * 10.0 ** random.integers(-9, 9, n)
    H = np.diag(np.maximum(off.sum(axis=0), off.sum(axis=1)) + random.random(n)) - off
    parts, eye = iq.birkhoff(H), np.eye(n + 1)
    total = sum(weight * (eye - eye[p]) for weight, p in zip(parts.weights, parts.permutations, strict=True))
    assert total[1:, 1:] == pytest.approx(H, rel=1e-12, abs=0)
    assert (parts.weights > 0).all()
    assert len(parts.weights) <= (n + 1) ** 2


def test_birkhoff_refuses_other_matrices():
    with pytest.raises(ValueError, match="doubly hyperdominant"):
        iq.birkhoff([[1, -2], [0, 1]])


@pytest.mark.parametrize("reduce", ["trace", "logdet"])
def test_dimension_reduction_keeps_the_value_and_the_certificate(reduce):
    system, residual = methods.halpern(), expr.norm2(expr.output(-1) - expr.gradient(expr.output(-1)))
    bound = iq.finite_bound(system, iq.Lipschitz(), 5, measure=residual)
    worst = bound.worst_case(reduce=reduce)
    assert worst.dimension <= (1 if reduce == "logdet" else bound.worst_case().dimension)
    last = iq.simulate(system, worst.function, worst.x0, 5).output()[-1]
    assert ((last - worst.function(last)) ** 2).sum() == pytest.approx(1 / 9, rel=1e-5)
    assert bound.certificate.verify()
    points = np.random.default_rng(0).standard_normal((8, worst.dimension))
    for a, b in itertools.combinations(points, 2):
        assert np.linalg.norm(worst.function(a) - worst.function(b)) <= np.linalg.norm(a - b) * (1 + 1e-7)


def test_plots_in_one_and_two_dimensions():
    line = iq.finite_bound(methods.gradient_descent(1), SMOOTH, 4, measure="function_gap").worst_case()
    assert line.dimension == 1
    assert line.plot().lines[1].get_ydata()[-1] == pytest.approx(1 / 18)
    plane = iq.asymptotic_rate(methods.nesterov(1, 10), F10, 1).worst_case(6)
    assert plane.dimension == 2
    assert plane.plot().lines[0].get_xydata() == pytest.approx(plane.y)


COMPOSITE = {
    "proximal gradient": (methods.proximal_gradient(0.15), [F10, iq.Convex()]),
    "projected gradient": (methods.projected_gradient(0.15), [F10, iq.Indicator()]),
    "Douglas-Rachford on a set": (methods.douglas_rachford(0.3), [iq.Indicator(), F10]),
    "resolvent": (methods.proximal_point([1, 2, 0.5]), iq.StronglyMonotone(0.5)),
    "extragradient": (methods.extragradient(0.5), iq.Cocoercive(1)),
    "sector": (methods.heavy_ball(1, 10), iq.SectorBounded(1, 10)),
    "odd": (methods.heavy_ball(1, 10), iq.SlopeRestricted(1, 10, odd=True)),
}


@pytest.mark.parametrize("name", COMPOSITE)
def test_other_classes_replay(name):
    system, classes = COMPOSITE[name]
    bound = iq.finite_bound(system, classes, 3)
    worst = bound.worst_case()
    run = iq.simulate(system, worst.functions, worst.x0, 3)
    assert run.x == pytest.approx(worst.x, abs=1e-6)
    if not worst.x_star.any():
        assert replayed(system, bound) == pytest.approx(bound.value, rel=1e-4)


def test_a_line_search_replays():
    bound = iq.finite_bound(methods.steepest_descent(), F10, 3, measure="function_gap", initial="function_gap")
    worst = bound.worst_case()
    run = iq.simulate(worst.system, worst.function, worst.x0, 3)
    assert worst.function.value(run.output()[-1]) == pytest.approx(bound.value, rel=1e-4)


def test_two_runs_on_one_function():
    system = methods.heavy_ball(1, 10)
    bound = iq.finite_bound(system, F10, 5, paired=True)
    worst = bound.worst_case()
    one, two = (iq.simulate(system, worst.function, run.x0, 5) for run in (worst, worst.other))
    assert ((one.y[5] - two.y[5]) ** 2).sum() / ((one.x0 - two.x0) ** 2).sum() == pytest.approx(bound.value, rel=1e-4)
    assert bound.value > 1.5 * iq.finite_bound(system, F10, 5).value


@pytest.mark.parametrize("L", [1, 1e6])
def test_thg_examples_are_not_interpolable(L):
    assert not iq.interpolate([-1, 0], [-2, -1], iq.SmoothConvex(L), f=[1, 0])
    fit = iq.interpolate([[0, 0], [1, 0]], [[1, 0], [1, 1]], iq.SmoothConvex(L), f=[0, 1])
    assert (fit.fits, sorted(fit.cycle)) == (False, [0, 1])
    assert iq.interpolate([-1, 0], [-2, -1], iq.Convex(), f=[1, 0])


def test_a_rotation_fails_on_a_cycle_and_on_no_pair():
    y = np.array([[1, 0], [-0.5, 0.87], [-0.5, -0.87]])
    u = 0.1 * y + y @ [[0, 1], [-1, 0]]
    assert all(
        iq.interpolate(y[list(pair)], u[list(pair)], iq.Convex()) for pair in itertools.combinations(range(3), 2)
    )
    cycle = iq.interpolate(y, u, iq.Convex()).cycle
    assert sum(u[j] @ (y[i] - y[j]) for i, j in zip(cycle, np.roll(cycle, -1), strict=True)) > 1


@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans())
def test_samples_of_a_function_fit_its_class(seed, dimension, values):
    source, y = Kinked(1, 10, dimension, seed, at=0.3), np.random.default_rng(seed).standard_normal((7, dimension))
    u, f = np.array(list(map(source.gradient, y))), list(map(source.value, y)) if values else None
    function = iq.interpolate(y, u, F10, f).function
    assert np.array(list(map(function.gradient, y))) == pytest.approx(u, abs=1e-5)
    assert not values or list(map(function.value, y)) == pytest.approx(f, abs=1e-9)
    tight = iq.tightest_class(y, u, f)
    assert tight.L / tight.m <= 10 * (1 + 1e-5)
    assert iq.interpolate(y, u, iq.SmoothStronglyConvex(tight.m * (1 - 1e-6), tight.L * (1 + 1e-6)), f)
    assert not iq.interpolate(y, u, iq.SmoothConvex(tight.smallest_L * 0.999), f)
    assert not iq.interpolate(y, u, iq.SmoothStronglyConvex(tight.largest_m * 1.001, np.inf), f)


def test_tightest_class_in_one_dimension_is_the_range_of_slopes():
    tight = iq.tightest_class([0, 1, 2, 4], [0, 2, 7, 13])
    assert (tight.m, tight.L) == pytest.approx((2, 5), rel=1e-6)
