"""Methods with exact line or span searches, from Drori and Taylor, "Efficient first-order methods for
convex minimization: a constructive approach". They need no constant of the function.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from iqcpep.base import checks
from iqcpep.methods._tools import short, thetas
from iqcpep.methods.splitting import quasi_monotone_subgradient
from iqcpep.model.system import System


def steepest_descent() -> System:
    """Gradient descent with exact line search."""
    return System.from_function(lambda x, grad, search: search(x, grad(x)), name="steepest descent")


def greedy(N: int) -> System:
    """The greedy first-order method (GFOM): x_k minimizes f over x_0 + span of all the gradients so far."""
    N = checks.integer("N", N, low=1, high=100)
    n = 2 + 2 * N  # x_k, x_0, then each step's gradient, then each step's x - x_0
    A, B = np.eye(n), np.zeros((N, n, 2))
    A[0] = A[1]
    for k in range(N):
        B[k, 2 + k, 0] = B[k, 0, 1] = B[k, 2 + N + k, 1] = 1
    return System(
        A,
        B,
        np.eye(2, n),
        X0=np.eye(n)[:2].sum(axis=0),
        oracles=["f", "f"],
        kinds=["query", "search"],
        directions=np.eye(2 * N + 1, n + 2, k=2),
        outputs={"x": np.eye(n)[0]},
        output="x",
        name="greedy method",
    )


def ssep_subgradient(N: int, M: float = 1.0, R: float = 1.0) -> System:
    """The fixed-step method that attains M R / sqrt(N + 1) at its last iterate."""
    return quasi_monotone_subgradient(N, M, R).replace(name="SSEP subgradient method")


def ssep_subgradient_search() -> System:
    """The same with an exact line search, which needs none of M, R and N."""

    def step(x: Any, anchor: Any, total: Any, grad: Any, search: Any, k: int) -> Any:
        total = total + grad(x)
        return search(x + short(1 / (k + 2)) * (anchor - x), total), anchor, total

    return System.from_function(step, X0=[1, 1, 0], name="SSEP subgradient method with line search")


def ogm_search(N: int) -> System:
    """OGM with an exact line search, which needs no L."""
    theta = thetas(checks.integer("N", N, low=1))

    def step(x: Any, anchor: Any, total: Any, grad: Any, search: Any, k: int) -> Any:
        g, weight = grad(x), short(1 / theta(k + 1))
        total = total + theta(k) * g
        return search(x + weight * (anchor - x), (1 - weight) * g + 2 * weight * total), anchor, total

    return System.from_function(step, X0=[1, 1, 0], name="OGM with line search")


def universal(N: int) -> System:
    """The universal method: a search in three dimensions that is optimal on smooth and on Lipschitz functions."""
    theta = thetas(checks.integer("N", N, low=1))

    def step(x: Any, anchor: Any, plain: Any, weighted: Any, grad: Any, search: Any, k: int) -> Any:
        g, weight = grad(x), short(1 / theta(k + 1))
        plain, weighted = plain + g, weighted + theta(k) * g
        return (search(anchor, x - anchor, plain, (1 - weight) * g + 2 * weight * weighted), anchor, plain, weighted)

    return System.from_function(step, X0=[1, 1, 0, 0], name="universal method")
