"""python-control in and out."""

import control as ct
import numpy as np
import pytest
from support import F10, close

import iqcpep as iq
from iqcpep import methods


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
