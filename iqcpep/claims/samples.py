"""The samples of each oracle's graph that a symbolic run has taken, and the facts that hold between them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from iqcpep.base.algebra import Scalar, Vector, value_of
from iqcpep.base.exact import ONE, ZERO, Exact, exact, to_float
from iqcpep.base.types import Array
from iqcpep.claims.optimum import ORIGIN, Optimum, Pair, multiple
from iqcpep.claims.signals import Shared, Signals, Source, stars_of, vector
from iqcpep.model.conditions import EQUATION, MATRIX, OFFSET, POSITION, Part, Point
from iqcpep.model.oracle_class import OracleClass

#: The rules of further hypotheses. Each holds a space, so that no user's condition can take it.
GIVEN, GIVEN_EQUAL = "given inequality", "given equality"


class Sample(NamedTuple):
    """A point of an oracle's graph: as the signals (y, u) measured from its optimum, and as `absolute` values."""

    name: str
    y: int
    u: int
    step: int
    absolute: Pair
    side: int = 0
    #: The signals of its vector s and of its answer's blocks, where its class reads those.
    s: int = 0
    blocks: tuple[int, ...] = ()


class Fact(NamedTuple):
    """Condition `rule` of an oracle on its samples i, j; or, for rule "search", direction j at sample i.

    For the rules `GIVEN` and `GIVEN_EQUAL`, i numbers a further hypothesis.
    """

    oracle: int
    rule: str
    i: int
    j: int

    @property
    def is_equality(self) -> bool:
        """Whether its form is zero, and not just nonnegative."""
        return self.rule in ("search", GIVEN_EQUAL) or self.rule.startswith(EQUATION)


class Samples:
    """`samples[oracle]` begins with the optimum. With `paired`, signals are differences between two runs."""

    def __init__(self, names: Sequence[str], classes: Sequence[OracleClass], optimum: Optimum, paired: bool) -> None:
        self._names, self.optimum, self.paired = names, optimum, paired
        self.classes, self.signals = optimum.classes_about(classes), Signals()
        self.samples = [[Sample("*", 0, 0, -1, pair)] for pair in optimum.samples]
        #: The facts that are no condition of a class, with their forms.
        self.statements: dict[Fact, Scalar] = {}
        #: The signals of each oracle's answer at the optimum, and of that point, where its conditions read them.
        self.offsets = self.positions = [0] * len(classes)
        #: The sample of each (oracle, argument, feedthrough, side). No feedthrough is None, which is quick to hash.
        self._answers: dict[tuple[int, Vector, Exact | None, int], int] = {}
        self._taken = {(oracle, "*") for oracle in range(len(self.samples))}  # the names of the samples

    def _read_stars(self) -> None:
        pairs = list(zip(self.classes, self.optimum.samples, strict=True))
        self.offsets = [self.signals.of(pair.answer) if cls.uses(OFFSET) else 0 for cls, pair in pairs]
        self.positions = [self.signals.of(pair.point) if cls.uses(POSITION) else 0 for cls, pair in pairs]

    def _sample(self, oracle: int, name: str, k: int, pair: Pair, centre: Pair = ORIGIN, side: int = 0) -> int:
        """A new sample. That of a linear operator is its difference from `centre`, which is on the same graph."""
        samples, cls = self.samples[oracle], self.classes[oracle]
        star = centre if cls.is_operator_on_vectors else self.optimum.samples[oracle]
        if (oracle, name) in self._taken:
            name = f"{name}'{len(samples)}"
        self._taken.add((oracle, name))
        y, u = self.signals.of(pair.point - star.point), self.signals.of(pair.answer - star.answer)
        has_vector = MATRIX in cls.rules and bool(y or u)
        s = self.signals.new(Source("auxiliary", f"s({name})", oracle, y, step=k)) if has_vector else 0
        samples.append(Sample(name, y, u, k, pair, side, s, self._blocks(cls, u, name, k)))
        return len(samples) - 1

    def _blocks(self, cls: OracleClass, answer: int, name: str, k: int) -> tuple[int, ...]:
        if cls.blocks is None:
            return ()
        partition, count = self._names.index(cls.blocks[0]), cls.blocks[1]
        taken = (self._answer(partition, vector(answer), f"{name}_{i + 1}", k, ZERO, ORIGIN, i) for i in range(count))
        return tuple(self.samples[partition][index].u for index in taken)

    def _solved(self, oracle: int, name: str, k: int, pair: Pair, centre: Pair, side: int) -> int:
        """A sample whose point was not known when it was asked for."""
        index = self._sample(oracle, name, k, pair, centre, side)
        if self._is_function[oracle]:
            self._answers.setdefault((oracle, self.signals.settled(pair.point), None, side), index)
        return index

    @cached_property
    def _is_function(self) -> list[bool]:
        """For each oracle, whether a point has one answer."""
        return [self._has_one_answer(cls, ZERO) for cls in self.classes]

    def _has_one_answer(self, cls: OracleClass, feedthrough: Exact, *, at_optimum: bool = False) -> bool:
        if self.optimum.assumed:  # format 1 took the slopes' word for it, and told no two points of a pair apart
            return (cls.is_bounded or bool(feedthrough)) and (at_optimum or (cls.incremental and not self.paired))
        return cls.has_one_answer(feedthrough, at_optimum=at_optimum)

    def ask(
        self,
        oracle: int,
        argument: Vector,
        name: str,
        k: int,
        feedthrough: Exact = ZERO,
        centre: Pair | None = None,
        side: int = 0,
    ) -> tuple[int, Exact]:
        """The sample at the point argument + feedthrough · length · answer, and that length.

        The length is 1, except that a normal vector may have any: it gets the one that suits the optimum.
        """
        cls, centre, length = self.classes[oracle], centre or self.optimum.samples[oracle], ONE
        _check_well_posed(cls, feedthrough, k)
        argument = self.signals.settled(argument)
        if cls.is_set and feedthrough and not self.optimum.assumed:
            length = multiple((centre.point - stars_of(argument)) / feedthrough, centre.answer)
            if not length:
                centre, length = Pair(centre.point, Vector()), ONE
        return self._answer(oracle, argument, name, k, feedthrough * length, centre, side), length

    def _answer(
        self, oracle: int, argument: Vector, name: str, k: int, feedthrough: Exact, centre: Pair, side: int
    ) -> int:
        cls, key = self.classes[oracle], (oracle, argument, feedthrough or None, side)
        if key in self._answers:
            return self._answers[key]
        offset = argument + centre.answer * feedthrough - centre.point  # zero if the centre is the answer
        is_optimum = centre == self.optimum.samples[oracle]
        is_known = self.signals.is_zero(offset) and self._has_one_answer(cls, feedthrough, at_optimum=is_optimum)
        is_inside = cls.is_set and bool(feedthrough) and any(s.absolute.point == argument for s in self.samples[oracle])
        # Of two runs, a known difference does not make the answer itself known.
        is_shared = self.paired and not self.optimum.assumed and (is_known or cls.is_linear)
        shared = vector(self.signals.new(Shared())) if is_shared else Vector()
        if is_known and is_optimum and not shared:
            return 0
        if is_known:
            answer = centre.answer + shared
        elif is_inside and not (self.optimum.assumed and centre.answer):  # it is its own projection
            answer = Vector()
        elif cls.is_linear:
            slope = exact(cls.slopes[0])
            answer = self.signals.settled(centre.answer + shared + offset * (slope / (1 - slope * feedthrough)))
        else:
            source = Source("query", name, oracle, self.signals.of(offset), feedthrough, k)
            answer = centre.answer + vector(self.signals.new(source))
        point = self.signals.settled(argument + answer * feedthrough)
        index = self._solved(oracle, name, k, Pair(point, answer), centre, side)
        is_unique = self._has_one_answer(cls, feedthrough) if feedthrough else self._is_function[oracle]
        if is_unique and not (is_inside and self.optimum.assumed and not centre.answer):
            self._answers[key] = index
        return index

    def sample_at(self, oracle: int, point: Vector) -> int | None:
        """The latest sample at a point, if there is one."""
        samples, point = self.samples[oracle], self.signals.settled(point)
        is_new = self.paired and bool(point) and self.optimum.assumed
        # Two runs need not pass through the origin, though their difference does.
        first = int(self.paired and not self.optimum.assumed)
        found = (
            i
            for i in reversed(range(first, len(samples)))
            if samples[i].absolute.point == point and not samples[i].side
        )
        return None if is_new else next(found, None)

    def probe(self, oracle: int, point: Vector, name: str, k: int) -> int:
        """The sample that a criterion reads at a point: the latest one there, or else a new one."""
        index = self.sample_at(oracle, point)
        return self.ask(oracle, point, name, k)[0] if index is None else index

    def contain(self, oracle: int, point: Vector, name: str) -> None:
        """Record that a point lies in an indicator's set, where zero is a normal vector."""
        if self.classes[oracle].is_set and self.sample_at(oracle, point) is None:
            self._sample(oracle, name, 0, Pair(self.signals.settled(point), Vector()))

    # Facts

    def meaning(self, oracle: int, i: int, j: int) -> Callable[[Part], int]:
        """The signal behind each vector atom of a class's condition on samples i and j."""
        a, b = self.samples[oracle][i], self.samples[oracle][j]
        signals: dict[tuple[str, str], int] = {
            ("a", "y"): a.y,
            ("a", "u"): a.u,
            ("a", "s"): a.s,
            ("b", "s"): b.s,
            ("b", "y"): b.y,
            ("b", "u"): b.u,
            OFFSET: self.offsets[oracle],
            POSITION: self.positions[oracle],
        }
        if blocks := self.classes[oracle].blocks:
            for role, sample in (("a", a), ("b", b)):
                signals |= {(role, f"block{k}"): s for k, s in enumerate(sample.blocks or [0] * blocks[1])}
        return signals.__getitem__

    def instance(self, form: Scalar, oracle: int, i: int, j: int = 0) -> Scalar:
        """A form in `Point.named("a")` and `Point.named("b")`, on signals and potentials (oracle, sample)."""
        signal, index = self.meaning(oracle, i, j), {"a": i, "b": j}
        return form.substitute(
            lambda part: vector(signal(part)),
            lambda part: value_of((oracle, index[part.role])) if index[part.role] else Scalar(),
        )

    def gap(self, oracle: int, i: int) -> Scalar:
        """f(y) - f* - <u*, y - y*> at sample i."""
        return self.instance(self.classes[oracle].gap(Point.named("a")), oracle, i)

    def pairs(self, oracle: int, rule: str) -> tuple[Array, Array]:
        """The samples (i, j) on which a condition says something."""
        condition, samples = self.classes[oracle].rules[rule], self.samples[oracle]
        if condition.scope == "single":
            i = np.arange(0 if self.offsets[oracle] else 1, len(samples))
            return i, np.zeros_like(i)
        i, j = np.divmod(np.arange(len(samples) ** 2), len(samples))
        keep = {"unordered": i < j, "ordered": i != j, "matrix": i * j > 0, "triangle": (i > 0) & (i <= j)}[
            condition.scope
        ]
        if condition.across is not None:
            sides = np.array([sample.side for sample in samples])
            keep &= (sides[i] != sides[j]) == condition.across
        if self.paired:
            keep &= (i == 0) | (j == 0)
        return i[keep], j[keep]

    def holds(self, fact: Fact) -> bool:
        """Whether a fact may be used. Of two runs, each difference stands alone. Sides must fit."""
        if fact in self.statements:
            return True
        across, samples = self.classes[fact.oracle].rules[fact.rule].across, self.samples[fact.oracle]
        return not (self.paired and fact.i and fact.j) and across in (
            None,
            samples[fact.i].side != samples[fact.j].side,
        )

    def form(self, fact: Fact) -> Scalar:
        """The expression that a fact says is nonnegative, or zero."""
        if fact in self.statements:
            return self.statements[fact]
        return self.instance(self.classes[fact.oracle].rules[fact.rule].form, fact.oracle, fact.i, fact.j)


def _check_well_posed(cls: OracleClass, feedthrough: Exact, k: int) -> None:
    if feedthrough and not cls.has_one_answer(feedthrough, at_optimum=True) and meets_a_slope(cls, feedthrough):
        raise ValueError(
            f"the loop is not well posed at step {k}: with feedthrough D = {to_float(feedthrough):g}, "
            f"1 - D·slope vanishes for a slope of {cls}; narrow the class or change D's sign"
        )


def meets_a_slope(cls: OracleClass, feedthrough: Exact) -> bool:
    """Whether 1/feedthrough lies within the slopes of a class."""
    least, greatest = (1 - to_float(feedthrough) * slope for slope in cls.slopes)
    return bool(feedthrough) and least * greatest <= 0
