"""The certificate of a rate: why the whole state decays, and the envelopes that give the constant.

The state decays by a `Multiplier`, or by a Lyapunov function with, for a period n,

    decrease   V_n ≤ ρ^(2n) V_0                 floor   floor · ‖x_0‖² ≤ V_0.

Files of format 1 take their constant from that same function, by two more claims:

    reach      Σ_{T≤k<T+n} ρ^(-2k) ‖y_k‖² ≤ K V_0
    start      K V_0 + Σ_{k<T} ρ^(-2k) ‖y_k‖² ≤ c² ‖x_0‖²

A lower end is proved by `attained.endless_run`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from iqcpep.base import checks
from iqcpep.base.algebra import Scalar
from iqcpep.base.exact import Exact, digits, exact
from iqcpep.claims.claim import Claim
from iqcpep.claims.loop import Loop
from iqcpep.proof import codec
from iqcpep.proof.attained.endless_run import EndlessRun, decode_run
from iqcpep.proof.certificate import Certificate
from iqcpep.proof.envelope import Cover, Signal
from iqcpep.proof.loop_parts import (
    LOOP_KEYS,
    LYAPUNOV_KEYS,
    Proofs,
    all_hold,
    decode_loop,
    decode_proofs,
    described,
    encode_loop,
    encode_lyapunov,
    query_name,
    root_up,
)
from iqcpep.proof.lyapunov import Lyapunov
from iqcpep.proof.multiplier import Multiplier
from iqcpep.statement import sentence
from iqcpep.statement.listing import listing


def rate_claims(lyapunov: Lyapunov, rho: float, floor: float, K: float | None = None) -> dict[str, Claim]:
    """The claims of the module's docstring; "reach" and "start" only with K."""
    window, V, square = lyapunov.window, lyapunov.form(), exact(rho) ** 2
    n, T = window.period, window.length

    def queries(steps: range) -> Scalar:
        return sum((Signal(window.loop).square(k) / square**k for k in steps), Scalar())

    claims = {
        "decrease": window.claim(T + n, lyapunov.form(n) - V * square**n),
        "floor": window.claim(T, window.state_norm() * floor - V),
    }
    if K is not None:
        claims["reach"] = window.claim(T + n, queries(range(T, T + n)), V)
        claims["start"] = window.claim(T, V * K + queries(range(T)))
    return claims


@dataclass(frozen=True, eq=False)
class Decrease:
    """A Lyapunov function, its floor, and the proofs of `rate_claims`."""

    lyapunov: Lyapunov
    floor: float
    proofs: Proofs

    @property
    def longest(self) -> int:
        """The window, which is the longest lag."""
        return self.lyapunov.window.length

    @property
    def square(self) -> Exact | None:
        """The c² of format 1."""
        return exact(max(self.proofs["start"].bound, 0.0)) if {"start", "reach"} <= set(self.proofs) else None

    def proves(self, loop: Loop, rate: float) -> bool:
        """Whether the state of this loop has this rate."""
        if not (0 < self.floor < math.inf and self.lyapunov.window.system is loop.deviations.system):
            return False
        K = self.proofs["reach"].bound if "reach" in self.proofs else None
        return all_hold(self.proofs, rate_claims(self.lyapunov, rate, self.floor, K), ("decrease", "floor"))

    @classmethod
    def decode(cls, data: dict[str, Any], loop: Loop, rho: float) -> Decrease:
        """From the keys of a certificate."""
        lyapunov, floor = Lyapunov.decode(data["lyapunov"], loop), checks.positive("floor", data["floor"])
        K = checks.real("bound", data["proofs"]["reach"]["bound"]) if "reach" in data["proofs"] else None
        return cls(lyapunov, floor, decode_proofs(data["proofs"], rate_claims(lyapunov, rho, floor, K)))


@dataclass(frozen=True, eq=False, repr=False)
class RateCertificate(Certificate):
    """Proves ‖y_k - y*‖ ≤ constant · rho^k ‖x_0 - x*‖, and that rate for the whole state.

    `witness` is a run whose rate is at least `lower`, or a function that finds it on first use.
    """

    loop: Loop
    rho: float
    decay: Decrease | Multiplier
    cover: Cover | None = None
    witness: EndlessRun | Callable[[], EndlessRun | None] | None = None
    kind = "rate"

    @property
    def _run(self) -> EndlessRun | None:
        return self.witness() if callable(self.witness) else self.witness

    @property
    def lower(self) -> float | None:
        """The lower end that `verify` confirms too, if the certificate holds one."""
        return run.lower if (run := self._run) else None

    def constant_at(self, rho: float) -> float:
        """The c for a rate; inf if the certificate proves none."""
        squares = [self.cover.square(rho) if self.cover else None]
        squares += [self.decay.square] if isinstance(self.decay, Decrease) and rho >= self.rho else []
        return min((root_up(square) for square in squares if square is not None), default=math.inf)

    @property
    def constant(self) -> float:
        """c; inf if the certificate proves only that there is one."""
        return self.constant_at(self.rho)

    @property
    def envelope(self) -> tuple[float, float]:
        """(c, ρ) with the least ρ that has a finite c; that is `rho` itself unless its multiplier is very long."""
        rates = sorted(
            [self.rho, *(envelope.rho for envelope in self.cover.envelopes if self.cover)] if self.cover else []
        )
        return next(((c, rho) for rho in rates if (c := self.constant_at(rho)) < math.inf), (self.constant, self.rho))

    def verify(self) -> bool:
        cover = self.cover
        is_covered = cover is None or (cover.signal.loop is self.loop and not cover.signal.gain and cover.verify())
        is_proved = 0 < self.rho < math.inf and self.decay.proves(self.loop, self.rho) and is_covered
        return is_proved and ((run := self._run) is None or run.proves(self.loop))

    def __str__(self) -> str:
        def bound(constant: float, rho: float) -> str:
            c = digits(constant, up=True, count=4) if math.isfinite(constant) else "c"
            return f"{c} · {digits(rho, up=True)}^k · ‖x_0 - x*‖"

        unknown = [
            "c is some constant" + f"; the bound {bound(*self.envelope)} holds too" * math.isfinite(self.envelope[0])
        ]
        scope = sentence.loop_scope(self.loop, *unknown * math.isinf(self.constant))
        return f"‖{query_name(self.loop)}_k - y*‖ ≤ {bound(self.constant, self.rho)} for all k\n{scope}"

    def describe(self, *, full: bool = False) -> str:
        if (lower := self.lower) is None:
            return described(self, self.loop, full)
        rate = digits(lower, up=False) + ", so that run does not converge to x*" * bool(lower >= 1)
        rate += ", though it may rest at another such point" * bool(lower == 1)
        end = f"  lower end: on some members of the classes, the state of a run has a rate of at least {rate}"
        return f"{self}\n{end}\n{listing(self.loop, 1, None, full=full)}"

    def _encode(self) -> dict[str, Any]:
        data, decay = {"rho": self.rho} | encode_loop(self.loop), self.decay
        if isinstance(decay, Multiplier):
            data["multiplier"] = decay.encode()
        else:
            data |= {"floor": decay.floor} | encode_lyapunov(decay.lyapunov, decay.proofs)
        data |= {"cover": self.cover.encode()} if self.cover else {}
        return data | (run.encode() if (run := self._run) else {})

    @classmethod
    def _decode(cls, data: dict[str, Any]) -> RateCertificate:
        by_multiplier = "multiplier" in data
        proof_keys = ("multiplier",) if by_multiplier else ("floor", *LYAPUNOV_KEYS)
        codec.fields("the certificate", data, ("rho", *LOOP_KEYS, *proof_keys), ("cover", "lower", "run"))
        loop, rho = decode_loop(data), checks.positive("rho", data["rho"])
        decay = Multiplier.decode(data["multiplier"]) if by_multiplier else Decrease.decode(data, loop, rho)
        cover = Cover.decode(data["cover"], Signal(loop)) if "cover" in data else None
        return cls(loop, rho, decay, cover, decode_run(data) if "lower" in data or "run" in data else None)
