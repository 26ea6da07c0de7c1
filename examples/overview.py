"""Draws the README's picture: three answers from equations, each beside sampled paths.

Usage: python examples/overview.py [picture.png]
"""

import sys

import koopcore as kc
import matplotlib.pyplot as plt
import numpy as np

PATHS = 2000
figure, (left, middle, right) = plt.subplots(1, 3, figsize=(10, 2.9), layout="constrained")

oscillator, times = kc.models.van_der_pol(), np.linspace(0, 10, 101)
states = kc.simulate(oscillator, [0, 0], times[::4], paths=PATHS).x
left.plot(
    times, kc.expectation(oscillator, "x^2", times, [0, 0], rtol=1e-4).value, label="koopcore"
)
left.plot(times[::4], (states[..., 0] ** 2).mean(axis=0), ".", c="0.5", label=f"{PATHS:,} paths")
left.set(xlabel="time", ylabel="E[x²]", title="A noisy oscillator")
left.legend(frameon=False, loc="lower right")

neuron, times = kc.SDE.parse("dv = (1.2 - v) dt + 0.3 dW; v(0) = 0"), np.linspace(0, 5, 201)
spikes = kc.simulate(neuron, None, [20], paths=PATHS, until="v >= 1").exit_time
middle.hist(spikes, np.arange(0, 20, 0.15), density=True, color="0.8")
middle.plot(times, kc.first_passage(neuron, "v >= 1", rtol=1e-4).pdf(times).value)
middle.set(xlabel="time", ylabel="density", title="When a neuron fires", xlim=(0, 5))

epidemic = kc.SDE.parse("S + I -> 2 I @ S*I/50; I -> R @ I; S(0) = 98; I(0) = 2; R(0) = 0")
sizes, counts = kc.simulate(epidemic, None, [100], paths=PATHS).x[:, 0, 2], np.arange(2, 101)
right.hist(sizes, np.arange(1.5, 101), density=True, color="0.8")
right.plot(counts, kc.density(epidemic, np.inf, variables=["R"]).pmf(counts).value)
right.set(xlabel="people ever infected", ylabel="probability", title="The size of an epidemic")

figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "overview.png", dpi=110)
