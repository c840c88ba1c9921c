"""Stability margins, against published slopes, closed-loop poles and plain loops."""

import math

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import iqcpep as iq

s = ct.tf("s")
CARRASCO = ct.tf([0.1, 0], [1, -1.8, 0.81], True)


def ends(margin):
    return margin.circle, margin.lower, margin.upper, margin.nyquist


def butterworth(w):
    return ct.ss(ct.tf([w**3], [1, 2 * w, 2 * w**2, w**3])).sample(0.1 / w)


def plain_loop(G, phi, x, N):
    """The outputs under negative feedback."""
    G, outputs = ct.ss(G), []
    for _ in range(N):
        outputs.append((G.C @ x).item())
        x = G.A @ x - G.B[:, 0] * phi(outputs[-1])
    return np.array(outputs)


def test_odd_multipliers_reach_the_best_published_slope():
    margin = iq.stability_margin(CARRASCO, odd=True)
    assert 13.511 <= margin.lower < margin.upper < 13.58
    assert margin.certificate.verify()
    assert max(map(abs, iq.stability_margin(CARRASCO, odd=True, window=8).multiplier)) <= 8


def test_the_nyquist_gain_of_a_plant_that_is_sampled_fast():
    assert iq.stability_margin(ct.ss(1 / (s + 1) ** 5).sample(1e-3)).nyquist == pytest.approx(2.884677, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1e3, 1e6])
def test_a_margin_does_not_depend_on_units(unit):
    expected = pytest.approx(ends(iq.stability_margin(butterworth(1))), rel=1e-4)
    assert ends(iq.stability_margin(butterworth(unit))) == expected
    G, scale = ct.ss(CARRASCO), np.diag([unit, 1 / unit])
    scaled = ct.ss(scale @ G.A @ np.linalg.inv(scale), scale @ G.B, G.C @ np.linalg.inv(scale), 0, True)
    slopes = np.array(ends(iq.stability_margin(G)))
    assert ends(iq.stability_margin(scaled)) == pytest.approx(slopes, rel=1e-4)
    assert ends(iq.stability_margin(G * unit)) == pytest.approx(slopes / unit, rel=1e-4)


@pytest.mark.filterwarnings("ignore:Badly conditioned")
def test_a_transfer_function_that_is_sampled_fast_and_its_plot():
    G = ct.tf([1], [1, 2, 2, 1])
    margin = iq.stability_margin(G.sample(1e-3))
    assert ends(margin) == pytest.approx(ends(iq.stability_margin(ct.ss(G).sample(1e-3))), rel=1e-4)
    curve = margin.plot().lines[0].get_xydata() @ [1, 1j]
    assert abs(curve + 1 / margin.nyquist).min() < 2e-3
    assert abs(np.diff(curve)).max() < 0.02


@pytest.mark.parametrize(("step", "window", "least"), [(0.2, None, 8.974), (0.01, 200, 6.1)])
def test_long_lags(step, window, least):
    margin = iq.stability_margin(ct.ss(s**2 / (s**2 + 0.5 * s + 1) ** 2).sample(step), window=window)
    assert least <= margin.lower <= margin.upper
    assert margin.certificate.verify()


def test_a_scalar_orbit_closes_the_bracket():
    G = ct.tf([2, 0.92], [1, -0.5, 0], True)
    margin = iq.stability_margin(G)
    assert 0.9114 < margin.lower <= margin.upper <= 0.9115 < margin.nyquist
    assert "period 3" in str(margin)
    run = margin.worst_case(30)
    outputs = plain_loop(G, lambda y: run.function([y]).item(), run.x0[:, 0], 30)
    assert outputs[27:] == pytest.approx(outputs[:3], rel=1e-6)
    assert abs(outputs).max() > 0
    grid = np.linspace(-2, 2, 801) * abs(outputs).max()
    slopes = np.diff([run.function([y]).item() for y in grid]) / np.diff(grid)
    assert -1e-12 <= slopes.min() <= slopes.max() <= margin.upper + 1e-12


@pytest.mark.parametrize("G", [ct.tf([1, 0], [1, -0.5], True), iq.System(0.5, 0, 1)])
def test_a_passive_plant_has_a_margin_of_at_least(G):
    margin = iq.stability_margin(G)
    assert margin.upper == margin.nyquist == math.inf
    assert margin.lower > 1e6
    assert "at least" in str(margin)
    assert margin.plot()


def test_a_delay_and_a_loop_that_becomes_ill_posed():
    assert ends(iq.stability_margin(ct.tf(1, [1, 0, 0, 0], True))) == pytest.approx((1, 1, 1, 1), rel=1e-4)
    assert iq.stability_margin(iq.System(0.5, 0, 1, 0.25)).upper == pytest.approx(4)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 5), st.booleans())
def test_real_loops_under_the_margin_decay_and_no_linear_gain_under_nyquists_is_unstable(seed, order, odd):
    random = np.random.default_rng(seed)
    A = random.standard_normal((order, order))
    A *= random.uniform(0.3, 0.9) / abs(np.linalg.eigvals(A)).max()
    G = ct.ss(A, random.standard_normal((order, 1)), random.standard_normal((1, order)), 0, True)
    margin = iq.stability_margin(G, odd)
    assert 0 < margin.circle <= margin.lower <= margin.upper <= margin.nyquist

    def radius(gain):
        return abs(np.linalg.eigvals(A - gain * G.B @ G.C)).max()

    assert max(map(radius, np.linspace(0, 0.9999 * margin.nyquist, 300))) < 1 <= radius(margin.nyquist) + 1e-12
    low, high = -random.uniform(0.1, 1) * (not odd) - odd, 1
    for phi in (lambda y: np.clip(y, low, high), lambda y: y - np.clip(y, low / 1e9, high / 1e9)):
        outputs = plain_loop(
            G, lambda y, phi=phi: 0.95 * margin.lower * phi(y), 5 * random.standard_normal(order), 3000
        )
        assert abs(outputs[-20:]).max() < 1e-3 * abs(outputs).max()
