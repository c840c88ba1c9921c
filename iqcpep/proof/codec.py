"""Systems, classes, expressions and weights as plain JSON data, and back. Nothing is evaluated."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from flint import fmpq

from iqcpep.base import checks
from iqcpep.base.exact import Exact
from iqcpep.model.algebra import Scalar, Vector
from iqcpep.model.classes import BUILT_IN, OFFSET, OracleClass, Point
from iqcpep.model.expr import Minimum
from iqcpep.model.system import System, schedules
from iqcpep.model.trace import Fact, Trace

_RATIONAL = re.compile(r"-?[0-9]{1,100000}(/[1-9][0-9]{0,100000})?")
_ATOMS: dict[str, tuple[Any, ...]] = {  # the types of each atom's details
    "y": (int, int),
    "u": (int, int),
    "x": (int, int),
    "start": (int,),
    "output": (int, str | None),
    "gradient": (Vector, str | None),
    "gap": (Vector, str | None),
    "prox": (Vector, str | None, fmpq),
}
_CONDITION_VECTORS = {OFFSET, *((role, part) for role in "ab" for part in "yu")}


def fields(what: str, data: Any, required: Collection[str], optional: Collection[str] = ()) -> dict[str, Any]:
    """`data` if it is a mapping with all the required keys and no unknown one."""
    if not isinstance(data, dict):
        raise TypeError(f"{what} must be a table of keys and values, got {checks.show(data)}")
    for key in data:
        checks.choice(f"key in {what}", key, [*required, *optional])
    if missing := [key for key in required if key not in data]:
        raise ValueError(f"{what} lacks the key {missing[0]!r}")
    return data


def rational(text: Any) -> Exact:
    """The rational "p/q"."""
    if not isinstance(text, str) or not _RATIONAL.fullmatch(text):
        raise ValueError(f'a weight must be a rational in quotes, such as "3/8", got {checks.show(text)}')
    return fmpq(text)


def encode_system(system: System, steps: int) -> dict[str, Any]:
    """The system, with the first `steps` matrices of each schedule that does not repeat."""
    data: dict[str, Any] = {"name": system.name}
    data |= {key: schedule.first(steps).tolist() for key, schedule in schedules(system).items()}
    return data | {
        "X0": system.X0.tolist(),
        "oracles": list(system.oracles),
        "kinds": list(system.kinds),
        "directions": system.directions and system.directions.first(steps).tolist(),
        "outputs": {name: row.first(steps).tolist() for name, row in system.outputs.items()},
        "output": system.output,
        "periodic": system.periodic,
        "optimum": system.optimum,
        "dt": system.dt,
        "labels": {key: list(names) for key, names in system.labels.items()},
    }


SYSTEM_KEYS = (
    "D", "X0", "oracles", "kinds", "directions", "outputs", "output", "periodic", "optimum", "name", "dt", "labels",
)  # fmt: skip


def decode_system(data: Any) -> System:
    """The inverse of `encode_system`."""
    return System(**fields("system", data, "ABC", SYSTEM_KEYS))


class StoredClass(OracleClass):
    """A user's class, as a file holds it: by its conditions alone."""

    def __init__(self, data: Any) -> None:
        fields("class", data, ("kind", "name", "slopes", "is_gradient", "incremental", "conditions"))
        self._name = checks.identifier("a class's name", data["name"])
        m, L = (checks.real("a slope", _float(x), infinite=True) for x in data["slopes"])
        if not m <= L or math.isinf(m):
            raise ValueError(f"slopes must be m ≤ L with m finite, got {m} and {L}")
        self._slopes = m, L
        vars(self).update(is_gradient=data["is_gradient"] is True, incremental=data["incremental"] is True)
        self._conditions = {name: decode_form(form, _condition_atom) for name, form in data["conditions"].items()}

    @property
    def slopes(self) -> tuple[float, float]:
        return self._slopes

    def conditions(self, a: Point, b: Point) -> Mapping[str, Scalar]:
        return self._conditions

    def __repr__(self) -> str:
        return f"the user's class {self._name}, as the certificate's own conditions define it"


def _float(value: Any) -> Any:
    return math.inf if value == "inf" else value


def encode_class(cls: OracleClass) -> dict[str, Any]:
    """A built-in class by its name and parameters, and any other by its conditions."""
    kind = type(cls).__name__
    if BUILT_IN.get(kind) is type(cls):
        values = {f.name: getattr(cls, f.name) for f in dataclasses.fields(cls) if f.init}  # type: ignore[arg-type]
        return {"kind": kind} | {key: "inf" if value == math.inf else value for key, value in values.items()}
    conditions = cls.conditions(Point.named("a"), Point.named("b"))
    return {
        "kind": "custom",
        "name": getattr(cls, "_name", kind),
        "slopes": ["inf" if slope == math.inf else float(slope) for slope in cls.slopes],
        "is_gradient": cls.is_gradient,
        "incremental": cls.incremental,
        "conditions": {name: encode_form(form) for name, form in conditions.items()},
    }


def decode_class(data: Any) -> OracleClass:
    """The inverse of `encode_class`."""
    kind = checks.choice("class", data.get("kind") if isinstance(data, dict) else data, [*BUILT_IN, "custom"])
    if kind == "custom":
        return StoredClass(data)
    parameters = [f for f in dataclasses.fields(BUILT_IN[kind]) if f.init]  # type: ignore[arg-type]
    required = [f.name for f in parameters if f.default is dataclasses.MISSING]
    fields(f"class {kind}", data, ["kind", *required], [f.name for f in parameters if f.name not in required])
    return BUILT_IN[kind](**{key: _float(value) for key, value in data.items() if key != "kind"})


def encode_vector(v: Vector) -> list[Any]:
    """[[coefficient, kind, detail, ...], ...]."""

    def detail(x: Any) -> Any:
        return encode_vector(x) if isinstance(x, Vector) else str(x) if isinstance(x, fmpq) else x

    return [[str(c), *map(detail, atom)] for atom, c in v.terms.items()]


def _criterion_atom(data: list[Any], is_value: bool) -> tuple[Any, ...]:
    kind = checks.choice("term", data[0], [k for k in _ATOMS if (k == "gap") == is_value])
    atom: list[Any] = [kind]
    for wanted, x in zip(_ATOMS[kind], data[1:], strict=True):
        x = _decode_vector(x, _criterion_atom, False) if wanted is Vector else rational(x) if wanted is fmpq else x
        if not isinstance(x, wanted) or (wanted is fmpq and x <= 0):
            raise ValueError(f"the term {checks.show(data)} is malformed")
        atom.append(checks.identifier("a name", x) if isinstance(x, str) else x)
    return tuple(atom)


def _condition_atom(data: list[Any], is_value: bool) -> tuple[Any, ...]:
    if tuple(data) not in ({("a", "p"), ("b", "p")} if is_value else _CONDITION_VECTORS):
        raise ValueError(f"the term {checks.show(data)} cannot stand in a condition")
    return tuple(data)


def _decode_vector(data: Any, atom: Any, is_value: bool) -> Vector:
    return Vector((atom(term[1:], is_value), rational(term[0])) for term in data)


def encode_form(form: str | Scalar | Minimum) -> Any:
    """A criterion or a condition."""
    if isinstance(form, str):
        return form
    if isinstance(form, Minimum):
        return {"minimum": list(map(encode_form, form.pieces))}
    return {
        "products": [[str(c), encode_vector(a), encode_vector(b)] for c, a, b in form.products],
        "values": encode_vector(form.values),
        "constant": str(form.constant),
    }


def decode_form(data: Any, atom: Any = _criterion_atom) -> Any:
    """The inverse of `encode_form`."""
    if isinstance(data, str):
        return data
    if "minimum" in data:
        return Minimum(
            tuple(decode_form(fields("a piece", x, ("products", "values", "constant"))) for x in data["minimum"])
        )
    fields("an expression", data, ("products", "values", "constant"))
    products = ((rational(c), *(_decode_vector(v, atom, False) for v in (a, b))) for c, a, b in data["products"])
    return Scalar(tuple(products), _decode_vector(data["values"], atom, True), rational(data["constant"]))  # type: ignore[arg-type]


def encode_weights(trace: Trace, weights: Mapping[Fact, Exact]) -> list[list[Any]]:
    """[[oracle, rule, sample i, sample j, weight], ...], with oracles and samples by name."""
    return [[*fact_names(trace, fact), str(weight)] for fact, weight in weights.items()]


def fact_names(trace: Trace, fact: Fact) -> tuple[str, str, str, str | int]:
    """(oracle, rule, i, j) by name. For a search, j numbers the direction; 0 is the step itself."""
    samples = trace.samples[fact.oracle]
    second = fact.j if fact.rule == "search" else samples[fact.j].name
    return trace.system.oracle_names[fact.oracle], fact.rule, samples[fact.i].name, second


def decode_weights(trace: Trace, data: Any) -> dict[Fact, Exact]:
    """The inverse of `encode_weights`."""
    oracles = {name: index for index, name in enumerate(trace.system.oracle_names)}
    numbers = [{sample.name: index for index, sample in enumerate(samples)} for samples in trace.samples]
    weights = {}
    for entry in data:
        try:
            name, rule, first, second, weight = entry
            oracle = oracles[name]
            i = numbers[oracle][first]
            if rule == "search":
                j = range(len(trace.searches[oracle, i])).index(second)
            else:
                rule, j = trace.classes[oracle].rules[rule].name, numbers[oracle][second]
        except (KeyError, ValueError, TypeError):
            raise ValueError(f"the weight {checks.show(entry)} names no inequality of this claim") from None
        if Fact(oracle, rule, i, j) in weights:
            raise ValueError(f"the weight {checks.show(entry)} is given twice")
        weights[Fact(oracle, rule, i, j)] = rational(weight)
    return weights
