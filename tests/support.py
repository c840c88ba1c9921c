"""Independent means of checking the library: plain loops, plain inequalities and real functions."""

from pathlib import Path

import numpy as np

import iqcpep as iq

ROOT = Path(__file__).parent.parent
F10 = iq.SmoothStronglyConvex(1, 10)
SMOOTH = iq.SmoothConvex(1)


def close(bound, value, rel=1e-6):
    """The bracket is closed, proved, and within `rel` of the value."""
    assert bound.certificate.verify()
    assert bound.lower <= bound.value <= bound.upper <= bound.lower * (1 + 1.000001e-6)
    assert abs(bound.value - value) <= rel * value, (bound.value, value)


class Kinked:
    """A separable function with curvature m or L between random knots, rotated, with its minimum at `at`."""

    def __init__(self, m, L, dimension, seed, at=0.0):
        random = np.random.default_rng(seed)
        self.knots = np.r_[-1e100, np.sort(random.standard_normal(8) * 0.7), 1e100]
        self.slopes, self.at = random.choice([m, L], 9), at
        self.turn = np.linalg.qr(random.standard_normal((dimension, dimension)))[0]

    def _pieces(self, y):
        y = self.turn @ (y - self.at)
        return y, *(np.clip(t[:, None], self.knots[:-1], self.knots[1:]) for t in (y, 0 * y))

    def gradient(self, y):
        _, far, near = self._pieces(y)
        return self.turn.T @ ((far - near) @ self.slopes)

    def value(self, y):
        y, far, near = self._pieces(y)
        return (((far - near) * (y[:, None] - (far + near) / 2)) @ self.slopes).sum()


def worst_pair(function, points, m, L):
    """The least slack of THG's Theorem 4 over all pairs of points, relative to the size of its terms."""
    data = [(y, function.gradient(y), function.value(y)) for y in points]
    slacks = []
    for yi, ui, fi in data:
        for yj, uj, fj in data:
            dy, du = yi - yj, ui - uj
            need = uj @ dy + du @ du / (2 * L) + m / (2 * (1 - m / L)) * (dy - du / L) @ (dy - du / L)
            slacks.append((fi - fj - need) / (L * (yi @ yi + yj @ yj) + 1e-300))
    return min(slacks)


def replayed(system, bound):
    """The squared distance ratio of the method on the worst case's own function."""
    worst = bound.worst_case()
    run = iq.simulate(system, worst.functions, worst.x0, bound.N)
    z = np.linalg.lstsq(system.X0, worst.x0 - worst.x_star, rcond=None)[0]
    return (run.output()[-1] ** 2).sum() / (z**2).sum()
