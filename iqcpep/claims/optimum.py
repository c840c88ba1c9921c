"""The optimum that a claim measures from, as combinations of free vectors.

These vectors are the *stars*: y*, and the oracles' answers there. An `Optimum` says which samples every
run is compared with, and what x* stands for. It does not say that the method rests there. A trace
finds that out, by running the method with the stars as unknowns.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from iqcpep.base.algebra import Vector
from iqcpep.base.equations import Elimination
from iqcpep.base.exact import ONE, ZERO, Exact
from iqcpep.model.classes import is_built_in
from iqcpep.model.dynamics import REVERSED
from iqcpep.model.oracle_class import OracleClass, Unanchored
from iqcpep.model.system import (
    System,
    available_steps,
    is_called,
    objective,
    query_rows,
    sides,
    start_rows,
    update_rows,
)

Kind = Literal["sum", "each", "origin", "rest"]
KINDS: tuple[Kind, ...] = ("sum", "each", "origin", "rest")
Y_STAR = "y*"
#: A method's anchor and its momentum look alike in one step, so a rest state must suit two.
LEAST_STEPS = 2


@dataclass(frozen=True)
class Pair:
    """A point, and an oracle's answer there."""

    point: Vector
    answer: Vector

    @property
    def stars(self) -> set[str]:
        """The atoms of both."""
        return {*self.point.terms, *self.answer.terms}


ORIGIN = Pair(Vector(), Vector())


def weights_of(system: System, classes: Sequence[OracleClass]) -> dict[int, Exact]:
    """The oracles in the objective, with their weights. A linear operator is in it only if nothing else is."""
    if (given := objective(system)) is not None:
        return {system.oracle_names.index(name): weight for name, weight in given.items()}
    proper = [index for index, oracle in enumerate(classes) if not oracle.is_operator_on_vectors]
    return dict.fromkeys(proper or range(len(classes)), ONE)


@dataclass(frozen=True)
class Optimum:
    """`samples` holds each oracle's optimum, and `channels` the sample that each channel is centred on.

    kind: "sum" is a zero y* of the sum of the oracles, "each" a zero of every one, "origin" the same at
        y* = 0, and "rest" any state that the method maps to itself.
    point, state: y* and x*. A linear operator's own optimum is the origin, unless the kind is "rest".
    among_starts, steps: for "rest", whether only states in the range of X0 count, and how many steps keep them.
    assumed: the matrices are taken to act on deviations from this optimum, unchecked. Certificates of
        format 1 say no more than that.
    """

    kind: Kind
    point: Vector
    state: tuple[Vector, ...]
    samples: tuple[Pair, ...]
    channels: tuple[Pair, ...]
    among_starts: bool = False
    steps: int = 0
    assumed: bool = False

    @classmethod
    def zero(cls, kind: Kind, system: System, classes: Sequence[OracleClass]) -> Optimum:
        """A zero y* of the oracles' sum, with x* = 0 until `with_state` gives another."""
        weights, names = weights_of(system, classes), system.oracle_names
        is_fixed = [oracle.through_origin or oracle.is_operator_on_vectors for oracle in classes]
        at_origin = kind == "origin" or any(oracle.through_origin for oracle in classes) or all(is_fixed)
        free = {index: weight for index, weight in weights.items() if not is_fixed[index]}
        if kind != "sum" or all(classes[index].is_set for index in free):  # zero is normal to every set
            free = {}
        answers = _summing_to_zero(names, free)
        for index, oracle in enumerate(classes):  # outside the objective, an answer may be anything
            if kind != "origin" and not (index in weights or is_fixed[index] or oracle.is_set):
                answers[index] = Vector.of(f"u_{names[index]}*")
        point = Vector() if at_origin else Vector.of(Y_STAR)
        samples = (
            ORIGIN if is_fixed[index] else Pair(point, answers.get(index, Vector())) for index in range(len(names))
        )
        return cls._of_samples(kind, system, point, tuple(samples))

    @classmethod
    def origin(cls, system: System) -> Optimum:
        """φ(0) = 0."""
        return cls._of_samples("origin", system, Vector(), (ORIGIN,) * len(system.oracle_names))

    @classmethod
    def of_format_1(cls, system: System) -> Optimum:
        """The deviations of which a certificate of format 1 speaks."""
        if system.optimum != "sum":
            return replace(cls.origin(system), assumed=True)
        answers = _summing_to_zero(system.oracle_names, dict.fromkeys(range(len(system.oracle_names)), ONE))
        samples = tuple(Pair(Vector(), answer) for answer in answers.values())
        return replace(cls._of_samples("sum", system, Vector(), samples), assumed=True)

    @classmethod
    def _of_samples(cls, kind: Kind, system: System, point: Vector, samples: tuple[Pair, ...]) -> Optimum:
        channels = tuple(samples[system.oracle_names.index(name)] for name in system.oracles)
        return cls(kind, point, (Vector(),) * system.n_states, samples, channels)

    @classmethod
    def rest(
        cls, system: System, classes: Sequence[OracleClass], steps: int, *, among_starts: bool, slack: float = 0.0
    ) -> Optimum:
        """Every state that the first steps map to itself, each channel with one sample throughout."""
        if "search" in system.kinds or any(oracle.through_origin for oracle in classes):
            raise ValueError("a search, or a class through the origin, is measured from a zero of the oracles")
        n, p = system.n_states, system.n_channels
        x = [Vector.of(f"x{i + 1}*") for i in range(n)]
        if among_starts:
            x = [row.substitute(lambda j: Vector.of(f"z{j + 1}*")) for row in start_rows(system)]
        y, u = ([Vector.of(f"{name}{i + 1}*") for i in range(p)] for name in "yu")
        equations = Elimination(slack)
        for k in range(available_steps(system, steps)):
            called = (
                pair for i, pair in enumerate(zip(query_rows(system, k), y, strict=True)) if is_called(system, k, i)
            )
            known = x + [answer if is_called(system, k, i) else Vector() for i, answer in enumerate(u)]
            for row, target in (*zip(update_rows(system, k), x, strict=True), *called):
                equations.add([*spread(row, known), *(-target).terms.items()])
        asked = [
            (name, side, kind in REVERSED)
            for name, side, kind in zip(system.oracles, sides(system), system.kinds, strict=True)
        ]
        for i, j in itertools.combinations(range(p), 2):
            is_function = classes[system.oracle_names.index(system.oracles[i])].has_one_answer(ZERO)
            is_alike = asked[i] == asked[j] and system.kinds[i] not in REVERSED
            if is_function and is_alike and not equations.reduced((y[i] - y[j]).terms.items()):
                equations.add((u[i] - u[j]).terms.items())
        x, y, u = ([equations.reduced(v.terms.items()) for v in vectors] for vectors in (x, y, u))
        channels = tuple(Pair(u[i], y[i]) if system.kinds[i] in REVERSED else Pair(y[i], u[i]) for i in range(p))
        samples = tuple(channels[system.oracles.index(name)] for name in system.oracle_names)
        return cls("rest", samples[0].point, tuple(x), samples, channels, among_starts, steps)

    def with_state(self, state: Iterable[Vector]) -> Optimum:
        """The same optimum, with this x*."""
        return replace(self, state=tuple(state))

    @property
    def stars(self) -> list[str]:
        """The free vectors of the samples."""
        return list(dict.fromkeys(s for pair in self.channels for v in (pair.point, pair.answer) for s in v.terms))

    def classes_about(self, classes: Sequence[OracleClass]) -> tuple[OracleClass, ...]:
        """The classes, without the conditions of a function that hold only about its own minimizer."""
        elsewhere = [not self.assumed and (self.kind == "rest" or bool(sample.answer)) for sample in self.samples]
        return tuple(
            Unanchored(oracle) if is_elsewhere and _has_anchor(oracle) else oracle
            for oracle, is_elsewhere in zip(classes, elsewhere, strict=True)
        )

    def start(self, system: System) -> list[Vector]:
        """z*: the start that agrees with x* on the first state variables that hold it."""
        equations, count = Elimination(), system.X0.shape[1]
        for row, target in zip(start_rows(system), self.state, strict=True):
            equations.add((row - target).terms.items(), among=range(count))
        values = (equations.value(j) for j in range(count))
        return [Vector(term for term in value.terms.items() if not isinstance(term[0], int)) for value in values]

    def holds_still(self, system: System, classes: Sequence[OracleClass], steps: int) -> bool:
        """Whether the first steps keep x*, and ask each oracle at its optimum, when it answers as it does there."""
        n, asked = system.n_states, [classes[system.oracle_names.index(name)] for name in system.oracles]
        for k in range(available_steps(system, steps)):
            known, rows, sent = list(self.state), query_rows(system, k), {}
            for i, (row, kind) in enumerate(zip(rows, system.kinds, strict=True)):
                received = Vector()
                if is_called(system, k, i):
                    argument = applied(row.without(n + i), known) if asked[i].is_set and kind != "joint" else Vector()
                    sent[i], received = at_rest(kind, asked[i], self.channels[i], argument, row.coefficient(n + i))
                known.append(received)
            if any(applied(rows[i], known) != value for i, value in sent.items()):
                return False
            if tuple(applied(row, known) for row in update_rows(system, k)) != self.state:
                return False
        return True


def _summing_to_zero(names: Sequence[str], weights: Mapping[int, Exact]) -> dict[int, Vector]:
    """Answers that are free but for their weighted sum."""
    if not weights:
        return {}
    *others, last = weights
    answers = {index: Vector.of(f"u_{names[index]}*") for index in others}
    return answers | {last: Vector.of_sum((-weights[index] / weights[last], answers[index]) for index in others)}


def _has_anchor(oracle: OracleClass) -> bool:
    has_own_optimum = oracle.is_gradient or (is_built_in(oracle) and bool(oracle.about_optimum))
    return has_own_optimum and not oracle.through_origin and bool(oracle.anchored)


def spread(row: Vector, values: Sequence[Vector]) -> list[tuple[str, Exact]]:
    """The terms of row · values, before any of them cancel."""
    return [(atom, c * factor) for j, c in row.terms.items() for atom, factor in values[j].terms.items()]


def applied(row: Vector, values: Sequence[Vector]) -> Vector:
    """row · values."""
    return Vector(spread(row, values))


def multiple(vector: Vector, normal: Vector) -> Exact:
    """The t ≥ 0 for which t · normal is nearest to the vector, in their coefficients; 1 if the normal is zero."""
    if not normal:
        return ONE
    overlap = sum((c * vector.coefficient(star) for star, c in normal.terms.items()), ZERO)
    return max(overlap, ZERO) / sum(c * c for c in normal.terms.values())


def at_rest(
    kind: str, oracle: OracleClass, centre: Pair, argument: Vector, feedthrough: Exact
) -> tuple[Vector, Vector]:
    """The y and u of a channel that stays at its sample. Only a set reads the argument, for its normal's length."""
    if kind in REVERSED:
        return centre.answer * (multiple(argument, centre.answer) if oracle.is_set else ONE), centre.point
    if kind == "search":
        return centre.point, Vector()
    if oracle.is_set and feedthrough and kind == "query":
        return centre.point, centre.answer * multiple((centre.point - argument) / feedthrough, centre.answer)
    return centre.point, centre.answer
