"""Gradient descent, and the momentum methods with constant coefficients.

    ξ_{k+1} = ξ_k + β(ξ_k - ξ_{k-1}) - α ∇f(y_k)        y_k = ξ_k + γ(ξ_k - ξ_{k-1})

The state (ξ_k, ξ_{k-1}) is free at the start; `at_rest()` ties it. The output "xi" is ξ_k.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

from scipy.optimize import brentq

from iqcpep.base import checks
from iqcpep.methods._tools import curvatures
from iqcpep.model.schedule import mapped, numbers
from iqcpep.model.system import System


def gradient_descent(alpha: Any, *, periodic: bool = False) -> System:
    """y_{k+1} = y_k - α_k ∇f(y_k). `alpha` is a number, a list (repeated if `periodic`) or `k -> α_k`."""
    steps = mapped(lambda step: -step, numbers("alpha", alpha, periodic=periodic))
    return System(1, steps, 1, periodic=periodic, name="gradient descent")


def momentum(alpha: float, beta: float, gamma: float = 0.0) -> System:
    """The three-parameter family that holds every method of this module."""
    alpha, beta, gamma = checks.real("alpha", alpha), checks.real("beta", beta), checks.real("gamma", gamma)
    A = [[1 + Fraction(beta), -beta], [1, 0]]  # the float 1 + β is rounded, and the row must sum to 1
    return System(A, [-alpha, 0], [1 + Fraction(gamma), -gamma], outputs={"xi": [1, 0]}, name="momentum")


def _is_tuned(method: str, m: Any, L: Any, **coefficients: Any) -> bool:
    given = [value is not None for value in coefficients.values()]
    if (m is None) == (L is None) and all(present == (m is None) for present in given):
        return m is not None
    names = " and ".join(name for name, value in ({"m": m, "L": L} | coefficients).items() if value is not None)
    wanted = " and ".join(f"{name}=" for name in coefficients)
    raise TypeError(f"{method} takes either m= and L=, or {wanted}; it got {names or 'none of them'}")


def heavy_ball(m: Any = None, L: Any = None, *, alpha: Any = None, beta: Any = None) -> System:
    """Polyak's heavy ball; given m and L, tuned for quadratics."""
    if _is_tuned("heavy_ball", m, L, alpha=alpha, beta=beta):
        m, L = curvatures(m, L)
        total = m + L + 2 * math.sqrt(m / L) * L
        alpha, beta = 4 / total, ((L - m) / total) ** 2
    return momentum(alpha, beta).replace(name="heavy ball")


def nesterov(m: Any = None, L: Any = None, *, alpha: Any = None, beta: Any = None) -> System:
    """Nesterov's method for strongly convex functions, with γ = β."""
    if _is_tuned("nesterov", m, L, alpha=alpha, beta=beta):
        m, L = curvatures(m, L)
        alpha, beta = 1 / L, (1 - math.sqrt(m / L)) / (1 + math.sqrt(m / L))
    return momentum(alpha, beta, beta).replace(name="Nesterov")


def triple_momentum(m: Any = None, L: Any = None, *, alpha: Any = None, beta: Any = None, gamma: Any = None) -> System:
    """Van Scoy, Freeman and Lynch's triple momentum, of rate 1 - sqrt(m/L)."""
    if _is_tuned("triple_momentum", m, L, alpha=alpha, beta=beta, gamma=gamma):
        m, L = curvatures(m, L)
        rho = 1 - math.sqrt(m / L)
        alpha, beta, gamma = (1 + rho) / L, rho**2 / (2 - rho), rho**2 / ((1 + rho) * (2 - rho))
    return momentum(alpha, beta, gamma).replace(name="triple momentum")


def robust_momentum(
    m: Any = None, L: Any = None, *, rho: Any = None, alpha: Any = None, beta: Any = None, gamma: Any = None
) -> System:
    """Cyrus, Hu, Van Scoy and Lessard's robust momentum, of rate `rho`.

    `rho` runs from 1 - sqrt(m/L), triple momentum, to 1 - m/L, the most robust. Default: halfway.
    """
    if _is_tuned("robust_momentum", m, L, alpha=alpha, beta=beta, gamma=gamma):
        m, L = curvatures(m, L)
        low, high = 1 - math.sqrt(m / L), 1 - m / L
        rho = (low + high) / 2 if rho is None else checks.real("rho", rho)
        if not low - 1e-12 <= rho <= high + 1e-12:
            raise ValueError(f"rho must lie from 1 - sqrt(m/L) = {low:g} to 1 - m/L = {high:g}, got {rho:g}")
        alpha = (1 - rho) ** 2 * (1 + rho) / m
        beta = L * rho**3 / (L - m) if m < L else 0.0
        gamma = beta / (L * alpha)
    elif rho is not None:
        raise TypeError("robust_momentum takes rho= together with m= and L=, not with coefficients")
    return momentum(alpha, beta, gamma).replace(name="robust momentum")


def optimal_step(N: int, kappa: float = 0.0) -> float:
    """THG's h_opt(N, κ): the best constant step for the function gap, in units of 1/L, with κ = m/L.

    It is where κ/((κ - 1) + (1 - κh)^(-2N)), which is 1/(2Nh + 1) at κ = 0, meets (1 - h)^(2N).
    """
    N, kappa = checks.integer("N", N, low=1), checks.real("kappa", kappa, low=0)
    if kappa > 1:
        raise ValueError(f"kappa is m/L, so at most 1, got {kappa:g}")

    def difference(h: float) -> float:
        power = -2 * N * math.log1p(-kappa * h)
        slow = power + math.log(-math.expm1(-power) / kappa + math.exp(-power)) if kappa else math.log1p(2 * N * h)
        return slow + 2 * N * math.log(h - 1)

    return float(brentq(difference, 1 + 1e-15, 2 / (1 + kappa), xtol=1e-15)) if kappa < 1 - 1e-12 else 1.0


def silver_steps(N: int, L: float = 1.0) -> System:
    """Altschuler and Parrilo's silver step sizes for smooth convex functions; best at N = 2^j - 1."""
    L, ratio = checks.positive("L", L), 1 + math.sqrt(2)
    twos = [(t & -t).bit_length() - 1 for t in range(1, checks.integer("N", N, low=1, high=10**6) + 1)]
    return gradient_descent([(1 + ratio ** (j - 1)) / L for j in twos]).replace(name="silver steps")
