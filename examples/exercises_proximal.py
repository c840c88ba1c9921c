"""Taylor and Goujaud, "On worst-case analyses for first-order optimization methods", Exercises 4, 6 and 7:
proximal and fixed-point iterations at N = 5, with their worst cases of low dimension.
"""

import matplotlib.pyplot as plt
from _report import beside

import iqcpep as iq
from iqcpep.expr import gradient, norm2, output

proximal, residual = iq.methods.proximal_point(1), norm2(output(5) - gradient(output(5)))
cases = {
    "4: proximal point": (proximal, iq.Convex(), "function_gap", 1 / 20, 1),
    "6: on a monotone operator": (proximal, iq.Monotone(), norm2(output(5) - output(4)), 0.8**4 / 5, 2),
    "7: Halpern": (iq.methods.halpern(), iq.Lipschitz(1), residual, 4 / 36, 1),
}
figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
for ax, (name, (method, cls, measure, published, dimension)) in zip(axes, cases.items(), strict=True):
    bound = iq.finite_bound(method, cls, 5, measure=measure)
    worst = bound.worst_case(reduce="logdet")
    beside(name, bound.value, published)
    beside("   the dimension of its worst case", worst.dimension, dimension)
    worst.plot(ax).set_title(name)
figure.savefig("exercises_proximal.png")
mann = iq.finite_bound(iq.methods.krasnoselskii_mann(), iq.Lipschitz(1), 5, measure=residual)
beside("7: Krasnoselskii-Mann (against PEPit)", mann.value, 0.3478212)
