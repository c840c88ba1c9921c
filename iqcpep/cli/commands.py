"""The subcommands. Each asks the library one question, and returns an Answer."""

from __future__ import annotations

import contextlib
import functools
import inspect
import math
from argparse import Namespace
from typing import Literal, cast

import numpy as np

from iqcpep import design as designs
from iqcpep.asymptotic.dissipation import MULTIPLIERS
from iqcpep.asymptotic.margin import stability_margin
from iqcpep.base import checks
from iqcpep.base.table import Table
from iqcpep.cli.question import Point, Question, axis, flag
from iqcpep.cli.report import Answer
from iqcpep.files import recipe as recipes
from iqcpep.files.problem import Problem, RateOptions
from iqcpep.files.tables import read_data
from iqcpep.finite.bound import FiniteBound
from iqcpep.model.arguments import Solver
from iqcpep.model.classes import LipschitzConvex, SmoothStronglyConvex
from iqcpep.sdp.conic import solver_name
from iqcpep.studies import compare as comparing
from iqcpep.studies import sweep as sweeping
from iqcpep.witness.fit import interpolate, tightest_class

#: The criteria for which there is a design.
_Designed = Literal["distance", "function_gap"]


def _question(options: Namespace) -> Question:
    return Question.of(options, options.target[0])


def _bound_answer(found: FiniteBound, text: object) -> Answer:
    data = {key: getattr(found, key) for key in ("N", "value", "gain", "lower", "upper", "proved")}
    unproved = not found.proved and found.lower < math.inf
    return Answer(text, data, None, lambda ax: found.proof().plot(ax), found.certificate, int(unproved))


def _rate_options(options: Namespace) -> RateOptions:
    return {
        "window": options.window,
        "multiplier": checks.choice("multiplier", options.multiplier, MULTIPLIERS),
        "relative_error": flag("--relative-error", options.relative_error) or 0.0,
    }


def bound(options: Namespace) -> Answer:
    """The worst case of N steps."""
    problem = _question(options).problem(options.N)
    found = problem.bound(options.N, solver=options.solver, time_limit=options.time_limit, progress=options.progress)
    answer = _bound_answer(found, found)
    if options.proof:
        proof = found.proof(sparse=True)
        answer.text = answer.data["proof"] = proof.latex() if options.proof == "latex" else str(proof)
    return answer


def rate(options: Namespace) -> Answer:
    """The asymptotic rate."""
    found = _question(options).problem().rate(**_rate_options(options))
    data = {key: getattr(found, key) for key in ("lower", "upper", "constant", "verdict", "window", "dimension")}
    return Answer(found, data, None, lambda ax: found.worst_case(30).plot(ax), found.certificate)


def compare(options: Namespace) -> Answer:
    """Curves for several systems on the same classes."""
    questions = [Question.of(options, target) for target in options.target]
    first, *others = problems = [question.problem(options.N) for question in questions]
    if any((other.classes, other.criterion) != (first.classes, first.criterion) for other in others):
        raise ValueError("the systems have different classes or criteria; give common ones with --class and --measure")
    names, systems = [problem.system.name for problem in problems], {}
    for name, target, question, problem in zip(names, options.target, questions, problems, strict=True):
        varying = functools.partial(lambda q, N: q.problem(N).system, question)
        systems[name if names.count(name) == 1 else target] = (
            varying if recipes.takes_horizon(question.recipe) else problem.system
        )
    found = comparing.compare(
        systems, first.classes, options.N, solver=options.solver, progress=options.progress, **first.criterion
    )
    return Answer(found, {}, found, lambda ax: found.plot(ax, lower_bound=options.lower_bound))


def worst_case(options: Namespace) -> Answer:
    """A run that attains the bound."""
    found = _question(options).problem(options.N).bound(options.N, solver=options.solver, progress=options.progress)
    run = found.worst_case(options.method, reduce=options.reduce)
    y, u = (signal.reshape(len(signal), run.system.n_channels * run.dimension).tolist() for signal in (run.y, run.u))
    places = list(np.ndindex(run.y.shape[1:]))
    columns = ["k", *(side + "_".join(str(i + 1) for i in place) for side in "yu" for place in places)]
    table = Table(columns, ([k, *row, *(u[k] if k < len(u) else [None] * len(row))] for k, row in enumerate(y)))
    data = {"value": run.value, "dimension": run.dimension, "x0": run.x0, "y": run.y, "u": run.u}
    route = f"\n{run.birkhoff.decomposition}" if run.birkhoff else ""
    return Answer(f"{found}\n{run}{route}\n\n{table}", data, table, run.plot)


def margin(options: Namespace) -> Answer:
    """The stability margin."""
    recipe = _question(options).completed()
    odd = any(table.get("odd") for table in recipe["classes"]) if options.odd is None else options.odd
    found = stability_margin(recipes.build_system(recipe), odd, window=options.window)
    data = {key: getattr(found, key) for key in ("lower", "upper", "circle", "odd", "nyquist")}
    return Answer(found, data, None, found.plot, found.certificate)


def design(options: Namespace) -> Answer:
    """A designed method."""
    m, L, M = (flag(f"--{key}", getattr(options, key)) for key in ("m", "L", "M"))
    if (L is None) == (M is None) or (M and m):
        raise ValueError("give the class either as --L (with --m), or as --M")
    f = LipschitzConvex(M or 0.0) if L is None else SmoothStronglyConvex(m or 0.0, L)
    measure: _Designed = options.measure or ("distance" if m and options.kind == "optimal" else "function_gap")
    initial: _Designed = options.initial or "distance"
    if options.kind != "optimal" and (measure, initial) != ("function_gap", "distance"):
        raise ValueError(f"{options.kind} is for function_gap over distance only")
    if options.kind == "greedy":
        if options.save:
            raise ValueError("greedy gives a bound, not a fixed-step method; use ssep with --save")
        greedy = designs.greedy_bound(f, options.N)
        return _bound_answer(greedy, greedy)
    made = (
        designs.ssep(f, options.N)
        if options.kind == "ssep"
        else designs.optimal_method(cast(SmoothStronglyConvex, f), options.N, measure=measure, initial=initial)
    )
    if options.save:
        Problem(made.system, f, measure, initial).save(options.save)
    table = Table([f"h{k}" for k in range(options.N)], made.H.tolist())
    answer = _bound_answer(made.bound, f"{made}\n\nx_i = x_0 - Σ_k H[i, k] ∇f(x_k){'/L' * bool(L)}, with H:\n{table}")
    answer.data["H"], answer.table = made.H, table
    return answer


def sweep(options: Namespace) -> Answer:
    """An analysis over a grid."""
    grid, question = dict(map(axis, options.grid)), _question(options)
    has_horizon = options.N is not None or "N" in grid
    analysis: Literal["bound", "rate"] = options.analysis or ("bound" if has_horizon else "rate")
    if analysis == "bound" and not has_horizon:
        raise ValueError("a sweep of bounds needs -N, or N in the grid")
    if len(grid) < len(options.grid) or (options.plot and len(grid) > 2):
        raise ValueError("each --grid needs a key of its own, and --plot can draw two at most")
    method = question.recipe.get("method")
    for key in grid:
        checks.choice(
            "grid parameter",
            key,
            dict.fromkeys(["m", "L", "N", *(recipes.method_keys(method["name"]) if method else ())]),
        )
    point = Point(
        question,
        analysis,
        options.N,
        _rate_options(options) if analysis == "rate" else {"solver": cast(Solver, solver_name(options.solver))},
    )
    with contextlib.ExitStack() as stack:
        client = None
        if options.scheduler:
            try:
                from distributed import Client
            except ImportError as error:
                raise ImportError("--scheduler needs Dask; install the extra iqcpep[dask]") from error
            client = stack.enter_context(Client(options.scheduler, timeout=10, set_as_default=False))
        found = sweeping.sweep(
            point, grid, path=options.out, workers=options.workers, client=client, progress=options.progress
        )
    return Answer(found, {}, found, found.plot, status=int(all(row["status"] == "failed" for row in found.records())))


def fit(options: Namespace) -> Answer:
    """Whether data fit a class."""
    (y, u, f), m, L = read_data(options.file), flag("--m", options.m), flag("--L", options.L)
    if m is None and L is None:
        tightest = tightest_class(y, u, f)
        return Answer(tightest, dict(vars(tightest)))
    found = interpolate(y, u, SmoothStronglyConvex(m or 0.0, math.inf if L is None else L), f)
    return Answer(
        found, {"fits": found.fits, "cycle": found.cycle, "violation": found.violation}, status=int(not found)
    )


def methods(_: Namespace) -> Answer:
    """The catalogue."""
    rows = [
        (
            name.replace("_", "-"),
            " ".join(recipes.method_keys(name)),
            " ".join((inspect.getdoc(make) or "").split("\n\n")[0].split()),
        )
        for name, make in recipes.CATALOGUE.items()
    ]
    table = Table(("method", "parameters", "description"), rows)
    return Answer(table, {}, table)
