"""Claims and conditions as formulas, in plain text or in LaTeX."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence

from iqcpep.base.exact import Exact, digits, to_float
from iqcpep.base.table import printable
from iqcpep.model.algebra import Atom, Scalar, Vector
from iqcpep.model.claim import Claim
from iqcpep.model.classes import OracleClass
from iqcpep.model.system import System

_LATEX = {"≤": r"\le ", "≥": r"\ge ", "·": r"\,", "²": "^2", "‖": r"\|", "<": r"\langle ", ">": r"\rangle ",
          "∇": r"\nabla ", "*": r"^\star "}  # fmt: skip


def latex(formula: str) -> str:
    """A formula of this module in LaTeX."""
    formula = re.sub(r"(?<=\d)e([+-]\d+)", lambda m: rf"\cdot 10^{{{int(m[1])}}}", formula)
    formula = re.sub(r"_(\w+)", lambda m: "_{" + m[1].replace("_", ",") + "}", formula)
    formula = re.sub(r"(?<![\w')])\*", r"\\star ", formula)
    formula = re.sub(r"(?<![\\\w])([A-Za-z]{3,})", r"\\mathrm{\1}", formula)
    return "".join(_LATEX.get(character, character) for character in formula)


def combination(terms: Iterable[tuple[float, str]]) -> str:
    """Σ coefficient · name."""
    text = ""
    for c, name in terms:
        size = "" if f"{abs(c):.9g}" == "1" and name else f"{abs(c):.9g} "
        text += f" {'-' if c < 0 else '+'} {size}{name}".rstrip()
    return (text[3:] if text[1] == "+" else f"-{text[3:]}") if text else "0"


def _vector(v: Vector, name: Callable[[Atom], str]) -> str:
    return combination((to_float(c), name(atom)) for atom, c in v.terms.items())


def formula(form: Scalar, name: Callable[[Atom], str]) -> str:
    """A quadratic form, with its atoms named."""

    def product(a: Vector, b: Vector) -> str:
        return f"‖{_vector(a, name)}‖²" if a == b else f"<{_vector(a, name)}, {_vector(b, name)}>"

    terms: list[tuple[Exact, str]] = [(c, name(atom)) for atom, c in form.values.terms.items()]
    terms += [(c, product(a, b)) for c, a, b in form.products] + [(form.constant, "")]
    return combination((to_float(c), text) for c, text in terms if c)


def condition(form: Scalar) -> str:
    """A class's condition on samples i and j."""
    return formula(form, lambda atom: f"{atom[1]}{ {'a': '_i', 'b': '_j', '*': '*'}[atom[0]] }")


def _atom(claim: Claim, atom: Atom) -> str:
    kind, first, *rest = atom
    if isinstance(first, Vector):
        point, oracle = _vector(first, lambda inner: _atom(claim, inner)), rest[0] or "f"
        if kind == "prox":
            return f"prox({to_float(rest[1]):g} {oracle}, {point})"
        return f"∇{oracle}({point})" if kind == "gradient" else f"({oracle}({point}) - {oracle}*)"
    if kind == "start":
        return f"z{first + 1}"
    k = first % (claim.N + 1)
    if kind == "output":
        return f"{rest[0] or claim.output or claim.system.output or 'y'}_{k}"
    return f"{kind}{rest[0] + 1 if (claim.system.n_states if kind == 'x' else claim.system.n_channels) > 1 else ''}_{k}"


def sides(claim: Claim) -> tuple[str, str]:
    """The measure and the initial condition."""
    name, other = claim.output or claim.system.output or "y", "'" if claim.paired else "*"
    functions = "F" if len(claim.classes) > 1 else "f"

    def named(criterion: str, k: object, name: str = name) -> str:
        point = f"{name}_{k}"
        if criterion.endswith("function_gap"):
            return f"{functions}({point}) - {functions}*"
        if criterion == "distance":
            return f"‖{point} - {point if claim.paired else name}{other}‖²"
        return f"‖∇{functions}({point})" + (f" - ∇{functions}({point}')" if claim.paired else "") + "‖²"

    if isinstance(claim.measure, str) and not claim.measure.startswith("best"):
        measure = named(claim.measure, claim.N)
    elif isinstance(claim.measure, str) and claim.best_among_queries and claim.system.output:
        measure = f"min(min_k ({named(claim.measure, 'k', 'query')}), {named(claim.measure, claim.N)})"
    elif isinstance(claim.measure, str):
        measure = f"min_k ({named(claim.measure, 'k')})"
    else:
        pieces = [formula(piece, lambda atom: _atom(claim, atom)) for piece in claim.criteria[0]]
        measure = pieces[0] if len(pieces) == 1 else f"min({', '.join(pieces)})"
    if claim.initial == "distance":
        X0 = claim.system.X0
        one_point = X0.shape[1] == 1 and set(X0.flat) <= {0, 1}
        plain = one_point or _is_free(claim.system)
        return measure, f"‖x_0 - x{'_0' * claim.paired}{other}‖²" if plain else "‖z‖²"
    if isinstance(claim.initial, str):
        return measure, "" if claim.initial == "feasible" else f"({named(claim.initial, 0)})"
    return measure, formula(claim.initial, lambda atom: _atom(claim, atom))


def _is_free(system: System) -> bool:
    n = system.n_states
    return system.X0.shape == (n, n) and (system.X0.diagonal() == 1).all() and (system.X0 != 0).sum() == n


def inequality(claim: Claim, bound: float) -> str:
    """The claim with this bound, as a formula and any condition on it."""
    measure, initial = sides(claim)
    number = digits(bound, up=True)
    if claim.is_ratio and isinstance(claim.initial, str):
        return f"{measure} ≤ {number} · {initial}"
    conditions = [f"{initial} ≤ {to_float(claim.level):g}"] if initial else []
    conditions += ["the start is feasible"] * (claim.initial == "feasible")
    return f"{measure} ≤ {number}" + "".join(f"   whenever {text}" for text in conditions)


def setting(system: System, classes: Sequence[OracleClass]) -> str:
    """The system and its classes."""
    oracles = ", ".join(f"{name} in {cls}" for name, cls in zip(system.oracle_names, classes, strict=True))
    return f'"{printable(system.name)[:80]}" with every {oracles}'


def horizon(claim: Claim) -> str:
    """The line that says what a claim is about."""
    return f"  for {claim.N} step{'s' * (claim.N != 1)} of {setting(claim.system, claim.classes)}"


def statement(claim: Claim, bound: float) -> str:
    """The whole claim, with the norm that it uses."""
    system, notes = claim.system, []
    if claim.initial == "distance" and system.n_states > 1:
        if _is_free(system):
            notes.append(f"x_0 is the whole state, {system.n_states} vectors in the system's own coordinates")
        else:
            notes.append("x_0 is the starting point" if "‖z‖" not in sides(claim)[1] else "x_0 - x* = X0 z")
    if len(claim.classes) > 1 and "F" in "".join(sides(claim)):
        notes.append("F is the sum of the functions, indicators left out")
    if claim.run.asks_optimum:
        free = any(claim.run.trace.offsets)
        notes.append("the answers at the optimum sum to zero" if free else "each answer at the optimum is zero")
    if not (isinstance(claim.measure, str) and isinstance(claim.initial, str)):
        notes.append("vectors are measured from the optimum")
    lines = [inequality(claim, bound), horizon(claim)]
    return "\n".join(lines + [f"  ({'; '.join(notes)})"] * bool(notes))
