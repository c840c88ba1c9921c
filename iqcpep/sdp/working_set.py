"""Which rows join the working set, and which leave it.

Near an iterate, the barrier gives the values of the rows a covariance. A violated row lowers the bound by about its
violation squared over its variance, and neighbouring rows say much the same. So rows are taken one by one, each given
those before it, as in a pivoted Cholesky factorization. A working row whose removal would not change that covariance,
one of small leverage, is idle.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from iqcpep.base.types import Array
from iqcpep.sdp.interior import Iterate
from iqcpep.sdp.linear.row_maps import rows_of

FIRST_ROWS_PER_VECTOR = 4.5  # the first round adds this many rows for each vector,
NEW_ROWS_PER_VECTOR = 3  # a later one this many,
NEW_ROWS_SHARE = 0.25  # or this share of the working set if that is more
CANDIDATES, MAX_CANDIDATES = 5, 4000  # violated rows that are compared for each one taken, and in all
OWN_VARIANCE = 1.0  # a row joins with slack, so it settles only a part of what its neighbours say
IDLE = 0.03  # the leverage, between 0 and 1, under which a row leaves
FEW_ROWS = 300  # among fewer, finding the idle ones costs more than keeping them
RIDGE = 1e-12  # of a diagonal entry: about its rounding, so that a late iterate still factors


class Revision(NamedTuple):
    """The rows to add, and those of the working set that may go."""

    new: Array
    idle: Array


def _outside(point: Iterate, slack: Array) -> Array:
    """The value of each row, and inf for those in the working set."""
    outside = slack.copy()
    outside[point.rows] = np.inf
    return outside


def lacks_likely(point: Iterate, slack: Array) -> bool:
    """Whether the program's likely rows are violated more than the others outside the working set."""
    outside, likely = _outside(point, slack), np.setdiff1d(point.program.likely, point.rows)
    violation = np.maximum(-outside, 0.0)
    return bool(len(likely)) and bool(violation[likely].mean() >= violation[outside < np.inf].mean())


def first_rows(point: Iterate, slack: Array) -> Array:
    """The first rows to add, which often suffice and cost nothing to choose.

    They are the program's likely ones if those are violated more than the rest, and else a spread of the violated.
    """
    if lacks_likely(point, slack):
        return point.program.likely
    outside = _outside(point, slack)
    violated = np.flatnonzero(outside < 0)
    if len(violated) <= (most := int(FIRST_ROWS_PER_VECTOR * point.program.size)):
        return _with_neighbours(point, outside)
    return violated[np.argsort(outside[violated])][np.linspace(0, len(violated) - 1, most).astype(int)]


def revision(point: Iterate, slack: Array) -> Revision:
    """How to change the working set, given the value of every row at the iterate."""
    outside = _outside(point, slack)
    violated = np.flatnonzero(outside < 0)
    most = int(max(NEW_ROWS_PER_VECTOR * point.program.size, NEW_ROWS_SHARE * len(point.rows)))
    is_choice = len(violated) > most
    if not is_choice and len(point.rows) < FEW_ROWS:
        return Revision(_with_neighbours(point, outside), violated[:0])
    count = min(CANDIDATES * most, MAX_CANDIDATES, len(violated)) * is_choice
    candidates = np.random.default_rng(len(point.rows)).choice(violated, count, replace=False)
    try:
        leverage, covariance = _statistics(point, candidates)
    except np.linalg.LinAlgError:
        return Revision(candidates[:most] if is_choice else violated, violated[:0])
    new = candidates[_greedy(-slack[candidates], covariance, most)] if is_choice else _with_neighbours(point, outside)
    is_idle = (leverage < IDLE) & (slack[point.rows] > 0) & ~point.program.start[point.rows]
    return Revision(new, point.rows[is_idle])


def _with_neighbours(point: Iterate, outside: Array) -> Array:
    """The few violated rows, and the tightest that share a vector with them, which would be violated next."""
    program, violated = point.program, outside < 0
    vectors = program.terms[program.first[:-1]]
    is_near = np.isin(vectors, np.setdiff1d(vectors[violated], 0)).any(axis=1) & (outside < np.inf)
    near = np.flatnonzero(is_near | violated)
    return near[np.argsort(outside[near])[: violated.sum() + program.size]]


def _statistics(point: Iterate, candidates: Array) -> tuple[Array, Array]:
    """The leverage of each working row, and the covariance of the candidates."""
    m, rows = len(point.rows), np.r_[point.rows, candidates]
    products = rows_of(point.program, rows).transformed(point.F).schur(np.zeros((len(rows),) * 2)).T
    shift = 2 * point.slack / np.where(point.signed, point.weights, 1.0)
    own = products[:m, :m] + np.diag(shift + RIDGE * products.diagonal()[:m])
    inverse, _ = lapack.dtrtri(np.linalg.cholesky(own), lower=1)
    E = point.program.E[rows].toarray()
    half, cross = inverse @ E[:m], inverse @ products[m:, :m].T
    Q, R = np.linalg.qr(half)
    loose = solve_triangular(R, half.T @ cross - E[m:].T, trans="T", check_finite=False)  # the free variables' part
    leverage = 1 - shift * ((inverse**2).sum(axis=0) - ((Q.T @ inverse) ** 2).sum(axis=0))
    prior = products[m:, m:]
    covariance = np.tril(prior) + np.tril(prior, -1).T - cross.T @ cross + loose.T @ loose
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), RIDGE * prior.diagonal()))
    return leverage, covariance


def _greedy(violation: Array, covariance: Array, most: int) -> Array:
    """The positions of the rows that lower the bound most, each given those before it."""
    most = min(most, len(violation))
    variance = (1 + OWN_VARIANCE) * covariance.diagonal()
    floor = OWN_VARIANCE * covariance.diagonal() + np.finfo(float).tiny
    columns, chosen = np.zeros((most, len(violation))), np.zeros(most, int)
    for count in range(most):
        deviation = np.sqrt(np.maximum(variance, floor))
        gain = violation / deviation
        row = chosen[count] = np.argmax(gain)
        columns[count] = (covariance[row] - columns[:count, row] @ columns[:count]) / deviation[row]
        violation, variance = violation - max(gain[row], 0.0) * columns[count], variance - columns[count] ** 2
        violation[row] = -np.inf
    return np.unique(chosen)
