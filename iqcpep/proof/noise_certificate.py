"""The certificate of a noise gain: a Lyapunov function and two finite proofs.

The state also holds the next T noise vectors. With the newest one set to zero, V_1 + ‖y_T‖²
≤ V_0 and V_0 ≥ 0. That vector has zero mean and is independent of the rest, so it adds its variance times
its diagonal entry of P to the mean of V_1. Summing over the steps bounds the mean of ‖y‖² by that entry.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from iqcpep.base import checks
from iqcpep.base.algebra import Vector
from iqcpep.base.exact import ZERO, digits, exact
from iqcpep.base.matrix import Matrix
from iqcpep.claims.claim import Claim
from iqcpep.claims.loop import Deviations, Loop
from iqcpep.model import terms as expr
from iqcpep.model.system import System, query_rows, update_rows
from iqcpep.proof import codec
from iqcpep.proof.certificate import Certificate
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
from iqcpep.statement import sentence

MAX_NOISE_WINDOW = 20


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
        return root_up(max(exact(entry), ZERO))

    def verify(self) -> bool:
        return all_hold(self.proofs, noise_claims(self.lyapunov), ("decrease", "floor"))

    def __str__(self) -> str:
        noise = "from any start; the noise adds to the gradient, has zero mean, and is independent between steps"
        scope = sentence.loop_scope(self.lyapunov.window.loop, noise, with_start=False)
        query, bound = query_name(self.lyapunov.window.loop), digits(self.bound, up=True)
        return f"RMS({query} - y*) ≤ {bound} · RMS(gradient noise) in the long run\n{scope}"

    def describe(self, *, full: bool = False) -> str:
        return described(self, self.lyapunov.window.loop, full)

    def _encode(self) -> dict[str, Any]:
        return encode_loop(self.lyapunov.window.loop) | encode_lyapunov(self.lyapunov, self.proofs)

    @classmethod
    def _decode(cls, data: dict[str, Any]) -> NoiseCertificate:
        codec.fields("the certificate", data, (*LOOP_KEYS, *LYAPUNOV_KEYS))
        loop = decode_loop(data, any_start=True)
        lyapunov = Lyapunov.decode(data["lyapunov"], loop, with_noise(loop, data["lyapunov"]["window"]))
        return cls(lyapunov, decode_proofs(data["proofs"], noise_claims(lyapunov)))
