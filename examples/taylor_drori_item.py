"""Taylor and Drori, "An optimal gradient method for smooth strongly convex minimization".

ITEM meets the lower complexity bound; its potential (Lemma 1) falls at each step; Appendix E designs more.
"""

import math

from _report import beside

import iqcpep as iq
from iqcpep.expr import gap, gradient, norm2, output

q, A = 0.1, 5.0
f = iq.SmoothStronglyConvex(m=q, L=1)
beside(
    "ITEM at N = 20, and the lower bound",
    iq.finite_bound(iq.methods.item(q, 1), f, 20).value,
    iq.design.lower_complexity_bound(f, 20),
)
for initial, published in (("distance", 0.0042), ("function_gap", 0.0365)):
    made = iq.design.optimal_method(f, 5, measure="function_gap", initial=initial)
    beside(f"Appendix E, N = 5: function_gap/{initial}", round(made.value, 4), published)

later = ((1 + q) * A + 2 * (1 + math.sqrt((1 + A) * (1 + q * A)))) / (1 - q) ** 2
beta, delta = A / ((1 - q) * later), ((1 - q) ** 2 * later - (1 + q) * A) / (2 * (1 + q + q * A))


def step(z, y, grad):
    y = (1 - beta) * z + beta * (y - grad(y))
    return (1 - q * delta) * z + q * delta * y - delta * grad(y), y


def potential(k, weight):
    z, y = output(k, "z"), output(k, "y")
    psi = gap(y) - norm2(gradient(y)) / 2 - q / (2 * (1 - q)) * norm2(y - gradient(y))
    return (1 - q) * weight * psi + (1 + q * weight) * norm2(z)


for factor in (1, 1.01):
    check = iq.check_potential(iq.System.from_function(step), f, potential(0, A), potential(1, later * factor))
    print(f"Lemma 1 with A_(k+1) times {factor}: {check}")
    assert bool(check) == (factor == 1)
print("A run that raises it:", check.example())
