"""Design a method for a regularized logistic regression, run it through SciPy, and plot it under its guarantee."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

import iqcpep as iq

random, m, N = np.random.default_rng(0), 0.02, 15
X = random.standard_normal((200, 20)) * np.geomspace(2, 0.1, 20)
signed = X * np.sign(X @ random.standard_normal(20) + random.standard_normal(200))[:, None]
f = iq.SmoothStronglyConvex(m, m + np.linalg.norm(X, 2) ** 2 / (4 * len(X)))


def loss(w):
    return np.logaddexp(0, -signed @ w).mean() + m / 2 * w @ w


def gradient(w):
    return m * w - expit(-signed @ w) @ signed / len(X)


made = iq.design.optimal_method(f, N, measure="function_gap")
best, path = minimize(loss, np.zeros(20), jac=gradient, tol=1e-12), []
minimize(loss, np.zeros(20), jac=gradient, method=iq.design.minimizer(made.system), callback=path.append)
gaps = np.array([loss(w) - best.fun for w in path])
bounds = iq.compare({"designed": made.system}, f, N, measure="function_gap").bounds["designed"]
guarantee = np.array([bound.upper for bound in bounds.values()]) * (best.x @ best.x)
print(made, f"the run ends at a gap of {gaps[-1]:.2e}, under its guarantee of {guarantee[-1]:.2e}", sep="\n")
assert (gaps <= guarantee).all()

figure, ax = plt.subplots(layout="constrained")
ax.semilogy(range(1, N + 1), guarantee, "k--", label="proved guarantee")
ax.semilogy(range(1, N + 1), gaps, "o-", label="this regression")
ax.set(xlabel="step", ylabel="f - f*")
ax.legend()
figure.savefig("logistic_regression.png")
