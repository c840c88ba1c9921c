"""The Nyquist curve of a stable plant, and the least linear gain that makes its loop unstable."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from iqcpep.asymptotic.frequency.circle import Circle, Plant, angles_for, dips
from iqcpep.base.exact import ONE, ZERO, to_float
from iqcpep.base.types import Array
from iqcpep.proof.polynomials import roots_are_inside

DECADES = 12  # of gain past the plant's own scale in which crossings are sought; floats resolve no smaller response
STRIDE = 3  # decades between the gains whose poles place the grid
GRID = 400
PAST_THE_CROSSING = (1e-12, 1e-9, 1e-6, 1e-4)  # shares by which a gain is raised until instability is certain
SCALINGS = 40  # of the search for the plant's scale, each of which gains 12 decades or lands


class Crossing(NamedTuple):
    """A gain at which the loop is not stable, and the angle of its pole on the unit circle."""

    gain: float
    angle: float


class NyquistCurve:
    """G on the unit circle under negative feedback, from the poles of two loops: 1 + K G is their ratio.

    `unit` is a gain with |unit · G| about 1/2 at most, or 1 if G is zero.
    """

    def __init__(self, plant: Plant) -> None:
        self.plant, self.open = plant, plant.poles(0.0)
        self.feedthrough = plant.system.feedthrough(0).item()
        u, y = (max(map(abs, part.coeffs()), default=ZERO) for part in (plant.response.u, plant.response.y))
        self.unit = to_float(u / y) / 4 if y else 1.0
        for _ in range(SCALINGS if y else 0):
            self.unit = min(self.unit, 1 / (2 * abs(self.feedthrough))) if self.feedthrough else self.unit
            size = max(abs(self(angles_for(self.open, 1.0))).max() * self.unit, 10.0**-DECADES)
            if 0.25 < size < 0.75:
                break
            self.unit /= 2 * size

    def __call__(self, angles: Array, gain: float | None = None) -> Array:
        """G, most accurately where `gain` · G is about 1."""
        gain = gain or self.unit
        ratio = Circle(1.0, self.open, self.plant.poles(gain)).ratio(angles)
        return (ratio * (1 - gain * self.feedthrough) - 1) / gain

    def angles(self, gain: float | None = None) -> Array:
        """A grid in [0, π] that resolves the curve."""
        return angles_for(np.append(self.open, self.plant.poles(gain or self.unit)), 1.0, GRID)

    def _crossings(self, gain: float) -> list[Crossing]:
        """Where the curve meets the negative real axis."""

        def imaginary(angle: float) -> float:
            return self(np.array([angle]), gain).imag.item()

        angles = self.angles(gain)
        for part in (lambda w: self(w, gain).imag, lambda w: -self(w, gain).imag):
            bottoms, _ = dips(part, angles, part(angles))  # two crossings may lie between two points of the grid
            angles = np.union1d(angles, bottoms)
        heights = self(angles, gain).imag
        changes = np.flatnonzero(heights[:-1] * heights[1:] <= 0)
        inner = (brentq(imaginary, angles[k], angles[k + 1], xtol=1e-300, disp=False) for k in changes)
        real = np.array([0.0, np.pi, *inner])
        return sorted(
            Crossing(-1 / x, w) for x, w in zip(self(real, gain).real.tolist(), real.tolist(), strict=True) if x < 0
        )

    def _is_unstable(self, gain: float) -> bool:
        closed = self.plant.response.closed(gain)
        return closed(1) == 0 or closed(-1) == 0 or roots_are_inside(closed, ONE) is False

    def first_crossing(self) -> Crossing:
        """The least gain found that is not stable, confirmed in ball arithmetic; or that is ill posed; or infinite."""
        limit = math.nextafter(1 / self.feedthrough, math.inf) if self.feedthrough > 0 else math.inf
        for decade in range(0, DECADES if self.plant.response.y else 0, STRIDE):
            reference = min(self.unit * 10.0**decade, limit / 2)
            for gain, angle in self._crossings(reference):
                raised = (gain * (1 + extra) for extra in PAST_THE_CROSSING)
                is_resolved = gain < reference * 10.0 ** (STRIDE + 1)
                if is_resolved and (found := next((k for k in raised if k < limit and self._is_unstable(k)), None)):
                    return Crossing(found, angle)
        return Crossing(limit, math.pi)
