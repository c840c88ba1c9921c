"""Exact solutions near given values, against the equations themselves."""

from flint import fmpq
from hypothesis import given
from hypothesis import strategies as st

from iqcpep.base.equations import CONSTANT, nearest_solution

ROWS = st.lists(st.lists(st.integers(-3, 3), min_size=6, max_size=6), min_size=1, max_size=7)


@given(rows=ROWS, truth=st.lists(st.integers(1, 9), min_size=6, max_size=6), noise=st.integers(-5, 5))
def test_consistent_equations_are_met_by_a_small_move(rows, truth, noise):
    equations = [
        dict(enumerate(map(fmpq, row))) | {CONSTANT: fmpq(-sum(c * x for c, x in zip(row, truth, strict=True)))}
        for row in rows
    ]
    values = {k: x + fmpq(noise * (k + 1), 10**15) for k, x in enumerate(truth)}
    found = nearest_solution(values, equations)
    assert all(sum(c * (found | {CONSTANT: 1})[key] for key, c in equation.items()) == 0 for equation in equations)
    assert all(abs(found[k] - x) < fmpq(1, 10**8) for k, x in values.items())
    assert sum(found[k] != x for k, x in values.items()) <= len(rows)


def test_the_largest_term_moves():
    equation = {"small": fmpq(100), "large": fmpq(1), CONSTANT: fmpq(-111)}
    assert nearest_solution({"small": fmpq(1), "large": fmpq(10)}, [equation]) == {"small": fmpq(101, 100), "large": 10}
