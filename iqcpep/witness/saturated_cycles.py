"""Long cycles of a loop with a saturation, as in Fitts's counterexample. It only proposes; see `checked_orbit`.

Their harmonics matter, so no sinusoid has their order. Each branch starts at a cycle of the relay, where the slope is
infinite, and is followed as the period changes. Here u = clip(y / level, -1, 1) changes sign each period.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from iqcpep.base.types import Array
from iqcpep.witness.orbit_program import Plant

SHORTEST, LONGEST = 8, 1024  # shorter periods are left to the linear program, and longer ones cost too much
SPACING = 1.02  # between the periods that are tried; the slope is flat about its least value
HARMONICS = 24  # that locate a relay's cycle, where the nth weighs 1/n
BRANCHES, FAILURES = 3, 4  # the relay cycles that are followed, and the periods in a row that end one
RAMPS = (0.3, 0.1)  # the shares of the period that first guesses spend unsaturated
NEWTON_STEPS, SETTLED = 12, 1e-10  # it converges in about six, to far under any tolerance on the slope
STRIDE = 0.5  # the most that one step may change an answer, or the level relative to itself
MOST_UNSATURATED = 400  # points, past which a step of Newton's method is no longer cheap
OFF_CENTRE = 3.0  # the ratio of the two points next to the sign change: this fixes the phase, and keeps them apart


class Cycle(NamedTuple):
    """Half of a cycle."""

    level: float
    u: Array
    y: Array


def _relay_starts(plant: Plant, periods: Array) -> list[int]:
    """The places in `periods` where the answer to a square wave changes sign with it, which is Tsypkin's condition."""
    orders = 2 * np.arange(HARMONICS) + 1
    angles = math.pi * orders / periods[:, None]
    sizes = plant.response(np.exp(1j * angles.ravel())).reshape(angles.shape) * (angles < math.pi) / orders
    at_switch = sizes.imag.sum(axis=1)
    along = (sizes @ np.exp(1j * np.outer(orders, np.linspace(0, math.pi, HARMONICS)))).imag
    agreement = along.sum(axis=1) / np.maximum(abs(along).sum(axis=1), np.finfo(float).tiny)
    starts = np.flatnonzero((at_switch[:-1] * at_switch[1:] < 0) & (agreement[:-1] > 0))
    return sorted(starts.tolist(), key=lambda i: -agreement[i])[:BRANCHES]


def _settled(lifted: Array, u: Array) -> Cycle | None:
    """Newton's method on the level and the unsaturated answers."""
    free, y = abs(u) < 1, lifted @ u
    level, phase = abs(y[free]).max(initial=0.0), OFF_CENTRE * lifted[0] - lifted[-1]
    for _ in range(NEWTON_STEPS):
        if not 0 < free.sum() <= min(MOST_UNSATURATED, len(u) - 1) or not level > 0:
            return None
        u = np.where(free, u, np.sign(u))
        own = lifted[np.ix_(free, free)] - level * np.eye(free.sum())
        jacobian = np.block([[own, -u[free, None]], [phase[free], 0.0]])
        solution = np.linalg.solve(jacobian, -np.r_[(lifted @ u - level * u)[free], phase @ u])
        moves, (rise,) = np.split(solution, [free.sum()])
        share = STRIDE / max(STRIDE, abs(rise) / level, abs(moves).max())
        u[free] += share * moves
        level, y = level + share * rise, lifted @ u
        if abs(u - np.clip(y / level, -1, 1)).max() < SETTLED:
            return Cycle(level, u, y)
        u, free = np.clip(y / level, -1, 1), abs(y) < level
    return None


def _times(period: int) -> Array:
    return (np.arange(period) + 0.5) / period


def _followed(plant: Plant, periods: Array) -> Iterator[Cycle]:
    """The cycles along these periods, each found from the one before."""
    last, failures = None, 0
    for period in periods.tolist():
        times, lifted, cycle = _times(period), plant.lifted(period, -1.0), None
        ramps = [np.minimum(np.minimum(times, 1 - times) / max(ramp / 2, 1 / period), 1.0) for ramp in RAMPS]
        guesses = [np.interp(times, _times(len(last.u)), last.u)] if last else ramps
        with contextlib.suppress(np.linalg.LinAlgError):
            cycle = next(filter(None, (_settled(lifted, guess) for guess in guesses)), None)
        last, failures = cycle or last, 0 if cycle else failures + 1
        if cycle:
            yield cycle
        elif failures == FAILURES:
            return


def saturated_cycles(plant: Plant) -> Iterator[Cycle]:
    """The cycles on the branches that start at a relay's."""
    count = round(math.log(LONGEST / SHORTEST, SPACING))
    periods = np.unique(np.geomspace(SHORTEST, LONGEST, count).round().astype(int))
    for start in _relay_starts(plant, periods):
        yield from _followed(plant, periods[start::-1])
        yield from _followed(plant, periods[start + 1 :])
