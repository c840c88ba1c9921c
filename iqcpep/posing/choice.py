"""Chooses the optimum that a question is measured from.

Nothing here is trusted. Whatever is chosen, the trace accounts for it exactly and the sentence states it;
a poor choice can only make a bound large.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from iqcpep.base.algebra import Vector
from iqcpep.base.equations import CONSTANT, Elimination
from iqcpep.base.exact import ONE, ZERO, Exact, exact
from iqcpep.claims.optimum import LEAST_STEPS, Y_STAR, Kind, Optimum, Pair, spread
from iqcpep.model.dynamics import REVERSED
from iqcpep.model.oracle_class import OracleClass
from iqcpep.model.system import (
    System,
    available_steps,
    has_free_start,
    is_called,
    probabilities,
    query_rows,
    start_rows,
    update_rows,
)
from iqcpep.posing.snapping import snapped

#: Equations that cancel to this share propose a rest state. Snapping then holds each row to rounding.
LOOSE = 1e-10
#: Exact elimination on more entries of A than this, beyond one a row, takes seconds.
MAX_COUPLINGS = 400


@dataclass(frozen=True)
class Choice:
    """An optimum, and the system to analyse. If `adjusted`, that differs from the one given by rounding."""

    system: System
    optimum: Optimum
    adjusted: bool = False


def choose(system: System, classes: Sequence[OracleClass], steps: int, *, needs_zero: bool) -> Choice:
    """A zero of the oracles if the method rests there, and otherwise its own rest point if it has one.

    With `needs_zero`, as for a function gap, no other rest point will do.
    """
    steps = system.period or max(steps, LEAST_STEPS) * len(probabilities(system))
    if system.optimum == "rest":
        return _asked_rest(system, classes, steps)
    zero, origin = Optimum.zero(kind_of(system), system, classes), Choice(system, Optimum.origin(system))
    may_assume = not system.absolute and system.optimum is None
    is_dense = np.count_nonzero(system.matrices()[0]) > system.n_states + MAX_COUPLINGS
    if not zero.stars or (may_assume and is_dense):
        return origin
    may_rest = not (needs_zero or may_assume or "search" in system.kinds or any(c.through_origin for c in classes))
    for among_starts in (True, False) if system.absolute and not has_free_start(system) else (False,):
        for optimum in _states_at(zero, system, classes, steps, among_starts):
            if found := _if_at_rest(system, classes, optimum, steps):
                return found
        if may_rest and (
            found := _own_rest(_nearest(system, classes, zero, steps).system, classes, steps, among_starts)
        ):
            return replace(found, adjusted=found.system is not system)
    return origin if may_assume else _nearest(system, classes, zero, steps)


def _asked_rest(system: System, classes: Sequence[OracleClass], steps: int) -> Choice:
    if (found := _own_rest(system, classes, steps, among_starts=False)) is None:
        raise ValueError("optimum is 'rest', but the method has no state that it keeps on members of its classes")
    return replace(found, adjusted=found.system is not system)


def _nearest(system: System, classes: Sequence[OracleClass], zero: Optimum, steps: int) -> Choice:
    """The zero for a method that does not rest there, with the rows mended that do up to rounding."""
    optimum = zero.with_state(_nearest_state(system, zero, steps))
    near = snapped(system, classes, optimum, steps, partly=True) or system
    return Choice(near, optimum, adjusted=near is not system)


def kind_of(system: System) -> Kind:
    """The user's hypothesis on the optimum."""
    return "each" if system.optimum == "each" else "origin" if system.optimum == "origin" else "sum"


def _if_at_rest(system: System, classes: Sequence[OracleClass], optimum: Optimum, steps: int) -> Choice | None:
    near = snapped(system, classes, optimum, steps)
    return None if near is None else Choice(near, optimum, adjusted=near is not system)


def _whole(value: Exact) -> Exact:
    """The whole number that a value is within rounding of, or else the value."""
    if value.q == 1:
        return value
    nearest = ONE * (value + ONE / 2).floor()
    return nearest if abs(value - nearest) <= abs(nearest) * exact(LOOSE) else value


def _simplified(vector: Vector) -> Vector:
    return Vector((star, _whole(c)) for star, c in vector.terms.items())


def _states_at(
    zero: Optimum, system: System, classes: Sequence[OracleClass], steps: int, among_starts: bool
) -> Iterator[Optimum]:
    """States that may rest at a zero of the oracles: in whole numbers if that is within rounding, and exactly."""
    for slack in (0.0, LOOSE):
        state = _StateEquations(zero, system, classes, among_starts, slack).solve(steps)
        if state is not None:
            if state != (simple := list(map(_simplified, state))):
                yield zero.with_state(simple)
            yield zero.with_state(state)


class _StateEquations:
    """The equations of rest, one for each row and star. The unknowns are x*'s coefficients and each normal's length."""

    def __init__(
        self, zero: Optimum, system: System, classes: Sequence[OracleClass], among_starts: bool, slack: float
    ) -> None:
        self.zero, self.system, self.classes, self.equations = zero, system, classes, Elimination(slack)
        rows = start_rows(system) if among_starts else list(map(Vector.of, range(system.n_states)))
        self.state = {
            star: [Vector(((star, j), c) for j, c in row.terms.items()) for row in rows] for star in zero.stars
        }
        self.lengths: set[tuple[int, int]] = set()

    def _channel(self, k: int, i: int, star: str) -> tuple[Vector, Vector]:
        """The coefficients of a star in a channel's y and u."""
        kind, centre = self.system.kinds[i], self.zero.channels[i]
        point, answer = (Vector([(CONSTANT, v.coefficient(star))]) for v in (centre.point, centre.answer))
        is_set = self.classes[self.system.oracle_names.index(self.system.oracles[i])].is_set
        if not is_called(self.system, k, i):
            return Vector(), Vector()
        if is_set and (kind in REVERSED or (kind == "query" and self.system.feedthrough(k)[i, i])):
            self.lengths.add((k, i))
            answer = Vector([((k, i), centre.answer.coefficient(star))])
        return (answer, point) if kind in REVERSED else (point, Vector() if kind == "search" else answer)

    def _values(self) -> Iterator[Vector]:
        return (self.equations.reduced(x.terms.items()) for column in self.state.values() for x in column)

    def solve(self, steps: int) -> list[Vector] | None:
        """x*, with zero for what the equations leave open; None if they contradict each other."""
        system = self.system
        for k in range(available_steps(system, steps)):
            rows = update_rows(system, k) + query_rows(system, k)
            for star, x in self.state.items():
                y, u = zip(*(self._channel(k, i, star) for i in range(system.n_channels)), strict=True)
                known = [*x, *u]
                # Copies come first: they hold no rounding, which later equations would magnify.
                for row, target in sorted(zip(rows, [*x, *y], strict=True), key=lambda pair: len(pair[0].terms)):
                    if not self.equations.add([*spread(row, known), *(-target).terms.items()]):
                        return None
            if all(set(value.terms) <= {CONSTANT} for value in self._values()):
                break
        for length in sorted(self.lengths):  # any that is still open may as well be 1
            self.equations.add([(length, ONE), (CONSTANT, -ONE)])
        return [
            Vector(
                (star, self.equations.reduced(x[i].terms.items()).coefficient(CONSTANT))
                for star, x in self.state.items()
            )
            for i in range(system.n_states)
        ]


def _own_rest(system: System, classes: Sequence[OracleClass], steps: int, among_starts: bool) -> Choice | None:
    """The method's own rest points, if members of the classes can be expected to have one."""
    loose = Optimum.rest(system, classes, steps, among_starts=among_starts, slack=LOOSE)
    channels = tuple(Pair(_simplified(pair.point), _simplified(pair.answer)) for pair in loose.channels)
    simple = replace(loose, state=tuple(map(_simplified, loose.state)), channels=channels)
    exactly = Optimum.rest(system, classes, steps, among_starts=among_starts)
    # Rounding may give a method that was meant to have a fixed point, or no weight decay, another rest point.
    is_as_meant = _terms(exactly) == _terms(loose) and not any(pair.point == pair.answer for pair in channels)
    near = system if is_as_meant and _has_room(system, exactly) else snapped(system, classes, simple, steps) or system
    optimum = exactly if near is system else Optimum.rest(near, classes, steps, among_starts=among_starts)
    if _has_room(system, optimum):
        return Choice(near, optimum)
    if steps > 1 and any(oracle.is_set for oracle in classes):  # later steps may differ in a normal's length alone
        first = _own_rest(system, classes, 1, among_starts)
        return first and _if_at_rest(first.system, classes, first.optimum, steps)
    return None


def _terms(optimum: Optimum) -> list[tuple[int, int]]:
    return [(len(pair.point.terms), len(pair.answer.terms)) for pair in optimum.channels]


def _has_room(system: System, optimum: Optimum) -> bool:
    """Whether the samples at rest hold enough free vectors: each must lie on its oracle's graph, which takes one."""
    span, rank = Elimination(), 0
    for pair in optimum.channels:
        for vector in (pair.point, pair.answer):
            rank += bool(span.reduced(vector.terms.items()))
            span.add(vector.terms.items())
    return rank >= len(set(zip(system.oracles, optimum.channels, strict=True)))


def _nearest_state(system: System, zero: Optimum, steps: int) -> list[Vector]:
    """For a method that does not rest at y*: the multiples of y* that come nearest to it, query first."""
    if Y_STAR not in zero.stars:
        return list(zero.state)
    n, equations = system.n_states, Elimination(LOOSE)
    x, one = list(map(Vector.of, range(n))), Vector.of(CONSTANT)
    known = x + [one * (ONE if kind in REVERSED else ZERO) for kind in system.kinds]
    for k in range(available_steps(system, steps)):
        at_optimum = [
            kind not in REVERSED and bool(pair.point) for kind, pair in zip(system.kinds, zero.channels, strict=True)
        ]
        queries = [
            (row, one) for i, row in enumerate(query_rows(system, k)) if at_optimum[i] and is_called(system, k, i)
        ]
        others = sorted([*queries[1:], *zip(update_rows(system, k), x, strict=True)], key=lambda p: len(p[0].terms))
        for row, target in queries[:1] + others:
            equations.add([*spread(row, known), *(-target).terms.items()])
    shares = [equations.value(i).coefficient(CONSTANT) for i in range(n)]
    unit = next((share for share in shares if share and system.absolute), ONE)  # a step's first point is at y*
    shares = [_whole(share / unit) for share in shares]
    if system.absolute and not has_free_start(system) and system.X0.shape[1] == 1:
        shares = [row.coefficient(0) for row in start_rows(system)]  # the one starting point is y* itself
    return [Vector([(Y_STAR, share)]) for share in shares]
