"""Starts a horizon from the solution of a shorter one.

Multipliers look alike from one horizon to the next: a pattern at each end, and a stretch between them
that depends on the lag alone. So the old weights are spread over the new samples by widening the middle.
They say which pairs matter, which saves the rounds that would find them. (They make a poor starting
point for the interior-point method, though: it needs more iterations from there than from the centre.)
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iqcpep.base.types import Array
from iqcpep.formulation.claim_program import ScaledProgram
from iqcpep.sdp.program import Program
from iqcpep.sdp.solution import Primal

HEAVY, CARRIES_WEIGHT = 0.9, 1e-4  # a pair mattered if it had this share of the weight at this quantile
MANY = 3  # further pairs for each vector, from which on the first steps are quicker without them


@dataclass(frozen=True)
class SolvedHorizon:
    """A solved horizon."""

    scaled: ScaledProgram
    point: Primal
    weights: Array


def _origins(old: ScaledProgram, new: ScaledProgram) -> Array:
    """For each new row, the old row in the same place, or -1."""
    before, after = old.formulation.layout, new.formulation.layout
    origin = np.full(len(new.program.b), -1)
    for name, row in after.named.items():
        origin[row] = before.named.get(name, before.named[old.formulation.pieces - 1])
    for oracle, cls in enumerate(new.formulation.claim.classes):
        count, now = (len(layout.trace.samples[oracle]) for layout in (before, after))
        for rule in cls.rules if count <= now else ():
            number = np.full((now, now), -1)
            was, batch = (next(b for b in layout.batches(rule) if b.oracle == oracle) for layout in (before, after))
            number[was.i, was.j] = was.rows
            own, a, b = batch.rows, batch.i, batch.j
            first = np.where(a * b == 0, a + b, np.minimum(a, b))
            shift = (now - count) * ((np.where(a * b == 0, 2 * first, a + b) > now) & (first > now - count))
            origin[own] = number[np.maximum(a - shift, 0), np.maximum(b - shift, 0)]
    return origin


def continued(previous: SolvedHorizon, scaled: ScaledProgram) -> Program:
    """The program, with the pairs that carried weight before in its first working set, or next in line if many."""
    program, layout = scaled.program, scaled.formulation.layout
    weights = np.abs(np.r_[previous.weights, 0.0][_origins(previous.scaled, scaled)])
    mattered = weights > CARRIES_WEIGHT * np.quantile(weights[weights > 0], HEAVY)
    further = np.flatnonzero(mattered & ~program.start)
    if len(further) > MANY * program.size:
        return replace(program, likely=further)
    if len(further):  # the proof is still changing, so it may well want the usual pairs again
        return replace(program, start=program.start | mattered)
    stays = layout.at_optimum() | (np.arange(len(weights)) < len(layout.named)) | program.equality
    return replace(program, start=mattered | (stays & program.start))
