"""Methods for sums, sets and operators. Exercise numbers are those of Taylor and Goujaud,
"On worst-case analyses for first-order optimization methods".

A step size may be a number, a list, or a callable k -> number.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

from iqcpep.base import checks
from iqcpep.methods._tools import scheduled, short, thetas
from iqcpep.model.system import System


def proximal_point(gamma: Any = 1.0) -> System:
    """x' = prox_{γ f}(x), for a function or a monotone operator (Rockafellar; Exercises 4 and 6)."""
    return scheduled("gamma", gamma, lambda g: lambda x, prox: prox(x, g), name="proximal point")


def proximal_gradient(alpha: Any) -> System:
    """x' = prox_{α h}(x - α ∇f(x)), with oracles f and h (Exercise 9)."""
    return scheduled("alpha", alpha, lambda a: lambda x, grad, prox: prox(x - a * grad(x), a), name="proximal gradient")


def projected_gradient(alpha: Any) -> System:
    """Proximal gradient, for an Indicator as the class of h (Exercise 5)."""
    return proximal_gradient(alpha).replace(name="projected gradient")


def fista(L: float = 1.0) -> System:
    """Beck and Teboulle's FISTA, with oracles f and h. The default output "x" is the proximal point."""
    L, theta = checks.positive("L", L), thetas()

    def step(x: Any, y: Any, grad: Any, prox: Any, k: int) -> Any:
        new = prox(y - grad(y) / L, 1 / Fraction(L))
        return new, new + short((theta(k) - 1) / theta(k + 1)) * (new - x)

    return System.from_function(step, X0=[1, 1], name="FISTA")


def frank_wolfe() -> System:
    """x' = x + 2/(k+2) (s - x), where s minimizes <∇f(x), ·> over the set h (Exercise 5)."""

    def step(x: Any, grad: Any, lmo: Any, k: int) -> Any:
        return x + short(2 / (k + 2)) * (lmo(grad(x)) - x)

    return System.from_function(step, name="Frank-Wolfe")


def subgradient(gamma: Any) -> System:
    """x' = x - γ_k g with g ∈ ∂f(x) (Exercise 8)."""
    return scheduled("gamma", gamma, lambda g: lambda x, grad: x - g * grad(x), name="subgradient method")


def quasi_monotone_subgradient(N: int, M: float = 1.0, R: float = 1.0) -> System:
    """Nesterov and Shikhman's method (Exercise 8), which is also Drori and Taylor's SSEP subgradient method."""
    size = checks.positive("R", R) / (checks.positive("M", M) * math.sqrt(checks.integer("N", N) + 1))

    def step(x: Any, anchor: Any, total: Any, grad: Any, k: int) -> Any:
        total = total + grad(x)
        return x + short(1 / (k + 2)) * (anchor - x) - size * total / (k + 2), anchor, total

    return System.from_function(step, X0=[1, 1, 0], name="quasi-monotone subgradient")


def halpern() -> System:
    """x' = T(x) + (x_0 - T(x))/(k+2), where the oracle is the map T (Exercise 7)."""

    def step(x: Any, anchor: Any, grad_T: Any, k: int) -> Any:
        image = grad_T(x)
        return image + short(1 / (k + 2)) * (anchor - image), anchor

    return System.from_function(step, X0=[1, 1], name="Halpern")


def krasnoselskii_mann(weight: Any = None) -> System:
    """x' = x + w_k (T(x) - x); by default w_k = (k+1)/(k+2) (Exercise 7)."""
    weight = (lambda k: short((k + 1) / (k + 2))) if weight is None else weight
    return scheduled("weight", weight, lambda w: lambda x, grad_T: x + w * (grad_T(x) - x), name="Krasnoselskii-Mann")


def douglas_rachford(alpha: float = 1.0, theta: float = 1.0) -> System:
    """x = prox_{α h}(w), y = prox_{α f}(2x - w), w' = w + θ(y - x). The oracles are h, then f (Exercise 10)."""
    alpha, theta = checks.positive("alpha", alpha), checks.real("theta", theta)

    def step(w: Any, prox_h: Any, prox_f: Any) -> Any:
        x = prox_h(w, alpha)
        return w + theta * (prox_f(2 * x - w, alpha) - x)

    return System.from_function(step, name="Douglas-Rachford")


def alternating_projections() -> System:
    """x' = P_2(P_1(x)), with sets Q1 and Q2 (Exercise 11)."""
    return System.from_function(
        lambda x, project_Q1, project_Q2: project_Q2(project_Q1(x)), name="alternating projections"
    )


def averaged_projections() -> System:
    """x' = (P_1(x) + P_2(x))/2, with sets Q1 and Q2 (Exercise 11)."""
    return System.from_function(
        lambda x, project_Q1, project_Q2: (project_Q1(x) + project_Q2(x)) / 2, name="averaged projections"
    )


def dykstra() -> System:
    """Dykstra's projections onto the sets Q1 and Q2, with corrections that start at zero (Exercise 11)."""

    def step(x: Any, p: Any, q: Any, project_Q1: Any, project_Q2: Any) -> Any:
        y = project_Q1(x + p)
        new = project_Q2(y + q)
        return new, x + p - y, y + q - new

    return System.from_function(step, X0=[1, 0, 0], name="Dykstra")


def extragradient(alpha: Any) -> System:
    """Korpelevich's x' = x - α F(x - α F(x)): two calls of one oracle in a step."""
    return scheduled("alpha", alpha, lambda a: lambda x, grad: x - a * grad(x - a * grad(x)), name="extragradient")
