"""Sparse linear equations in exact rationals."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence

from iqcpep.base.algebra import Vector
from iqcpep.base.clock import checkpoint
from iqcpep.base.exact import ONE, ZERO, Exact, exact

Terms = Iterable[tuple[Hashable, Exact]]
#: The key of an equation's constant term.
CONSTANT = None


def collected(terms: Terms, slack: float) -> Vector:
    """The sum of the terms, without the coefficients that cancel to within `slack` of their parts' size."""
    terms = list(terms)
    total = Vector(terms)
    if not slack or len(total.terms) == len(terms):
        return total
    sizes, share = Vector((atom, abs(c)) for atom, c in terms).terms, exact(slack)
    return Vector((atom, c) for atom, c in total.terms.items() if abs(c) > share * sizes[atom])


class Elimination:
    """Equations Σ coefficient · unknown + constant = 0, solved one by one as they are added.

    With `slack`, a coefficient that cancels to within that share counts as zero.
    """

    def __init__(self, slack: float = 0.0) -> None:
        self._slack = slack
        self._solved: dict[Hashable, Vector] = {}  # each in the unknowns that are still free
        self._users: dict[Hashable, set[Hashable]] = defaultdict(set)

    def value(self, unknown: Hashable) -> Vector:
        """An unknown in terms of the free ones and of CONSTANT."""
        return self._solved[unknown] if unknown in self._solved else Vector.of(unknown)

    def reduced(self, terms: Terms) -> Vector:
        """A combination of unknowns in the same terms."""
        return collected(((free, c * f) for x, c in terms for free, f in self.value(x).terms.items()), self._slack)

    def add(self, terms: Terms, among: Container[Hashable] | None = None) -> bool:
        """Solve an equation for an unknown, or for one `among` some. False, with no change, if it cannot be met."""
        checkpoint()
        row = self.reduced(terms)
        unknowns = [atom for atom in row.terms if atom is not CONSTANT and (among is None or atom in among)]
        if not unknowns:
            return not row
        pivot = max(unknowns, key=lambda unknown: (abs(row.terms[unknown]), -len(self._users[unknown])))
        self._set(pivot, Vector.of(pivot) - row / row.terms[pivot])
        for user in self._users.pop(pivot):
            self._set(user, self.reduced(self._solved[user].terms.items()))
        return True

    def _set(self, unknown: Hashable, value: Vector) -> None:
        self._solved[unknown] = value
        for free in value.terms:
            self._users[free].add(unknown)


def nearest_solution(
    values: Mapping[Hashable, Exact], equations: Sequence[Mapping[Hashable, Exact]]
) -> dict[Hashable, Exact]:
    """Values near the given ones that meet the equations, unless those contradict each other; zeros are left out.

    Each equation is solved for its largest term, which has to move least.
    """
    result = {**values, CONSTANT: ONE}
    rows = [{key: c for key, c in equation.items() if c and key is not CONSTANT} for equation in equations]
    errors = [sum([c * result[key] for key, c in equation.items() if c], ZERO) for equation in equations]
    holders, sizes = defaultdict(set), {key: abs(value) for key, value in values.items()}
    for index, row in enumerate(rows):
        for key in row:
            holders[key].add(index)
    pending, lengths, solved = set(range(len(rows))), list(map(len, rows)), []
    while pending:
        checkpoint()
        index = min(pending, key=lengths.__getitem__)
        pending.remove(index)
        if not (equation := rows[index]):
            continue
        pivot = max(equation, key=lambda key: sizes[key] * abs(equation[key]))
        solved.append((pivot, index))
        for other in holders[pivot] & pending:
            row = rows[other]
            factor = -row.get(pivot, ZERO) / equation[pivot]
            errors[other] += factor * errors[index]
            for key, coefficient in equation.items() if factor else ():
                if key not in row:
                    row[key] = factor * coefficient
                    holders[key].add(other)
                elif total := row[key] + factor * coefficient:
                    row[key] = total
                else:
                    del row[key]
            lengths[other] = len(row)
    moves: dict[Hashable, Exact] = {}
    for pivot, index in reversed(solved):
        row = rows[index]
        moves[pivot] = -sum([row[key] * moves[key] for key in row.keys() & moves.keys()], errors[index]) / row[pivot]
        result[pivot] += moves[pivot]
    return {key: value for key, value in result.items() if value and key is not CONSTANT}
