"""The native back end: interior-point steps on a working set, until the bracket closes.

Any subset of the rows gives a valid upper bound. Rows join the set once the iterate violates one by
more than the duality gap can explain, and only while the subset promises more than is already attained.
The method then resumes from an earlier iterate, far enough from the boundary to absorb the new rows.
"""

from __future__ import annotations

import math

import numpy as np

from iqcpep.base.types import Array
from iqcpep.sdp.interior import Iterate
from iqcpep.sdp.polish import best_mixture, polish
from iqcpep.sdp.program import Program
from iqcpep.sdp.solution import Clock, Primal, Solution

MAX_ITERATIONS = 600
SMALL = 150  # a program with fewer rows starts with all of them


def _harm(point: Iterate, slack: Array) -> float:
    """About what the worst violation outside the working set is worth in the objective."""
    return float(-np.delete(slack, point.rows).min(initial=0.0) * np.mean(point.weights[point.signed]))


def _widened(history: list[Iterate], slack: Array) -> Iterate:
    """An earlier iterate, on the present working set and some of the rows that `slack` shows violated."""
    last = history[-1]
    program, wanted = last.program, 3 * _harm(last, slack)
    slack = slack.copy()
    slack[last.rows] = np.inf
    violated = np.flatnonzero(slack < 0)
    chosen = violated[np.argsort(slack[violated])]
    most = max(3 * program.size // 2, len(last.rows) // 4)
    if len(chosen) > most:  # the worst ones are neighbours that say the same, so spread the choice
        chosen = chosen[np.linspace(0, len(chosen) - 1, most).astype(int)]
    else:  # the tightest rows that share a vector with them would be violated next, so they come along
        vectors = program.terms[program.first[:-1]]
        near = np.flatnonzero(np.isin(vectors, np.setdiff1d(vectors[chosen], 0)).any(axis=1) & (slack < np.inf))
        chosen = near[np.argsort(slack[near])[: max(len(chosen), most)]]
    while len(history) > 1 and history[-1].gap < wanted:
        history.pop()
    point = history.pop()
    new = np.setdiff1d(np.concatenate([last.rows, chosen]), point.rows)
    typical = 10 * point.gap / point.degree / np.mean(point.weights[point.signed])
    point.add(new, np.maximum(np.abs(program.slack(point.factor, point.free)[new]), typical))
    return point


def solve(
    program: Program,
    *,
    tolerance: float,
    known: Primal | None = None,
    margin: float = 0.0,
    interior: bool = False,
    patience: float | None = None,
    clock: Clock | None = None,
) -> Solution:
    """Close the bracket to a relative `tolerance`, starting from the feasible point `known`.

    With `interior`, the primal point has full rank. With `patience`, stop when an entry of X exceeds it.
    """
    clock = clock or Clock()
    solution = Solution(primal=known, message="the iteration limit was reached")
    point = Iterate(program, np.flatnonzero(program.start | (len(program.b) < SMALL)), margin)
    history: list[Iterate] = []
    visited: list[Primal] = []
    upper, idle, progress, polished = math.inf, 0, math.inf, math.inf
    for iteration in range(MAX_ITERATIONS):
        history.append(point.copy())
        infeasibility, total = np.abs(point.primal_residual).max(), np.abs(point.weights).sum()
        scale = max(abs(point.dual_value), abs(point.primal_value), 1e-7)
        last = solution.last = Primal(point.factor, point.free, point.primal_value)
        visited.append(last)
        solution.weights, solution.gap = point.all_weights(), point.gap
        if point.dual_value < upper and point.is_dual_feasible():
            upper = point.dual_value
            solution.duals.append(solution.weights)
        if infeasibility < 1e-9:
            solution.offer(Primal.checked(program, last.factor, last.free, total))
        beaten = point.primal_value - solution.lower > infeasibility * total + tolerance * scale / 2
        if beaten and not interior and point.gap < min(polished / 30, tolerance * scale / 2):
            polished = point.gap
            solution.offer(polish(program, last, solution.weights, point.gap))
        clock.report(f"iteration {iteration}, {len(point.rows)} inequalities, gap {point.gap / scale:.0e}")
        if upper - solution.lower <= tolerance * max(abs(upper), 1e-5) < math.inf:
            solution.message = "solved"
            return solution
        if clock.left < 0:
            solution.message = "the time limit was reached"
            break
        if patience and np.einsum("ij,ij->i", last.factor, last.factor).max() > patience:
            solution.message, solution.outgrown = "the iterates outgrew their scale", True
            break
        merit = point.gap + infeasibility
        idle, progress = (0, merit) if merit < 0.7 * progress else (idle + 1, progress)
        stalled = idle > (6 if point.gap < 1e-7 * scale else 40) or point.gap < 1e-14 * scale or scale > 1e40
        slack = program.slack(last.factor, last.free) if beaten and point.gap < scale else None
        if slack is not None and _harm(point, slack) > (0 if stalled else point.gap + infeasibility):
            point, idle, progress, polished = _widened(history, slack), 0, math.inf, math.inf
        elif stalled:
            solution.message = "the iterates stalled"
            break
        try:
            with np.errstate(all="raise", under="ignore"):
                point.step()
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            solution.message = f"rounding stopped the iterates ({error})"
            break
    if not interior and solution.gap < 1e-4 * scale:
        solution.offer(polish(program, last, solution.weights, solution.gap))
        if upper - solution.lower > tolerance * abs(upper) and clock.left > 0:
            solution.offer(best_mixture(program, visited, total))
    return solution
