"""From the differences between two runs to the runs themselves, on one member of each class.

The second run is on linear oracles, in a dimension of its own. Its points are put so far apart that each
difference fits beside its point without disturbing the conditions between any others.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from iqcpep.base.types import Array
from iqcpep.finite.real_signals import RealSignals, Samples
from iqcpep.formulation.claim_program import ClaimProgram
from iqcpep.model.oracle_class import OracleClass

#: Where in their classes the slopes are tried. No simple ratio holds between these, so one keeps the points distinct.
POSITIONS = (0.0, 0.37, -0.61, 0.83, -0.94)
SAFETY = 2  # on the distance that is just enough


def _halves(cls: OracleClass, y: Array, u: Array) -> tuple[Array, Array]:
    """(v, w) of the cyclic condition."""
    m, L = cls.slopes
    v = u - m * y
    return v, y - v / (L - m or math.inf)


def _stretch(cls: OracleClass, base: tuple[Array, Array], differences: Samples) -> float:
    """By how much the squared distances of a run must grow to have room for the differences."""
    if cls.is_linear:
        return 0.0
    v, w = _halves(cls, *base)
    room = (v - v.T) * (w - w.T) / 2
    np.fill_diagonal(room, np.inf)
    dv, dw = (np.linalg.norm(half, axis=1) for half in _halves(cls, differences.y, differences.u))
    demand = np.add.outer(np.abs(differences.p), np.abs(differences.p)) + np.add.outer(dv, dv) * np.add.outer(dw, dw)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.nan_to_num(demand / np.maximum(room, 0.0), posinf=np.inf).max())


def second_run(formulation: ClaimProgram, differences: Sequence[Samples]) -> tuple[Array, list[Samples]]:
    """The coordinates of the second run, and each oracle's samples in both."""
    classes = formulation.trace.classes

    def run_at(position: float) -> RealSignals:
        linear = formulation.basis.linear_runs(np.full((1, len(classes)), position)).coordinates[:, 0]
        return RealSignals(formulation, linear @ np.cos(np.arange(linear.shape[1]))[:, None])

    def stretch(run: RealSignals) -> float:
        return max(1.0, *(_stretch(cls, run.samples(o), differences[o]) for o, cls in enumerate(classes)))

    best = min(map(run_at, POSITIONS), key=stretch)
    if math.isinf(stretch(best)):
        raise ValueError("no second run with distinct points was found, so the two runs cannot be built")
    run, joined = RealSignals(formulation, best.coordinates * SAFETY * math.sqrt(stretch(best))), []
    for oracle, (cls, (dy, du, dp)) in enumerate(zip(classes, differences, strict=True)):
        y, u = run.samples(oracle)
        p = np.multiply(*_halves(cls, y, u))[:, 0] / 2
        # The optimum is in the second run's samples, so the first run's leave it out.
        points, answers = np.r_[np.c_[0 * dy, y], np.c_[dy, y][1:]], np.r_[np.c_[0 * du, u], np.c_[du, u][1:]]
        joined.append(Samples(points, answers, np.r_[p, (p + dp)[1:]]))
    return run.coordinates, joined
