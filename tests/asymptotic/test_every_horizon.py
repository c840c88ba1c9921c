"""Exact rates, their envelopes and the steps needed, against tables, finite bounds and plain loops."""

import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import F10, Kinked

import iqcpep as iq
from iqcpep import methods
from iqcpep.asymptotic.frequency.pivoting import maximize

S = iq.SmoothStronglyConvex
SEVEN = [1.4, 2, 1.4, 4.5, 1.4, 2, 1.4]


def reloaded(certificate, tmp_path, change=lambda data: None):
    certificate.save(tmp_path / "proof.json")
    data = json.loads((tmp_path / "proof.json").read_text())
    change(data)
    (tmp_path / "proof.json").write_text(json.dumps(data))
    return iq.Certificate.load(tmp_path / "proof.json")


@pytest.mark.parametrize(("L", "exact"), [(10, 0.7512811), (20, 0.8296283), (100, 0.9273078)])
def test_long_lags_close_nesterovs_bracket(L, exact):
    rate = iq.asymptotic_rate(methods.nesterov(1, L), S(1, L))
    assert rate.lower - 1e-7 <= exact <= rate.upper + 1e-7
    assert rate.upper - rate.lower < 2e-6
    assert rate.window > 12


@pytest.mark.parametrize("L", [4, 10, 30, 1000])
@pytest.mark.parametrize("name", ["heavy_ball", "triple_momentum"])
def test_the_constant_is_nearly_attained(name, L):
    system = getattr(methods, name)(1, L)
    rate = iq.asymptotic_rate(system, S(1, L))
    horizons = (2, 3, 20) if name == "heavy_ball" else (3, 20, 60) if L > 30 else (20,)
    attained = max(math.sqrt(iq.finite_bound(system, S(1, L), N).lower) / rate.upper**N for N in horizons)
    assert attained <= rate.constant <= 1.25 * attained


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_constants_in_closed_form_whatever_the_units(unit):
    f = S(unit, 10 * unit)
    assert iq.asymptotic_rate(methods.gradient_descent(2 / 11 / unit), f).constant == pytest.approx(1, abs=1e-3)
    assert iq.asymptotic_rate(methods.triple_momentum(unit, 10 * unit), f).constant == pytest.approx(4.805, abs=5e-3)


def test_a_long_multiplier_has_an_envelope_and_a_lyapunov_function(tmp_path):
    system, f = methods.nesterov(1, 10), Kinked(1, 10, 2, 0)
    rate = iq.asymptotic_rate(system, F10)
    attained = max(iq.finite_bound(system, F10, N).gain / rate.upper**N for N in (6, 25))
    assert attained <= rate.constant <= 1.25 * attained
    assert reloaded(rate.certificate, tmp_path).verify()
    V = rate.lyapunov(iq.simulate(system, f, np.array([[1.0, -2.0], [0.5, 3.0]]), rate.window + 6), f)
    assert (V > 0).all()
    assert (V[1:] <= rate.upper**2 * V[:-1] * (1 + 1e-9)).all()


def test_a_very_long_multiplier_prints_an_envelope_at_a_nearby_rate():
    text = str(iq.asymptotic_rate(methods.nesterov(1, 1000), S(1, 1000)))
    assert text.startswith("‖y_k - y*‖ ≤ c · 0.97789")
    assert "holds too" in text


def scale_weights(data):
    data["multiplier"] = [[lag, 1.001 * weight] for lag, weight in data["multiplier"]]


@pytest.mark.parametrize(
    "change",
    [
        lambda data: (data.update(rho=data["rho"] - 1e-5), data.pop("cover")),
        lambda data: (data.update(rho=0.1), data.pop("cover")),
        scale_weights,
        lambda data: data["multiplier"].pop(),
        lambda data: data["classes"][0].update(L=10.01),
        lambda data: data["cover"]["envelopes"][0].update(rho=0.84),
        lambda data: data["cover"]["envelopes"][0].update(share=1.0),
        lambda data: data["cover"]["envelopes"][0]["proofs"]["start V"].update(bound=1.0),
        lambda data: data["cover"]["envelopes"][0]["proofs"].pop("reach 5"),
        lambda data: data["cover"]["steps"][2][1].update(bound=1.0),
    ],
)
def test_a_rate_cannot_be_improved_in_its_file(change, tmp_path, heavy_ball_rate):
    assert not reloaded(heavy_ball_rate.certificate, tmp_path, change).verify()


@pytest.fixture(scope="module")
def heavy_ball_rate():
    return iq.asymptotic_rate(methods.heavy_ball(1, 10), F10)


def test_an_envelope_without_its_first_steps_gives_no_constant(tmp_path, heavy_ball_rate):
    assert reloaded(heavy_ball_rate.certificate, tmp_path).constant == heavy_ball_rate.constant
    assert reloaded(heavy_ball_rate.certificate, tmp_path, lambda d: d["cover"]["steps"].pop()).constant == math.inf


@settings(max_examples=15)
@given(st.floats(0.02, 0.3), st.floats(0, 0.7), st.floats(0, 0.6), st.integers(1, 3))
def test_the_frequencies_and_the_window_program_agree(alpha, beta, gamma, window):
    system = methods.momentum(alpha, beta, gamma)
    rate = iq.asymptotic_rate(system, F10, window)
    twice = iq.asymptotic_rate(system, iq.SmoothStronglyConvex(1, 10), window, "cyclic")  # a weaker multiplier
    assert rate.window == window
    assert rate.lower <= rate.upper <= twice.upper + 2e-6 * max(1, twice.upper)
    assert iq.finite_bound(system, F10, 4).lower <= (rate.constant * rate.upper**4) ** 2


@pytest.mark.parametrize(
    "ask",
    [
        lambda: iq.asymptotic_rate(methods.heavy_ball(1, 10), F10, 1),
        lambda: iq.stability_margin(iq.System([[0.5, 0], [1, 0]], [[-1], [0]], [[2, 0.92]])),
        lambda: iq.steps_needed(methods.heavy_ball(1, 10), F10, 1e-3),
    ],
)
def test_results_pickle_before_their_lazy_parts_are_read(ask):
    result = ask()
    again = pickle.loads(pickle.dumps(result))
    assert str(again) == str(result)
    assert again.certificate.verify()
    assert again.worst_case().y == pytest.approx(result.worst_case().y)


def test_a_scalar_witness_replays(heavy_ball_rate):
    run = heavy_ball_rate.worst_case(20, scalar=True)
    assert run.dimension == 1
    assert 0.52 < run.value <= heavy_ball_rate.lower  # quadratics give 0.519
    (now, before), alpha, beta = run.x0, 4 / (1 + 10**0.5) ** 2, ((10**0.5 - 1) / (10**0.5 + 1)) ** 2
    for _ in range(20):
        now, before = now + beta * (now - before) - alpha * run.function(now), now
    assert now == pytest.approx(run.y[-1], rel=1e-6)


def test_a_long_period():
    steps = [*SEVEN, 29.7, *SEVEN]
    system = methods.gradient_descent(steps, periodic=True)
    rate = iq.asymptotic_rate(system, S(0.1, 1))
    assert rate.lower <= rate.upper <= 0.977608
    assert iq.finite_bound(system, S(0.1, 1), 23).gain <= rate.constant * rate.upper**23


def test_a_period_with_only_some_pairs_finds_the_silver_rate():
    steps = []
    for k in range(5):
        steps = [*steps, 1 + (1 + 2**0.5) ** (k - 1), *steps]
    rate = iq.asymptotic_rate(methods.gradient_descent(steps, periodic=True), S(0.01, 1))
    assert rate.upper == pytest.approx(np.prod(1 - 0.01 * np.array(steps)) ** (1 / 31), abs=1e-6)


def test_many_states(tmp_path):
    random = np.random.default_rng(0)
    A = random.standard_normal((40, 40))
    A *= 0.9 / abs(np.linalg.eigvals(A)).max()
    B, C = random.standard_normal((40, 1)) / 40**0.5, random.standard_normal((1, 40))
    rate = iq.asymptotic_rate(iq.System(A, B, C), iq.SlopeRestricted(0, 0.3))
    linear = max(abs(np.linalg.eigvals(A + k * B @ C)).max() for k in (0, 0.3))
    assert linear - 1e-9 <= rate.lower <= rate.upper < rate.lower + 1e-6
    assert rate.constant < math.inf
    assert reloaded(rate.certificate, tmp_path).verify()


def tracking(x1, x2, s1, s2, old1, old2, grad_f, grad_g):
    new1, new2 = grad_f(x1), grad_g(x2)
    s1, s2 = (3 * s1 + s2) / 4 + new1 - old1, (s1 + 3 * s2) / 4 + new2 - old2
    return (3 * x1 + x2) / 4 - s1 / 16, (x1 + 3 * x2) / 4 - s2 / 16, s1, s2, new1, new2


def test_gradient_tracking_converges_on_the_states_that_it_reaches(tmp_path):
    system = iq.System.from_function(tracking, X0=np.eye(6, 2))
    rate = iq.asymptotic_rate(system, S(1, 2), 1)
    assert rate.verdict == "converges"
    assert "old2 = s1 + s2 - old1" in str(rate)
    assert reloaded(rate.certificate, tmp_path).verify()
    gradients, state = (lambda x: x - 3, lambda x: 2 * x + 6), np.array([5.0, -4, 0, 0, 0, 0])
    rest = np.array([-1.0, -1, 0, 0, -4, 4])
    distance = np.linalg.norm(state - rest)
    for k in range(100):
        assert abs(state[:2] + 1).max() <= rate.constant * rate.upper**k * distance
        state = np.array(tracking(*state, *gradients))
    run = rate.worst_case(10)
    assert iq.simulate(system, run.functions, run.x0, 10).x == pytest.approx(run.x, abs=1e-9)
    assert rate.lyapunov(run)[-1] <= rate.upper**2 * rate.lyapunov(run)[-2]
    assert iq.asymptotic_rate(system.replace(X0=None), S(1, 2), 1).upper >= 1


@pytest.mark.parametrize("accuracy", [2, 0.5, 1e-3, 1e-12])
def test_steps_of_gradient_descent_in_closed_form(accuracy, tmp_path):
    steps = iq.steps_needed(methods.gradient_descent(0.1), F10, accuracy)
    assert steps.lower == steps.upper == max(0, math.ceil(math.log(accuracy) / math.log(0.9)))
    assert reloaded(steps.certificate, tmp_path).verify()
    if steps.upper:
        assert not reloaded(steps.certificate, tmp_path, lambda data: data.update(steps=steps.upper - 1)).verify()


@pytest.mark.parametrize(
    ("name", "L"), [("heavy_ball", 4), ("heavy_ball", 10), *(("triple_momentum", L) for L in (4, 1000))]
)
def test_steps_of_momentum_are_bracketed_and_the_run_replays(name, L):
    system = getattr(methods, name)(1, L)
    steps = iq.steps_needed(system, S(1, L), 1e-6)
    assert steps.lower <= steps.upper <= steps.lower + 2
    run = steps.worst_case()
    replay = iq.simulate(system, run.function, run.x0, steps.lower - 1)
    assert np.linalg.norm(replay.y[-1]) > 1e-6 * np.linalg.norm(run.x0)


@pytest.mark.parametrize(
    ("system", "classes"),
    [
        (methods.heavy_ball(1, 10).at_rest(), F10),
        (methods.nesterov(1, 10), F10),
        (methods.douglas_rachford(), [S(1, 3), iq.Convex()]),
        (methods.gradient_descent([1.5, 3, 1.5], periodic=True), S(0.1, 1)),
    ],
)
def test_few_steps_are_counted_as_finite_bounds_count_them(system, classes):
    steps = iq.steps_needed(system, classes, 0.2)
    gains = [iq.finite_bound(system, classes, steps.upper + k).gain for k in (-1, 0, 1, 2)]
    assert steps.lower == steps.upper
    assert gains[0] > 0.2 >= max(gains[1:])


def test_steps_without_convergence_and_bad_input():
    never = iq.steps_needed(methods.heavy_ball(1, 30), S(1, 30), 1e-6)
    assert (never.lower, never.upper, never.certificate) == (math.inf, math.inf, None)
    assert "for ever" in str(never)
    with pytest.raises(ValueError, match="accuracy"):
        iq.steps_needed(methods.gradient_descent(0.1), F10, 0)
    with pytest.raises(ValueError, match="time-invariant or periodic"):
        iq.steps_needed(methods.fgm(), iq.SmoothConvex(1), 0.1)


def remembering(output, **more):
    """Gradient descent that keeps its last point."""
    return iq.System([[1, 0], [1, 0]], [[-0.1], [0]], [[1, 0]], outputs={"o": output}, output="o", **more)


@pytest.mark.parametrize(
    "system",
    [
        remembering([[[1, 0]], [[1, 0]], [[0, 1]]], periodic=True),
        remembering(lambda k: [[1 + k * (k - 1), -k * (k - 1)]]),
        iq.System(
            [[[1]], [[1]]],
            [[[-0.1]], [[-0.05]]],
            1,
            outputs={"o": [[[2]], [[1]]]},
            output="o",
            periodic=True,
            absolute=True,
        ),
    ],
)
def test_an_output_that_does_not_repeat_gets_no_bound_on_all_steps(system):
    with pytest.raises(ValueError, match="the output"):
        iq.steps_needed(system, F10, 0.5)
    text = str(iq.compare({"odd": system, "plain": methods.gradient_descent(0.05)}, F10, 2))
    assert "stay ahead" not in text


@pytest.mark.parametrize("row", [[0.5, 0.5], [1, -1], [100, 0]])
def test_a_named_output_is_counted_as_finite_bounds_count_it(row):
    system = methods.heavy_ball(1, 4).replace(outputs={"a": [row]}, output="a")
    steps = iq.steps_needed(system, S(1, 4), 0.1)
    gains = [iq.finite_bound(system, S(1, 4), steps.upper + k).gain for k in (-1, 0, 1)]
    assert gains[0] > 0.1 >= max(gains[1:])


def test_steps_near_a_cycle_and_too_many_to_prove():
    steps = iq.steps_needed(methods.heavy_ball(1, 16), S(1, 16), 1e-6)
    assert 0.98 * steps.upper <= steps.lower <= steps.upper
    slow = iq.steps_needed(methods.gradient_descent(1e-10), F10, 0.5)
    assert (slow.lower, slow.upper) == (10_000, math.inf)


def test_a_certificate_without_a_bound_on_its_signal_is_rejected(tmp_path):
    def change(data):
        proofs = data["cover"]["envelopes"][0]["proofs"]
        [proofs.pop(name) for name in list(proofs) if name.startswith("reach")]

    assert not reloaded(
        iq.steps_needed(methods.gradient_descent(0.1), F10, 0.01).certificate, tmp_path, change
    ).verify()


def test_a_comparison_draws_only_what_is_proved():
    systems = {"ball": methods.heavy_ball(1, 10).at_rest(), "triple": methods.triple_momentum(1, 10)}
    found = iq.compare(systems, F10, 12)
    lines = found.plot().lines
    for name, dashed in zip(systems, (line for line in lines if line.get_linestyle() == "--"), strict=True):
        gains = np.array([bound.gain for bound in found.bounds[name].values()])
        assert (gains <= dashed.get_ydata() * (1 + 1e-6)).all()
        assert (gains / dashed.get_ydata()).max() > 0.8
    gaps = iq.compare(systems, F10, 2, measure="function_gap")
    assert all(line.get_linestyle() != "--" for line in gaps.plot().lines)
    assert "stay ahead" not in str(gaps)


def test_a_method_stays_ahead_from_the_printed_step():
    found = iq.compare({"descent": methods.gradient_descent(2 / 11), "triple": methods.triple_momentum(1, 10)}, F10, 14)
    assert "from N = 9 on, if not sooner, triple is proved to stay ahead of descent" in str(found)
    assert [N for N, bound in found.bounds["triple"].items() if bound.gain < (9 / 11) ** N] == list(range(9, 15))


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 40))
def test_pivoting_agrees_with_scipy_from_any_basis(seed, width, height):
    random = np.random.default_rng(seed)
    A, c = np.r_[np.ones((1, width)), random.standard_normal((height, width))], random.standard_normal(width)
    b, count = random.uniform(0.1, 1, height + 1), random.integers(min(width, height) + 1)
    found = maximize(A, b, c, np.arange(height + 1) < count, np.arange(width) < count)
    assert c @ found.x == pytest.approx(-linprog(-c, A_ub=A, b_ub=b).fun, abs=1e-8)
    assert found.duals @ b == pytest.approx(c @ found.x, abs=1e-9)
