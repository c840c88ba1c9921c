"""`check_potential`: whether a potential function decreases in one step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from iqcpep.analysis import bracket
from iqcpep.analysis.finite import FiniteBound, as_bound
from iqcpep.analysis.worst import WorstCase
from iqcpep.base import checks
from iqcpep.base.exact import digits
from iqcpep.base.table import Printable
from iqcpep.model.algebra import Scalar
from iqcpep.model.claim import Claim
from iqcpep.sdp.solution import Clock


@dataclass(frozen=True, eq=False, repr=False)
class PotentialCheck(Printable):
    """`bound` brackets the worst increase per unit of ‖x_0 - x*‖². True if that is within `allowance`."""

    bound: FiniteBound
    allowance: float

    @property
    def verdict(self) -> str:
        """ "confirmed", "refuted" or "undecided"."""
        if self.bound.upper <= self.allowance:
            return "confirmed"
        return "refuted" if self.bound.lower > self.allowance else "undecided"

    def __bool__(self) -> bool:
        return self.verdict == "confirmed"

    def example(self) -> WorstCase:
        """The run on which the potential rises most."""
        return self.bound.worst_case()

    def __str__(self) -> str:
        low, high = digits(self.bound.lower, up=False, count=3), digits(self.bound.upper, up=True, count=3)
        return f"{self.verdict}: the potential's worst increase is in [{low}, {high}] · ‖x_0 - x*‖²"


def check_potential(
    system: Any, classes: Any, before: Scalar, after: Scalar, *, N: int = 1, tolerance: float = 1e-8
) -> PotentialCheck:
    """Whether `after` ≤ `before` on every run of N steps; both are expressions from `iqcpep.expr`.

    A tight potential is off by rounding once its coefficients are floats, so an increase of `tolerance`
    times the size of the terms is allowed. The result states the increase that was proved.
    """
    if not isinstance(before, Scalar) or not isinstance(after, Scalar):
        raise TypeError("before and after must be quadratic expressions, built with iqcpep.expr")
    tolerance = checks.positive("tolerance", tolerance)
    found = bracket.close(Claim.of(system, classes, N, after - before), "native", 1e-6, Clock())
    return PotentialCheck(as_bound(found, "native", None), tolerance * found.unit)
