"""Draws the README's picture: three answers from equations, each beside sampled paths.

Usage: python examples/overview.py [picture.png]
"""

import sys

import koopcore as kc
import matplotlib.pyplot as plt
import numpy as np

PATHS = 2000
figure, (left, middle, right) = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")


def draw_means(axes: plt.Axes, places: np.ndarray, samples: np.ndarray) -> None:
    """`samples` is [path][place]."""
    errors = samples.std(axis=0, ddof=1) / np.sqrt(PATHS)
    label = f"{PATHS:,} paths, ± 2 standard errors"
    axes.errorbar(places, samples.mean(axis=0), 2 * errors, fmt=".", c="0.45", lw=1, label=label)


def draw_histogram(axes: plt.Axes, values: np.ndarray, edges: np.ndarray) -> None:
    is_inside = (edges[:-1] <= values[:, None]) & (values[:, None] < edges[1:])
    draw_means(axes, (edges[:-1] + edges[1:]) / 2, is_inside / np.diff(edges))


oscillator, times = kc.models.van_der_pol(), np.linspace(0, 10, 101)
states = kc.simulate(oscillator, [0, 0], times[::4], paths=PATHS).x
squares = kc.expectation(oscillator, "x^2", times, [0, 0], rtol=1e-4)
left.plot(times, squares.value, label="koopcore")
draw_means(left, times[::4], states[..., 0] ** 2)
left.set(xlabel="time", ylabel="E[x²]", title="A noisy oscillator")
figure.legend(loc="outside lower center", ncols=2, frameon=False)

neuron, times = kc.SDE.parse("dv = (1.2 - v) dt + 0.3 dW; v(0) = 0"), np.linspace(0, 5, 201)
spikes = kc.simulate(neuron, None, [20], paths=PATHS, until="v >= 1").exit_time
middle.plot(times, kc.first_passage(neuron, "v >= 1", rtol=1e-4).pdf(times).value)
draw_histogram(middle, spikes, times[::6])
middle.set(xlabel="time", ylabel="density", title="When a neuron fires", xlim=(0, 5))

epidemic = kc.SDE.parse("S + I -> 2 I @ S*I/50; I -> R @ I; S(0) = 98; I(0) = 2; R(0) = 0")
sizes, counts = kc.simulate(epidemic, None, [100], paths=PATHS).x[:, 0, 2], np.arange(2, 101)
right.plot(counts, kc.density(epidemic, np.inf, variables=["R"]).pmf(counts).value, ds="steps-mid")
# Single counts where the law is steep, and then three at a time.
draw_histogram(right, sizes, np.append(np.arange(1.5, 7), np.arange(7.5, 101, 3)))
right.set(xlabel="people ever infected", ylabel="probability", title="The size of an epidemic")

figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "overview.png", dpi=110)
