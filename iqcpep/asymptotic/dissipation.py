"""The two matrix inequalities of a Lyapunov function, as one program with two diagonal blocks.

Block 0 is the decrease, on the window and one period more; block 1 is positivity, on the window. The
entries of P and q are the free weights of equality rows. Near the best rate the inequalities become
very thin, so after each success the coordinates are changed to make that solution the identity.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from iqcpep.base.algebra import Vector
from iqcpep.base.types import Array
from iqcpep.claims.claim import Claim
from iqcpep.claims.trace import Fact
from iqcpep.formulation.basis import Basis
from iqcpep.formulation.rows import RowBuilder
from iqcpep.proof.finite_certificate import FiniteCertificate
from iqcpep.proof.lyapunov import Lyapunov, Window
from iqcpep.proof.rounding import nonpositive
from iqcpep.sdp.interior import Iterate
from iqcpep.sdp.program import Program

MULTIPLIERS = ("weighted", "cyclic", "sector")


@dataclass(frozen=True)
class Candidate:
    """A Lyapunov function with float weights for its two inequalities, not yet verified."""

    lyapunov: Lyapunov
    decrease: dict[Fact, float]
    positivity: dict[Fact, float]
    floor: float

    def verified(self, claims: Mapping[str, Claim]) -> dict[str, FiniteCertificate] | None:
        """The proofs of the claims "decrease" and "floor", if both verify."""
        proofs = {
            "decrease": nonpositive(claims["decrease"], self.decrease),
            "floor": nonpositive(claims["floor"], self.positivity),
        }
        return proofs if all(proof.verify() for proof in proofs.values()) else None


class Dissipation:
    """The program of a window. Its last row is the margin, or with `output`, the term ‖y_T‖²."""

    def __init__(self, window: Window, multiplier: str, rho: float, *, output: bool = False) -> None:
        self.window, self.output = window, output
        trace, n, T = window.trace, window.period, window.length
        basis, layout = Basis(trace), RowBuilder(trace)
        self.layout, self.inner = layout, window.system.n_states + len(window.calls)
        steps = [np.array([sample.step for sample in samples]) for samples in trace.samples]
        layout.add_conditions(0, keep=lambda _, i, j: (multiplier != "sector") | (i * j == 0))
        if multiplier == "weighted":
            layout.add_conditions(1, keep=lambda o, i, j: np.maximum(steps[o][i], steps[o][j]) < T)
        self._add_lyapunov_rows(window.valued if multiplier == "weighted" else [])
        self._last = self._special("last", 1 if output else basis.size + self.inner)
        terms = [(1.0, (k, 0, k, 0)) for k in self._last]
        layout.builder.add(1, terms, constant=0.0 if output else -1.0, equality=True)
        c = np.eye(1, layout.variable("norm") + 1, layout.variable("norm"))[0]
        self._raw = layout.builder.build(np.zeros((1, 1)), c)

        plain = [v if isinstance(next(iter(v.terms), 0), int) else Vector() for _, v in layout.vectors]
        self._table, self._blocks = basis.rows(plain), np.array([block for block, _ in layout.vectors])
        self._eta = [basis.rows(trace.states[k] + [trace.calls[k + j, i].u for j, i in window.calls]) for k in (0, n)]
        self._y = basis.rows([trace.calls[T, 0].y])
        scales = np.array([max(rho, 1e-3) ** source.step for source in basis.sources])
        scales *= np.where(basis.bounded, np.linalg.norm(basis.arguments[basis.bounded][:1]) or 1.0, 1.0)
        self._bases = [np.diag(scales), np.diag(scales[: self.inner])]
        self._sizes: Array | None = None
        self._weights, self._unit = np.zeros(len(self._raw.b)), 1.0

    def weigh_noise(self, count: int, size: float) -> None:
        """Give the last `count` vectors of the state this size, against 1 for the others."""
        for basis in self._bases:
            basis[self.window.system.n_states - count : self.window.system.n_states] *= size
        self._unit = size**2

    def _special(self, name: str, count: int) -> Array:
        return np.array([self.layout.index(Vector.of((name, k))) for k in range(count)])

    def _add_lyapunov_rows(self, valued: list[tuple[int, int]]) -> None:
        layout, trace, n = self.layout, self.window.trace, self.window.period
        self._views = [self._special(name, self.inner) for name in ("later", "now", "positive")]
        a, b = self._pairs = np.triu_indices(self.inner)
        products = [(sign, (view[a], 0, view[b], 0)) for sign, view in zip((1.0, -1.0, -1.0), self._views, strict=True)]
        self._P = layout.builder.add(len(a), products, equality=True)

        def potential(block: int, shift: int) -> Array:
            samples = (trace.calls[k + shift, i] for k, i in valued)
            return np.array([layout.variable((block, c.oracle, c.sample)) if c.sample else -1 for c in samples], int)

        self._q = layout.builder.add(len(valued), [], [(1.0, potential(0, n)), (-1.0, potential(1, 0))], equality=True)
        self._decayed = potential(0, 0)

    def program(self, rho: float) -> Program:
        """The program at this rate, in the present coordinates."""
        (first, second), raw, k = self._bases, self._raw, self.inner
        n, decay = len(first), rho**self.window.period
        self._coordinates = np.linalg.inv(self._eta[0][:, :k] @ second)
        table = np.zeros((len(self._table), n + k))
        table[self._blocks == 0, :n] = self._table[self._blocks == 0] @ first
        table[self._blocks == 1, n:] = self._table[self._blocks == 1, :k] @ second
        table[self._views[0], :n] = self._coordinates @ self._eta[1] @ first
        table[self._views[1], :n] = self._coordinates @ self._eta[0] @ first * decay
        table[self._views[2], n:] = self._coordinates @ self._eta[0][:, :k] @ second
        table[self._last] = np.c_[self._y @ first, np.zeros((1, k))] if self.output else np.eye(n + k)
        E = raw.E.toarray()
        E[self._q, self._decayed] -= decay**2
        program = replace(raw, table=table, E=sparse.csr_array(E))
        if self._sizes is None:
            sizes = program.magnitudes()
            with np.errstate(divide="ignore", invalid="ignore"):
                sizes = np.minimum(sizes, 1 / abs(self._weights * ~raw.equality))
                for _ in range(2):  # a row of potentials alone takes its size from the rows that share them
                    free = np.where((E != 0) & (sizes[:, None] > 0), sizes[:, None] / abs(E), np.inf).min(axis=0)
                    sizes = np.where(sizes > 0, sizes, (abs(E) * np.where(np.isinf(free), 0.0, free)).max(axis=1))
            self._sizes = np.r_[np.where(sizes > 0, sizes, 1.0)[:-1], 1.0]
        E /= self._sizes[:, None]
        self._columns = np.maximum(abs(E).max(axis=0), 1e-300)
        E /= self._columns
        program = replace(program, weight=raw.weight / self._sizes[raw.owner])
        if self.output:  # the last weight is 1, and P's entry for the newest noise is the cost
            column, b = self._coordinates[:, self.window.system.n_states - 1], np.zeros(len(E))
            b[self._P] = column[self._pairs[0]] * column[self._pairs[1]] / self._sizes[self._P]
            E[-1, -1] = -1.0
            return replace(program, E=sparse.csr_array(E), b=b * self._unit)
        # The traces of both blocks and the sum of the weights add up to a constant.
        E[:-1, -1] = (program.quadratic(np.eye(n + k)) - ~raw.equality)[:-1] / (n + k + (~raw.equality).sum())
        return replace(program, E=sparse.csr_array(E))

    def _slacks(self, program: Program, weights: Array) -> list[Array]:
        """Both blocks of the dual slack, with no margin taken off."""
        S = program.dual_matrix(np.r_[weights[:-1], weights[-1] * self.output])
        return [S[: -self.inner, : -self.inner], S[-self.inner :, -self.inner :]]

    def candidate(self, program: Program, weights: Array) -> Candidate:
        """The Lyapunov function of a dual point of the latest program."""
        assert self._sizes is not None
        raw, matrix = weights / self._sizes, np.zeros((self.inner, self.inner))
        matrix[self._pairs] = raw[self._P] / 2
        q = raw[self._q] if len(self._q) else np.zeros(len(self.window.valued))
        state = self._bases[1][: self.window.system.n_states]
        floor = 0.9 / np.linalg.eigvalsh(state @ np.linalg.solve(self._slacks(program, weights)[1], state.T))[-1]
        lyapunov = Lyapunov(self.window, self._coordinates, matrix + matrix.T, q)
        return Candidate(lyapunov, self.layout.facts(raw, 0), self.layout.facts(raw, 1), float(floor))

    def recentre(self, program: Program, weights: Array) -> None:
        """Change coordinates so that this dual point has unit slacks, and weights of at most 1."""
        assert self._sizes is not None
        roots = [np.linalg.cholesky(S) for S in self._slacks(program, weights)]
        self._bases = [np.linalg.solve(root, basis.T).T for root, basis in zip(roots, self._bases, strict=True)]
        self._weights, self._sizes = weights / self._sizes, None

    def repaired(self, point: Iterate) -> Array | None:
        """The weights with the potentials cancelled to rounding, if they keep a quarter of their margin."""
        program, share = point.program, point.weights * point.signed
        E = program.E.toarray()[:, :-1]
        change = np.linalg.lstsq(E.T * share, E.T @ point.weights, rcond=1e-14)[0] if E.size else 0.0
        weights = point.weights - share * change
        least = min(np.linalg.eigvalsh(S)[0] for S in self._slacks(program, weights))
        return weights if least > -point.dual_value / 4 > 0 and (weights[point.signed] > 0).all() else None

    def slope(self, point: Iterate, rho: float) -> float:
        """The derivative of the margin in the rate: 2 n V/ρ at the primal point, by the envelope theorem."""
        assert self._sizes is not None
        now, raw = point.program.table[self._views[1]] @ point.factor, point.weights / self._sizes
        decayed = rho ** (2 * self.window.period) * raw[self._q] @ (point.free / self._columns)[self._decayed]
        return float(2 * self.window.period / rho * (raw[self._P] @ (now @ now.T)[self._pairs] + decayed))

    def moved(self, program: Program, rho: float, new: float) -> Program:
        """`program`, which is at the rate `rho`, at a new rate with the same scaling."""
        assert self._sizes is not None
        n, table, E = self.window.period, program.table.copy(), program.E.toarray()
        table[self._views[1]] *= (new / rho) ** n
        E[self._q, self._decayed] -= (new ** (2 * n) - rho ** (2 * n)) / (
            self._sizes[self._q] * self._columns[self._decayed]
        )
        return replace(program, table=table, E=sparse.csr_array(E) if len(self._q) else program.E)
