"""Taylor and Goujaud, "On worst-case analyses for first-order optimization methods", Exercises 5 and 8 to 11:
constraints, subgradients and splitting, at N = 5. Where they give no closed form, the value is PEPit's.
"""

from _report import beside

import iqcpep as iq
from iqcpep.expr import norm2, output, prox

methods, on_a_set = iq.methods, [iq.SmoothConvex(1), iq.Indicator(D=1)]
for method, published in ((methods.projected_gradient(1), 1 / 20), (methods.frank_wolfe(), 0.1462125)):
    bound = iq.finite_bound(method, on_a_set, 5, measure="function_gap", initial="feasible")
    beside(f"5: {method.name}", bound.value, published)

for method, measure, published in [
    (methods.subgradient(6**-0.5), "best_function_gap", 6**-0.5),
    (methods.subgradient(6**-0.5), "function_gap", 0.6326159),
    (methods.quasi_monotone_subgradient(5), "function_gap", 6**-0.5),
]:
    bound = iq.finite_bound(method, iq.LipschitzConvex(M=1), 5, measure=measure, radius=1)
    beside(f"8: {method.name}, {measure}", bound.value, published)

f, h = iq.SmoothStronglyConvex(0.1, 1), iq.Convex()
beside("9: proximal gradient, (1 - m/L)²", iq.finite_bound(methods.proximal_gradient(1), [f, h], 1).value, 0.81)
for alpha in (1, 10):
    bound = iq.finite_bound(methods.douglas_rachford(alpha), {"f": f, "h": h}, 1, paired=True)
    beside(f"10: Douglas-Rachford at α = {alpha}", bound.value, max(1 / (1 + 0.1 * alpha), alpha / (1 + alpha)) ** 2)

# The last iterate of the first and third already lies in Q2, which costs PEPit its fourth digit.
apart = norm2(prox(output(5), oracle="Q1") - prox(output(5), oracle="Q2"))
for method, published, tolerance in [
    (methods.alternating_projections(), 0.0387507, 3e-4),
    (methods.averaged_projections(), 0.1279984, 1e-6),
    (methods.dykstra(), 0.0521634, 3e-4),
]:
    beside(f"11: {method.name}", iq.finite_bound(method, iq.Indicator(), 5, measure=apart).value, published, tolerance)
