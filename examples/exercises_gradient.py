"""Taylor and Goujaud, "On worst-case analyses for first-order optimization methods", Exercises 1 to 3:
gradient descent in each criterion, its proof, and acceleration.
"""

import math

from _report import beside

import iqcpep as iq

strong, convex, descent = iq.SmoothStronglyConvex(0.1, 1), iq.SmoothConvex(1), iq.methods.gradient_descent(1)
for criterion in ("distance", "gradient_norm", "function_gap"):
    bound = iq.finite_bound(iq.methods.gradient_descent(1.9), strong, 1, measure=criterion, initial=criterion)
    beside(f"1.7 to 1.10: one step of 1.9 in {criterion}", bound.value, 0.9**2)
tuned = iq.design.tune(iq.methods.gradient_descent, [1.0], strong, N=1)
beside("1.8: the best step, 2/(L + m)", tuned.parameters[0], 2 / 1.1, 1e-5)
worst = iq.finite_bound(descent, strong, 5).worst_case(reduce="trace")
beside("1.11: five steps of 1/L", worst.value, 0.9**10)
beside("1.13: the curvature of their worst function", worst.u[0, 0] / worst.y[0, 0], 0.1)
beside("1.14: function gap, 1/(4N + 2)", iq.finite_bound(descent, convex, 5, measure="function_gap").value, 1 / 22)
beside("1.15: gradient norm, 1/(N + 1)²", iq.finite_bound(descent, convex, 5, measure="gradient_norm").value, 1 / 36)
beside(
    "1.16: distance over gradient norm", iq.finite_bound(descent, convex, 5, initial="gradient_norm").value, math.inf
)

proof = iq.finite_bound(descent, strong, 1, tolerance=1e-9).proof()
beside("2.6: the weight of each inequality, 2γ(1 - γm)", proof.table.rows[0][-1], 1.8, 1e-3)
print(proof, "\n")

ball = iq.methods.convex_heavy_ball()
beside("3: heavy ball, 1/(2N + 2)", iq.finite_bound(ball, convex, 5, measure="function_gap").value, 1 / 12)


def accelerated(x, y, grad, k):
    new = y - grad(y)
    return new, new + (k - 1) / (k + 2) * (new - x)


three = [descent, ball, iq.System.from_function(accelerated, X0=[1, 1])]
for measure in ("function_gap", "best_function_gap", "gradient_norm", "best_gradient_norm"):
    rows = iq.compare(three, convex, N=[10], measure=measure, rates=False).records()
    print(f"3: {measure:<19}", *(f"{row['method']} {row['upper']:.5f};" for row in rows))
