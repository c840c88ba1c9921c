"""The proof of a rate by a Zames-Falb multiplier, for a time-invariant loop with one channel.

Put v = u - m y and w = L y - u, and weigh step k by ρ^(-2k). Summing the cyclic condition over the pairs of samples
at lag l, with the weight h_l, and over the pairs with the optimum, cancels the potentials if

    Σ |h_l| ≤ 1   and   Σ |h_l| ρ^(2l) ≤ 1,

where h_l ≥ 0 unless the class is odd. What is left says that Σ ρ^(-2k) <v_k, (M w)_k> ≥ 0 for every member, with
M(z) = 1 - Σ h_l z^l. Without lags, that is the sector condition.

Theorem (Megretski and Rantzer, "System analysis via integral quadratic constraints", on the weighted signals). Let
the loop be well posed for every slope in [m, L], let its poles at the slope m lie inside |z| = ρ, and let
Re(conj(v) M w) < 0 for the plant's response at every z on that circle. Then for some c, every run on every member
has ‖x_k‖ ≤ c ρ^k ‖x_0‖. The homotopy is from the slope m to the member, and stays within the slopes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flint import fmpq, fmpq_poly

from iqcpep.base import checks
from iqcpep.base.exact import ONE, ZERO, Exact, exact
from iqcpep.claims.loop import Loop
from iqcpep.model.classes import SectorBounded, SlopeRestricted, is_built_in
from iqcpep.model.oracle_class import OracleClass
from iqcpep.model.system import System, schedules
from iqcpep.proof.polynomials import real_part_is_positive, roots_are_inside, scaled

MAX_LAG = 2048  # the check takes seconds there


@dataclass(frozen=True)
class Response:
    """The plant's modes: for every z, it answers the input u(z) z^k with the output y(z) z^k."""

    u: fmpq_poly
    y: fmpq_poly

    @classmethod
    def of(cls, system: System) -> Response:
        """Exactly, with no pole cancelled: u = det(zI - A), and y = u · (D + Σ C A^k B z^(-k-1))."""
        A, B, C, D = (schedule.exact(0).exactly() for schedule in schedules(system).values())
        (integers, unit), (moved, scale), u = A.numer_denom(), B.numer_denom(), A.charpoly()
        (reader, divisor), series = C.numer_denom(), [D[0, 0]]
        for k in range(system.n_states):
            series.append(fmpq((reader * moved)[0, 0], divisor * scale * unit**k))
            moved = integers * moved
        return cls(u, (u * fmpq_poly(series[::-1])).right_shift(system.n_states))

    def __getstate__(self) -> dict[str, list[Exact]]:
        return {name: polynomial.coeffs() for name, polynomial in vars(self).items()}  # polynomials do not pickle

    def __setstate__(self, state: dict[str, list[Exact]]) -> None:
        vars(self).update({name: fmpq_poly(coefficients) for name, coefficients in state.items()})

    def closed(self, slope: float) -> fmpq_poly:
        """u - slope · y, whose roots are the poles of the loop with that linear oracle."""
        return self.u - self.y * exact(slope)


def is_odd(cls: OracleClass) -> bool:
    """Whether the class allows weights of both signs."""
    return isinstance(cls, SlopeRestricted) and is_built_in(cls) and cls.odd


def applies(loop: Loop) -> bool:
    """Whether the theorem is about this loop. Further conditions of a class are left unused."""
    system, (cls, *_) = loop.deviations.system, loop.deviations.classes
    is_sector = isinstance(cls, SectorBounded) and is_built_in(cls)
    if system.period != 1 or system.n_channels != 1 or not (cls.is_gradient or is_sector):
        return False
    feedthrough = schedules(system)["D"].exact(0).rows[0].coefficient(0)
    return cls.is_bounded and not cls.is_linear and all(feedthrough * exact(slope) < 1 for slope in cls.slopes)


@dataclass(frozen=True)
class Multiplier:
    """The weights h_l, by lag."""

    weights: Mapping[int, float]

    @property
    def longest(self) -> int:
        """The longest lag, either way."""
        return max(map(abs, self.weights), default=0)

    def is_valid(self, cls: OracleClass, rho: Exact) -> bool:
        """Whether every member of the class meets the weighted sum."""
        sizes = {lag: abs(exact(weight)) for lag, weight in self.weights.items()}
        return (
            (cls.is_gradient or not sizes)
            and 0 not in sizes
            and (is_odd(cls) or all(weight >= 0 for weight in self.weights.values()))
            and sum(sizes.values(), ZERO) <= 1
            and sum((size * rho ** (2 * lag) for lag, size in sizes.items()), ZERO) <= 1
        )

    def proves(self, loop: Loop, rate: float, response: Response | None = None) -> bool:
        """Whether the theorem gives this rate. A `response` that is given has to be the loop's own."""
        (cls, *_), rho = loop.deviations.classes, exact(rate)
        if not (applies(loop) and rho > 0 and self.is_valid(cls, rho)):
            return False
        response, (m, L) = response or Response.of(loop.deviations.system), cls.slopes
        v, minus_w = response.closed(m), response.closed(L)
        delay = -min(0, *self.weights, 0)  # both sides are multiplied by z^delay, to be polynomials
        taps = [ZERO] * (delay + 1 + max(0, *self.weights, 0))
        for lag, tap in ({0: ONE} | {lag: -exact(weight) for lag, weight in self.weights.items()}).items():
            taps[delay + lag] = tap
        return roots_are_inside(v, rho) is True and real_part_is_positive(
            scaled(v.left_shift(delay), rho), scaled(minus_w * fmpq_poly(taps), rho)
        )

    def encode(self) -> list[list[float]]:
        """The pairs (lag, weight) as JSON data."""
        return [[lag, weight] for lag, weight in sorted(self.weights.items())]

    @classmethod
    def decode(cls, data: Any) -> Multiplier:
        """The inverse of `encode`."""
        return cls(
            {checks.integer("a lag", lag, low=-MAX_LAG, high=MAX_LAG): checks.real("a weight", h) for lag, h in data}
        )
