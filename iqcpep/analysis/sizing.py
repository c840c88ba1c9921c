"""Estimates of how large a worst case's signals are, which scale the program.

Linear oracles give a first estimate. The true worst case can outgrow it geometrically (heavy ball does,
by 1.6 a step at L/m = 10), so a short horizon is solved roughly and its growth extrapolated.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iqcpep.analysis.formulation import Formulation, Scaled
from iqcpep.base.checks import Array
from iqcpep.sdp import native
from iqcpep.sdp.solution import Clock, Primal

SHORT = 12  # up to this horizon the first estimate does


def observed(scaled: Scaled, point: Primal) -> Array:
    """The scale that each basis vector has in a solution."""
    basis = scaled.formulation.basis
    coordinates = scaled.scales[:, None] * point.factor
    signals = np.where(basis.bounded[:, None], basis.arguments @ coordinates, coordinates)
    return np.linalg.norm(signals, axis=1)


def _growth(formulation: Formulation, clock: Clock) -> Array | None:
    """By how much each source outgrows the first estimate, judging by a shorter horizon."""
    claim, basis = formulation.claim, formulation.basis
    searches = "search" in claim.system.kinds
    geometric = any(cls.slopes[0] > 0 for cls in claim.classes)
    answers = basis.size - len(formulation.trace.starts) - len(basis.of_kind("search"))
    if claim.N <= SHORT or not geometric or basis.bounded.sum() < answers:
        return None
    measure = "function_gap" if searches else "distance"
    short = Formulation(replace(claim, N=max(SHORT - 2, claim.N // 3), measure=measure, initial="distance"))
    scaled = first_scaling(short, clock)
    relaxed = scaled.program.restricted(scaled.program.start)
    point = native.solve(relaxed, tolerance=1e-2, clock=clock).last
    steps = np.array([source.step for source in short.basis.sources])
    late = (steps >= short.claim.N // 4) & (short.basis.bounded ^ searches)
    if point is None or len(set(steps[late])) < 3:
        return None
    ratio = observed(scaled, point) / short.basis.scales(short.start_size())
    slope, level = np.polyfit(steps[late], np.log(ratio[late] + 1e-300), 1)
    with np.errstate(over="ignore"):
        growth = np.exp(level + slope * np.array([source.step for source in basis.sources]))
    return np.minimum(growth, 1.0) if searches else np.maximum(growth, 1.0)


def first_scaling(formulation: Formulation, clock: Clock) -> Scaled:
    """The program, scaled before it has been solved."""
    with np.errstate(over="ignore", invalid="ignore"):
        scales = formulation.basis.scales(formulation.start_size(), _growth(formulation, clock))
    return Scaled(formulation, scales)


def rescaling(scaled: Scaled, point: Primal) -> Scaled:
    """The program, scaled by a solution that was not accurate enough."""
    sizes = np.maximum(observed(scaled, point), 1e-3 * scaled.scales)
    starts = len(scaled.formulation.trace.starts)
    sizes[:starts] = sizes[:starts].max()
    return Scaled(scaled.formulation, sizes, max(abs(point.value), 1e-6) * scaled.unit)
