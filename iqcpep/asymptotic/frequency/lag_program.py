"""The best multiplier on one circle, as a linear program over frequencies and lags.

With r = min(ρ, 1/ρ), the multiplier is M = 1 - Σ x_l r^|l| e^(ilω). The program maximizes the least of Re(M e^(iφ))
over the frequencies, for x ≥ 0 within two budgets, which are the conditions of `proof.multiplier`. Its dual is a sum
of spirals. Only a few frequencies and lags matter, so both join the program as they are found wanting.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iqcpep.asymptotic.frequency.circle import Circle, dips
from iqcpep.asymptotic.frequency.pivoting import TOLERANCE, maximize
from iqcpep.base.types import Array
from iqcpep.proof.multiplier import MAX_LAG, Multiplier

BUDGETS = 2
RAISED = 2  # the margin is above -1, so with this added it is positive like the other variables
NEGLIGIBLE = 1e-12  # a weight, or a margin, that is rounding
FIRST_ANGLES = 40  # about so many of the circle's grid start the program
IDLE_ANGLES, IDLE_LAGS = 150, 60  # of the newest, which stay though they carry no weight
BESIDE_A_DIP = np.array([-0.75, -0.5, -0.25, -0.08, 0, 0.08, 0.25, 0.5, 0.75])  # times the distance to the nearest row
NEW_LAGS = 6  # that one round adds
WORTH_ADDING = 0.3  # a lag that is this good beside the best is preferred to it, if it is shorter
INSIDE = 1 - 1e-13  # the budgets are used so far, which leaves room for rounding


def correlations(amplitudes: Array, angles: Array, longest: int) -> Array:
    """Re Σ amplitude · e^(ilω) for l from 0 to `longest`, as one product of two tables of about its root."""
    side = np.arange(math.isqrt(longest) + 1)
    coarse, fine = np.exp(1j * len(side) * np.outer(side, angles)), np.exp(1j * np.outer(angles, side))
    return ((coarse * amplitudes) @ fine).real.ravel()[: longest + 1]


class Taps(NamedTuple):
    """Lags, and the sign with which each enters: 1, or for an odd class also -1."""

    lags: Array
    signs: Array

    @classmethod
    def up_to(cls, longest: int, odd: bool) -> Taps:
        """All of them, the shortest first."""
        lags = np.outer(np.arange(1, longest + 1), [-1, 1, -1, 1] if odd else [-1, 1]).ravel()
        return cls(lags, np.tile([1, 1, -1, -1] if odd else [1, 1], longest))

    def taken(self, which: Array) -> Taps:
        """Some of them."""
        return Taps(self.lags[which], self.signs[which])

    def turns(self, circle: Circle, angles: Array, phases: Array) -> Array:
        """Re(r^|l| e^(i(lω + φ))), signed, as (angle, lag)."""
        return np.cos(phases[:, None] + angles[:, None] * self.lags) * (self.signs * circle.fading ** abs(self.lags))

    def costs(self, circle: Circle) -> Array:
        """What a unit of each takes from Σ|h_l| ≤ 1, and from Σ|h_l| ρ^(2l) ≤ 1."""
        far, grows = circle.fading ** (2 * abs(self.lags)), (self.lags < 0) == (circle.radius < 1)
        return np.array([np.where(grows, far, 1.0), np.where(grows, 1.0, far)])


@dataclass(frozen=True, eq=False)
class Balance:
    """A solution: the `sizes` x of some taps, against the `energies` of spirals at some angles.

    `prices` are the duals of the two budgets. The second is the spirals' potential.
    """

    circle: Circle
    margin: float
    taps: Taps
    sizes: Array
    angles: Array
    energies: Array
    prices: Array

    def shaped(self, angles: Array, circle: Circle | None = None) -> Array:
        """Re(M e^(iφ))."""
        phases = (circle := circle or self.circle).phase(angles)
        return np.cos(phases) - self.taps.turns(circle, angles, phases) @ self.sizes

    def lagrangian(self, circle: Circle) -> float:
        """On a neighbouring circle, the margin to first order."""
        spare = 1 - self.taps.costs(circle) @ self.sizes
        return float(self.energies @ self.shaped(self.angles, circle) + self.prices @ spare)

    def gains(self, taps: Taps) -> Array:
        """By how much a unit of each tap could raise the margin."""
        amplitudes, sizes = self.energies * np.exp(1j * self.circle.phase(self.angles)), abs(taps.lags).astype(int)
        longest = int(sizes.max(initial=0))
        ahead, behind = (correlations(each, self.angles, longest) for each in (amplitudes, amplitudes.conj()))
        turns = np.where(taps.lags > 0, ahead[sizes], behind[sizes]) * taps.signs * self.circle.fading**sizes
        return -turns - self.prices @ taps.costs(self.circle)

    def multiplier(self) -> Multiplier:
        """The weights h_l."""
        plain, _ = self.taps.costs(self.circle)
        weights: dict[int, float] = {}
        for lag, weight in zip(self.taps.lags.tolist(), (self.sizes * self.taps.signs * plain).tolist(), strict=True):
            weights[lag] = weights.get(lag, 0.0) + weight
        return Multiplier(weights)


class _Basis(NamedTuple):
    """The last solution's: the budgets that were tight, and how many of the leading angles and taps are in it."""

    budgets: Array
    angles: int
    taps: int


class LagProgram:
    """The frequencies and the lags that have mattered so far. They carry over to the next circle."""

    def __init__(self, odd: bool) -> None:
        self.odd, self.angles, self.offered = odd, np.zeros(0), Taps.up_to(0, odd)
        self.chosen = np.zeros(0, int)  # of the offered taps
        self.work = 0  # entries of the programs that were solved
        self._last = _Basis(np.zeros(BUDGETS, bool), 0, 0)

    def allow(self, longest: int) -> None:
        """Offer the lags up to this one, which is no less than before."""
        self.offered = Taps.up_to(longest, self.odd)
        self.chosen = self.chosen if len(self.chosen) else np.flatnonzero(abs(self.offered.lags) == 1)

    def solve(self, circle: Circle) -> Balance | None:
        """The solution on the present frequencies and lags; None if the solver fails."""
        if not len(self.angles):
            grid = circle.angles()
            self.angles = np.append(grid[:: 1 + len(grid) // FIRST_ANGLES], np.pi)
        taps, phases, count = self.offered.taken(self.chosen), circle.phase(self.angles), len(self.angles)
        costs, last = taps.costs(circle), self._last
        # The rows are the budgets and the angles, and the columns the raised margin and the taps.
        A = np.ones((BUDGETS + count, 1 + len(self.chosen)))
        A[:BUDGETS, 0], A[:BUDGETS, 1:], A[BUDGETS:, 1:] = 0.0, costs, taps.turns(circle, self.angles, phases)
        b, c = np.append(np.ones(BUDGETS), np.cos(phases) + RAISED), np.eye(1, A.shape[1]).ravel()
        tight = np.append(last.budgets, np.arange(count) < last.angles)
        self.work += A.size
        if (vertex := maximize(A, b, c, tight, np.arange(len(c)) <= last.taps)) is None:
            return None
        (raised, sizes), (prices, energies) = np.split(vertex.x, [1]), np.split(vertex.duals, [BUDGETS])
        used, carried = sizes > NEGLIGIBLE, energies > 0
        sizes = sizes[used] * INSIDE / max(1.0, *(costs[:, used] @ sizes[used]))
        margin = raised.item() - RAISED
        found = Balance(circle, margin, taps.taken(used), sizes, self.angles[carried], energies[carried], prices)
        (budgets, angles), basic = np.split(vertex.tight, [BUDGETS]), vertex.basic[1:]
        self._last = _Basis(budgets, int(angles.sum()), int(basic.sum()))
        self.angles = _newest(self.angles, angles, IDLE_ANGLES + 4 * int(carried.sum()))
        self.chosen = _newest(self.chosen, basic, IDLE_LAGS)
        return found

    def add_frequencies(self, found: Balance) -> float:
        """Add those at which the multiplier falls short of its margin. Returns its true margin."""
        grid = found.circle.angles(min(int(abs(found.taps.lags).max(initial=0)), MAX_LAG))
        places, values = dips(found.shaped, grid, found.shaped(grid))
        short = places[values < found.margin - TOLERANCE]
        room = abs(short[:, None] - self.angles).min(axis=1)
        self.angles = np.append(self.angles, np.clip(short[:, None] + room[:, None] * BESIDE_A_DIP, 0, np.pi))
        return float(values.min())

    def add_lags(self, found: Balance, enough: float) -> float:
        """Add some that the spirals would let gain more than `enough`. Returns the most that all could gain."""
        gains = found.gains(self.offered)
        best = float(gains.max(initial=0.0))
        gains[self.chosen] = 0.0
        wanted = np.flatnonzero(gains > max(WORTH_ADDING * best, enough))
        if len(wanted) > NEW_LAGS:  # neighbours say the same, so spread the choice, from the shortest to the best
            wanted = wanted[: 1 + max(NEW_LAGS, int(np.argmax(gains[wanted])))]
            wanted = wanted[np.linspace(0, len(wanted) - 1, NEW_LAGS).astype(int)]
        self.chosen = np.append(self.chosen, wanted)
        return best * BUDGETS  # each budget buys a unit at most


def _newest(items: Array, needed: Array, idle: int) -> Array:
    """The items that are needed, and after them the `idle` last of the others."""
    return np.append(items[needed], items[~needed][-idle:])
