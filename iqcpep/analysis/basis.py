"""The basis in which a trace is handed to a solver.

An answer is written u = c·a + r·e, where a is the oracle's argument and c ± r are the extreme linear
responses. Propagating this *closed* loop keeps every row about as large as the signal that it stands
for, where the raw answers would cancel to many digits. Propagation
runs in 192 bits, so that L/m near 1 and deadbeat steps lose nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx

from iqcpep.base.checks import Array
from iqcpep.base.exact import ONE, ZERO, Exact, exact, to_float
from iqcpep.model.algebra import Vector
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
        return self.runs(
            np.eye(len(self.trace.starts))[:, None].repeat(len(positions), 1),
            lambda s, _: positions[:, self.sources[s].oracle, None],
        )

    def runs(self, starts: Array, position: Callable[[int, Array], Array]) -> tuple[Array, Array]:
        """The same from any `starts`, where `position(source, argument)` places each answer's slope."""
        kind = np.result_type(starts, position(0, starts[0]))
        coordinates, arguments = np.zeros((2, self.size, *starts.shape[1:]), kind)
        coordinates[: len(starts)] = starts
        flat = coordinates.reshape(self.size, -1)
        with np.errstate(over="ignore", invalid="ignore"):
            for s in range(len(starts), self.size):
                arguments[s] = (self.arguments[s, :s] @ flat[:s]).reshape(starts.shape[1:])
                if self.bounded[s]:
                    at, skew = position(s, arguments[s]), self._skew[s]
                    coordinates[s] = (((at + skew) / (1 + skew * at) if skew else at) + self.centre[s]) * arguments[s]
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
