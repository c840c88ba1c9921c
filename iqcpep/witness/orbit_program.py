"""The linear program of a scalar orbit whose points lie in a given order. It only proposes; see `checked_orbit`.

The unknown is the *excess* a = u - m y over one period, which fixes y. Slopes in [m, m + 1/level] ask that
0 ≤ level · Δa ≤ Δy between neighbours.
"""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from iqcpep.base.types import Array
from iqcpep.model.system import System
from iqcpep.witness.orbits import alternates, chains, ratio_of

NO_WEIGHT = 1e-9  # under this, the solver's dual weights are noise


class Plant:
    """The transfer function from the excess to y. The slope m is closed around it, which moves an integrator."""

    def __init__(self, system: System, m: float) -> None:
        A, B, C, D = system.matrices()
        gain, n = 1 / (1 - m * D.item()), len(A)
        whole = np.block([[A + m * gain * B @ C, gain * B], [gain * C, gain * D]])
        coupling = whole - np.diag(np.diag(whole))  # a diagonal near 1 would stop the balancing early
        _, (scales, _) = linalg.matrix_balance(coupling, permute=False, separate=True)
        whole = whole * scales / scales[:, None]
        self._triangle, basis = linalg.schur(whole[:n, :n], output="complex")
        self._B, self._C, self._D = basis.conj().T @ whole[:n, n], whole[n, :n] @ basis, whole[n, n]
        self._tilt = 0.0

    def tilted(self, slope: float) -> Plant:
        """The plant with this much more slope closed around it."""
        plant = copy.copy(self)
        plant._tilt += slope
        return plant

    def response(self, z: Array) -> Array:
        """The value at each z."""
        x = np.zeros((len(self._B), len(z)), complex)
        for i in reversed(range(len(x))):
            x[i] = (self._B[i] + self._triangle[i, i + 1 :] @ x[i + 1 :]) / (z - self._triangle[i, i])
        values = self._C @ x + self._D
        return values / (1 - self._tilt * values)

    def lifted(self, period: int, factor: float) -> Array:
        """The matrix from one period of the excess to one of y."""
        steps, root = np.arange(period), complex(factor) ** (1 / period)
        pulse = (np.fft.ifft(self.response(root * np.exp(2j * np.pi * steps / period))) * root**steps).real
        return linalg.toeplitz(pulse, pulse[-steps] / factor)


def differences(y: Array, factor: float, odd: bool) -> Array:
    """The matrix from one period to the increments between neighbours, in the order of y.

    A periodic orbit that need not be odd leaves the origin out, since `centred` can put it in afterwards.
    """
    unit, ratio = np.eye(len(y)), ratio_of(factor)
    if factor == 1 and not odd:
        return np.diff(unit[np.argsort(y)], axis=0)
    rows = []
    for chain in chains(y, factor, odd)[: 1 if alternates(factor, odd) else None]:  # the left is then a copy
        points = np.array([0 * y] * (ratio == 1) + [unit[step] * sign * ratio**power for step, sign, power in chain])
        sizes = points[1:] @ y if ratio > 1 else np.ones(len(chain))  # copies may differ by decades
        rows.append(np.diff(points, axis=0) / sizes[:, None])
    return np.vstack(rows)


def centred(plant: Plant, excess: Array) -> Array:
    """A periodic excess, measured from the equilibrium on the broken line through its points."""
    drift = plant.lifted(len(excess), 1.0) @ excess - plant.response(np.ones(1)).real * excess
    order = np.argsort(drift)
    return excess - np.interp(0.0, drift[order], excess[order])


class Outcome(NamedTuple):
    """The best run in one order, which meets the level if `room` is positive; `reach` is Newton's guess of the most."""

    room: float
    reach: float
    excess: Array
    y: Array


class Ordering:
    """The runs whose points lie in the order of a given y."""

    def __init__(self, lifted: Array, y: Array, factor: float, odd: bool) -> None:
        rows = differences(y, factor, odd)
        pinned = np.ones((len(y) - len(rows), len(y)))  # the mean, where the origin is left out
        self._lifted, self._sums = lifted, np.linalg.inv(np.vstack([rows, pinned]))[:, : len(rows)]
        self._increments = rows @ lifted @ self._sums

    def solve(self, level: float) -> Outcome | None:
        """Maximize the least of Δy - level · Δa over the Δa ≥ 0 that sum to 1."""
        count = len(self._increments)
        game = self._increments - level * np.eye(count)
        size = level or abs(game).max()
        if not 0 < size < math.inf or not np.isfinite(game).all():
            return None
        result = optimize.linprog(
            np.r_[np.zeros(count), -1.0],
            A_ub=np.c_[-game / size, np.ones(count)],
            b_ub=np.zeros(count),
            A_eq=np.r_[np.ones(count), 0.0][None],
            b_eq=[count],
            bounds=[(0, None)] * count + [(None, None)],
            options={"presolve": False},
        )
        if not result.success:
            return None
        rises = np.maximum(result.x[:count], 0.0)
        room, weight = (game @ rises).min(), max(-result.ineqlin.marginals @ rises, NO_WEIGHT)
        excess = self._sums @ (rises + abs(room) / (2 * abs(game).sum(axis=1).max()))  # half the room, for Δa > 0
        return Outcome(room, level + room / weight, excess, self._lifted @ excess)
