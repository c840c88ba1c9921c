"""The equilibrium of a system at an optimum y* = 0 where the single oracles' answers need not vanish."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from iqcpep.base.checks import Array
from iqcpep.model.system import System


def _equations(system: System, steps: int) -> tuple[Array, Array]:
    """(P, Q) such that P z + Q g = 0 says: x* = X0 z is at rest when the oracles answer g."""
    names = system.oracle_names
    asks = np.array([[oracle == name for name in names] for oracle in system.oracles], dtype=float)
    lmo = np.array([kind == "lmo" for kind in system.kinds])[:, None]
    left, right = [], []
    for k in range(min(system.period or steps, steps) or 1):
        A, B, C, D = system.matrices(k)
        left += [(A - np.eye(len(A))) @ system.X0, C @ system.X0]
        right += [B @ (asks * ~lmo), D @ (asks * ~lmo) - asks * lmo]
    return np.vstack(left), np.vstack(right)


def optimum_kind(system: System, steps: int) -> str:
    """ "sum" if any answers that sum to zero are an equilibrium, "each" if only zero answers are."""
    if system.optimum:
        return system.optimum
    P, Q = _equations(system, steps)
    size = np.abs(Q).max()
    Q = Q @ scipy.linalg.null_space(np.ones((1, Q.shape[1])))
    residual = Q - P @ np.linalg.lstsq(P, Q, rcond=1e-12)[0]
    rank = np.linalg.matrix_rank(residual, tol=1e-11 * size)
    if 0 < rank < Q.shape[1]:
        raise ValueError(
            "cannot tell what the oracles answer at this system's optimum; "
            "build it with optimum='sum' or optimum='each'"
        )
    return "each" if rank else "sum"


def optimal_state(system: System, steps: int, answers: Array) -> Array:
    """x*, of shape (state, dimension), for the oracles' answers at y* = 0, of shape (oracle, dimension)."""
    if not answers.any():
        return np.zeros((system.n_states, answers.shape[1]))
    P, Q = _equations(system, steps)
    return system.X0 @ np.linalg.lstsq(P, -Q @ answers, rcond=1e-12)[0]
