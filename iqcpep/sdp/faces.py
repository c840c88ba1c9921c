"""Facial reduction along coordinates, for programs whose dual has no interior.

If X = diag(t) and some p move every row up or not at all, the primal can slide along that ray for free.
Then every dual point is zero on the rows that move, and Σ λ_r A_r is zero in the rows and columns
where t > 0. Those entries of X become free variables, and the step repeats. Each ray comes from a linear
program (Permenter and Parrilo's partial facial reduction, with diagonal matrices).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.optimize import linprog

from iqcpep.base.checks import Array
from iqcpep.sdp.program import Program
from iqcpep.sdp.solution import Primal


@dataclass(frozen=True)
class _Ray:
    """A direction (X, p), and the rows that it was the first to move."""

    X: Array
    free: Array
    rows: Array
    coordinates: Array


class Face:
    """`reduced` is `program` without the `silent` coordinates and with only the `kept` rows."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.kept, self.silent = np.ones(len(program.b), bool), np.zeros(program.size, bool)
        self.unbounded = False
        self._rays: list[_Ray] = []
        self._pairs, self._columns = self._free_columns()
        while self._find_ray() and not self.unbounded:
            self._pairs, self._columns = self._free_columns()
        self.reduced = self._reduce() if self._rays and not self.unbounded else program

    def _entries(self, pairs: tuple[Array, Array]) -> sparse.csr_array:
        """A_r[i, j], with what is only the rounding of a cancellation set to zero."""
        program = self.program
        entries = program.entries(pairs)
        sizes = replace(program, table=np.abs(program.table), weight=np.abs(program.weight)).entries(pairs)
        return sparse.csr_array(entries.multiply(abs(entries) > 1e-14 * sizes))

    def _free_columns(self) -> tuple[tuple[Array, Array], sparse.csr_array]:
        i, j = np.triu_indices(self.program.size)
        touched = self.silent[i] | self.silent[j]
        pairs = i[touched], j[touched]
        return pairs, sparse.hstack([self.program.E, self._entries(pairs)], format="csr")

    def _unpack(self, values: Array) -> tuple[Array, Array]:
        """(X, p) from the free variables of the reduced program; a cross term counts once for two entries."""
        count = len(self.program.c)
        X = np.zeros((self.program.size,) * 2)
        X[self._pairs] = values[count:] / 2
        return X + X.T, values[:count]

    def _find_ray(self) -> bool:
        program = self.program
        rows, loud = np.flatnonzero(self.kept), np.flatnonzero(~self.silent)
        matrix = sparse.hstack([self._entries((loud, loud)), self._columns], format="csr")[rows]
        signed = ~program.equality[rows]
        gain = np.r_[np.zeros(len(loud)), program.c, np.zeros(len(self._pairs[0]))]
        # Any ray will do, so maximize the sum of all that may move, each held to at most 1.
        total = np.ravel(matrix.T @ signed.astype(float)) + (np.arange(len(gain)) < len(loud))
        limits = sparse.vstack([-matrix[np.flatnonzero(signed)], -gain[None], (total + gain)[None]])
        equations = matrix[np.flatnonzero(~signed)]
        for objective in (gain, total):
            result = linprog(
                -objective,
                A_ub=limits,
                b_ub=np.r_[np.zeros(limits.shape[0] - 1), 1.0],
                A_eq=equations,
                b_eq=np.zeros(equations.shape[0]),
                bounds=[(0, None)] * len(loud) + [(None, None)] * self._columns.shape[1],
                options={"primal_feasibility_tolerance": 1e-10},
            )
            if result.status or -result.fun < 1e-12:
                continue
            ray = np.where(np.abs(result.x) > 1e-14 * np.abs(result.x).max(), result.x, 0.0)
            moved, size = matrix @ ray, abs(matrix) @ np.abs(ray)
            if (np.where(signed, -moved, np.abs(moved)) > 1e-12 * size).any() or ray[: len(loud)].min(initial=0) < 0:
                continue  # the solver's tolerance made this ray, not the program
            self.unbounded = bool(gain @ ray > 0)
            X, free = self._unpack(ray[len(loud) :])
            X[loud, loud] = ray[: len(loud)]
            found = _Ray(X, free, rows[moved > 1e-9 * size], loud[ray[: len(loud)] > 0])
            self._rays.append(found)
            self.kept[found.rows], self.silent[found.coordinates] = False, True
            return bool(len(found.rows) or len(found.coordinates))
        return False

    def _reduce(self) -> Program:
        program, columns = self.program, self._columns[np.flatnonzero(self.kept)]
        c = np.r_[program.c, np.zeros(len(self._pairs[0]))]
        used = np.flatnonzero(np.ravel(abs(columns).sum(axis=0)))
        dense = columns[:, used].toarray()
        self._norms = np.ones(len(c))
        self._norms[used] = np.abs(dense).max(axis=0)
        self._norms[np.flatnonzero(c)] = 1.0
        R, order = scipy.linalg.qr(dense / self._norms[used], mode="r", pivoting=True)
        independent = np.abs(np.diag(R)) > 1e-11 * abs(R[0, 0])
        self._used = np.sort(used[order[: independent.sum()]])
        E = sparse.csr_array(columns[:, self._used] @ sparse.diags_array(1 / self._norms[self._used]))
        reduced = program.restricted(self.kept)
        table = np.ascontiguousarray(program.table[:, ~self.silent])
        return replace(reduced, table=table, E=E, c=c[self._used], start=np.ones(len(reduced.b), bool))

    def weights(self, reduced: Array) -> Array:
        """A dual point of the reduced program as one of the original."""
        weights = np.zeros(len(self.kept))
        weights[self.kept] = reduced
        return weights

    def lift(self, primal: Primal) -> Primal | None:
        """An interior point of the reduced program as a point of the original, far out along the rays."""
        try:
            return self._lift(primal)
        except np.linalg.LinAlgError:  # the point is on the boundary, to rounding
            return None

    def _lift(self, primal: Primal) -> Primal:
        values = np.zeros(len(self._norms))
        values[self._used] = primal.free / self._norms[self._used]
        X, free = self._unpack(values)
        known = np.flatnonzero(~self.silent)
        X[np.ix_(known, known)] = primal.factor @ primal.factor.T
        i, j = np.triu_indices(len(X))
        entries = self._entries((i, j))

        def rows(X: Array, free: Array) -> Array:
            return entries @ (X[i, j] * np.where(i == j, 1.0, 2.0)) + self.program.E @ free

        for ray in reversed(self._rays):
            new = ray.coordinates
            short = -(rows(X, free) + self.program.b)[ray.rows] / rows(ray.X, ray.free)[ray.rows]
            cross = X[np.ix_(known, new)]
            lack = cross.T @ np.linalg.solve(X[np.ix_(known, known)], cross) - X[np.ix_(new, new)]
            unit = 1 / np.sqrt(ray.X[new, new])
            length = 2 * max([1e-3, *short, *np.linalg.eigvalsh(lack * np.outer(unit, unit))])
            X, free, known = X + length * ray.X, free + length * ray.free, np.r_[known, new]
        factor = np.zeros_like(X)
        factor[known] = np.linalg.cholesky(X[np.ix_(known, known)])
        return Primal(factor, free, primal.value)
