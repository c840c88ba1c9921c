"""A matrix that may change with the step: a constant, a list, a repeating list, or a callable."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from iqcpep.base import checks
from iqcpep.base.checks import Array


class TooShortError(ValueError):
    """A schedule was asked for a step past its end."""


class Schedule:
    """`schedule[k]` is the matrix of step k. A callable is asked once per step, and remembered."""

    def __init__(self, name: str, value: Any, *, column: bool = False, periodic: bool = False) -> None:
        self._name, self._column, self._periodic = name, column, periodic
        self._rule: Callable[[int], Any] | None = None
        self._known: dict[int, Array] = {}
        self.is_constant = False
        if isinstance(value, Schedule):
            vars(self).update(vars(value))
        elif callable(value):
            if periodic:
                raise ValueError(f"{name} is a callable, so it has no period; give one period as a list")
            self._rule = value
        else:
            data = checks.array(name, value)
            self.is_constant = data.ndim < 3
            self._known = {k: self._matrix(name, x) for k, x in enumerate([data] if data.ndim < 3 else data)}
        self.shape: tuple[int, ...] = self[0].shape

    @property
    def length(self) -> int | None:
        """How many steps a list gives, or repeats; None for a constant or a callable."""
        return None if self.is_constant or self._rule else len(self._known)

    @property
    def period(self) -> int | None:
        """The least number of steps after which the matrices repeat, if they do."""
        if self.is_constant:
            return 1
        return len(self._known) if self._periodic else None

    def _matrix(self, name: str, value: Any) -> Array:
        data = checks.array(name, value)
        if data.ndim > 2:
            raise ValueError(f"{name} must be a matrix or a sequence of matrices; it has too many axes")
        if data.ndim < 2:
            data = data.reshape((-1, 1) if self._column else (1, -1))
        return data

    def __getitem__(self, k: int) -> Array:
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
            matrix = self._matrix(f"{self._name} at step {k}", value)
            if self._known and matrix.shape != self.shape:
                raise ValueError(f"{self._name} has shape {matrix.shape} at step {k}, but {self.shape} at 0")
            self._known[k] = matrix
        return self._known[k]

    def first(self, count: int) -> Array:
        """Up to `count` steps as a stack, or the one matrix if the schedule is constant."""
        if self.is_constant:
            return self[0]
        steps = []
        for k in range(self.period or count):
            try:
                steps.append(self[k])
            except TooShortError:
                break
        return np.array(steps)

    def __repr__(self) -> str:
        return f"<schedule of {self._name}, {self.shape[0]} x {self.shape[1]}>"


def mapped(rule: Callable[..., Any], *schedules: Schedule) -> Any:
    """`rule` applied step by step, in a form that a System takes and that keeps any period."""
    periods = [schedule.period or 0 for schedule in schedules]
    if all(schedule.is_constant for schedule in schedules):
        return rule(*(schedule[0] for schedule in schedules))
    if all(periods):
        return [np.atleast_2d(rule(*(s[k] for s in schedules))) for k in range(np.lcm.reduce(periods))]
    return lambda k: rule(*(schedule[k] for schedule in schedules))


def numbers(name: str, value: Any, *, periodic: bool = False) -> Schedule:
    """A number, a list of numbers or a callable `k -> number`, as a schedule of 1 x 1 matrices."""
    if not callable(value):
        value = checks.array(name, value)
        if value.ndim > 1 or not value.size:
            raise ValueError(f"{name} must be a number, a flat list of numbers or a callable k -> number")
        value = value.reshape(-1, 1, 1) if value.ndim else value
    schedule = Schedule(name, value, periodic=periodic)
    if schedule.shape != (1, 1):
        raise ValueError(f"{name} must give one number per step, got shape {schedule.shape}")
    return schedule
