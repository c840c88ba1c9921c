"""Looks for an optimal point of lower rank: the trace heuristic, and Fazel, Hindi and Boyd's log-det."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from iqcpep.base.types import Array
from iqcpep.sdp import native
from iqcpep.sdp.polish import polish
from iqcpep.sdp.program import Program
from iqcpep.sdp.solution import Primal

STRENGTHS = (1e-3, 1e-4, 1e-5)  # of the penalty, against the value: a strong one finds more, and costs more
# The trace has symmetries that the solver would keep, and log det has local minima, so each start is tilted.
TILTS = (0.05, 3.0, 3.0)
TANGENTS = 5  # of log det, each with a regularizer
SHRINKING = 0.3  # that is this many times the last
TOLERANCE = 1e-9  # well under the weakest penalty


def _penalized(program: Program, root: Array) -> Program:
    """The program that maximizes a new last variable s ≤ cᵀp - ‖root · factor‖²."""
    wider = replace(program, c=0 * program.c).with_variable(np.zeros(len(program.b)), cost=1.0)
    return wider.with_row(root=root, linear=np.r_[program.c, -1.0])


def _descend(program: Program, point: Primal, root: Array, strength: float, turns: int) -> Iterator[Primal]:
    """Penalize ‖root · factor‖², then log det X by its tangents. Yields each solution, polished."""
    factor, n = point.factor, program.size
    for turn in range(turns):
        root = root * np.sqrt(strength * abs(point.value)) / np.linalg.norm(root @ factor)
        solution = native.solve(_penalized(program, root), tolerance=TOLERANCE)
        if (found := solution.primal or solution.last) is None:
            return
        factor, near = found.factor, Primal(found.factor, found.free[:-1], 0.0)
        if low := polish(program, near, solution.weights[:-1], solution.gap / strength):
            yield low
        X = factor @ factor.T
        root = np.linalg.inv(np.linalg.cholesky(X + SHRINKING ** (turn + 1) * np.trace(X) / n * np.eye(n)))


def lower_rank(program: Program, point: Primal, *, logdet: bool, loss: float = 1e-6) -> Primal:
    """A feasible point of the least rank found that gives up at most `loss` of the value, relatively."""
    best, n, random = point, program.size, np.random.default_rng(0)
    for tilt, strength in itertools.product(TILTS if logdet else TILTS[:1], STRENGTHS):
        root = np.eye(n) + tilt * random.standard_normal((n, n)) / np.sqrt(n)
        for low in _descend(program, point, root, strength, TANGENTS if logdet else 1):
            if low.value >= point.value - loss * abs(point.value) and low.factor.shape[1] < best.factor.shape[1]:
                best = low
            if best.factor.shape[1] == 1:
                return best
    return best
