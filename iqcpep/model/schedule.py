"""A matrix that may change with the step: a constant, a list, a repeating list, or a callable."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from iqcpep.base import checks
from iqcpep.base.matrix import Matrix
from iqcpep.base.portable import Portable
from iqcpep.base.types import Array, Numbers

#: One matrix for all steps, a sequence with one for each step, or a function of the step k.
Matrices = Numbers | Matrix | Sequence[Matrix] | Callable[[int], Numbers | Matrix]


class TooShortError(ValueError):
    """A schedule was asked for a step past its end."""


#: How a formula in k fails past the horizon that it was written for, as by a division by N - k.
PAST_THE_END = (ValueError, ArithmeticError, LookupError)


class Schedule(Portable):
    """`schedule[k]` is the matrix of step k, in floats. A callable is asked once per step, and remembered."""

    def __init__(self, name: str, value: object, *, column: bool = False, periodic: bool = False) -> None:
        self._name, self._column, self._periodic = name, column, periodic
        self._rule: Callable[[int], object] | None = None
        self._known: dict[int, Matrix] = {}
        self.is_constant = False
        if isinstance(value, Schedule):
            vars(self).update(vars(value))
        elif callable(value):
            if periodic:
                raise ValueError(f"{name} is a callable, so it has no period; give one period as a list")
            self._rule = value
        else:
            if isinstance(value, list) and value and isinstance(value[0], Matrix):
                steps = value
            else:
                self.is_constant = isinstance(value, Matrix) or checks.array(name, value).ndim < 3
                steps = [value] if self.is_constant else list(np.asarray(value))
            self._known = {k: Matrix.of(name, step, column=column) for k, step in enumerate(steps)}
        #: The least number of steps after which the matrices repeat, if they do.
        self.period: int | None = 1 if self.is_constant else len(self._known) if self._periodic else None
        self.shape: tuple[int, ...] = self[0].shape

    @property
    def length(self) -> int | None:
        """How many steps a list gives, or repeats; None for a constant or a callable."""
        return None if self.is_constant or self._rule else len(self._known)

    def exact(self, k: int) -> Matrix:
        """The matrix of step k, in rationals."""
        if self.period:
            k %= self.period
        if k not in self._known:
            if self._rule is None:
                raise TooShortError(
                    f"{self._name} is given for {len(self._known)} steps, but {k + 1} or more are needed; "
                    "give a longer schedule or a smaller N"
                )
            try:
                value = self._rule(k)
            except IndexError as error:
                raise TooShortError(f"the schedule of {self._name} ends before step {k}: {error}") from error
            matrix = Matrix.of(f"{self._name} at step {k}", value, column=self._column)
            if self._known and matrix.shape != self.shape:
                raise ValueError(f"{self._name} has shape {matrix.shape} at step {k}, but {self.shape} at 0")
            self._known[k] = matrix
        return self._known[k]

    def __getitem__(self, k: int) -> Array:
        return self.exact(k).floats

    def has(self, k: int) -> bool:
        """Whether there is a step k."""
        try:
            self.exact(k)
        except PAST_THE_END:
            return False
        return True

    def first(self, count: int) -> list[Matrix]:
        """One period, or else as many of the first `count` steps as there are."""
        steps: list[Matrix] = []
        while len(steps) < (self.period or count) and self.has(len(steps)):
            steps.append(self.exact(len(steps)))
        return steps

    def with_first(self, steps: Sequence[Matrix], *, periodic: bool) -> Matrix | list[Matrix] | Callable[[int], Matrix]:
        """This schedule with its first steps replaced, in a form that a System takes."""
        if self.is_constant and all(step.rows == steps[0].rows for step in steps):
            return steps[0]
        if periodic:
            return list(steps)
        return lambda k: steps[k] if k < len(steps) else self.exact(k)

    def __repr__(self) -> str:
        return f"<schedule of {self._name}, {self.shape[0]} x {self.shape[1]}>"


def mapped(rule: Callable[..., Matrix], *schedules: Schedule) -> Matrix | list[Matrix] | Callable[[int], Matrix]:
    """`rule` applied step by step, in a form that a System takes and that keeps any period."""

    def at(k: int) -> Matrix:
        return rule(*(schedule.exact(k) for schedule in schedules))

    if all(schedule.is_constant for schedule in schedules):
        return at(0)
    period = math.lcm(*(schedule.period or 0 for schedule in schedules))
    return [at(k) for k in range(period)] if period else at


def numbers(name: str, value: object, *, periodic: bool = False) -> Schedule:
    """A number, a list of numbers or a callable `k -> number`, as a schedule of 1 x 1 matrices."""
    if not callable(value):
        floats = checks.array(name, value)
        if floats.ndim > 1 or not floats.size:
            raise ValueError(f"{name} must be a number, a flat list of numbers or a callable k -> number")
        value = np.asarray(value).reshape(-1, 1, 1) if floats.ndim else value
    schedule = Schedule(name, value, periodic=periodic)
    if schedule.shape != (1, 1):
        raise ValueError(f"{name} must give one number per step, got shape {schedule.shape}")
    return schedule
