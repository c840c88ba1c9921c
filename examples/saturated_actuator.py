"""A loop with a saturated actuator, from the plant to the margin to a bound on the transient.

The circle criterion cannot prove this loop stable; a Zames-Falb multiplier can.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import iqcpep as iq

plant = ct.ss([[0, 1], [-1, -0.4]], [[0], [1]], [[1, 0]], 0, states=["position", "velocity"], outputs="y")
loop, saturation = (1.5 * plant).sample(0.2), ct.saturation_nonlinearity(1)

margin = iq.stability_margin(loop, odd=True)
print(margin)
assert margin.circle < 1 < margin.lower

transient = iq.compare({"worst nonlinearity": loop}, saturation, N=range(0, 21, 2), rates=False)
start = np.array([3.0, 0.0])
response = ct.input_output_response(iq.closed_loop(loop, saturation), np.arange(21) * 0.2, 0, start)
gains = np.abs(response.y[0]) / np.linalg.norm(start)
assert all(gains[N] <= bound.gain for N, bound in transient.bounds["worst nonlinearity"].items())
print(transient)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
margin.plot(left)
transient.plot(right).plot(gains, "k.-", linewidth=0.8, label="one run with the real saturation")
right.legend(fontsize="small")
figure.savefig("saturated_actuator.png")
