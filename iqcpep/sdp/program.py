"""A semidefinite program whose constraint matrices are sums of a few products sym(a bᵀ).

    primal:  maximize cᵀp           over X ⪰ 0 and free p, with  <A_r, X> + (E p)_r + b_r ≥ 0  (or = 0)
    dual:    minimize bᵀλ           over λ ≥ 0 (or free),  with  -Σ λ_r A_r ⪰ 0  and  Eᵀλ + c = 0

Each side a or b of a product is the sum of two rows of a table, so that O(N²) constraints between N
samples take O(N²) memory and can all be evaluated from one Gram matrix.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from iqcpep.base.types import Array


def _starts(rows: Array, count: int) -> Array:
    """Where each of so many rows begins among sorted entries, and where the last one ends."""
    return np.bincount(rows + 1, minlength=count + 1).cumsum()


@dataclass(frozen=True, eq=False)
class Program:
    """Term t adds weight[t] · sym(a bᵀ) to row owner[t], where a and b sum the table rows in terms[t].

    Terms are sorted by owner, and every row has one at least. Row 0 of the table is zero.
    `start` marks the first working set, and `likely` lists the rows to add first if that is too small.
    """

    table: Array
    terms: Array
    weight: Array
    owner: Array
    E: sparse.csr_array
    b: Array
    c: Array
    equality: Array
    start: Array
    likely: Array = field(default_factory=lambda: np.zeros(0, int))

    @property
    def size(self) -> int:
        """The order of X."""
        return self.table.shape[1]

    @cached_property
    def first(self) -> Array:
        """Row r owns the terms first[r] to first[r + 1]."""
        return _starts(self.owner, len(self.b))

    @property
    def linear_rows(self) -> Array:
        """The row of each stored entry of E."""
        return np.repeat(np.arange(len(self.b)), np.diff(self.E.indptr))

    def leading_linear(self, count: int) -> Array:
        """The first rows of E, as an array."""
        ends, rows = self.E.indptr[: count + 1], np.zeros((count, len(self.c)))
        places = np.repeat(np.arange(count), np.diff(ends)), self.E.indices[: ends[-1]]
        np.add.at(rows, places, self.E.data[: ends[-1]])
        return rows

    def terms_of(self, rows: Array) -> tuple[Array, Array]:
        """The terms of some rows, each row's first term leading, and their positions in `rows`."""
        extra = self.first[rows + 1] - self.first[rows] - 1
        position = np.repeat(np.arange(len(rows)), extra)
        within = np.arange(len(position)) - (np.cumsum(extra) - extra)[position]
        leading = self.first[rows]
        return np.concatenate([leading, leading[position] + 1 + within]), np.r_[: len(rows), position]

    def sides(self, terms: Array) -> tuple[Array, Array]:
        """The vectors a (times the weight) and b of some terms."""
        i, j, k, l = self.terms[terms].T
        return (self.table[i] + self.table[j]) * self.weight[terms, None], self.table[k] + self.table[l]

    def quadratic(self, factor: Array) -> Array:
        """<A_r, X> for every row, at X = factor · factorᵀ."""
        points = self.table @ factor
        i, j, k, l = self.terms.T
        if factor.shape[1] <= 2:
            products = sum(((x[i] + x[j]) * (x[k] + x[l]) for x in points.T), np.zeros(len(i)))
        else:
            gram = points @ points.T
            products = (gram[i, k] + gram[i, l]) + (gram[j, k] + gram[j, l])
        return np.bincount(self.owner, products * self.weight, len(self.b))

    def slack(self, factor: Array, free: Array) -> Array:
        """The value of every row."""
        return self.quadratic(factor) + self.E @ free + self.b

    def at(self, X: Array, free: Array) -> Array:
        """The value of every row without its constant, at any symmetric X."""
        left, right = self.sides(np.arange(len(self.owner)))
        return np.bincount(self.owner, np.einsum("tn,tn->t", left @ X, right), len(self.b)) + self.E @ free

    def violation(self, slack: Array) -> float:
        """The worst violation among all rows."""
        return float(np.where(self.equality, np.abs(slack), -slack).max(initial=0.0))

    def dual_matrix(self, weights: Array) -> Array:
        """-Σ λ_r A_r."""
        terms = np.flatnonzero(weights[self.owner])
        left, right = self.sides(terms)
        half = (left * weights[self.owner[terms], None]).T @ right
        return -(half + half.T) / 2

    def entries(self, pairs: tuple[Array, Array]) -> sparse.csr_array:
        """The entries A_r[i, j] of every row, one column per pair (i, j). That is quick if there are few such i."""
        i, j = pairs
        at_i = replace(self, table=self.table[:, np.unique(i)]).sides(np.arange(len(self.owner)))
        terms = np.flatnonzero(np.hstack(at_i).any(axis=1))
        left, right = (sparse.csc_array(side) for side in self.sides(terms))
        shape = len(self.b), len(terms)
        fold = sparse.csr_array((np.full(len(terms), 0.5), (self.owner[terms], np.arange(len(terms)))), shape=shape)
        return sparse.csr_array(fold @ (left[:, i] * right[:, j] + left[:, j] * right[:, i]))

    def restricted(self, rows: Array) -> Program:
        """The program with only the rows that a mask keeps."""
        kept = rows[self.owner]
        return replace(
            self,
            terms=self.terms[kept],
            weight=self.weight[kept],
            owner=(np.cumsum(rows) - 1)[self.owner[kept]],
            E=self.E[np.flatnonzero(rows)],
            b=self.b[rows],
            equality=self.equality[rows],
            start=self.start[rows],
            likely=(np.cumsum(rows) - 1)[self.likely[rows[self.likely]]],
        )

    def with_variable(self, column: Array, cost: float) -> Program:
        """The program with a last free variable."""
        E = sparse.hstack([self.E, sparse.csr_array(column[:, None])], format="csr")
        return replace(self, E=E, c=np.r_[self.c, cost])

    def with_row(
        self, *, root: Array | None = None, linear: Array | None = None, constant: float = 0.0, equality: bool = False
    ) -> Program:
        """The program with a last row: linear · p + constant - ‖root · factor‖²."""
        root = np.zeros((1, self.size)) if root is None or not len(root) else root
        new, zero = len(self.table) + np.arange(len(root)), np.zeros(len(root), int)
        linear = np.zeros(len(self.c)) if linear is None else linear
        return Program(
            np.vstack([self.table, root]),
            np.vstack([self.terms, np.c_[new, zero, new, zero]]),
            np.r_[self.weight, -np.ones(len(root))],
            np.r_[self.owner, np.full(len(root), len(self.b))],
            sparse.vstack([self.E, sparse.csr_array(linear[None])], format="csr"),
            np.r_[self.b, constant],
            self.c,
            np.r_[self.equality, equality],
            np.r_[self.start, True],
            self.likely,
        )

    def scaled(self, rows: Array, free: Array) -> Program:
        """The program with row r divided by rows[r], in the variables p / free."""
        data = (1 / rows)[self.linear_rows] * self.E.data * free[self.E.indices]
        E = sparse.csr_array((data, self.E.indices.copy(), self.E.indptr.copy()), shape=self.E.shape)
        E.eliminate_zeros()
        return replace(self, weight=self.weight / rows[self.owner], E=E, b=self.b / rows)

    def magnitudes(self) -> Array:
        """For every row, the size that its products have at X = I before any cancellation."""
        norms = np.sqrt(np.einsum("kn,kn->k", self.table, self.table))[self.terms]
        sizes = np.maximum(norms[:, 0], norms[:, 1]) * np.maximum(norms[:, 2], norms[:, 3])
        return np.maximum.reduceat(sizes * np.abs(self.weight), self.first[:-1])


class Builder:
    """Collects rows in batches. Table rows are added by the caller and referred to by number."""

    def __init__(self) -> None:
        self.count = 0
        self._terms: list[tuple[Array, Array, Array]] = []
        self._linear: list[tuple[Array, Array, Array]] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        self._rows: list[tuple[Array, Array, Array]] = []

    def add(
        self,
        count: int,
        products: Sequence[tuple[float, Sequence[Array | int]]],
        linear: Sequence[tuple[float, Array | int]] = (),
        *,
        constant: float = 0.0,
        equality: bool = False,
        start: Array | bool = True,
    ) -> Array:
        """`count` rows of one shape. An index of -1 in `linear` stands for no variable."""
        rows = np.arange(self.count, self.count + count)
        for weight, indices in products or [(0.0, (0, 0, 0, 0))]:
            terms = np.empty((count, 4), int)
            for place, index in enumerate(indices):
                terms[:, place] = index
            self._terms.append((terms, np.full(count, weight), rows))
        for coefficient, index in linear:
            columns = np.full(count, index)
            used = columns >= 0
            self._linear.append((rows[used], columns[used], np.full(count, coefficient)[used]))
        self._rows.append((np.full(count, constant), np.full(count, equality), np.full(count, start)))
        self.count += count
        return rows

    def build(self, table: Array, c: Array) -> Program:
        """The program."""
        terms, weight, owner = map(np.concatenate, zip(*self._terms, strict=True))
        rows, columns, data = map(np.concatenate, zip(*self._linear, strict=True))
        b, equality, start = map(np.concatenate, zip(*self._rows, strict=True))
        order, by_row = np.argsort(owner, kind="stable"), np.argsort(rows, kind="stable")
        E = sparse.csr_array((data[by_row], columns[by_row], _starts(rows, self.count)), shape=(self.count, len(c)))
        E.sum_duplicates()
        return Program(table, terms.take(order, axis=0), weight[order], owner[order], E, b, c, equality, start)
