"""The basis in which a trace is handed to a solver.

An answer is written u = c·a + r·e, where a is the oracle's argument and c ± r are the extreme linear
responses. Propagating this *closed* loop keeps every row about as large as the signal that it stands
for, where the raw answers would cancel to many digits. Propagation
runs in 192 bits, so that L/m near 1 and deadbeat steps lose nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from flint import arb, arb_poly, fmpq

from iqcpep.base.algebra import Vector
from iqcpep.base.clock import checkpoint
from iqcpep.base.exact import ONE, ZERO, Exact, exact, precision, to_float
from iqcpep.base.types import Array
from iqcpep.claims.signals import Source, total, vector
from iqcpep.claims.trace import Trace, meets_a_slope

_BITS = 192
MAX_GRID = 300  # combinations of slopes; more are sampled


class _Loop(NamedTuple):
    """(c, r) of the module's docstring. The linear member at θ has e = (gain θ + centre)/(1 + skew θ) · a."""

    nominal: Exact
    spread: Exact
    bounded: bool = False
    gain: float = 0.0
    centre: float = 0.0
    skew: float = 0.0


class Runs(NamedTuple):
    """For each source, its coordinate and its argument on some runs."""

    coordinates: Array
    arguments: Array


def _response(feedthrough: Exact, slope: float) -> Exact:
    """The answer per unit of argument of the linear oracle u = slope · y."""
    return -1 / feedthrough if math.isinf(slope) else exact(slope) / (1 - exact(slope) * feedthrough)


class Basis:
    """Each signal of a trace as a row. With `flat`, a class that allows the slope 0 is centred on it.

    `arguments[s]` is the row of source s's argument. For a `bounded` source, ‖e‖ ≤ ‖argument‖. `free`
    lists the columns that no oracle answers: the start, the disturbances, and the stars that did not cancel.
    """

    def __init__(self, trace: Trace, *, flat: bool = False) -> None:
        self.trace, self.flat, self.sources = trace, flat, trace.signals.described()
        self.size, self._loops = len(self.sources), self._all_loops()
        self.bounded = np.array([loop.bounded for loop in self._loops], bool)
        self._members = np.array([(x.gain, x.centre, x.skew) for x in self._loops]).reshape(-1, 3).T[..., None]
        self._kinds = np.array([source.kind for source in self.sources], str)
        self.free = np.concatenate([self.of_kind("start"), self.of_kind("input"), self.of_kind("star")])
        columns = iter(enumerate(self._loops))

        # A row of balls is held as a polynomial's coefficients, which end with the last source that it depends on.
        def answer(_: Source, argument: arb_poly) -> arb_poly:
            column, loop = next(columns)
            row = argument * arb(loop.nominal)
            row[column] = arb(loop.spread)
            return row

        with precision(_BITS):
            self._values = trace.signals.evaluate(answer, arb_poly(), arb)
        self.arguments = self.rows([vector(source.argument) for source in self.sources])

    def __reduce__(self) -> tuple[object, ...]:
        """Balls do not pickle, so they are computed again."""
        return partial(Basis, flat=self.flat), (self.trace,)

    def _all_loops(self) -> list[_Loop]:
        """That of each source. Calls that are alike share one."""
        keys = [(source.kind, source.oracle, source.feedthrough or None) for source in self.sources]
        loops = {key: self._loop(source) for key, source in dict(zip(keys, self.sources, strict=True)).items()}
        return [loops[key] for key in keys]

    def _loop(self, source: Source) -> _Loop:
        cls, feedthrough = self.trace.classes[source.oracle], source.feedthrough
        m, L = cls.slopes
        if source.kind == "search":  # the new point itself is the basis vector
            return _Loop(-ONE, ONE, centre=1.0)  # on a linear run, as if it did not move
        if source.kind != "query":
            return _Loop(ZERO, ONE, bounded=source.kind == "auxiliary")
        if not (cls.is_bounded or feedthrough):
            return _Loop(exact(m if math.isfinite(m) else 0), ONE)
        # Where the slopes hold 1/D, the conditions exclude it, as monotonicity does for a resolvent.
        ends = ((0.0, L) if feedthrough < 0 else (m, 0.0)) if meets_a_slope(cls, feedthrough) else (m, L)
        low, high = (_response(feedthrough, slope) for slope in ends)
        nominal, spread = ZERO if self.flat and m <= 0 <= L else (high + low) / 2, (high - low) / 2
        if not cls.is_bounded:
            return _Loop(nominal, spread, True, 1.0, to_float(((high + low) / 2 - nominal) / spread))
        middle, half = (exact(L) + exact(m)) / 2, (exact(L) - exact(m)) / 2
        unit = spread * (1 - middle * feedthrough) or spread
        gain, centre = half * (1 + nominal * feedthrough), middle - nominal * (1 - middle * feedthrough)
        return _Loop(nominal, spread, True, *(to_float(x / unit) for x in (gain, centre, -half * feedthrough * spread)))

    def direction(self, column: int) -> list[Exact]:
        """How the sources move, exactly, when one coordinate does."""
        moves: list[Exact] = []

        def answer(_: Source, argument: Exact) -> Exact:
            loop = self._loops[len(moves)]
            moves.append(loop.nominal * argument + (loop.spread if len(moves) == column else ZERO))
            return moves[-1]

        self.trace.signals.evaluate(answer, fmpq(0), fmpq)
        return moves

    def rows(self, vectors: Sequence[Vector]) -> Array:
        """The rows of some combinations of signals."""
        rows, zero = np.zeros((len(vectors), self.size)), arb_poly()
        known: dict[Vector, Array] = {}
        with precision(_BITS):
            for row, v in zip(rows, vectors, strict=True):
                if (same := known.get(v)) is not None:
                    row[:] = same
                elif (opposite := known.get(-v)) is not None:
                    row -= opposite
                else:
                    balls, known[v] = total(v, self._values, zero, arb).coeffs(), row
                    row[: len(balls)] = np.fromiter(map(float, balls), float, len(balls))
        return rows

    def of_kind(self, kind: str) -> Array:
        """The columns of the sources of one kind."""
        return (self._kinds == kind).nonzero()[0]

    def linear_runs(self, positions: Array) -> Runs:
        """Runs on linear oracles, placed in their classes by `positions` (run, oracle) in [-1, 1].

        Both parts have shape (source, run, free column).
        """
        return self.runs(positions.T[[source.oracle for source in self.sources]])

    def runs(self, positions: Array) -> Runs:
        """The same with a position for each source and run."""
        shares, count = self._shares(positions)[..., None], len(self.free)
        starts = np.eye(count, dtype=shares.dtype)[:, None].repeat(positions.shape[1], 1)
        return self._propagated(starts, lambda s, _: shares[s])

    def kinked_runs(self, starts: Array) -> Runs:
        """From `starts` (free column, run), with the greatest slope at a positive argument, and else the least."""
        low, high = self._shares(np.full((self.size, 2), [-1.0, 1.0])).T
        return self._propagated(starts, lambda s, argument: np.where(argument > 0, high[s], low[s]))

    def _shares(self, positions: Array) -> Array:
        """e/a of each source, at positions (source, run)."""
        gain, centre, skew = self._members
        with np.errstate(all="ignore"):
            shares = (gain * positions + centre) / (1 + skew * positions)
        if len(auxiliary := self.of_kind("auxiliary")):
            shares[auxiliary] = np.sqrt(np.maximum(1 - abs(positions[auxiliary]) ** 2, 0.0))
        return shares

    def _propagated(self, starts: Array, share: Callable[[int, Array], Array]) -> Runs:
        """The runs from `starts` of the free columns, where `share(source, argument)` is e/a."""
        coordinates, arguments = np.zeros((2, self.size, *starts.shape[1:]), starts.dtype)
        coordinates[self.free] = starts
        flat, flat_arguments = coordinates.reshape(self.size, -1), arguments.reshape(self.size, -1)
        with np.errstate(all="ignore"):
            for s, responds in enumerate((self.bounded | (self._kinds == "search")).tolist()):
                checkpoint()
                np.dot(self.arguments[s, :s], flat[:s], out=flat_arguments[s])
                if responds:
                    np.multiply(share(s, argument := arguments[s]), argument, out=coordinates[s])
        return Runs(coordinates, arguments)

    def grid(self, count: int = 9) -> Array:
        """Positions that cover the linear members, closer together toward the extreme slopes."""
        classes = self.trace.classes
        lines = [cls.linear_members(count if len(classes) == 1 else 3) for cls in classes]
        if len(lines) == 1 and len(lines[0]) <= MAX_GRID:
            return lines[0][:, None]
        if math.prod(map(len, lines)) > MAX_GRID:
            return np.stack([np.random.default_rng(k).choice(line, MAX_GRID) for k, line in enumerate(lines)], axis=1)
        return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines))
