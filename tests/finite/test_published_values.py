"""The published values of THG, the Exercises and the ITEM paper."""

import math

import pytest
from support import SMOOTH, close

import iqcpep as iq
from iqcpep import expr, methods
from iqcpep.expr import gap, gradient, norm2, output

TABLE_1 = {
    1: (1.5, 8.0),
    2: (1.6058, 14.85),
    5: (1.7471, 36.94),
    10: (1.8341, 75.36),
    20: (1.8971, 153.77),
    30: (1.9238, 232.85),
    40: (1.9388, 312.21),
    50: (1.9486, 391.72),
}
TABLE_4 = {
    2: (3.0, 3.0, 3.0),
    4: (5.84, 5.84, 5.0),
    10: (15.14, 15.62, 12.66),
    20: (25.08, 34.49, 30.77),
    30: (35.13, 58.50, 55.38),
}


@pytest.mark.parametrize("N", TABLE_1)
def test_thg_table_1(N):
    h = methods.optimal_step(N)
    bound = iq.finite_bound(methods.gradient_descent(h), SMOOTH, N, measure="function_gap")
    close(bound, 1 / (4 * N * h + 2))
    assert (round(h, 4), round(1 / bound.value, 2)) == TABLE_1[N]


@pytest.mark.parametrize("N", TABLE_4)
def test_thg_table_4(N):
    cases = (
        (methods.fgm(), "gradient_norm"),
        (methods.fgm(), "best_gradient_norm"),
        (methods.mfgm(N=N), "best_gradient_norm"),
    )
    assert tuple(round(1 / iq.finite_bound(s, SMOOTH, N, measure=m).gain, 2) for s, m in cases) == TABLE_4[N]


def test_best_over_the_primary_sequence_is_another_number():
    bound = iq.finite_bound(methods.fgm(), SMOOTH, 10, measure="best_gradient_norm", output="primary")
    assert round(1 / bound.gain, 2) == 17.87


@pytest.mark.parametrize("kappa", [0, 0.01, 0.1, 0.5])
@pytest.mark.parametrize("N", [1, 3, 8, 15])
def test_thg_conjectures_1_to_3(N, kappa):
    for h in (0.05, 0.5, 1.0, 1.5, 1.95, methods.optimal_step(N, kappa)):

        def worst(n, h=h):
            return max(kappa / (kappa - 1 + (1 - kappa * h) ** -n) if kappa else 1 / (n * h + 1), abs(1 - h) ** n)

        question = methods.gradient_descent(h / 2), iq.SmoothStronglyConvex(2 * kappa, 2), N
        close(iq.finite_bound(*question, measure="function_gap"), worst(2 * N))
        close(iq.finite_bound(*question, measure="gradient_norm"), 4 * worst(N) ** 2)


@pytest.mark.parametrize("sequence", ["primary", "secondary"])
@pytest.mark.parametrize("N", [1, 2, 5, 12, 25])
def test_thg_conjectures_4_and_5(N, sequence):
    for system in (methods.fgm(), methods.ogm(N=N)):
        total = methods.step_matrix(system, N, output=sequence)[-1].sum()
        close(iq.finite_bound(system, SMOOTH, N, measure="function_gap", output=sequence), 1 / (4 * total + 2))


RESIDUAL = norm2(output(-1) - gradient(output(-1)))
APART = norm2(expr.prox(output(-1), oracle="Q1") - expr.prox(output(-1), oracle="Q2"))
GAP, SET, UNIT, STRONG = (
    {"measure": "function_gap"},
    iq.Indicator(),
    iq.LipschitzConvex(1),
    iq.SmoothStronglyConvex(0.1, 1),
)
GD = methods.gradient_descent(1)
# N = 5. Seven-digit values are PEPit's; the others are closed forms.
EXERCISES = {
    "1.9": (GD, STRONG, {"measure": "gradient_norm", "initial": "gradient_norm"}, 0.9**10),
    "1.10": (GD, STRONG, GAP | {"initial": "function_gap"}, 0.9**10),
    "1.14": (GD, SMOOTH, GAP, 1 / 22),
    "1.15": (GD, SMOOTH, {"measure": "gradient_norm"}, 1 / 36),
    "gradient from gap": (GD, SMOOTH, {"measure": "gradient_norm", "initial": "function_gap"}, 2 / 11),
    "nonconvex": (GD, iq.Smooth(1), {"measure": "best_gradient_norm", "initial": "function_gap"}, 4 / 17),
    "3": (methods.convex_heavy_ball(), SMOOTH, GAP, 1 / 12),
    "4": (methods.proximal_point(3), iq.Convex(), GAP, 1 / 60),
    "5 projected": (methods.projected_gradient(1), [SMOOTH, iq.Indicator(2)], GAP | {"initial": "feasible"}, 4 / 20),
    "5 Frank-Wolfe": (methods.frank_wolfe(), [SMOOTH, iq.Indicator(1)], GAP | {"initial": "feasible"}, 0.1462125),
    "6": (methods.proximal_point(), iq.Monotone(), {"measure": norm2(output(5) - output(4))}, 0.8**4 / 5),
    "7 Halpern": (methods.halpern(), iq.Lipschitz(), {"measure": RESIDUAL}, 4 / 36),
    "7 Mann": (methods.krasnoselskii_mann(), iq.Lipschitz(), {"measure": RESIDUAL}, 0.3478212),
    "8 best": (methods.subgradient(6**-0.5), UNIT, {"measure": "best_function_gap"}, 6**-0.5),
    "8 last": (methods.subgradient(6**-0.5), UNIT, GAP, 0.6326159),
    "8 monotone": (methods.quasi_monotone_subgradient(5, 2, 3), iq.LipschitzConvex(2), GAP | {"radius": 3}, 6**0.5),
    "9": (methods.proximal_gradient(1), [STRONG, iq.Convex()], {}, 0.9**10),
    "9 gap": (methods.proximal_gradient(1), [SMOOTH, iq.Convex()], GAP, 1 / 20),
    "10": (methods.douglas_rachford(20), [iq.Convex(), STRONG], {"paired": True}, (20 / 21) ** 10),
    "11 alternating": (methods.alternating_projections(), SET, {"measure": APART}, 0.9**9 / 10),
    "11 averaged": (methods.averaged_projections(), SET, {"measure": APART}, 0.1279984),
}  # fmt: skip


@pytest.mark.parametrize("name", EXERCISES)
def test_exercises(name):
    system, classes, options, value = EXERCISES[name]
    close(iq.finite_bound(system, classes, 5, **options), value)


def test_dykstra_against_a_program_written_from_scratch():
    """The last projection onto Q2 is left out by hand, as x_N is in Q2. With it a solver loses four digits."""
    import cvxpy as cp
    import numpy as np

    basis, sets = iter(np.eye(12)), ([(np.zeros(12),) * 2], [(np.zeros(12),) * 2])

    def project(which, point):
        normal = next(basis)
        sets[which].append((point - normal, normal))
        return point - normal

    x = start = next(basis)
    p = q = 0
    for _ in range(5):
        y = project(0, x + p)
        p, x = x + p - y, project(1, y + q)
        q = y + q - x
    apart, G = project(0, x) - x, cp.Variable((12, 12), PSD=True)
    rules = [s @ G @ (b - a) >= 0 for own in sets for a, _ in own for b, s in own[1:] if a is not b]
    value = cp.Problem(cp.Maximize(apart @ G @ apart), [*rules, start @ G @ start <= 1]).solve("CLARABEL")
    close(iq.finite_bound(methods.dykstra(), SET, 5, measure=APART), value)


def test_heavy_ball_at_rest_in_function_values():
    system = methods.heavy_ball(alpha=0.5, beta=math.sqrt(0.475)).at_rest()
    close(iq.finite_bound(system, STRONG, 2, measure="function_gap", initial="function_gap"), 0.7534931)


@pytest.mark.parametrize("measure", ["distance", "function_gap"])
def test_exercise_1_16_is_unbounded(measure):
    assert iq.finite_bound(GD, SMOOTH, 3, measure=measure, initial="gradient_norm").value == math.inf


def test_the_optimum_of_a_sum_is_not_that_of_its_parts():
    projected = methods.projected_gradient(1)
    close(iq.finite_bound(projected, [SMOOTH, SET], 5, **GAP), 1 / 20)
    close(iq.finite_bound(projected.replace(optimum="each"), [SMOOTH, SET], 5, **GAP), 1 / 22)


def item_potential(A, q=0.1, skew=1.0):
    """One step of ITEM from (z_k, y_{k-1}), and its potential before and after."""
    B = ((1 + q) * A + 2 * (1 + math.sqrt((1 + A) * (1 + q * A)))) / (1 - q) ** 2
    beta, delta = A / ((1 - q) * B), ((1 - q) ** 2 * B - (1 + q) * A) / (2 * (1 + q + q * A))

    def step(z, y, grad):
        y = (1 - beta) * z + beta * (y - grad(y))
        return (1 - q * delta) * z + q * delta * y - delta * grad(y), y

    def phi(k, weight):
        z, y = output(k, "z"), output(k, "y")
        psi = gap(y) - norm2(gradient(y)) / 2 - q / (2 * (1 - q)) * norm2(y - gradient(y))
        return (1 - q) * weight * psi + (1 + q * weight) * norm2(z)

    return iq.System.from_function(step), STRONG, phi(0, A), phi(1, B * skew)


@pytest.mark.parametrize("A", [0, 3, 200])
def test_the_potential_of_item(A):
    check = iq.check_potential(*item_potential(A))
    assert (check.verdict, check.bound.certificate.verify()) == ("confirmed", True)
    refuted = iq.check_potential(*item_potential(A, skew=1.001))
    assert (bool(refuted), refuted.verdict) == (False, "refuted")
    example = refuted.example()
    assert iq.simulate(example.system, example.function, example.x0, 1).x == pytest.approx(example.x, abs=1e-6)
    assert example.value > 1e-5


def test_a_class_whose_conditions_are_only_necessary_says_so():
    with pytest.warns(iq.AccuracyWarning, match="wider"):
        bound = iq.finite_bound(methods.extragradient(0.5), iq.MonotoneLipschitz(1), 3, measure="gradient_norm")
    assert bound.lower == pytest.approx((1 - 0.25 + 0.0625) ** 3, rel=1e-9)  # a rotation
    assert bound.certificate.verify()
