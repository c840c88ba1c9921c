"""A piecewise linear scalar nonlinearity through the origin, which may repeat itself at every scale."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from iqcpep.base.plotting import axes
from iqcpep.base.types import Array, Axes
from iqcpep.witness.interpolants import Interpolant


class Branch(NamedTuple):
    """A broken line over y ≥ 0, with corners (y, u).

    With a `ratio` of 1 it starts at the origin, and its last piece goes on. Otherwise its last corner is the first
    times the ratio, and φ(ratio · y) = ratio · φ(y).
    """

    y: Array
    u: Array
    ratio: float

    def _scale(self, y: float) -> float:
        """The power of the ratio that carries the corners to y."""
        return self.ratio ** math.floor(math.log(y / self.y.min(), self.ratio)) if self.ratio > 1 else 1.0

    def at(self, y: float) -> float:
        """φ(y)."""
        if not y:
            return 0.0
        scale = self._scale(y)
        beyond = max(y / scale - self.y[-1], 0.0) * (self.u[-1] - self.u[-2]) / (self.y[-1] - self.y[-2])
        return float(scale * (np.interp(y / scale, self.y, self.u) + beyond))

    def _area(self, y: float) -> float:
        """The integral from the first corner to y."""
        inside = self.y < y
        points, answers = np.r_[self.y[inside], y], np.r_[self.u[inside], self.at(y)]
        return float(np.diff(points) @ (answers[1:] + answers[:-1]) / 2)

    def integral(self, y: float) -> float:
        """The integral from the origin to y."""
        if not y:
            return 0.0
        smaller_copies = self._area(self.y.max()) / (self.ratio**2 - 1) if self.ratio > 1 else 0.0
        scale = self._scale(y)
        return scale**2 * (smaller_copies + self._area(y / scale))


class BrokenLine(Interpolant):
    """φ(y) = right(y) for y ≥ 0, and -left(-y) below. Without `left` it is odd."""

    def __init__(self, y: Array, u: Array, right: Branch, left: Branch | None = None) -> None:
        super().__init__(y[:, None], u[:, None])
        self._right, self._left = right, left or right

    def _side(self, y: Array) -> Branch:
        return self._left if y.item() < 0 else self._right

    def _value(self, y: Array) -> float:
        return self._side(y).integral(abs(y.item()))

    def _gradient(self, y: Array) -> Array:
        return np.sign(y) * self._side(y).at(abs(y.item()))

    def _prox(self, y: Array, step: float) -> Array:
        if any((np.diff(side.y + step * side.u) <= 0).any() for side in (self._left, self._right)):
            raise ValueError(f"the step {step:g} is too long for this nonconvex function")
        side = self._side(y)
        return np.sign(y) * Branch(side.y + step * side.u, side.y, side.ratio).at(abs(y.item()))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the nonlinearity, with the points of one period on it.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        ax, reach = axes(ax), 1.15 * abs(self.y).max()
        grid = np.sort(np.r_[np.linspace(-reach, reach, 1001), self.y.ravel()]) + self.centre
        ax.plot(grid, list(map(self.gradient, grid)), color="0.3", label="nonlinearity")
        ax.plot(self.y + self.centre, self.u, "o", markersize=4, label="one period")
        ax.set(xlabel="y", ylabel="φ(y)")
        ax.legend()
        return ax
