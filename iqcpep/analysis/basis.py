"""The basis in which a trace is handed to a solver.

An answer is written u = c·a + r·e, where a is the oracle's argument and c ± r are the extreme linear
responses. Propagating this *closed* loop keeps every row about as large as the signal that it stands
for, where the raw answers would cancel to many digits. Basis vector e is then scaled by an estimate of
the worst ‖a‖. Propagation runs in 192 bits, so that L/m near 1 and deadbeat steps lose nothing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx

from iqcpep.base.checks import Array
from iqcpep.base.exact import ONE, ZERO, Exact, exact, to_float
from iqcpep.model.algebra import Vector
from iqcpep.model.classes import Indicator, LipschitzConvex
from iqcpep.model.trace import Source, Trace, response, total, vector

_BITS = 192


class Basis:
    """Each signal of a trace as a row. With `flat`, a class that allows the slope 0 is centred on it.

    `arguments[s]` is the row of source s's argument. For a `bounded` source, ‖e‖ ≤ ‖argument‖, and the
    linear members of its class are e = θ · argument for θ within 1 of `centre[s]`.
    """

    def __init__(self, trace: Trace, *, flat: bool = False) -> None:
        self.trace, self.flat, self.size = trace, flat, len(trace.sources)
        self.sources: list[Source] = [s for s in trace.signals if isinstance(s, Source)]
        self.bounded, self.centre = np.zeros(self.size, bool), np.zeros(self.size)
        self._skew = np.zeros(self.size)  # feedthrough moves a slope's position by a Möbius map
        self._zero = arb_mat(1, self.size)
        columns = iter(range(self.size))

        def answer(source: Source, argument: Any) -> Any:
            column, row = next(columns), arb_mat(1, self.size)
            nominal, spread = self._loop(column, source)
            row[0, column] = arb(spread)
            return argument * arb(nominal) + row if nominal else row

        with ctx.workprec(_BITS):
            self._values = trace.evaluate(answer, self._zero, arb)
        self.arguments = self.rows([vector(source.argument) for source in self.sources])

    def _loop(self, column: int, source: Source) -> tuple[Exact, Exact]:
        """(c, r) of the module's docstring."""
        cls = self.trace.classes[source.oracle]
        m, L = cls.slopes
        if source.kind == "search":  # the new point itself is the basis vector
            return -ONE, ONE
        if source.kind != "query":
            return ZERO, ONE
        if not (cls.is_bounded or source.feedthrough):
            return exact(m if math.isfinite(m) else 0), ONE
        low, high = (response(source.feedthrough, slope) for slope in (m, L))
        self.bounded[column] = True
        if cls.is_bounded and source.feedthrough:
            middle = response(source.feedthrough, (m + L) / 2)
            self._skew[column] = to_float((2 * middle - high - low) / (high - low))
        if self.flat and m <= 0 <= L:
            self.centre[column] = to_float((high + low) / (high - low))
            return ZERO, (high - low) / 2
        return (high + low) / 2, (high - low) / 2

    def rows(self, vectors: Sequence[Vector]) -> Array:
        """The rows of some combinations of signals."""
        with ctx.workprec(_BITS):
            rows = [list(map(float, total(v, self._values, self._zero, arb).entries())) for v in vectors]
        return np.array(rows).reshape(len(vectors), self.size)

    def of_kind(self, kind: str) -> Array:
        """The columns of the sources of one kind."""
        return np.flatnonzero([source.kind == kind for source in self.sources])

    def linear_runs(self, positions: Array) -> tuple[Array, Array]:
        """Runs on linear oracles, placed in their classes by `positions` (run, oracle) in [-1, 1].

        Returns the coordinates and the arguments, each of shape (source, run, start).
        """
        starts = len(self.trace.starts)
        coordinates = np.zeros((self.size, len(positions), starts), positions.dtype)
        arguments = np.zeros_like(coordinates)
        coordinates[:starts] = np.eye(starts)[:, None]
        flat = coordinates.reshape(self.size, -1)
        with np.errstate(over="ignore", invalid="ignore"):
            for s in range(starts, self.size):
                arguments[s] = (self.arguments[s, :s] @ flat[:s]).reshape(-1, starts)
                if self.bounded[s]:
                    at, skew = positions[:, self.sources[s].oracle, None], self._skew[s]
                    coordinates[s] = ((at + skew) / (1 + skew * at) + self.centre[s]) * arguments[s]
                elif self.sources[s].kind == "search":  # as if it did not move
                    coordinates[s] = arguments[s]
        return coordinates, arguments

    def grid(self, count: int = 9) -> Array:
        """Positions that cover the linear members, closer together toward the extreme slopes."""
        classes = self.trace.classes
        lines = [cls.linear_members(count if len(classes) == 1 else 3) for cls in classes]
        if math.prod(map(len, lines)) > 300:
            return np.stack([np.random.default_rng(k).choice(line, 300) for k, line in enumerate(lines)], axis=1)
        return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines))

    def linear_sizes(self) -> Array:
        """The largest ‖argument‖ of each source on linear oracles, from a start of size 1."""
        return np.abs(self.linear_runs(self.grid())[1]).max(axis=(1, 2))

    def scales(self, start: float, growth: Array | None = None) -> Array:
        """The size of each basis vector: that on linear oracles times `growth`, and never zero."""
        trace = self.trace
        scales = start * self.linear_sizes() * (1.0 if growth is None else growth)
        bounds = [cls.M for cls in trace.classes if isinstance(cls, LipschitzConvex)]
        slopes = [abs(h) for cls in trace.classes for h in cls.slopes if math.isfinite(h)]
        slopes += [1 / abs(to_float(s.feedthrough)) for s in self.sources if s.feedthrough and not any(slopes)]
        answer = max([*bounds, start * max(slopes, default=0.0)]) or start
        for s, source in enumerate(self.sources):
            cls = trace.classes[source.oracle]
            inherited = (np.abs(self.arguments[s, :s]) * scales[:s]).max(initial=0.0)
            if self.bounded[s]:
                scales[s] = max(scales[s], 1e-3 * inherited) or start
            elif source.kind == "lmo":
                scales[s] = cls.D if isinstance(cls, Indicator) and math.isfinite(cls.D) else start
            elif source.kind == "search":
                scales[s] = start * (1.0 if growth is None else growth[s])
            elif source.kind == "start":
                scales[s] = start
            else:
                scales[s] = cls.M if isinstance(cls, LipschitzConvex) else answer
        return scales
