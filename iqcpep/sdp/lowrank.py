"""Looks for an optimal point of lower rank: the trace heuristic, and Fazel, Hindi and Boyd's log-det."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from iqcpep.base.checks import Array
from iqcpep.sdp import native
from iqcpep.sdp.polish import polish
from iqcpep.sdp.program import Program
from iqcpep.sdp.solution import Primal


def _penalized(program: Program, root: Array) -> Program:
    """The program that maximizes a new last variable s ≤ cᵀp - ‖root · factor‖²."""
    new, zero = len(program.table) + np.arange(len(root)), np.zeros(len(root), int)
    return Program(
        np.vstack([program.table, root]),
        np.vstack([program.terms, np.c_[new, zero, new, zero]]),
        np.r_[program.weight, -np.ones(len(root))],
        np.r_[program.owner, np.full(len(root), len(program.b))],
        sparse.block_array([[program.E, None], [program.c[None], -np.ones((1, 1))]], format="csr"),
        np.r_[program.b, 0.0],
        np.r_[0 * program.c, 1.0],
        np.r_[program.equality, False],
        np.r_[program.start, True],
    )


def lower_rank(program: Program, point: Primal, *, logdet: bool, loss: float = 1e-6) -> Primal:
    """A feasible point of the least rank found that gives up at most `loss` of the value, relatively."""
    best, n = point, program.size
    for strength in (1e-3, 1e-4, 1e-5):
        factor = point.factor
        for turn in range(8 if logdet else 1):
            X = factor @ factor.T
            # The identity has symmetries that the solver would keep; a fixed, slight tilt breaks them.
            tilt = np.eye(n) + 0.05 * np.random.default_rng(turn).standard_normal((n, n)) / np.sqrt(n)
            root = np.linalg.inv(np.linalg.cholesky(X + 1e-2 * np.trace(X) / n * np.eye(n))) if turn else np.eye(n)
            root = tilt @ root
            root *= np.sqrt(strength * point.value) / np.linalg.norm(root @ factor)
            solution = native.solve(_penalized(program, root), tolerance=1e-9)
            found = solution.primal or solution.last
            if found is None:
                break
            factor = found.factor
            low = polish(program, Primal(factor, found.free[:-1], 0.0), solution.weights[:-1], solution.gap / strength)
            if low and low.value >= (1 - loss) * point.value and low.factor.shape[1] < best.factor.shape[1]:
                best = low
            if best.factor.shape[1] == 1:
                return best
        if best is not point:
            break
    return best
