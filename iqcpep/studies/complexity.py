"""What no method can beat."""

from __future__ import annotations

import math

from iqcpep.base import checks
from iqcpep.model.classes import SmoothStronglyConvex


def lower_complexity_bound(f: SmoothStronglyConvex, N: int) -> float:
    """The worst case of ‖x_N - x*‖²/‖x_0 - x*‖² that no method with N gradients can beat.

    The formula is that of Taylor and Drori, "An optimal gradient method for smooth strongly convex minimization",
    section 2.3.

    Parameters
    ----------
    f : SmoothStronglyConvex
        The class of functions, with a finite L.
    N : int
        The number of gradients that a method may ask for.

    Returns
    -------
    float
        The ratio of squared distances.

    Examples
    --------
    >>> import iqcpep as iq
    >>> round(iq.design.lower_complexity_bound(iq.SmoothStronglyConvex(m=1, L=3), N=1), 6)
    0.25
    """
    if not isinstance(f, SmoothStronglyConvex) or not 0 < f.L < math.inf:
        raise ValueError(f"the lower complexity bound needs SmoothStronglyConvex with a finite L, got {checks.show(f)}")
    q, value = f.m / f.L, 1.0  # value is their λ_k²/q
    for _ in range(checks.integer("N", N, high=10**6)):
        value *= ((1 - math.sqrt(q * (1 - (1 - q) * value))) / (1 + q * value)) ** 2
    return value
