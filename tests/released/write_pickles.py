"""Wrote pickles/ with release 0.1.0. Under a later release, write to a folder of its own.

Usage: python write_pickles.py FOLDER
"""

import pickle
import sys
from pathlib import Path

import koopcore as kc
import numpy as np
import sympy as sp


def raised(call):
    try:
        call()
    except kc.KoopcoreError as error:
        return error
    raise AssertionError("the call was not refused")


def with_readings(modes, points):
    """The spectrum, and what it gives in this release."""
    readings = [function(points).tolist() for function in modes.eigenfunctions]
    return modes, modes.values.tolist(), points, readings


def objects():
    ou, van_der_pol = kc.models.ornstein_uhlenbeck(), kc.models.van_der_pol()
    x, k = sp.symbols("x k")
    kinked = "dx = (max(x, 0) + step(x) - abs(x) + min(x, 1) + sign(x)) dt"
    paths = kc.simulate(ou, [1], np.arange(11) / 10, dt=0.01, paths=20)
    line, positive = [[-0.7], [0.1], [0.9]], [[0.2], [0.6], [1.3]]
    plane = [[-0.3, 0.2], [0.1, 0.4], [0.5, -0.1]]
    rotating = kc.SDE.parse("dx = (y - x) dt + dW1; dy = (-x - y) dt + dW2")
    logistic = kc.SDE.parse("dx = x*(1 - x) dt + 0.3 x dW")
    circle = kc.SDE.parse("dx = (1 - sin(x)) dt + dW")
    resolvent = {"method": "resolvent", "rtol": 1e-3}
    return {
        "sde_parsed": kc.SDE.parse("dx = a dt + s dW; a = -k x; k = 1; s = 0.5"),
        "sde_constructed": kc.SDE([x], [-k * x], [[0.5]], params={"k": 1}),
        "sde_covariance": kc.SDE(["x"], ["-x"], covariance=[[0.25]]),
        "sde_correlated": kc.SDE.parse("dx = -x dt + dW1/2 + dW2/2; corr(dW1, dW2) = -0.5"),
        "sde_stratonovich": kc.SDE.parse("dx = t dt + x ∘dW"),
        "sde_unset": ou.with_params(gamma=sp.Symbol("g")),
        "sde_kinked": kc.SDE.parse(kinked),
        "sde_polynomial": kc.SDE.parse("dx = tanh(x) dt + dW").polynomial(),
        "table": ou.table(),
        "hermite": kc.Hermite(0, 0.5),
        "legendre": kc.Legendre(-2, 2),
        "spectral": kc.Spectral([(-4, 4)]),
        "resolvent": kc.Resolvent(60, 2, 1e-4),
        "montecarlo": kc.MonteCarlo(2000, 0.01, 3),
        "result_scalar": kc.element(ou, "x^2", "1", 1),
        "result_array": kc.expectation(ou, "x", [1, 2], [[1], [2]]),
        "result_resolvent_element": kc.element(ou, "x^2", "1", 1, **resolvent),
        "result_resolvent_expectation": kc.expectation(ou, "x^2", 1, [0], **resolvent),
        "matrix_monomials": kc.matrix(ou, 0.1, 2, origin=[1]),
        "matrix_hermite": kc.matrix(ou, 0.1, 2, basis=kc.Hermite(0, 0.5)),
        "matrix_legendre": kc.matrix(ou, 0.1, 2, basis=kc.Legendre(-2, 2)),
        "matrix_edmd": kc.edmd(paths, degree=2),
        "spectrum_gaussian": with_readings(kc.spectrum(rotating, 4), plane),
        "spectrum_cir": with_readings(kc.spectrum(kc.models.cir(), 3), positive),
        "spectrum_line": with_readings(kc.spectrum(kc.models.double_well(), 3), line),
        "spectrum_log": with_readings(kc.spectrum(logistic, 2), positive),
        "spectrum_periodic": with_readings(kc.spectrum(circle, 3), [*line, [8.0]]),
        "spectrum_plane": with_readings(kc.spectrum(rotating, 3, method="spectral"), plane),
        "paths": paths,
        "error_base": kc.KoopcoreError("message"),
        "error_model": raised(lambda: kc.SDE.parse("dx = x - x^3 dt")),
        "error_limit": raised(lambda: kc.SDE.parse("dx = x^100000 dt")),
        "error_convergence": raised(lambda: kc.element(van_der_pol, "x^2", "1", 1, time_limit=0)),
        "error_key": raised(lambda: kc.matrix(ou, 1, 1)["missing"]),
        "error_entry": raised(lambda: kc.matrix(ou, 1, 1)["x^2"]),
        "warning": kc.KoopcoreWarning("message"),
    }


if __name__ == "__main__":
    for name, value in objects().items():
        Path(sys.argv[1], f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
