"""The symbolic run of a system: which vectors are free, how the others follow, what each oracle saw.

Every signal is a deviation from the optimum, and is either a *source* (a free vector: a start, an
oracle's answer) or an exact linear combination of earlier signals. Signals that are identical get one
number, which is how a repeated point finds its earlier sample. Signal 0 is the zero vector.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from iqcpep.base.checks import Array
from iqcpep.base.exact import ONE, ZERO, Exact, exact, to_float
from iqcpep.model.algebra import Atom, Scalar, Vector, value_of
from iqcpep.model.classes import OFFSET, Indicator, OracleClass, Point
from iqcpep.model.system import System

_PRIME = 2**61 - 1
MAX_SOURCES = 640
MAX_WORK = 2_000_000  # nonzero matrix entries over all steps


@dataclass(frozen=True)
class Source:
    """A free vector. `kind` is "start", "offset", or that of the channel which it answers.

    A query is answered at the point argument + feedthrough · answer.
    """

    kind: str
    name: str
    oracle: int = 0
    argument: int = 0
    feedthrough: Exact = ZERO
    step: int = 0


class Sample(NamedTuple):
    """A pair of signals (y, u) in the graph of an oracle."""

    name: str
    y: int
    u: int
    step: int


class Fact(NamedTuple):
    """Condition `rule` of an oracle on its samples i, j; or, for rule "search", direction j at sample i."""

    oracle: int
    rule: str
    i: int
    j: int


def vector(signal: int) -> Vector:
    """A signal as a vector."""
    return Vector.of(signal) if signal else Vector()


class Trace:
    """`steps` steps of a system, extended on request by samples at further points.

    With `offsets`, the oracles' answers at the optimum are free but sum to zero; otherwise each is zero.
    With `paired`, signals are differences between two runs, so no sample is related to any other.
    """

    def __init__(
        self, system: System, classes: Sequence[OracleClass], steps: int, *, offsets: bool = False, paired: bool = False
    ) -> None:
        self.system, self.classes, self.steps, self.paired = system, tuple(classes), steps, paired
        self.signals: list[Source | Vector] = [Vector()]
        self.sources: list[int] = []
        self.samples = [[Sample("*", 0, 0, -1)] for _ in classes]
        #: For each search's sample, the signals to which its gradient is orthogonal; the step comes first.
        self.searches: dict[tuple[int, int], list[int]] = {}
        self.calls: dict[tuple[int, int], tuple[int, int]] = {}  # (step, channel): the signals (y, u)
        self.sampled: dict[tuple[int, int], tuple[int, int]] = {}  # (step, channel): (oracle, sample)
        self._prints = [0]
        self._by_print: dict[int, int] = {0: 0}
        self._answers: dict[tuple[int, int, Exact], int] = {}
        self.starts = [self._source(Source("start", f"z{i + 1}")) for i in range(system.X0.shape[1])]
        names = system.oracle_names[: len(classes) - 1 if offsets else 0]
        free = [self._source(Source("offset", f"{name}'*", o)) for o, name in enumerate(names)]
        self.offsets = [*free, self.combine(Vector((s, -ONE) for s in free))] if free else [0] * len(classes)
        self.states = [self._apply(system.X0, self.starts)]
        if steps * system.n_channels > MAX_SOURCES:
            raise ValueError(f"N x oracle calls per step is limited to {MAX_SOURCES}; lower N")
        work = 0
        for k in range(steps):
            work += sum(map(np.count_nonzero, system.matrices(k)))
            if work > MAX_WORK:
                raise ValueError(f"N x nonzero matrix entries is limited to {MAX_WORK}; lower N")
        for k in range(steps):
            answers = [self.call(k, i)[1] for i in range(system.n_channels)]
            self.states.append(self._apply(np.hstack(system.matrices(k)[:2]), self.states[k] + answers))

    # Signals

    def _append(self, signal: Source | Vector, fingerprint: int) -> int:
        self.signals.append(signal)
        self._prints.append(fingerprint)
        self._by_print.setdefault(fingerprint, len(self.signals) - 1)
        return len(self.signals) - 1

    def _source(self, source: Source) -> int:
        if len(self.sources) >= MAX_SOURCES:
            raise ValueError(f"the run has more than {MAX_SOURCES} free vectors, the limit; lower N")
        self.sources.append(self._append(source, pow(37, 1009 * len(self.signals) ** 3 + 77, _PRIME)))
        return self.sources[-1]

    def combine(self, terms: Vector) -> int:
        """The signal of a combination. A fingerprint proposes an equal one; exact arithmetic decides."""
        terms = Vector((s, c) for s, c in terms.terms.items() if s)
        fingerprint = 0
        for signal, c in terms.terms.items():
            fingerprint += self._prints[signal] * int(c.p) * pow(int(c.q) % _PRIME or 1, -1, _PRIME)
        twin = self._by_print.get(fingerprint % _PRIME)
        if twin is not None and self._vanishes(terms - vector(twin)):
            return twin
        return self._append(terms, fingerprint % _PRIME)

    def _vanishes(self, terms: Vector) -> bool:
        while terms:
            last = max(terms.terms)
            meaning = self.signals[last]
            if isinstance(meaning, Source):
                return False
            terms += (meaning - vector(last)) * terms.terms[last]
        return True

    def _apply(self, matrix: Array, signals: Sequence[int]) -> list[int]:
        rows: list[list[tuple[int, float]]] = [[] for _ in matrix]
        for i, j in zip(*(axis.tolist() for axis in matrix[:, : len(signals)].nonzero()), strict=True):
            if signals[j]:
                rows[i].append((signals[j], matrix[i, j]))
        return [row[0][0] if len(row) == 1 and row[0][1] == 1 else self.combine(Vector(_exactly(row))) for row in rows]

    def output(self, name: str | None, k: int) -> int:
        """A named output at step k."""
        return self._apply(self.system.row(name, k)[None], self.states[k])[0]

    def evaluate(self, answer: Callable[[Source, Any], Any], zero: Any, number: Any) -> list[Any]:
        """Every signal, in the arithmetic of `zero` and `number`, given `answer(source, argument)`."""
        values: list[Any] = []
        for signal in self.signals:
            if isinstance(signal, Source):
                values.append(answer(signal, values[signal.argument]))
            else:
                values.append(total(signal, values, zero, number))
        return values

    # Samples

    def call(self, k: int, channel: int) -> tuple[int, int]:
        """The signals (y, u) of a channel at step k, which may be the step after the last."""
        if (k, channel) not in self.calls:
            system = self.system
            known = self.states[k] + [self.call(k, i)[1] for i in range(channel)]
            D = system.feedthrough(k)
            C = system.C if isinstance(system.C, np.ndarray) else system.C[k]
            argument = self._apply(np.concatenate([C[channel], D[channel]])[None], known)[0]
            oracle = system.oracle_names.index(system.oracles[channel])
            name = f"y{channel + 1 if system.n_channels > 1 else ''}_{k}"
            kind = system.kinds[channel]
            if kind == "query":
                index = self.query(oracle, argument, name, k, exact(D[channel, channel]))
                self.calls[k, channel] = self.samples[oracle][index][1:3]
                self.sampled[k, channel] = oracle, index
            elif kind == "lmo":
                point = self._source(Source(kind, name, oracle, argument, step=k))
                self._sample(oracle, Sample(name, point, argument, k))
                self.calls[k, channel] = argument, point
            else:
                self.calls[k, channel] = argument, self._search(oracle, argument, name, k, known)
        return self.calls[k, channel]

    def _sample(self, oracle: int, sample: Sample) -> int:
        if any(other.name == sample.name for other in self.samples[oracle]):
            sample = sample._replace(name=f"{sample.name}'{len(self.samples[oracle])}")
        self.samples[oracle].append(sample)
        return len(self.samples[oracle]) - 1

    def query(self, oracle: int, argument: int, name: str, k: int, feedthrough: Exact = ZERO) -> int:
        """The sample at the point argument + feedthrough · answer; an old one if it must be the same."""
        cls = self.classes[oracle]
        if feedthrough:
            ends = [1 - to_float(feedthrough) * slope for slope in cls.slopes]
            if ends[0] * ends[1] <= 0:
                raise ValueError(
                    f"the loop is not well posed at step {k}: with feedthrough D = {to_float(feedthrough):g}, "
                    f"1 - D·slope vanishes for a slope of {cls}; narrow the class or change D's sign"
                )
        unique = cls.is_bounded or bool(feedthrough)
        if unique and not argument:
            return 0
        if isinstance(cls, Indicator) and feedthrough and not self.offsets[oracle]:
            for sample in self.samples[oracle]:  # a point of the set is its own projection
                if sample.y == argument:
                    return self._sample(oracle, Sample(name, argument, 0, k))
        key = (oracle, argument, feedthrough)
        if key in self._answers:
            return self._answers[key]
        if cls.is_linear:
            slope = exact(cls.slopes[0])
            u = self.combine(vector(argument) * (slope / (1 - slope * feedthrough)))
        else:
            u = self._source(Source("query", name, oracle, argument, feedthrough, k))
        y = self.combine(vector(argument) + vector(u) * feedthrough)
        index = self._sample(oracle, Sample(name, y, u, k))
        if unique and cls.incremental and not self.paired:
            self._answers[key] = index
            if cls.is_bounded:
                self._answers.setdefault((oracle, y, ZERO), index)
        return index

    def probe(self, oracle: int, point: int, name: str, k: int) -> int:
        """The sample that a criterion reads at a point: the latest one there, or else a new one."""
        for index in reversed(range(len(self.samples[oracle]))):
            if self.samples[oracle][index].y == point and (not self.paired or not point):
                return index
        return self.query(oracle, point, name, k)

    def contain(self, oracle: int, point: int, name: str) -> None:
        """Record that a point lies in an indicator's set, where zero is a normal vector."""
        if isinstance(self.classes[oracle], Indicator) and all(s.y != point for s in self.samples[oracle]):
            self._sample(oracle, Sample(name, point, self.combine(-vector(self.offsets[oracle])), 0))

    def _search(self, oracle: int, base: int, name: str, k: int, known: list[int]) -> int:
        assert self.system.directions is not None
        if len(self.classes) > 1 or not self.classes[oracle].is_gradient or self.paired:
            raise ValueError("a line or span search needs a single oracle, the gradient of a function")
        directions = self._apply(self.system.directions[k], known)
        step = self._source(Source("search", name, oracle, base, step=k))
        point = self.combine(vector(base) + vector(step))
        index = self._answers[oracle, point, ZERO] = self.query(oracle, point, name, k + 1)
        self.searches[oracle, index] = [step, *directions]
        return step

    # Facts

    def meaning(self, oracle: int, i: int, j: int) -> Callable[[Atom], int]:
        """The signal behind each vector atom of a class's condition on samples i and j."""
        samples = {"a": self.samples[oracle][i], "b": self.samples[oracle][j]}
        return lambda atom: self.offsets[oracle] if atom == OFFSET else getattr(samples[atom[0]], atom[1])

    def instance(self, form: Scalar, oracle: int, i: int, j: int = 0) -> Scalar:
        """A form in `Point.named("a")` and `Point.named("b")`, on signals and potentials (oracle, sample)."""
        signal, index = self.meaning(oracle, i, j), {"a": i, "b": j}
        return form.substitute(
            lambda atom: vector(signal(atom)),
            lambda atom: value_of((oracle, index[atom[0]])) if index[atom[0]] else Scalar(),
        )

    def gap(self, oracle: int, i: int) -> Scalar:
        """f(y) - f* - <u*, y - y*> at sample i."""
        return self.instance(self.classes[oracle].gap(Point.named("a")), oracle, i)

    def pairs(self, oracle: int, rule: str) -> tuple[Array, Array]:
        """The samples (i, j) on which a condition says something."""
        scope, count = self.classes[oracle].rules[rule].scope, len(self.samples[oracle])
        if scope == "single":
            i = np.arange(0 if self.offsets[oracle] else 1, count)
            return i, np.zeros_like(i)
        i, j = np.divmod(np.arange(count * count), count)
        keep = (i < j) if scope == "unordered" else (i != j)
        if self.paired:
            keep &= (i == 0) | (j == 0)
        return i[keep], j[keep]

    def form(self, fact: Fact) -> Scalar:
        """The expression that a fact says is nonnegative, or for a search, zero."""
        oracle, rule, i, j = fact
        if rule == "search":
            return vector(self.samples[oracle][i].u) @ vector(self.searches[oracle, i][j])
        return self.instance(self.classes[oracle].rules[rule].form, oracle, i, j)


def _exactly(row: Iterable[tuple[int, float]]) -> Iterable[tuple[int, Exact]]:
    return ((signal, exact(coefficient)) for signal, coefficient in row)


def total(terms: Vector, values: Sequence[Any], zero: Any, number: Any) -> Any:
    """Σ coefficient · values[signal]."""
    result = zero
    for signal, coefficient in terms.terms.items():
        term = values[signal] if coefficient == 1 else values[signal] * number(coefficient)
        result = term if result is zero else result + term
    return result


def response(feedthrough: Exact, slope: float) -> Exact:
    """The answer per unit of argument of the linear oracle u = slope · y."""
    return -1 / feedthrough if math.isinf(slope) else exact(slope) / (1 - exact(slope) * feedthrough)
