"""A primal-dual interior-point method on a working set of rows that may change between steps.

It takes Mehrotra's predictor-corrector steps along the Nesterov-Todd direction from an infeasible
start. X and the dual slack Z are kept as X = F D Fᵀ and Z = F⁻ᵀ D F⁻¹ with D diagonal, and all
arithmetic happens in the coordinates F, so that it does not depend on how the variables are scaled.
"""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from iqcpep.base.memory import require_memory
from iqcpep.base.types import Array
from iqcpep.sdp.linear.newton import RIDGES, Change, Newton
from iqcpep.sdp.linear.row_maps import Rows, rows_of
from iqcpep.sdp.program import Program
from iqcpep.sdp.solution import Primal

PRIMAL_START, DUAL_START = 0.3, 10.0  # a scaled worst case has entries up to 1, and weights that add up to more
SPREAD = 0.1  # how far X starts from a known run, which the worst case often resembles
NO_LIMIT = -1e-9  # stands in where nothing limits a step, so that its length is finite
BALANCED = 1e-11  # the relative residual of the potentials that exact rounding can absorb
INSIDE = 0.1  # the share of the dual slack that the residual may not use up, for the same reason
BOUNDARY_SHORT, BOUNDARY_FULL = 0.8, 0.99  # how far toward the boundary a short step goes, and a full one
CORRECTORS, CORRECTED_FROM = 2, 8  # from so many rows a vector on, a further solve is cheap beside the factorization
LONG_STEP = 0.7  # a step of this length needs no corrector
STRETCH, NUDGE, GAINED = 1.3, 0.15, 0.02  # a corrector aims at the length times this plus that, and must gain so much
CENTRED = 10.0  # complementary products within this factor of their target are left alone
FINEST = 1e-14  # the residual of a Newton step that floats can reach
COARSEST = 1e-4  # early steps are solved as if μ were this small, or their errors would linger
FEW_DIGITS = 1e-13  # a relative pivot under this leaves so few that the block of X on its range is set apart
RANGE = 1e-5  # of the largest eigenvalue of F Fᵀ, over which a direction is in that range
BLOCK_SHARE = 0.4  # the block has at most so many entries for each row, or it would cost more than they

#: From the right sides and an accuracy, to the solution of the Newton system and what it leaves of the rows' residual.
Solver = Callable[[Array, Array, Array, float], tuple[Change, Array | float]]


class _Direction(NamedTuple):
    """A change of X, Z, the slacks, the weights and the free variables, and how far each side may go along it."""

    X: Array
    Z: Array
    slack: Array
    weights: Array
    free: Array
    primal: float
    dual: float

    def lengths(self, share: float = 1.0, more: float = 0.0) -> tuple[float, float]:
        """A share of each side's way to the boundary and some more, but at most the whole step."""
        return min(share * self.primal + more, 1.0), min(share * self.dual + more, 1.0)


def _least(matrix: Array, least: float) -> float:
    """The least among a matrix's eigenvalues and a value. A factorization may spare the eigenvalues."""
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] -= least
    if len(matrix) == 0 or not lapack.dpotrf(shifted.T, lower=1, clean=0, overwrite_a=1)[1]:
        return least
    return min(least, float(lapack.dsyevr(matrix.T, compute_v=0, range="I", lower=1, il=1, iu=1)[0][0]))


class Iterate:
    """One point of the method. With `margin`, the dual is asked for -Σ λ_r A_r ⪰ margin · I.

    A tight row starts with this `weight`, and X starts a little inside the feasible point `near`.
    """

    exactness = 1e-6  # of a Newton step, relative to the complementarity
    _needs_digits = False

    def __init__(
        self, program: Program, rows: Array, margin: float = 0.0, weight: float = DUAL_START, near: Primal | None = None
    ) -> None:
        self.program, self.margin, self.free = program, margin, np.zeros(len(program.c))
        spread = PRIMAL_START if near is None else SPREAD
        root, slack = spread**0.5 * np.eye(program.size), np.full(len(rows), spread)
        if near is not None:
            root, self.free = np.transpose(np.linalg.qr(np.r_[near.factor.T, root], mode="r")), near.free
            slack = slack + np.maximum(program.slack(near.factor, near.free)[rows], 0.0)
        self.d = np.full(program.size, (PRIMAL_START * weight) ** 0.5)
        self.F = root / np.sqrt(self.d)
        self._choose(rows, weight * spread / slack * ~program.equality[rows], slack)

    def _choose(self, rows: Array, weights: Array, slack: Array, shares: Array | None = None) -> None:
        """Take these rows, each with a whole share in the barrier unless `shares` says otherwise."""
        program = self.program
        self.rows, self.signed = rows, ~program.equality[rows]
        self.weights, self.slack = weights, slack * self.signed
        self._rows, self.shares = rows_of(program, rows), np.ones(len(rows)) if shares is None else shares
        whole = len(rows) == len(program.b)  # slicing a sparse matrix costs more than a small iteration
        self._E, self._b = program.E.toarray()[rows] if whole else program.E[rows].toarray(), program.b[rows]
        self._measure()

    def _measure(self) -> None:
        """The values and the residuals, the dual one in the coordinates F."""
        self._scaled = scaled = self._rows.transformed(self.F)
        self._D = np.diag(self.d)
        self.primal_residual = scaled.on_diagonal(self.d) + self._E @ self.free + self._b - self.slack
        self._dual_residual = scaled.adjoint(-self.weights) - self._D
        if self.margin:
            self._dual_residual -= self.margin * (self.F.T @ self.F)
        self.free_residual = self._E.T @ self.weights + self.program.c
        #: cᵀp, bᵀλ, and the largest primal residual.
        self.primal_value, self.dual_value = float(self.program.c @ self.free), float(self._b @ self.weights)
        self.infeasibility = float(np.abs(self.primal_residual).max())
        self.gap = float(self.d @ self.d + self.slack @ self.weights)
        #: The complementarity of a whole share of the barrier.
        self.mu = self.gap / (len(self.d) + float(self.signed @ self.shares))

    def revise(self, kept: Array, rows: Array, slack: Array) -> None:
        """Keep a mask of the working set, and add rows to it, on the central path with the given slack."""
        weights = self.mu / slack
        self._choose(np.r_[self.rows[kept], rows], np.r_[self.weights[kept], weights], np.r_[self.slack[kept], slack])

    def retarget(self, program: Program, weights: Array) -> None:
        """Go on from here in a neighbouring program with the same rows, and with these weights."""
        self.program = program
        self._choose(self.rows, weights, self.slack)

    def copy(self) -> Iterate:
        """A snapshot; no step changes an array in place."""
        return copy.copy(self)

    @property
    def factor(self) -> Array:
        """A square root of X."""
        return self.F * np.sqrt(self.d)

    @property
    def total_weight(self) -> float:
        """Σ|λ|, by which the value responds to the rows."""
        return float(np.abs(self.weights).sum())

    def all_weights(self) -> Array:
        """λ, with zeros outside the working set."""
        weights = np.zeros(len(self.program.b))
        weights[self.rows] = self.weights
        return weights

    def chief_weights(self) -> Array:
        """λ, with zeros on the rows that do not seem to matter."""
        return self.all_weights()

    def is_dual_feasible(self) -> bool:
        """Whether -Σ λ_r A_r is positive definite, and the equations hold to rounding."""
        if np.abs(self.free_residual).max() > BALANCED * max(1.0, np.abs(self.weights).max()):
            return False
        inside = self._D + self.margin * (self.F.T @ self.F) if self.margin else self._D
        return not lapack.dpotrf(self._dual_residual + (1 - INSIDE) * inside, clean=0)[1]

    def _factored(self, rows: Rows, shift: Array, E: Array) -> Newton:
        """The Newton system of some rows. An equation has no shift, and may have nothing left once a block is apart."""
        require_memory(8 * rows.count * (rows.count + 6 * len(self.d)), f"{rows.count} inequalities at once")
        if not self._needs_digits:
            self._needs_digits = True
            with contextlib.suppress(np.linalg.LinAlgError):
                newton = Newton(rows, shift, E, ridges=RIDGES[:1])
                self._needs_digits = newton.least_pivot < FEW_DIGITS
                return newton
        return Newton(rows, shift, E, self._range(rows.count) if shift.all() else None)

    def _range(self, count: int) -> Array | None:
        """The directions in which X stays large, or as many as `count` rows are worth; None if those are all."""
        squares, vectors = np.linalg.eigh(self.F.T @ self.F)
        rank = int((squares > RANGE * squares.max(initial=0.0)).sum())
        return vectors[:, -min(rank, int((2 * BLOCK_SHARE * count) ** 0.5) + 1) :] if rank < len(squares) else None

    def _solver(self, shift: Array) -> Solver:
        newton = self._factored(self._scaled, shift, self._E)
        return lambda *system: (newton.solve(*system), 0.0)

    def step(self, centring: float = 0.0) -> None:
        """One predictor-corrector step, which aims at no less than this share of the gap.

        Raises LinAlgError when rounding has taken over.
        """
        d, D, slack, weights = self.d, self._D, self.slack, self.weights
        inverse, inverse_slack = (self.signed / (positive + ~self.signed) for positive in (weights, slack))
        solve, root = self._solver(slack * inverse), 1 / np.sqrt(d)
        unit, balance = root[:, None] * root, -self.free_residual

        def direction(target: Array, product: Array, accuracy: float) -> _Direction:
            """The step on which dX + dZ = target and λ ds + s dλ = product, with its longest lengths."""
            right = product * inverse - self.primal_residual
            (dlam, dp, dX), unmet = solve(right, balance, target - self._dual_residual, accuracy)
            dZ, ds = target - dX, (product - slack * dlam) * inverse - unmet  # so that the rows' equations hold
            primal, dual = (min(float(shares.min()), NO_LIMIT) for shares in (ds * inverse_slack, dlam * inverse))
            if accuracy == np.inf:  # then dX + dZ = -D, so one spectrum serves both
                values = lapack.dsyev((dX * unit).T, compute_v=0, lower=1, overwrite_a=1)[0] if len(d) else d
                primal, dual = float(values.min(initial=primal)), -1 - float(values.max(initial=-1 - dual))
            else:
                primal, dual = _least(dX * unit, primal), _least(dZ * unit, dual)
            return _Direction(dX, dZ, ds, dlam, dp, -1 / primal, -1 / dual)

        products = slack * weights
        predictor = direction(-D, -products, np.inf)
        a, b = predictor.lengths()
        after = np.vdot(D + a * predictor.X, D + b * predictor.Z)
        after += (slack + a * predictor.slack) @ (weights + b * predictor.weights)
        # Mehrotra's cube, eased toward the square when the predictor is short.
        sigma = min(1.0, max(float(after) / self.gap, 0.0) ** max(2.0, 3 * min(a, b) ** 2))
        mu, second = max(sigma, centring) * self.mu, predictor.X @ predictor.Z
        target = np.diag(mu / d - d) - (second + second.T) / (d[:, None] + d)
        product = mu * self.shares - products - predictor.slack * predictor.weights
        accuracy = max(FINEST, self.exactness * min(self.mu, COARSEST))
        step = direction(target, product, accuracy)
        for _ in range(CORRECTORS if len(self.rows) >= CORRECTED_FROM * len(d) else 0):
            if min(step.lengths()) > LONG_STEP:
                break
            more_target, more_product = self._centring(step, mu)
            target, product = target + more_target, product + more_product
            longer = direction(target, product, accuracy)
            if sum(longer.lengths()) < sum(step.lengths()) + GAINED:
                break
            step = longer
        self._move(step, *step.lengths(BOUNDARY_SHORT + (BOUNDARY_FULL - BOUNDARY_SHORT) * min(step.lengths())))

    def _centring(self, step: _Direction, mu: float) -> tuple[Array, Array]:
        """Gondzio's corrector: what would bring the products near `mu`, a little past the end of a step."""

        def lacking(products: Array) -> Array:
            return np.maximum(products.clip(mu / CENTRED, mu * CENTRED) - products, -mu * CENTRED)

        primal, dual = step.lengths(STRETCH, NUDGE)
        product = (self._D + primal * step.X) @ (self._D + dual * step.Z)
        values, vectors = np.linalg.eigh((product + product.T) / 2)
        of_rows = lacking((self.slack + primal * step.slack) * (self.weights + dual * step.weights) / self.shares)
        target = 2 * (vectors * lacking(values)) @ vectors.T / (self.d[:, None] + self.d)
        return target, of_rows * self.shares * self.signed

    def _move(self, step: _Direction, primal: float, dual: float) -> None:
        """Go so far along a direction, and find the coordinates in which X and Z are again one diagonal matrix."""
        root, failed = lapack.dpotrf(self._D + primal * step.X, lower=1)
        squares, turn = np.linalg.eigh(root.T @ (self._D + dual * step.Z) @ root)
        if failed or not squares.min(initial=np.inf) > 0 or not np.isfinite(step.free).all():
            raise np.linalg.LinAlgError("the iterate left the cone")
        self.d = np.sqrt(squares)
        self.F = self.F @ (root @ (turn / np.sqrt(self.d)))
        self.free, self.slack = self.free + primal * step.free, self.slack + primal * step.slack
        self.weights = self.weights + dual * step.weights
        self._measure()
