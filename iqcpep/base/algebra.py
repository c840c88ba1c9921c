"""Linear combinations of vectors, and quadratic forms in them, with exact coefficients.

An *atom* is any hashable name for a vector or a number. Criteria use the terms of `expr`, class
conditions use the parts of a sample, and a trace uses the integers that number its signals.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq

from iqcpep.base.checks import show
from iqcpep.base.exact import ONE, ZERO, Exact, exact, to_float
from iqcpep.base.types import Array

#: Each user of a Vector has its own kind of atom, and reads it back as that kind.
Atom = Any
Factor = float | Fraction | Exact
_NUMBERS = (fmpq, float, int, numbers.Real)  # the abstract class is slow to ask, so it comes last


class Vector:
    """Σ coefficient · atom. Supports +, -, scaling, and `@` for the inner product."""

    __slots__ = ("terms",)
    __array_ufunc__ = None  # makes NumPy scalars defer to __rmul__

    def __init__(self, terms: Iterable[tuple[Atom, Exact]] = ()) -> None:
        total: dict[Atom, Exact] = {}
        for atom, coefficient in terms:
            total[atom] = total[atom] + coefficient if atom in total else coefficient
        self.terms = total if all(total.values()) else {atom: c for atom, c in total.items() if c}

    @classmethod
    def _of_distinct(cls, terms: dict[Atom, Exact]) -> Vector:
        """The vector of terms that are already collected and nonzero."""
        vector = cls.__new__(cls)
        vector.terms = terms
        return vector

    @classmethod
    def of(cls, atom: Hashable) -> Vector:
        """The vector that is one atom."""
        vector = cls.__new__(cls)
        vector.terms = {atom: ONE}
        return vector

    @classmethod
    def of_sum(cls, parts: Iterable[tuple[Exact, Vector]]) -> Vector:
        """Σ coefficient · vector."""
        return cls([(atom, c * factor) for c, part in parts if c for atom, factor in part.terms.items()])

    def substitute(self, meaning: Callable[[Atom], Vector]) -> Vector:
        """This vector with each atom replaced by its meaning."""
        return Vector([(new, c * f) for atom, c in self.terms.items() for new, f in meaning(atom).terms.items()])

    def part(self, kind: type) -> Vector:
        """The terms whose atoms are of one type."""
        return Vector._of_distinct({atom: c for atom, c in self.terms.items() if isinstance(atom, kind)})

    def coefficient(self, atom: Atom) -> Exact:
        """The coefficient of one atom."""
        return self.terms.get(atom, ZERO)

    def without(self, atom: Atom) -> Vector:
        """This vector less its term in one atom."""
        return Vector(term for term in self.terms.items() if term[0] != atom) if atom in self.terms else self

    def __add__(self, other: Vector | int) -> Vector:
        if not isinstance(other, Vector):
            return self if isinstance(other, int) and other == 0 else NotImplemented  # the start of sum()
        if not (self.terms and other.terms):
            return self if self.terms else other
        total = self.terms.copy()
        for atom, coefficient in other.terms.items():
            if atom not in total:
                total[atom] = coefficient
            elif value := total[atom] + coefficient:
                total[atom] = value
            else:
                del total[atom]
        return Vector._of_distinct(total)

    __radd__ = __add__

    def __mul__(self, factor: Factor) -> Vector:
        if not isinstance(factor, _NUMBERS):
            return NotImplemented
        factor = exact(factor)
        if factor is ONE or not self.terms:
            return self
        return Vector._of_distinct({atom: c * factor for atom, c in self.terms.items()} if factor else {})

    __rmul__ = __mul__

    def __truediv__(self, divisor: Factor) -> Vector:
        return self * (1 / exact(divisor))

    def __neg__(self) -> Vector:
        return Vector._of_distinct({atom: -coefficient for atom, coefficient in self.terms.items()})

    def __sub__(self, other: Vector) -> Vector:
        return self if isinstance(other, Vector) and not other.terms else self + -other

    def __matmul__(self, other: Vector) -> Scalar:
        if not isinstance(other, Vector):
            return NotImplemented
        return Scalar(((ONE, self, other),) if self and other else ())

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Vector) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms))

    def __repr__(self) -> str:
        return f"Vector({self.terms})"


@dataclass(frozen=True)
class Scalar:
    """Σ coefficient · <left, right> + Σ coefficient · value + constant. Supports +, -, scaling, <= and >=."""

    products: tuple[tuple[Exact, Vector, Vector], ...] = ()
    values: Vector = Vector()  # noqa: RUF009 (never mutated)
    constant: Exact = ZERO
    __array_ufunc__ = None

    @property
    def vectors(self) -> list[Vector]:
        """Every combination that the form holds: its values, and both sides of each product."""
        return [self.values, *(side for _, left, right in self.products for side in (left, right))]

    def substitute(self, vector: Callable[[Atom], Vector], value: Callable[[Atom], Scalar]) -> Scalar:
        """This form with each vector atom and each value atom replaced by its meaning."""
        products = ((c, a.substitute(vector), b.substitute(vector)) for c, a, b in self.products)
        total = Scalar(tuple(p for p in products if p[1] and p[2]), constant=self.constant)
        return sum((value(atom) * c for atom, c in self.values.terms.items()), total)

    def quadratic(self, vectors: Mapping[Atom, Array]) -> float:
        """The sum of the products, on real vectors."""

        def real(side: Vector) -> Array:
            return np.sum([to_float(c) * vectors[atom] for atom, c in side.terms.items()], axis=0)

        return float(sum(to_float(c) * (real(a) @ real(b)) for c, a, b in self.products))

    def expand(self) -> dict[Hashable, Exact]:
        """The coefficients of a normal form, equal for two forms exactly when they are the same."""
        pairs = Vector(
            (frozenset((s, t)), c * p * q)
            for c, a, b in self.products
            for s, p in a.terms.items()
            for t, q in b.terms.items()
        )
        return (pairs + self.values + Vector([(None, self.constant)])).terms

    def __add__(self, other: Scalar | Factor) -> Scalar:
        if isinstance(other, _NUMBERS):
            other = Scalar(constant=exact(other))
        if not isinstance(other, Scalar):
            return NotImplemented
        return Scalar(self.products + other.products, self.values + other.values, self.constant + other.constant)

    __radd__ = __add__

    def __mul__(self, factor: Factor) -> Scalar:
        if not isinstance(factor, _NUMBERS):
            raise TypeError(f"a quadratic expression can be multiplied by numbers only, got {show(factor)}")
        factor = exact(factor)
        products = tuple((c * factor, a, b) for c, a, b in self.products) if factor else ()
        return Scalar(products, self.values * factor, self.constant * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Factor) -> Scalar:
        return self * (1 / exact(divisor))

    def __neg__(self) -> Scalar:
        return self * -ONE

    def __sub__(self, other: Scalar | Factor) -> Scalar:
        return self + -other

    def __rsub__(self, other: Scalar | Factor) -> Scalar:
        return -self + other

    def __ge__(self, other: Scalar | Factor) -> Constraint:
        return Constraint(self - other) if isinstance(other, (Scalar, *_NUMBERS)) else NotImplemented

    def __le__(self, other: Scalar | Factor) -> Constraint:
        return Constraint(other - self) if isinstance(other, (Scalar, *_NUMBERS)) else NotImplemented


@dataclass(frozen=True)
class Constraint:
    """`form` ≥ 0, or `form` = 0."""

    form: Scalar
    is_equality: bool = False

    def __bool__(self) -> bool:
        raise TypeError(
            "a hypothesis is neither true nor false, so it cannot be branched on or chained; "
            "write a <= b <= c as two hypotheses, and an equality as expr.equal(a, b)"
        )


def value_of(atom: Hashable) -> Scalar:
    """The form that is one number-valued atom."""
    return Scalar(values=Vector.of(atom))
