"""The linear algebra of a step, against the same rows written out as matrices."""

import numpy as np
import pytest
from flint import fmpq, fmpq_mat
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from iqcpep.base.exact import exact, to_float
from iqcpep.sdp.linear.newton import Newton
from iqcpep.sdp.linear.outer_rows import OuterNewton
from iqcpep.sdp.linear.row_maps import Rows, SharedRows, SplitRows
from iqcpep.sdp.program import Program

SEEDS = st.integers(0, 10**6)
FREE = 2


def random_program(random, size, count):
    """Rows of one to three terms, on a table that holds zero, a repeated vector and a negated one."""
    vectors = random.standard_normal((2 * size, size))
    table = np.r_[np.zeros((1, size)), vectors, vectors[:1], -vectors[1:2]]
    owner = np.repeat(np.arange(count), random.choice([1, 1, 1, 2, 3], count))
    terms, weight = random.integers(0, len(table), (len(owner), 4)), random.standard_normal(len(owner))
    E, flags = sparse.csr_array(random.standard_normal((count, FREE))), np.zeros(count, bool)
    return Program(table, terms, weight, owner, E, np.zeros(count), np.zeros(FREE), flags, ~flags)


def written_out(program, factor):
    """Each row's matrix, flattened."""
    matrices = np.zeros((len(program.b), program.size, program.size))
    for (i, j, k, l), weight, row in zip(program.terms, program.weight, program.owner, strict=True):
        product = np.outer(
            (program.table[i] + program.table[j]) @ factor, (program.table[k] + program.table[l]) @ factor
        )
        matrices[row] += weight * (product + product.T) / 2
    return matrices.reshape(len(matrices), -1)


def symmetric(random, size):
    half = random.standard_normal((size, size))
    return half + half.T


def exactly_solved(A, shift, E, f, g, start):
    """(dλ, dp, dX) in rationals, which no condition can harm."""

    def rational(matrix):
        return fmpq_mat([list(map(exact, row)) for row in np.atleast_2d(matrix).tolist()])

    rows, m = rational(A), len(f)
    system = rational(np.block([[np.diag(shift), E], [E.T, np.zeros((FREE, FREE))]]))
    padded = fmpq_mat(rows.tolist() + [[fmpq(0)] * A.shape[1]] * FREE)
    first = rational(start.reshape(-1, 1))
    solution = (system + padded * padded.transpose()).solve(rational(np.r_[f, g][:, None]) - padded * first)
    values, matrix = (
        np.array(list(map(to_float, x.entries()))) for x in (solution, first + padded.transpose() * solution)
    )
    return values[:m], values[m:], matrix.reshape(start.shape)


@pytest.mark.parametrize("form", [Rows, SharedRows])
@settings(max_examples=10)
@given(seed=SEEDS, count=st.sampled_from([1, 9, 130]))
def test_each_form_of_rows_is_the_same_map(form, seed, count):
    random = np.random.default_rng(seed)
    program, factor = random_program(random, 5, count + 3), random.standard_normal((5, 5))
    chosen = random.permutation(count + 3)[:count]
    rows, A = form.of(program, chosen).transformed(factor), written_out(program, factor)[chosen]
    X, weights = symmetric(random, 5), random.standard_normal(count)
    assert rows.apply(X) == pytest.approx(A @ X.ravel(), abs=1e-9)
    assert rows.on_diagonal(X[0]) == pytest.approx(A @ np.diag(X[0]).ravel(), abs=1e-9)
    assert rows.adjoint(weights).ravel() == pytest.approx(weights @ A, abs=1e-9)
    assert np.triu(rows.schur(np.zeros((count, count)))) == pytest.approx(np.triu(2 * A @ A.T), abs=1e-7)
    split = SplitRows(rows, np.linalg.qr(X)[0][:, :2])
    whole = split.schur(np.zeros((count, count))) + 2 * split.block() @ split.block().T
    assert np.triu(whole) == pytest.approx(np.triu(2 * A @ A.T), abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_a_block_that_is_set_apart_keeps_the_digits_of_a_late_step(seed):
    """X has rank 2 of 6, and more rows are tight than its range and the free variables can meet independently."""
    random, mu = np.random.default_rng(seed), 1e-10
    program, factor = random_program(random, 6, 16), np.diag([mu**-0.25] * 2 + [mu**0.25] * 4)
    rows, shift, E = Rows.of(program, np.arange(16)).transformed(factor), np.full(16, mu), program.E.toarray()
    sides = mu * random.standard_normal(16), np.zeros(FREE), mu**0.5 * symmetric(random, 6)
    *_, right = exactly_solved(written_out(program, factor), shift, E, *sides)
    apart, plain = (Newton(rows, shift, E, heavy).roughly(*sides).matrix for heavy in (np.eye(6)[:, :2], None))
    assert np.abs(apart - right).max() < 1e-3 * np.abs(right).max() < np.abs(plain - right).max()


def outer_system(random):
    program = random_program(random, 4, 40)
    shift, core = np.r_[np.full(10, 1e-3), np.full(30, 300.0)], np.arange(10)
    inner = Newton(Rows.of(program, core), shift[core], program.E[core].toarray())
    outer = OuterNewton(SharedRows.of(program, np.arange(40)), shift, program.E, core, inner)
    return outer, written_out(program, np.eye(4)), shift, program.E.toarray()


@settings(max_examples=6)
@given(seed=SEEDS)
def test_conjugate_gradients_on_the_outer_rows_solve_the_whole_system(seed):
    outer, A, shift, E = outer_system(random := np.random.default_rng(seed))
    for tolerance in (np.inf, 1e-2, 1e-8):
        f, g, start = random.standard_normal(40), random.standard_normal(FREE), symmetric(random, 4)
        (weights, free, matrix), unmet = outer.solve(f, g, start, 1e-12, np.full(40, tolerance))
        assert np.abs(unmet).max() <= tolerance and not unmet[outer.core].any()
        for found, right in zip((weights, free, matrix), exactly_solved(A, shift, E, f - unmet, g, start), strict=True):
            assert found == pytest.approx(right, abs=1e-6)


def test_random_right_sides_estimate_each_rows_variance():
    outer, A, shift, E = outer_system(random := np.random.default_rng(0))
    rows, found = np.c_[A, E], outer.variances(random, 4, 1500)
    for row in (0, 5, 20, 39):
        others = np.setdiff1d(outer.core, [row])
        barrier = np.diag(np.r_[np.ones(16), np.zeros(FREE)]) + rows[others].T / shift[others] @ rows[others]
        assert found[row] == pytest.approx(rows[row] @ np.linalg.solve(barrier, rows[row]), rel=0.2)
