"""The least rate that a window proves, by one interior-point path along which the rate falls.

The program maximizes a margin at a fixed rate. Whenever the margin stands clear of the duality gap,
the rate takes most of a Newton step toward margin zero, and the same iterate carries on. When the
margin nears rounding, the coordinates are recentred and a new path starts. A failed solve only ends
a path: the rate returned is one whose certificate was verified.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from iqcpep.asymptotic.dissipation import Candidate, Dissipation
from iqcpep.base.types import Array
from iqcpep.proof.lyapunov import Window
from iqcpep.proof.rate_certificate import RateCertificate, rate_claims
from iqcpep.sdp.interior import Iterate
from iqcpep.sdp.program import Program

THIN = 1e-10  # a margin under this is recentred
_Step = tuple[float, Program, Array]


def certify(candidate: Candidate, rho: float) -> RateCertificate | None:
    """The candidate's certificate, without its constant, if it verifies."""
    if not 0 < candidate.floor < math.inf:
        return None
    proofs = candidate.verified(rate_claims(candidate.lyapunov, rho, candidate.floor))
    return RateCertificate(rho, candidate.floor, candidate.lyapunov, proofs) if proofs else None


def _start(problem: Dissipation, rho: float) -> Iterate:
    program = problem.program(rho)
    point = Iterate(program, np.arange(len(program.b)))
    point.exactness = 1e-1
    return point


def _is_infeasible(point: Iterate) -> bool:
    return bool(point.primal_value > 10 * abs(point.primal_residual) @ abs(point.weights))


def feasible(window: Window, rho: float) -> Candidate | None:
    """A candidate at this one rate, if one is found."""
    problem = Dissipation(window, "weighted", rho)
    with contextlib.suppress(np.linalg.LinAlgError, FloatingPointError), np.errstate(all="raise", under="ignore"):
        point = _start(problem, rho)
        for _ in range(60):
            point.step()
            if point.gap < -point.dual_value and (weights := problem.repaired(point)) is not None:
                return problem.candidate(point.program, weights)
            if point.gap < 1e-11 or _is_infeasible(point):
                break
    return None


def _path(problem: Dissipation, rho: float, lower: float, tolerance: float) -> tuple[list[_Step], bool]:
    """The dual points that had a margin; and whether the last one's rate is within the tolerance of the least."""
    found: list[_Step] = []
    ceiling = 3 * rho  # past it, the coordinates no longer suit
    with contextlib.suppress(np.linalg.LinAlgError, FloatingPointError), np.errstate(all="raise", under="ignore"):
        point = _start(problem, rho)
        for _ in range(80):
            point.step()
            margin, new = -point.dual_value, rho
            if margin > point.gap and (weights := problem.repaired(point)) is not None:
                found.append((rho, point.program, weights))
                slope = max(problem.slope(point, rho), 1e-300)
                if 1.5 * (margin + point.gap) < tolerance * slope or rho - lower < tolerance:
                    return found, True
                if margin < THIN:
                    break
                new = rho - min(0.85 * margin / slope, 0.9 * (rho - lower))
            elif point.primal_value > 0 and point.gap < -margin:  # the rate is too low
                slope = max(problem.slope(point, rho), 1e-300)
                new = min(rho - 1.3 * margin / slope, (rho + 3 * found[-1][0]) / 4 if found else 1.5 * rho)
            if point.gap < 1e-2 * THIN or new > ceiling:
                break
            if new != rho:
                weights = point.weights.copy()
                weights[-1] += slope * (new - rho)
                point.retarget(problem.moved(point.program, rho, new), weights)
                rho = new
    return found, False


def least_rate(window: Window, multiplier: str, lower: float, start: float, tolerance: float) -> RateCertificate | None:
    """The certificate of the least rate found above `lower`, searching from the rate `start`."""
    found: list[tuple[Candidate, float]] = []
    problem, rho, idle = Dissipation(window, multiplier, start), start, 0
    for _ in range(60):
        path, done = _path(problem, rho, lower, tolerance)
        if not path and not found and rho < 1e12 * max(lower, 1.0):
            rho = lower + 6 * (rho - lower) + tolerance
            problem = Dissipation(window, multiplier, rho)
            continue
        if not path:
            break
        idle = idle + 1 if found and path[-1][0] > rho - tolerance / 4 else 0
        rho, program, weights = path[-1]
        with contextlib.suppress(np.linalg.LinAlgError):
            found += [(problem.candidate(*step[1:]), step[0]) for step in (*path[-3:-2], path[-1])]
            if done or idle > 1:
                break
            problem.recentre(program, weights)
    return next(filter(None, (certify(*pair) for pair in reversed(found))), None)
