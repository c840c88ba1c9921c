"""Time-varying methods for one smooth function, each started from one point.

THG is Taylor, Hendrickx and Glineur, "Smooth strongly convex interpolation and exact worst-case
performance of first-order methods".
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from iqcpep.base import checks
from iqcpep.base.types import Array
from iqcpep.methods._tools import curvatures, recurrence, short, thetas
from iqcpep.model.system import System, as_system


def item(m: float, L: float) -> System:
    """Taylor and Drori's information-theoretic exact method. The outputs are "z" (default) and "x"."""
    m, L = curvatures(m, L, zero=True)
    q = m / L

    # In a = 1/A_k the recurrence cannot overflow. ratio(a) is A_k / ((1 - q)² A_{k+1}).
    def ratio(a: float) -> float:
        return 1 / (1 + q + 2 * a + 2 * math.sqrt((1 + a) * (q + a)))

    inverse = recurrence((1 - q) ** 2 / 4, lambda a: a * (1 - q) ** 2 * ratio(a))

    def coefficients(k: int) -> tuple[float, float]:
        if k == 0:
            return 0.0, 2 / (1 + q)
        a = inverse(k - 1)
        return (1 - q) * ratio(a), (a + math.sqrt((1 + a) * (q + a))) / (q + (1 + q) * a)

    def A(k: int) -> list[list[float | Fraction]]:
        beta, delta = coefficients(k)
        return [[1 - Fraction(weight), weight] for weight in (q * delta * beta, beta)]

    return System(
        A,
        lambda k: [-coefficients(k)[1] / L, -1 / L],
        lambda k: A(k)[1],
        X0=[1, 1],
        outputs={"z": [1, 0], "x": [0, 1]},
        output="z",
        name="ITEM",
    )


def two_momentum(zeta: Callable[[int], float], eta: Callable[[int], float], L: float, **options: Any) -> System:
    """y' = x - ∇f(x)/L and x' = y' + ζ_k (y' - y) + η_k (y' - x), with outputs "primary" y, "secondary" x."""
    L = checks.positive("L", L)
    return System(
        lambda k: [[1 + short(zeta(k)), -short(zeta(k))], [1, 0]],
        lambda k: [-(1 + short(zeta(k)) + eta(k)) / L, -1 / L],
        [1, 0],
        X0=[1, 1],
        outputs={"secondary": [1, 0], "primary": [0, 1]},
        **options,
    )


def fgm(L: float = 1.0) -> System:
    """Nesterov's fast gradient method (THG, section 4.2). The default output is the primary sequence."""
    theta = thetas()
    return two_momentum(lambda k: (theta(k) - 1) / theta(k + 1), lambda _: 0.0, L, output="primary", name="FGM")


def mfgm(L: float = 1.0, *, N: int) -> System:
    """Nesterov's variant for small gradients: FGM with no momentum from step N/2 - 1 on (THG, section 4.3)."""
    theta, N = thetas(), checks.integer("N", N)

    def zeta(k: int) -> float:
        return (theta(k) - 1) / theta(k + 1) if k < N / 2 - 1 else 0.0

    return two_momentum(zeta, lambda _: 0.0, L, output="primary", name="MFGM")


def ogm(L: float = 1.0, *, N: int) -> System:
    """Kim and Fessler's optimized gradient method for N steps. The default output is the secondary sequence."""
    theta = thetas(checks.integer("N", N, low=1))
    return two_momentum(
        lambda k: (theta(k) - 1) / theta(k + 1), lambda k: theta(k) / theta(k + 1), L, output="secondary", name="OGM"
    )


def convex_heavy_ball(L: float = 1.0) -> System:
    """x' = x + k/(k+2) (x - x_prev) - ∇f(x)/((k+2) L), from Taylor and Goujaud's Exercise 3."""
    L = checks.positive("L", L)

    def step(x: Any, previous: Any, grad: Any, k: int) -> Any:
        return x + short(k / (k + 2)) * (x - previous) - grad(x) / ((k + 2) * L), x

    return System.from_function(step, X0=[1, 1], name="convex heavy ball")


def fixed_step(H: Any, L: float = 1.0) -> System:
    """x_i = x_0 - Σ_k H[i-1, k] ∇f(x_k)/L: THG's Definition 4. H is lower triangular, or its ragged rows."""
    if isinstance(H, list | tuple) and all(np.ndim(row) == 1 and len(row) == i + 1 for i, row in enumerate(H)):
        H = [[*row, *[0] * (len(H) - len(row))] for row in H]
    H, L = np.atleast_2d(checks.array("H", H)), checks.positive("L", L)
    N = len(H)
    if H.shape != (N, N) or np.triu(H, 1).any():
        raise ValueError(f"H must be square and lower triangular, got shape {H.shape}: {checks.show(H.tolist())}")
    # State i at step k is what is known so far of x_{k+i}; the last one stays at x_0.
    A = np.eye(N + 1, k=1)
    A[N, N] = 1
    B = np.zeros((N, N + 1, 1))
    for k in range(N):
        B[k, : N - k, 0] = -H[k:, k] / L
    return System(A, B, np.eye(1, N + 1), X0=np.ones(N + 1), name="fixed-step method")


def step_matrix(system: Any, N: int, L: float = 1.0, output: str | None = None) -> Array:
    """The H with which `fixed_step` repeats a single-gradient system, started at rest, and ends on its output."""
    system, N, L = as_system(system), checks.integer("N", N, low=1), checks.positive("L", L)
    if system.kinds != ("query",):
        raise ValueError(f"a step-size matrix needs one gradient call per step, got {system}")
    output = output and checks.choice("output", output, system.outputs)
    start = system.X0 if system.X0.shape[1] == 1 else system.at_rest().X0
    state, rows = np.hstack([start, np.zeros((system.n_states, N))]), []
    for k in range(N):
        A, B, C, D = system.matrices(k)
        if D.any():
            raise ValueError("a step-size matrix needs explicit steps, but this system has feedthrough")
        rows.append(C[0] @ state)
        state = A @ state
        state[:, k + 1] += B[:, 0]
    points = np.array([*rows, system.row(output, N) @ state])
    if not np.allclose(points[:, 0], 1, rtol=0, atol=1e-9):
        raise ValueError("the system's points are not of the form x_0 - Σ h ∇f: it has no integrator")
    return -L * points[1:, 1:] + 0.0
