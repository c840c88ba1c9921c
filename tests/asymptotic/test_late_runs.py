"""Late runs, against plain loops on their functions and against finite bounds."""

import itertools
import math

import numpy as np
import pytest

import iqcpep as iq
from iqcpep import methods
from iqcpep.asymptotic.frequency.circle import Plant
from iqcpep.asymptotic.frequency.rates import FrequencyRates
from iqcpep.asymptotic.steps import lead_in
from iqcpep.asymptotic.steps.late_runs import latest_run
from iqcpep.posing.questions import pose_loop
from iqcpep.witness.modes import LinearLoops


def late(system, classes, accuracy, upper=1000, spirals=False):
    loop = pose_loop(system, classes)
    deviations = loop.deviations
    modes = LinearLoops(deviations.system, deviations.classes).worst()
    if spirals:
        modes = FrequencyRates(loop, modes, 5e-7, Plant(deviations.system)).slowest()
    return latest_run(deviations.system.replace(X0=system.X0), deviations.classes, modes, accuracy, upper)


def assert_replays(system, run):
    case = run.worst_case()
    start = np.linalg.pinv(system.X0) @ case.x0
    assert np.linalg.norm(start) == pytest.approx(1)
    assert np.allclose(system.X0 @ start, case.x0, atol=1e-12)
    replay = iq.simulate(system, case.functions, case.x0, run.step)
    assert np.linalg.norm(replay.output()[-1]) == pytest.approx(run.gain, rel=1e-6)
    assert case.value == pytest.approx(run.gain**2, rel=1e-6)


@pytest.mark.parametrize(("m", "L", "upper"), [(1, 4, 26), (1, 10, 87), (1e-7, 1e-6, 87), (1e7, 1e8, 87)])
def test_heavy_ball_in_a_plain_loop(m, L, upper):
    run = late(methods.heavy_ball(m, L), iq.SmoothStronglyConvex(m, L), 1e-6, upper, spirals=True)
    assert upper - 2 <= run.step + 1 <= upper
    case = run.worst_case()
    seen = [(np.zeros(case.dimension), 0.0, np.zeros(case.dimension))]
    alpha, beta = 4 / (L**0.5 + m**0.5) ** 2, ((L**0.5 - m**0.5) / (L**0.5 + m**0.5)) ** 2
    x, before = case.x0
    for _ in range(run.step):
        seen.append((x, case.function.value(x), gradient := case.function.gradient(x)))
        x, before = x - alpha * gradient + beta * (x - before), x
    assert np.linalg.norm(x) / np.linalg.norm(case.x0) == pytest.approx(run.gain, rel=1e-6)
    assert run.gain > 1e-6
    for (x, f, g), (y, e, h) in itertools.permutations(seen, 2):
        excess = g - h - m * (x - y)
        slack = f - e - h @ (x - y) - m / 2 * (x - y) @ (x - y) - excess @ excess / (2 * (L - m))
        assert slack >= -1e-12 * L * (x @ x + y @ y)


@pytest.mark.parametrize(("L", "constant"), [(4, 2.668), (10, 4.807), (100, 18.19), (1000, 61.3)])
def test_triple_momentum_is_worst_on_two_slopes(L, constant):
    system, upper = methods.triple_momentum(1, L), math.ceil(math.log(1e-6 / constant) / math.log(1 - L**-0.5))
    run = late(system, iq.SmoothStronglyConvex(1, L), 1e-6, upper)
    assert upper - 1 <= run.step + 1 <= upper
    state = run.worst_case().x0.ravel()
    side = np.sign(system.C @ state)
    for _ in range(run.step):
        y = system.C @ state
        state = system.A @ state + system.B @ (y * np.where(y * side > 0, L, 1))
    assert abs(system.C @ state).item() > 1e-6
    assert_replays(system, run)


SMOOTH = iq.SmoothStronglyConvex(1, 10)
PERIODIC = iq.System(A=1, B=[[[-0.05]], [[-0.25]]], C=1, periodic=True)
SPLIT = iq.System(A=1, B=[[-0.1, -0.1]], C=[[1], [1]], D=[[0, 0], [-0.1, -0.1]], optimum="each")


@pytest.mark.parametrize(
    ("system", "classes", "accuracy", "spirals"),
    [
        (methods.heavy_ball(1, 10), SMOOTH, 0.05, True),
        (methods.heavy_ball(1, 10), SMOOTH, 0.5, True),
        (methods.heavy_ball(1, 10).at_rest(), SMOOTH, 0.05, True),
        (methods.nesterov(1, 10).replace(output="xi"), SMOOTH, 0.01, True),
        (methods.triple_momentum(1, 10).at_rest(), SMOOTH, 0.01, False),
        (PERIODIC, SMOOTH, 0.1, False),
        (SPLIT, [SMOOTH, iq.Convex()], 0.5, False),
        (iq.System(A=1, B=-0.5, C=1, D=-0.5), iq.SmoothStronglyConvex(1, math.inf), 0.05, False),
        (iq.System(A=1, B=-0.1, C=1), iq.SectorBounded(1, 10), 0.5, False),
    ],
)
def test_a_run_replays_and_stays_under_the_finite_bound(system, classes, accuracy, spirals):
    run = late(system, classes, accuracy, spirals=spirals)
    assert accuracy < run.gain <= iq.finite_bound(system, classes, run.step).gain * (1 + 1e-9)
    assert_replays(system, run)


def test_the_last_of_oscillating_gains():
    system, cls = methods.heavy_ball(alpha=0.01, beta=0.97), iq.SmoothStronglyConvex(1, 1)
    loop = system.A + system.B @ system.C
    above = [k for k in range(900) if np.linalg.norm(system.C @ np.linalg.matrix_power(loop, k)) > 1e-3]
    assert len(above) <= max(above) == late(system, cls, 1e-3, 900).step


def test_a_million_steps():
    run = late(methods.gradient_descent(1e-5), iq.SmoothStronglyConvex(1, 1e5), 1e-5, 2_000_000)
    assert run.step == math.floor(math.log(1e-5) / math.log1p(-1e-5))
    with pytest.raises(ValueError, match="up to 2000 steps"):
        run.worst_case()


def test_no_run_exceeds_a_loose_accuracy():
    assert late(methods.gradient_descent(0.1), SMOOTH, 1.0) is None


def test_the_gate_refuses_steps_that_break_a_condition(monkeypatch):
    monkeypatch.setattr(lead_in, "KEPT_ROOM", -0.01)
    system = methods.heavy_ball(1, 10)
    run = late(system, SMOOTH, 1e-6, 87, spirals=True)
    assert "lead" not in run.kind
    assert_replays(system, run)
