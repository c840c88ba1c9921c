"""Unstable modes that feedback cannot reach."""

from __future__ import annotations

import numpy as np

from iqcpep.base.types import Array
from iqcpep.model.system import System

ROUNDING = 1e-9  # of a simple pole, and of a rank at that pole


def _least_singular(shifted: Array, rows: Array) -> float:
    return float(np.linalg.svd(np.r_[shifted, rows], compute_uv=False).min())


def hidden_modes(system: System) -> list[complex]:
    """The poles on or outside the unit circle that feedback cannot see or cannot move (the PBH test)."""
    if system.period != 1:
        return []
    A, B, C, _ = system.matrices()
    tests = [(A, C / (abs(C).max() or 1.0)), (A.T, B.T / (abs(B).max() or 1.0))]
    return [
        complex(pole)
        for pole in np.unique(np.linalg.eigvals(A))
        if abs(pole) > 1 - ROUNDING and pole.imag >= 0
        and any(_least_singular(M - pole * np.eye(len(A)), rows) < ROUNDING * abs(A).max() for M, rows in tests)
    ]  # fmt: skip
