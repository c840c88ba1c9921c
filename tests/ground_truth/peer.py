"""The same step and the same printed sentence, in PEPit. It needs the extra `bench`."""

import math
import warnings

import numpy as np
from PEPit import PEP, Expression, Point, functions, operators
from PEPit.primitive_steps import linear_optimization_step, proximal_step

import iqcpep as iq

from .reader import Reader, Run, Sentence, variables

AGREES = 1e-4  # relative
HUGE = 1e6
SOLVER_NOISE = 1e-6  # absolute, for a start of size 1


def declared(problem, cls):
    m, L = cls.slopes
    if isinstance(cls, iq.Indicator):
        return problem.declare_function(functions.ConvexIndicatorFunction, D=cls.D)
    if isinstance(cls, iq.LipschitzConvex):
        return problem.declare_function(functions.ConvexLipschitzFunction, M=cls.M)
    if isinstance(cls, iq.Smooth):
        return problem.declare_function(functions.SmoothFunction, L=L)
    if cls.is_gradient and math.isinf(L):
        return problem.declare_function(functions.StronglyConvexFunction, mu=m)
    if cls.is_gradient:
        return problem.declare_function(functions.SmoothStronglyConvexFunction, mu=m, L=L)
    if isinstance(cls, iq.Lipschitz):
        return problem.declare_function(operators.LipschitzOperator, L=L)
    if isinstance(cls, iq.Cocoercive):
        return problem.declare_function(operators.CocoerciveOperator, beta=cls.beta)
    return problem.declare_function(operators.StronglyMonotoneOperator, mu=m)


class Oracle:
    def __init__(self, function):
        self.function, self.gradient, self.value = function, function.gradient, function.value

    def prox(self, y, size):
        return proximal_step(y, self.function, size)[0]

    def lmo(self, g):
        return linear_optimization_step(g, self.function)[0]


class Symbolic:
    """Arithmetic on PEPit's points."""

    least = None

    @staticmethod
    def norm2(v):
        return v**2

    @staticmethod
    def is_same(a, b):
        return all(abs(c) < 1e-12 for c in (a - b).decomposition_dict.values())

    @staticmethod
    def normal(oracle, y, zero):
        return 0 * y if zero else oracle.gradient(y)


def solve(question, text):
    """PEPit's value and whether its solver called that accurate."""
    problem = PEP()
    oracles = {name: Oracle(declared(problem, cls)) for name, cls in question.classes.items()}
    optimum, paired = Point(), bool(question.criterion.get("paired"))
    answers = [0 * optimum if text.assumes_each else Point() for _ in list(oracles)[1:]]
    answers.append(optimum if text.is_about_rest else -1 * sum(answers, 0 * optimum))
    for oracle, answer in zip(oracles.values(), answers, strict=True) if not paired else ():
        oracle.function.add_point((optimum, answer, Expression()))
    names = variables(question.step)
    stars = text.stars(optimum, dict(zip(oracles, answers, strict=True)))
    stars |= {f"{name}_star": optimum for name in names if text.is_about_rest}
    tie = np.array(question.options.get("X0", np.eye(len(names)))).reshape(len(names), -1)
    runs = []
    for _ in range(1 + paired):
        z = [Point() for _ in tie.T]
        start = [sum((float(c) * point for c, point in zip(row, z, strict=True)), 0 * optimum) for row in tie]
        runs.append(Run(question.step, oracles, start).advance(question.N))
    reader = Reader(text, question, runs, {} if paired else stars, Symbolic)
    for name, cls in question.classes.items():
        if text.needs_feasible_start and isinstance(cls, iq.Indicator):
            oracles[name].value(reader.start)
    for piece in reader.pieces(text.left):
        problem.set_performance_metric(piece)
    if text.right:
        level, right = text.level or (question.criterion.get("radius") or 1) ** 2, reader.pieces(text.right)[0]
        problem.set_initial_condition(right == level if text.bound < 0 else right <= level)
    value = problem.solve(wrapper="cvxpy", solver="CLARABEL", verbose=0)
    return value, problem.wrapper.prob.status


def compare(question, bound):
    """`peer` is "agrees", "differs" or "inaccurate"; it is left out where PEPit has no such question."""
    text, classes = Sentence(str(bound)), question.classes.values()
    has_other_hypotheses = "global minimizer" in text.text or (text.is_about_rest and "fixed point" not in text.text)
    if has_other_hypotheses or any(cls.slopes[0] == cls.slopes[1] for cls in classes):
        return {}
    import cvxpy

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value, status = solve(question, text)
    except (cvxpy.SolverError, AssertionError):
        return {"peer": "inaccurate"}
    if status not in ("optimal", "unbounded"):
        return {"peer": "inaccurate"}
    value = math.inf if value is None else float(value)
    if HUGE < value < math.inf:  # Clarabel stops far out along a ray and calls that optimal
        return {"peer": "inaccurate"}
    slack = AGREES * abs(value) + SOLVER_NOISE if math.isfinite(value) else 0
    return {"peer": "agrees" if bound.lower - slack <= value <= bound.upper + slack else "differs", "pepit": value}
