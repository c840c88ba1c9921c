"""Lays the conditions of a trace out as the rows of a program, and reads weights back as facts."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from iqcpep.base.algebra import Scalar, Vector
from iqcpep.base.exact import to_float
from iqcpep.base.types import Array
from iqcpep.claims.signals import vector
from iqcpep.claims.trace import Fact, Trace
from iqcpep.sdp.program import Builder

#: For an oracle and its pairs of samples (i, j), a mask of those pairs.
Keep = Callable[[int, Array, Array], Array]


class Batch(NamedTuple):
    """The `rows` of one rule of one oracle, and the samples (i, j) of each."""

    block: int
    oracle: int
    rule: str
    rows: Array
    i: Array
    j: Array


class RowBuilder:
    """Rows under construction. Vectors are numbered as they appear, and made into a table at the end.

    A `block` is a separate copy of the trace's vectors and potentials, for programs that hold several
    inequalities. The free variables are named: (block, oracle, sample) for a potential.
    """

    def __init__(self, trace: Trace) -> None:
        self.trace, self.builder = trace, Builder()
        self.vectors: dict[tuple[int, Vector], int] = {(0, Vector()): 0}
        self.variables: dict[Hashable, int] = {}
        self.named: dict[Hashable, int] = {}
        self._batches: list[Batch] = []
        self._at_samples: dict[tuple[Vector, int, int], Array] = {}

    def index(self, v: Vector, block: int = 0) -> int:
        """The table row of a vector."""
        return self.vectors.setdefault((block, v), len(self.vectors)) if v else 0

    def variable(self, name: Hashable) -> int:
        """The number of a free variable."""
        return self.variables.setdefault(name, len(self.variables))

    def table(self, rows: Callable[[Sequence[Vector]], Array]) -> Array:
        """The table of a program of one block."""
        return rows([v for _, v in self.vectors])

    def add_form(
        self, name: Hashable, form: Scalar, *, less: Hashable = None, constant: float = 0.0, equality: bool = False
    ) -> None:
        """One row with a name: the form, less a free variable, plus a constant."""
        linear = [] if less is None else [(-1.0, self.variable(less))]
        self.named[name] = self._add_row(form, 0, linear, constant=constant, equality=equality)

    def _add_row(
        self,
        form: Scalar,
        block: int,
        linear: Sequence[tuple[float, int]] = (),
        *,
        constant: float = 0.0,
        equality: bool = False,
    ) -> int:
        products = [(to_float(c), (self.index(a, block), 0, self.index(b, block), 0)) for c, a, b in form.products]
        terms = [*linear, *((to_float(c), self.variable((block, *p))) for p, c in form.values.terms.items())]
        (row,) = self.builder.add(1, products, terms, constant=constant, equality=equality)
        return int(row)

    def add_conditions(self, block: int = 0, *, keep: Keep | None = None, start: Keep | None = None) -> None:
        """Every condition of every class, on the pairs of samples that `keep(oracle, i, j)` allows."""
        trace = self.trace
        for oracle, cls in enumerate(trace.classes):
            for name, rule in cls.rules.items():
                i, j = trace.pairs(oracle, name)
                if keep is not None:
                    mask = np.broadcast_to(keep(oracle, i, j), i.shape)
                    i, j = i[mask], j[mask]
                products = []
                for c, *sides in rule.form.products:
                    tables = [self._parts(side, oracle, role, block) for side in sides for role in "ab"]
                    products.append((to_float(c), [part[k] for part, k in zip(tables, (i, j, i, j), strict=True)]))
                linear = []
                for (role, _), c in rule.form.values.terms.items():
                    numbers, own = np.full(len(trace.samples[oracle]), -1), i if role == "a" else j
                    used = 1 + np.flatnonzero(np.bincount(own)[1:])  # the optimum has no potential
                    numbers[used] = [self.variable((block, oracle, sample)) for sample in used.tolist()]
                    linear.append((to_float(c), numbers[own]))
                first = True if start is None or rule.is_equality else start(oracle, i, j)
                rows = self.builder.add(
                    len(i),
                    products,
                    linear,
                    constant=to_float(rule.form.constant),
                    equality=rule.is_equality,
                    start=first,
                )
                self._batches.append(Batch(block, oracle, name, rows, i, j))
        for (oracle, sample), directions in trace.searches.items():
            j = np.array([k for k, d in enumerate(directions) if d and d not in directions[:k]])
            gradient = self.index(vector(trace.samples[oracle][sample].u), block)
            along = np.array([self.index(vector(directions[k]), block) for k in j])
            rows = self.builder.add(len(j), [(1.0, (gradient, 0, along, 0))], equality=True)
            self._batches.append(Batch(block, oracle, "search", rows, np.full(len(j), sample), j))
        for fact, form in trace.statements.items():
            if fact.rule != "search":
                row = self._add_row(form, block, constant=to_float(form.constant), equality=fact.is_equality)
                rows, i, j = (np.array([k]) for k in (row, fact.i, fact.j))
                self._batches.append(Batch(block, fact.oracle, fact.rule, rows, i, j))

    def _parts(self, side: Vector, oracle: int, role: str, block: int) -> Array:
        """For each sample, the table row of what it brings to one side of a product in this role."""
        terms = [(part, c) for part, c in side.terms.items() if part.role == role or (part.role, role) == ("*", "b")]
        return self.at_samples(Vector(terms), oracle, block)

    def at_samples(self, combination: Vector, oracle: int, block: int = 0) -> Array:
        """For each sample, the table row of a combination of its parts."""
        count, key = len(self.trace.samples[oracle]), (combination, oracle, block)
        if not combination:
            return np.zeros(count, int)
        if key not in self._at_samples:
            terms, meanings = combination.terms.items(), (self.trace.meaning(oracle, k, k) for k in range(count))
            vectors = (Vector([(s, c) for part, c in terms if (s := signal(part))]) for signal in meanings)
            self._at_samples[key] = np.array([self.index(v, block) for v in vectors])
        return self._at_samples[key]

    def facts(self, weights: Array, block: int = 0) -> dict[Fact, float]:
        """The nonzero weights of the conditions of one block."""
        result = {}
        for where, oracle, name, rows, i, j in self._batches:
            used = np.flatnonzero(weights[rows] * (where == block))
            for a, b, weight in zip(i[used].tolist(), j[used].tolist(), weights[rows[used]].tolist(), strict=True):
                result[Fact(oracle, name, a, b)] = weight
        return result

    def at_optimum(self) -> Array:
        """The mask of the conditions that hold the optimum as one of their samples."""
        mask = np.zeros(self.builder.count, bool)
        for *_, rows, i, j in self._batches:
            mask[rows[i * j == 0]] = True
        return mask

    def kept(self, keep: Keep | None) -> Array:
        """The mask of the rows that are left without the pairs that `keep` refuses."""
        mask = np.ones(self.builder.count, bool)
        for batch in self._batches:
            mask[batch.rows] = keep(batch.oracle, batch.i, batch.j) if keep else True
        return mask

    def between_samples(self) -> list[Batch]:
        """Those of the classes' conditions."""
        return [batch for batch in self._batches if batch.rule in self.trace.classes[batch.oracle].rules]

    def batches(self, rule: str) -> list[Batch]:
        """Those of one rule."""
        return [batch for batch in self._batches if batch.rule == rule]
