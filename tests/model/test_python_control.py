"""python-control in and out."""

import itertools
import math

import control as ct
import numpy as np
import pytest
from support import F10, close

import iqcpep as iq
from iqcpep import methods
from iqcpep.model.real_oracles import Oracle


def test_gradient_descent_is_an_integrator_under_negative_feedback():
    G = ct.tf(methods.gradient_descent(0.1).to_control())
    assert (G.num[0][0], G.den[0][0]) == (pytest.approx([0.1]), pytest.approx([1, -1]))
    assert iq.asymptotic_rate(ct.tf([0.1], [1, -1], True), F10).upper == pytest.approx(0.9, abs=1e-6)
    close(iq.finite_bound(ct.ss(1, 0.1, 1, 0, True), F10, 3), 0.9**6)
    assert iq.System.from_control(ct.ss(1, -0.1, 1, 0, True), sign=1).B[0, 0] == -0.1


@pytest.mark.parametrize("dt", [True, 0.1])
def test_dt_and_names_survive(dt):
    plant = ct.ss([[0.5, 1], [0, 0.2]], [0, 1], [1, 0], 0.3, dt, inputs="force", outputs="place", states=["p", "v"])
    back = iq.System.from_control(plant).to_control()
    assert (back.dt, type(back.dt)) == (dt, type(dt))
    assert (back.input_labels, back.output_labels, back.state_labels) == (["force"], ["place"], ["p", "v"])
    assert all((getattr(back, key) == getattr(plant, key)).all() for key in "ABCD")


def test_time_bases():
    with pytest.raises(ValueError, match=r"sys\.sample"):
        iq.finite_bound(ct.tf([1], [1, 1]), F10, 2)
    assert iq.System.from_control(ct.ss(0.5, 1, 1, 0, None)).dt is True


def test_a_transfer_function_keeps_its_response():
    G = ct.tf([0.5, -0.2, 0.1], [2, -1, 0.3], True)
    assert iq.System.from_control(G).to_control()(0.3 + 0.8j) == pytest.approx(G(0.3 + 0.8j))


def test_rates_do_not_depend_on_coordinates_and_bounds_name_theirs():
    A, B, C, _ = methods.heavy_ball(1, 10).matrices()
    T = np.array([[30.0, 1], [-2, 0.05]])
    similar = iq.System(T @ A @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T))
    assert iq.asymptotic_rate(similar, F10).upper == pytest.approx(0.845846, abs=1e-5)
    assert "the whole state, 2 vectors in the system's own coordinates" in str(iq.finite_bound(similar, F10, 2))


def test_a_hidden_unstable_mode_stays_and_is_reported():
    G = ct.tf(np.polymul([0.1], [1, -1.2]), np.polymul([1, -0.5], [1, -1.2]), True)
    assert iq.System.from_control(G).n_states == 2
    with pytest.warns(UserWarning, match="hidden unstable mode at z = 1.2"):
        rate = iq.asymptotic_rate(G, iq.SlopeRestricted(0, 1))
    assert (rate.verdict, rate.lower) == ("does not converge", pytest.approx(1.2))
    with pytest.raises(ValueError, match="hidden mode"):
        iq.stability_margin(G)


def test_feedthrough():
    plant = ct.ss(0.5, 1, 1, 0.5, True)  # on the slope h, x' = (0.5 - h/(1 + h/2)) x
    assert iq.asymptotic_rate(plant, iq.SlopeRestricted(0, 6)).upper == pytest.approx(1, abs=1e-5)
    assert iq.stability_margin(plant).upper == pytest.approx(6)
    run = iq.simulate(plant, iq.Saturation(0.3), 2.0, 4)
    assert run.u == pytest.approx(np.clip(run.y[:4], -0.3, 0.3))
    assert run.y[:4, 0] == pytest.approx(run.x[:4, 0, 0] - 0.5 * run.u[:, 0])


@pytest.mark.parametrize(
    "system",
    [
        methods.heavy_ball(1, 10).replace(dt=0.1),
        methods.gradient_descent([0.1, 0.3, 0.12, 0.5, 0.15, 0.2]).replace(dt=0.1),
        ct.ss([[0.9, 0.3], [-0.3, 0.9]], [0.1, 0], [1, 0], 0.05, True),
    ],
)
def test_python_control_reproduces_an_exported_worst_case(system):
    worst = iq.finite_bound(system, F10, 6).worst_case()
    loop = worst.closed_loop()
    response = ct.input_output_response(loop, np.arange(7) * float(loop.dt), 0, worst.x0.ravel(), squeeze=False)
    assert isinstance(loop, ct.NonlinearIOSystem)
    assert pytest.approx(worst.x.reshape(7, -1), abs=1e-6) == response.states.T
    assert response.outputs.T[:6] == pytest.approx(worst.y[:6], abs=1e-6)
    data = worst.to_control()
    assert isinstance(data, ct.TimeResponseData)
    assert data.time == pytest.approx(response.time[:6])


def test_known_nonlinearities_stand_for_their_class():
    G = ct.tf([0.2, 0], [1, -1.8, 0.81], 0.1)
    odd = iq.finite_bound(G, iq.SlopeRestricted(0, 1, odd=True), 5)
    for phi in (iq.Saturation(2), iq.DeadZone(0.5), ct.saturation_nonlinearity(1)):
        assert iq.finite_bound(G, phi, 5).upper == odd.upper
        assert iq.simulate(G, phi, [[30.0], [-40.0]], 5).y[5, 0] ** 2 <= odd.upper * 2500
    assert "odd=False" in str(iq.finite_bound(G, ct.saturation_nonlinearity(2, -1), 2))
    loop = iq.closed_loop(G, ct.saturation_nonlinearity(1))
    response = ct.input_output_response(loop, np.arange(5) * 0.1, 0, [30, -40])
    assert response.y[0] == pytest.approx(iq.simulate(G, iq.Saturation(), [30, -40], 4).y[:, 0])


@pytest.mark.parametrize("phi", [ct.friction_backlash_nonlinearity(1), ct.relay_hysteresis_nonlinearity(1, 1)])
def test_nonlinearities_with_memory_are_refused(phi):
    for call in (lambda G: iq.finite_bound(G, phi, 2), lambda G: iq.closed_loop(G, phi)):
        with pytest.raises(ValueError, match="has memory"):
            call(ct.tf([1], [1, -0.5], True))


@pytest.mark.parametrize("phi", [iq.Saturation(2), iq.DeadZone(0.5)])
@pytest.mark.parametrize("y", [-3.0, 0.3, 1.0])
def test_a_nonlinearity_knows_its_integral(phi, y):
    points = np.linspace(0, y, 6001)
    assert phi.value(np.array([y])) == pytest.approx(np.trapezoid(phi(points), points), abs=1e-6)


SERVO = ct.ss([[0, 1], [-1, -0.4]], [[0], [1.5]], [[1, 0]], 0).sample(0.2)
PLANTS = {
    "servo": SERVO,
    "feedthrough": ct.ss([[0.9, 0.3], [-0.3, 0.9]], [0.1, 0], [1, 0], 0.05, True),
    "two channels": ct.ss([[0.5, 0.2], [-0.1, 0.7]], [[0.3, 0.1], [0, 0.4]], np.eye(2), [[0.1, 0], [0.2, 0]], 0.5),
}


def assert_replays(G, run, data):
    """python-control, given the response's inputs, finds its outputs and states."""
    wide = ct.ss(*(np.kron(matrix, np.eye(run.dimension)) for matrix in ct.ssdata(G)), G.dt)
    replay = ct.forced_response(wide, data.time, data.inputs, run.x0.ravel())
    assert np.abs(data.inputs).max() > 1e-3
    assert replay.outputs == pytest.approx(data.outputs, abs=1e-9)
    assert replay.states == pytest.approx(data.states, abs=1e-9)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("name", PLANTS)
def test_a_response_replays_on_the_plant(name, sign):
    G = PLANTS[name]
    system = iq.System.from_control(G, sign).replace(name="renamed")
    runs = [iq.simulate(system, [np.tanh] * G.ninputs, x0, 6) for x0 in ([3.0, -1.0], [[3.0, 1], [-1, 2]])]
    runs.append(iq.finite_bound(system, iq.SlopeRestricted(0.2, 1), 3).worst_case())
    for run in runs:
        assert_replays(G, run, run.to_control())
        assert_replays(system.to_control(), run, run.to_control(-1))
        assert_replays(system.to_control(-sign), run, run.to_control(-sign))


def test_a_response_of_a_method_or_of_a_rate_replays():
    method, positive = methods.heavy_ball(1, 10), iq.System.from_control(-SERVO, sign=1)
    run = iq.simulate(method, lambda y: 3 * y, [1.0, 2.0], 5)
    assert_replays(method.to_control(), run, run.to_control())
    run = iq.asymptotic_rate(positive, iq.SlopeRestricted(0.2, 1), window=1).worst_case(N=5)
    assert_replays(-SERVO, run, run.to_control())
    with pytest.raises(ValueError, match="sign must be"):
        run.to_control(0)
    with pytest.raises(ValueError, match="0 steps"):
        iq.simulate(SERVO, np.tanh, [1, 0], 0).to_control()


def static(function, size=1):
    return ct.nlsys(None, lambda t, x, u, params: function(t, u), inputs=size, outputs=size, dt=None)


@pytest.mark.parametrize(
    "gain",
    [
        ct.tf(0.5, 1, 0.2),
        ct.tf(1, 2),
        ct.ss([], [], [], 0.5),
        ct.frd([0.5, 0.5, 0.5], [0.1, 1, 10]),
        static(lambda t, u: u[0] / 2),
    ],
)
@pytest.mark.parametrize("name", ["servo", "feedthrough"])
def test_a_static_system_is_its_gain(name, gain):
    G = PLANTS[name]
    times = np.arange(8) * float(G.dt)
    expected = ct.initial_response(ct.feedback(G, 0.5), times, [3, -1]).outputs
    assert iq.simulate(G, gain, [3, -1], 7).y[:, 0] == pytest.approx(expected)
    assert iq.simulate(G, gain, [[3, 6], [-1, -2]], 7).y == pytest.approx(np.outer(expected, [1, 2]))
    assert ct.input_output_response(iq.closed_loop(G, gain), times, 0, [3, -1]).y[0] == pytest.approx(expected)


def test_a_static_system_with_several_inputs_acts_on_the_vector():
    K, method = np.array([[1.0, 2], [-0.5, 3]]), methods.gradient_descent(0.1)
    for gain in (ct.ss([], [], [], K), ct.tf(K[..., None].tolist(), [[[1], [1]]] * 2), static(lambda t, u: K @ u, 2)):
        assert iq.simulate(method, gain, [[1, 2]], 1).y[1] == pytest.approx([1, 2] - 0.1 * K @ [1, 2])
        with pytest.raises(ValueError, match="has 2 inputs"):
            iq.simulate(method, gain, [1], 1)
    with pytest.raises(ValueError, match="as many inputs as outputs"):
        iq.simulate(method, ct.ss([], [], [], [[1, 2]]), [[1, 2]], 1)


def test_a_static_system_may_read_the_time():
    phi = static(lambda t, u: np.cos(3 * t) * np.tanh(u))
    expected = ct.input_output_response(ct.feedback(SERVO, phi), np.arange(8) * 0.2, 0, [3, -1]).outputs
    assert iq.simulate(SERVO, phi, [3, -1], 7).y[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "phi",
    [
        ct.tf(1, [1, -0.5], 0.2),
        ct.tf([1, 0], 1, 0.2),
        ct.ss(0.5, 1, 1, 0, 0.2),
        ct.frd(ct.tf(1, [1, 1]), [0.1, 1, 10]),
        ct.nlsys(lambda t, x, u, params: u, None, inputs=1, outputs=1, states=1, dt=0.2),
    ],
)
def test_an_oracle_with_dynamics_is_refused(phi):
    for call in (iq.closed_loop, iq.asymptotic_rate, lambda G, phi: iq.simulate(G, phi, [1, 0], 2)):
        with pytest.raises(ValueError, match=r"has memory.*into the plant"):
            call(SERVO, phi)


class Soft(ct.DescribingFunctionNonlinearity):
    def __call__(self, x):
        return math.tanh(x) if x > 0 else x / 2


class Play(ct.DescribingFunctionNonlinearity):
    centre = 0.0

    def __call__(self, x):
        self.centre = min(max(self.centre, x - 0.5), x + 0.5)
        return self.centre


class Steep(ct.saturation_nonlinearity):
    def __call__(self, x):
        return super().__call__(5 * x)


class OwnSteep(iq.Saturation):
    def __call__(self, y):
        return super().__call__(5 * y)


def test_a_nonlinearity_that_does_not_say_whether_it_is_static_is_judged_by_its_answers():
    x = np.array([[3.0, -2], [0, 1]])
    run = iq.simulate(SERVO, Soft(), x, 20)
    for _ in range(20):
        x = SERVO.A @ x - SERVO.B * [Soft()(y) for y in x[0]]
    assert run.x[-1] == pytest.approx(x)
    with pytest.raises(ValueError, match="Play has memory"):
        iq.simulate(SERVO, Play(), [3, 0], 20)


@pytest.mark.parametrize("phi", [Soft(), Steep(), OwnSteep(), np.tanh, ct.tf(0.5, 1), static(lambda t, u: u)])
def test_an_unknown_nonlinearity_is_asked_for_its_slopes(phi):
    with pytest.raises(TypeError, match=r"SlopeRestricted\(m, L\)"):
        iq.finite_bound(SERVO, phi, 2)


@pytest.mark.parametrize(
    ("phi", "integral"),
    [
        (ct.saturation_nonlinearity(1), iq.Saturation(1).value),
        (lambda y: np.clip(y, -1, 1), iq.Saturation(1).value),
        (lambda y: y - np.clip(y, -1, 1), iq.DeadZone(1).value),
        (np.sign, lambda y: np.abs(y).sum()),
        (lambda y: y * np.exp(-y * y), lambda y: -np.expm1(-y * y).sum() / 2),
        (ct.tf(0.5, 1), lambda y: y @ y / 4),
        (Steep(), lambda y: iq.Saturation(1).value(5 * y) / 5),
    ],
)
def test_the_integral_of_an_oracle(phi, integral):
    for y in map(np.array, ([0.0], [1e-9], [-0.3], [1.001], [-7.0, 2.3], [1e6])):
        assert Oracle("f", phi).value(y) == pytest.approx(integral(y), rel=1e-9, abs=0)


@pytest.mark.filterwarnings("ignore:asymmetric saturation")
@pytest.mark.parametrize("limits", [(2, -1), (2, 1)])
def test_the_integral_of_an_uneven_saturation(limits):
    phi = ct.saturation_nonlinearity(*limits)
    for y in (-3.0, 0.5, 3.0):
        points = np.linspace(0, y, 6001)
        assert Oracle("f", phi).value(np.array([y])) == pytest.approx(np.trapezoid(phi(points), points), abs=1e-6)


def test_a_lyapunov_function_takes_any_nonlinearity():
    rate, run = iq.asymptotic_rate(SERVO, iq.Saturation(1), window=2), iq.simulate(SERVO, iq.Saturation(1), [3, 0], 20)
    expected = rate.lyapunov(run, iq.Saturation(1))
    for phi in (ct.saturation_nonlinearity(1), lambda y: np.clip(y, -1, 1)):
        assert rate.lyapunov(run, phi) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("phi", [iq.Saturation(1), ct.saturation_nonlinearity(1), iq.SlopeRestricted(0, 1, odd=True)])
def test_two_runs_use_the_slopes_alone(phi):
    def output(function, x):
        for _ in range(4):
            x = SERVO.A @ x - SERVO.B * function(x[0])
        return x[0]

    def ratio(function, a, b):
        return np.sum((output(function, a) - output(function, b)) ** 2) / np.sum((a - b) ** 2)

    bound = iq.finite_bound(SERVO, phi, 4, paired=True)
    assert "odd=False" in str(bound)
    assert bound.certificate.verify()
    starts = 2 * np.random.default_rng(0).normal(size=(300, 2, 2, 1))
    assert max(ratio(iq.Saturation(1), *pair) for pair in starts) <= bound.upper
    worst = bound.worst_case()
    f = worst.function.gradient
    assert ratio(f, worst.x0, worst.other.x0) == pytest.approx(bound.upper, rel=1e-5)
    points = [np.zeros(worst.dimension), *worst.y, *worst.other.y]
    assert f(points[0]) == pytest.approx(0, abs=1e-7)
    for a, b in itertools.combinations(points, 2):
        assert (f(a) - f(b)) @ (a - b - f(a) + f(b)) >= -1e-7 * (a - b) @ (a - b)
