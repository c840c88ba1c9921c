"""The gate for the lower end of N steps. A value counts only if it belongs to a run on members of the classes.

Every candidate has first met each row of the program, in `Primal.checked`. That is all the conditions
between all the samples, so it is enough where they are sufficient. Where they are not, a candidate counts
only on linear oracles that `witness.members` admits. A search must also have found a true minimum.
"""

from __future__ import annotations

import numpy as np

from iqcpep.base.algebra import Constraint
from iqcpep.base.clock import Clock
from iqcpep.base.exact import ONE, to_float
from iqcpep.base.types import Array
from iqcpep.claims.claim import Claim
from iqcpep.formulation.claim_program import ScaledProgram
from iqcpep.model.classes import DifferentiableConvex, is_built_in
from iqcpep.model.oracle_class import OracleClass
from iqcpep.sdp import rays
from iqcpep.witness.linear_members import are_members, graph


def points_are_runs(claim: Claim) -> bool:
    """Whether any point of the program is a run, once each search keeps to the span of its directions."""
    trace = claim.run.trace
    is_convex = trace.classes[0].slopes[0] >= 0  # then a level tangent is a minimum
    return all(cls.sufficient for cls in trace.classes) and (is_convex or not trace.searches)


def _has_one_slope(claim: Claim, oracle: int) -> bool:
    """Whether a position stands for one slope at every call. If L is infinite, that slope depends on the step size."""
    trace = claim.run.trace
    sizes = {s.feedthrough for s in trace.signals.described() if s.oracle == oracle and s.kind == "query"}
    return trace.classes[oracle].is_bounded or (len(sizes) <= 1 and all(sizes))


def points_differ(scaled: ScaledProgram, clock: Clock) -> bool:
    """Whether kinks are limits of differentiable members: they are not where a hypothesis makes two points one."""
    claim = scaled.formulation.claim
    has_constraints = any(isinstance(given, Constraint) for given in claim.given)
    if not (has_constraints and any(isinstance(cls, DifferentiableConvex) for cls in claim.classes)):
        return True
    inner = rays.inner_point(scaled.program, clock)
    return inner is not None and rays.has_room(inner)


def _are_plain_slopes(cls: OracleClass, positions: Array) -> bool:
    """Whether these are slopes from m to L, in a class that asks nothing more of a function's curvature."""
    is_plain = is_built_in(cls) and cls.sufficient and list(cls.rules) == ["cyclic"]
    return is_plain and np.isrealobj(positions) and bool((abs(positions) <= 1).all())


def linear_members(claim: Claim, positions: Array) -> Array:
    """For positions (run, oracle), whether a run on those linear oracles counts if it meets the rows."""
    trace, counts = claim.run.trace, np.ones(len(positions), bool)
    for oracle, (cls, own) in enumerate(zip(trace.classes, positions.T, strict=True)):
        if _are_plain_slopes(cls, own) and not trace.searches:
            continue
        steps = (s.feedthrough for s in trace.signals.described() if s.oracle == oracle and s.feedthrough)
        if not (cls.sufficient or _has_one_slope(claim, oracle)):
            return np.zeros(len(positions), bool)
        y, u = graph(cls, own, abs(to_float(next(steps, ONE))))
        counts &= are_members(cls, y, u) & (not trace.searches or (u * y).real >= 0)
    return counts
