"""What is measured from where: no answer at the optimum is guessed, and no method is assumed to rest there."""

import math
from fractions import Fraction

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import F10, SMOOTH, close

import iqcpep as iq
from iqcpep import methods
from iqcpep.expr import gap, gradient, norm2, output, y

F, S = iq.System.from_function, iq.SmoothStronglyConvex
GAP = {"measure": "function_gap"}
RESIDUAL = norm2(output(-1) - gradient(output(-1)))


def incremental(x, grad_f1, grad_f2):
    x = x - 0.5 * grad_f1(x)
    return x - 0.5 * grad_f2(x)


def decayed(x, grad):
    return 0.9 * x - 0.1 * grad(x)


@pytest.mark.parametrize("L", [1e-8, 1, 10, 1e8])
@pytest.mark.parametrize("N", [1, 4])
def test_every_spelling_of_projected_gradient_has_one_bound(N, L):
    spellings = [
        methods.projected_gradient(1 / L),
        F(lambda x, grad, project: project(x - grad(x) / L)),
        F(lambda x, grad, project: project(x - grad(x) / L), optimum="sum"),
        F(lambda x, grad, prox: prox(x - grad(x) / L, 7)),
        iq.System(1, [[-1 / L, -1]], [[1], [1]], [[0, 0], [-1 / L, -1]]),
    ]
    norms = []
    for system in spellings:
        close(iq.finite_bound(system, [iq.SmoothConvex(L), iq.Indicator()], N, **GAP), L / (4 * N))
        norms.append(iq.finite_bound(system, [S(L / 2, L), iq.Indicator()], N, measure="gradient_norm").value)
    assert norms == pytest.approx([norms[0]] * len(norms), rel=2e-6)


@pytest.mark.parametrize("scale", [1, 3, 1e-4])
def test_an_lmo_may_be_rescaled(scale):
    def step(x, k, grad, lmo):
        return k / (k + 2) * x + 2 / (k + 2) * lmo(scale * (k + 1) * grad(x))

    close(iq.finite_bound(F(step), [SMOOTH, iq.Indicator(1)], 5, **GAP, initial="feasible"), 0.1462125)


@given(st.floats(0.01, 0.9), st.floats(0.01, 0.9))
def test_momentum_with_any_floats_is_the_method_that_was_meant(beta, gamma):
    def step(x, previous, grad):
        return (1 + beta) * x - beta * previous - grad((1 + gamma) * x - gamma * previous), x

    matrices = iq.System([[1 + beta, -beta], [1, 0]], [-1, 0], [1 + gamma, -gamma], outputs={"xi": [1, 0]})
    criterion = {"measure": "gradient_norm", "initial": "function_gap"}
    value = iq.finite_bound(methods.momentum(1, beta, gamma).at_rest(), SMOOTH, 3, output="xi", **criterion).value
    is_rounded = any(Fraction(1 + c) != 1 + Fraction(c) for c in (beta, gamma))
    for system, name in ((F(step), "x"), (matrices, "xi")):
        bound = iq.finite_bound(system.at_rest(), SMOOTH, 3, output=name, **criterion)
        close(bound, value, rel=2e-6)
        assert ("moved by rounding" in str(bound)) == is_rounded
        assert "y* is any minimizer" in str(bound)


def test_a_real_decay_is_not_taken_for_rounding():
    with pytest.warns(iq.AssumptionWarning):
        assert iq.finite_bound(F(lambda x, grad: (1 - 1e-12) * x - grad(x)), SMOOTH, 2, **GAP).lower == math.inf


def test_a_step_size_may_be_rounded_in_two_ways():
    def step(x, previous, grad, prox):
        new = prox(x + 0.3 * (x - previous) - grad(x) / 10, 0.1)
        return 0.3 * x + 0.7 * new, x

    def exactly(x, previous, grad, prox):
        new = prox(x + 0.3 * (x - previous) - 0.1 * grad(x), 0.1)
        return x + 0.7 * (new - x), x

    question = [iq.SmoothConvex(10), iq.Convex()], 3
    criterion = {"measure": gap(y(2, 1))}
    value = iq.finite_bound(F(exactly, X0=[1, 1]), *question, **criterion).value
    close(iq.finite_bound(F(step, X0=[1, 1]), *question, **criterion), value, rel=2e-6)


@pytest.mark.parametrize("N", [1, 2, 5, 12, 30])
def test_ogm_g_as_published(N):
    theta = [1.0]
    for k in range(N):
        theta.insert(0, (1 + math.sqrt(1 + (8 if k == N - 1 else 4) * theta[0] ** 2)) / 2)

    def step(x, v, k, grad):
        now, later, new = theta[k], theta[k + 1], x - grad(x)
        ratio = (2 * later - 1) / (2 * now - 1)
        return new + (now - 1) / now * ratio * (new - v) + ratio * (new - x), new

    close(
        iq.finite_bound(F(step, X0=[1, 1]), SMOOTH, N, measure="gradient_norm", initial="function_gap"),
        2 / theta[0] ** 2,
    )


def test_a_formula_need_not_reach_past_its_horizon(tmp_path):
    bound = iq.finite_bound(F(lambda x, k, grad: x - grad(x) / (3 - k)), SMOOTH, 3, **GAP)
    close(bound, 1 / (4 * (1 / 3 + 1 / 2 + 1) + 2))
    bound.certificate.save(tmp_path / "proof.json")
    assert iq.Certificate.load(tmp_path / "proof.json").verify()


def test_the_minimizer_of_a_sum_is_not_that_of_its_nonconvex_part():
    question = methods.proximal_gradient(1), [iq.Smooth(1), S(2, 2)]
    close(iq.finite_bound(*question, 1), 4 / 9)  # f = -x²/2, h = x²
    assert iq.asymptotic_rate(*question).upper == pytest.approx(2 / 3, abs=1e-6)


def test_a_nonconvex_sum_is_bounded_below_by_hypothesis():
    residual = iq.expr.minimum(*(norm2(output(k + 1) - output(k)) for k in range(3)))
    bound = iq.finite_bound(
        methods.proximal_gradient(0.5), [iq.Smooth(1), iq.Convex()], 3, measure=residual, initial="function_gap"
    )
    assert bound.gap <= 1e-6
    assert 1 / 6 < bound.value <= 1 / (3 * 1.5)  # each step gains (1/α - L/2) times its squared length
    assert "F ≥ F* at the iterates" in str(bound)


def test_douglas_rachford_is_valued_at_its_prox_point():
    bound = iq.finite_bound(methods.douglas_rachford(), S(1, 2), 5, **GAP)
    assert str(bound).startswith("F(y1_5) - F* ≤")
    assert "prox's point" in str(bound)
    assert "w* = y* + u_h*" in str(bound)
    w = 3.0  # on h = (x - 1)²/2 and f = (x + 1)²/2, where w* = -1
    for _ in range(5):
        x = (w + 1) / 2
        w += (2 * x - w - 1) / 2 - x
    assert ((w + 1) / 2) ** 2 <= bound.upper * 16
    assert iq.finite_bound(methods.douglas_rachford(), S(1, 2), 5, output="w", **GAP).lower == math.inf


@pytest.mark.parametrize("measure", ["function_gap", "gradient_norm", "best_function_gap"])
@pytest.mark.parametrize(
    ("step", "classes", "remedy"),
    [
        (incremental, S(1, 2), "each"),
        (decayed, F10, "origin"),
        (lambda x, grad, prox: prox(x - 0.5 * grad(x), 1), S(1, 2), "each"),
    ],
)
def test_a_method_that_leaves_the_minimizer_says_so(step, classes, remedy, measure):
    criterion = (
        {"measure": measure} if "best" not in measure else {"measure": iq.expr.minimum(gap(output(1)), gap(output(3)))}
    )
    with pytest.warns(iq.AssumptionWarning, match=f"optimum='{remedy}'"):
        bound = iq.finite_bound(F(step), classes, 3, **criterion)
    assert bound.lower == math.inf
    assert "does not rest at y*" in str(bound)
    assert f"optimum='{remedy}'" in str(bound)
    assumed = iq.finite_bound(F(step, optimum=remedy), classes, 3, **criterion)
    assert assumed.proved
    assert ("each answer at the optimum is zero" if remedy == "each" else "φ(0) = 0") in str(assumed)


@pytest.mark.parametrize(("step", "classes", "rate"), [(incremental, S(1, 2), 0.25), (decayed, F10, 0.8)])
def test_distances_are_to_the_methods_own_rest_point(step, classes, rate):
    with pytest.warns(iq.AssumptionWarning, match="need not be the minimizer"):
        results = iq.finite_bound(F(step), classes, 4), iq.asymptotic_rate(F(step), classes)
    close(results[0], rate**8)
    assert results[1].upper == pytest.approx(rate, abs=1e-6)
    assert all("rest point" in str(result) and "need not be a minimizer" in str(result) for result in results)


def test_every_analysis_warns():
    for ask in (
        lambda: iq.noise_gain(F(decayed), F10, window=1),
        lambda: iq.compare(F(decayed), F10, 2, rates=False),
        lambda: iq.check_potential(F(decayed), F10, gap(output(0)), gap(output(1))),
        lambda: iq.design.tune(lambda a: F(lambda x, grad: 0.9 * x - a * grad(x)), 0.1, F10, 1, evaluations=3),
    ):
        with pytest.warns(iq.AssumptionWarning):
            ask()


def test_calls_at_different_rest_points_are_not_related():
    system = F(lambda x, grad: 0.5 * x - 0.1 * grad(x - 0.1 * grad(x)))
    with pytest.warns(iq.AssumptionWarning):
        bound, rate = iq.finite_bound(system, F10, 1), iq.asymptotic_rate(system, F10)
    # About two distant points the slopes may differ: 1 at the first call and 10 at the second, or the reverse.
    close(bound, iq.finite_bound(system, F10, 1, paired=True).value, rel=2e-6)
    assert rate.lower <= 0.5 <= rate.upper <= bound.gain


def test_incremental_subgradients_have_a_finite_bound_against_the_true_minimizer():
    with pytest.warns(iq.AssumptionWarning):
        bound = iq.finite_bound(F(incremental), iq.LipschitzConvex(1), 2, **GAP)
    assert bound.gap <= 1e-6
    assert bound.value > iq.finite_bound(F(incremental, optimum="each"), iq.LipschitzConvex(1), 2, **GAP).value * 0.999


def test_a_method_without_a_rest_point_has_no_rate():
    steps = [F(lambda x, grad_f, grad_h, a=a: x - a * grad_f(x) - grad_h(x) / 4).matrices() for a in (0.2, 0.4)]
    system = iq.System(*map(list, zip(*steps, strict=True)), periodic=True, absolute=True)
    with pytest.raises(ValueError, match="optimum='each'"):
        iq.asymptotic_rate(system, S(1, 2))
    assert iq.asymptotic_rate(system.replace(optimum="each"), S(1, 2), window=1).verdict == "converges"


def test_a_stored_gradient_starts_where_the_user_put_it():
    def step(x, old, grad_f, prox_h):
        return prox_h(x - old / 2, 0.5), grad_f(x)

    classes = [iq.Convex(), SMOOTH]
    bound = iq.finite_bound(F(step, X0=[1, 0]), classes, 2)
    assert bound.lower == math.inf
    assert "old_0 = 0" in str(bound)
    free = iq.finite_bound(F(step), classes, 2)
    assert free.gap <= 1e-6
    assert "(‖x_0 - x*‖² + ‖old_0 - old*‖²)" in str(free)


def test_a_state_may_move_for_ever_if_no_query_sees_it():
    def dual_averaging(x, anchor, total, k, grad, prox):
        total = total + grad(x)
        return prox(anchor - total / 2, (k + 1) / 2), anchor, total

    close(iq.finite_bound(F(dual_averaging, X0=[1, 1, 0]), [SMOOTH, iq.Convex()], 1, **GAP), 0.5)


def test_a_relative_error_is_relative_to_the_answer_itself():
    system, classes = methods.proximal_gradient(0.5), [S(1, 2), iq.Convex()]
    with pytest.raises(ValueError, match="need not vanish"):
        iq.asymptotic_rate(system, classes, relative_error=0.1)
    rate = iq.asymptotic_rate(system.replace(optimum="each"), classes, relative_error=0.1)
    assert rate.upper == pytest.approx(0.55, abs=1e-5)
    assert "off by up to 0.1 ‖u‖" in str(rate)


@pytest.mark.parametrize("weight", [0.3, 0.1, 2 / 3])
def test_a_map_is_measured_from_its_fixed_point(weight):
    def halpern(x, anchor, k, grad_T):
        return (k + 1) / (k + 2) * grad_T(x) + 1 / (k + 2) * anchor, anchor

    for system in (methods.halpern().at_rest(), F(halpern).at_rest()):
        assert system.X0.tolist() == [[1], [1]]
        for N in (1, 5):
            bound = iq.finite_bound(system, iq.Lipschitz(), N, measure=RESIDUAL)
            close(bound, 4 / (N + 1) ** 2)
    assert str(bound).startswith("‖x_5 - T(x_5)‖² ≤")
    relaxed = F(lambda x, grad_T: (1 - weight) * x + weight * grad_T(x))
    assert "a fixed point, T(y*) = y*" in str(iq.asymptotic_rate(relaxed, iq.Lipschitz(0.5), window=1))


def test_a_loop_in_deviations_says_so():
    assert "φ(0) = 0" in str(iq.finite_bound(iq.System(0.9, -0.1, 1), F10, 2, **GAP))
    assert "φ(0) = 0" not in str(iq.finite_bound(iq.System(1, -0.1, 1), F10, 2, **GAP))


def test_the_query_of_an_implicit_loop_is_what_is_measured():
    plant, cls = ct.ss(0.5, 1, 1, -0.5, True), iq.SlopeRestricted(0, 1)
    bound = iq.finite_bound(plant, cls, 1)
    close(bound, 9)
    assert iq.simulate(plant, lambda y: y, 1.0, 1).y[-1, 0] ** 2 == pytest.approx(9)
    assert (bound.worst_case().output()[-1] ** 2).sum() == pytest.approx(9, rel=1e-5)
    short = iq.System(0.5, -1, 1, [[[0.5]]])  # no D for the step after the last
    assert str(iq.finite_bound(short, cls, 1)).startswith("‖Cx_1 - Cx*‖² ≤ 2.25")


def test_two_runs_get_one_answer_at_one_point():
    close(
        iq.finite_bound(methods.proximal_point(1), iq.SmoothConvex(10), 1, measure="gradient_norm", paired=True),
        (10 / 11) ** 2,
    )
    close(iq.finite_bound(F(lambda x, grad: x - grad(x) + 0.9 * grad(x)), F10, 1, paired=True), 0.81)
    assert iq.finite_bound(methods.heavy_ball(2, 2), S(2, 2), 3, paired=True).upper == 0


def test_two_runs_need_conditions_that_hold_between_any_two_points():
    class StarMonotone(iq.OracleClass):
        def conditions(self, a, b):
            return {"star": a.u @ a.y + b.u @ b.y}

    with pytest.raises(ValueError, match="a shift and a scaling"):
        iq.finite_bound(methods.proximal_point(), StarMonotone(), 1, paired=True)


def test_a_resolvent_of_a_monotone_operator_is_well_posed():
    for step in (1, 3):
        close(iq.finite_bound(methods.proximal_point(step), iq.MonotoneLipschitz(1), 2), 1)


def test_a_ratio_may_be_negative(tmp_path):
    bound = iq.finite_bound(methods.gradient_descent(1), S(0.1, 1), 1, measure=norm2(output(1)) - norm2(output(0)))
    assert bound.lower <= -0.19 <= bound.upper <= -0.19 + 2e-7
    assert bound.worst_case().value == pytest.approx(-0.19)
    bound.certificate.save(tmp_path / "proof.json")
    assert iq.Certificate.load(tmp_path / "proof.json").verify()


@pytest.mark.parametrize("N", [2, 3, 5])
def test_a_direction_that_the_initial_condition_leaves_free(N):
    system = F(lambda x, grad, prox: prox(x - grad(x), 1))
    bound = iq.finite_bound(system, [SMOOTH, iq.Indicator()], N, measure=gap(y(N - 1, 1)), initial=norm2(y(0, 1)))
    close(bound, 1 / (4 * (N - 1)))


def test_three_oracles_from_a_gradient_norm():
    system = F(lambda x, grad_f, grad_g, prox_h: prox_h(x - 0.375 * (grad_f(x) + grad_g(x)), 0.375))
    bound = iq.finite_bound(system, [S(1, 4), S(0.25, 2), iq.LipschitzConvex(0.5)], 3, initial="gradient_norm")
    close(bound, 0.106, rel=1e-3)


def test_exact_coefficients_stay_exact_in_a_system_file(tmp_path):
    system = F(lambda x, previous, grad, project: (project(x + (x - previous) / 3 - grad(x) / 7), x), X0=[1, 1])
    problem = iq.Problem(system, [iq.SmoothConvex(7), iq.Indicator()], **GAP)
    problem.save(tmp_path / "mine.toml")
    assert str(iq.Problem.load(tmp_path / "mine.toml").bound(2)) == str(problem.bound(2))
    iq.Problem(F(decayed), F10, **GAP).save(tmp_path / "decayed.toml")
    with pytest.warns(iq.AssumptionWarning):
        assert iq.Problem.load(tmp_path / "decayed.toml").bound(2).lower == math.inf


def test_fractions_are_kept():
    system = methods.gradient_descent(Fraction(1, 3))
    assert pytest.approx(np.array([[-1 / 3]])) == system.B
    assert iq.finite_bound(system, S(3, 3), 2).upper == 0


def test_a_condition_about_the_optimum_holds_about_one_rest_query_only():
    class Quasi(iq.OracleClass):
        slopes, incremental = (-0.5, 0.5), False

        def conditions(self, a, b):
            return {"towards": a.y @ a.y / 4 - a.u @ a.u}

    # About its second query, a member may be as steep as it likes.
    with pytest.warns(iq.AssumptionWarning), pytest.raises(iq.SolverError):
        iq.asymptotic_rate(F(lambda x, grad: grad(-grad(x))), Quasi(), window=1)
    assert iq.asymptotic_rate(F(lambda x, grad: grad(x)), Quasi(), window=1).upper == pytest.approx(0.5, abs=1e-6)


def test_an_answer_that_two_runs_share_still_moves_a_point():
    system = F(lambda x, s, grad: (x - grad(x) / 2, s - grad(s) / 2), X0=[1, 0])
    moved = norm2(gradient(iq.expr.x(0) - iq.expr.u(0, 1)) - gradient(iq.expr.x(0)))
    close(iq.finite_bound(system, S(1, 2), 1, paired=True, measure=moved), 1)


def test_a_projection_keeps_its_rest_point_when_the_step_varies():
    with pytest.warns(iq.AssumptionWarning):
        on_a_set = iq.finite_bound(
            F(lambda x, k, grad, project: project(x - (grad(x) + x / 10) / (k + 2))), [SMOOTH, iq.Indicator()], 3
        )
    close(on_a_set, (0.95 * (1 - 0.1 / 3) * 0.975) ** 2)


def test_tuning_warns_when_it_leaves_the_consistent_methods():
    with pytest.warns(iq.AssumptionWarning, match="left the methods"):
        iq.design.tune(lambda p: iq.System(p[1], -p[0], 1), [0.1, 1.0], F10, N=1, evaluations=10, **GAP)
