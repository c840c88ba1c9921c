"""System files: a whole question in TOML."""

from __future__ import annotations

import re
import tomllib
from dataclasses import dataclass, field
from typing import Any

import tomli_w

from iqcpep.asymptotic.rate import Rate, asymptotic_rate
from iqcpep.base import checks
from iqcpep.base.disk import PathLike, write_atomically
from iqcpep.base.errors import FileFormatError
from iqcpep.claims.claim import CRITERION_KEYS
from iqcpep.files import recipe as recipes
from iqcpep.files.text import MAX_BYTES, read_text
from iqcpep.finite.bound import FiniteBound, finite_bound
from iqcpep.model.system import as_system, schedules
from iqcpep.posing.questions import pose_claim
from iqcpep.proof import codec

MAX_DEPTH = 8


def _check_nesting(text: str) -> None:
    code, depth = re.sub(r'"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|#.*', '""', text), 0
    for bracket in re.finditer(r"[][{}]", code):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MAX_DEPTH:
            raise ValueError(f"it is nested more than {MAX_DEPTH} deep, the limit")
    if re.search(rf'(?:\.[ \t]*[\w"-]+[ \t]*){{{MAX_DEPTH}}}', code):
        raise ValueError(f"a dotted key is nested more than {MAX_DEPTH} deep, the limit")


def read_recipe(path: PathLike) -> recipes.Recipe:
    """A system file's content in canonical form."""
    text = read_text(path).replace("\xa0", " ")
    try:
        _check_nesting(text)
        return recipes.canonical(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise FileFormatError(
            f'{path} is not valid TOML: {error}. Text and fractions need straight quotes, as in "4/9"'
        ) from None
    except (ValueError, TypeError, RecursionError) as error:
        raise FileFormatError(f"{path}: {error}") from None


@dataclass(frozen=True, eq=False)
class Problem:
    """A system, its classes and a criterion, with the meanings that they have in `finite_bound`."""

    system: Any
    classes: Any
    measure: str = "distance"
    initial: str = "distance"
    output: str | None = None
    radius: float | None = None
    paired: bool = False
    _recipe: recipes.Recipe | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        system = as_system(self.system)
        vars(self).update(system=system, classes=pose_claim(system, self.classes, 0, **self.criterion).classes)

    @property
    def criterion(self) -> dict[str, Any]:
        """measure, initial, output, radius and paired, as keyword arguments."""
        return {key: getattr(self, key) for key in CRITERION_KEYS}

    def bound(self, N: int, **options: Any) -> FiniteBound:
        """`finite_bound` of this problem; `options` go to it."""
        return finite_bound(self.system, self.classes, N, **(self.criterion | options))

    def rate(self, **options: Any) -> Rate:
        """`asymptotic_rate` of this problem; `options` go to it."""
        return asymptotic_rate(self.system, self.classes, **options)

    @staticmethod
    def load(path: PathLike, N: int | None = None) -> Problem:
        """Read a system file. N serves a method that depends on its horizon, if the file gives none."""
        recipe = read_recipe(path)
        try:
            return from_recipe(recipe, N)
        except (ValueError, TypeError, AttributeError) as error:
            raise FileFormatError(f"{path}: {error}") from None

    def save(self, path: PathLike, N: int | None = None) -> None:
        """Write a system file. A schedule that is a callable is written out for N steps."""
        text = tomli_w.dumps(self._recipe or self._as_matrices(N))
        if len(text.encode()) > MAX_BYTES:
            raise ValueError(f"the system file would be larger than the limit of {MAX_BYTES >> 20} MiB")
        write_atomically(path, text)

    def _as_matrices(self, N: int | None) -> recipes.Recipe:
        system = self.system
        every = [*schedules(system).values(), *system.outputs.values(), *filter(None, [system.directions])]
        if N is None and any(not s.is_constant and s.length is None for s in every):
            raise ValueError("this system's matrices are computed step by step; give N, the steps to write out")
        steps = max([0 if N is None else checks.integer("N", N) + 1, *(s.length or 1 for s in every)])
        classes = list(map(codec.encode_class, self.classes))
        if any(cls["kind"] == "custom" for cls in classes) or not all(
            isinstance(x, str) for x in (self.measure, self.initial)
        ):
            raise ValueError("a system file holds built-in classes and named criteria only; a certificate holds any")
        matrices = {key: value for key, value in codec.encode_system(system, steps).items() if value}
        is_new = {"absolute", "exact"} & set(matrices) or system.optimum == "origin"
        return {
            "format": recipes.FORMAT,
            "version": recipes.VERSION if is_new else 1,  # which earlier releases open too
            "name": matrices.pop("name", ""),
            "matrices": matrices,
            "classes": classes,
            "criterion": {key: value for key, value in self.criterion.items() if value},
        }


def from_recipe(recipe: recipes.Recipe, N: int | None = None) -> Problem:
    """The problem of a canonical recipe."""
    system = recipes.build_system(recipe, N)
    problem = Problem(system, recipes.build_classes(recipe, system), **recipe["criterion"])
    vars(problem).update(_recipe=recipe)
    return problem
