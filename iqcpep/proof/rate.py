"""The certificates of a rate and of a noise gain. Each is a Lyapunov function and a few finite proofs.

Rate ρ, with period n:

    decrease   V_n ≤ ρ^(2n) V_0                 floor   floor · ‖x_0‖² ≤ V_0
    reach      Σ_{T≤k<T+n} ρ^(-2k) ‖y_k‖² ≤ K V_0
    start      K V_0 + Σ_{k<T} ρ^(-2k) ‖y_k‖² ≤ c² ‖x_0‖²

The first two give the rate of the state; with the others, ‖y_k‖ ≤ c ρ^k ‖x_0‖ for every k.

Noise gain: the state also holds the next T noise vectors. With the newest one set to zero, V_1 + ‖y_T‖²
≤ V_0 and V_0 ≥ 0. That vector has zero mean and is independent of the rest, so it adds its variance times
its diagonal entry of P to the mean of V_1. Summing over the steps bounds the mean of ‖y‖² by that entry.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from iqcpep.base import checks
from iqcpep.base.exact import Exact, digits, exact, round_up
from iqcpep.model import expr
from iqcpep.model.algebra import Scalar
from iqcpep.model.claim import Claim
from iqcpep.model.system import System
from iqcpep.proof import codec, wording
from iqcpep.proof.certificate import Certificate
from iqcpep.proof.finite import FiniteCertificate
from iqcpep.proof.lyapunov import Lyapunov

Proofs = Mapping[str, FiniteCertificate]


def _root_up(square: Exact) -> float:
    return math.nextafter(math.sqrt(round_up(square)), math.inf)


def _all_hold(proofs: Proofs, claims: Mapping[str, Claim], zero: tuple[str, ...]) -> bool:
    """Whether each proof verifies for the claim that it should be about, with bound 0 where that is due."""
    return (
        set(zero) <= set(proofs) <= set(claims)
        and all(proofs[name].bound == 0 for name in zero)
        and all(proof.about(claims[name]).verify() for name, proof in proofs.items())
    )


def _encode(system: System, lyapunov: Lyapunov, proofs: Proofs) -> dict[str, Any]:
    return {
        "system": codec.encode_system(system, 1),
        "classes": list(map(codec.encode_class, lyapunov.window.classes)),
        "lyapunov": lyapunov.encode(),
        "proofs": {name: proof.encode_proof() for name, proof in proofs.items()},
    }


def _decode_proofs(data: Any, claims: Mapping[str, Claim]) -> Proofs:
    data = codec.fields("proofs", data, ("decrease", "floor"), claims)
    return {name: FiniteCertificate.decode_proof(claims[name], proof) for name, proof in data.items()}


def rate_claims(lyapunov: Lyapunov, rho: float, floor: float, K: float | None = None) -> dict[str, Claim]:
    """The claims of the module's docstring; "start" only once K is known."""
    window, V = lyapunov.window, lyapunov.form()
    n, T, square, channels = window.period, window.length, exact(rho) ** 2, range(window.system.n_channels)

    def queries(steps: range) -> Scalar:
        return sum((expr.norm2(expr.y(k, i)) / square**k for k in steps for i in channels), Scalar())

    return {
        "decrease": window.claim(T + n, lyapunov.form(n) - V * square**n),
        "floor": window.claim(T, window.state_norm() * floor - V),
        "reach": Claim(window.system, window.classes, T + n, queries(range(T, T + n)), V),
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
        return _root_up(exact(self.proofs["start"].bound))

    def verify(self) -> bool:
        if not (0 < self.rho < math.inf and 0 < self.floor < math.inf):
            return False
        K = self.proofs["reach"].bound if "reach" in self.proofs else None
        return _all_hold(self.proofs, rate_claims(self.lyapunov, self.rho, self.floor, K), ("decrease", "floor"))

    def __str__(self) -> str:
        window = self.lyapunov.window
        c = digits(self.constant, up=True, count=4) if math.isfinite(self.constant) else "c"
        return (
            f"‖y_k - y*‖ ≤ {c} · {digits(self.rho, up=True)}^k · ‖x_0 - x*‖ for all k\n"
            f"  for {wording.setting(window.system, window.classes)}"
        )

    def _encode(self) -> dict[str, Any]:
        return {"rho": self.rho, "floor": self.floor} | _encode(self.lyapunov.window.system, self.lyapunov, self.proofs)

    @classmethod
    def _decode(cls, data: dict[str, Any]) -> RateCertificate:
        codec.fields("the certificate", data, ("rho", "floor", "system", "classes", "lyapunov", "proofs"))
        classes = list(map(codec.decode_class, data["classes"]))
        lyapunov = Lyapunov.decode(data["lyapunov"], codec.decode_system(data["system"]), classes)
        rho, floor = checks.positive("rho", data["rho"]), checks.positive("floor", data["floor"])
        K = checks.real("bound", data["proofs"]["reach"]["bound"]) if "reach" in data["proofs"] else None
        return cls(rho, floor, lyapunov, _decode_proofs(data["proofs"], rate_claims(lyapunov, rho, floor, K)))


def with_noise(system: System, length: int) -> System:
    """The system whose state also holds the next `length` vectors of noise on its gradient."""
    if system.period != 1 or system.kinds != ("query",) or system.feedthrough(0).any():
        raise ValueError("a noise gain needs a time-invariant system with one explicit gradient call per step")
    (A, B, C, _), n = system.matrices(), system.n_states
    big = np.eye(n + checks.integer("window", length, low=1, high=20), k=1)
    big[:n] = np.hstack([A, B, np.zeros((n, length - 1))])
    return System(big, np.r_[B[:, 0], np.zeros(length)], np.r_[C[0], np.zeros(length)], oracles=system.oracles)


def noise_claims(lyapunov: Lyapunov) -> dict[str, Claim]:
    """The two claims of the module's docstring."""
    window, V = lyapunov.window, lyapunov.form()
    return {
        "decrease": window.claim(window.length + 1, lyapunov.form(1) + expr.norm2(expr.y(window.length)) - V),
        "floor": window.claim(window.length, -V),
    }


@dataclass(frozen=True, eq=False, repr=False)
class NoiseCertificate(Certificate):
    """Proves that the long-run RMS of y - y* is at most `bound` per unit RMS of white gradient noise."""

    system: System
    lyapunov: Lyapunov
    proofs: Proofs
    kind = "noise"

    @property
    def bound(self) -> float:
        """The root of P's entry for the newest noise vector."""
        column = list(map(exact, self.lyapunov.coordinates[:, self.lyapunov.window.system.n_states - 1]))
        entry = sum(
            a * exact(p) * b
            for a, row in zip(column, self.lyapunov.matrix, strict=True)
            for p, b in zip(row, column, strict=True)
        )
        return _root_up(max(entry, 0 * entry))

    def verify(self) -> bool:
        return _all_hold(self.proofs, noise_claims(self.lyapunov), ("decrease", "floor"))

    def __str__(self) -> str:
        return (
            f"RMS(y - y*) ≤ {digits(self.bound, up=True)} · RMS(gradient noise) in the long run\n"
            f"  for {wording.setting(self.system, self.lyapunov.window.classes)}"
        )

    def _encode(self) -> dict[str, Any]:
        return _encode(self.system, self.lyapunov, self.proofs)

    @classmethod
    def _decode(cls, data: dict[str, Any]) -> NoiseCertificate:
        codec.fields("the certificate", data, ("system", "classes", "lyapunov", "proofs"))
        system, classes = codec.decode_system(data["system"]), list(map(codec.decode_class, data["classes"]))
        lyapunov = Lyapunov.decode(data["lyapunov"], with_noise(system, data["lyapunov"]["window"]), classes)
        return cls(system, lyapunov, _decode_proofs(data["proofs"], noise_claims(lyapunov)))
