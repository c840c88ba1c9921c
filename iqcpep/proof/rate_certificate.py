"""The certificate of a rate: a Lyapunov function and a few finite proofs.

Rate ρ, with period n:

    decrease   V_n ≤ ρ^(2n) V_0                 floor   floor · ‖x_0‖² ≤ V_0
    reach      Σ_{T≤k<T+n} ρ^(-2k) ‖y_k‖² ≤ K V_0
    start      K V_0 + Σ_{k<T} ρ^(-2k) ‖y_k‖² ≤ c² ‖x_0‖²

The first two give the rate of the state; with the others, ‖y_k‖ ≤ c ρ^k ‖x_0‖ for every k.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from iqcpep.base import checks
from iqcpep.base.algebra import Scalar
from iqcpep.base.exact import digits, exact
from iqcpep.claims.claim import Claim
from iqcpep.model import terms as expr
from iqcpep.proof import codec
from iqcpep.proof.certificate import Certificate
from iqcpep.proof.loop_parts import (
    LOOP_KEYS,
    Proofs,
    all_hold,
    decode_loop,
    decode_proofs,
    described,
    encode_parts,
    query_name,
    root_up,
)
from iqcpep.proof.lyapunov import Lyapunov
from iqcpep.statement import sentence


def rate_claims(lyapunov: Lyapunov, rho: float, floor: float, K: float | None = None) -> dict[str, Claim]:
    """The claims of the module's docstring; "start" only once K is known."""
    window, V = lyapunov.window, lyapunov.form()
    n, T, square, channels = window.period, window.length, exact(rho) ** 2, range(window.system.n_channels)

    def queries(steps: range) -> Scalar:
        return sum((expr.norm2(expr.y(k, i)) / square**k for k in steps for i in channels), Scalar())

    return {
        "decrease": window.claim(T + n, lyapunov.form(n) - V * square**n),
        "floor": window.claim(T, window.state_norm() * floor - V),
        "reach": window.claim(T + n, queries(range(T, T + n)), V),
    } | ({} if K is None else {"start": window.claim(T, V * K + queries(range(T)))})


@dataclass(frozen=True, eq=False, repr=False)
class RateCertificate(Certificate):
    """Proves ‖y_k - y*‖ ≤ constant · rho^k ‖x_0 - x*‖, and that rate for the whole state."""

    rho: float
    floor: float
    lyapunov: Lyapunov
    proofs: Proofs
    kind = "rate"

    @property
    def constant(self) -> float:
        """c; inf if the certificate proves only that there is one."""
        if not {"start", "reach"} <= set(self.proofs):
            return math.inf
        return root_up(exact(self.proofs["start"].bound))

    def verify(self) -> bool:
        if not (0 < self.rho < math.inf and 0 < self.floor < math.inf):
            return False
        K = self.proofs["reach"].bound if "reach" in self.proofs else None
        return all_hold(self.proofs, rate_claims(self.lyapunov, self.rho, self.floor, K), ("decrease", "floor"))

    def __str__(self) -> str:
        c = digits(self.constant, up=True, count=4) if math.isfinite(self.constant) else "c"
        return (
            f"‖{query_name(self.lyapunov)}_k - y*‖ ≤ {c} · {digits(self.rho, up=True)}^k · ‖x_0 - x*‖ for all k\n"
            f"{sentence.loop_scope(self.lyapunov.window.loop)}"
        )

    def describe(self, *, full: bool = False) -> str:
        return described(self, self.lyapunov.window.loop, full)

    def _encode(self) -> dict[str, Any]:
        return {"rho": self.rho, "floor": self.floor} | encode_parts(self.lyapunov, self.proofs)

    @classmethod
    def _decode(cls, data: dict[str, Any]) -> RateCertificate:
        codec.fields("the certificate", data, ("rho", "floor", *LOOP_KEYS))
        lyapunov = Lyapunov.decode(data["lyapunov"], decode_loop(data))
        rho, floor = checks.positive("rho", data["rho"]), checks.positive("floor", data["floor"])
        K = checks.real("bound", data["proofs"]["reach"]["bound"]) if "reach" in data["proofs"] else None
        return cls(rho, floor, lyapunov, decode_proofs(data["proofs"], rate_claims(lyapunov, rho, floor, K)))
