"""A proved rate at a fixed window, beside AutoLyap's unproved one (with Clarabel), in one run.

    python benchmarks/against_autolyap.py

Both search to about 1e-6 in the rate. Our time is for both ends, and AutoLyap's for its estimate of the upper one.
The constant, which is computed when first read, is timed apart.
"""

from __future__ import annotations

import math
import time
import warnings

import cvxpy  # noqa: F401 (imports are not timed)
from autolyap import IterationIndependent, SolverOptions
from autolyap.algorithms import HeavyBallMethod, NesterovConstant, TripleMomentum
from autolyap.problemclass import InclusionProblem, SmoothStronglyConvex

import iqcpep as iq
from iqcpep.base.table import Table


def main() -> None:
    """Print the table."""
    warnings.simplefilter("ignore")
    root, rate, rows, ratios = math.sqrt(10), iq.asymptotic_rate, [], []
    methods = [
        (iq.methods.heavy_ball(1, 10), HeavyBallMethod(4 / (root + 1) ** 2, ((root - 1) / (root + 1)) ** 2), 10),
        (iq.methods.triple_momentum(1, 100), TripleMomentum(1, 100), 100),
        (iq.methods.nesterov(1, 100), NesterovConstant(1, 100), 100),
    ]
    linear = IterationIndependent.LinearConvergence
    for system, algorithm, L in methods:
        for window in (1, 3, 5):
            start = time.perf_counter()
            ours = rate(system, iq.SmoothStronglyConvex(1, L), window)
            lower, proved = ours.lower, time.perf_counter()
            constant = ours.constant
            middle = time.perf_counter()
            P, p, T, t = linear.get_parameters_distance_to_solution(algorithm, h=window - 1)
            theirs = linear.bisection_search_rho(
                InclusionProblem([SmoothStronglyConvex(1, L)]), algorithm, P, T, p, t, h=window - 1,
                S_equals_T=True, s_equals_t=True, remove_C3=True, tol=1e-6, verbosity=0,
                solver_options=SolverOptions(backend="cvxpy", cvxpy_solver="CLARABEL"),
            )["rho"]  # fmt: skip
            seconds = proved - start, middle - proved, time.perf_counter() - middle
            ratios.append(seconds[2] / seconds[0])
            times = (f"{x:.3f}" for x in (*seconds, ratios[-1]))
            rows.append([system.name, window, lower, ours.upper, theirs and math.sqrt(theirs), constant, *times])
    print(Table(["method", "window", "lower", "upper", "AutoLyap", "c", "s", "c s", "AutoLyap s", "ratio"], rows))
    print(f"geometric mean: {math.prod(ratios) ** (1 / len(ratios)):.1f}")


if __name__ == "__main__":
    main()
