"""Methods with exact line or span searches, from Drori and Taylor, "Efficient first-order methods for
convex minimization: a constructive approach". They need no constant of the function.
"""

from __future__ import annotations

import numpy as np

from iqcpep.base import checks
from iqcpep.methods._tools import Map, Search, Symbol, Symbols, short, thetas
from iqcpep.model.system import System


def steepest_descent() -> System:
    """Gradient descent with exact line search.

    x_{k+1} minimizes f on the line through x_k along ∇f(x_k).

    Returns
    -------
    System
        The method, with the default output "x".

    Examples
    --------
    >>> import iqcpep as iq
    >>> f = iq.SmoothStronglyConvex(m=1, L=3)
    >>> method = iq.methods.steepest_descent()
    >>> round(iq.finite_bound(method, f, N=1, measure="function_gap", initial="function_gap").value, 4)
    0.25
    """
    return System.from_function(lambda x, grad, search: search(x, grad(x)), name="steepest descent")


def greedy(N: int) -> System:
    """The greedy first-order method (GFOM): x_k minimizes f over x_0 + span of all the gradients so far.

    See Drori and Taylor, "Efficient first-order methods for convex minimization: a constructive approach".

    Parameters
    ----------
    N : int
        The number of steps that the method is built for, at most 100.

    Returns
    -------
    System
        The method, with the default output "x".

    Examples
    --------
    >>> import iqcpep as iq
    >>> method = iq.methods.greedy(1)
    >>> round(iq.finite_bound(method, iq.SmoothConvex(L=1), N=1, measure="function_gap").value, 4)
    0.125
    """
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


def ssep_subgradient_search() -> System:
    """Drori and Taylor's subgradient method with an exact line search, which needs no constant and no horizon.

    This is `ssep_subgradient` without its M, R and N: x_{k+1} minimizes f on the line through x_k + (x_0 - x_k)/(k
    + 2) along the sum of the subgradients so far. See Drori and Taylor, "Efficient first-order methods for convex
    minimization: a constructive approach".

    Returns
    -------
    System
        The method, with the default output "x".

    Examples
    --------
    >>> import iqcpep as iq
    >>> method = iq.methods.ssep_subgradient_search()
    >>> round(iq.finite_bound(method, iq.LipschitzConvex(M=1), N=3, measure="function_gap").value, 4)  # M R/sqrt(N + 1)
    0.5
    """

    def step(x: Symbol, anchor: Symbol, total: Symbol, grad: Map, search: Search, k: int) -> Symbols:
        total = total + grad(x)
        return search(x + short(1 / (k + 2)) * (anchor - x), total), anchor, total

    return System.from_function(step, X0=[1, 1, 0], name="SSEP subgradient method with line search")


def ogm_search(N: int) -> System:
    """The optimized gradient method with an exact line search, which needs no L.

    On smooth convex functions, its worst f(x_N) - f* is that of `ogm`. See Drori and Taylor, "Efficient first-order
    methods for convex minimization: a constructive approach".

    Parameters
    ----------
    N : int
        The number of steps that the method is built for.

    Returns
    -------
    System
        The method, with the default output "x".

    Examples
    --------
    >>> import iqcpep as iq
    >>> method = iq.methods.ogm_search(1)
    >>> round(iq.finite_bound(method, iq.SmoothConvex(L=1), N=1, measure="function_gap").value, 4)
    0.125
    """
    theta = thetas(checks.integer("N", N, low=1))

    def step(x: Symbol, anchor: Symbol, total: Symbol, grad: Map, search: Search, k: int) -> Symbols:
        g, weight = grad(x), short(1 / theta(k + 1))
        total = total + theta(k) * g
        return search(x + weight * (anchor - x), (1 - weight) * g + 2 * weight * total), anchor, total

    return System.from_function(step, X0=[1, 1, 0], name="OGM with line search")


def universal(N: int) -> System:
    """The universal method: a search in three dimensions that is optimal on smooth and on Lipschitz functions.

    Each step minimizes f over x_0 plus the span of x_k - x_0 and two weighted sums of the gradients so far. The
    function must be convex, and none of its constants is needed. See Drori and Taylor, "Efficient first-order
    methods for convex minimization: a constructive approach".

    Parameters
    ----------
    N : int
        The number of steps that the method is built for.

    Returns
    -------
    System
        The method, with the default output "x".

    Examples
    --------
    >>> import iqcpep as iq
    >>> method = iq.methods.universal(3)
    >>> round(iq.finite_bound(method, iq.LipschitzConvex(M=1), N=3, measure="function_gap").value, 4)  # M R/sqrt(N + 1)
    0.5
    """
    theta = thetas(checks.integer("N", N, low=1))

    def step(x: Symbol, anchor: Symbol, plain: Symbol, weighted: Symbol, grad: Map, search: Search, k: int) -> Symbols:
        g, weight = grad(x), short(1 / theta(k + 1))
        plain, weighted = plain + g, weighted + theta(k) * g
        return (search(anchor, x - anchor, plain, (1 - weight) * g + 2 * weight * weighted), anchor, plain, weighted)

    return System.from_function(step, X0=[1, 1, 0, 0], name="universal method")
