"""The vectors of a symbolic run: which are free, and how the others follow from them.

A *signal* is a source (a free vector) or an exact linear combination of earlier signals. Signals that
are identical get one number, which is how a repeated point finds its earlier sample. Signal 0 is zero.

A *value* is a Vector over signals and the stars of an optimum. A star becomes a source only if it is
still there once a point has been compared with the optimum, so stars that cancel cost nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from iqcpep.base.algebra import Vector
from iqcpep.base.clock import checkpoint
from iqcpep.base.exact import ONE, ZERO, Exact

_PRIME = 2**61 - 1
MAX_SOURCES = 1100
#: What a signal is evaluated to: a rational, a row of balls, a real vector. Their libraries share no type.
Value = TypeVar("Value", bound=Any)


@dataclass(frozen=True)
class Source:
    """A free vector: part of the start, a disturbance, a star, what a channel received, or a sample's vector s.

    A query is answered at argument + feedthrough · answer, both measured from the sample it is centred on.
    """

    kind: Literal["start", "input", "star", "query", "lmo", "search", "joint", "auxiliary"]
    name: str
    oracle: int = 0
    argument: int = 0
    feedthrough: Exact = ZERO
    step: int = 0


class Shared:
    """An unknown vector that two runs have in common. Their difference is zero, but it tells points apart."""


def vector(signal: int) -> Vector:
    """A signal as a vector."""
    return Vector.of(signal) if signal else Vector()


def stars_of(value: Vector) -> Vector:
    """The part of a value that is made of stars."""
    return value.part(str)


class Signals:
    """`meanings[s]` defines signal s. `sources` lists the free ones, and `stars` those that are stars."""

    def __init__(self) -> None:
        self.meanings: list[Source | Shared | Vector] = [Vector()]
        self.sources: list[int] = []
        self.stars: dict[str, int] = {}
        self._prints, self._has_shared = [0], False
        self._by_print: dict[int, int] = {0: 0}

    def _append(self, meaning: Source | Shared | Vector, fingerprint: int) -> int:
        self.meanings.append(meaning)
        self._prints.append(fingerprint)
        self._by_print.setdefault(fingerprint, len(self.meanings) - 1)
        return len(self.meanings) - 1

    def new(self, meaning: Source | Shared) -> int:
        """A signal that equals no other."""
        if len(self.sources) >= MAX_SOURCES:
            raise ValueError(f"the run has more than {MAX_SOURCES} free vectors, the limit; lower N")
        signal = self._append(meaning, pow(37, 1009 * len(self.meanings) ** 3 + 77, _PRIME))
        if isinstance(meaning, Source):
            self.sources.append(signal)
        self._has_shared |= isinstance(meaning, Shared)
        return signal

    def _combine(self, terms: Vector) -> int:
        """The signal of a combination of signals. A fingerprint proposes an equal one; exact arithmetic decides."""
        fingerprint = 0
        for signal, c in terms.terms.items():
            if len(terms.terms) == 1 and c == ONE:
                return signal
            fingerprint += self._prints[signal] * int(c.p) * pow(int(c.q) % _PRIME or 1, -1, _PRIME)
        twin = self._by_print.get(fingerprint % _PRIME)
        if twin is not None and self._vanishes(terms - vector(twin)):
            return twin
        return self._append(terms, fingerprint % _PRIME)

    def _vanishes(self, terms: Vector, *, but_for_shared: bool = False) -> bool:
        while terms:
            last = max(terms.terms)
            meaning = Vector() if but_for_shared and isinstance(self.meanings[last], Shared) else self.meanings[last]
            if not isinstance(meaning, Vector):
                return False
            terms += (meaning - vector(last)) * terms.terms[last]
        return True

    def is_zero(self, value: Vector) -> bool:
        """Whether a settled value is zero, or is the same in two runs."""
        return not value or (self._has_shared and not stars_of(value) and self._vanishes(value, but_for_shared=True))

    def settled(self, value: Vector) -> Vector:
        """The value as one signal plus stars. Two values are identical exactly when these forms are equal."""
        if [c for atom, c in value.terms.items() if isinstance(atom, int)] in ([], [ONE]):
            return value
        return vector(self._combine(value.part(int))) + stars_of(value)

    def atom(self, atom: int | str) -> Vector:
        """A signal as it is, and a star as a source."""
        if isinstance(atom, str) and atom not in self.stars:
            self.stars[atom] = self.new(Source("star", atom))
        return vector(self.stars[atom] if isinstance(atom, str) else atom)

    def of(self, value: Vector) -> int:
        """The one signal of a value."""
        return self._combine(self.settled(value).substitute(self.atom) if str in map(type, value.terms) else value)

    def evaluate(
        self, answer: Callable[[Source, Value], Value], zero: Value, number: Callable[[Exact], object]
    ) -> list[Value]:
        """Every signal, in the arithmetic of `zero` and `number`, given `answer(source, argument)`."""
        values: list[Value] = []
        for meaning in self.meanings:
            if isinstance(meaning, Source):
                values.append(answer(meaning, values[meaning.argument]))
            else:
                values.append(total(meaning, values, zero, number) if isinstance(meaning, Vector) else zero)
        return values

    def described(self) -> list[Source]:
        """The sources themselves, in their order."""
        return [meaning for meaning in self.meanings if isinstance(meaning, Source)]


def total(terms: Vector, values: Sequence[Value], zero: Value, number: Callable[[Exact], object]) -> Value:
    """Σ coefficient · values[signal]."""
    checkpoint()
    result = zero
    for signal, coefficient in terms.terms.items():
        term = values[signal] if coefficient == ONE else values[signal] * number(coefficient)
        result = term if result is zero else result + term
    return result
