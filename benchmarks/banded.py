"""The route to a cost linear in N, as an experiment: a banded multiplier on a state-space system.

    python benchmarks/banded.py

With pairs at most `band` steps apart, the Gram matrix splits into a chain of small ones, each over a state
and the next band + 1 answers. Clarabel solves the chain. Its value is an unproved estimate of an upper bound.
"""

from __future__ import annotations

import time

import cases
import clarabel
import numpy as np
from scipy import sparse

import iqcpep as iq
from iqcpep.base.table import Table


def chain(name: str, N: int, band: int, rho: float) -> tuple[float, str]:
    """The banded bound on ‖y_N‖²/‖x_0‖², with step k scaled by rho^k, and the solver's status."""
    (m, L, _), (A, B, C, _) = cases.CASES[name], cases.system(name, N).matrices()
    n, size, links = len(A), len(A) + band + 1, N - band
    rows, columns = np.tril_indices(size)
    unit, x, states, pairs = np.eye(size), np.eye(size)[:n], [], []
    for k in range(band + 1):  # the closed loop of u = (L + m)/2 y + (L - m)/2 e
        y, e = (C @ x)[0], unit[n + k] * rho**k
        pairs.append(((y + e) / 2, (y - e) / 2))
        x = A @ x + B * ((L + m) / 2 * y + (L - m) / 2 * e)
        states.append(x)

    def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (a[rows] * b[columns] + a[columns] * b[rows]) * np.where(rows == columns, 0.5, 0.5**0.5)

    def along(block: np.ndarray, count: int, shift: int = 0) -> sparse.csr_array:
        return sparse.kron(sparse.eye(count, links, shift), np.array(block), format="csr")

    later, shared = np.vstack([states[0] / rho, unit[n + 1 :]]), list(zip(*np.tril_indices(size - 1), strict=True))
    overlap = along([inner(later[a], later[b]) for a, b in shared], links - 1)
    overlap -= along([inner(unit[a], unit[b]) for a, b in shared], links - 1, 1)
    start = along([sum(inner(unit[a], unit[a]) for a in range(n))], 1)
    conditions, nodes = [], [*enumerate(pairs), (None, (0 * unit[0], 0 * unit[0]))]
    for i, (_, wi) in nodes:
        for j, (vj, wj) in nodes:
            if i != j:  # a later link adds only the pairs of its newest sample
                count = links if band in (i, j) else 1
                p = sum(sparse.eye(count, N, k) * (s * rho ** (2 * k)) for k, s in ((i, 1), (j, -1)) if k is not None)
                conditions.append([along([inner(vj, wi - wj)], count), -p])
    cone = sparse.eye(links * len(rows))
    matrix = sparse.bmat([[start, None], [overlap, None], *conditions, [-cone, None]], format="csc")
    last = (C @ x)[0] / rho ** (band + 1)
    cost = np.r_[np.zeros((links - 1) * len(rows)), -inner(last, last), np.zeros(N)]
    equations = 1 + overlap.shape[0]
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(matrix.shape[0] - equations - cone.shape[0])]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((len(cost),) * 2), cost, sparse.csc_matrix(matrix), np.eye(1, matrix.shape[0])[0],
        cones + [clarabel.PSDTriangleConeT(size)] * links, settings,
    ).solve()  # fmt: skip
    return -solution.obj_val * rho ** (2 * N), str(solution.status)


def main() -> None:
    """Print each estimate's excess over the proved value, and both times."""
    rows = []
    for name in ("triple momentum", "Nesterov", "heavy ball"):
        f = iq.SmoothStronglyConvex(*cases.CASES[name][:2])
        rates = {band: iq.asymptotic_rate(cases.system(name, 1), f, band).upper for band in (2, 6)}
        for N, band in ((50, 2), (50, 6), (100, 2), (1000, 2)):
            start = time.perf_counter()
            proved = cases.ours(name, N).upper if N <= 100 else None
            middle = time.perf_counter()
            value, status = chain(name, N, band, rates[band])
            times = f"{time.perf_counter() - middle:.2f}", proved and f"{middle - start:.2f}"
            rows.append([name, N, band, value, proved and f"{value / proved - 1:+.1e}", status, *times])
    print(Table(["case", "N", "band", "estimate", "excess", "status", "s", "finite_bound s"], rows))


if __name__ == "__main__":
    main()
