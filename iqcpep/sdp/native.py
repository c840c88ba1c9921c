"""The native back end: interior-point steps on a working set, until the bracket closes.

Any subset of the rows gives a valid upper bound. Rows join the set once the iterate violates one by
more than the duality gap can explain, and only while the subset promises more than is already attained.
The method then resumes from an earlier iterate, far enough from the boundary to absorb the new rows. Where
no known run is near the worst case, it takes all the rows at once instead: see `all_rows`.

The program is scaled, so its rows and its value have size about 1, and the thresholds here are absolute.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from iqcpep.base.clock import Clock, searching
from iqcpep.base.types import Array
from iqcpep.sdp.all_rows import WholeIterate
from iqcpep.sdp.interior import DUAL_START, Iterate
from iqcpep.sdp.polish import best_mixture, polish
from iqcpep.sdp.program import Program
from iqcpep.sdp.solution import NEARLY_SOLVED, Outcome, Primal, Solution
from iqcpep.sdp.working_set import first_rows, lacks_likely, revision

MAX_ITERATIONS = 600
LONG_RUN = 250  # vectors, along which the weights pile up to their usual size whatever the value
ALL_ROWS_UNDER = 150  # so few rows cost less than one round of widening, and gain nothing by a start near a known run

# Ending
LEAST_VALUE = 1e-5  # a smaller value is closed on this absolute scale, and the caller rescales
LEAST_SCALE = 1e-7  # the same for the size that the gap is compared with
NEARLY_FEASIBLE = 1e-9  # under this residual, an iterate is worth testing on all the rows
STEPS_IN_HAND, HURRIED = 5, 0.5  # with time for so few steps and no proof yet, a step keeps this share of the gap
NEAR_GAP = 1e-3  # under this relative gap, steps with no proof yet keep these shares of the gap, and then the first:
CATCHING_UP = (0.1, 0.1, 0.5, *[1.0] * 5)  # a dual without an interior never catches up
AFFORDED = 7  # halves of the tolerance that an allowance may take; the bracket has five tolerances in all
LOW_RANK = 3  # up to which a polish costs less than a round of widening
POLISH_AGAIN = 30  # a polish that failed is repeated once the gap is this many times smaller

# Stalling
PROGRESS = 0.7  # a step counts if it brings gap plus residual under this share of their best
GROWN = 30  # a value that has grown by this factor is on its way, and its gap cannot be held to the earlier ones
PATIENCE_EARLY, PATIENCE_LATE = 40, 6  # idle steps: an infeasible start may creep, but near the end it is rounding
LATE_GAP = 1e-7  # the relative gap from which on it is late
EXHAUSTED_GAP = 1e-14  # floats have no smaller relative gap
DIVERGED = 1e40  # a value past this is on its way to infinity

# Widening
ROOM = 3  # the iterate to resume from has a gap this many times what the new rows may cost
REGAINED = 5  # the next round waits until the gap is within this factor of the one that the last round left
MOST_ROWS = 0.65  # past this share, all the rows cost less than the rounds that would follow
MAX_EXITS = 2  # a row that has left so often and come back stays, so that the rounds end
NEW_SLACK = 10  # new rows start this many times as slack as the typical one, so that they do not block a step
HARMFUL = 0.1  # the share of the gap from which on a violation is worth the first round, which is seldom in vain

# All the rows
MANY_ROWS = 1000  # for fewer, a working set is always quicker
MAX_ROUNDS = 4  # after so many, a working set is not going to catch up with the worst case
ALL_TIGHT = 1 / 3  # with more rows violated, the iterate strays about a run on which all are tight: no core is small
FAR = 0.5  # a known run with less than this share of a working set's value is not the worst
VERY_FAR = 0.2  # the same before the first round, which is cheap and often brings the value down a long way
LARGE_START, NEAR = 7, 0.9  # the same where the first set has more rows for each vector, and a round is dear
THINNING_STEPS = 5  # more would cost more than checking the proof with all its rows


@dataclass
class _Watch:
    """Progress on the present working set."""

    idle: int = 0
    best: float = math.inf
    scale: float = 1.0
    polished_at: float = math.inf
    catching_up: Iterator[float] = field(default_factory=lambda: iter(CATCHING_UP))

    def has_stalled(self, point: Iterate) -> bool:
        """Note a step, and say whether more of them are of any use."""
        merit, scale = point.gap + point.infeasibility, _scale(point)
        if scale > GROWN * self.scale:
            self.scale, self.best = scale, math.inf
        self.idle, self.best = (0, merit) if merit < PROGRESS * self.best else (self.idle + 1, self.best)
        patience = PATIENCE_LATE if point.gap < LATE_GAP * scale else PATIENCE_EARLY
        return self.idle > patience or point.gap < EXHAUSTED_GAP * scale or scale > DIVERGED


def _scale(point: Iterate) -> float:
    return max(abs(point.dual_value), abs(point.primal_value), LEAST_SCALE)


def _harm(point: Iterate, slack: Array) -> float:
    """About what the worst violation outside the working set is worth in the objective."""
    return float(-np.delete(slack, point.rows).min(initial=0.0) * np.mean(point.weights[point.signed]))


class _Path:
    """The iterates of one solve, and the best of both ends that they have shown."""

    def __init__(self, program: Program, tolerance: float, known: Primal | None, margin: float, interior: bool) -> None:
        self.program, self.tolerance, self.interior = program, tolerance, interior
        expected = min(known.value, 1.0) if known and known.value > LEAST_SCALE else 1.0
        is_small = len(program.b) < ALL_ROWS_UNDER
        rows = np.flatnonzero(program.start | is_small)
        share = max(expected**0.5, min(program.size / LONG_RUN, 1.0))  # a small value has small weights, at first
        near = known if known and known.is_own and known.value > LEAST_SCALE and not is_small else None
        self.point = Iterate(program, rows, margin, DUAL_START * share, near)
        self.known, self.least_value = known, min(expected, LEAST_VALUE)
        self.solution, self.upper, self.watch = Solution(primal=known), math.inf, _Watch()
        self.history: list[Iterate] = []  # to resume from
        self.visited: list[Primal] = []  # to mix
        self.rounds, self.left_at = 0, math.inf
        self.exits = np.zeros(len(program.b), int)  # how often each row has left the working set

    def record(self) -> None:
        """Take from the iterate whatever improves either end."""
        point, solution = self.point, self.solution
        if len(point.rows) < len(self.program.b):
            self.history.append(point.copy())
        last = solution.last = Primal(point.factor, point.free, point.primal_value)
        self.visited.append(last)
        solution.weights, solution.gap = point.chief_weights(), point.gap
        is_feasible = point.is_dual_feasible()
        #: Short of a full step, the dual residual falls only as fast as the gap, and would never fit inside the slack.
        lags = not is_feasible and point.gap < NEAR_GAP * _scale(point)
        self.centring = next(self.watch.catching_up, CATCHING_UP[0]) if lags else 0.0
        if point.dual_value < self.upper and is_feasible:
            self.upper = point.dual_value
            solution.duals.append(point.all_weights())
        if point.infeasibility < NEARLY_FEASIBLE and point.primal_value > solution.lower:
            solution.offer(Primal.checked(self.program, last.factor, last.free, point.total_weight))
        allowed = self.tolerance * _scale(point) / 2
        is_late = not self.interior and point.gap < NEARLY_SOLVED * _scale(point)
        known = self.known
        own = float(self.program.c @ known.free) if known and known.is_own else -math.inf
        if is_late and known and own - solution.lower > allowed / 4:
            solution.offer(known.reweighted(self.program, solution.weights))
        #: The lower end, or the known point's own value if only a small allowance for rounding lies between them.
        self.attained = solution.lower
        if 0 < own - solution.lower < AFFORDED * allowed:
            self.attained = own
        #: Whether the working set promises more than is attained, by more than the residual explains.
        self.promises = point.primal_value - self.attained > point.infeasibility * point.total_weight + allowed
        if self.promises and not self.interior and point.gap < min(self.watch.polished_at / POLISH_AGAIN, allowed):
            self.watch.polished_at = point.gap
            solution.offer(polish(self.program, last, solution.weights, point.gap))

    def ending(self, clock: Clock, patience: float | None) -> Outcome | None:
        """The outcome, if the solve is over for a reason other than a stall."""
        if self.upper - self.attained <= self.tolerance * max(abs(self.upper), self.least_value) < math.inf:
            return Outcome.SOLVED
        if clock.left < 0:
            return Outcome.TIME_LIMIT
        factor = self.visited[-1].factor
        if patience and np.einsum("ij,ij->i", factor, factor).max() > patience:
            return Outcome.OUTGROWN
        return None

    def widen(self, *, stalled: bool) -> bool:
        """Add rows if their violation matters, and go back to an iterate that has room for them. True if it did."""
        point, last = self.point, self.visited[-1]
        is_due = point.gap < _scale(point) and (stalled or point.gap < REGAINED * self.left_at)
        if not (self.promises and is_due and len(point.rows) < len(self.program.b)):
            return False
        slack = self.program.slack(last.factor, last.free)
        harm = _harm(point, slack)
        explained = (1.0 if self.rounds else HARMFUL) * (point.gap + point.infeasibility)
        if not harm > (0 if stalled else explained):
            return False
        if not self.interior and point.gap < NEARLY_SOLVED * _scale(point) and self._polish_suffices():
            return False
        while len(self.history) > 1 and self.history[-1].gap < ROOM * harm:
            self.history.pop()
        earlier = self.history.pop()
        typical = NEW_SLACK * earlier.mu / np.mean(earlier.weights[earlier.signed])
        room = np.maximum(np.abs(self.program.slack(earlier.factor, earlier.free)), typical)
        if self._needs_all_rows(slack):
            earlier = WholeIterate(earlier, room)
        else:
            wanted = self._wanted(slack)
            wanted = np.arange(len(slack)) if len(wanted) > MOST_ROWS * len(slack) else wanted
            new = np.setdiff1d(wanted, earlier.rows)
            earlier.revise(np.isin(earlier.rows, wanted), new, room[new])
        self.point, self.watch, self.left_at = earlier, _Watch(), point.gap
        return True

    def _polish_suffices(self) -> bool:
        """Whether a run of few dimensions near the iterate attains all that the working set promises."""
        point, solution = self.point, self.solution
        solution.offer(polish(self.program, self.visited[-1], solution.weights, point.gap, max_rank=LOW_RANK))
        return solution.lower > point.primal_value

    def _needs_all_rows(self, slack: Array) -> bool:
        """Whether the worst case seems to be none of the known runs, so that a working set would have to chase it.

        Late on the path only small violations are left, which a polish removes sooner.
        """
        point = self.point
        if len(slack) < MANY_ROWS or point.gap < NEARLY_SOLVED * _scale(point) or np.mean(slack < 0) > ALL_TIGHT:
            return False
        if self.rounds:
            return self.rounds >= MAX_ROUNDS or self.attained < FAR * point.primal_value
        if len(point.rows) > LARGE_START * self.program.size:
            return self.attained < NEAR * point.primal_value
        return self.attained < VERY_FAR * point.dual_value and not lacks_likely(point, slack)

    def _wanted(self, slack: Array) -> Array:
        """The next working set."""
        rows, self.rounds = self.point.rows, self.rounds + 1
        if self.rounds == 1:
            return np.union1d(rows, first_rows(self.point, slack))
        new, idle = revision(self.point, slack)
        idle = idle[self.exits[idle] < MAX_EXITS]
        self.exits[idle] += 1
        return np.union1d(np.setdiff1d(rows, idle), new)

    def thin(self) -> None:
        """Look for a dual point on few rows that is about as good. Its proof is shorter and quicker to check."""
        if not isinstance(self.point, WholeIterate):
            return
        point = self.point.thinned()
        with contextlib.suppress(np.linalg.LinAlgError, FloatingPointError), np.errstate(all="raise", under="ignore"):
            for _ in range(THINNING_STEPS):
                point.step(1.0)  # toward the centre, not the optimum
                if point.is_dual_feasible() and point.dual_value <= self.upper + self.tolerance * abs(self.upper):
                    self.solution.duals.append(point.all_weights())
                    return

    def salvage(self, clock: Clock) -> None:
        """After an early end, look once more for a feasible point near the last iterates."""
        solution, last = self.solution, self.visited[-1]
        # Rounding stops a program with no interior early, while its iterates are already near a solution.
        near = solution.gap < NEARLY_SOLVED * max(abs(last.value), LEAST_SCALE) or solution.outcome is Outcome.ROUNDING
        if self.interior or not near:
            return
        solution.offer(polish(self.program, last, solution.weights, solution.gap))
        if self.upper - solution.lower > self.tolerance * abs(self.upper) and clock.left > 0:
            solution.offer(best_mixture(self.program, self.visited, float(np.abs(solution.weights).sum())))

    def follow(self, clock: Clock, patience: float | None) -> Outcome:
        """Step until one of the outcomes."""
        left = clock.left
        for iteration in range(MAX_ITERATIONS):
            self.record()
            before, left = left, clock.left
            if not self.solution.duals and left < STEPS_IN_HAND * (before - left):
                self.centring = HURRIED
            gap, count = self.point.gap / _scale(self.point), len(self.point.rows)
            clock.report(f"iteration {iteration}, {count} inequalities, gap {gap:.0e}")
            if outcome := self.ending(clock, patience):
                return outcome
            stalled = self.watch.has_stalled(self.point)
            if not self.widen(stalled=stalled) and stalled:
                return Outcome.STALLED
            try:
                with np.errstate(all="raise", under="ignore"):
                    self.point.step(self.centring)
            except (np.linalg.LinAlgError, FloatingPointError) as error:
                self.solution.detail = str(error)
                return Outcome.ROUNDING
        return Outcome.ITERATION_LIMIT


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
    clock, path = clock or Clock(), _Path(program, tolerance, known, margin, interior)
    path.solution.outcome = Outcome.TIME_LIMIT
    with clock.run(), searching():
        path.solution.outcome = path.follow(clock, patience)
        if path.solution.outcome is Outcome.SOLVED:
            path.thin()
        else:
            path.salvage(clock)
    return path.solution
