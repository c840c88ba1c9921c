"""A lower end, an infinity and a "does not converge" come from a member of the class."""

import math

import control as ct
import numpy as np
import pytest
from support import F10, SMOOTH, close

import iqcpep as iq
from iqcpep import methods
from iqcpep.expr import gap, norm2, output


class Steep(iq.OracleClass):
    """Strongly monotone, with the default slopes, which reach further than its members."""

    def conditions(self, a, b):
        dy, du = a.y - b.y, a.u - b.u
        return {"strong": du @ dy - dy @ dy}


class Growing(iq.OracleClass):
    """Smooth convex functions with quadratic growth."""

    slopes, is_gradient = (0.0, 1.0), True

    def conditions(self, a, b):
        return {"growth": self.gap(a) - a.y @ a.y / 8}


def test_a_slope_that_fails_a_condition_is_no_witness():
    rate = iq.asymptotic_rate(methods.proximal_point(1), Steep())
    assert (rate.verdict, rate.lower, rate.upper) == (
        "converges",
        pytest.approx(0.5, abs=1e-6),
        pytest.approx(0.5, abs=1e-6),
    )
    rate = iq.asymptotic_rate(methods.gradient_descent(1), Growing(), window=1)
    assert rate.verdict == "converges"
    assert 0.75 - 1e-6 <= rate.lower <= rate.upper


def test_a_concave_function_has_no_global_minimizer():
    rate = iq.asymptotic_rate(iq.System(0.5, -0.6, 1), iq.Smooth(1))
    assert rate.verdict == "converges"
    worst = rate.worst_case(10)
    assert min(map(worst.function.value, worst.y)) >= -1e-12


def test_a_noise_gain_is_attained_by_a_monotone_operator():
    gain = iq.noise_gain(iq.System(0.5, -0.6, 1), iq.MonotoneLipschitz(1))
    assert complex(gain.slope).real >= -1e-12
    assert gain.lower == pytest.approx(0.6 / math.sqrt(1 - abs(0.5 - 0.6j) ** 2), rel=1e-6)
    assert gain.lower <= gain.upper < math.inf
    assert "dimension 2" in str(gain)


@pytest.mark.parametrize("N", [1, 3])
def test_a_search_never_climbs(N):
    close(
        iq.finite_bound(methods.steepest_descent(), iq.Smooth(1), N, measure="function_gap", initial="function_gap"), 1
    )


def test_a_relaxation_is_infinite_only_by_a_real_run():
    for system, cls in ((methods.steepest_descent(), SMOOTH), (methods.extragradient(0.5), iq.MonotoneLipschitz(1))):
        assert iq.finite_bound(system, cls, 2, initial="gradient_norm").lower == math.inf  # the zero oracle
    with pytest.raises(iq.SolverError, match="no run is known to reach it"):
        iq.finite_bound(methods.steepest_descent(), SMOOTH, 1, measure=norm2(iq.expr.u(0, 1)), initial="function_gap")


@pytest.mark.parametrize("step", [1e-5, 1, 1e5])
def test_a_potential_is_checked_at_the_scale_of_a_step(step):
    question = methods.subgradient(step), iq.LipschitzConvex(1)
    check = iq.check_potential(*question, norm2(output(0)), norm2(output(1)))
    assert check.verdict == "refuted"
    assert check.bound.value == pytest.approx(step**2, rel=1e-5)
    assert "· ‖x_0" not in str(check)
    descent = norm2(output(0)) + step**2 * norm2(iq.expr.u(0)) - 2 * step * gap(output(0))
    assert iq.check_potential(*question, descent, norm2(output(1))).verdict == "confirmed"


def test_a_run_at_rest_shows_only_that_there_is_no_linear_rate():
    servo = ct.ss(ct.tf(1, [1, 1, 0])).sample(0.1)
    for rate in (
        iq.asymptotic_rate(methods.gradient_descent(1), SMOOTH),
        iq.asymptotic_rate(servo, iq.Saturation(), 1),
    ):
        assert rate.verdict == "no linear rate for the class"
        assert "does not converge" not in str(rate)
    assert "the one that you gave may do better" in str(rate)
    assert iq.asymptotic_rate(methods.gradient_descent(2), SMOOTH).verdict == "does not converge"
    assert iq.asymptotic_rate(methods.gradient_descent(1), iq.SmoothStronglyConvex(1e-9, 1)).verdict == "undecided"


def test_a_users_function_has_values_at_its_samples():
    bound = iq.finite_bound(methods.gradient_descent(1), Growing(), 2, measure="function_gap")
    worst = bound.worst_case()
    assert worst.function.value(worst.output()[-1]) == pytest.approx(bound.value, rel=1e-5)
    with pytest.raises(ValueError, match="at its samples only"):
        worst.function.value(np.full(worst.dimension, 17.0))
    with pytest.raises(ValueError, match="has no value"):
        iq.finite_bound(methods.proximal_point(), Steep(), 1).worst_case().function.value([0.0])


def test_a_bracket_closes_after_deadbeat_steps():
    L = 41.34880888799604
    m, random = L / 234.4, np.random.default_rng(748)
    system = methods.gradient_descent(1 / random.choice([L, L, (m + L) / 2, L / 3], 24))
    assert iq.finite_bound(system, iq.SmoothStronglyConvex(m, L), 24, measure="gradient_norm").gap <= 1e-6
    assert iq.finite_bound(methods.gradient_descent(0.1), F10, 3, measure="gradient_norm").gap <= 1e-6


def test_a_mode_that_noise_cannot_reach_makes_no_gain_infinite():
    anchored = iq.System.from_function(lambda x, a, grad: (x - grad(x) / 2 - (x - a) / 10, a), X0=[1, 0])
    with pytest.raises(ValueError, match="hidden unstable mode"):
        iq.noise_gain(anchored, iq.SmoothStronglyConvex(1, 2))
