"""The linear algebra of one interior-point iteration, on rows that are sums of products sym(a bᵀ).

With the rows P = aᵀF and Q = bᵀF in the Nesterov-Todd factor F, the Schur complement is
((PPᵀ)∘(QQᵀ) + (PQᵀ)∘(QPᵀ))/2 plus a diagonal. The free variables go by a second, small one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from iqcpep.base.types import Array

_BLOCK = 96  # rows of the Schur complement formed at a time, so that the products stay in cache
_REFINEMENTS = 12
_RIDGES = (1e-15, 1e-13, 1e-11, 1e-8)  # added in turn until the factorization succeeds; refinement undoes them


class _Correction(NamedTuple):
    """A change of dλ and dp, its Σ dλ_r A_r, and its image under the system."""

    image: Array
    weights: Array
    free: Array
    matrix: Array


class Rows:
    """The map X -> (<A_r, X>)_r. The first `count` terms belong to one row each, in order."""

    def __init__(self, left: Array, right: Array, owner: Array, count: int) -> None:
        self.left, self.right, self.owner, self.count = left, right, owner, count

    def transformed(self, factor: Array) -> Rows:
        """The same rows in the variable X' with X = F X' Fᵀ."""
        return Rows(self.left @ factor, self.right @ factor, self.owner, self.count)

    def apply(self, X: Array) -> Array:
        """<A_r, X> for a symmetric X."""
        return np.bincount(self.owner, np.einsum("tn,tn->t", self.left @ X, self.right), self.count)

    def adjoint(self, weights: Array) -> Array:
        """Σ λ_r A_r."""
        half = (self.left * (weights[self.owner, None] / 2)).T @ self.right
        return half + half.T

    def _kernel(self, rows: slice, end: int, out: Array | None = None) -> Array:
        """2 <term s, term t> for s in `rows` and t < end."""
        P, Q = self.left[:end].T, self.right[:end].T
        one, other = self.left[rows] @ P, self.left[rows] @ Q
        one *= self.right[rows] @ Q
        other *= self.right[rows] @ P
        return np.add(one, other, out=one if out is None else out)

    def schur(self, out: Array) -> Array:
        """2 <A_r, A_s>, valid on and below the diagonal."""
        m = self.count
        for low in range(0, m, _BLOCK):
            high = min(low + _BLOCK, m)
            self._kernel(slice(low, high), high, out[low:high, :high])
        if len(self.owner) > m:
            starts = np.flatnonzero(np.diff(self.owner[m - 1 :]) | (np.arange(len(self.owner) - m) == 0))
            rows = self.owner[m:][starts]
            extra = np.add.reduceat(self._kernel(slice(m, None), len(self.owner)), starts)
            out[rows] += extra[:, :m]
            out[:, rows] += extra[:, :m].T
            out[rows[:, None], rows] += np.add.reduceat(extra[:, m:], starts, axis=1)
        return out


class Newton:
    """Solves (A Aᵀ + diag(shift)) dλ + E dp = f, Eᵀ dλ = g."""

    def __init__(self, rows: Rows, shift: Array, E: Array) -> None:
        self.rows, self.shift, self.E = rows, shift, E
        scratch = np.zeros((rows.count, rows.count))
        for ridge in _RIDGES:
            M = rows.schur(scratch)
            diagonal = M.diagonal() + 2 * shift
            np.fill_diagonal(M, diagonal * (1 + ridge) + np.where(diagonal > 0, 0, ridge**0.5))
            self.upper, failed = lapack.dpotrf(M.T, lower=0, clean=0, overwrite_a=1)
            if not failed:
                break
        else:
            raise np.linalg.LinAlgError("the Schur complement is not positive definite")
        # A QR factorization of U⁻ᵀE stands for the second Schur complement, without squaring its condition.
        half = lapack.dtrtrs(self.upper, E, lower=0, trans=1)[0]
        packed, reflections, *_ = lapack.dgeqrf(half, lwork=32 * E.shape[1], overwrite_a=1)
        self.R = np.array(packed[: E.shape[1]], order="F")  # only its upper triangle is read
        self.Q = lapack.dorgqr(packed, reflections, lwork=32 * E.shape[1], overwrite_a=1)[0]

    def _solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        half = blas.dtrsv(self.upper, 2 * f, lower=0, trans=1)
        inner = self.Q.T @ half - blas.dtrsv(self.R, g, lower=0, trans=1)
        return blas.dtrsv(self.upper, half - self.Q @ inner, lower=0), blas.dtrsv(self.R, inner / 2, lower=0)

    def solve(self, f: Array, g: Array, accuracy: float) -> tuple[Array, Array, Array]:
        """(dλ, dp, Σ dλ_r A_r), refined until the residual is under `accuracy` or stops falling.

        The matrix is summed from the corrections, never formed anew from dλ: the rounding of dλ itself is
        harmless to the dual, but would come back in dX multiplied by the condition of the system.
        """
        dlam, dp = self._solve(f, g)
        matrix = self.rows.adjoint(dlam)
        if np.isinf(accuracy):
            return dlam, dp, matrix
        residual = f - self.rows.apply(matrix) - self.shift * dlam - self.E @ dp
        earlier: list[_Correction] = []  # conjugate residuals: the corrections so far, with orthonormal images
        for turn in range(_REFINEMENTS):
            if np.abs(residual).max() < accuracy:
                break
            more, more_free = self._solve(residual, g - self.E.T @ dlam if not turn else 0 * g)
            more_matrix = self.rows.adjoint(more)
            image = self.rows.apply(more_matrix) + self.shift * more + self.E @ more_free
            new = _Correction(image, more, more_free, more_matrix)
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
        return dlam, dp, matrix
