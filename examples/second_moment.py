"""Draws the README's picture. Usage: python examples/second_moment.py picture.png"""

import sys

import koopcore as kc
import matplotlib.pyplot as plt
import numpy as np

sde, times = kc.models.van_der_pol(), np.linspace(0, 10, 101)
solved = kc.expectation(sde, "x^2", times, [0, 0], rtol=1e-3, time_limit=120)
sampled = kc.expectation(sde, "x^2", times[::4], [0, 0], method=kc.MonteCarlo(paths=2000))

figure, axes = plt.subplots(figsize=(6.5, 3), layout="constrained")
axes.plot(times, solved.value, label="from the equations, rtol 1e-3")
axes.errorbar(
    times[::4], sampled.value, sampled.error, fmt=".", color="0.4", label="2,000 sample paths"
)
axes.set(xlabel="T", ylabel="E[x²]", title="Noisy van der Pol oscillator, started at the origin")
axes.legend(frameon=False, loc="lower right")
figure.savefig(sys.argv[1], dpi=120)
