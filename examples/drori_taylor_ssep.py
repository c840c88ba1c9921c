"""Drori and Taylor, "Efficient first-order methods for convex minimization: a constructive approach".

A greedy method searches the span of all its gradients. Its proof yields a fixed-step method as good.
"""

from _report import beside

import iqcpep as iq

made = iq.design.ssep(iq.SmoothStronglyConvex(m=0.001, L=1), N=10)
beside("Table 1, L/m = 1000: 1/gap of the greedy method", round(1 / made.greedy.value, 2), 164.95)
beside("  and of the fixed-step method", round(1 / made.value, 2), 165.04)
beside("  its last momentum coefficient", round(made.factored.zeta[-1], 4), 0.5514)
beside("  its last correction coefficient", round(made.factored.eta[-1], 4), 0.6652)

lipschitz = iq.LipschitzConvex(M=1)
beside("Corollary 2: the greedy method, M R/sqrt(N + 1)", iq.design.greedy_bound(lipschitz, 3).value, 0.5)
bound = iq.finite_bound(iq.methods.universal(3), lipschitz, 3, measure="function_gap")
beside("Corollary 6: the universal method", bound.value, 0.5)
