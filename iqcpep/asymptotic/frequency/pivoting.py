"""Small dense linear programs that follow one another: maximize c·x over x ≥ 0 with A x ≤ b.

Each differs a little from the last in all its entries, so the last basis is a few pivots from optimal, though neither
primal nor dual feasible. The parametric self-dual simplex method starts there, which SciPy's solver cannot. That
solver takes over whenever the result is not optimal to the tolerance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.optimize import linprog

from iqcpep.base.types import Array

TOLERANCE = 1e-10  # of feasibility: the least that HiGHS takes
FINISHED = 1e-12  # the perturbation at which the pivots stop
PIVOT = 1e-9  # a smaller entry is not pivoted on
PIVOTS_PER_COLUMN = 20
GOLDEN = 0.6180339887498949  # its multiples spread the perturbation, so that no two ratios tie


class Vertex(NamedTuple):
    """A solution and its duals, with the masks of the rows that are tight and of the columns that are basic."""

    x: Array
    duals: Array
    tight: Array
    basic: Array


def _tableau(A: Array, b: Array, c: Array, tight: Array, basic: Array) -> Array:
    """The rows and the objective in terms of what is not basic, beside the constant; and a perturbation of each."""
    M = np.zeros((len(b) + 2, len(c) + 2), order="F")
    M[:-2, :-2], M[:-2, -2], M[-2, :-2] = A, b, -c
    rows, columns = np.flatnonzero(tight), np.flatnonzero(basic)
    inverse = np.linalg.inv(A[np.ix_(rows, columns)])
    across, down = inverse @ M[rows], M[:, columns]
    M -= down @ across
    M[rows], M[:, columns] = across, -down @ inverse
    M[np.ix_(rows, columns)] = inverse
    M[:-2, -1], M[-1, :-2] = (1 + np.arange(count) * GOLDEN % 1 for count in A.shape)
    return M


def _least_ratio(values: Array, entries: Array) -> int | None:
    usable = np.flatnonzero(entries > PIVOT)
    return int(usable[np.argmin(np.maximum(values[usable], 0.0) / entries[usable])]) if len(usable) else None


def _pivoted(A: Array, b: Array, c: Array, tight: Array, basic: Array) -> tuple[Array, Array] | None:
    """The masks of an optimal basis."""
    M, (height, width) = _tableau(A, b, c, tight, basic), A.shape
    values, value_shifts, costs, cost_shifts = M[:-2, -2], M[:-2, -1], M[-2, :-2], M[-1, :-2]
    inside, outside = width + np.arange(height), np.arange(width)  # the variables of the rows and of the columns
    inside[tight], outside[basic] = np.flatnonzero(basic), width + np.flatnonzero(tight)
    for _ in range(PIVOTS_PER_COLUMN * width):
        by_row, by_column = -values / np.maximum(value_shifts, PIVOT), -costs / np.maximum(cost_shifts, PIVOT)
        row, column = int(by_row.argmax()), int(by_column.argmax())
        if (shift := max(by_row[row], by_column[column])) <= FINISHED:
            is_basic = np.isin(np.arange(width + height), inside)
            return ~is_basic[width:], is_basic[:width]
        leaves = by_row[row] > by_column[column]
        i = row if leaves else _least_ratio(values + shift * value_shifts, M[:-2, column])
        j = _least_ratio(costs + shift * cost_shifts, -M[row, :-2]) if leaves else column
        if i is None or j is None:
            break
        pivot, down = M[i, j], M[:, j].copy()
        across = M[i] / pivot
        blas.dger(-1.0, down, across, a=M, overwrite_a=True)
        M[i], M[:, j] = across, down / -pivot
        M[i, j], inside[i], outside[j] = 1 / pivot, outside[j], inside[i]
    return None


def _by_pivots(A: Array, b: Array, c: Array, tight: Array, basic: Array) -> Vertex | None:
    try:
        if (masks := _pivoted(A, b, c, tight, basic)) is None:
            return None
        (tight, basic), x, duals = masks, np.zeros(len(c)), np.zeros(len(b))
        square = A[np.ix_(tight, basic)]
        x[basic], duals[tight] = np.linalg.solve(square, b[tight]), np.linalg.solve(square.T, c[basic])
    except np.linalg.LinAlgError:
        return None
    x, duals = np.maximum(x, 0.0), np.maximum(duals, 0.0)
    errors = (A @ x - b).max(), (c - duals @ A).max(), duals @ b - c @ x
    return Vertex(x, duals, tight, basic) if max(errors) <= TOLERANCE else None


def maximize(A: Array, b: Array, c: Array, tight: Array, basic: Array) -> Vertex | None:
    """A solution, searched from the basis of two masks; None if the solvers fail."""
    starts = [(tight, basic)] if tight.sum() == basic.sum() > 0 else []
    with np.errstate(all="ignore"):
        for start in (*starts, (np.zeros_like(tight), np.zeros_like(basic))):
            if found := _by_pivots(A, b, c, *start):
                return found
    tolerances = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), TOLERANCE)
    result = linprog(-c, A_ub=A, b_ub=b, options={"presolve": False, **tolerances})
    if result.status:
        return None
    duals = np.maximum(-result.ineqlin.marginals, 0.0)
    return Vertex(result.x, duals, duals > 0, result.x > 0)
