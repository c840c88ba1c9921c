"""iqcpep beside PEPit, in one run: time, peak memory, and the error against the proved bracket.

    python benchmarks/against_pepit.py [--quick] [--plot time.png] [--json results.json]

Each measurement is a cold call in a process of its own, after the imports, under a time limit.
"""

from __future__ import annotations

import argparse
import cProfile
import dataclasses
import json
import math
import pstats
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import cases

import iqcpep as iq
from iqcpep.base.table import Table

SHORT_CALLS = 3  # ours are so short that one is mostly noise, so the median of these counts
LONG = [
    *((name, 100) for name in cases.CASES),
    *((name, 200) for name in ("triple momentum", "ITEM", "OGM")),
    ("silver steps", 255),
    ("heavy ball", 300),
    ("ITEM at 1e4", 1000),
    ("OGM", 1000),
]
#: Functions whose own time is spent in BLAS or LAPACK. A profiler cannot see inside `@` or SciPy's wrappers,
#: so the few elementwise products beside them count too, while its overhead inflates the rest: an estimate.
LINEAR_ALGEBRA = {
    "newton.py": ("__init__", "_second", "_eliminated", "roughly"),
    "row_maps.py": ("_kernel", "kernel", "transformed", "apply", "adjoint"),
    "interior.py": ("_least", "direction"),
    "_linalg.py": ("eigh", "cholesky", "svd", "qr", "solve"),
    "polish.py": ("project",),
}


def measure(tool: str, name: str, N: int) -> dict[str, Any]:
    """One call, in this process."""
    warnings.simplefilter("ignore")
    _ = iq.finite_bound, iq.methods  # imports are not timed
    if tool not in ("iqcpep", "profile"):
        import cvxpy  # noqa: F401
        import PEPit.functions  # noqa: F401
    if tool == "profile":
        with cProfile.Profile() as profile:
            cases.ours(name, N)
        own = {key: row[2] for key, row in pstats.Stats(profile).stats.items()}  # type: ignore[attr-defined]
        inside = sum(t for (file, _, function), t in own.items() if function in LINEAR_ALGEBRA.get(Path(file).name, ()))
        return {"share": inside / sum(own.values())}
    start = time.perf_counter()
    found = cases.ours(name, N) if tool == "iqcpep" else cases.pepit(name, N, tool)
    result = {"seconds": time.perf_counter() - start, "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}
    if not isinstance(found, iq.FiniteBound):
        return result | {"value": found}
    assert found.certificate
    upper_end, start = dataclasses.replace(found.certificate, witness=None), time.perf_counter()
    assert upper_end.verify()
    return result | {
        "lower": found.lower,
        "upper": found.upper,
        "gap": found.gap,
        "verify": time.perf_counter() - start,
    }


def isolated(tool: str, name: str, N: int, limit: float) -> dict[str, Any]:
    """`measure` in a process of its own."""
    print(f"{tool}, {name}, N = {N}", file=sys.stderr)
    try:
        done = subprocess.run(
            [sys.executable, __file__, "--one", tool, name, str(N)], capture_output=True, text=True, timeout=limit
        )
    except subprocess.TimeoutExpired:
        return {"seconds": limit, "note": "time limit"}
    return json.loads(done.stdout.splitlines()[-1]) if done.returncode == 0 else {"note": "failed"}


def _versus(ours: dict[str, Any], peer: dict[str, Any]) -> list[Any]:
    if peer.get("value") is None:
        return [peer.get("seconds") and f"> {peer['seconds']:.0f}", None, peer.get("note", "no value")]
    error = (peer["value"] - min(max(peer["value"], ours["lower"]), ours["upper"])) / ours["upper"]
    return [f"{peer['seconds']:.1f}", f"{peer['MB']:.0f}", f"{error:+.1e}"]


def report(results: dict[tuple[str, str, int], dict[str, Any]], N: int) -> None:
    """The table of one horizon. A peer that ran out of time counts with the limit."""
    rows, ratios = [], []
    for name in cases.CASES:
        ours, clarabel, scs = (results[tool, name, N] for tool in ("iqcpep", "CLARABEL", "SCS"))
        ratios.append(clarabel.get("seconds", math.nan) / ours["seconds"])
        mine = [f"{ours['seconds']:.2f}", f"{ours['verify']:.2f}", f"{ours['MB']:.0f}", f"{ours['gap']:.0e}"]
        share = f"{results['profile', name, N]['share']:.0%}"
        rows.append([name, *mine, share, *_versus(ours, clarabel), f"{ratios[-1]:.0f}", *_versus(ours, scs)])
    columns = ["s", "verify s", "MB", "gap", "BLAS", "Clarabel s", "MB", "error", "ratio", "SCS s", "MB", "error"]
    print(Table([f"N = {N}", *columns], rows))
    print(f"geometric mean over Clarabel: {math.prod(ratios) ** (1 / len(ratios)):.0f}\n", flush=True)


def draw(results: dict[tuple[str, str, int], dict[str, Any]], path: str) -> None:
    """Time against N."""
    from matplotlib.figure import Figure

    ax = Figure(figsize=(7, 4.6), layout="constrained").subplots()
    for index, name in enumerate(cases.CASES):
        for tool, style in (("iqcpep", "o-"), ("CLARABEL", "x--")):
            points = sorted(
                (N, r["seconds"]) for (t, n, N), r in results.items() if (t, n) == (tool, name) and "MB" in r
            )
            ax.loglog(*zip(*points, strict=True), style, color=f"C{index}", label=name if tool == "iqcpep" else None)
    horizons = sorted({N for _, name, N in results if name in cases.CASES})
    ax.set_xticks(horizons, map(str, horizons))
    ax.set_xticks([], minor=True)
    ax.set(xlabel="steps N", ylabel="seconds", title="iqcpep with its proof (solid), PEPit with Clarabel (dashed)")
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    ax.figure.savefig(path, dpi=110)


def main() -> None:
    """Run everything, and print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="N = 25 only")
    parser.add_argument("--limit", type=float, default=400, help="seconds for each call")
    parser.add_argument("--scs-limit", type=float, default=40, help="seconds for each call of SCS")
    parser.add_argument("--plot")
    parser.add_argument("--json")
    parser.add_argument("--one", nargs=3, help=argparse.SUPPRESS)
    options, results = parser.parse_args(), {}
    if options.one:
        return print(json.dumps(measure(options.one[0], options.one[1], int(options.one[2]))))
    for N in (25,) if options.quick else (10, 25, 50):
        for name in cases.CASES:
            for tool in ("iqcpep", "profile", "CLARABEL", "SCS"):
                limit = options.scs_limit if tool == "SCS" else options.limit
                calls = [isolated(tool, name, N, limit) for _ in range(SHORT_CALLS if tool == "iqcpep" else 1)]
                results[tool, name, N] = sorted(calls, key=lambda call: call.get("seconds", 0))[len(calls) // 2]
        report(results, N)
    for name, N in [] if options.quick else LONG:
        found = results["iqcpep", name, N] = isolated("iqcpep", name, N, options.limit)
        share = found.get("seconds", math.nan) / results["CLARABEL", "triple momentum", 50].get("seconds", math.nan)
        print(f"{name}, N = {N}: {found}; {share:.3f} of PEPit's time on triple momentum at N = 50", flush=True)
    if options.json:
        Path(options.json).write_text(json.dumps([[*key, value] for key, value in results.items()]))
    return draw(results, options.plot) if options.plot else None


if __name__ == "__main__":
    main()
