"""The checker: the one piece of arithmetic on which every upper bound rests.

Theorem. Let g_r ≥ 0 be conditions that the samples of every member of the classes meet, for some
potentials p, and let h_s = 0 be equations: those of searches, linear maps and hypotheses. If λ ≥ 0 and

    target - Σ λ_r g_r - Σ ν_s h_s  =  constant + Σ S_ab <source_a, source_b>

holds with no potential left over, constant ≥ 0 and S ⪰ 0, then target ≥ 0 on every run, in every
dimension. (The right side is nonnegative, and so is what was subtracted on the left.)

Weights, potentials and the constant are exact rationals. The form is one in the trace's signals, and those follow from
the user's own matrices. It is reduced from the last signal to the first: one that is defined is replaced by its
definition, and a source is a pivot of S = L D Lᵀ. That takes little work while few signals are in use at a time.
Otherwise all are replaced at once, by products of matrices. The arithmetic is in balls, or for a singular S, which
balls cannot decide, in rationals.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeAlias

from flint import arb, arb_mat, fmpq, fmpq_mat

from iqcpep.base.algebra import Atom, Scalar, Vector
from iqcpep.base.clock import checkpoint
from iqcpep.base.exact import FLOAT_BITS, ZERO, Exact, precision
from iqcpep.claims.signals import Source
from iqcpep.claims.trace import Fact, Trace

MAX_RATIONAL_SIZE = 130  # past it, exact arithmetic takes minutes
MAX_RATIONAL_WORK = 5 * 10**7  # the same for operations times sources, in which the numbers grow
BITS = (256, 4096)  # the first suffices unless signals differ in size by tens of digits
DENSE = 5000  # terms of a target from which on a matrix product is quicker
# The same code runs on balls and on rationals, whose types in python-flint have no common base.
Entry: TypeAlias = Any
Entries: TypeAlias = Any
Products = dict[int, dict[int, Exact]]


def proves(trace: Trace, target: Scalar, weights: Mapping[Fact, Exact]) -> bool:
    """Whether the weights prove that `target` is nonnegative on every run."""
    for fact, weight in weights.items():
        if weight < 0 and not fact.is_equality:
            return False
        if not trace.holds(fact):
            return False
    products, potentials, constant = remainder(trace, target, weights)
    if any(potentials.values()) or constant < 0:
        return False
    size, in_turn = len(trace.signals.sources), _work_in_turn(trace, products)
    squared = {s for _, left, right in target.products if left == right for s in left.terms}  # not worth the test
    idle = {s for s in trace.signals.sources if s not in squared and _is_idle(trace, products, s)}
    if in_turn < size**3 / 4:
        pivots: list[Entry] = []
        for bits in BITS:
            with precision(bits):
                if (pivot := _failing_pivot(trace, products, idle, arb)) is None:
                    return True
                pivots.append(pivot)
        rough, fine = pivots
        with precision(FLOAT_BITS):
            if abs(rough - fine) < abs(fine):  # it does not shrink with the rounding, so S is not singular
                return False
        if in_turn * size < MAX_RATIONAL_WORK:
            return _failing_pivot(trace, products, idle, fmpq) is None
    return _at_once(trace, products, idle)


def _is_idle(trace: Trace, products: Products, source: int) -> bool:
    """Whether the form does not depend on a start or a star. Its row of S is then zero, and is left out."""
    meaning = trace.signals.meanings[source]
    if not (isinstance(meaning, Source) and meaning.kind in ("start", "star")):
        return False
    moves = trace.signals.evaluate(lambda own, _: fmpq(int(own is meaning)), fmpq(0), fmpq)
    derivative: dict[int, Exact] = defaultdict(lambda: ZERO)
    for s, partners in products.items():
        for t, coefficient in partners.items():
            derivative[s] += coefficient * moves[t]
            derivative[t] += coefficient * moves[s]
    return _vanishes(trace, derivative, fmpq)


def _at_once(trace: Trace, products: Products, idle: set[int]) -> bool:
    kept = [index for index, s in enumerate(trace.signals.sources) if s not in idle]
    size = len(kept)

    def rows(number: type[Entry], matrix: type[Entries]) -> list[list[Entry]]:
        whole = gram_form(trace, products, number, matrix).tolist()
        return [[whole[i][j] for j in kept] for i in kept]

    for bits in (128 + 5 * size, 256 + 16 * size, 1024 + 64 * size):
        with precision(bits):
            balls = rows(arb, arb_mat)
            if size <= MAX_RATIONAL_SIZE and any(balls[i][i].contains(0) for i in range(size)):
                break  # a row may vanish, which only exact arithmetic can confirm
            if (verdict := _is_definite(balls) or is_semidefinite(balls)) is not None:
                return verdict
    if size > MAX_RATIONAL_SIZE:
        return False
    rationals = rows(fmpq, fmpq_mat)
    with precision(1024 + 64 * size):
        verdict = is_semidefinite([[arb(entry) for entry in row] for row in rationals])
    return bool(is_semidefinite(rationals) if verdict is None else verdict)


def _work_in_turn(trace: Trace, products: Products) -> int:
    """About how many operations `_failing_pivot` takes, from how many signals are in use as it reaches each."""
    meanings = trace.signals.meanings
    wanted: list[set[int]] = [set(own.terms) if isinstance(own, Vector) else set() for own in meanings]
    for s, partners in products.items():
        for t in partners:
            wanted[s if s > t else t].add(t if s > t else s)
    in_use, work = set[int](), 0
    for s in reversed(range(len(meanings))):
        in_use = (in_use | wanted[s]) - {s}
        work += len(in_use) * (len(own.terms) if isinstance(own := meanings[s], Vector) else len(in_use) // 2)
    return work


def _failing_pivot(trace: Trace, products: Products, idle: set[int], number: type[Entry]) -> Entry | None:
    """The pivot at which Σ products[s][t] <s, t> fails to be shown nonnegative; None if it is shown."""
    form: list[dict[int, Entry]] = [defaultdict(number) for _ in trace.signals.meanings]  # form[s][t] <s, t>, t ≤ s

    def add(s: int, factor: Entry, terms: Iterable[tuple[int, Entry]]) -> None:  # factor · <s, Σ terms>
        for t, c in terms:
            row, other = (form[s], t) if s >= t else (form[t], s)
            row[other] += factor * c

    for s, partners in products.items():
        add(s, number(1), partners.items())
    for s, meaning in reversed(list(enumerate(trace.signals.meanings))):
        checkpoint()
        if s in idle:
            continue
        square, cross = form[s].pop(s, number(0)), form[s]  # square ‖s‖² + <s, Σ cross>
        if number is arb:  # balls would widen at each step, so go on with a smaller form: <s, t> ≥ -‖s‖² - ‖t‖²
            for t, c in cross.items():
                radius, cross[t] = c.rad(), c.mid()
                form[t][t] -= radius
                square -= radius
            square = square.lower()
        if not isinstance(meaning, Source):  # that is <s, square · s + Σ cross>, with s = Σ terms
            terms = [(t, number(c)) for t, c in meaning.terms.items()] if isinstance(meaning, Vector) else []
            for t, a in terms:
                cross[t] += square * a
            for t, a in terms:
                add(t, a, cross.items())
        elif square > 0:  # its least value is -‖Σ cross‖²/(4 square)
            terms, divisor = list(cross.items()), -2 * square
            for index, (t, a) in enumerate(terms):
                add(t, a / divisor, [*terms[:index], (t, a / 2)])
        elif square < 0 or not _vanishes(trace, cross, number):
            return square
    return None


def _vanishes(trace: Trace, combination: dict[int, Entry], number: type[Entry]) -> bool:
    """Whether a combination of signals is zero, once each is replaced by its definition."""
    while combination:
        coefficient, meaning = combination.pop(s := max(combination)), trace.signals.meanings[s]
        if isinstance(meaning, Source) and not coefficient == 0:  # noqa: SIM201 (of a ball, != is another question)
            return False
        for t, c in meaning.terms.items() if isinstance(meaning, Vector) else ():
            combination[t] = combination.get(t, 0) + coefficient * number(c)
    return True


def remainder(
    trace: Trace, target: Scalar, weights: Mapping[Fact, Exact]
) -> tuple[Products, dict[Hashable, Exact], Exact]:
    """target - Σ weight · fact: its coefficients of <signal, signal>, of the potentials, and of 1."""
    products: Products = defaultdict(lambda: defaultdict(lambda: ZERO))
    potentials = defaultdict(lambda: ZERO, target.values.terms)
    constant = target.constant

    def add(form: Scalar, weight: Exact, signal: Callable[[Atom], int]) -> None:
        for coefficient, left, right in form.products:
            partners, scale = [(signal(t), b) for t, b in right.terms.items()], weight * coefficient
            for s, a in left.terms.items():
                row, factor = products[signal(s)], scale * a
                for t, b in partners:
                    row[t] += factor * b

    if sum(len(left.terms) * len(right.terms) for _, left, right in target.products) > DENSE:
        _add_densely(products, target)
    else:
        add(target, fmpq(1), int)
    for fact, weight in weights.items():
        checkpoint()
        oracle, rule, i, j = fact
        if (statement := trace.statements.get(fact)) is not None:
            add(statement, -weight, int)
            for potential, coefficient in statement.values.terms.items():
                potentials[potential] -= weight * coefficient
            constant -= weight * statement.constant
            continue
        form = trace.classes[oracle].rules[rule].form
        add(form, -weight, trace.meaning(oracle, i, j))
        for (role, _), coefficient in form.values.terms.items():
            if sample := (i if role == "a" else j):  # the optimum, sample 0, has potential zero
                potentials[oracle, sample] -= weight * coefficient
        constant -= weight * form.constant
    return products, potentials, constant


def _add_densely(products: Products, form: Scalar) -> None:
    """Add a form's products, as one product of matrices."""
    signals = list(dict.fromkeys(signal for _, *sides in form.products for side in sides for signal in side.terms))
    lefts = fmpq_mat([[c * left.coefficient(s) for c, left, _ in form.products] for s in signals])
    rights = fmpq_mat([[right.coefficient(s) for s in signals] for *_, right in form.products])
    for s, row in zip(signals, (lefts * rights).tolist(), strict=True):
        for t, coefficient in zip(signals, row, strict=True):
            products[s][t] += coefficient


def signal_rows(trace: Trace, number: type[Entry], matrix: type[Entries]) -> list[Entries]:
    """Each signal as a row of coefficients of the sources."""
    size = len(trace.signals.sources)
    columns = iter(range(size))

    def unit(*_: object) -> Entries:
        row = matrix(1, size)
        row[0, next(columns)] = 1
        return row

    return trace.signals.evaluate(unit, matrix(1, size), number)


def gram_form(trace: Trace, products: Products, number: type[Entry], matrix: type[Entries]) -> Entries:
    """The symmetric S with Σ products[s][t] <s, t> = Σ S_ab <source_a, source_b>."""
    rows, size = signal_rows(trace, number, matrix), len(trace.signals.sources)
    signals = list(dict.fromkeys([*products, *(t for partners in products.values() for t in partners)]))
    place, weights = {s: index for index, s in enumerate(signals)}, matrix(len(signals), len(signals))
    for s, partners in products.items():
        for t, coefficient in partners.items():
            weights[place[s], place[t]] = coefficient
    stack = matrix(len(signals), size, [entry for s in signals for entry in rows[s].entries()])
    half = stack.transpose() * (weights * stack)
    return (half + half.transpose()) * number(fmpq(1, 2))


def _is_definite(rows: list[list[Entry]]) -> bool:
    """Whether balls show S = [A, Bᵀ; B, C] ≻ 0, as A ≻ 0 and C - B A⁻¹ Bᵀ ≻ 0. Halves widen them less than rows do."""
    checkpoint()
    if len(rows) <= 1:
        return all(row[0] > 0 for row in rows)
    half = len(rows) // 2
    A = [row[:half] for row in rows[:half]]
    if not _is_definite(A):
        return False
    B, C = arb_mat([row[:half] for row in rows[half:]]), arb_mat([row[half:] for row in rows[half:]])
    return _is_definite((C - B * arb_mat(A).solve(B.transpose(), nonstop=True)).tolist())


def is_semidefinite(rows: list[list[Entry]]) -> bool | None:
    """Whether S ⪰ 0, by the elimination S = L D Lᵀ; None if the balls are too wide to tell.

    A comparison of balls is true only if it holds for all of their points.
    """
    lower = [row[: i + 1] for i, row in enumerate(rows)]
    while lower:
        *column, pivot = lower.pop()
        if pivot > 0:
            for i, entry in enumerate(column):
                checkpoint()
                factor = entry / pivot
                lower[i] = [a - factor * b for a, b in zip(lower[i], column, strict=False)]
        elif pivot < 0 or (pivot == 0 and any(entry != 0 for entry in column)):
            return False
        elif not (pivot == 0 and all(entry == 0 for entry in column)):
            return None
    return True
