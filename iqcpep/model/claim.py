"""A finite-horizon question: a system, its classes, a horizon, a measure and an initial condition."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from iqcpep.base import checks
from iqcpep.base.exact import Exact, exact
from iqcpep.model import expr
from iqcpep.model.algebra import Atom, Scalar, Vector, value_of
from iqcpep.model.classes import Indicator, OracleClass, SlopeRestricted
from iqcpep.model.nonlinearities import class_of
from iqcpep.model.optimum import optimum_kind
from iqcpep.model.system import System, as_system
from iqcpep.model.trace import Trace, vector

MAX_STEPS = 500
MEASURES = ("distance", "function_gap", "gradient_norm", "best_function_gap", "best_gradient_norm")
INITIALS = ("distance", "function_gap", "gradient_norm", "feasible")
CRITERION_KEYS = ("measure", "initial", "output", "radius", "paired")


def as_classes(system: System, classes: Any) -> tuple[OracleClass, ...]:
    """One class per oracle, from one class for all, a sequence, or a mapping by the oracles' names."""
    names = system.oracle_names
    if isinstance(classes, Mapping):
        for name in classes:
            checks.choice("oracle", name, names)
        classes = [classes[name] for name in names if name in classes]
    elif not isinstance(classes, Sequence) or isinstance(classes, str):
        classes = [classes] * len(names)
    if len(classes) != len(names):
        raise ValueError(f"classes must hold one class for each of {', '.join(names)}, got {len(classes)}")
    result = tuple(map(class_of, classes))
    for name, kind in zip(system.oracles, system.kinds, strict=True):
        if kind == "lmo" and not isinstance(result[names.index(name)], Indicator):
            raise ValueError(f"linear minimization needs a set: the class of {name} must be an Indicator")
    return result


@dataclass(frozen=True, eq=False)
class Claim:
    """The supremum of `measure` over runs of N steps with `initial` ≤ radius².

    With `paired`, distances are between two runs on the same oracles rather than from the optimum.
    """

    system: System
    classes: tuple[OracleClass, ...]
    N: int
    measure: str | Scalar | expr.Minimum = "distance"
    initial: str | Scalar = "distance"
    output: str | None = None
    radius: float | None = None
    paired: bool = False

    @classmethod
    def of(
        cls,
        system: Any,
        classes: Any,
        N: Any,
        measure: Any = "distance",
        initial: Any = "distance",
        output: Any = None,
        radius: Any = None,
        paired: bool = False,
    ) -> Claim:
        """The claim, with every argument checked."""
        system = as_system(system)
        if isinstance(measure, Vector) or isinstance(initial, Vector):
            raise TypeError("measure and initial must be numbers, not vectors; wrap them in expr.norm2")
        if not isinstance(measure, Scalar | expr.Minimum):
            measure = checks.choice("measure", measure, MEASURES)
        if not isinstance(initial, Scalar):
            initial = checks.choice("initial", initial, INITIALS)
        pieces = measure.pieces if isinstance(measure, expr.Minimum) else (measure,)
        if any(isinstance(form, Scalar) and form.constant for form in (*pieces, initial)):
            raise ValueError("measure and initial must have no constant term; use radius= to set a level")
        if output is not None and not system.outputs:
            raise ValueError(f"output is {checks.show(output)}, but this system has no named outputs; leave it out")
        claim = cls(
            system,
            as_classes(system, classes),
            checks.integer("N", N, high=MAX_STEPS),
            measure,
            initial,
            None if output is None else checks.choice("output", output, system.outputs),
            None if radius is None else checks.positive("radius", radius),
            bool(paired),
        )
        for oracle in claim.classes if paired else ():
            odd = isinstance(oracle, SlopeRestricted) and oracle.odd
            single = any(rule.scope == "single" for rule in oracle.rules.values())
            if odd or single or oracle.uses_offset or not oracle.is_homogeneous:
                raise ValueError(
                    f"two runs can be compared on classes that a shift and a scaling leave alone, such as "
                    f"Convex or Monotone, but not on {oracle}"
                )
        return claim

    @property
    def is_ratio(self) -> bool:
        """Whether the value is the worst ratio measure/initial."""
        homogeneous = all(cls.is_homogeneous for cls in self.classes)
        return homogeneous and self.radius is None and self.initial != "feasible"

    @property
    def is_exact(self) -> bool:
        """Whether any vectors that meet the conditions are a real run."""
        return all(cls.sufficient for cls in self.classes) and "search" not in self.system.kinds

    @property
    def level(self) -> Exact:
        """radius²."""
        return exact(self.radius or 1) ** 2

    @property
    def best_among_queries(self) -> bool:
        """Whether a best iterate is sought among the queries and the last output, rather than all the outputs."""
        return self.output is None and self.system.n_channels == 1

    @property
    def best_points(self) -> list[Vector]:
        """Where a best iterate is sought."""
        if self.best_among_queries:
            return [*(expr.y(k) for k in range(self.N)), expr.output(self.N)]
        return [expr.output(k) for k in range(self.N + 1)]

    @cached_property
    def criteria(self) -> tuple[tuple[Scalar, ...], Scalar]:
        """The pieces whose minimum is the measure, and the initial condition, as expressions."""

        def named(name: str, point: Vector) -> Scalar:
            if name.endswith("function_gap"):
                return expr.gap(point)
            return expr.norm2(point if name == "distance" else expr.gradient(point))

        measure, initial = self.measure, self.initial
        if isinstance(measure, str):
            points = self.best_points if measure.startswith("best") else [expr.output(self.N)]
            measure = expr.Minimum(tuple(named(measure, point) for point in points))
        if initial == "distance":
            initial = sum((expr.norm2(expr.start(i)) for i in range(self.system.X0.shape[1])), Scalar())
        elif isinstance(initial, str):
            initial = Scalar() if initial == "feasible" else named(initial, expr.output(0))
        return measure.pieces if isinstance(measure, expr.Minimum) else (measure,), initial

    @cached_property
    def run(self) -> Run:
        """The claim on the signals of its trace."""
        return Run(self)


def _names_an_oracle(atom: Atom) -> bool:
    return atom[0] in ("gap", "gradient", "prox") and (atom[2] is not None or any(map(_names_an_oracle, atom[1].terms)))


class Run:
    """A claim's trace, with its `measure` pieces and `initial` form on signals and potentials."""

    def __init__(self, claim: Claim) -> None:
        self.claim = claim
        pieces, initial = claim.criteria
        atoms = [
            atom
            for form in (*pieces, initial)
            for side in (form.values, *(v for _, a, b in form.products for v in (a, b)))
            for atom in side.terms
        ]
        self.asks_optimum = (
            len(claim.classes) > 1
            and (any(cls.uses_offset for cls in claim.classes) or any(map(_names_an_oracle, atoms)))
            and not claim.paired
        )
        offsets = self.asks_optimum and optimum_kind(claim.system, claim.N) == "sum"
        self.trace = Trace(claim.system, claim.classes, claim.N, offsets=offsets, paired=claim.paired)
        self._known: dict[Atom, Vector] = {}
        if claim.initial in ("feasible", "function_gap"):
            for oracle in range(len(claim.classes)):
                self.trace.contain(oracle, *self._point(expr.output(0))[:2])
        self.initial = initial.substitute(self.resolve, self._gap)
        measure = [piece.substitute(self.resolve, self._gap) for piece in pieces]
        self.measure = list(dict.fromkeys(measure))

    def _step(self, k: int) -> int:
        if not -self.claim.N - 1 <= k <= self.claim.N:
            raise ValueError(f"the expression mentions step {k}, but N is {self.claim.N}")
        return k % (self.claim.N + 1)

    def _point(self, point: Vector) -> tuple[int, str, int]:
        """A point's signal, and the name and step of a new sample there."""
        signal = self.trace.combine(point.substitute(self.resolve))
        atom, *others = list(point.terms) or [("zero",)]
        if not others and atom[0] == "output" and point.terms[atom] == 1:
            k = self._step(atom[1])
            return signal, f"{atom[2] or self.claim.output or self.claim.system.output or 'y'}_{k}", k
        return signal, "q", self.claim.N

    def _oracles(self, name: str | None) -> list[int]:
        names = self.claim.system.oracle_names
        return list(range(len(names))) if name is None else [names.index(checks.choice("oracle", name, names))]

    def resolve(self, atom: Atom) -> Vector:
        """The signals behind a vector atom of `expr`."""
        if atom not in self._known:
            self._known[atom] = self._resolve(*atom)
        return self._known[atom]

    def _resolve(self, kind: str, *details: Any) -> Vector:
        trace, system = self.trace, self.claim.system
        if kind == "start":
            return vector(trace.starts[checks.integer("index", details[0], high=len(trace.starts) - 1)])
        if kind == "x":
            index = checks.integer("index", details[1], high=system.n_states - 1)
            return vector(trace.states[self._step(details[0])][index])
        if kind == "output":
            name = details[1] and checks.choice("output", details[1], system.outputs)
            return vector(trace.output(name or self.claim.output, self._step(details[0])))
        if kind in ("y", "u"):
            channel = checks.integer("channel", details[1], high=system.n_channels - 1)
            return vector(trace.call(self._step(details[0]), channel)[kind == "u"])
        (point, name, k), oracles = self._point(details[0]), self._oracles(details[1])
        if kind == "gradient":
            answers = (trace.samples[o][trace.probe(o, point, name, k)].u for o in oracles)
            return sum(map(vector, (*answers, *(trace.offsets[o] for o in oracles))), Vector())
        if len(oracles) > 1:
            raise ValueError(f"expr.prox needs oracle= one of {', '.join(system.oracle_names)}")
        (o,), step = oracles, details[2]
        argument = trace.combine(vector(point) - vector(trace.offsets[o]) * step)
        return vector(trace.samples[o][trace.query(o, argument, f"prox_{name}", k, -step)].y)

    def _gap(self, atom: Atom) -> Scalar:
        trace, classes = self.trace, self.claim.classes
        if atom[0] == "potential":  # of the sample at (step, channel); Lyapunov functions use it
            return value_of(trace.sampled[atom[1:]]) if trace.sampled[atom[1:]][1] else Scalar()
        oracles = [o for o in self._oracles(atom[2]) if not isinstance(classes[o], Indicator)]
        if self.claim.paired or not oracles or not all(classes[o].is_gradient for o in oracles):
            raise ValueError(
                "a function gap needs one run on classes of functions, "
                f"got {', '.join(map(str, classes))}; measure a distance or a gradient norm"
            )
        point, name, k = self._point(atom[1])
        offset = trace.combine(sum((vector(trace.offsets[o]) for o in oracles), Vector()))
        return sum((trace.gap(o, trace.probe(o, point, name, k)) for o in oracles), vector(offset) @ vector(point))
