"""Random steps in plain Python, each result held to real runs of that step, and some to PEPit.

    python benchmarks/truth.py [--count 5000] [--first 0] [--pepit 2000] [--out truth.jsonl]

The generator and the judge are those of the tests, in tests/ground_truth.
"""

from __future__ import annotations

import argparse
import collections
import sys
import time
from pathlib import Path
from typing import Any

import iqcpep as iq

TESTS = Path(__file__).resolve().parent.parent / "tests"


def check(seed: int, with_pepit: int) -> dict[str, Any]:
    """One problem's outcome."""
    sys.path[:0] = [str(TESTS)] * (str(TESTS) not in sys.path)
    from ground_truth import judge, steps

    question, start = steps.question(seed), time.perf_counter()
    row, bound = judge.judge(question, seed)
    row |= {"family": question.family, "seconds": time.perf_counter() - start}
    if rate := judge.judge_rate(question, seed) if seed % 3 == 0 else None:
        row |= {"rate_runs": rate["runs"], "fault": row["fault"] or rate["fault"]}
    if counted := judge.judge_steps(question, seed) if seed % 6 == 1 else None:
        row |= {"steps_runs": counted["runs"], "fault": row["fault"] or counted["fault"]}
    if bound is not None and seed < with_pepit:
        from ground_truth import peer

        row |= peer.compare(question, bound)
    return row


def main() -> None:
    """Run the campaign, and print the tally."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--pepit", type=int, default=2000, help="how many of them PEPit is asked too")
    parser.add_argument("--out", help="keep the results here, and resume from them")
    options = parser.parse_args()
    grid = {"seed": range(options.first, options.first + options.count), "with_pepit": [options.first + options.pepit]}
    rows = iq.sweep(check, grid, path=options.out).records()
    for row in rows:
        row["outcome"] = row.get("outcome") or "crash"
        if row["outcome"] not in ("closed", "zero", "infinite") or row.get("fault") or row.get("peer") == "differs":
            shown = ("seed", "family", "outcome", "lower", "upper", "fault", "pepit", "detail", "message")
            print(
                *(f"{key}={row[key]:.8g}" if isinstance(row[key], float) else row[key] for key in shown if row.get(key))
            )
    print("outcomes:", dict(collections.Counter(row["outcome"] for row in rows)))
    print(
        "faults:", sum(bool(row.get("fault")) for row in rows), "warned:", sum(bool(row.get("warned")) for row in rows)
    )
    rates = [row["rate_runs"] for row in rows if row.get("rate_runs") is not None]
    print(f"real runs: {sum(row.get('runs') or 0 for row in rows)}, and {sum(rates)} against {len(rates)} rates")
    counts = [row["steps_runs"] for row in rows if row.get("steps_runs") is not None]
    print(f"and {sum(counts)} against {len(counts)} counts of steps")
    print("PEPit:", dict(collections.Counter(row["peer"] for row in rows if row.get("peer"))))
    print(f"seconds: {sum(row.get('seconds') or 0 for row in rows):.0f}")


if __name__ == "__main__":
    main()
