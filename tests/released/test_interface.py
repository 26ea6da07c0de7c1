"""The names and signatures of release 0.1.0. A later release may add to them, and no more."""

import inspect
from operator import attrgetter

import koopcore as kc
import pytest

SOLVING = (
    "t0=0.0, method='auto', rtol=1e-06, atol, threads=None, time_limit=30.0, memory_limit=None"
)
# The default of atol may tighten, so it is not listed.
SIGNATURES = {
    "element": f"sde, source, target, T, *, origin=None, {SOLVING}",
    "expectation": f"sde, observable, T, x0=None, *, {SOLVING}, executor=None",
    "matrix": "sde, T, degree=None, *, dictionary=None, basis=None, origin=None, "
    f"{SOLVING}, executor=None",
    "spectrum": "sde, k=6, *, method='auto', rtol=1e-06, atol, time_limit=30.0, memory_limit=None",
    "simulate": "sde, x0, T, dt=0.001, paths=None, seed=0, *, t0=0.0, threads=None, "
    "memory_limit=None",
    "edmd": "X, Y=None, degree=None, *, dictionary=None, basis=None, origin=None, lag=None, "
    "variables=None, T=None, prior=None, weight=None",
    "sweep": "function, sde, params, /, *arguments, executor=None, **keywords",
    "SDE": "variables, drift, diffusion=None, *, covariance=None, correlation=None, "
    "calculus='ito', params=None",
    "SDE.parse": "text, params=None",
    "SDE.load": "path, params=None",
    "SDE.with_params": "self, /, **params",
    "SDE.table": "self, origin=None",
    "SDE.polynomial": "self",
    "Hermite": "mean=0.0, scale=1.0",
    "Legendre": "low=-1.0, high=1.0",
    "Spectral": "box=None",
    "Resolvent": "m_max=50, n_diff=3, epsilon=1e-05",
    "MonteCarlo": "paths=100000, dt=0.001, seed=0",
    "ConvergenceError": "message, result=None",
    "Result.plot": "self",
    "Spectrum.plot": "self",
    "KoopmanMatrix.predict": "self, x, steps=1, *, lifted=False",
    "KoopmanMatrix.eig": "self",
    "KoopmanMatrix.save": "self, path",
    "KoopmanMatrix.load": "path",
    "KoopmanMatrix.to_csv": "self, path, *, errors=False",
    "KoopmanMatrix.to_pandas": "self, *, errors=False",
    "models.van_der_pol": "eps=1.0, nu=0.5",
    "models.ornstein_uhlenbeck": "gamma=1.0, sigma=0.5",
    "models.double_well": "sigma=0.7",
    "models.duffing": "damping=0.5, sigma=0.5",
    "models.pendulum": "damping=0.5, sigma=0.5",
    "models.lorenz63": f"sigma=10.0, rho=28.0, beta={8 / 3}, nu=1.0",
    "models.lotka_volterra": "alpha=1.0, beta=1.0, delta=1.0, gamma=1.0, nu=0.1",
    "models.cir": "kappa=1.0, theta=0.25, sigma=0.5",
    "models.heston": "mu=0.125, kappa=0.1, theta=0.25, xi=0.1, rho=-0.7",
    "models.oscillator_ring": "n, eps=1.0, nu=0.5, coupling=0.5",
    "models.lorenz96": "n=40, forcing=8.0, nu=0.5",
}
BASES = {
    "KoopcoreError": [Exception],
    "ModelError": [kc.KoopcoreError, ValueError],
    "ConvergenceError": [kc.KoopcoreError],
    "LimitError": [kc.KoopcoreError],
    "KoopcoreWarning": [UserWarning],
}


def test_every_name_is_exported():
    names = {name.split(".")[0] for name in [*SIGNATURES, *BASES, "Paths"]}
    assert names <= set(kc.__all__)
    assert names <= set(dir(kc))
    assert all(hasattr(kc, name) for name in names)
    models = {name.split(".")[1] for name in SIGNATURES if name.startswith("models.")}
    assert models <= set(kc.models.__all__)


@pytest.mark.parametrize("name", SIGNATURES)
def test_signature(name):
    released = {entry.split("=")[0].lstrip("*") for entry in SIGNATURES[name].split(", ")}
    parameters = list(inspect.signature(attrgetter(name)(kc)).parameters.values())
    kept = []
    for place, parameter in enumerate(parameters):
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if parameter.name not in released:
            assert is_variadic or parameter.default is not parameter.empty
            continue
        if parameter.kind < parameter.KEYWORD_ONLY:
            assert place == len(kept), f"{parameter.name} has moved"
        if parameter.name == "atol":
            assert parameter.default is not parameter.empty
            parameter = parameter.replace(default=parameter.empty)
        kept.append(parameter.replace(annotation=parameter.empty))
    assert str(inspect.Signature(kept)) == f"({SIGNATURES[name]})"


@pytest.mark.parametrize("name", BASES)
def test_exception_hierarchy(name):
    assert all(issubclass(getattr(kc, name), base) for base in BASES[name])


def test_no_error_catches_another():
    errors = [kc.ModelError, kc.ConvergenceError, kc.LimitError]
    assert all(issubclass(one, other) == (one is other) for one in errors for other in errors)


def test_omitting_atol_is_never_looser_than_it_was():
    # With so small an rtol, atol alone sets the tolerance.
    sde, rtol = kc.models.van_der_pol(), 1e-14
    assert kc.element(sde, "x^2", "1", 0.5, rtol=rtol).error <= 1.001e-9
    assert kc.expectation(sde, "x^2", 0.5, [0, 0], rtol=rtol).error <= 1.001e-9
    assert kc.matrix(sde, 0.2, 2, rtol=rtol).errors.max() <= 1.001e-9
    assert kc.spectrum(kc.models.cir(), 3, rtol=rtol).errors.max() <= 1.001e-9


def test_options_keep_their_arguments():
    assert attrgetter("mean", "scale")(kc.Hermite(1, 2)) == (1, 2)
    assert attrgetter("low", "high")(kc.Legendre(1, 2)) == (1, 2)
    assert attrgetter("m_max", "n_diff", "epsilon")(kc.Resolvent(30, 2, 0.5)) == (30, 2, 0.5)
    assert attrgetter("paths", "dt", "seed")(kc.MonteCarlo(200, 0.5, 3)) == (200, 0.5, 3)
    assert kc.Spectral().box is None
    for option in (kc.Hermite, kc.Legendre, kc.Spectral, kc.Resolvent, kc.MonteCarlo):
        assert len({option(), option()}) == 1
