"""The Newton system of one interior-point step, by a Cholesky factorization of its Schur complement.

The free variables go by a second, small one. Near the end of a path with gap μ, the first has eigenvalues of the sizes
1/μ, 1 and μ, which is more than floats can hold once the tight rows depend on each other. The largest come from the
block of X on its own range. If that block goes with the free variables, the condition falls from 1/μ² to 1/μ.
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from iqcpep.base.clock import checkpoint
from iqcpep.base.types import Array
from iqcpep.sdp.linear.row_maps import Rows, SplitRows
from iqcpep.sdp.threads import one_blas_thread

THREADED_FROM = 700  # rows, from which on the factorization gains by more threads
_REFINEMENTS = 12
_SQUARED = 1e-5  # a pivot under this share of its entry has lost too many digits to the squaring of a condition
RIDGES = (1e-15, 1e-13, 1e-11, 1e-8)  # added in turn until the factorization succeeds; refinement undoes them


class Change(NamedTuple):
    """dλ, dp and dX."""

    weights: Array
    free: Array
    matrix: Array


class _Correction(NamedTuple):
    """A change, and its image under the system."""

    image: Array
    weights: Array
    free: Array
    matrix: Array


class Newton:
    """Solves A dX + shift · dλ + E dp = f, Eᵀ dλ = g, dX = start + Aᵀ dλ.

    The orthonormal columns of `heavy` span the block. `least_pivot` is relative to its entry, and says how many digits
    a solve may lose.
    """

    def __init__(
        self, rows: Rows, shift: Array, E: Array, heavy: Array | None = None, ridges: Sequence[float] = RIDGES
    ) -> None:
        self.rows, self.shift, self.E, self.heavy = rows, shift, E, heavy
        split = None if heavy is None else SplitRows(rows, heavy)
        scratch = np.zeros((rows.count, rows.count))
        threads = one_blas_thread.lifted if rows.count >= THREADED_FROM else contextlib.nullcontext
        for ridge in ridges:
            checkpoint(rows.count**3 / 3)
            M = (split or rows).schur(scratch)
            checkpoint(rows.count**3 / 3)
            diagonal = (M.diagonal() + 2 * shift) * (1 + ridge)
            diagonal[diagonal <= 0] += ridge**0.5
            M.flat[:: rows.count + 1] = diagonal
            with threads():
                self.lower, failed = lapack.dpotrf(M.T, lower=1, clean=0, overwrite_a=1)
            if not failed:
                break
        else:
            raise np.linalg.LinAlgError("the Schur complement is not positive definite")
        self.least_pivot = float((self.lower.diagonal() ** 2 / diagonal).min())
        columns = np.c_[E, split.block()] if split else E
        checkpoint(rows.count * columns.size)
        with threads():
            self.half = blas.dtrsm(1.0, self.lower, columns, lower=1)
            if split:  # unlike a free variable, an entry of the block has a cost
                self.half = np.r_[self.half, np.eye(columns.shape[1])[E.shape[1] :] / 2**0.5]
            self.R, self.Q = self._second(self.half)

    @staticmethod
    def _second(half: Array) -> tuple[Array, Array | None]:
        """The factor R of the second Schur complement; if that is ill conditioned, from a QR factorization."""
        gram = blas.dsyrk(1.0, half, trans=1)
        R, failed = lapack.dpotrf(gram, lower=0, clean=0)
        if not failed and (R.diagonal() ** 2 > _SQUARED * gram.diagonal()).all():
            return R, None
        packed, reflections, *_ = lapack.dgeqrf(half, lwork=32 * half.shape[1])
        R = np.array(packed[: half.shape[1]], order="F")  # only its upper triangle is read
        return R, lapack.dorgqr(packed, reflections, lwork=32 * half.shape[1], overwrite_a=1)[0]

    def _eliminated(self, half: Array, g: Array) -> tuple[Array, Array]:
        """What the free variables leave of a right side, and twice their values."""
        if self.Q is None:
            free = lapack.dpotrs(self.R, half @ self.half - g, lower=0)[0]
            return half - self.half @ free, free
        inner = self.Q.T @ half - blas.dtrsv(self.R, g, lower=0, trans=1)
        return half - self.Q @ inner, blas.dtrsv(self.R, inner, lower=0)

    def roughly(self, f: Array | float, g: Array, start: Array) -> Change:
        """The solution, without refinement of the rows' equations."""
        checkpoint()
        if self.heavy is None:
            half, free = self._eliminated(blas.dtrsv(self.lower, 2 * (f - self.rows.apply(start)), lower=1), g)
            weights = blas.dtrsv(self.lower, half, lower=1, trans=1)
            return Change(weights, free / 2, start + self.rows.adjoint(weights))
        U, count = self.heavy, self.rows.count
        i, j = np.triu_indices(U.shape[1])
        norms, given = np.where(i == j, 1.0, 2**0.5), U.T @ start @ U
        half = blas.dtrsv(self.lower, 2 * (f - self.rows.apply(start - U @ given @ U.T)), lower=1)
        half, right, free = np.r_[half, np.zeros(len(i))], np.r_[g, -given[i, j] * norms], np.zeros(len(g) + len(i))
        for _ in range(2):  # the first pass leaves the rounding of a large part, which the second removes
            half, more = self._eliminated(half, right)
            free = free + more
        weights = blas.dtrsv(self.lower, half[:count], lower=1, trans=1)
        matrix, block = start + self.rows.adjoint(weights), np.zeros_like(given)
        block[i, j] = block[j, i] = free[len(g) :] / (2 * norms)
        # The block of the adjoint is a small difference of large terms, and the solve has it more exactly.
        return Change(weights, free[: len(g)] / 2, matrix + U @ (block - U.T @ matrix @ U) @ U.T)

    def _image(self, change: Change) -> Array:
        return self.rows.apply(change.matrix) + self.shift * change.weights + self.E @ change.free

    def solve(self, f: Array, g: Array, start: Array, accuracy: float) -> Change:
        """The solution, refined until the residual is under `accuracy` or stops falling.

        The matrix is summed from the corrections, never formed anew from dλ: the rounding of dλ itself is
        harmless to the dual, but would come back in dX multiplied by the condition of the system.
        """
        dlam, dp, matrix = first = self.roughly(f, g, start)
        if accuracy == np.inf:
            return first
        residual = f - self._image(first)
        earlier: list[_Correction] = []  # conjugate residuals: the corrections so far, with orthonormal images
        for turn in range(_REFINEMENTS):
            if np.abs(residual).max() < accuracy:
                break
            more = self.roughly(residual, g - self.E.T @ dlam if not turn else 0 * g, 0 * start)
            new = _Correction(self._image(more), *more)
            for old in earlier:
                overlap = new.image @ old.image
                new = _Correction(*(a - overlap * b for a, b in zip(new, old, strict=True)))
            size = np.linalg.norm(new.image)
            if not size > 0:
                break
            length = (new.image @ residual) / size**2 if turn else 1.0
            if turn:
                earlier.append(_Correction(*(part / size for part in new)))
            residual, dlam, dp = residual - length * new.image, dlam + length * new.weights, dp + length * new.free
            matrix = matrix + length * new.matrix
        return Change(dlam, dp, matrix)
