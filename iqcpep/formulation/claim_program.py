"""The scaled program of a claim: Theorem 1 of Lee and Seiler, in primal form.

    maximize t   such that   t ≤ each piece of the measure,   initial ≤ radius²,   all conditions hold.

The potentials are the free variables. In the dual they ask that the weights balance at every sample,
which makes the multiplier doubly hyperdominant; a function gap in the criterion prescribes an imbalance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iqcpep.base.algebra import Scalar
from iqcpep.base.clock import checkpoint
from iqcpep.base.exact import to_float
from iqcpep.base.types import Array
from iqcpep.claims.claim import Claim
from iqcpep.formulation import limits
from iqcpep.formulation.basis import Basis
from iqcpep.formulation.long_steps import first_pairs
from iqcpep.formulation.rows import RowBuilder
from iqcpep.model.conditions import Point
from iqcpep.sdp.program import Program

BAND = 1  # pairs this many steps apart, and those with the optimum, are the first working set
LAST_SAMPLES = 2  # all the pairs of so many are the first to join it
MANY_CALLS = 12  # in one step, past which not all their pairs are in the first working set
LARGEST, SMALLEST = 1e295, 1e-295  # a row's size, with room left for the solver's sums
LEAST_SCALE = 1e-148  # a vector's, whose square must be a float
OUT_OF_RANGE = "the worst case is beyond the range of a float (about 1e-290 to 1e+290) at this horizon; lower N"


class ClaimProgram:
    """The unscaled rows of a claim. The first are the pieces of the measure, and t is variable 0.

    With `tight`, the initial condition holds with equality, so that a ratio can come out negative.
    """

    def __init__(self, claim: Claim, *, flat: bool = False, tight: bool = False) -> None:
        self.claim, self.tight, run = claim, tight, claim.run
        self.trace = trace = run.trace
        self.basis, self.layout = Basis(trace, flat=flat), RowBuilder(trace)
        layout, steps = self.layout, [np.array([s.step for s in samples]) for samples in trace.samples]
        if claim.N == 1 and trace.system.n_channels > MANY_CALLS:  # a whole loop, whose calls stand for its steps
            steps = [np.arange(len(samples)) for samples in trace.samples]
        #: The forms that bound some vectors' squares, and the number of first columns that the initial condition sizes.
        self.ceilings, sized = limits.ceilings(self.basis), limits.bounded_by(run.initial, self.basis)
        inputs = self.basis.of_kind("input")
        is_on_inputs = claim.from_rest or not sized.isdisjoint(inputs.tolist())
        self.leading = len(trace.starts) + len(inputs) * is_on_inputs
        #: Whether a run might grow at no cost, for all that these forms show.
        self.may_grow = len({*sized, *self.ceilings, *np.flatnonzero(self.basis.bounded).tolist()}) < self.basis.size
        self.pieces = len(run.measure)
        for index, piece in enumerate(run.measure):
            layout.add_form(index, piece, less="t")
        if run.initial != Scalar():
            layout.add_form("initial", -run.initial, constant=to_float(claim.level), equality=tight)
        long = [first_pairs(trace, oracle) for oracle in range(len(steps))]
        layout.add_conditions(
            start=lambda o, i, j: (i * j == 0) | (abs(steps[o][i] - steps[o][j]) <= BAND) | long[o][i, j]
        )
        self._steps = steps
        self.halves = self._halves()
        checkpoint()
        raw = layout.builder.build(layout.table(self.basis.rows), np.eye(1, len(self.halves))[0])
        self.raw = replace(raw, likely=self._at_the_ends())

    def _halves(self) -> Array:
        """For each free variable that is a potential, the table rows of its sample's (v, w)."""
        layout, point = self.layout, Point.named("b")
        potentials = {index: name[1:] for name, index in layout.variables.items() if isinstance(name, tuple)}
        tables = {
            oracle: [layout.at_samples(half, oracle) for half in self.trace.classes[oracle].split(point.y, point.u)]
            for oracle in {oracle for oracle, _ in potentials.values()}
        }
        halves = np.zeros((len(layout.variables), 2), int)
        for index, (oracle, sample) in potentials.items():
            v, w = tables[oracle]
            halves[index] = v[sample], w[sample]
        return halves

    def _at_the_ends(self) -> Array:
        """The pairs of the first sample and of the last few, where the criteria break a proof's pattern."""
        rows = [
            batch.rows[(batch.i == 1) | (batch.i >= len(self._steps[batch.oracle]) - LAST_SAMPLES)]
            for batch in self.layout.between_samples()
        ]
        return np.concatenate([np.zeros(0, int), *rows])

    def lags(self) -> Array:
        """For each row between two samples, how many steps the first comes after the second; 0 for any other row."""
        lags = np.zeros(len(self.raw.b), int)
        for batch in self.layout.between_samples():
            lags[batch.rows] = (self._steps[batch.oracle][batch.i] - self._steps[batch.oracle][batch.j]) * (
                batch.i * batch.j > 0
            )
        return lags

    def start_with(self, lags: Array) -> None:
        """Add the pairs at these lags to the first working set."""
        self.raw = replace(self.raw, start=self.raw.start | np.isin(self.lags(), lags))


def _without_empty_rows(program: Program) -> Program:
    """With 1 ≥ 0 in place of 0 ≥ 0, which says nothing, but would leave the program without an interior."""
    empty = (np.diff(program.E.indptr) == 0) & (program.b == 0)
    if not empty.any():
        return program
    empty &= program.quadratic(np.random.default_rng(0).standard_normal((program.size, 1))) == 0
    return replace(program, b=program.b + empty, equality=program.equality & ~empty, start=program.start & ~empty)


class ScaledProgram:
    """A formulation with each basis vector, potential and row brought to size 1."""

    def __init__(self, formulation: ClaimProgram, scales: Array, value: float | None = None) -> None:
        checkpoint()
        self.formulation, self.scales = formulation, scales
        raw, pieces = formulation.raw, formulation.pieces
        with np.errstate(all="ignore"):
            program = replace(raw, table=raw.table * scales)
            norms = np.linalg.norm(program.table, axis=1)
            self.free = norms[formulation.halves].prod(axis=1)
            self.free[1:][self.free[1:] == 0] = self.free.max() or 1.0
            sizes = np.maximum(program.magnitudes(), np.abs(raw.b))
            np.maximum.at(sizes, program.linear_rows, abs(raw.E.data) * self.free[raw.E.indices])
        if not (np.isfinite(sizes).all() and sizes.max() < LARGEST and scales.min() > LEAST_SCALE):
            raise OverflowError(OUT_OF_RANGE)
        self.unit = self.free[0] = value or sizes[:pieces].min() or 1.0
        if self.unit < SMALLEST:
            raise OverflowError(OUT_OF_RANGE)
        sizes[:pieces] = np.maximum(sizes[:pieces], self.unit)
        self.sizes = np.where(sizes > 0, sizes, 1.0)
        self.program: Program = _without_empty_rows(program.scaled(self.sizes, self.free))

    def weights(self, weights: Array) -> Array:
        """A dual point in the claim's own units."""
        return weights * (self.unit / self.sizes)
