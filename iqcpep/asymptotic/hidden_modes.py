"""Unstable modes that feedback cannot reach."""

from __future__ import annotations

import numpy as np

from iqcpep.model.system import System


def hidden_modes(system: System) -> list[complex]:
    """The poles on or outside the unit circle that feedback cannot see or cannot move (the PBH test)."""
    if system.period != 1:
        return []
    A, B, C, _ = system.matrices()
    tests = [(A, C / (abs(C).max() or 1.0)), (A.T, B.T / (abs(B).max() or 1.0))]
    return [
        complex(pole)
        for pole in np.unique(np.linalg.eigvals(A))
        if abs(pole) > 1 - 1e-9 and pole.imag >= 0
        and any(np.linalg.svd(np.r_[M - pole * np.eye(len(A)), rows])[1][-1] < 1e-9 * abs(A).max() for M, rows in tests)
    ]  # fmt: skip
