"""What the certificates about all steps share: a loop, a Lyapunov function, and finite proofs about it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from iqcpep.base.exact import Exact, round_up
from iqcpep.claims.claim import Claim, as_classes
from iqcpep.claims.loop import Loop
from iqcpep.proof import codec
from iqcpep.proof.certificate import Certificate
from iqcpep.proof.finite_certificate import FiniteCertificate
from iqcpep.proof.lyapunov import Lyapunov
from iqcpep.statement.listing import listing
from iqcpep.statement.symbols import unused

Proofs = Mapping[str, FiniteCertificate]


def root_up(square: Exact) -> float:
    """A float that is not below the root."""
    return math.nextafter(math.sqrt(round_up(square)), math.inf)


def all_hold(proofs: Proofs, claims: Mapping[str, Claim], zero: tuple[str, ...]) -> bool:
    """Whether each proof verifies for the claim that it should be about, with bound 0 where that is due."""
    return (
        set(zero) <= set(proofs) <= set(claims)
        and all(proofs[name].bound == 0 for name in zero)
        and all(proof.about(claims[name]).verify() for name, proof in proofs.items())
    )


LOOP_KEYS = ("system", "classes", "optimum", "adjusted", "relative_error")
LYAPUNOV_KEYS = ("lyapunov", "proofs")


def encode_loop(loop: Loop) -> dict[str, Any]:
    """The loop as JSON data."""
    return {
        "system": codec.encode_system(loop.system, 1),
        "classes": list(map(codec.encode_class, loop.classes)),
        "optimum": codec.encode_optimum(loop.optimum),
        "adjusted": loop.adjusted,
        "relative_error": loop.relative_error,
    }


def encode_lyapunov(lyapunov: Lyapunov, proofs: Proofs) -> dict[str, Any]:
    """A Lyapunov function and the proofs about it, as JSON data."""
    return {"lyapunov": lyapunov.encode(), "proofs": {name: proof.encode_proof() for name, proof in proofs.items()}}


def decode_loop(data: dict[str, Any], *, any_start: bool = False) -> Loop:
    """The inverse of `encode_loop`. Format 1 knew only loops from any start."""
    system = codec.decode_system(data["system"])
    system = system.replace(X0=None) if any_start or data["optimum"] == {"kind": "assumed"} else system
    classes = as_classes(system, list(map(codec.decode_class, data["classes"])))
    optimum = codec.decode_optimum(data["optimum"], system, classes, 1)
    return replace(Loop.of(system, classes, optimum, data["relative_error"]), adjusted=data["adjusted"] is True)


def query_name(loop: Loop) -> str:
    """What the sentence calls a query."""
    return unused("y", loop.system)


def described(certificate: Certificate, loop: Loop, full: bool) -> str:
    """The sentence, and the system behind it."""
    return f"{certificate}\n{listing(loop, 1, None, full=full)}"


def decode_proofs(data: Any, claims: Mapping[str, Claim]) -> Proofs:
    """The proofs of `encode_lyapunov`, each about its claim."""
    data = codec.fields("proofs", data, ("decrease", "floor"), claims)
    return {name: FiniteCertificate.decode_proof(claims[name], proof) for name, proof in data.items()}
