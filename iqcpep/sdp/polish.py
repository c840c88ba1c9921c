"""Moves a nearly optimal primal point onto the feasible set, at low rank.

Worst cases often make most of the O(N²) rows tight at once, so that an interior-point iterate of a
subset violates the others by a hair for ever. Its leading eigenvectors, though, are within the duality
gap of a solution. Gauss-Newton steps on that factor meet all rows to rounding, and cost the objective
only a second-order amount as long as the rows that carry weight stay tight.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.optimize import linprog

from iqcpep.base.clock import checkpoint
from iqcpep.base.types import Array
from iqcpep.sdp.program import Program
from iqcpep.sdp.solution import Primal

_MAX_UNKNOWNS = 2500  # past it, one Gauss-Newton step costs more than the solve
_MAX_STEPS, _MAX_IDLE = 25, 3  # a step is idle unless it halves the error
_CONVERGED = 2e-14  # the error that floats can reach on rows of size 1
_ASTRAY = 1e3  # an error this many times the best will not come back
_NEARLY_VIOLATED = 0.01  # rows with less slack than this share of the error are held too
_CHUNK = 2000  # rows of the Jacobian at a time, to bound the memory
_LEAST_DAMPING, _DAMPING = 1e-14, 1e-4  # Levenberg and Marquardt's term, in proportion to the error
_LEAST_GAP = 1e-14  # a smaller one is rounding
_GAP_SHARE = 1e-2  # of the duality gap, which an eigenvalue of X must exceed to belong to the solution
_WIDEST_JUMP = 1e-6  # eigenvalues under this share of that level are all alike, so that rounding makes no jump
_TIGHT, _CARRIES_WEIGHT = 1e3, 1e-5  # a tight row's weight against its slack, and against the largest weight
_MAGNIFIED = 1e4  # so that the linear program's tolerance lies under the rounding of a row


def _jacobian(program: Program, rows: Array, factor: Array) -> Array:
    terms, owner = program.terms_of(rows)
    left, right = program.sides(terms)
    each = left[:, :, None] * (right @ factor)[:, None, :] + right[:, :, None] * (left @ factor)[:, None, :]
    each = each.reshape(len(terms), -1)
    if len(terms) > len(rows):
        each = sparse.csr_array((np.ones(len(terms)), (owner, np.arange(len(terms))))) @ each
    return np.hstack([each, program.E[rows].toarray()])


def project(program: Program, factor: Array, free: Array, tight: Array) -> tuple[Array, Array]:
    """A nearby point that violates no row, and meets the rows of the mask `tight` with equality."""
    tight = tight | program.equality
    least, best, idle = np.inf, (factor, free), 0
    for _ in range(_MAX_STEPS):
        slack = program.slack(factor, free)
        error = max(-slack.min(), np.abs(slack[tight]).max(initial=0.0))
        idle = 0 if error < least / 2 else idle + 1
        if error < least:
            least, best = error, (factor, free)
        if error < _CONVERGED or idle > _MAX_IDLE or not error < _ASTRAY * least:
            break
        rows = np.flatnonzero(tight | (slack < _NEARLY_VIOLATED * error))
        residual = np.where(tight, slack, np.minimum(slack, 0.0))
        size = factor.size + len(free)
        normal, gradient = np.zeros((size, size)), np.zeros(size)
        for chunk in np.array_split(rows, 1 + len(rows) // _CHUNK):
            checkpoint(len(chunk) * size**2)
            jacobian = _jacobian(program, chunk, factor)
            normal += jacobian.T @ jacobian
            gradient += residual[chunk] @ jacobian
        normal[np.diag_indices(size)] += normal.diagonal().max() * max(_LEAST_DAMPING, _DAMPING * error)
        _, step, failed = lapack.dposv(normal, gradient)
        if failed:
            break
        factor, free = factor - step[: factor.size].reshape(factor.shape), free - step[factor.size :]
    return best


def polish(program: Program, point: Primal, weights: Array, gap: float, max_rank: float = np.inf) -> Primal | None:
    """A feasible point near `point`, whose duality gap against `weights` was `gap`, if one is found."""
    vectors, values, _ = np.linalg.svd(point.factor, full_matrices=False)
    squares = np.r_[values**2, 0.0]
    # The part of X that belongs to the solution stands out above the part that the gap accounts for.
    noise = max(gap, _LEAST_GAP) * _GAP_SHARE
    jumps = squares[:-1] / np.maximum(squares[1:], noise * _WIDEST_JUMP)
    rank = 1 + int(np.argmax(np.where(squares[:-1] > noise, jumps, 0.0)))
    if rank > max_rank or rank * program.size > _MAX_UNKNOWNS:
        return None
    slack = program.slack(point.factor, point.free)
    tight = (weights > _TIGHT * np.abs(slack)) & (weights > _CARRIES_WEIGHT * weights.max())
    with np.errstate(all="ignore"):
        factor, free = project(program, vectors[:, :rank] * values[:rank], point.free, tight)
        return Primal.checked(program, factor, free, np.abs(weights).sum())


def best_mixture(program: Program, points: Sequence[Primal], weight: float) -> Primal | None:
    """The best average of some points that meets every row. `weight` is as for `Primal.checked`.

    Late iterates miss a few rows by rounding, and early ones have room to spare on those.
    """
    slacks = np.array([program.slack(point.factor, point.free) for point in points]).T
    missed = (slacks < 0).any(axis=1) & ~program.equality
    if program.equality.any() or not np.isfinite(slacks).all():
        return None
    values = np.array([point.value for point in points])
    result = linprog(
        (values.max() - values) * _MAGNIFIED,
        A_ub=-slacks[missed] * _MAGNIFIED,
        b_ub=np.zeros(missed.sum()),
        A_eq=np.ones((1, len(points))),
        b_eq=[1.0],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if result.status:
        return None
    shares = np.maximum(result.x, 0.0) / np.maximum(result.x, 0.0).sum()
    wide = np.hstack([point.factor * share**0.5 for point, share in zip(points, shares, strict=True) if share])
    free = shares @ np.array([point.free for point in points])
    return Primal.checked(program, np.transpose(np.linalg.qr(wide.T, mode="r")), free, weight)
