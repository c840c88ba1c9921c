"""Rows that are sums of products sym(a bᵀ), as a linear map, its adjoint, and the products of the rows with each other.

With the sides P and Q of the terms as rows, those products are ((PPᵀ)∘(QQᵀ) + (PQᵀ)∘(QPᵀ))/2.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from iqcpep.base.types import Array
from iqcpep.sdp.program import Program

SHARED_FROM = 60_000  # rows times vectors; for fewer, plain products of matrices are quicker
FEW_VECTORS = 8  # rows of a table for each coordinate, up to which terms share enough of them
_BLOCK = 112  # rows of products formed at a time, so that they stay in cache

#: 2 <term s, term t>, for s among a few terms and t among some others.
Kernel = Callable[[slice, slice], Array]


class Owners:
    """Which row each term belongs to. The first `count` terms belong to one row each, in order."""

    def __init__(self, of_term: Array, count: int) -> None:
        self.of_term, self.count, self.terms = of_term, count, len(of_term)
        #: The rows that have further terms, and where those begin among the further ones.
        self.longer, self.starts = np.unique(of_term[count:], return_index=True)


class Rows:
    """The map X -> (<A_r, X>)_r. The left side of term t is `lefts[which[t]]`, as many terms have it in common."""

    def __init__(self, lefts: Array, which: Array, right: Array, owners: Owners) -> None:
        self._lefts, self._which, self.owners, self.count = lefts, which, owners, owners.count
        self.left, self.right = lefts[which], right

    @classmethod
    def of(cls, program: Program, rows: Array) -> Rows:
        """Some rows of a program."""
        (terms, owner), table = program.terms_of(rows), program.table
        i, j, k, l = program.terms[terms].T
        _, first, which = np.unique(i * len(table) + j, return_index=True, return_inverse=True)
        right = (table[k] + table[l]) * program.weight[terms, None]
        return cls(table[i[first]] + table[j[first]], which, right, Owners(owner, len(rows)))

    def transformed(self, factor: Array) -> Rows:
        """The same rows in the variable X' with X = F X' Fᵀ."""
        return Rows(self._lefts @ factor, self._which, self.right @ factor, self.owners)

    def _summed(self, left: Array) -> Array:
        return np.bincount(self.owners.of_term, np.vecdot(left, self.right), self.count)

    def apply(self, X: Array) -> Array:
        """<A_r, X> for a symmetric X."""
        return self._summed((self._lefts @ X)[self._which])

    def on_diagonal(self, diagonal: Array) -> Array:
        """The same for a diagonal X."""
        return self._summed(self.left * diagonal)

    def adjoint(self, weights: Array) -> Array:
        """Σ λ_r A_r."""
        half = self.left.T @ (self.right * (weights / 2)[self.owners.of_term, None])
        return half + half.T

    def _kernel(self) -> Kernel:
        lefts, which, right = self._lefts, self._which, self.right
        own, mixed = lefts @ self.left.T, lefts @ right.T

        def kernel(few: slice, others: slice) -> Array:
            one, other = right[few] @ right[others].T, mixed[which[few], others]
            one *= own[which[few], others]
            other *= mixed[:, few].T.take(which[others], axis=1)
            one += other
            return one

        return kernel

    def schur(self, out: Array) -> Array:
        """2 <A_r, A_s>, valid on and above the diagonal."""
        m, owners, kernel = self.count, self.owners, self._kernel()
        for low in range(0, m, _BLOCK):
            few, others = slice(low, min(low + _BLOCK, m)), slice(low, m)
            out[few, others] = kernel(few, others)
        if owners.terms > m:
            rows, extra = owners.longer, np.add.reduceat(kernel(slice(m, None), slice(None)), owners.starts)
            extra[:, rows] += np.add.reduceat(extra[:, m:], owners.starts, axis=1) / 2
            out[rows] += extra[:, :m]
            out[:, rows] += extra[:, :m].T
        return out


class _Parts(NamedTuple):
    """What some vectors, or their products, have inside a subspace and outside it."""

    inside: Array
    outside: Array


class SplitRows(Rows):
    """The same, with the block Uᵀ A_r U left out of the products, for some orthonormal columns U.

    It is never subtracted, so the rest keeps its digits however large the block is.
    """

    def __init__(self, rows: Rows, U: Array) -> None:
        super().__init__(rows.left, np.arange(rows.owners.terms), rows.right, rows.owners)
        self._parts = [_Parts(side @ U, side - side @ U @ U.T) for side in (self.left, self.right)]

    def block(self) -> Array:
        """For each row, the entries of its block on and above the diagonal, weighted so as to keep its norm."""
        left, right = (side.inside for side in self._parts)
        i, j = np.triu_indices(left.shape[1])
        entries = (left[:, i] * right[:, j] + left[:, j] * right[:, i]) * np.where(i == j, 0.5, 0.5**0.5)
        np.add.at(entries, self.owners.of_term[self.count :], entries[self.count :])
        return entries[: self.count]

    def _kernel(self) -> Kernel:
        P, Q = self._parts

        def kernel(few: slice, others: slice) -> Array:
            def products(one: _Parts, other: _Parts) -> _Parts:
                return _Parts(*(a[few] @ b[others].T for a, b in zip(one, other, strict=True)))

            def without_block(a: _Parts, b: _Parts) -> Array:
                return a.outside * (b.inside + b.outside) + a.inside * b.outside

            return without_block(products(P, P), products(Q, Q)) + without_block(products(P, Q), products(Q, P))

        return kernel


class _Side(NamedTuple):
    """One side of each term, as `picks` times the few `vectors` that the terms share."""

    picks: sparse.csr_array
    vectors: Array

    @classmethod
    def of(cls, table: Array, indices: Array, weight: Array) -> _Side:
        """From pairs of rows of a table, in which a vector and its negative count as one."""
        used = np.flatnonzero(np.bincount(indices.ravel()))
        where = np.searchsorted(used, indices)
        marks = (table[used] * np.random.default_rng(0).standard_normal(table.shape[1])).sum(axis=1)
        _, first, twin = np.unique(abs(marks), return_index=True, return_inverse=True)
        signs = np.sign(marks) * np.sign(marks[first])[twin]
        differs = (table[used] != signs[:, None] * table[used[first]][twin]).any(axis=1)  # past the marks' digits
        twin[differs], signs[differs] = len(first) + np.arange(differs.sum()), 1.0
        entries = signs[where] * weight[:, None]
        picks = sparse.csr_array((entries.ravel(), (np.arange(len(indices)).repeat(2), twin[where].ravel())))
        picks.eliminate_zeros()
        return cls(picks, table[np.r_[used[first], used[differs]]][: picks.shape[1]])


class _Readout(NamedTuple):
    """The rows as sums of a few products of a left vector with a right one, and the transpose of that map."""

    forward: sparse.csr_array
    backward: sparse.csc_array

    @classmethod
    def of(cls, left: sparse.csr_array, right: sparse.csr_array, owner: Array, count: int) -> _Readout:
        """From the picks of both sides."""
        term = np.repeat(np.arange(len(owner)), np.diff(left.indptr))  # of each entry of `left`
        partners = right[term]
        entry = np.repeat(np.arange(len(term)), np.diff(partners.indptr))
        places = owner[term[entry]], left.indices[entry].astype(int) * right.shape[1] + partners.indices
        forward = sparse.csr_array((left.data[entry] * partners.data, places), (count, left.shape[1] * right.shape[1]))
        return cls(forward, forward.T)


class SharedRows(Rows):
    """The same for many terms that share few vectors. Products of those few are all that is needed."""

    def __init__(self, left: _Side, right: _Side, owners: Owners, readout: _Readout) -> None:
        self._left, self._right, self.owners, self.count, self._readout = left, right, owners, owners.count, readout

    @classmethod
    def of(cls, program: Program, rows: Array) -> SharedRows:
        """Some rows of a program."""
        terms, owner = program.terms_of(rows)
        left, right = np.hsplit(program.terms[terms], 2)
        one, other = (
            _Side.of(program.table, left, program.weight[terms]),
            _Side.of(program.table, right, np.ones(len(terms))),
        )
        return cls(one, other, Owners(owner, len(rows)), _Readout.of(one.picks, other.picks, owner, len(rows)))

    def transformed(self, factor: Array) -> Rows:
        left, right = (side._replace(vectors=side.vectors @ factor) for side in (self._left, self._right))
        return SharedRows(left, right, self.owners, self._readout)

    @property
    def left(self) -> Array:  # type: ignore[override]
        """That side of each term."""
        return self._left.picks @ self._left.vectors

    @property
    def right(self) -> Array:  # type: ignore[override]
        """That side of each term."""
        return self._right.picks @ self._right.vectors

    def _summed(self, left: Array) -> Array:
        return self._readout.forward @ (left @ self._right.vectors.T).ravel()

    def apply(self, X: Array) -> Array:
        return self._summed(self._left.vectors @ X)

    def on_diagonal(self, diagonal: Array) -> Array:
        return self._summed(self._left.vectors * diagonal)

    def adjoint(self, weights: Array) -> Array:
        V, W = self._left.vectors, self._right.vectors
        half = V.T @ (self._readout.backward @ (weights / 2)).reshape(len(V), len(W)) @ W
        return half + half.T

    def _kernel(self) -> Kernel:
        """As its transpose, from the products of these few terms with each shared vector, which stay in cache."""
        (P, V), (Q, W) = self._left, self._right
        lefts, rights, mixed = V @ V.T, W @ W.T, V @ W.T
        mixed_back = np.ascontiguousarray(mixed.T)

        def products(many: sparse.csr_array, gram: Array, some: sparse.csr_array) -> Array:
            return many @ np.ascontiguousarray((some @ gram).T)

        def kernel(few: slice, others: slice) -> Array:
            P_few, Q_few, P_others, Q_others = P[few], Q[few], P[others], Q[others]
            one, other = products(P_others, lefts, P_few), products(Q_others, mixed, P_few)
            one *= products(Q_others, rights, Q_few)
            other *= products(P_others, mixed_back, Q_few)
            one += other
            return one.T

        return kernel


def rows_of(program: Program, rows: Array) -> Rows:
    """Some rows of a program, in the form that suits their size."""
    is_shared = len(rows) * program.size >= SHARED_FROM and len(program.table) <= FEW_VECTORS * program.size
    return (SharedRows if is_shared else Rows).of(program, rows)
