"""Holds a result to real runs: none may exceed the printed bound, and the worst case must attain its value."""

import dataclasses
import itertools
import math
import re
import warnings

import numpy as np
from scipy.optimize import root

import iqcpep as iq

from .members import members
from .reader import Envelope, NoValue, Reader, Run, Sentence, variables

RUNS = 12
REPLAY = 1e-4
ZERO = 1e-8  # a difference of squared distances of size 1 that has cancelled


class Real:
    """Arithmetic on real vectors."""

    least = staticmethod(min)

    @staticmethod
    def norm2(v):
        return float(v @ v)

    @staticmethod
    def is_same(a, b):
        return np.array_equal(a, b)

    @staticmethod
    def normal(oracle, y, zero):
        if np.linalg.norm(oracle.prox(y) - y) > 1e-7 * (1 + np.linalg.norm(y)):
            raise NoValue
        return 0 * y if zero or not hasattr(oracle, "u") else oracle.gradient(y)


def rest_point(question, oracles, near, among_starts):
    """A state that every step keeps, found from the step alone; None if there is none nearby."""
    tie = np.array(question.options["X0"]).reshape(len(near), -1) if among_starts else np.eye(len(near))

    def moved(z, steps=1):
        state = tie @ z.reshape(tie.shape[1], -1)
        return np.ravel(Run(question.step, oracles, state).advance(steps).states[-1] - state)

    z = np.ravel(near[: tie.shape[1]])
    z = z if np.abs(moved(z)).max() < 1e-13 else root(moved, z, method="lm", tol=1e-15).x
    is_kept = all(np.abs(moved(z, k)).max() < 1e-13 * (1 + np.abs(z).max()) for k in (1, question.N + 2))
    return tie @ z.reshape(tie.shape[1], -1) if is_kept and np.abs(z).max() < 1e4 else None


def world(question, text, random):
    """Real oracles that meet a sentence's hypotheses, its stars on them, and a state to start near."""
    size, names = 10 ** random.uniform(-1, 0.5), variables(question.step)
    is_map = isinstance(next(iter(question.classes.values())), iq.Lipschitz)
    optimum, oracles = members(random, question.classes, size, each=text.assumes_each, fixed_point=is_map)
    stars = text.stars(optimum, {name: oracle.answer for name, oracle in oracles.items()})
    if text.is_about_rest:
        state = rest_point(question, oracles, np.array([optimum] * len(names)), "possible starts" in text.text)
        if state is None:
            raise NoValue
        stars = {f"{name}_star": x for name, x in zip(names, state, strict=True)}
        for channel, (_, point, _) in enumerate(Run(question.step, oracles, state).advance(1).calls[0]):
            stars.setdefault("y_star", point)
            stars[f"y{channel + 1}_star"] = point
    return oracles, stars, np.array([stars.get(f"{name}_star", optimum) for name in names]), size


def start_near(question, text, oracles, state, size, random):
    tie = np.array(question.options.get("X0", np.eye(len(state)))).reshape(len(state), -1)
    z = state[: tie.shape[1]] + random.standard_normal(state[: tie.shape[1]].shape) * size * 10 ** random.uniform(-2, 0)
    for name, cls in question.classes.items():
        if isinstance(cls, iq.Indicator) and (text.needs_feasible_start or random.random() < 0.3):
            z[0] = oracles[name].prox(z[0])
    return tie @ z


def sides(question, text, runs, stars):
    """The printed left and right sides on some runs."""
    reader = Reader(text, question, runs, stars, Real)
    if text.needs_feasible_start:
        for name, cls in question.classes.items():
            if isinstance(cls, iq.Indicator):
                Real.normal(runs[0].oracles[name], reader.start, zero=True)
    left = min(reader.pieces(text.left))
    return left, reader.pieces(text.right)[0] if text.right else None, reader


def real_runs(question, text, random):
    """(left, right) for runs on random members."""
    for _ in range(RUNS):
        try:
            oracles, stars, state, size = world(question, text, random)
            count = 1 + bool(question.criterion.get("paired"))
            starts = [start_near(question, text, oracles, state, size, random) for _ in range(count)]
            runs = [Run(question.step, oracles, start).advance(question.N) for start in starts]
            left, right, reader = sides(question, text, runs, stars)
            if "F ≥ F*" in text.text and any(isinstance(cls, iq.Smooth) for cls in question.classes.values()):
                probes = (
                    stars["y_star"] + np.outer(np.linspace(-30, 30, 121), random.standard_normal(len(state[0]))) * size
                )
                if len(state[0]) > 1 or min(map(reader.names["F"], probes)) < reader.names["F_star"] - 1e-12:
                    continue  # y* is not the global minimizer that the sentence asks for
            yield left, right
        except NoValue:
            continue


def exceeds(text, left, right, unit):
    """Whether a run contradicts the sentence by more than its own rounding."""
    noise = 1e-11 * unit
    if text.level is not None and (right > text.level or (text.is_equality and right != text.level)):
        return False
    allowed = text.bound * right if text.right and text.level is None else text.bound
    return left > allowed + 1e-7 * abs(allowed) + noise


def least_slack(cls, samples, size):
    """The least slack of a class's textbook inequalities on samples (y, u, f), relative to their size."""
    slacks, (m, L) = [0.0], cls.slopes
    reach, height = (max(size, *(np.linalg.norm(sample[part]) for sample in samples)) for part in (0, 1))
    for (yi, ui, fi), (yj, uj, fj) in itertools.permutations(samples, 2):
        dy, du = yi - yj, ui - uj
        v = du - m * dy
        curved = v @ v / (L - m) if m < L else math.sqrt(v @ v) * reach
        if isinstance(cls, iq.Indicator):
            slack = min(-uj @ dy, (cls.D - math.sqrt(dy @ dy)) * height)
        elif cls.is_gradient:
            slack = fi - fj - uj @ dy - m * (dy @ dy) / 2 - curved / 2
        else:
            slack = v @ dy - curved
        if isinstance(cls, iq.LipschitzConvex):
            slack = min(slack, (cls.M - math.sqrt(ui @ ui)) * reach)
        slacks.append(slack / (reach * (height + reach * (L if math.isfinite(L) else 0))))
    return min(slacks)


def replay(question, text, bound):
    """What is wrong with the worst case when the user's step runs on it; None if nothing."""
    worst = bound.worst_case()
    oracles, names = worst.functions, variables(question.step)
    starts = [worst.x0, *([(worst.other or worst).x0] if question.criterion.get("paired") else [])]
    runs = [Run(question.step, oracles, start).advance(question.N) for start in starts]
    optimum = next(iter(oracles.values())).centre
    stars = text.stars(optimum, {name: oracle.u[0] for name, oracle in oracles.items()})
    if text.is_about_rest:
        stars |= {f"{name}_star": x for name, x in zip(names, worst.x_star, strict=True)}
    elif np.linalg.norm(sum(oracle.u[0] for oracle in oracles.values())) > 1e-9 * (1 + np.abs(worst.u).max()):
        return "the answers at y* do not sum to zero"
    left, right, _ = sides(question, text, runs, stars)
    size = np.abs(worst.x).max() or 1.0
    for name, cls in question.classes.items():
        calls = [(y, u) for run in runs for step in run.calls for oracle, y, u in step if oracle == name]
        calls.append((oracles[name].centre, oracles[name].u[0]))
        if least_slack(cls, [(y, u, oracles[name].value(y) if cls.is_gradient else 0) for y, u in calls], size) < -1e-6:
            return f"{name} is no member"
    level = text.level or 1.0
    if text.right and right > level * (1 + REPLAY):
        return f"the start has {right}"
    if abs(left - bound.lower) > REPLAY * abs(bound.lower) + ZERO:
        return f"it attains {left}, not {bound.lower}"
    return None


def judge(question, seed):
    """One row. `outcome` is "closed", "zero", "infinite", "wide", "unproved" or "refused"; `fault` should be None."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            bound = iq.finite_bound(question.system, question.classes, question.N, **question.criterion)
        except iq.SolverError as error:
            return {"outcome": "refused", "fault": None, "detail": str(error)}, None
    text, random = Sentence(str(bound)), np.random.default_rng(seed)
    closed = bound.proved and bound.gap <= 1e-6
    outcome = "infinite" if bound.lower == math.inf else "closed" if closed else "wide" if bound.proved else "unproved"
    if outcome == "wide" and max(-bound.lower, bound.upper) < ZERO:  # no relative gap can close on the value 0
        outcome = "zero"
    row = {"outcome": outcome, "fault": None, "lower": bound.lower, "upper": bound.upper, "runs": 0}
    row["warned"] = any(issubclass(warning.category, iq.AssumptionWarning) for warning in caught)
    if outcome == "infinite":
        return row, bound
    unit = max([1.0, *(abs(h) ** 2 for cls in question.classes.values() for h in cls.slopes if math.isfinite(h))])
    for left, right in real_runs(question, text, random) if bound.proved else ():
        row["runs"] += 1
        if exceeds(text, left, right, unit):
            return row | {"fault": f"a real run has {left} against {right}"}, bound
    return row | {"fault": replay(question, text, bound)}, bound


def judge_steps(question, seed, accuracy=0.3, longest=60):
    """Whether real runs stay under the accuracy from the printed step on; None if no such step is within reach."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            steps = iq.steps_needed(question.system, question.classes, accuracy)
    except ValueError:
        return None
    if steps.upper > longest:
        return None
    random, count = np.random.default_rng(seed), 0
    for N in (steps.upper, steps.upper + 1, steps.upper + 7):
        # The sentence at this N is that of a finite bound.
        text = re.sub(r"\((\S+)\)² · (.*)   whenever N ≥ \d+", lambda m: f"{float(m[1]) ** 2} · {m[2]}", str(steps))
        text = Sentence(text.replace("_N", f"_{N}").replace("for N steps", f"for {N} steps"))
        for left, right in real_runs(dataclasses.replace(question, N=N, criterion={}), text, random):
            count += 1
            if exceeds(text, left, right, 1.0):
                return {"fault": f"a real run has {left} against {right} at step {N}", "runs": count}
    return {"fault": None if steps.lower <= steps.upper else "the ends cross", "runs": count}


def judge_rate(question, seed, steps=12):
    """Whether real runs from any start keep under the printed envelope; None if the method has no rate."""
    question = dataclasses.replace(question, options={k: v for k, v in question.options.items() if k != "X0"})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            text = Envelope(str(iq.asymptotic_rate(question.system, question.classes, window=1)))
    except ValueError:
        return None
    random, count = np.random.default_rng(seed), 0
    for _ in range(RUNS):
        try:
            oracles, stars, state, size = world(question, text, random)
        except NoValue:
            continue
        state = state if text.is_about_rest else text.state(stars)
        start, count = state + random.standard_normal(state.shape) * size, count + 1
        for k, calls in enumerate(Run(question.step, oracles, start).advance(steps).calls):
            for channel, (_, y, _) in enumerate(calls):
                distance = np.linalg.norm(y - stars.get(f"y{channel + 1}_star", stars["y_star"]))
                if distance > text.constant * text.rate**k * np.linalg.norm(start - state) + 1e-9:
                    return {"fault": f"a real run is at {distance} in step {k}", "runs": count}
    return {"fault": None, "runs": count}
