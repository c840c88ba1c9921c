"""Endurance: seeded random problems, awkward on purpose, each checked from outside the solver.

    python benchmarks/campaign.py [--count 2000] [--first 0] [--out campaign.jsonl]

A bracket is *wrong* if a plain loop on a random member of the classes exceeds its upper end, or if the
same loop on the worst case's own functions misses its lower end by more than 1e-4 where floats can tell.
"""

from __future__ import annotations

import argparse
import collections
import math
import time
import warnings
from typing import Any

import numpy as np

import iqcpep as iq

KINDS = ("momentum", "time-varying", "unstable", "non-minimal", "deadbeat", "zero steps", "repeated points", "channels")


def problem(seed: int) -> tuple[str, iq.System, list[Any], int, str]:
    """(kind, system, classes, N, measure)."""
    random = np.random.default_rng(seed)
    kind, N = KINDS[seed % len(KINDS)], int(random.integers(0, 61))
    L, excess = 10 ** random.uniform(-8, 8), 10 ** random.uniform(-6, 8)
    m = L / (1 + excess)
    f, classes = iq.SmoothStronglyConvex(m, L), None
    alpha, beta, gamma = random.uniform(0.1, 1.9) / L, random.uniform(0, 0.9), random.uniform(0, 0.9)
    system = iq.methods.momentum(alpha, beta, gamma * random.integers(2))
    if kind == "time-varying":
        a, b = random.uniform(0.1, 2.2, N + 1) / L, random.uniform(-0.2, 0.9, N + 1)
        A, B = [[[1 + x, -x], [1, 0]] for x in b], [[[-x], [0]] for x in a]
        system = iq.System(A, B, [[[1 + g, -g]] for g in random.uniform(0, 0.5, N + 1)])
    elif kind == "unstable":
        n = int(random.integers(1, 5))
        A = random.standard_normal((n, n))
        A *= random.uniform(1.0, 1.5) / max(abs(np.linalg.eigvals(A)))
        system = iq.System(A, random.standard_normal(n) / L, random.standard_normal(n))
    elif kind == "non-minimal":
        (A, B, C, _), pole, seen = system.matrices(), random.uniform(-1.1, 1.1), random.integers(2)
        system = iq.System(
            np.block([[A, np.zeros((2, 1))], [np.zeros((1, 2)), pole]]), [*B[:, 0], (1 - seen) / L], [*C[0], seen]
        )
    elif kind == "deadbeat":  # on the slope m, L or the middle one, a step lands on the optimum
        system = iq.methods.gradient_descent(1 / random.choice([L, L, (m + L) / 2, max(m, L / 3)], N + 1))
    elif kind == "zero steps":
        system = iq.methods.gradient_descent(random.uniform(0.1, 1.9, N + 1) * (random.random(N + 1) < 0.7) / L)
    elif kind == "repeated points":  # some rows of H return to an earlier point
        H = np.tril(np.cumsum(np.diag(random.uniform(0.2, 1.8, N + 1)), axis=0))
        for row in np.flatnonzero(random.random(N + 1) < 0.25):
            H[row] = H[random.integers(row)] if row else 0.0
        system = iq.methods.fixed_step(H, L)
    elif kind == "channels":
        N, which = N // 2, random.integers(4)  # two calls a step
        system, classes = [
            (iq.methods.proximal_gradient(alpha), [f, iq.Convex()]),
            (iq.methods.douglas_rachford(10 ** random.uniform(-1, 1) / L, random.uniform(0.5, 1.5)), [iq.Convex(), f]),
            (iq.methods.extragradient(alpha / 2), [f]),
            (iq.System([[1]], [[-alpha / 2, -alpha / 2]], [[1], [1]], [[0, 0], [-gamma / L, 0]]), [f, f]),
        ][which]
    measure = "distance" if classes else random.choice(["distance", "distance", "function_gap", "gradient_norm"])
    return kind, system, classes or [f], N, str(measure)


class Kinked:
    """A separable function whose curvature jumps between m and L at random places of all sizes."""

    def __init__(self, cls: Any, unit: float, random: Any) -> None:
        ends = np.sort(10 ** random.uniform(-6, 1, 6))
        self.knots = np.r_[-1e150, -ends[::-1], 0, ends * random.uniform(0.5, 2), 1e150]
        self.slopes = random.choice([cls.m, min(cls.L, 1e3 * unit)], len(self.knots) - 1)

    def _covered(self, y: Any) -> Any:
        return np.clip(np.asarray(y)[:, None], self.knots[:-1], self.knots[1:])

    def gradient(self, y: Any) -> Any:
        """The derivative, zero at zero."""
        return (self._covered(y) - self._covered(0 * y)) @ self.slopes

    def value(self, y: Any) -> float:
        """The integral of the derivative."""
        far, near = self._covered(y), self._covered(0 * y)
        return float((((far - near) * (y[:, None] - (far + near) / 2)) @ self.slopes).sum())

    def prox(self, y: Any, step: float) -> Any:
        """The inverse of y + step · gradient, piece by piece."""
        images = self.knots + step * self.gradient(self.knots)
        covered = np.clip(y[:, None], images[:-1], images[1:]) - np.clip(0, images[:-1], images[1:])
        return covered @ (1 / (1 + step * self.slopes))


def ratio(system: iq.System, oracles: list[Any], x0: Any, N: int, measure: str) -> tuple[float, float]:
    """The measure of one run from ‖z‖ = 1, and by how much one step of it cancels, which rounding is relative to."""
    run = iq.simulate(system, oracles, x0, N)
    y, sizes = run.output()[-1], np.linalg.norm(run.x, axis=(1, 2))
    gradient = oracles[0].gradient(y) if measure == "gradient_norm" else y
    with np.errstate(all="ignore"):
        loss = np.nanmax([1.0, *(np.maximum.accumulate(sizes)[:-1] if system.n_states > 4 else sizes[:-1]) / sizes[1:]])
        loss *= sizes[-1] / np.linalg.norm(y)
    return oracles[0].value(y) if measure == "function_gap" else float(gradient @ gradient), float(loss)


def check(seed: int) -> dict[str, Any]:
    """One problem's outcome."""
    kind, system, classes, N, measure = problem(seed)
    row, start = {"kind": kind, "N": N, "measure": measure}, time.perf_counter()
    warnings.simplefilter("ignore", iq.AccuracyWarning)
    try:
        bound = iq.finite_bound(system, classes, N, measure=measure)
    except OverflowError:
        return row | {"outcome": "out of range"}
    except iq.SolverError:
        return row | {"outcome": "refused"}
    row |= {"seconds": time.perf_counter() - start, "gap": bound.gap, "upper": bound.upper}
    random, unit = np.random.default_rng(seed), min(cls.L for cls in classes)
    for _ in range(4):
        z = random.standard_normal((system.X0.shape[1], 2))
        oracles = [Kinked(cls, unit, random) for cls in classes]
        value, loss = ratio(system, oracles, system.X0 @ z / np.linalg.norm(z), N, measure)
        if value > bound.upper * (1 + 1e-9 + 1e-13 * loss) + 1e-300:
            return row | {"outcome": "wrong"}
    worst = bound.worst_case()
    value, loss = ratio(system, list(worst.functions.values()), worst.x0, N, measure)
    row["replay"] = abs(value / bound.lower - 1) if bound.lower and loss < 1e9 else math.nan
    return row | {"outcome": "closed" if bound.gap <= 1e-6 else "wide"}


def main() -> None:
    """Run the campaign, and print the tally."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--out", help="keep the results here, and resume from them")
    options = parser.parse_args()
    rows = iq.sweep(check, {"seed": range(options.first, options.first + options.count)}, path=options.out).records()
    for row in rows:
        row["outcome"] = row.get("outcome") or "crash"
        if row["outcome"] not in ("closed", "out of range") or (row.get("replay") or 0) > 1e-4 or row["message"]:
            print({key: f"{value:.2g}" if isinstance(value, float) else value for key, value in row.items() if value})
    print(dict(collections.Counter(row["outcome"] for row in rows)))
    replays = [row["replay"] for row in rows if row.get("replay") is not None and not math.isnan(row["replay"])]
    print(f"replayed to 1e-4: {sum(error <= 1e-4 for error in replays)} of {len(replays)}")
    seconds = [row["seconds"] for row in rows if row.get("seconds")]
    print(f"seconds: median {np.median(seconds):.2f}, mean {np.mean(seconds):.2f}, longest {max(seconds):.1f}")


if __name__ == "__main__":
    main()
