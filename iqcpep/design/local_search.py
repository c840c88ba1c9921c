"""Two local searches for a function with kinks, whose variables are scaled to be near 1.

With gradients, BFGS with a weak Wolfe line search (Lewis and Overton, "Nonsmooth optimization via
quasi-Newton methods"). Without them, Nelder and Mead's simplex.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import minimize

from iqcpep.base.types import Array

#: The length of the first trial of BFGS, which knows no curvature yet: a tenth of a variable's size.
FIRST_STEP = 0.1
#: The trials of one line search. So many halvings leave a step too short to matter.
LINE_TRIALS = 18
#: Wolfe's first condition, at its usual value: a step gains this share of what the slope promises.
SUFFICIENT_DECREASE = 1e-4
#: Wolfe's second condition, at its usual value: a step is long enough once the slope flattens to this share.
FLATTENING = 0.9
#: Progress is judged over this many steps, as a single one beside a kink may gain nothing.
STALL_STEPS = 8
#: A smaller gain over those steps is within the error of the objective.
STALL_GAIN = 1e-7

#: The edge of a fresh simplex: wide enough to step off the kink on which the last one collapsed.
SIMPLEX_EDGE = 0.15
#: The evaluations per variable that one simplex may take, so that the budget leaves room for fresh ones.
SIMPLEX_EVALUATIONS = 60
#: A simplex has collapsed once its corners agree to about four digits.
SIMPLEX_WIDTH = 1e-4
#: The least gain that counts, a little above the error of the objective.
SIMPLEX_GAIN = 1e-5


class Objective(Protocol):
    """A function that counts the analyses that it has run."""

    evaluations: int

    def __call__(self, x: Array) -> float: ...


class ObjectiveWithGradient(Protocol):
    """The same, which returns its value and its gradient."""

    evaluations: int

    def __call__(self, x: Array) -> tuple[float, Array]: ...


class Best(NamedTuple):
    """The least value that a search found, and where."""

    value: float
    x: Array


class _Move(NamedTuple):
    """A step, with the value and the gradient at its end."""

    step: Array
    value: float
    gradient: Array


def _line_search(
    objective: ObjectiveWithGradient, x: Array, value: float, gradient: Array, direction: Array
) -> _Move | None:
    """A move that meets both Wolfe conditions, or else the longest one tried that meets the first."""
    low, length, high = 0.0, 1.0, math.inf
    slope, move = gradient @ direction, None
    for _ in range(LINE_TRIALS):
        step = length * direction
        trial = _Move(step, *objective(x + step))
        if not trial.value < value + SUFFICIENT_DECREASE * length * slope:
            high = length
        else:
            move, low = trial, length
            if trial.gradient @ direction >= FLATTENING * slope:
                break
        length = (low + high) / 2 if high < math.inf else 2 * length
    return move


def bfgs(objective: ObjectiveWithGradient, x: Array, budget: int) -> Best:
    """Descend from x until progress stalls, or about `budget` evaluations are spent."""
    value, gradient = objective(x)
    end, history = objective.evaluations + budget, [value]
    inverse = np.eye(len(x)) * FIRST_STEP / (np.linalg.norm(gradient) or 1.0)
    while objective.evaluations < end and math.isfinite(value) and gradient.any():
        move = _line_search(objective, x, value, gradient, -inverse @ gradient)
        if move is None:
            break
        step, change = move.step, move.gradient - gradient
        x, value, gradient = x + step, move.value, move.gradient
        if step @ change > 0:
            turn = np.eye(len(x)) - np.outer(step, change) / (step @ change)
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ change)
        history.append(value)
        if len(history) > STALL_STEPS and history[-1 - STALL_STEPS] - value < STALL_GAIN:
            break
    return Best(value, x)


def simplex(objective: Objective, x: Array, budget: int) -> Best:
    """The same without gradients. A simplex collapses on a kink, so it starts afresh until that gains nothing."""
    best, end = Best(math.inf, x), objective.evaluations + budget
    while objective.evaluations < end:
        options = {
            "maxfev": min(SIMPLEX_EVALUATIONS * len(x), end - objective.evaluations),
            "xatol": SIMPLEX_WIDTH,
            "fatol": SIMPLEX_GAIN,
            "initial_simplex": best.x + SIMPLEX_EDGE * np.eye(len(x) + 1, len(x)),
        }
        result = minimize(objective, best.x, method="Nelder-Mead", options=options)
        if not result.fun < best.value - SIMPLEX_GAIN:
            break
        best = Best(result.fun, result.x)
    return best
