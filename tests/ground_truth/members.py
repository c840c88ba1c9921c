"""Real members of the classes, through a given point with a given answer."""

import math

import numpy as np

import iqcpep as iq

FAR = 1e9


def rotation(random, dimension):
    return np.linalg.qr(random.standard_normal((dimension, dimension)))[0]


class Polyline:
    """A function that is separable in a rotated frame. Each derivative is a polyline, which jumps at a kink."""

    def __init__(self, at, answer, turn, knots, heights):
        self.at, self.answer, self.turn, self.knots, self.heights = at, answer, turn, knots, heights

    def _along(self, t, xs, ys):
        """Each coordinate's polyline, measured from the nearer knot so that the far ones cost no digits."""
        values = []
        for point, x, y in zip(t, xs, ys, strict=True):
            j = int(np.clip(np.searchsorted(x, point, side="right") - 1, 0, len(x) - 2))
            near = j if abs(point - x[j]) < abs(point - x[j + 1]) else j + 1
            values.append(y[near] + (point - x[near]) * (y[j + 1] - y[j]) / (x[j + 1] - x[j]))
        return np.array(values)

    def gradient(self, y):
        return self.turn.T @ self._along(self.turn @ (y - self.at), self.knots, self.heights)

    def prox(self, y, step):
        images = self.knots + step * self.heights
        return self.at + self.turn.T @ self._along(self.turn @ (y - self.at), images, self.knots)

    def value(self, y):
        total = 0.0
        for t, x, u in zip(self.turn @ (y - self.at), self.knots, self.heights, strict=True):
            for a, b, low, high in zip(x[:-1], x[1:], u[:-1], u[1:], strict=True):
                start, end = np.clip([0.0, t], a, b)
                if start != end:
                    near, height = (a, low) if abs(a) < abs(b) else (b, high)
                    total += (end - start) * (height + ((start + end) / 2 - near) * (high - low) / (b - a))
        return total


def curved(random, at, answer, m, L, size):
    """Curvature m or L between random knots; where L is infinite, kinks as well."""
    turn, count = rotation(random, len(at)), 4
    knots, heights = [], []
    for slope_at_optimum in turn @ answer:
        halves = []
        for sign in (-1, 1):
            widths = np.r_[size * 10 ** random.uniform(-2, 0.5, count - 1), FAR * size]
            rises = widths * random.choice([m, L if math.isfinite(L) else m + random.exponential()], count)
            if math.isinf(L):
                jumps = random.random(count - 1) < 0.5
                rises[:-1] = np.where(jumps, widths[:-1] * 10 ** random.uniform(-1, 2), rises[:-1])
                widths[:-1] *= ~jumps
            halves.append((sign * np.cumsum(widths), sign * np.cumsum(rises)))
        knots.append(np.r_[halves[0][0][::-1], 0, halves[1][0]])
        heights.append(slope_at_optimum + np.r_[halves[0][1][::-1], 0, halves[1][1]])
    return Polyline(at, answer, turn, np.array(knots), np.array(heights))


def lipschitz(random, at, answer, M, size):
    """Piecewise linear, with each coordinate's slopes within M/sqrt(dimension)."""
    turn, top = rotation(random, len(at)), M / math.sqrt(len(at))
    knots, heights = [], []
    for own in turn @ answer:
        left, right = size * random.exponential(size=2)
        low, high = random.uniform(-top, own), random.uniform(own, top)
        knots.append([-FAR * size, -left, -left, 0, 0, right, right, FAR * size])
        heights.append([-top, -top, low, low, high, high, top, top])
    return Polyline(at, answer, turn, np.array(knots), np.array(heights))


class Box:
    """A rotated box of diameter at most D, with a given normal vector at a given point."""

    def __init__(self, random, at, answer, D, size):
        self.at, self.answer, self.turn = at, answer, rotation(random, len(at))
        width = random.uniform(0.3, 1, len(at)) * (D / math.sqrt(len(at)) if math.isfinite(D) else 3 * size)
        normal = self.turn @ answer
        self.high = width * np.where(normal == 0, random.choice([0, 0.5, 1], len(at)), normal < 0)
        self.low = self.high - width

    def prox(self, y, step=1):
        return self.at + self.turn.T @ np.clip(self.turn @ (y - self.at), self.low, self.high)

    def lmo(self, g):
        return self.at + self.turn.T @ np.where(self.turn @ g > 0, self.low, self.high)


class Affine:
    """A slope and a rotation of the plane, as a complex number."""

    def __init__(self, at, answer, slope):
        self.at, self.answer = at, answer
        self.matrix = np.array([[slope.real, -slope.imag], [slope.imag, slope.real]])

    def gradient(self, y):
        return self.answer + self.matrix @ (y - self.at)

    def prox(self, y, step):
        return self.at + np.linalg.solve(np.eye(2) + step * self.matrix, y - self.at - step * self.answer)


def member(random, cls, at, answer, size, *, own_minimum=False):
    """A random member that answers `answer` at `at`, with features at about the distance `size`."""
    if isinstance(cls, iq.Indicator):
        return Box(random, at, answer, cls.D, size)
    if isinstance(cls, iq.LipschitzConvex):
        return lipschitz(random, at, answer, cls.M, size)
    if isinstance(cls, iq.SmoothStronglyConvex):
        return curved(random, at, answer, cls.m, cls.L, size)
    if isinstance(cls, iq.Smooth):
        return curved(random, at, answer, 0.0 if own_minimum else -cls.L, cls.L, size)
    if isinstance(cls, iq.Lipschitz):
        m, L = -cls.L, cls.L
    else:
        m, L = getattr(cls, "m", 0.0), 1 / cls.beta if isinstance(cls, iq.Cocoercive) else math.inf
    if len(at) != 2 or random.random() < 0.4:
        return curved(random, at, answer, m, L, size)
    if math.isinf(L):
        return Affine(at, answer, complex(m, random.standard_cauchy()))
    return Affine(at, answer, (m + L) / 2 + (L - m) / 2 * np.exp(1j * random.uniform(0, np.pi)))


def members(random, classes, size, *, each=False, fixed_point=False):
    """The optimum y*, and a member of each class. Their answers at y* sum to zero; with `each`, each is zero."""
    dimension = int(random.integers(1, 3))
    at = random.standard_normal(dimension) * size * 10 ** random.uniform(0, 1)
    slopes = [abs(h) for cls in classes.values() for h in cls.slopes if 0 < abs(h) < math.inf]
    bounds = [cls.M / 2 / len(classes) for cls in classes.values() if isinstance(cls, iq.LipschitzConvex)]
    reach = min(bounds) if bounds else size * max(slopes, default=1.0) * 10 ** random.uniform(-1, 1)
    answers = random.uniform(-reach, reach, (len(classes), dimension)) * (not each)
    answers[-1] = at if fixed_point else -answers[:-1].sum(axis=0)
    alone = each or len(classes) == 1
    pairs = zip(classes.items(), answers, strict=True)
    return at, {name: member(random, cls, at, answer, size, own_minimum=alone) for (name, cls), answer in pairs}
