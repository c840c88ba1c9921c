"""Turns a user's arguments into a claim or a loop, measured from the optimum that suits the method."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, Unpack

from iqcpep.base import checks
from iqcpep.claims.claim import Claim, as_classes
from iqcpep.claims.loop import Loop, check_steps
from iqcpep.claims.optimum import applied
from iqcpep.claims.reachable import Subspace
from iqcpep.model.arguments import Classes, Question, SystemLike
from iqcpep.model.system import System, as_system, assumed, has_free_start, has_queries, objective, output_row
from iqcpep.posing.choice import Choice, choose
from iqcpep.posing.disturbances import with_default_ports
from iqcpep.posing.errors_in_answers import with_inexact_answers
from iqcpep.posing.snapped_terms import with_snapped_terms

#: What a loop keeps of X0: nothing; all of it if it confines the state to a subspace; or all of it.
Starts = Literal["any", "reachable", "own"]


def pose_claim(system: SystemLike, classes: Classes, N: int, **criterion: Unpack[Question]) -> Claim:
    """The claim about N steps, with every argument checked."""
    return pose_claims(system, classes, [N], **criterion)[0]


def pose_claims(
    system: SystemLike, classes: Classes, horizons: Iterable[int], **criterion: Unpack[Question]
) -> list[Claim]:
    """That of each horizon, in rising order. They share the system's exact matrices, and if they can, an optimum."""
    errors = criterion.pop("relative_error", 0.0), criterion.pop("absolute_error", 0.0)
    whole = as_system(system)
    claims = [_as_asked(whole, classes, N, criterion) for N in horizons]

    @functools.cache
    def choice(steps: int, needs_zero: bool) -> Choice:
        return choose(whole, claims[0].classes, steps, needs_zero=needs_zero)

    def chosen(claim: Claim) -> Choice:
        """What suits both the shortest and the longest horizon suits those between."""
        first, last = (choice(whole.period or end.N, claim.needs_zero) for end in (claims[0], claims[-1]))
        return first if first == last else choice(claim.N, claim.needs_zero)

    return [with_inexact_answers(with_snapped_terms(_measured_from(chosen(claim), claim)), *errors) for claim in claims]


def _as_asked(system: System, classes: Classes, N: int, criterion: Question) -> Claim:
    """The claim with the hypotheses that its steps state, before it has an optimum."""
    claim = Claim.of(system, classes, N, **criterion)  # type: ignore[misc]
    if stated := assumed(system, claim.N):
        return Claim.of(system, classes, N, **criterion | {"given": [*claim.given, *stated]})  # type: ignore[misc,operator]
    return claim


def _measured_from(chosen: Choice, claim: Claim) -> Claim:
    single = replace(claim, system=chosen.system, optimum=chosen.optimum, adjusted=chosen.adjusted)
    optimum = claim.optimum if claim.paired else chosen.optimum  # two runs are compared with each other
    return replace(single, optimum=optimum, at_query=_is_valued_at_query(single))


def _is_valued_at_query(claim: Claim) -> bool:
    """Whether the default output rests elsewhere than at y*, as Douglas-Rachford's w does."""
    system, optimum = claim.system, claim.optimum
    if claim.entries != claim.N or claim.is_absolute or optimum.kind == "rest" or objective(system) is not None:
        return False
    if claim.output or not claim.needs_zero or system.kinds[0] != "query" or not has_queries(system, claim.N):
        return False
    return applied(output_row(system, None, claim.N), optimum.state) != optimum.point and claim.holds_still


def pose_loop(system: SystemLike, classes: Classes, relative_error: float = 0.0, starts: Starts = "any") -> Loop:
    """The loop about its rest point, once it is clear that it has a rate to speak of."""
    system = as_system(system)
    each = as_classes(system, classes)
    check_steps(system, each)
    is_confined = starts == "reachable" and not has_free_start(system) and Subspace.reachable(system).is_proper
    chosen = choose(system if is_confined or starts == "own" else system.replace(X0=None), each, 1, needs_zero=False)
    return replace(Loop.of(chosen.system, each, chosen.optimum, relative_error), adjusted=chosen.adjusted)


def pose_gain(system: SystemLike, classes: Classes, N: int) -> Claim:
    """The claim about the energy of z over N steps from rest, against that of w."""
    checks.integer("N", N, low=1)
    plain = pose_claim(system, classes, N)
    driven = with_default_ports(plain.system)
    claim = Claim.of(driven, plain.classes, N, "output_energy", "input_energy", optimum=plain.optimum)
    return replace(claim, adjusted=plain.adjusted)


def pose_open_loop(system: SystemLike, classes: Classes) -> Loop:
    """The loop from any state, with a disturbance and a performance signal."""
    if as_system(system).period is None:
        raise ValueError("a gain over all time needs a time-invariant or periodic system; give N for one that varies")
    loop = pose_loop(system, classes)
    return replace(loop, system=with_default_ports(loop.system))
