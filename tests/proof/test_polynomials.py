"""The two tests on polynomials, against floating point wherever that is clear."""

import numpy as np
import pytest
from flint import fmpq, fmpq_poly
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import iqcpep as iq
from iqcpep.base.exact import exact
from iqcpep.proof.multiplier import Response
from iqcpep.proof.polynomials import real_part_is_positive, roots_are_inside

CIRCLE = np.exp(1j * np.linspace(0, np.pi, 20001))


def polynomial(coefficients):
    return fmpq_poly([exact(float(c)) for c in coefficients])


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 30), st.sampled_from([-1e-6, 1e-6, -0.1, 0.1]))
def test_the_roots_are_inside_a_circle_just_past_the_largest(seed, degree, room):
    coefficients = np.random.default_rng(seed).standard_normal(degree + 1)
    largest = abs(np.roots(coefficients[::-1])).max()
    assert roots_are_inside(polynomial(coefficients), exact(largest * (1 + room))) is (room > 0)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(0, 6), st.integers(0, 60), st.sampled_from([-1e-4, 1e-4]))
def test_a_real_part_is_positive_once_it_is_lifted_over_its_minimum(seed, short, long, room):
    random = np.random.default_rng(seed)
    left, right = random.standard_normal(short + 1), random.standard_normal(max(short, long) + 1)
    a, b = np.polyval(left[::-1], CIRCLE), np.polyval(right[::-1], CIRCLE)
    assume(abs(a).min() > 0.2)
    ratios = (a.conj() * b).real / abs(a) ** 2
    lifted = polynomial(right) + polynomial(left) * exact(room * np.ptp([*ratios, 0]) - ratios.min())
    assert real_part_is_positive(polynomial(left), lifted) is (room > 0)


@pytest.mark.parametrize("height", [fmpq(1, 10**40), fmpq(0), fmpq(-1, 10**40)])
def test_a_dip_that_no_float_could_see(height):
    notch = fmpq_poly([1, fmpq(-2, 3), 1]) * fmpq_poly([3, 1])  # it vanishes at one point of the circle
    shift = fmpq_poly([0, 0, 0, 1])
    square = notch * fmpq_poly(notch.coeffs()[::-1])  # z³ |notch|²
    assert real_part_is_positive(shift, square + shift * height) is (height > 0)


def test_degenerate_polynomials():
    one, zero = fmpq_poly([1]), fmpq_poly()
    assert real_part_is_positive(one, one)
    assert not real_part_is_positive(one, zero)
    assert not real_part_is_positive(zero, one)
    assert roots_are_inside(one, fmpq(1))
    assert not roots_are_inside(zero, fmpq(1))
    assert not roots_are_inside(fmpq_poly([1, 0, 1]), fmpq(1))


def test_the_response_is_the_transfer_function():
    random, z = np.random.default_rng(0), 1.25
    A, B, C = random.standard_normal((5, 5)), random.standard_normal((5, 1)), random.standard_normal((1, 5))
    response = Response.of(iq.System(A, B, C, 0.3))
    expected = (C @ np.linalg.solve(z * np.eye(5) - A, B)).item() + 0.3
    assert float(response.y(exact(z)) / response.u(exact(z))) == pytest.approx(expected, rel=1e-12)
