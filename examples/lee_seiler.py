"""Lee and Seiler, "Finite step performance of first-order methods using interpolation conditions without
function evaluations": their Figure 1, and a worst case by their section IV-C.

Heavy ball tuned for quadratics converges on all of the class exactly when L/m < 9 + 4√5 ≈ 17.94.
"""

import matplotlib.pyplot as plt

import iqcpep as iq

figure, axes = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
for L, ax, published in zip((10, 30), axes, ("converges", "does not converge"), strict=True):
    table = iq.compare({"heavy ball": iq.methods.heavy_ball(1, L)}, iq.SmoothStronglyConvex(1, L), N=12)
    table.plot(ax)
    rate = table.rates["heavy ball"]
    print(f"L/m = {L}: rate {rate.upper:.6f}, {rate.verdict}; published: {published}")
    assert rate.verdict == published
figure.savefig("lee_seiler.png")

method = iq.methods.heavy_ball(1, 10)
bound = iq.finite_bound(method, iq.SmoothStronglyConvex(1, 10), N=4)
worst = bound.worst_case(method="birkhoff")
last = iq.simulate(method, worst.function.gradient, worst.x0, 4).y[4]
print(bound, worst.birkhoff.decomposition, f"the method on that function: {last @ last:.7f}", sep="\n")
assert abs(last @ last / bound.value - 1) < 1e-4
