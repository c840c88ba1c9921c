"""The states that a loop can reach when its start is tied, as by a sum that every step conserves."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

from iqcpep.base.algebra import Vector
from iqcpep.base.matrix import Matrix
from iqcpep.base.types import Array
from iqcpep.model.schedule import mapped
from iqcpep.model.system import System, schedules, start_rows


def _column(rows: Sequence[Vector], atom: Hashable) -> Vector:
    return Vector((i, row.coefficient(atom)) for i, row in enumerate(rows))


def _columns(rows: Sequence[Vector]) -> list[Vector]:
    atoms = dict.fromkeys(atom for row in rows for atom in row.terms)
    return [_column(rows, atom) for atom in atoms]


@dataclass(frozen=True)
class Subspace:
    """A subspace of the states. Those that are `kept` are its coordinates, and `rows` gives each state in them."""

    kept: tuple[int, ...]
    rows: tuple[Vector, ...]

    @classmethod
    def reachable(cls, system: System, rest: Sequence[Vector] = ()) -> Subspace:
        """The least one that holds the starts, the rest state and what the answers add, and that every A keeps."""
        As, Bs = (schedules(system)[name].first(system.period or 1) for name in "AB")
        images = [{j: _column(A.rows, j) for j in range(system.n_states)} for A in As]
        waiting = [column for rows in (start_rows(system), rest, *(B.rows for B in Bs)) for column in _columns(rows)]
        basis: dict[int, Vector] = {}  # each is 1 at its own state, and 0 at those of the others
        while waiting and len(basis) < system.n_states:
            new = waiting.pop()
            if new := new - Vector.of_sum((new.coefficient(i), vector) for i, vector in basis.items()):
                pivot = min(new.terms)
                new /= new.coefficient(pivot)
                basis = {i: vector - new * vector.coefficient(pivot) for i, vector in basis.items()} | {pivot: new}
                waiting += [new.substitute(image.__getitem__) for image in images]
        kept = tuple(sorted(basis))
        states = range(system.n_states)
        return cls(kept, tuple(Vector((j, basis[own].coefficient(i)) for j, own in enumerate(kept)) for i in states))

    @property
    def is_proper(self) -> bool:
        """Whether it leaves some states out."""
        return 0 < len(self.kept) < len(self.rows)

    @property
    def basis(self) -> Array:
        """The matrix from its coordinates to the state."""
        return Matrix.from_rows(self.rows, range(len(self.kept))).floats

    def _matrix(self, rows: Iterable[Vector]) -> Matrix:
        return Matrix.from_rows([row.substitute(self.rows.__getitem__) for row in rows], range(len(self.kept)))

    def rows_of(self, matrix: Matrix) -> Matrix:
        """The rows of the states that are kept."""
        return Matrix.from_rows([matrix.rows[i] for i in self.kept], range(matrix.shape[1]))

    def restricted(self, system: System) -> System:
        """The system on this subspace, from any start in it."""
        given = schedules(system)
        return system.replace(
            A=mapped(lambda A: self._matrix(A.rows[i] for i in self.kept), given["A"]),
            B=mapped(self.rows_of, given["B"]),
            C=mapped(lambda C: self._matrix(C.rows), given["C"]),
            outputs={name: mapped(lambda row: self._matrix(row.rows), rows) for name, rows in system.outputs.items()},
            X0=None,
            labels=None,
        )
