"""Heavy ball's (α, β) plane at L/m = 10: where it provably converges, and where a run shows that it does not.

    python examples/heavy_ball_map.py [points a side, default 40]

Interrupt it and start it again, and it resumes.
"""

import sys

import numpy as np

import iqcpep as iq


def rate(alpha, beta):
    return iq.asymptotic_rate(iq.methods.heavy_ball(alpha=alpha, beta=beta), iq.SmoothStronglyConvex(1, 10), window=3)


side = int(sys.argv[1]) if len(sys.argv) > 1 else 40
grid = {"alpha": np.linspace(0.01, 0.4, side), "beta": np.linspace(0, 0.975, side)}
table = iq.sweep(rate, grid, path=f"heavy_ball_map_{side}.jsonl", progress=sys.stderr.isatty())
table.plot().figure.savefig("heavy_ball_map.png")
print(f"least proved rate on the grid: {np.nanmin(table.array('upper')):.4f}")
assert table.array("verdict")[0, 0] == "converges"
