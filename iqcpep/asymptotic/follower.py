"""The two Lyapunov functions of `proof.envelope`: W, which bounds a signal, and V, which W follows.

Their inequalities are one program with a diagonal block for each. Near the least rate, few functions V never rise, so
that block is very thin. If V is given but for its factor, the program is safe to solve, and the constant may be larger.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from iqcpep.asymptotic.frequency.storage import Decreasing
from iqcpep.asymptotic.window_basis import WindowBasis, potential_variables, within
from iqcpep.base.algebra import Vector
from iqcpep.base.types import Array
from iqcpep.claims.trace import Fact
from iqcpep.formulation.rows import RowBuilder
from iqcpep.model.system import ends_on_a_call
from iqcpep.proof.envelope import Signal
from iqcpep.proof.lyapunov import Lyapunov, Window
from iqcpep.sdp import native
from iqcpep.sdp.program import Program

FOLLOW, REACH, START_W, DECREASE, START_V = range(5)  # the blocks; the last two only if V is free
TOLERANCE = 2e-4  # on c², which is printed to four digits
SPARE = (1, 3, 6)  # the solver's last iterate, and earlier ones with more margin should that not verify


@dataclass(frozen=True)
class Follower:
    """V and W with their θ, about c², and float weights for the inequality "follow"."""

    leader: Decreasing
    W: Lyapunov
    share: float
    square: float
    weights: dict[Fact, float]


class _Use(NamedTuple):
    """The term `coefficient` · function_shift in a block."""

    coefficient: float
    block: int
    shift: int


class _Unknown(NamedTuple):
    """The rows whose weights are a function's matrix and its q."""

    matrix: Array
    potentials: Array


def _vectors(signal: Signal, window: Window, k: int) -> list[Vector]:
    """The signal at a step, on the window's trace."""
    if signal.gain and not ends_on_a_call(window.system, k):
        return [window.trace.output(None, k)]
    return [window.trace.calls[k, i].y for i in range(1 if signal.gain else window.system.n_channels)]


class FollowerProgram:
    """The program for one θ, whose value is c². A `given` V is at most the start, and enters times c²."""

    def __init__(self, signal: Signal, window: Window, rho: float, share: float, given: Decreasing | None) -> None:
        self.signal, self.window, self.rho, self.share, self.given = signal, window, rho, share, given
        steps = range(window.length, window.length + window.period)
        self._read = {k: _vectors(signal, window, k) for k in steps}  # first, since an output is a new signal
        self.basis, self.trace, self.rows = WindowBasis(window, rho), window.trace, RowBuilder(window.trace)
        self.coordinates, self.entries = self.basis.coordinates(), np.triu_indices(self.basis.count)
        self._placed: dict[int, Array] = {}
        self.starts = [START_W] if given else [START_W, START_V]
        self.blocks = [FOLLOW, REACH, *self.starts, *[DECREASE] * (not given)]

        n = window.system.n_states
        ties = signal.loop.starts.floats if signal.gain else np.eye(n)
        tied = np.linalg.solve(self.basis.rows(self.trace.states[0])[:, :n], ties)
        self._start_units = np.linalg.norm(tied, axis=0).clip(np.finfo(float).tiny)
        #: A start block's vectors are z, in units that give the state size 1, and the window's answers.
        answers = np.eye(self.basis.size, self.basis.count)[:, n:]
        self._from_start = np.hstack([np.pad(tied / self._start_units, ((0, self.basis.size - n), (0, 0))), answers])

        for block in self.blocks:
            self.rows.add_conditions(block, keep=within(window) if block in self.starts else None)
        n, undo = window.period, rho ** (-2 * window.period)
        self._W = self._add_unknown(
            [_Use(undo, FOLLOW, n), _Use(-share, FOLLOW, 0), _Use(-1, REACH, 0), _Use(1, START_W, 0)]
        )
        uses = [_Use(undo, DECREASE, n), _Use(-1, DECREASE, 0), _Use(share - 1, FOLLOW, 0), _Use(1, START_V, 0)]
        self._V = None if given else self._add_unknown(uses)
        self._bound_row, self._unit_row = self._add_bound(), self._add_signal()

    def _place(self, block: int, rows: Array) -> Array:
        """The table rows of some vectors of a block."""
        numbers = [self.rows.index(Vector.of(("placed", len(self._placed) + k)), block) for k in range(len(rows))]
        self._placed |= dict(zip(numbers, rows, strict=True))
        return np.array(numbers)

    def _add_unknown(self, uses: list[_Use]) -> _Unknown:
        add, (a, b) = self.rows.builder.add, self.entries
        placed = [(c, self._place(block, self.coordinates @ self.basis.arguments(shift))) for c, block, shift in uses]
        matrix = add(len(a), [(c, (v[a], 0, v[b], 0)) for c, v in placed], equality=True)
        linear = [(c, potential_variables(self.rows, self.window, block, shift)) for c, block, shift in uses]
        return _Unknown(matrix, add(len(self.window.valued), [], linear, equality=True))

    def _add_bound(self) -> int:
        """The row whose weight is c²."""
        starts = np.linalg.pinv(self._from_start)[: len(self._start_units)] / self._start_units[:, None]
        squares = [(-1.0, k) for block in self.starts for k in self._place(block, starts)]
        values = []
        if self.given:
            V, rest = self.given.lyapunov, self.share - 1
            sizes, directions = np.linalg.eigh(V.matrix)
            roots = self._place(FOLLOW, (directions * np.sqrt(abs(sizes))).T @ V.coordinates @ self.basis.arguments(0))
            squares += [(rest * np.sign(size), k) for size, k in zip(sizes, roots, strict=True)]
            potentials = potential_variables(self.rows, self.window, FOLLOW, 0)
            values = [(rest * q, p) for q, p in zip(V.q, potentials, strict=True)]
        return self.rows.builder.add(1, [(c, (k, 0, k, 0)) for c, k in squares], values, constant=1.0).item()

    def _add_signal(self) -> int:
        """The row of the signal over the period after the window. A variable holds its weight to 1."""
        rows = [self.basis.rows(vectors) / self.rho**k for k, vectors in self._read.items()]
        squares = [(1.0, (k, 0, k, 0)) for k in self._place(REACH, np.vstack(rows))]
        return self.rows.builder.add(1, squares, [(-1.0, self.rows.variable("unit"))], equality=True).item()

    def _program(self) -> Program:
        signals = self.basis.rows([vector for _, vector in self.rows.vectors])
        signals[list(self._placed)] = list(self._placed.values())
        owners = np.array([block for block, _ in self.rows.vectors])[:, None]
        parts = ((signals @ self._from_start if b in self.starts else signals) * (owners == b) for b in self.blocks)
        return self.rows.builder.build(
            np.hstack(list(parts)), np.eye(len(self.rows.variables))[self.rows.variable("unit")]
        )

    def followers(self) -> list[Follower]:
        """Some solutions, not yet verified."""
        raw = self._program()
        sizes, E = raw.magnitudes(), abs(raw.E.toarray())
        is_condition = (sizes > 0) & ~raw.equality  # a potential is as large as the products that it stands beside
        free = np.divide(sizes[:, None], E, out=np.full(E.shape, np.inf), where=is_condition[:, None] & (E > 0)).min(0)
        free = np.where(np.isinf(free), 1.0, free)
        free[self.rows.variable("unit")] = sizes[self._unit_row] or 1.0
        sizes = np.maximum(sizes, (E * free).max(axis=1))
        sizes[sizes == 0] = 1.0
        program = raw.scaled(sizes, free)
        program = replace(program, b=program.b * sizes[self._bound_row])
        duals = native.solve(program, tolerance=TOLERANCE, interior=True).duals
        return [self._follower(duals[-back] / sizes * sizes[self._unit_row]) for back in SPARE if back <= len(duals)]

    def _function(self, rows: _Unknown, weights: Array) -> Lyapunov:
        half = np.zeros((self.basis.count,) * 2)
        half[self.entries] = weights[rows.matrix] / 2
        return Lyapunov(self.window, self.coordinates, half + half.T, weights[rows.potentials])

    def _follower(self, weights: Array) -> Follower:
        square, undivided = float(weights[self._bound_row]), weights * self.rho ** (2 * self.window.period)
        if self._V:
            leader = Decreasing(self._function(self._V, weights), self.rows.facts(undivided, DECREASE))
        else:
            assert self.given, "V is either unknown or given"
            leader = self.given.scaled(square)
        return Follower(
            leader, self._function(self._W, weights), self.share, square, self.rows.facts(undivided, FOLLOW)
        )
