"""Scalar orbits, against a plain simulation and the slopes of their nonlinearity on a grid."""

import math

import control
import numpy as np
import pytest
from scipy import integrate

import iqcpep as iq
from iqcpep.model.system import as_system
from iqcpep.witness.orbit_search import least_unstable_slope, slowest_orbit
from iqcpep.witness.orbits import checked_orbit

THREE_CYCLE = control.tf([2, 0.92], [1, -0.5, 0], True)
RESONANT = control.tf([0.1, 0], [1, -1.8, 0.81], True)
FOURTH_ORDER = control.tf([1, -1.95, 0.9, 0.05], [1, -2.8, 3.5, -2.412, 0.7209], True)
s = control.tf("s")


def assert_is_real(orbit, system, odd, replay=1e-7):
    """Each step obeys the loop, one period replays, and φ has the slopes that are claimed."""
    N = 2 * orbit.period
    worst, (A, B, C, D) = orbit.worst_case(system, N), system.matrices()
    assert worst.dimension == 1 and worst.value == orbit.rate and worst.x0.any()
    for x, after, y, u in zip(worst.x, worst.x[1:], worst.y, worst.u, strict=False):
        assert (abs(after - A @ x - B * u) <= 1e-13 * (abs(A) @ abs(x) + abs(B * u))).all()
        assert abs(y - C @ x - D * u) <= 1e-13 * (abs(C) @ abs(x) + abs(D * u))
        assert worst.function(y) == pytest.approx(u, rel=1e-11)
    assert abs(worst.x[N]) == pytest.approx(orbit.rate**N * abs(worst.x0), rel=1e-11)
    again = iq.simulate(system, worst.function, worst.x0, orbit.period)
    assert again.u == pytest.approx(worst.u[: orbit.period], abs=replay * abs(worst.u).max())
    sizes = abs(orbit.y).max() * np.geomspace(1e-4, 30, 400)
    grid = np.r_[-sizes[::-1], 0, sizes]
    answers = np.array([worst.function(y).item() for y in grid])
    slopes, (m, L) = np.diff(answers) / np.diff(grid), orbit.slopes
    assert m - 1e-11 * L <= slopes.min() and slopes.max() <= L * (1 + 1e-11) and not worst.function(0.0)
    assert not odd or (answers == -answers[::-1]).all()


@pytest.mark.parametrize(
    ("G", "odd", "low", "high", "most"),
    [
        (THREE_CYCLE, False, 0.9114, 1.08696, 0.9115),
        (RESONANT, False, 13.028, 36.1, 13.029),
        (RESONANT, True, 13.511, 36.1, 13.576),
        (FOURTH_ORDER, False, 0.8027, 2.7455, 0.8028),
        (FOURTH_ORDER, True, 1.1056, 2.7455, 1.1057),
        (RESONANT, False, 13.028, math.inf, 13.029),
        (control.ss(s**2 / (s**2 + 0.5 * s + 1) ** 2).sample(0.2), False, 8.974, 9.436, 9.433),
        ((s**2 / (s**2 + 0.1 * s + 1) ** 2).sample(0.01), True, 0.1, 39.0, 2.3),
    ],
)
def test_a_cycle_lies_between_the_proved_slope_and_the_nyquist_gain(G, odd, low, high, most):
    orbit = least_unstable_slope(as_system(G), odd, low, high, 1e-5)
    m, L = orbit.slopes
    assert m >= 0 and low < L <= most and orbit.rate == 1
    assert_is_real(orbit, as_system(G), odd, replay=1e-4)


@pytest.mark.parametrize("scales", [(1e6, 1e6), (1e-6, 1e6), (1e6, 1e-6)])
def test_the_units_of_the_states_do_not_matter(scales):
    (A, B, C, D), T = as_system(THREE_CYCLE).matrices(), np.array(scales)
    system = iq.System(T[:, None] * A / T, T[:, None] * B, C / T, D)
    assert max(least_unstable_slope(system, False, 0.9114, 1.08696, 1e-4).slopes) == pytest.approx(0.91146, abs=1e-5)


def test_nothing_is_found_where_the_loop_is_stable():
    assert least_unstable_slope(as_system(THREE_CYCLE), False, 0.1, 0.9114, 1e-4) is None
    assert least_unstable_slope(as_system(THREE_CYCLE), True, 0.1, 1.08, 1e-4) is None
    assert least_unstable_slope(as_system(THREE_CYCLE), False, 1.0, 1.00001, 1e-4) is None


def test_on_random_plants_no_cycle_is_under_the_circle_criterion():
    found = 0
    for seed in range(8):
        rng, odd = np.random.default_rng(seed), bool(seed % 2)
        poles = rng.uniform(0.6, 0.97, 2) * np.exp(1j * rng.uniform(0, np.pi, 2))
        num, den = rng.normal(size=5) * [0.1 * (seed > 3), 1, 1, 1, 1], np.poly([*poles, *poles.conj()]).real
        G = control.tf(num, den, True)
        circle, system = -1 / G(np.exp(1j * np.linspace(0, np.pi, 5000))).real.min(), as_system(G)
        if orbit := least_unstable_slope(system, odd, 0.0, 5 * circle, 1e-4):
            assert circle * (1 - 1e-3) < max(orbit.slopes) <= 5 * circle
            assert_is_real(orbit, system, odd, replay=1e-4)
            found += 1
    assert found >= 5


def test_the_check_refuses_what_is_no_orbit_of_the_class():
    system, u = as_system(THREE_CYCLE), np.array([-0.31635678, -0.31621524, 0.68364322])
    assert max(checked_orbit(system, 0.0, 1.0, False, u, 1.0).slopes) == pytest.approx(0.9115, abs=1e-4)
    assert checked_orbit(system, 0.0, 0.9114, False, u, 1.0) is None
    assert checked_orbit(system, 0.0, 1.0, True, u, 1.0) is None
    assert checked_orbit(system, 0.0, 1.0, False, u, 1.01) is None
    assert checked_orbit(system, 0.0, 1.0, False, 0 * u, 1.0) is None


@pytest.mark.parametrize(("L", "odd", "least", "high"), [(10, False, 0.708, 0.709), (10, True, 0.646, 0.648)])
def test_heavy_ball_is_slower_on_a_scalar_function_than_on_quadratics(L, odd, least, high):
    system = iq.methods.heavy_ball(m=1, L=L)
    orbit = slowest_orbit(system, 1, L, odd, (L**0.5 - 1) / (L**0.5 + 1), high, 1e-3)
    assert least < orbit.rate <= high and min(orbit.slopes) >= 1 and max(orbit.slopes) <= L
    assert_is_real(orbit, system, odd)
    f = orbit.function
    for y in (-1.7, 0.3):
        grid = np.linspace(0, y, 2001)
        assert f.value(y) == pytest.approx(integrate.trapezoid([f(t).item() for t in grid], grid), rel=1e-4)
        assert f.prox(y, 0.4) + 0.4 * f(f.prox(y, 0.4)) == pytest.approx(y)


def test_heavy_ball_cycles_as_lessard_recht_and_packard_found():
    system = iq.methods.heavy_ball(m=1, L=25)
    orbit = slowest_orbit(system, 1, 25, False, 2 / 3, 1.0, 1e-6)
    assert (orbit.rate, orbit.period) == (1.0, 3)
    assert_is_real(orbit, system, False)
    assert len(orbit.function.plot().lines) == 2


def test_a_run_that_grows():
    system = iq.System(*(k * M for k, M in zip((2, 2, 1), iq.methods.heavy_ball(m=1, L=10).matrices(), strict=False)))
    orbit = slowest_orbit(system, 1, 10, False, np.float64(1.04), np.float64(1.4), 1e-2)
    assert 1.39 < orbit.rate <= 1.4
    assert_is_real(orbit, system, False)
