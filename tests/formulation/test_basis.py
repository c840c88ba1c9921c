"""The solver's basis and the cheap runs on it, against plain loops and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import F10, SMOOTH

from iqcpep import methods
from iqcpep.claims.signals import vector
from iqcpep.finite.cheap_runs import guess
from iqcpep.formulation.basis import Basis
from iqcpep.formulation.claim_program import ClaimProgram
from iqcpep.formulation.scales import first_scaling
from iqcpep.posing.questions import pose_claim

ALPHA, BETA, STEPS = 0.15, 0.5, 6


def heavy_ball(start, slope):
    x, before = start
    for _ in range(STEPS):
        yield x, slope(x) * x
        x, before = x + BETA * (x - before) - ALPHA * slope(x) * x, x


@given(start=st.tuples(st.floats(-1, 1), st.floats(-1, 1)), position=st.floats(-1, 1), flat=st.booleans())
def test_linear_and_kinked_runs_are_those_of_a_plain_loop(start, position, flat):
    trace = pose_claim(methods.heavy_ball(alpha=ALPHA, beta=BETA), F10, STEPS).run.trace
    basis = Basis(trace, flat=flat)
    signals = [vector(s) for sample in trace.samples[0][1:] for s in (sample.y, sample.u)]
    rows, negated, again = np.split(basis.rows([*signals, *(-v for v in signals), *signals]), 3)
    assert np.array_equal(rows, -negated)
    assert np.array_equal(rows, again)
    linear = basis.linear_runs(np.array([[position]])).coordinates[:, 0] @ start
    kinked = basis.kinked_runs(np.array(start)[:, None]).coordinates[:, 0]
    for run, slope in ((linear, lambda _: 5.5 + 4.5 * position), (kinked, lambda x: 10 if x > 0 else 1)):
        assert rows @ run == pytest.approx(np.ravel(list(heavy_ball(start, slope))), abs=1e-11)


@given(step=st.floats(0.1, 1), N=st.integers(1, 12))
def test_the_huber_function_attains_the_bound_of_drori_and_teboulle(step, N):
    scaled = first_scaling(ClaimProgram(pose_claim(methods.gradient_descent(step), SMOOTH, N, measure="function_gap")))
    assert guess(scaled).best.value * scaled.unit == pytest.approx(1 / (4 * N * step + 2), rel=1e-9)
