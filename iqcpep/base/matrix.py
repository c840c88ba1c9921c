"""A matrix of exact rationals, with its nearest floats beside it.

The floats 1 + β and -β often do not sum to 1, and a method with those coefficients drifts with the
place of the minimizer. So proofs read the rationals, and only solvers and simulations read the floats.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np
from flint import fmpq_mat

from iqcpep.base import checks
from iqcpep.base.algebra import Vector
from iqcpep.base.exact import ONE, Exact, exact, to_float
from iqcpep.base.types import Array

Place = tuple[int, int]


class Matrix:
    """`floats`, and in `rationals` the entries that no float holds exactly."""

    _joined: tuple[Matrix, list[Vector]] | None = None

    def __init__(self, floats: Array, rationals: Mapping[Place, Exact] | None = None) -> None:
        self.floats, self.rationals = floats, dict(rationals or {})
        for place, value in self.rationals.items():
            if to_float(value) != floats[place]:
                raise ValueError(f"the exact entry at {place} does not round to {floats[place]!r}")

    @classmethod
    def of(cls, name: str, value: object, *, column: bool = False) -> Matrix:
        """A user's matrix of floats, integers or Fractions. A flat one is a row, or with `column`, a column."""
        if isinstance(value, Matrix):
            return value
        given, floats = checks.array_as_given(name, value)
        if floats.ndim > 2:
            raise ValueError(f"{name} must be a matrix or a sequence of matrices; it has too many axes")
        if floats.ndim < 2:
            floats = floats.reshape((-1, 1) if column else (1, -1))
        entries = zip(given.ravel().tolist(), floats.ravel().tolist(), strict=True) if given.dtype == object else ()
        rationals = {
            divmod(k, floats.shape[1]): exact(x)
            for k, (x, nearest) in enumerate(entries)
            if isinstance(x, Fraction) and x.as_integer_ratio() != nearest.as_integer_ratio()
        }
        return cls(floats, rationals)

    @classmethod
    def from_rows(cls, rows: Sequence[Vector], columns: range) -> Matrix:
        """Some columns of rows whose atoms number the columns."""
        floats, rationals = np.zeros((len(rows), len(columns))), {}
        for i, row in enumerate(rows):
            for column, value in row.terms.items():
                if column in columns:
                    place = i, column - columns.start
                    floats[place] = number = checks.real("a coefficient", to_float(value))
                    if exact(number) != value:
                        rationals[place] = value
        floats.flags.writeable = False
        return cls(floats, rationals)

    @property
    def shape(self) -> tuple[int, ...]:
        """(rows, columns)."""
        return self.floats.shape

    @cached_property
    def is_zero(self) -> bool:
        """Whether all the floats are."""
        return not self.floats.any()

    @cached_property
    def rows(self) -> list[Vector]:
        """Each row, exactly, as a combination of the columns' numbers."""
        terms: list[dict[int, Exact]] = [{} for _ in range(len(self.floats))]
        i, j = self.floats.nonzero()
        for row, column, value in zip(i.tolist(), j.tolist(), self.floats[i, j].tolist(), strict=True):
            terms[row][column] = ONE if value == 1 else exact(value)
        for (row, column), value in self.rationals.items():
            terms[row][column] = value
        return [Vector(row.items()) for row in terms]

    def exactly(self) -> fmpq_mat:
        """As a matrix of python-flint, from which its balls can be made too."""
        result = fmpq_mat([list(map(exact, row)) for row in self.floats.tolist()])
        for place, value in self.rationals.items():
            result[place] = value
        return result

    def beside(self, right: Matrix) -> list[Vector]:
        """The rows of [self, right]."""
        joined = self._joined
        if joined is None or joined[0] is not right:  # a step's rows are asked for many times in a row
            joined = self._joined = right, self._join(right)
        return joined[1]

    def _join(self, right: Matrix) -> list[Vector]:
        width = self.shape[1]
        return [
            Vector([*own.terms.items(), *[(width + j, c) for j, c in more.terms.items()]]) if more.terms else own
            for own, more in zip(self.rows, right.rows, strict=True)
        ]

    def __neg__(self) -> Matrix:
        floats = -self.floats
        floats.flags.writeable = False
        return Matrix(floats, {place: -value for place, value in self.rationals.items()})

    def __getstate__(self) -> dict[str, object]:
        return {"floats": self.floats, "rationals": self.rationals}
