"""The Newton system on all rows, of which only a core is factored.

Eliminating the core leaves a system in the outer rows: their shifts, plus their covariance under the barrier of the
core. If the core holds the rows of large leverage, that is close to its diagonal, and conjugate gradients solve it in a
few steps. Each step costs some products of N × N matrices, however many rows there are.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from iqcpep.base.types import Array
from iqcpep.sdp.linear.newton import Change, Newton
from iqcpep.sdp.linear.row_maps import Rows

MAX_DIRECTIONS = 60  # of conjugate gradients, over all the solves of one system


class OuterNewton:
    """The system of `Newton` on some `rows`, given `inner` on those that `core` lists.

    The core's equations and the dual's are met as by `inner`. An outer row's is met to its own tolerance.
    """

    def __init__(self, rows: Rows, shift: Array, E: sparse.csr_array, core: Array, inner: Newton) -> None:
        self.rows, self.shift, self.E, self.core, self.inner = rows, shift, E, core, inner
        self._E_transposed, self._is_outer = E.T, np.ones(rows.count, bool)
        self._is_outer[core] = False
        self._inverse = self._is_outer / np.where(self._is_outer, shift, 1.0)
        #: Conjugate directions and their images. Each solve starts from those of the solves before it.
        self._directions, self._images = np.empty((2, MAX_DIRECTIONS, rows.count))
        self.count = 0

    def _response(self, matrix: Array, f: Array | float, g: Array) -> tuple[Array, Array]:
        """How all rows move, and the core's weights, when the core answers a matrix and a right side."""
        change = self.inner.roughly(f, g, matrix)
        return self.rows.apply(change.matrix) + self.E @ change.free, change.weights

    def _outer_weights(self, residual: Array, tolerance: Array) -> Array:
        known = self._directions[: self.count] @ residual
        weights = known @ self._directions[: self.count]
        residual = residual - known @ self._images[: self.count]
        while self.count < MAX_DIRECTIONS and (np.abs(residual) > tolerance).any():
            direction = residual * self._inverse
            direction -= (self._images[: self.count] @ direction) @ self._directions[: self.count]
            moved, _ = self._response(self.rows.adjoint(direction), 0.0, -(self._E_transposed @ direction))
            image = (moved + self.shift * direction) * self._is_outer
            if not (curvature := direction @ image) > 0:  # the core's rounding has taken over
                break
            self._directions[self.count], self._images[self.count] = np.array([direction, image]) / curvature**0.5
            length, self.count = direction @ residual / curvature, self.count + 1
            weights, residual = weights + length * direction, residual - length * image
        return weights

    def solve(self, f: Array, g: Array, start: Array, accuracy: float, tolerance: Array) -> tuple[Change, Array]:
        """The solution, and the residual that it leaves in the outer rows."""
        moved, _ = self._response(start, f[self.core], g)
        weights = self._outer_weights((f - moved) * self._is_outer, tolerance)
        own = self.inner.solve(
            f[self.core], g - self._E_transposed @ weights, start + self.rows.adjoint(weights), accuracy
        )
        weights[self.core] = own.weights
        residual = f - self.rows.apply(own.matrix) - self.shift * weights - self.E @ own.free
        return own._replace(weights=weights), residual * self._is_outer

    def variances(self, random: np.random.Generator, size: int, probes: int) -> Array:
        """For each row, its variance under the barrier of the other rows of the core, from a few random right sides.

        A row of the core has the leverage v/(v + shift). Its value and its weight share a random push in that ratio.
        """
        variances, weights, shift = np.zeros(self.rows.count), np.zeros(len(self.core)), self.shift[self.core]
        for _ in range(probes):
            noise, pushes = random.standard_normal((size, size)), np.sqrt(shift) * random.standard_normal(len(shift))
            values, own = self._response((noise + noise.T) / 2, pushes, np.zeros(self.E.shape[1]))
            variances, weights = variances + values**2 / probes, weights + own**2 / probes
        variances[self.core] /= np.maximum(shift * weights, np.finfo(float).eps)
        return variances
