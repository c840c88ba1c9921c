"""Speed against sensitivity to gradient noise, at L/m = 10. Robust momentum trades one for the other."""

import matplotlib.pyplot as plt

import iqcpep as iq

f = iq.SmoothStronglyConvex(1, 10)
named = [iq.methods.heavy_ball(1, 10), iq.methods.nesterov(1, 10), iq.methods.triple_momentum(1, 10)]
robust = [iq.methods.robust_momentum(1, 10, rho=rho) for rho in (0.7, 0.75, 0.8, 0.85, 0.9)]
points = [(iq.asymptotic_rate(s, f).upper, iq.noise_gain(s, f, window=3).upper) for s in named + robust]

figure, ax = plt.subplots(layout="constrained")
for system, (rate, gain) in zip(named + robust, points, strict=True):
    print(f"{system.name:<16} rate {rate:.4f}   noise gain at most {gain:.4f}")
for system, point in zip(named, points, strict=False):
    ax.plot(*point, "o", label=system.name)
ax.plot(*zip(*points[3:], strict=True), "k.-", label="robust momentum")
ax.set(xlabel="proved rate", ylabel="proved noise gain")
ax.legend()
figure.savefig("speed_against_noise.png")
assert all(gain < points[0][1] for _, gain in points[1:])  # heavy ball is the most sensitive
