"""Moves coefficients by rounding errors, so that a method that was meant to rest at its optimum does.

With the floats 1 + β and -β, or with grad(x)/10 beside a prox of step 0.1, a method drifts by 1e-17 of
y* or of a gradient there. Those may be of any size, so its true worst case would be infinite.

A row is mended as a combination of the points that the implicit steps return. It then stays the same
mixture of them, and a point that was in a function's domain remains there.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

from iqcpep.base.algebra import Vector
from iqcpep.base.equations import CONSTANT, collected, nearest_solution
from iqcpep.base.exact import ZERO, Exact, exact, to_float
from iqcpep.base.matrix import Matrix
from iqcpep.claims.optimum import Optimum, applied, at_rest, spread
from iqcpep.model.oracle_class import OracleClass
from iqcpep.model.system import (
    System,
    available_steps,
    has_queries,
    is_called,
    named_points,
    named_schedules,
    ports,
    query_rows,
    start_rows,
    update_rows,
)

#: The largest relative change of a coefficient: what a formula of a few float operations can be off by.
ROUNDING = 16 * sys.float_info.epsilon
Rows = dict[str, list[Vector]]


def mended(row: Vector, values: Sequence[Vector], target: Vector) -> Vector:
    """A row within rounding of this one that maps the values to the target, in each star where that can be had."""
    error = applied(row, values) - target
    if not error:
        return row
    sizes = Vector((star, abs(c)) for star, c in spread(row, values))
    near = [star for star, size in sizes.terms.items() if abs(error.coefficient(star)) <= size * exact(ROUNDING)]
    equations = [
        {j: values[j].coefficient(star) for j in row.terms} | {CONSTANT: -target.coefficient(star)} for star in near
    ]
    moved = Vector(nearest_solution(row.terms, equations).items())
    is_near = all(abs(moved.coefficient(j) - c) <= abs(c) * exact(ROUNDING) for j, c in row.terms.items())
    return moved if is_near else row


class _Step:
    """One step's rows, mended in the order of its calls. In `_values`, an implicit channel holds its point."""

    def __init__(self, optimum: Optimum) -> None:
        self.rests = True  # until a row is too far off to mend
        self._values, self._received = list(optimum.state), list(optimum.state)
        self._given: dict[int, Vector] = {}  # each implicit channel's point, as given
        self._mended: dict[int, Vector] = {}

    def _on_points(self, row: Vector) -> Vector:
        for column, point in reversed(self._given.items()):
            if share := row.coefficient(column) / point.coefficient(column):
                rest = [*row.without(column).terms.items(), *(point.without(column) * -share).terms.items()]
                row = collected([*rest, (column, share)], ROUNDING)
        return row

    def row(self, row: Vector, target: Vector, more: Sequence[Vector] = ()) -> Vector:
        """The row that reaches its target, if one is near. `more` holds an implicit channel's own answer."""
        if self._given == self._mended and applied(row, [*self._received, *more]) == target:
            return row
        on_points, values = self._on_points(row), [*self._values, *more]
        near = mended(on_points, values, target)
        self.rests &= applied(near, values) == target
        if near == on_points and self._given == self._mended and not self.rests:
            return row
        return near.substitute(lambda j: self._mended.get(j) or Vector.of(j))

    def nearest_whole(self, row: Vector) -> Vector:
        """The row whose stars have whole coefficients, where those are within rounding: a point, or a difference."""
        stars = applied(self._on_points(row), self._values)
        return self.row(row, Vector((star, exact(round(to_float(c)))) for star, c in stars.terms.items()))

    def call(self, row: Vector, kind: str, oracle: OracleClass, optimum: Optimum, channel: int) -> Vector:
        """The row of a channel's query, after which later rows may use its answer."""
        own = len(self._values)
        if kind in ("joint", "idle"):  # the first has its row mended last, and the second is not called
            self._values.append(optimum.channels[channel].answer if kind == "joint" else Vector())
            self._received.append(self._values[-1])
            return row
        feedthrough: Exact = row.coefficient(own)
        argument = applied(self._on_points(row.without(own)), self._values) if oracle.is_set else Vector()
        sent, received = at_rest(kind, oracle, optimum.channels[channel], argument, feedthrough)
        near = self.row(row, sent, [received])
        if feedthrough != ZERO:
            self._given[own], self._mended[own] = row, near
        self._values.append(applied(near, [*self._received, received]) if feedthrough else received)
        self._received.append(received)
        return near


def _named_rows(system: System, k: int) -> list[Vector]:
    """[Cz, Dzu] of the points that a step names."""
    if not named_points(system):
        return []
    rows = zip(ports(system).rows("Cz", k), ports(system).rows("Dzu", k), strict=True)
    return [own + more.substitute(lambda i: Vector.of(system.n_states + i)) for own, more in rows]


def _mended_step(
    system: System, classes: Sequence[OracleClass], optimum: Optimum, k: int, *, runs: bool
) -> tuple[Rows, bool]:
    """A step's rows, by the matrices that they fill, and whether it rests. A step that is not run has only queries."""
    step, queries = _Step(optimum), []
    for i, row in enumerate(query_rows(system, k)):
        oracle = classes[system.oracle_names.index(system.oracles[i])]
        queries.append(step.call(row, system.kinds[i] if is_called(system, k, i) else "idle", oracle, optimum, i))
    for i, kind in enumerate(system.kinds):
        if kind == "joint" and is_called(system, k, i):
            queries[i] = step.row(queries[i], optimum.channels[i].point)
    if not runs:
        return {"CD": queries}, True
    update = [step.row(row, target) for row, target in zip(update_rows(system, k), optimum.state, strict=True)]
    rests, directions = step.rests, system.directions.exact(k).rows if system.directions else []
    along = []
    for row in directions:
        part = Vector(term for term in row.terms.items() if term[0] < system.n_states + system.n_channels)
        along.append(row - part + step.row(part, Vector()))
    named = [step.nearest_whole(row) for row in _named_rows(system, k)]
    return {"AB": update, "CD": queries, "directions": along, "named": named}, rests


def _changed_matrices(system: System, steps: Sequence[Rows]) -> dict[str, Any]:
    """The arguments of `System.replace` for the matrices whose rows differ."""
    state, answers = range(system.n_states), range(system.n_states, system.n_states + system.n_channels)
    own, changes = named_schedules(system), {}
    for name, pair, given in (
        ("AB", "AB", update_rows),
        ("CD", "CD", query_rows),
        ("named", ("Cz", "Dzu"), _named_rows),
    ):
        rows = [step[name] for step in steps if name in step]
        if any(found != given(system, k) for k, found in enumerate(rows)):
            for key, columns in zip(pair, (state, answers), strict=True):
                first = [Matrix.from_rows(found, columns) for found in rows]
                changes[key] = own[key].with_first(first, periodic=system.periodic)
    if system.directions:
        rows = [step["directions"] for step in steps if "directions" in step]
        if any(found != system.directions.exact(k).rows for k, found in enumerate(rows)):
            first = [Matrix.from_rows(found, range(system.directions.shape[1])) for found in rows]
            changes["directions"] = system.directions.with_first(first, periodic=system.periodic)
    return changes


def _changed_outputs(system: System, optimum: Optimum, count: int) -> dict[str, Any]:
    """The same for outputs that are within rounding of resting at y*, such as an average."""
    point, changed = optimum.point, {}
    for name, schedule in system.outputs.items():
        given = [step.rows[0] for step in schedule.first(count)]
        rows = [mended(row, optimum.state, point) if len(row.terms) > 1 else row for row in given]
        if rows != given:
            first = [Matrix.from_rows([row], range(system.n_states)) for row in rows]
            changed[name] = schedule.with_first(first, periodic=system.periodic)
    return {"outputs": {**system.outputs, **changed}} if changed else {}


def _changed_start(system: System, optimum: Optimum) -> dict[str, Any]:
    """The same for an X0 that is within rounding of reaching x*."""
    if not system.absolute:
        return {}
    given, start = start_rows(system), optimum.start(system)
    rows = [mended(row, start, target) for row, target in zip(given, optimum.state, strict=True)]
    return {"X0": Matrix.from_rows(rows, range(len(start)))} if rows != given else {}


def snapped(
    system: System, classes: Sequence[OracleClass], optimum: Optimum, steps: int, *, partly: bool = False
) -> System | None:
    """The system if its first steps rest at the optimum, or one within rounding that does, or else None.

    With `partly`, the rows that can be mended are, and the others stay.
    """
    count, found = system.period or available_steps(system, steps), []
    for k in range(count + (not system.period and has_queries(system, count))):
        rows, rests = _mended_step(system, classes, optimum, k, runs=k < count)
        if not (rests or partly):
            return None
        found.append(rows)
    changes = _changed_matrices(system, found) | _changed_outputs(system, optimum, steps + 1)
    changes |= _changed_start(system, optimum)
    return system.replace(**changes) if changes else system
