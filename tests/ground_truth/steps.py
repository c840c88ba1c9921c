"""Random questions, with the method written as a plain Python step."""

import inspect
import math
from dataclasses import dataclass, field

import numpy as np

import iqcpep as iq
from iqcpep import expr


@dataclass
class Method:
    """`start` holds 1 for each variable that is a point, and 0 for a stored answer or a dual variable."""

    step: object
    classes: dict
    start: list = field(default_factory=lambda: [1])


class Draw:
    """Classes and coefficients in the units of one random L."""

    def __init__(self, random):
        self.random, self.L = random, float(random.choice([1, 1, 10, 10 ** random.uniform(-2, 2)]))

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def number(self, low, high):
        return round(float(self.random.uniform(low, high)), self.pick(1, 2, 12)) or high

    def size(self):
        return self.number(0.2, 1.6) / self.L

    def off(self):
        """A factor that is mostly 1, and otherwise makes a method inconsistent."""
        return self.pick(1, 1, 1, 1, 0.9, 0.5)

    def smooth(self):
        m = self.L * self.pick(0.1, 0.5, self.number(0.01, 0.9))
        convex = iq.SmoothStronglyConvex(m, self.L), iq.SmoothConvex(self.L)
        return self.pick(*convex * 5, iq.Smooth(self.L), iq.Cocoercive(1 / self.L))

    def implicit(self):
        m = self.L * self.pick(0.1, 0.5)
        functions = iq.Convex(), iq.SmoothStronglyConvex(m, self.L), iq.SmoothStronglyConvex(m, math.inf)
        others = iq.LipschitzConvex(self.L), iq.SmoothConvex(self.L), iq.SmoothStronglyConvex(m, m)
        return self.pick(*functions * 2, iq.Convex(), *others, iq.Monotone(), iq.StronglyMonotone(m))

    def set(self):
        return self.pick(iq.Indicator(), iq.Indicator(), iq.Indicator(self.pick(1.0, 3.0)))


def momentum(draw):
    a, b, c, decay = draw.size(), draw.number(0.05, 0.9), draw.pick(0, draw.number(0.05, 0.9)), draw.off()

    def step(x, previous, grad):
        return (decay + b) * x - b * previous - a * grad((1 + c) * x - c * previous), x

    return Method(step, {"f": draw.smooth()}, [1, 1])


def accelerated(draw):
    a, decay = draw.size(), draw.off()

    def step(x, v, k, grad):
        new = decay * v - a * grad(v)
        return new, (1 + k / (k + 3)) * new - k / (k + 3) * x

    return Method(step, {"f": draw.smooth()}, [1, 1])


def subgradient(draw):
    a, decay = draw.size(), draw.off()
    return Method(lambda x, k, grad: decay * x - a / math.sqrt(k + 1) * grad(x), {"f": iq.LipschitzConvex(draw.L)})


def inertial_prox(draw):
    a, b, decay = draw.size(), draw.number(0.05, 0.6), draw.off()

    def step(x, previous, prox):
        return prox((decay + b) * x - b * previous, a), x

    return Method(step, {"f": draw.implicit()}, [1, 1])


def extragradient(draw):
    a, b, decay = draw.size() / 2, draw.size() / 2, draw.off()
    return Method(lambda x, grad: decay * x - b * grad(x - a * grad(x)), {"f": draw.smooth()})


def optimistic(draw):
    a = draw.size() / 2

    def step(x, old, grad):
        g = grad(x)
        return x - 2 * a * g + a * old, g

    return Method(step, {"f": draw.smooth()}, [1, 0])


def fixed_point(draw):
    w, cls = draw.number(0.1, 0.9), iq.Lipschitz(draw.pick(1.0, 0.8))

    def halpern(x, anchor, k, grad_T):
        return (1 - w / (k + 1)) * grad_T(x) + w / (k + 1) * anchor, anchor

    return draw.pick(
        Method(halpern, {"T": cls}, [1, 1]), Method(lambda x, grad_T: (1 - w) * x + w * grad_T(x), {"T": cls})
    )


def forward_backward(draw):
    n, off, w = draw.pick(3, 7, 10), draw.off(), draw.pick(1, 1, draw.number(0.3, 0.9))
    L = draw.L

    def step(x, grad_f, prox_h):
        return (1 - w) * x + w * prox_h(x - grad_f(x) * 3 / (n * L), off * 3 / n / L)

    return Method(step, {"f": draw.smooth(), "h": draw.implicit()})


def backward_forward(draw):
    a, off = draw.size(), draw.off()

    def step(w, prox_h, grad_f):
        x = prox_h(w, a * off)
        return x - a * grad_f(x)

    return Method(step, {"h": draw.implicit(), "f": draw.smooth()})


def projected(draw):
    a, b = draw.size(), draw.pick(0, draw.number(0.05, 0.8))

    def step(x, previous, k, grad_f, project_h):
        v = (1 + b) * x - b * previous
        return project_h(v - a / (1 + k / 3) * grad_f(v)), x

    plain = Method(lambda x, grad_f, project_h: project_h(x - a * grad_f(x)), {"f": draw.smooth(), "h": draw.set()})
    return Method(step, plain.classes, [1, 1]) if b else plain


def frank_wolfe(draw):
    scale, c = draw.pick(1, 3, 0.1), draw.pick(2, 3)

    def step(x, k, grad_f, lmo_h):
        return (1 - c / (k + c)) * x + c / (k + c) * lmo_h(scale * grad_f(x))

    return Method(step, {"f": iq.SmoothConvex(draw.L), "h": iq.Indicator(draw.pick(1.0, 3.0))})


def douglas_rachford(draw):
    a, off, w = draw.size(), draw.off(), draw.number(0.5, 2)

    def step(z, prox_h, prox_f):
        x = prox_h(z, a)
        return z + w * (prox_f(2 * x - z, a * off) - x)

    def on_a_set(z, prox_h, project_f):
        x = prox_h(z, a)
        return z + w * (project_f(2 * x - z) - x)

    if draw.pick(0, 0, 1):
        return Method(on_a_set, {"h": draw.implicit(), "f": draw.set()})
    return Method(step, {"h": draw.implicit(), "f": draw.implicit()})


def admm(draw):
    rho, w = 1 / draw.size(), draw.pick(1, draw.number(0.5, 1.5))

    def step(z, dual, prox_f, prox_h):
        x = prox_f(z - dual / rho, 1 / rho)
        z = prox_h(x + dual / rho, 1 / rho)
        return z, dual + w * rho * (x - z)

    return Method(step, {"f": draw.implicit(), "h": draw.implicit()}, [1, 0])


def stored_gradient(draw):
    a = draw.size() / 2

    def step(x, old, grad_f, prox_h):
        g = grad_f(x)
        return prox_h(x - 2 * a * g + a * old, a), g

    return Method(step, {"f": draw.smooth(), "h": draw.implicit()}, [1, 0])


def tseng(draw):
    a = draw.size() / 2

    def step(x, grad_f, prox_h):
        g = grad_f(x)
        v = prox_h(x - a * g, a)
        return v - a * (grad_f(v) - g)

    return Method(step, {"f": draw.smooth(), "h": draw.implicit()})


def incremental(draw):
    a, fading = draw.size(), draw.pick(0, 1)

    def step(x, k, grad_f, grad_h):
        x = x - a / (1 + fading * k) * grad_f(x)
        return x - a / (1 + fading * k) * grad_h(x)

    bounded = {name: iq.LipschitzConvex(draw.L) for name in "fh"}
    return draw.pick(
        Method(step, {"f": draw.smooth(), "h": draw.smooth()}),
        Method(step, bounded),
        Method(lambda x, prox_f, prox_h: prox_h(prox_f(x, a), a), {"f": draw.implicit(), "h": draw.implicit()}),
    )


def projections(draw):
    w, sets = draw.number(0.3, 1.7), {"P": iq.Indicator(), "Q": iq.Indicator()}

    def dykstra(x, p, q, project_P, project_Q):
        v = project_P(x + p)
        new = project_Q(v + q)
        return new, x + p - v, v + q - new

    relaxed = Method(lambda x, project_P, project_Q: (1 - w) * x + w * project_Q(project_P(x)), sets)
    return draw.pick(relaxed, Method(dykstra, sets, [1, 0, 0]))


def three_operators(draw):
    a, off = draw.size(), draw.off()

    def davis_yin(z, prox_g, grad_f, prox_h):
        x = prox_g(z, a)
        return z + prox_h(2 * x - z - a * off * grad_f(x), a) - x

    def two_gradients(x, grad_f, grad_g, prox_h):
        return prox_h(x - a / 2 * (grad_f(x) + off * grad_g(x)), a / 2)

    def on_a_set(x, grad_f, grad_g, project_h):
        return project_h(x - a / 2 * (grad_f(x) + off * grad_g(x)))

    return draw.pick(
        Method(davis_yin, {"g": draw.implicit(), "f": draw.smooth(), "h": draw.implicit()}),
        Method(two_gradients, {"f": draw.smooth(), "g": draw.smooth(), "h": draw.implicit()}),
        Method(on_a_set, {"f": draw.smooth(), "g": draw.smooth(), "h": draw.set()}),
    )


def arbitrary(draw):
    """Two variables and up to three calls, wired at random."""
    random = draw.random
    calls = [(draw.pick("grad", "grad", "prox"), name) for name in "fgh"[: draw.pick(1, 2, 2, 3)]]

    def row(count):
        share = draw.pick(1, 0, draw.number(-0.5, 1.5))
        return share, 1 - share, -random.integers(0, 3, count) * draw.size() / 2

    rows, sizes = [row(i) for i in (*range(len(calls)), len(calls), len(calls))], [draw.size() for _ in calls]

    def step(x, v, **oracles):
        answers = []

        def mix(first, second, weights):
            return first * x + second * v + sum(float(c) * g for c, g in zip(weights, answers, strict=True))

        for (role, name), own, size in zip(calls, rows, sizes, strict=False):
            point, oracle = mix(*own), oracles[f"{role}_{name}"]
            answers.append(oracle(point) if role == "grad" else (point - oracle(point, size)) / size)
        return mix(*rows[-2]), mix(*rows[-1])

    names = ["x", "v", *(f"{role}_{name}" for role, name in calls)]
    step.__signature__ = inspect.Signature([inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names])
    return Method(step, {name: draw.smooth() if role == "grad" else draw.implicit() for role, name in calls}, [1, 1])


FAMILIES = (
    momentum, accelerated, subgradient, inertial_prox, extragradient, optimistic, fixed_point, forward_backward,
    forward_backward, backward_forward, projected, projected, frank_wolfe, douglas_rachford, admm, stored_gradient,
    tseng, incremental, projections, three_operators, three_operators, arbitrary, arbitrary,
)  # fmt: skip


@dataclass
class Question:
    family: str
    step: object
    classes: dict
    options: dict  # of System.from_function
    N: int
    criterion: dict

    @property
    def system(self):
        return iq.System.from_function(self.step, **self.options)


def _criterion(draw, classes):
    sets = [cls for cls in classes if isinstance(cls, iq.Indicator)]
    has_values = len(sets) < len(classes) and all(cls.is_gradient or cls in sets for cls in classes)
    move = expr.norm2(expr.output(-1) - expr.output(-2))
    if isinstance(classes[0], iq.Lipschitz):
        residual = expr.norm2(expr.output(-1) - expr.gradient(expr.output(-1)))
        return {"measure": draw.pick("distance", residual, move), "paired": draw.pick(False, False, True)}
    unpairable = iq.Indicator | iq.LipschitzConvex | iq.Smooth
    if not any(isinstance(cls, unpairable) for cls in classes) and draw.pick(0, 0, 0, 0, 1):
        return {"measure": draw.pick("distance", "distance", "gradient_norm", move), "paired": True}
    gaps = ("function_gap", "function_gap", "best_function_gap") * has_values
    norms = ("gradient_norm", "best_gradient_norm") * (len(sets) < len(classes))
    change = expr.norm2(expr.output(-1)) - expr.norm2(expr.output(0))
    feasible = ("feasible",) * 3 * any(math.isfinite(cls.D) for cls in sets)
    return {
        "measure": draw.pick("distance", "distance", move, change, *gaps, *gaps[:1], *norms),
        "initial": draw.pick(*("distance",) * 6, *gaps[:1], *norms[:1], *feasible),
        "radius": draw.pick(None, None, None, 2.0),
    }


def question(seed):
    """The question of a seed."""
    draw = Draw(np.random.default_rng(seed))
    family = FAMILIES[seed % len(FAMILIES)]
    method = family(draw)
    options = {"X0": method.start} if len(method.start) > 1 and draw.pick(0, 1) else {}
    if len(method.classes) > 1 and draw.pick(0, 0, 0, 0, 0, 1):
        options["optimum"] = "each"
    criterion = _criterion(draw, list(method.classes.values()))
    return Question(family.__name__, method.step, method.classes, options, draw.pick(1, 2, 3, 4, 5), criterion)
