"""The constant in front of a rate: proofs that a signal stays under c ρ^k times the start.

For a period n and a window of T steps, with s_k the squared signal:

    decrease   V_n ≤ ρ^(2n) V_0
    follow     W_n ≤ ρ^(2n) (θ W_0 + (1 - θ) V_0), with 0 ≤ θ ≤ 1
    reach      ρ^(-2k) s_k ≤ K W_0 for T ≤ k < T + n, step by step or as one sum
    start      V_0 ≤ a · start  and  W_0 ≤ a · start

So neither function ever exceeds a ρ^(2k) · start, and s_k ≤ K a ρ^(2k) · start for k ≥ T. Without a follower, W is V.
A single V has to be nearly singular at a rate that is nearly the least, which is why W makes c tight. The steps before
T are bounded one by one, or by an envelope with a shorter window.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from iqcpep.base import checks
from iqcpep.base.algebra import Scalar, Vector
from iqcpep.base.exact import ZERO, Exact, exact
from iqcpep.claims.claim import MAX_STEPS, Claim
from iqcpep.claims.loop import Loop
from iqcpep.claims.optimum import applied
from iqcpep.model import terms as expr
from iqcpep.model.system import ends_on_a_call, output_row
from iqcpep.proof import codec
from iqcpep.proof.finite_certificate import FiniteCertificate
from iqcpep.proof.loop_parts import Proofs, all_hold
from iqcpep.proof.lyapunov import Lyapunov, Window

WHOLE_PERIOD = "reach"


@dataclass(frozen=True, eq=False)
class Signal:
    """What is bounded: every query, from the whole state; or for a `gain`, the output from the method's own starts."""

    loop: Loop
    gain: bool = False

    def __post_init__(self) -> None:
        if not self.gain:
            return
        system, optimum, period = self.loop.system, self.loop.optimum, self.loop.system.period or 1
        if not self.loop.starts_can_rest:
            raise ValueError(
                "X0 cannot start this method at its rest point, so its gain is unbounded at every N; "
                "leave X0 out, or tie the start so that the rest point is among the starts"
            )
        repeats = system.outputs[system.output].period if system.output else period
        if not repeats or period % repeats:
            raise ValueError(
                f"the output {system.output} must repeat with the method's period of {period} for a bound on all "
                "steps; measure another output, or use finite_bound"
            )
        first = optimum.channels[0].point
        stars = (
            first if ends_on_a_call(system, k) else applied(output_row(system, None, k), optimum.state)
            for k in range(period)
        )
        if len(set(stars)) > 1:
            raise ValueError("the output must have one value at rest, the same at every step; measure another output")

    def vectors(self, k: int) -> list[Vector]:
        """Those whose squares add up to s_k."""
        return [expr.output(k)] if self.gain else [expr.y(k, i) for i in range(self.loop.deviations.system.n_channels)]

    def square(self, k: int) -> Scalar:
        """s_k."""
        return sum(map(expr.norm2, self.vectors(k)), Scalar())

    def steps(self, k: int) -> int:
        """How many steps it takes to know s_k."""
        return k + (not self.gain or ends_on_a_call(self.loop.deviations.system, k))

    def from_start(self, steps: int, measure: Scalar) -> Claim:
        """The worst ratio of an expression to the start."""
        deviations = self.loop.deviations
        system = deviations.system.replace(X0=self.loop.starts) if self.gain else deviations.system
        return Claim(system, deviations.classes, self.loop.origin(system), steps, measure)

    def at(self, k: int) -> Claim:
        """The worst ratio of s_k to the start."""
        return self.from_start(self.steps(k), self.square(k))


@dataclass(frozen=True, eq=False)
class Envelope:
    """The functions and the proofs of the module's docstring. `share` is θ."""

    signal: Signal
    rho: float
    V: Lyapunov
    W: Lyapunov | None = None
    share: float = 0.0
    proofs: Proofs = field(default_factory=dict)

    @property
    def first(self) -> int:
        """The step from which on it holds."""
        return self.V.window.length

    @property
    def reaches(self) -> dict[str, range]:
        """The steps of each claim that may bound the signal."""
        steps = range(self.first, self.first + self.V.window.period)
        return {WHOLE_PERIOD: steps} | {f"reach {k}": range(k, k + 1) for k in steps}

    @property
    def inequalities(self) -> tuple[str, ...]:
        """The claims whose bound has to be zero."""
        return ("decrease", "follow") if self.W else ("decrease",)

    @property
    def starts(self) -> dict[str, Lyapunov]:
        """The claims on the start, with their functions."""
        return {"start V": self.V} | ({"start W": self.W} if self.W else {})

    def claim(self, name: str) -> Claim:
        """One of the claims."""
        V, W, window, square, share = self.V, self.W or self.V, self.V.window, exact(self.rho) ** 2, exact(self.share)
        n, T = window.period, window.length
        if name in self.starts:
            return self.signal.from_start(T, self.starts[name].form())
        if name in self.reaches:
            steps = self.reaches[name]
            total = sum((self.signal.square(k) / square**k for k in steps), Scalar())
            return window.claim(self.signal.steps(steps[-1]), total, W.form())
        if checks.choice("proof", name, self.inequalities) == "decrease":
            return window.claim(T + n, V.form(n) - V.form() * square**n)
        return window.claim(T + n, W.form(n) - (W.form() * share + V.form() * (1 - share)) * square**n)

    @property
    def square(self) -> Exact:
        """K a."""
        reaches = (proof.bound for name, proof in self.proofs.items() if name in self.reaches)
        return exact(max([0.0, *reaches])) * exact(max(0.0, *(self.proofs[name].bound for name in self.starts)))

    def verify(self) -> bool:
        """Whether s_k ≤ square · ρ^(2k) · start for every k from `first` on."""
        covered = {k for name in self.proofs for k in self.reaches.get(name, ())}
        return (
            self.rho > 0
            and 0 <= self.share <= 1
            and (self.W is None or self.W.window.length == self.first)
            and covered == set(self.reaches[WHOLE_PERIOD])
            and set(self.starts) <= set(self.proofs)
            and all(proof.initial_weight >= 0 for proof in self.proofs.values())
            and all_hold(self.proofs, {name: self.claim(name) for name in self.proofs}, self.inequalities)
        )

    def encode(self) -> dict[str, Any]:
        """As JSON data."""
        functions = {"V": self.V.encode(), "W": self.W and self.W.encode()}
        proofs = {name: proof.encode_proof() for name, proof in self.proofs.items()}
        return {"rho": self.rho, "share": self.share, **functions, "proofs": proofs}

    @classmethod
    def decode(cls, data: Any, signal: Signal) -> Envelope:
        """The inverse of `encode`."""
        codec.fields("an envelope", data, ("rho", "share", "V", "W", "proofs"))
        V, W = Lyapunov.decode(data["V"], signal.loop), data["W"] and Lyapunov.decode(data["W"], signal.loop)
        bare = cls(signal, checks.positive("rho", data["rho"]), V, W or None, checks.real("share", data["share"]))
        given = codec.fields("proofs", data["proofs"], (*bare.inequalities, *bare.starts), bare.reaches)
        proofs = {name: FiniteCertificate.decode_proof(bare.claim(name), proof) for name, proof in given.items()}
        return cls(signal, bare.rho, bare.V, bare.W, bare.share, proofs)


@dataclass(frozen=True, eq=False)
class Cover:
    """All that is proved of a signal: some envelopes, and the bounds of some single steps."""

    signal: Signal
    envelopes: Sequence[Envelope] = ()
    steps: Mapping[int, FiniteCertificate] = field(default_factory=dict)

    def at(self, k: int) -> Exact | None:
        """The least proved ratio of s_k to the start."""
        bounds = [e.square * exact(e.rho) ** (2 * k) for e in self.envelopes if e.first <= k]
        return min(bounds + ([max(exact(self.steps[k].bound), ZERO)] if k in self.steps else []), default=None)

    def square(self, rho: float) -> Exact | None:
        """A c² with s_k ≤ c² ρ^(2k) · start for every k."""
        tail = min((e for e in self.envelopes if e.rho <= rho), key=lambda e: e.square, default=None)
        if tail is None:
            return None
        square = tail.square
        for k in range(tail.first):
            if (bound := self.at(k)) is None:
                return None
            square = max(square, bound / exact(rho) ** (2 * k))
        return square

    def verify(self) -> bool:
        """Whether every part holds, and is about this signal."""
        return all(
            e.signal is self.signal and _is_on(e.V.window, self.signal.loop) and e.verify() for e in self.envelopes
        ) and all(proof.about(self.signal.at(k)).verify() for k, proof in self.steps.items())

    def encode(self) -> dict[str, Any]:
        """As JSON data."""
        steps = [[k, proof.encode_proof()] for k, proof in self.steps.items()]
        return {"envelopes": [envelope.encode() for envelope in self.envelopes], "steps": steps}

    @classmethod
    def decode(cls, data: Any, signal: Signal) -> Cover:
        """The inverse of `encode`."""
        codec.fields("the cover", data, ("envelopes", "steps"))
        given = {checks.integer("a step", k, high=MAX_STEPS): proof for k, proof in data["steps"]}
        steps = {k: FiniteCertificate.decode_proof(signal.at(k), proof) for k, proof in given.items()}
        return cls(signal, [Envelope.decode(envelope, signal) for envelope in data["envelopes"]], steps)


def _is_on(window: Window, loop: Loop) -> bool:
    return window.system is loop.deviations.system
