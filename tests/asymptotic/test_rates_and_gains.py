"""Rates from both sides, stability margins and noise gains."""

import math

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import F10, Kinked, worst_pair

import iqcpep as iq
from iqcpep import methods
from iqcpep.asymptotic import noise

# (attained by one spiral on a grid, proved with window 5), for m = 1.
RATES = {
    ("heavy_ball", 4): (0.572987, 0.573),
    ("heavy_ball", 10): (0.845642, 0.845846),
    ("heavy_ball", 17.9): (0.999382, 0.999383),
    ("heavy_ball", 18): (1.000775, 1.000775),
    ("heavy_ball", 30): (1.121481, 1.121786),
    ("triple_momentum", 10): (0.683772, 0.683773),
    ("triple_momentum", 100): (0.9, 0.900001),
    ("nesterov", 10): (0.751281, 0.751822),
    ("nesterov", 100): (0.927158, 0.927934),
}
BY_WINDOW = {
    ("heavy_ball", 4, "weighted"): [0.589549, 0.589415, 0.573, 0.573],
    ("heavy_ball", 4, "cyclic"): [0.621289, 0.59837, 0.575804, 0.573],
    ("heavy_ball", 10, "weighted"): [0.860409, 0.860221, 0.845906, 0.845846],
    ("heavy_ball", 10, "cyclic"): [0.947507, 0.896467, 0.847761, 0.845846],
    ("heavy_ball", 30, "weighted"): [1.141541, 1.141252, 1.122063, 1.121786],
    ("heavy_ball", 30, "cyclic"): [1.266905, 1.196697, 1.122077, 1.121786],
    ("triple_momentum", 100, "cyclic"): [1.127393, 1.039353, 0.998399, 0.957443],
}


def tuned(name, L):
    return getattr(methods, name)(m=1, L=L), iq.SmoothStronglyConvex(1, L)


@pytest.mark.parametrize(("name", "L"), RATES)
def test_references(name, L):
    rate, (attained, proved) = iq.asymptotic_rate(*tuned(name, L)), RATES[name, L]
    assert attained - 1e-5 <= rate.lower <= rate.upper == rate.rho <= proved + 1e-5
    assert name == "nesterov" or rate.upper - rate.lower <= 1e-5
    assert rate.verdict == ("converges" if proved < 1 else "does not converge")
    assert rate.certificate.verify()
    worst = rate.worst_case(25)
    run = iq.simulate(tuned(name, L)[0], worst.function, worst.x0, 25)
    assert np.linalg.norm(run.x[25]) / np.linalg.norm(run.x[0]) == pytest.approx(rate.lower**25, rel=1e-5)
    assert worst_pair(worst.function, worst.y, 1, L) > -1e-10
    assert worst.dimension == rate.dimension


@pytest.mark.parametrize(("name", "L", "multiplier"), BY_WINDOW)
def test_each_window(name, L, multiplier):
    rates = [iq.asymptotic_rate(*tuned(name, L), window, multiplier).upper for window in (1, 2, 3, 5)]
    assert rates == pytest.approx(BY_WINDOW[name, L, multiplier], abs=1e-5)


@pytest.mark.parametrize("kappa", [1.1, 2, 10, 1e3, 1e4, 1e5, 1e6])
def test_triple_momentum_at_any_condition(kappa):
    assert iq.asymptotic_rate(*tuned("triple_momentum", kappa)).upper == pytest.approx(1 - kappa**-0.5, abs=1e-6)


@pytest.mark.parametrize(
    ("system", "classes", "options", "value"),
    [
        (methods.gradient_descent(0.19), F10, {"multiplier": "sector"}, 0.9),
        (methods.gradient_descent(0.5), F10, {}, 4),
        (methods.gradient_descent(0.5), iq.SmoothStronglyConvex(2, 2), {}, 0),
        (methods.gradient_descent(0.1), F10, {"relative_error": 0.2}, 0.92),
        (methods.gradient_descent(0.18), F10, {"relative_error": 0.1}, 0.98),
        (methods.gradient_descent([0.05, 0.1], periodic=True), F10, {}, math.sqrt(0.95 * 0.9)),
        (methods.robust_momentum(1, 10, rho=0.8), F10, {}, 0.8),
        (methods.proximal_gradient(2 / 11), [F10, iq.Convex()], {}, 9 / 11),
        (methods.douglas_rachford(0.2), [iq.Convex(), F10], {}, 1 / 1.2),
        (methods.douglas_rachford(1), [iq.Convex(), F10], {}, 10 / 11),
        (methods.proximal_point(2), iq.StronglyMonotone(1), {}, 1 / 3),
        (methods.gradient_descent(0.1), iq.MonotoneLipschitz(1), {}, math.sqrt(1.01)),
    ],
)
def test_known_rates(system, classes, options, value):
    rate = iq.asymptotic_rate(system, classes, **options)
    assert value - 1e-5 <= rate.lower <= value + 1e-12
    assert value - 1e-12 <= rate.upper <= value + 1e-5


def test_the_cycle_of_lessard_recht_and_packard():
    system = methods.heavy_ball(alpha=1 / 9, beta=4 / 9)
    run = iq.simulate(system, lambda y: np.where(y < 1, 25 * y, np.where(y < 2, y + 24, 25 * y - 24)), 3.3, 300)
    assert sorted(run.y[-3:, 0] * 1225) == pytest.approx([-2208, 792, 2592])
    assert iq.asymptotic_rate(system, iq.SmoothStronglyConvex(1, 25)).verdict == "does not converge"


def test_a_weak_multiplier_leaves_it_undecided():
    rate = iq.asymptotic_rate(*tuned("triple_momentum", 100), multiplier="sector")
    assert (rate.verdict, rate.lower) == ("undecided", pytest.approx(0.9))


@settings(max_examples=12)
@given(st.floats(0.02, 0.25), st.floats(0, 0.8), st.floats(0, 0.5), st.integers(0, 1000))
def test_runs_obey_the_lyapunov_function_and_the_constant(alpha, beta, gamma, seed):
    system, f = methods.momentum(alpha, beta, gamma), Kinked(1, 10, 2, seed)
    rate = iq.asymptotic_rate(system, F10, window=2)
    run = iq.simulate(system, f, np.random.default_rng(seed).standard_normal((2, 2)), 12)
    assert rate.constant < math.inf
    assert (np.linalg.norm(run.y, axis=1) <= rate.constant * rate.rho ** np.arange(13) * np.linalg.norm(run.x0)).all()
    V = rate.lyapunov(run, f)
    assert (V[1:] <= rate.rho**2 * V[:-1] + 1e-9 * V[0]).all()
    assert V.min() > -1e-9 * V[0]
    assert rate.lower <= rate.upper


def test_a_periodic_rate_lies_under_the_growth_of_finite_bounds():
    system, f = methods.gradient_descent([1 / 6, 1 / 3], periodic=True), iq.SmoothStronglyConvex(1, 6)
    rate = iq.asymptotic_rate(system, f, window=2)
    assert rate.lower**10 <= iq.finite_bound(system, f, 10).gain <= rate.constant * rate.upper**10


@pytest.mark.parametrize(
    ("system", "classes", "message"),
    [
        (methods.item(1, 10), F10, "periodic"),
        (methods.gradient_descent([0.1, 0.2]), F10, "periodic=True"),
        (methods.gradient_descent(0.1), iq.Convex(), "L must be finite"),
        (methods.projected_gradient(0.1), [F10, iq.Indicator()], "use Convex"),
        (methods.steepest_descent(), F10, "searches"),
    ],
)
def test_no_rate_is_a_clear_error(system, classes, message):
    with pytest.raises(ValueError, match=message):
        iq.asymptotic_rate(system, classes)


# Plants of Carrasco et al.: num, den, then the circle, slope, odd and Nyquist margins.
PLANTS = [
    ([0.1, 0], [1, -1.8, 0.81], 0.7934, 13.0284, 13.4822, 36.1),
    ([1, -1.95, 0.9, 0.05], [1, -2.8, 3.5, -2.412, 0.7209], 0.1984, 0.8027, 1.1057, 2.7455),
    ([-0.5, 0.1], [1, -0.9, 0.79, 0.089], 1.0273, 2.4475, 2.4475, 2.4475),
    ([2, 0.92], [1, -0.5, 0], 0.651, 0.9114, 1.0869, 1.08696),
]


@pytest.mark.parametrize("odd", [False, True])
@pytest.mark.parametrize("plant", PLANTS)
def test_stability_margins(plant, odd):
    num, den, circle, *slopes, nyquist = plant
    margin = iq.stability_margin(ct.tf(num, den, True), odd=odd)
    eight = iq.stability_margin(ct.tf(num, den, True), odd=odd, window=8)
    assert (margin.circle, eight.lower, margin.nyquist) == pytest.approx((circle, slopes[odd], nyquist), rel=2e-3)
    assert eight.lower * (1 - 1e-4) <= margin.lower <= margin.upper <= margin.nyquist
    assert margin.certificate.verify()
    assert margin.certificate.rho < 1
    assert abs(np.roots(np.polyadd(den, margin.nyquist * np.array(num)))).max() > 1 - 1e-9
    assert sum(map(abs, margin.multiplier.values())) <= 2 + 1e-9
    shaped = margin.plot().lines[1].get_xdata()  # the frequency-domain condition, checked by the plot's own curve
    assert shaped.min() > -1e-6 * shaped.max()


def test_a_margin_needs_a_stable_plant():
    with pytest.raises(ValueError, match="pole of modulus 1"):
        iq.stability_margin(ct.tf([1], [1, -1], True))


@pytest.mark.parametrize(
    ("window", "value"),
    [(1, 0.2007655549), (2, 0.1859086894), (3, 0.1837287416), (6, 0.1834913091), (None, 0.1834911054)],
)
def test_noise_gain_of_van_scoy_and_lessard(window, value):
    gain = iq.noise_gain(*tuned("nesterov", 100), window=window)
    assert gain.lower <= gain.upper == pytest.approx(value, rel=1e-5)
    assert gain.certificate.verify()


def test_the_window_of_a_noise_gain_stops_growing_when_it_gains_nothing(monkeypatch):
    G = ct.ss([[0, 1], [-1, -0.4]], [[0], [1.5]], [[1, 0]], 0).sample(0.2)
    prove, lengths = noise._prove, []
    monkeypatch.setattr(noise, "_prove", lambda window, *more: lengths.append(window.length) or prove(window, *more))
    gain = iq.noise_gain(G, ct.saturation_nonlinearity(1))
    assert max(lengths) < noise.WINDOWS[-1]
    assert gain.upper == pytest.approx(0.75108872, rel=1e-5)  # as with window 10
    assert gain.certificate.verify()
    impulse = ct.forced_response(ct.feedback(G, gain.slope), np.arange(2000) * 0.2, np.eye(1, 2000)[0])
    assert gain.lower == pytest.approx(np.linalg.norm(impulse.outputs), rel=1e-7)


def test_noise_gain_of_gradient_descent():
    gain = iq.noise_gain(methods.gradient_descent(0.1), F10)
    assert gain.lower <= 0.1 / math.sqrt(1 - 0.81) <= gain.upper <= gain.lower * (1 + 1e-5)
    assert iq.noise_gain(methods.gradient_descent(0.3), F10).lower == math.inf
