"""Time-varying methods for one smooth function, each started from one point.

Every point of such a method is x_0 less a weighted sum of the gradients so far. `fixed_step` builds a method
from these weights, and `step_matrix` reads them off one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from iqcpep.base import checks
from iqcpep.base.types import Array, Number, Numbers
from iqcpep.methods._tools import (
    Map,
    Symbol,
    Symbols,
    as_given,
    curvatures,
    nesterov_momentum,
    recurrence,
    short,
    thetas,
)
from iqcpep.model.arguments import SystemLike
from iqcpep.model.system import System, as_system


def item(m: float, L: float) -> System:
    """Taylor and Drori's information-theoretic exact method (ITEM), for smooth strongly convex functions.

    At every N, no method that uses N gradients has a smaller worst case of ‖z_N - x*‖²/‖z_0 - x*‖², where x* is the
    minimizer. See Taylor and Drori, "An optimal gradient method for smooth strongly convex minimization".

    Parameters
    ----------
    m, L : float
        The least and the greatest curvature of the function, with 0 ≤ m ≤ L.

    Returns
    -------
    System
        The method, with the outputs "z" (the default) and "x".

    Examples
    --------
    >>> import iqcpep as iq
    >>> method = iq.methods.item(m=1, L=10)
    >>> round(iq.finite_bound(method, iq.SmoothStronglyConvex(m=1, L=10), N=3).value, 4)
    0.1932
    """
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

    def mixture(weight: float) -> list[float | Fraction]:
        above, below = weight.as_integer_ratio()
        return [Fraction(below - above, below), weight]

    def A(k: int) -> list[list[float | Fraction]]:
        beta, delta = coefficients(k)
        return [mixture(q * delta * beta), mixture(beta)]

    return System(
        A,
        lambda k: [-coefficients(k)[1] / L, -1 / L],
        lambda k: mixture(coefficients(k)[0]),
        X0=[1, 1],
        outputs={"z": [1, 0], "x": [0, 1]},
        output="z",
        name="ITEM",
    )


def two_momentum(
    zeta: Callable[[int], Number], eta: Callable[[int], float], L: float, *, output: str, name: str
) -> System:
    """y' = x - ∇f(x)/L and x' = y' + ζ_k (y' - y) + η_k (y' - x), with outputs "primary" y, "secondary" x."""
    curvature = as_given(checks.positive("L", L), L)

    def momentum(k: int) -> Number:
        return weight if isinstance(weight := zeta(k), Fraction) else short(weight)

    def A(k: int) -> list[list[Number]]:
        weight = momentum(k)
        return [[1 + weight, -weight], [1, 0]]

    def B(k: int) -> list[Number]:
        divisor = Fraction(curvature) if isinstance(zeta(k), Fraction) else curvature
        return [-(1 + momentum(k) + eta(k)) / divisor, -1 / divisor]

    return System(
        A,
        B,
        [1, 0],
        X0=[1, 1],
        outputs={"secondary": [1, 0], "primary": [0, 1]},
        output=output,
        name=name,
    )


def fgm(L: float = 1.0, *, rational: bool = False) -> System:
    """Nesterov's fast gradient method (FGM), for smooth convex functions.

        y_{k+1} = x_k - ∇f(x_k)/L
        x_{k+1} = y_{k+1} + (θ_k - 1)/θ_{k+1} (y_{k+1} - y_k)

    Here θ_0 = 1 and θ_{k+1} = (1 + sqrt(4θ_k² + 1))/2. See Taylor, Hendrickx and Glineur, "Smooth strongly convex
    interpolation and exact worst-case performance of first-order methods", section 4.2.

    Parameters
    ----------
    L : float, default 1
        The Lipschitz constant of the gradient.
    rational : bool, default False
        Take the momentum k/(k + 3), in exact fractions, in place of (θ_k - 1)/θ_{k+1}.

    Returns
    -------
    System
        The method, with the outputs "primary" (y, the default) and "secondary" (x).

    Examples
    --------
    >>> import iqcpep as iq
    >>> method = iq.methods.fgm(L=1)
    >>> round(iq.finite_bound(method, iq.SmoothConvex(L=1), N=2, measure="function_gap").value, 4)
    0.1
    """
    return two_momentum(nesterov_momentum(rational), lambda _: 0, L, output="primary", name="FGM")


def mfgm(L: float = 1.0, *, N: int) -> System:
    """Nesterov's variant for small gradients: the fast gradient method with no momentum from step N/2 - 1 on.

    The sequences x and y are those of `fgm`. See Taylor, Hendrickx and Glineur, "Smooth strongly convex
    interpolation and exact worst-case performance of first-order methods", section 4.3.

    Parameters
    ----------
    L : float, default 1
        The Lipschitz constant of the gradient.
    N : int
        The number of steps that the method is built for.

    Returns
    -------
    System
        The method, with the outputs "primary" (y, the default) and "secondary" (x).

    Examples
    --------
    >>> import iqcpep as iq
    >>> method = iq.methods.mfgm(L=1, N=4)
    >>> round(iq.finite_bound(method, iq.SmoothConvex(L=1), N=4, measure="gradient_norm").value, 4)
    0.04
    """
    theta, N = thetas(), checks.integer("N", N)

    def zeta(k: int) -> float:
        return (theta(k) - 1) / theta(k + 1) if k < N / 2 - 1 else 0.0

    return two_momentum(zeta, lambda _: 0.0, L, output="primary", name="MFGM")


def ogm(L: float = 1.0, *, N: int) -> System:
    """Kim and Fessler's optimized gradient method (OGM) for N steps on a smooth convex function.

        y_{k+1} = x_k - ∇f(x_k)/L
        x_{k+1} = y_{k+1} + (θ_k - 1)/θ_{k+1} (y_{k+1} - y_k) + θ_k/θ_{k+1} (y_{k+1} - x_k)

    Here θ_0 = 1 and θ_{k+1} = (1 + sqrt(4θ_k² + 1))/2, except that the last term θ_N has 8 in place of 4.

    Parameters
    ----------
    L : float, default 1
        The Lipschitz constant of the gradient.
    N : int
        The number of steps that the method is built for.

    Returns
    -------
    System
        The method, with the outputs "secondary" (x, the default) and "primary" (y).

    Examples
    --------
    >>> import iqcpep as iq
    >>> method = iq.methods.ogm(L=1, N=1)
    >>> round(iq.finite_bound(method, iq.SmoothConvex(L=1), N=1, measure="function_gap").value, 4)  # L/(2θ_N²)
    0.125
    """
    theta = thetas(checks.integer("N", N, low=1))
    return two_momentum(
        lambda k: (theta(k) - 1) / theta(k + 1), lambda k: theta(k) / theta(k + 1), L, output="secondary", name="OGM"
    )


def ogm_g(L: float = 1.0, *, N: int) -> System:
    """Kim and Fessler's OGM-G, which makes the last gradient small, given the first function gap.

        y_{k+1} = x_k - ∇f(x_k)/L
        x_{k+1} = y_{k+1} + (2t_{k+1} - 1)/(2t_k - 1) ((1 - 1/t_k)(y_{k+1} - y_k) + y_{k+1} - x_k)

    Here t_k = θ_{N-k}, for the θ of `ogm`. See Kim and Fessler, "Optimizing the efficiency of first-order methods for
    decreasing the gradient of smooth convex functions".

    Parameters
    ----------
    L : float, default 1
        The Lipschitz constant of the gradient.
    N : int
        The number of steps that the method is built for.

    Returns
    -------
    System
        The method, with the outputs "secondary" (x, the default) and "primary" (y).

    Examples
    --------
    >>> import iqcpep as iq
    >>> method, f = iq.methods.ogm_g(L=1, N=1), iq.SmoothConvex(L=1)
    >>> round(iq.finite_bound(method, f, N=1, measure="gradient_norm", initial="function_gap").value, 4)  # 2L/θ_N²
    0.5
    """
    N = checks.integer("N", N, low=1)
    theta = thetas(N)

    def eta(k: int) -> float:
        if k >= N:
            raise IndexError(f"the method was built for N = {N} steps")
        return (2 * theta(N - k - 1) - 1) / (2 * theta(N - k) - 1)

    return two_momentum(lambda k: eta(k) * (1 - 1 / theta(N - k)), eta, L, output="secondary", name="OGM-G")


def convex_heavy_ball(L: float = 1.0) -> System:
    """Heavy ball for smooth convex functions, with a momentum that grows and a step size that shrinks.

        x_{k+1} = x_k + k/(k + 2) (x_k - x_{k-1}) - ∇f(x_k)/((k + 2) L)

    See Taylor and Goujaud, "On worst-case analyses for first-order optimization methods", Exercise 3.

    Parameters
    ----------
    L : float, default 1
        The Lipschitz constant of the gradient.

    Returns
    -------
    System
        The method, with the outputs "x" (the default) and "previous".

    Examples
    --------
    >>> import iqcpep as iq
    >>> method = iq.methods.convex_heavy_ball(L=1)
    >>> round(iq.finite_bound(method, iq.SmoothConvex(L=1), N=3, measure="function_gap").value, 4)
    0.125
    """
    L = checks.positive("L", L)

    def step(x: Symbol, previous: Symbol, grad: Map, k: int) -> Symbols:
        return x + Fraction(k, k + 2) * (x - previous) - grad(x) / ((k + 2) * L), x

    return System.from_function(step, X0=[1, 1], name="convex heavy ball")


def _padded(H: object) -> object:
    """Rows of lengths 1, 2, 3, ... filled with zeros to a square; anything else as it is."""
    if isinstance(H, list | tuple) and all(np.ndim(row) == 1 and len(row) == i + 1 for i, row in enumerate(H)):
        return [[*row, *[0] * (len(H) - len(row))] for row in H]
    return H


def fixed_step(H: Numbers, L: float = 1.0) -> System:
    """A method with fixed steps, from its matrix H: x_i = x_0 - Σ_k H[i-1, k] ∇f(x_k)/L.

    See Taylor, Hendrickx and Glineur, "Smooth strongly convex interpolation and exact worst-case performance of
    first-order methods", Definition 4.

    Parameters
    ----------
    H : array_like
        A lower triangular N x N matrix, or its rows without the zeros above the diagonal.
    L : float, default 1
        The Lipschitz constant of the gradient.

    Returns
    -------
    System
        The method, which has N steps.

    Examples
    --------
    >>> import iqcpep as iq
    >>> method = iq.methods.fixed_step([[1], [1, 1]])
    >>> round(iq.finite_bound(method, iq.SmoothConvex(L=1), N=2, measure="function_gap").value, 4)
    0.1
    """
    H, L = np.atleast_2d(checks.array("H", _padded(H))), checks.positive("L", L)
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


def step_matrix(system: SystemLike, N: int, L: float = 1.0, output: str | None = None) -> Array:
    """The matrix H with which `fixed_step` repeats a method that takes one gradient a step.

    The method starts at rest: from one point, with no momentum. The last row of H gives its output after N steps,
    and the other rows give the points at which it takes gradients.

    Parameters
    ----------
    system : System or python-control system
        The method. Its steps must be explicit, so it may take no proximal step.
    N : int
        The number of steps.
    L : float, default 1
        H is in units of 1/L.
    output : str, optional
        The output to end on; by default the system's own.

    Returns
    -------
    ndarray
        H, lower triangular and N x N.

    Examples
    --------
    >>> import iqcpep as iq
    >>> iq.methods.step_matrix(iq.methods.gradient_descent([1.5, 2]), N=2).tolist()
    [[1.5, 0.0], [1.5, 2.0]]
    """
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
