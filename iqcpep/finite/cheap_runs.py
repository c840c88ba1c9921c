"""Cheap worst cases: linear oracles, functions with one kink in their gradient, Huber functions, and a maximum.

For many methods one of them is optimal, and the solver then needs the upper bound only. That matters
because their optimal faces are large, and chasing a feasible point across them is slow. A guess counts
only after it has met every row of the program.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from iqcpep.base.clock import checkpoint
from iqcpep.base.types import Array
from iqcpep.finite import gate
from iqcpep.formulation.claim_program import ScaledProgram
from iqcpep.sdp.solution import Primal

AT_NO_COST = 1e-15  # rounding: what a row may fall by along a run of size 1 that is scaled up for ever
CLEAR_GAIN = 1e-5  # and what the measure must rise by, far above the root of that
BOUNDED = 1e-12  # a start along which the initial condition grows by less, against the most, is left out
ROUNDING_PER_SOURCE = 10  # an estimate of Σ|λ| for each vector of a run of size 1
NEAR_ZERO = 1e-12  # a position that a grid meant to be 0
BETTER = 1e-9  # by how much a kinked function must beat the linear ones to be preferred
COARSE, FINE = 33, 17  # points of a first grid, and of each one that refines it
FIRST_WIDTH, NARROWING, REFINEMENTS = 0.1, 8, 6  # each grid spans one cell of the last, down to 1e-6
EIGENVECTORS = 60  # times the cube of its size: about the arithmetic that the worst start of a form takes
RANDOM_STARTS, TRIED_SIDES = 48, 6  # that propose on which side of a kink each point lies; the best few are checked


class Guesses(NamedTuple):
    """The worst linear oracles, and the worst of all the guesses."""

    linear: Primal | None = None
    best: Primal | None = None


class _Forms(NamedTuple):
    """The criteria on runs that are spanned by k vectors: the measure (piece, run, k, k), and the initial condition."""

    pieces: Array
    initial: Array


class _Criteria:
    """The measure and the initial condition on many one-dimensional runs at once."""

    def __init__(self, scaled: ScaledProgram) -> None:
        self.scaled, self.formulation = scaled, scaled.formulation
        program = scaled.program
        self.count = self.formulation.pieces + ("initial" in self.formulation.layout.named)
        terms = np.arange(program.first[self.count])
        self.left, self.right = program.sides(terms)
        E = program.leading_linear(self.count)
        self.units, self.potentials = -E[: self.formulation.pieces, 0], E[:, 1:]  # variable 0 is the value
        self.v, self.w = program.table[self.formulation.halves[1:].T]
        self.v = self.v / scaled.free[1:, None]
        self._valued = np.flatnonzero(self.potentials.any(axis=0))  # the few potentials that the criteria hold

    def linear_runs(self, positions: Array) -> Array:
        """Runs on linear oracles in the program's units, from each free column at its own scale."""
        basis, scales = self.formulation.basis, self.scaled.scales
        return basis.linear_runs(positions).coordinates * (scales[basis.free] / scales[:, None, None])

    def forms(self, runs: Array, huber: bool) -> _Forms:
        """The criteria on runs (source, run, k). A potential is <v, w> on a Huber function, and half that otherwise."""
        size, count, k = runs.shape
        checkpoint(count * k**2 * (len(self.left) + EIGENVECTORS * k))
        flat = runs.reshape(size, -1)
        left, right = ((rows @ flat).reshape(-1, count, k) for rows in (self.left, self.right))
        rows = (slice(*ends) for ends in itertools.pairwise(self.scaled.program.first[: self.count + 1]))
        forms = np.array([left[own].transpose(1, 2, 0) @ right[own].swapaxes(0, 1).conj() for own in rows])
        if len(self._valued):
            v, w = ((rows[self._valued] @ flat).reshape(-1, count, k) for rows in (self.v, self.w))
            shares = self.potentials[:, self._valued] * (1.0 if huber else 0.5)
            forms += np.einsum("rp,pna,pnb->rnab", shares, v, w.conj(), optimize=k > 4)
        forms = (forms + forms.swapaxes(2, 3)).real / 2
        forms[~np.isfinite(forms)] = 0.0
        pieces, level = forms[: self.formulation.pieces], forms[self.formulation.pieces :]
        return _Forms(pieces / self.units[:, None, None, None], -level.sum(axis=0))

    def best(self, runs: Array, huber: bool = False) -> tuple[Array, Array]:
        """The value of each run from its worst start, and its coordinates (source, run)."""
        forms = self.forms(runs, huber)
        values, vectors = np.linalg.eigh(forms.initial)
        usable = values > BOUNDED * np.abs(values).max(axis=1, keepdims=True)
        whiten = vectors * (usable / np.sqrt(np.where(usable, values, 1.0)))[:, None, :]
        top = np.linalg.eigh(whiten.swapaxes(1, 2) @ forms.pieces[-1] @ whiten).eigenvectors[..., -1]
        start = np.einsum("nab,nb->na", whiten, top) * np.sqrt(
            self.scaled.program.b[self.formulation.layout.named["initial"]]
        )
        pieces = np.einsum("rnab,na,nb->rn", forms.pieces, start, start)
        return pieces.min(axis=0), np.einsum("sna,na->sn", runs, start)

    def point(self, value: float, run: Array, huber: bool = False) -> tuple[Array, Array]:
        """The factor and the free variables of a run."""
        factor = np.c_[run.real, run.imag] if run.imag.any() else run.real[:, None]
        potentials = ((self.v @ factor) * (self.w @ factor)).sum(axis=1) * (1.0 if huber else 0.5)
        return factor, np.concatenate([[value], potentials])

    def primal(self, value: float, run: Array, huber: bool = False) -> Primal | None:
        """The run as a point of the program, if it is one."""
        factor, free = self.point(value, run, huber)
        # Rounding grows with the run, and counts for more where the value is small beside the terms that make it.
        size = max(1.0, np.abs(run).max() ** 2) / self.units.min()
        return Primal.checked(self.scaled.program, factor, free, ROUNDING_PER_SOURCE * size * len(run))


def _quadratics(criteria: _Criteria) -> tuple[Primal | None, Array]:
    """The worst linear oracles, and the slowest one's run. At position 0, a ratio of gaps may be 0/0 in rounding."""
    found, slow = _refined(criteria, least=0.0)
    return found or _refined(criteria, least=NEAR_ZERO)[0], slow


def _refined(criteria: _Criteria, least: float) -> tuple[Primal | None, Array]:
    """The worst linear oracles on a grid that is refined about its best point; and the slowest one's run."""
    basis = criteria.formulation.basis
    positions, width, slow = basis.grid(COARSE), FIRST_WIDTH, np.zeros(0)
    for _ in range(REFINEMENTS):
        values, coordinates = criteria.best(criteria.linear_runs(positions))
        counts = gate.linear_members(criteria.formulation.claim, positions) & (np.abs(positions).min(axis=1) >= least)
        values = np.where(counts, values, -np.inf)
        slow = slow if len(slow) else coordinates[:, 0].real
        best = int(np.argmax(values))
        if np.abs(positions[best]).min() == 1 or positions.shape[1] > 1 or np.iscomplexobj(positions):
            break
        positions, width = (
            np.clip(positions[best] + np.linspace(-width, width, FINE)[:, None], -1, 1),
            width / NARROWING,
        )
    return criteria.primal(values[best], coordinates[:, best]) if np.isfinite(values[best]) else None, slow


def _huber(criteria: _Criteria, slow: Array, beat: float) -> Primal | None:
    """The worst function with curvature L near its minimum and m wherever the run goes, if it exceeds `beat`.

    Then v is constant, and the run is the slowest one plus a multiple of the response to that constant.
    """
    v, w = criteria.v * criteria.scaled.free[1:, None], criteria.w
    starts = len(slow) - len(v)
    if not len(v) or len(criteria.formulation.claim.classes) > 1 or starts != criteria.formulation.leading:
        return None
    push = np.concatenate([np.zeros(starts), np.linalg.solve(v[:, starts:], np.ones(len(v)))])  # v = 1, from z = 0
    slow = slow * np.sign(w[0] @ slow)
    level, fall = w @ slow, -(w @ push)
    room = level[fall > 0] / fall[fall > 0]  # w ≥ 0 must hold at every sample
    if not len(room) or room.min() <= 0:
        return None
    plane = np.array([slow, push * room.min()]).T
    height = _best_height(criteria.forms(plane[:, None], huber=True))
    (value,), run = criteria.best((plane @ [1.0, height])[:, None, None], huber=True)
    return criteria.primal(value, run[:, 0], huber=True) if value > beat else None


def _best_height(forms: _Forms) -> float:
    """The h from 0 to 1 at which the run (1, h) in a plane has the greatest ratio, on a grid that is refined."""
    entries = np.concatenate([forms.initial, forms.pieces[:, 0]]).reshape(-1, 4)
    polynomials, powers = entries[:, [0, 1, 3]] * [1, 2, 1], np.arange(3)[:, None]
    low, high, grid = 0.0, 1.0, np.arange(COARSE) / (COARSE - 1)
    for _ in range(REFINEMENTS - 1):
        heights = low + (high - low) * grid
        values = polynomials @ heights**powers
        initial, measure = values[0], values[1:].min(axis=0)
        best = int(np.where(initial > 0, measure / initial, 0.0).argmax())
        low, high = heights[max(best - 1, 0)], heights[min(best + 1, COARSE - 1)]
    return float(heights[best])


def _kinked(criteria: _Criteria, beat: float) -> Primal | None:
    """The worst function with curvature m on one side of its minimum and L on the other, if it exceeds `beat`.

    Once the side of each point is fixed the run is linear, and its worst start is an eigenvector.
    """
    basis, scales = criteria.formulation.basis, criteria.scaled.scales
    count = len(basis.free)
    starts = np.array([[1.0, -1.0]]) if count == 1 else np.random.default_rng(0).standard_normal((count, RANDOM_STARTS))
    sides = np.where(basis.kinked_runs(starts).arguments > 0, 1.0, -1.0)
    sides = np.array(list({side.tobytes(): side for side in sides.T}.values())).T
    runs = basis.runs(sides).coordinates
    values, coordinates = criteria.best(runs * (scales[basis.free] / scales[:, None, None]))
    found = (
        criteria.primal(values[k], coordinates[:, k]) for k in np.argsort(-values)[:TRIED_SIDES] if values[k] > beat
    )
    return next(filter(None, found), None)


def _resisting(criteria: _Criteria) -> Primal | None:
    """The largest coordinate, which gives a new direction at each call: no subgradient method does better on it."""
    basis, program, pieces = criteria.formulation.basis, criteria.scaled.program, criteria.formulation.pieces
    answers = basis.of_kind("query")
    if basis.bounded.any() or len(basis.free) != 1 or len(answers) != basis.size - 1 or not len(answers):
        return None
    factor = np.eye(basis.size)[:, answers]
    factor[basis.free] = len(answers) ** -0.5
    free = np.r_[0.0, np.vecdot(criteria.v @ factor, criteria.w @ factor)]
    free[0] = (program.slack(factor, free)[:pieces] / criteria.units).min()
    return Primal.checked(program, factor, free, ROUNDING_PER_SOURCE * basis.size / criteria.units.min())


def guess(scaled: ScaledProgram) -> Guesses:
    """The worst of these runs."""
    if "initial" not in scaled.formulation.layout.named:
        return Guesses()
    criteria = _Criteria(scaled)
    with np.errstate(all="ignore"):
        try:
            linear, slow = _quadratics(criteria)
            beat = linear.value + BETTER * abs(linear.value) if linear else 0.0
            others = (
                (
                    _kinked(criteria, beat),
                    _huber(criteria, slow, linear.value if linear else -np.inf),
                    _resisting(criteria),
                )
                if gate.points_are_runs(criteria.formulation.claim)
                else ()
            )
            found = [primal for primal in (linear, *others) if primal]
        except np.linalg.LinAlgError:
            return Guesses()
    return Guesses(linear, max(found, key=lambda primal: primal.value, default=None))


def grows_without_bound(scaled: ScaledProgram) -> bool:
    """Whether some run on linear members has a positive measure, and stays a run when it is scaled up."""
    criteria, claim = _Criteria(scaled), scaled.formulation.claim
    positions, cone = scaled.formulation.basis.grid(), replace(scaled.program, b=0 * scaled.program.b)
    if not (members := gate.linear_members(claim, positions)).any():
        return False
    with np.errstate(all="ignore"):
        runs = criteria.linear_runs(positions[members])
        forms = criteria.forms(runs, huber=False)
    for run, pieces, initial in zip(runs.swapaxes(0, 1), forms.pieces.swapaxes(0, 1), forms.initial, strict=True):
        values, vectors = np.linalg.eigh(initial)
        if not (free := vectors[:, values <= AT_NO_COST]).size:
            continue
        start = free @ np.linalg.eigh(free.T @ pieces[-1] @ free).eigenvectors[:, -1]
        start /= max(float(np.linalg.norm(run @ start)), 1.0)
        value = np.einsum("rab,a,b->r", pieces, start, start).min()
        if value > CLEAR_GAIN and cone.violation(cone.slack(*criteria.point(value, run @ start))) <= AT_NO_COST:
            return True
    return False
