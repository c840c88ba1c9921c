"""Taylor, Hendrickx and Glineur, "Smooth strongly convex interpolation and exact worst-case performance
of first-order methods": rows of Tables 1 and 4, and the proof of section 3.6, on smooth convex functions.
"""

from _report import beside

import iqcpep as iq

f, methods = iq.SmoothConvex(L=1), iq.methods
for N, published in {1: 8.00, 2: 14.85, 5: 36.94, 10: 75.36, 20: 153.77}.items():
    bound = iq.finite_bound(methods.gradient_descent(methods.optimal_step(N)), f, N, measure="function_gap")
    beside(f"Table 1, N = {N}: 1/gap at the best constant step", round(1 / bound.value, 2), published)

for name, method, measure, published in [
    ("FGM, last", methods.fgm(), "gradient_norm", 15.14),
    ("FGM, best", methods.fgm(), "best_gradient_norm", 15.62),
    ("MFGM, best", methods.mfgm(N=10), "best_gradient_norm", 12.66),
]:
    beside(
        f"Table 4, N = 10: 1/‖∇f‖ of {name}",
        round(1 / iq.finite_bound(method, f, 10, measure=measure).gain, 2),
        published,
    )

print(iq.finite_bound(methods.gradient_descent(1.5), f, 1, measure="function_gap").proof(sparse=True))
