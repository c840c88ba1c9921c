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
from dataclasses import dataclass, replace
from typing import Any

from iqcpep.base import checks
from iqcpep.base.exact import Exact, digits, exact, round_up
from iqcpep.claims.claim import Claim, as_classes
from iqcpep.claims.loop import Deviations, Loop
from iqcpep.model import expr
from iqcpep.model.algebra import Scalar, Vector
from iqcpep.model.matrix import Matrix
from iqcpep.model.system import System, query_rows, update_rows
from iqcpep.proof import codec, sentence
from iqcpep.proof.certificate import Certificate
from iqcpep.proof.finite import FiniteCertificate
from iqcpep.proof.listing import listing
from iqcpep.proof.lyapunov import Lyapunov
from iqcpep.proof.symbols import unused

Proofs = Mapping[str, FiniteCertificate]
MAX_NOISE_WINDOW = 20


def _root_up(square: Exact) -> float:
    return math.nextafter(math.sqrt(round_up(square)), math.inf)


def _all_hold(proofs: Proofs, claims: Mapping[str, Claim], zero: tuple[str, ...]) -> bool:
    """Whether each proof verifies for the claim that it should be about, with bound 0 where that is due."""
    return (
        set(zero) <= set(proofs) <= set(claims)
        and all(proofs[name].bound == 0 for name in zero)
        and all(proof.about(claims[name]).verify() for name, proof in proofs.items())
    )


_LOOP_KEYS = ("system", "classes", "optimum", "adjusted", "relative_error", "lyapunov", "proofs")


def _encode(lyapunov: Lyapunov, proofs: Proofs) -> dict[str, Any]:
    loop = lyapunov.window.loop
    return {
        "system": codec.encode_system(loop.system, 1),
        "classes": list(map(codec.encode_class, loop.classes)),
        "optimum": codec.encode_optimum(loop.optimum),
        "adjusted": loop.adjusted,
        "relative_error": loop.relative_error,
        "lyapunov": lyapunov.encode(),
        "proofs": {name: proof.encode_proof() for name, proof in proofs.items()},
    }


def _decode_loop(data: dict[str, Any]) -> Loop:
    system = codec.decode_system(data["system"]).replace(X0=None)
    classes = as_classes(system, list(map(codec.decode_class, data["classes"])))
    optimum = codec.decode_optimum(data["optimum"], system, classes, 1)
    return replace(Loop.of(system, classes, data["relative_error"], optimum=optimum), adjusted=data["adjusted"] is True)


def _query(lyapunov: Lyapunov) -> str:
    return unused("y", lyapunov.window.loop.system)


def _describe(certificate: Certificate, loop: Loop, full: bool) -> str:
    return f"{certificate}\n{listing(loop, 1, None, full=full)}"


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
        return _root_up(exact(self.proofs["start"].bound))

    def verify(self) -> bool:
        if not (0 < self.rho < math.inf and 0 < self.floor < math.inf):
            return False
        K = self.proofs["reach"].bound if "reach" in self.proofs else None
        return _all_hold(self.proofs, rate_claims(self.lyapunov, self.rho, self.floor, K), ("decrease", "floor"))

    def __str__(self) -> str:
        c = digits(self.constant, up=True, count=4) if math.isfinite(self.constant) else "c"
        return (
            f"‖{_query(self.lyapunov)}_k - y*‖ ≤ {c} · {digits(self.rho, up=True)}^k · ‖x_0 - x*‖ for all k\n"
            f"{sentence.loop_scope(self.lyapunov.window.loop)}"
        )

    def describe(self, *, full: bool = False) -> str:
        return _describe(self, self.lyapunov.window.loop, full)

    def _encode(self) -> dict[str, Any]:
        return {"rho": self.rho, "floor": self.floor} | _encode(self.lyapunov, self.proofs)

    @classmethod
    def _decode(cls, data: dict[str, Any]) -> RateCertificate:
        codec.fields("the certificate", data, ("rho", "floor", *_LOOP_KEYS))
        lyapunov = Lyapunov.decode(data["lyapunov"], _decode_loop(data))
        rho, floor = checks.positive("rho", data["rho"]), checks.positive("floor", data["floor"])
        K = checks.real("bound", data["proofs"]["reach"]["bound"]) if "reach" in data["proofs"] else None
        return cls(rho, floor, lyapunov, _decode_proofs(data["proofs"], rate_claims(lyapunov, rho, floor, K)))


def with_noise(loop: Loop, length: int) -> Deviations:
    """The loop whose state also holds the next `length` vectors of noise on its gradient."""
    system, n = loop.deviations.system, loop.system.n_states
    if system.period != 1 or system.kinds != ("query",) or system.feedthrough(0).any():
        raise ValueError("a noise gain needs a time-invariant system with one explicit gradient call per step")
    size = n + checks.integer("window", length, low=1, high=MAX_NOISE_WINDOW)
    # Column n was the answer. It becomes the oldest noise vector, and the answer adds to it from column `size`.
    rows = [row + Vector.of(size) * row.coefficient(n) for row in update_rows(system, 0)]
    rows += [*map(Vector.of, range(n + 1, size)), Vector()]
    A, B = Matrix.from_rows(rows, range(size)), Matrix.from_rows(rows, range(size, size + 1))
    C = Matrix.from_rows(query_rows(system, 0), range(size))
    return Deviations(System(A, B, C, oracles=system.oracles), loop.deviations.classes)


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
        noise = "from any start; the noise adds to the gradient, has zero mean, and is independent between steps"
        scope = sentence.loop_scope(self.lyapunov.window.loop, noise, with_start=False)
        query, bound = _query(self.lyapunov), digits(self.bound, up=True)
        return f"RMS({query} - y*) ≤ {bound} · RMS(gradient noise) in the long run\n{scope}"

    def describe(self, *, full: bool = False) -> str:
        return _describe(self, self.lyapunov.window.loop, full)

    def _encode(self) -> dict[str, Any]:
        return _encode(self.lyapunov, self.proofs)

    @classmethod
    def _decode(cls, data: dict[str, Any]) -> NoiseCertificate:
        codec.fields("the certificate", data, _LOOP_KEYS)
        loop = _decode_loop(data)
        lyapunov = Lyapunov.decode(data["lyapunov"], loop, with_noise(loop, data["lyapunov"]["window"]))
        return cls(lyapunov, _decode_proofs(data["proofs"], noise_claims(lyapunov)))
