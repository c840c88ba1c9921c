"""The interior-point method on all rows at once, for worst cases of many dimensions.

There, rows that carry no weight at the optimum still hold the iterates in place between them. A working set has to take
in a fixed share of all rows, and goes back along the path for each batch. Here every row is in the barrier, but only a
core of large leverage is factored, and the core is chosen anew for each step.

Rows outside the last working set have a small share in the barrier, so that their number does not lengthen the path.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from iqcpep.base.memory import require_memory
from iqcpep.base.types import Array
from iqcpep.sdp.interior import Iterate, Solver
from iqcpep.sdp.linear.newton import Change
from iqcpep.sdp.linear.outer_rows import MAX_DIRECTIONS, OuterNewton
from iqcpep.sdp.linear.row_maps import SharedRows, rows_of
from iqcpep.sdp.program import Program

OUTER_SHARE = 6.0  # of the barrier, for each vector, among all the rows that join: about what a working set has
PROBES, MEMORY = 2, 0.7  # few random right sides in a step give a rough leverage, so this part of it is the old one
LEAST_ROWS = 4  # in the core, for each vector; fewer would save nothing beside the products of the outer rows
ROOM = 1.05  # rows in the core for each unit of leverage
HEAVY, HEAVY_ROOM = (
    0.5,
    1.15,
)  # and for each row of more leverage than this, which would cost a conjugate direction
MANY_DIRECTIONS, GROWTH = 30, 1.25  # after a step that needed more of them, the core grows by this factor
PREDICTOR_ERROR, CORRECTOR_ERROR = 0.5, 0.2  # the share of its slack by which an outer row's change may be off
THINNED_ROWS = 10  # for each vector, at least, or the weights that are left out are too much to make up for
IDLE = 1e-4  # but a row of less leverage goes in any case


def _spanning(program: Program, rows: Array) -> Array:
    """A few of some rows that determine the free variables, so that no core leaves one loose."""
    _, order = scipy.linalg.qr(program.E[rows].toarray().T, mode="r", pivoting=True)
    return rows[order[: len(program.c)]]


class WholeIterate(Iterate):
    """An iterate on all the rows of its program. It goes on from `point`, and the rows that join have this `slack`."""

    def __init__(self, point: Iterate, slack: Array) -> None:
        program, count = point.program, len(point.program.b)
        require_memory(16 * MAX_DIRECTIONS * count, f"{count} inequalities at once")
        self.program, self.margin, self.free, self.F, self.d = program, point.margin, point.free, point.F, point.d
        self.rows, self.signed, self.core = np.arange(count), ~program.equality, point.rows
        self._rows, self._E, self._b = SharedRows.of(program, self.rows), program.E, program.b
        self._is_needed = program.equality | np.isin(self.rows, _spanning(program, point.rows))
        self._leverage = np.isin(self.rows, point.rows).astype(float)
        self.shares = np.maximum(self._leverage, min(OUTER_SHARE * program.size / count, 1.0))
        self.weights, self.slack = point.mu * self.shares / slack * self.signed, slack * self.signed
        self.weights[point.rows], self.slack[point.rows] = point.weights, point.slack
        self._variances: Array | None = None
        self._room, self._directions, self._random = 1.0, 0, np.random.default_rng(0)
        self._measure()

    def chief_weights(self) -> Array:
        return self.weights * np.isin(self.rows, self.core)

    def thinned(self) -> Iterate:
        """The same point on its rows of large leverage. The others' weights are then missing from the dual."""
        rows = self._largest(max(len(self.core), THINNED_ROWS * self.program.size))
        if self._variances is not None:  # idle pairs would only make the proof slow to check
            rows = rows[(self._variances * self.weights > IDLE * self.slack)[rows] | self._is_needed[rows]]
        point = Iterate(self.program, rows, self.margin)
        point.F, point.d, point.free, point._needs_digits = self.F, self.d, self.free, self._needs_digits
        point._choose(rows, self.weights[rows], self.slack[rows], self.shares[rows])
        return point

    def _largest(self, count: float) -> Array:
        """So many rows of the largest leverage, and those that every core needs."""
        is_chosen = self._is_needed.copy()
        is_chosen[np.argsort(-self._leverage)[: int(count)]] = True
        return np.flatnonzero(is_chosen)

    def _choose_core(self, variances: Array, shift: Array) -> None:
        """The rows of the largest leverage, from their variances in the last step and their shifts in this one."""
        latest = variances / (variances + shift + np.finfo(float).tiny)
        self._leverage = MEMORY * self._leverage + (1 - MEMORY) * latest
        is_short = self._directions > MANY_DIRECTIONS
        self._room = self._room * GROWTH if is_short else max(self._room / GROWTH**0.5, 1.0)
        heavy = HEAVY_ROOM * (self._leverage > HEAVY).sum()
        self.core = self._largest(self._room * max(LEAST_ROWS * self.program.size, ROOM * self._leverage.sum(), heavy))

    def _solver(self, shift: Array) -> Solver:
        if self._variances is not None:
            self._choose_core(self._variances, shift)
        program, core = self.program, self.core
        inner = self._factored(rows_of(program, core).transformed(self.F), shift[core], program.E[core].toarray())
        outer = OuterNewton(self._scaled, shift, program.E, core, inner)
        self._variances = outer.variances(self._random, program.size, PROBES)

        def solve(f: Array, g: Array, start: Array, accuracy: float) -> tuple[Change, Array]:
            tolerance = self.slack * (PREDICTOR_ERROR if accuracy == np.inf else CORRECTOR_ERROR)
            solution = outer.solve(f, g, start, accuracy, tolerance)
            self._directions = outer.count
            return solution

        return solve
