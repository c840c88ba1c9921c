"""System files: a whole question in TOML."""

from __future__ import annotations

import re
import tomllib
from dataclasses import dataclass, field
from typing import TypedDict, Unpack, cast

import tomli_w

from iqcpep.asymptotic.dissipation import Multiplier
from iqcpep.asymptotic.rate import Rate, asymptotic_rate
from iqcpep.base import checks
from iqcpep.base.disk import PathLike, write_atomically
from iqcpep.base.errors import FileFormatError
from iqcpep.claims.claim import CRITERION_KEYS
from iqcpep.files import recipe as recipes
from iqcpep.files.text import MAX_BYTES, read_text
from iqcpep.finite.bound import FiniteBound, finite_bound
from iqcpep.model.arguments import Classes, Criterion, Initial, Measure, Solver, SystemLike
from iqcpep.model.oracle_class import OracleClass
from iqcpep.model.system import System, as_system, schedules
from iqcpep.posing.questions import pose_claim
from iqcpep.proof import codec

MAX_DEPTH = 8


class BoundOptions(Criterion, total=False):
    """The optional arguments of `finite_bound`."""

    solver: Solver
    tolerance: float
    time_limit: float | None
    progress: bool


class RateOptions(TypedDict, total=False):
    """The optional arguments of `asymptotic_rate`."""

    window: int | None
    multiplier: Multiplier
    relative_error: float
    tolerance: float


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


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """A whole question that a system file can hold: a system, its classes and a criterion.

    Each argument has the meaning that it has in `finite_bound`, and is kept as an attribute.

    Parameters
    ----------
    system : System or python-control system
        The method or the loop. It is kept as a `System`.
    classes : OracleClass, list or mapping
        What the oracles may be: one class for all, a list with one each, or a mapping by name. They are kept as a
        tuple with one each.
    measure : str or expression, default "distance"
        What is bounded after the last step.
    initial : str or expression, default "distance"
        What it is compared with at the start.
    output : str, optional
        The sequence that is measured. By default the system's own.
    radius : float, optional
        Bound the measure itself, given initial ≤ radius², and not the ratio of the two.
    paired : bool, default False
        Whether to measure between two runs on the same oracles, and not from the optimum.

    Examples
    --------
    >>> import iqcpep as iq
    >>> problem = iq.Problem(iq.methods.gradient_descent(0.5), iq.SmoothStronglyConvex(m=1, L=3))
    >>> problem.classes
    (SmoothStronglyConvex(m=1.0, L=3.0),)
    """

    system: System
    classes: tuple[OracleClass, ...]
    measure: Measure = "distance"
    initial: Initial = "distance"
    output: str | None = None
    radius: float | None = None
    paired: bool = False
    _recipe: recipes.Recipe | None = field(default=None, init=False, repr=False)

    def __init__(
        self,
        system: SystemLike,
        classes: Classes,
        measure: Measure = "distance",
        initial: Initial = "distance",
        output: str | None = None,
        radius: float | None = None,
        paired: bool = False,
    ) -> None:
        system = as_system(system)
        vars(self).update(measure=measure, initial=initial, output=output, radius=radius, paired=paired)
        vars(self).update(system=system, classes=pose_claim(system, classes, 0, **self.criterion).classes)

    @property
    def criterion(self) -> Criterion:
        """measure, initial, output, radius and paired, as keyword arguments."""
        return cast(Criterion, {key: getattr(self, key) for key in CRITERION_KEYS})

    def bound(self, N: int, **options: Unpack[BoundOptions]) -> FiniteBound:
        """The worst case of this problem after N steps.

        Parameters
        ----------
        N : int
            The number of steps.
        **options
            Arguments of `finite_bound`. They take precedence over the problem's criterion.

        Returns
        -------
        FiniteBound
            The result of `finite_bound`.

        Examples
        --------
        >>> import iqcpep as iq
        >>> problem = iq.Problem(iq.methods.gradient_descent(0.5), iq.SmoothStronglyConvex(m=1, L=3))
        >>> round(problem.bound(N=1).value, 4)
        0.25
        """
        arguments: BoundOptions = {**self.criterion, **options}
        return finite_bound(self.system, self.classes, N, **arguments)

    def rate(self, **options: Unpack[RateOptions]) -> Rate:
        """The worst linear rate of this problem's system on its classes.

        Parameters
        ----------
        **options
            Arguments of `asymptotic_rate`: `window`, `multiplier`, `relative_error` and `tolerance`.

        Returns
        -------
        Rate
            The result of `asymptotic_rate`.

        Examples
        --------
        >>> import iqcpep as iq
        >>> problem = iq.Problem(iq.methods.gradient_descent(0.5), iq.SmoothStronglyConvex(m=1, L=3))
        >>> round(problem.rate().rho, 4)
        0.5
        """
        return asymptotic_rate(self.system, self.classes, **options)

    @staticmethod
    def load(path: PathLike, N: int | None = None) -> Problem:
        """Read a system file.

        Parameters
        ----------
        path : str or path
            A TOML file in the format "iqcpep-system".
        N : int, optional
            The number of steps, for a method that depends on it, if the file gives none.

        Returns
        -------
        Problem
            The question that the file holds.

        Examples
        --------
        >>> import iqcpep as iq
        >>> import pathlib, tempfile
        >>> text = '''
        ... format = "iqcpep-system"
        ... version = 1
        ... method = {name = "gradient-descent", alpha = "1/4"}
        ... classes = [{kind = "SmoothConvex", L = 4}]
        ... '''
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "descent.toml")
        ...     _ = path.write_text(text)
        ...     iq.Problem.load(path).system.B
        array([[-0.25]])
        """
        recipe = read_recipe(path)
        try:
            return from_recipe(recipe, N)
        except (ValueError, TypeError, AttributeError) as error:
            raise FileFormatError(f"{path}: {error}") from None

    def save(self, path: PathLike, N: int | None = None) -> None:
        """Write a system file, which can hold built-in classes and named criteria only.

        Parameters
        ----------
        path : str or path
            The TOML file to write or replace.
        N : int, optional
            The number of steps to write out, for matrices that are given as a callable.

        Examples
        --------
        >>> import iqcpep as iq
        >>> problem = iq.Problem(iq.methods.gradient_descent(0.5), iq.SmoothStronglyConvex(m=1, L=3))
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     problem.save(f"{folder}/descent.toml")
        ...     iq.Problem.load(f"{folder}/descent.toml").system.B
        array([[-0.5]])
        """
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
