"""Closed forms for Brownian motion with drift, and the check that the questions share."""

import numpy as np
from scipy import stats


def assert_holds(result, truth, rtol=1e-6, atol=1e-9, slack=1e-12):
    """The truth is within the stated error, and that error is as small as was asked."""
    truth = np.asarray(truth, float)
    assert np.shape(result.value) == truth.shape
    assert np.all(np.abs(result.value - truth) <= result.error + slack * np.abs(truth) + 1e-300)
    assert np.all(result.error <= atol + 1.01 * rtol * np.abs(truth))


def wall_cdf(t, distance, drift=0.0):
    """The chance of having reached a wall above the start."""
    near, far = ((sign * drift * t - distance) / np.sqrt(t) for sign in (1, -1))
    return stats.norm.cdf(near) + np.exp(2 * drift * distance) * stats.norm.cdf(far)


def wall_pdf(t, distance, drift=0.0):
    return distance * t**-1.5 * stats.norm.pdf((distance - drift * t) / np.sqrt(t))


def wedge_survival(t, height, slope):
    """The chance that |W| stays under height - slope*t, by images of the start."""
    k = np.arange(-40, 41)
    edge, centres = height - slope * t, 2 * k * height
    upper, lower = ((side * edge + np.abs(centres)) / np.sqrt(t) for side in (1, -1))
    logs = stats.norm.logsf(lower) + 2 * slope * height * k**2
    inside = -np.expm1(stats.norm.logsf(upper) - stats.norm.logsf(lower))
    return float(np.sum((-1.0) ** k * np.exp(logs) * inside))
