"""The small quadratic program behind every interpolant, by an active-set method in the manner of Wolfe.

Its tolerances are relative to the points in play, because the samples of one worst case can differ in
size by a hundred orders of magnitude. General solvers have absolute ones.
"""

from __future__ import annotations

import numpy as np

from iqcpep.base.types import Array


def nearest_mixture(points: Array, heights: Array, target: Array, stiffness: float) -> Array:
    """The θ in the simplex that minimizes θ·heights + (stiffness/2) ‖target - θ·points‖²."""
    heights = heights / stiffness
    norms, theta = np.linalg.norm(points, axis=1), np.zeros(len(points))
    theta[np.argmin(heights + ((points - target) ** 2).sum(axis=1) / 2)] = 1.0
    for _ in range(20 * len(points) + 50):
        slopes = heights - points @ (target - theta @ points)
        noise = 4e-15 * (np.abs(heights) + norms * (np.linalg.norm(target) + theta @ norms))
        gain = np.where(theta > 0, 0.0, theta @ slopes - slopes - noise - theta @ noise)
        entering = int(
            np.argmax(np.maximum(gain, 0.0) / (np.linalg.norm(points - theta @ points, axis=1) + noise + 1e-300))
        )
        if gain[entering] <= 0:
            break
        before = theta
        theta = _descend(points, heights, target, theta, np.r_[np.flatnonzero(theta), entering])
        if np.array_equal(before, theta):
            break
    return theta


def _descend(points: Array, heights: Array, target: Array, theta: Array, active: Array) -> Array:
    """Move to the minimum on the affine hull of the active points, dropping those that reach zero."""
    theta = theta.copy()
    while len(active) > 1:
        active = active[np.argsort(-theta[active], kind="stable")]
        anchor, others = active[0], active[1:]
        edges = points[others] - points[anchor]
        lengths = np.linalg.norm(edges, axis=1)
        lengths[lengths == 0] = 1.0
        slope = (heights[others] - heights[anchor] - edges @ (target - theta @ points)) / lengths
        turn, values, _ = np.linalg.svd(edges / lengths[:, None])
        flat = len(values) < len(others) or values[-1] < 1e-11
        if flat:  # the points are affinely dependent: only the heights change along this way
            move = -turn[:, -1] * (np.sign(turn[:, -1] @ slope) or 1.0) / lengths
        else:
            move = -turn @ (turn.T @ slope / values**2) / lengths
        move = np.r_[-move.sum(), move]
        room = np.where(move < 0, theta[active] / np.where(move < 0, -move, 1.0), np.inf)
        if room.min() >= 1 and not flat:
            theta[active] += move
            break
        theta[active] = np.maximum(theta[active] + room.min() * move, 0.0)
        theta[active[np.argmin(room)]] = 0.0
        active = np.delete(active, np.argmin(room))
    return theta / theta.sum()
