"""Cheap worst cases: linear oracles, functions with one kink in their gradient, and Huber functions.

For many methods one of them is optimal, and the solver then needs the upper bound only. That matters
because their optimal faces are large, and chasing a feasible point across them is slow. A guess counts
only after it has met every row of the program.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iqcpep.base.types import Array
from iqcpep.finite import gate
from iqcpep.formulation.claim_program import ScaledProgram
from iqcpep.sdp.solution import Primal

AT_NO_COST = 1e-15  # rounding: what a row may fall by along a run of size 1 that is scaled up for ever
CLEAR_GAIN = 1e-5  # and what the measure must rise by, far above the root of that


class _Criteria:
    """The measure and the initial condition on many one-dimensional runs at once."""

    def __init__(self, scaled: ScaledProgram) -> None:
        self.scaled, self.formulation = scaled, scaled.formulation
        program = scaled.program
        self.count = self.formulation.pieces + ("initial" in self.formulation.layout.named)
        terms = np.arange(program.first[self.count])
        self.left, self.right = program.sides(terms)
        self.E = program.E[: self.count].toarray()
        self.v, self.w = program.table[self.formulation.halves[1:].T]
        self.v = self.v / scaled.free[1:, None]

    def linear_runs(self, positions: Array) -> Array:
        """Runs on linear oracles in the program's units, from each free column at its own scale."""
        basis, scales = self.formulation.basis, self.scaled.scales
        return basis.linear_runs(positions)[0] * (scales[basis.free] / scales[:, None, None])

    def forms(self, runs: Array, huber: bool) -> Array:
        """For runs (source, run, k) spanned by k vectors, each criterion's matrix: (row, run, k, k)."""
        size, count, k = runs.shape
        flat = runs.reshape(size, -1)
        left, right, v, w = ((rows @ flat).reshape(-1, count, k) for rows in (self.left, self.right, self.v, self.w))
        forms = np.add.reduceat(left[..., None] * right[..., None, :].conj(), self.scaled.program.first[: self.count])
        forms += np.einsum("rp,pna,pnb->rnab", self.E[:, 1:], v, w.conj() * (1.0 if huber else 0.5), optimize=k > 4)
        return (forms + forms.swapaxes(2, 3)).real / 2

    def best(self, runs: Array, huber: bool = False) -> tuple[Array, Array]:
        """The value of each run from its worst start, and its coordinates (source, run)."""
        forms = np.nan_to_num(self.forms(runs, huber), posinf=0.0, neginf=0.0)
        values, vectors = np.linalg.eigh(-forms[-1])
        usable = values > 1e-12 * np.abs(values).max(axis=1, keepdims=True)
        whiten = vectors * (usable / np.sqrt(np.where(usable, values, 1.0)))[:, None, :]
        top = np.linalg.eigh(whiten.swapaxes(1, 2) @ forms[-2] @ whiten)[1][..., -1]
        start = np.einsum("nab,nb->na", whiten, top) * np.sqrt(self.scaled.program.b[self.count - 1])
        pieces = np.einsum("rnab,na,nb->rn", forms[:-1], start, start) / -self.E[:-1, :1]
        return pieces.min(axis=0), np.einsum("sna,na->sn", runs, start)

    def point(self, value: float, run: Array, huber: bool = False) -> tuple[Array, Array]:
        """The factor and the free variables of a run."""
        factor = np.c_[run.real, run.imag] if run.imag.any() else run.real[:, None]
        return factor, np.r_[value, ((self.v @ factor) * (self.w @ factor)).sum(axis=1) * (1.0 if huber else 0.5)]

    def primal(self, value: float, run: Array, huber: bool = False) -> Primal | None:
        """The run as a point of the program, if it is one."""
        factor, free = self.point(value, run, huber)
        # Rounding grows with the run, and counts for more where the value is small beside the terms that make it.
        size = max(1.0, np.abs(run).max() ** 2) / np.abs(self.E[:-1, 0]).min()
        return Primal.checked(self.scaled.program, factor, free, 10 * size * len(run))


def _quadratics(criteria: _Criteria) -> tuple[Primal | None, Array]:
    """The worst linear oracles on a grid that is refined about its best point; and the slowest one's run."""
    basis = criteria.formulation.basis
    positions, width, slow = basis.grid(33), 0.1, np.zeros(0)
    for _ in range(6):
        values, coordinates = criteria.best(criteria.linear_runs(positions))
        values = np.where(gate.linear_members(criteria.formulation.claim, positions), values, -np.inf)
        slow = slow if len(slow) else coordinates[:, 0].real
        best = int(np.argmax(values))
        if np.abs(positions[best]).min() == 1 or positions.shape[1] > 1 or np.iscomplexobj(positions):
            break
        positions, width = (np.clip(positions[best] + np.linspace(-width, width, 17)[:, None], -1, 1), width / 8)
    return criteria.primal(values[best], coordinates[:, best]) if np.isfinite(values[best]) else None, slow


def _huber(criteria: _Criteria, slow: Array) -> Primal | None:
    """The worst function that has curvature L near its minimum and m wherever the run goes: v is constant."""
    v, w = criteria.v * criteria.scaled.free[1:, None], criteria.w
    starts = len(slow) - len(v)
    if not len(v) or len(criteria.formulation.claim.classes) > 1 or starts != len(criteria.formulation.trace.starts):
        return None
    push = np.r_[np.zeros(starts), np.linalg.solve(v[:, starts:], np.ones(len(v)))]  # v = 1, from z = 0
    slow = slow * np.sign(w[0] @ slow)
    room = (w @ slow)[w @ push < 0] / -(w @ push)[w @ push < 0]  # w ≥ 0 must hold at every sample
    if not len(room) or room.min() <= 0:
        return None
    low, high = 0.0, room.min()
    for _ in range(5):
        heights = np.linspace(low, high, 33)
        values, coordinates = criteria.best((slow[:, None] + np.outer(push, heights))[..., None], huber=True)
        best = int(np.argmax(values))
        low, high = heights[max(best - 1, 0)], heights[min(best + 1, 32)]
    return criteria.primal(values[best], coordinates[:, best], huber=True)


def _kinked(criteria: _Criteria, beat: float) -> Primal | None:
    """The worst function with curvature m on one side of its minimum and L on the other, if it exceeds `beat`.

    Once the side of each point is fixed the run is linear, and its worst start is an eigenvector.
    """
    basis, scales = criteria.formulation.basis, criteria.scaled.scales
    count = len(basis.free)
    starts = np.random.default_rng(0).standard_normal((count, 48))
    sides = np.where(basis.runs(starts, lambda _, argument: np.sign(argument))[1] > 0, 1.0, -1.0)
    sides = np.array(list({side.tobytes(): side for side in sides.T}.values())).T
    runs = basis.runs(np.eye(count)[:, None].repeat(sides.shape[1], 1), lambda s, _: sides[s, :, None])[0]
    values, coordinates = criteria.best(runs * (scales[basis.free] / scales[:, None, None]))
    found = (criteria.primal(values[k], coordinates[:, k]) for k in np.argsort(-values)[:6] if values[k] > beat)
    return next(filter(None, found), None)


def guess(scaled: ScaledProgram) -> tuple[Primal | None, Primal | None]:
    """The worst linear oracles, and the worst of all the guesses."""
    if "initial" not in scaled.formulation.layout.named:
        return None, None
    criteria = _Criteria(scaled)
    with np.errstate(all="ignore"):
        try:
            linear, slow = _quadratics(criteria)
            beat = linear.value + 1e-9 * abs(linear.value) if linear else 0.0
            others = (
                (_kinked(criteria, beat), _huber(criteria, slow))
                if gate.points_are_runs(criteria.formulation.claim)
                else ()
            )
            found = [primal for primal in (linear, *others) if primal]
        except np.linalg.LinAlgError:
            return None, None
    return linear, max(found, key=lambda primal: primal.value, default=None)


def grows_without_bound(scaled: ScaledProgram) -> bool:
    """Whether some run on linear members has a positive measure, and stays a run when it is scaled up."""
    criteria, claim = _Criteria(scaled), scaled.formulation.claim
    positions, cone = scaled.formulation.basis.grid(), replace(scaled.program, b=0 * scaled.program.b)
    with np.errstate(all="ignore"):
        runs = criteria.linear_runs(positions[gate.linear_members(claim, positions)])
        forms = np.nan_to_num(criteria.forms(runs, huber=False)) if runs.size else np.zeros((1, 0))
    for k in range(forms.shape[1]):
        pieces, initial = forms[: scaled.formulation.pieces, k], forms[-1, k]
        values, vectors = np.linalg.eigh(-initial if "initial" in scaled.formulation.layout.named else 0 * initial)
        free = vectors[:, values <= AT_NO_COST]
        for start in (free @ np.linalg.eigh(free.T @ pieces[-1] @ free)[1]).T[-1:]:
            size = max(float(np.linalg.norm(runs[:, k] @ start)), 1.0)
            value = (np.einsum("rab,a,b->r", pieces, start, start) / -criteria.E[: len(pieces), 0]).min() / size**2
            if (
                value > CLEAR_GAIN
                and cone.violation(cone.slack(*criteria.point(value, runs[:, k] @ start / size))) <= AT_NO_COST
            ):
                return True
    return False
