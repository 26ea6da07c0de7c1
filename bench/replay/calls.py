"""The calls. One that a release lacks fails there, and so is left out of its replay."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

from . import scripts
from .corrections import CORRECTIONS
from .recording import Call, kc, np, stats

sde, models = kc.SDE.parse, kc.models
WELL, OU, CIR = models.double_well(), models.ornstein_uhlenbeck(), models.cir()
VAN_DER_POL, DUFFING, HESTON = models.van_der_pol(), models.duffing(), models.heston()
TILTED = sde("dx = (0.3 + x - x^3) dt + 0.9 dW")
CUBIC = sde("dx = -x^3 dt + dW")
ANGLE = sde("dx = (0.5 - sin(x)) dt + 0.8 dW")
SATURATING = sde("dx = -2 tanh(x) dt + dW")
VARYING_NOISE = sde("dx = -x^3 dt + sqrt(1 + x^2/4) dW")
LOGISTIC = sde("dx = x*(1 - x) dt + 0.3 x dW")
ROOT = sde("dx = (1 - x^2) dt + 0.5 sqrt(x) dW")
FORCED = sde("dx = (x - x^3 + 0.3 cos(t)) dt + 0.7 dW")
SHARE = sde("dS = 0.03 S dt + 0.2 S dW")
PLANE = sde("dx = (x - x^3 + 0.3 y) dt + 0.8 dW1; dy = (0.3 x - y) dt + 0.7 dW2")
SPIRAL = sde("dx = (-x + 2 y) dt + dW1; dy = (-2 x - y) dt + 0.5 dW2")
ROTOR = sde("dx = (y - x^3) dt + dW1; dy = (-x - y) dt + dW2")
LINES = (WELL, TILTED, CUBIC, ANGLE, SATURATING, VARYING_NOISE)

BIRTHS = sde("0 -> X @ 10; X -> 0 @ X; X(0) = 0")
PAIRING = sde("0 -> X @ 8; 2 X -> 0 @ mass_action(0.1); X(0) = 2")
GENE = sde("0 -> M @ 2; M -> M + P @ 3*M; M -> 0 @ M; P -> 0 @ 0.5*P; M(0) = 0; P(0) = 0")
EPIDEMIC = sde("S + I -> 2 I @ 0.05*S*I; I -> R @ I; S(0) = 30; I(0) = 2; R(0) = 0")
JUMPING = sde("dx = -x dt + 0.5 dW + J dN; rate(dN) = 1; J ~ normal(0.2, 0.3)")
REFLECTED = sde("dx = -0.5 dt + dW; reflect(x) = [0, inf]")


def every_call() -> list[Call]:
    groups = (_elements, _matrices, _means, _tight, _spectra, _methods, _data, _files, _commands)
    groups += (_laws, _passages, _jumps)
    return [call for group in groups for call in group()] + [own.call for own in CORRECTIONS]


def _elements() -> Iterator[Call]:
    for model, T in product(LINES, (0.1, 1, 8)):
        yield kc.element(model, "x^2", "x^2", T)
    for target in ("1", "x^4", "x^6", "x^8"):
        yield kc.element(WELL, "x^2", target, 3)
    yield kc.element(WELL, "x^3", "x", 2, origin=[0.5])
    yield kc.element(WELL, "x^2", "1", np.inf)
    yield kc.element(LOGISTIC, "x", "x^3", 4, origin=[1])
    yield kc.element(ROOT, "x", "x^2", 2, origin=[1])
    yield kc.element(FORCED, "x", "x", 0.3, t0=1)
    yield kc.element(VAN_DER_POL, (2, 0), (0, 0), 1)
    yield kc.element(VAN_DER_POL, "x", "y", 2)
    yield kc.element(PLANE, "x", "x^3*y^2", 2)
    yield kc.element(HESTON, "y^2", "v", 5)
    yield kc.element(models.pendulum(), "x", "v", 0.5)
    yield kc.element(models.lorenz63(), "z", "x*y", 0.05)
    yield kc.element(models.lorenz96(10), "x_1", "x_2", 0.05)
    yield kc.element(models.oscillator_ring(3), "x_1^2", "1", 0.3)


def _matrices() -> Iterator[Call]:
    for model, (T, degree) in product(LINES, ((0.1, 4), (2, 3), (10, 6))):
        yield kc.matrix(model, T, degree)
    for T, degree in ((20, 4), (50, 3), (100, 4), (5, 8), (np.inf, 4)):
        yield kc.matrix(WELL, T, degree)
    for model in (OU, CIR, HESTON, SPIRAL):
        yield kc.matrix(model, 30, 4)
    for model, basis in product((WELL, CUBIC), (kc.Hermite(0, 0.5), kc.Legendre(-1.5, 1.5))):
        yield kc.matrix(model, 1, 8, basis=basis)
        yield kc.matrix(model, 20, 3, basis=basis)
    yield kc.matrix(WELL, 3, 5, origin=[1])
    yield kc.matrix(LOGISTIC, 3, 4, origin=[1])
    yield kc.matrix(ROOT, 2, 5, origin=[1])
    yield kc.matrix(FORCED, 2, 4)
    yield kc.matrix(VAN_DER_POL, 0.1, 5)
    yield kc.matrix(VAN_DER_POL, 0.3, dictionary=["1", "x", "y", "x^2*y"])
    yield kc.matrix(VAN_DER_POL, 0.2, 2, basis=kc.Legendre(-1, 1))
    yield kc.matrix(DUFFING, 0.5, 3)
    yield kc.matrix(PLANE, 2, 4)
    yield kc.matrix(OU, 0, 3)


def _means() -> Iterator[Call]:
    for model, observable in product(LINES, ("cos(x)", "sin(x)^2 + tanh(x)")):
        yield kc.expectation(model, observable, [0, 0.5, 5], [0.3])
    for model in (*LINES, OU, CIR, LOGISTIC, ROOT):
        yield kc.expectation(model, "cos(x)", np.inf, [0.7])
    for law in (stats.norm(0.2, 0.3), stats.uniform(-1, 2), stats.gamma(3, scale=0.2)):
        yield kc.expectation(WELL, "x^2", 1, {"x": law})
        yield kc.expectation(OU, "x^4", 1, {"x": law})
    yield kc.expectation(WELL, "x", [1, 1000], [[-1], [0.2], [2]])
    yield kc.expectation(WELL, "x^2*exp(-t)", 2, [0], t0=0.5)
    yield kc.expectation(FORCED, "x", 3, [0])
    yield kc.expectation(SHARE, "S^2", 1, [100])
    yield kc.expectation(SHARE, "log(S)", 10, [100])
    yield kc.expectation(LOGISTIC, "x", [1, 10], [0.1])
    yield kc.expectation(HESTON, "y^2", [1, 5], {"y": 0, "v": 0.25})
    yield kc.expectation(VAN_DER_POL, "x^2", [0.5, 3], [1, 0])
    yield kc.expectation(PLANE, "x*y", np.inf)
    yield kc.expectation(models.lotka_volterra(), "x", 1, [1, 0.5])
    yield kc.expectation(models.lorenz63(), "z", 0.1, [1, 1, 1])
    yield kc.expectation(sde("x' = y; y' = -sin(x)"), "x", 10, [1, 0])
    yield kc.expectation(kc.SDE(["x"], ["-x"], [["x/2"]], calculus="stratonovich"), "x", 1, [1])
    yield kc.expectation(kc.SDE(["x"], ["-a*x^3"], covariance=[[1]], params={"a": 2}), "x", 1, [1])
    yield scripts.stacked(kc.sweep(kc.expectation, WELL, {"sigma": [0.5, 1]}, "x^2", 2, [0]))


def _tight() -> Iterator[Call]:
    for model, rtol in product((*LINES, LOGISTIC, ROOT), (1e-10, 1e-12)):
        yield kc.expectation(model, "cos(x)", 2, [0.5], rtol=rtol, atol=0)
    for model in (WELL, CUBIC, OU):
        yield kc.expectation(model, "x^2", np.inf, rtol=1e-12, atol=0)
        yield kc.expectation(model, "x^2", 30, [1], rtol=1e-12, atol=1e-14)
        yield kc.element(model, "x", "x", 1, rtol=1e-12, atol=1e-13)
        yield kc.matrix(model, 1, 3, rtol=1e-12)
        yield kc.spectrum(model, 4, rtol=1e-12)
        yield kc.spectrum(model, 3, rtol=1e-11, atol=0)
    yield kc.expectation(WELL, "x^2", 1, {"x": stats.norm(0, 0.3)}, rtol=1e-12, atol=1e-13)
    yield kc.element(VAN_DER_POL, "x^2", "1", 0.5, rtol=1e-12, atol=0)
    yield kc.expectation(PLANE, "x^2", 2, [0.5, 0], rtol=1e-11, atol=0)


def _spectra() -> Iterator[Call]:
    for model, k in product((WELL, TILTED, CUBIC, ANGLE, VARYING_NOISE), (3, 20, 60)):
        yield kc.spectrum(model, k)
    for model, k in product((OU, CIR, SPIRAL), (6, 40)):
        yield kc.spectrum(model, k)
    yield kc.spectrum(WELL, 200)
    yield kc.spectrum(OU, 200)
    yield kc.spectrum(OU, 30, method="spectral")
    yield kc.spectrum(models.double_well(0.3), 12)
    yield kc.spectrum(ROOT, 15)
    yield kc.spectrum(PLANE, 4)
    yield kc.spectrum(PLANE, 30)
    yield kc.spectrum(ROTOR, 12)


def _methods() -> Iterator[Call]:
    sampled = kc.MonteCarlo(paths=4000, dt=0.01, seed=3)
    for method in ("spectral", "resolvent", kc.Resolvent(m_max=30, n_diff=2), sampled):
        yield kc.element(WELL, "x^2", "1", 0.5, method=method)
        yield kc.expectation(VAN_DER_POL, "x", 0.3, [0.5, 0], method=method)
        yield kc.matrix(OU, 0.5, 2, method=method)
    yield kc.matrix(WELL, 20, 4, method="spectral")
    yield kc.expectation(WELL, "x^2", 2, [0.5], method="spectral", rtol=1e-12, atol=0)
    yield kc.expectation(WELL, "x^2", 2, [0.5], method=kc.Spectral(box=[(-4, 4)]))
    yield kc.expectation(SHARE, "max(S - 100, 0)", 1, [100], method=sampled)
    yield kc.expectation(WELL, "x^2", 2, [0.5], method="grid")
    yield kc.expectation(WELL, "x^2", 1, [0.5], method="sampling", rtol=1e-2)
    yield kc.expectation(BIRTHS, "X^2", 1, method="master")


def _data() -> Iterator[Call]:
    states, fitted, frame = scripts.walk(300, 2), scripts.fitted, scripts.frame
    paths = kc.simulate(VAN_DER_POL, [1, 0], [0, 0.1, 0.2, 0.3], dt=0.01, paths=30, seed=2)
    yield paths.x
    yield kc.simulate(WELL, [0], 0.1, dt=0.01, paths=3).t
    yield kc.simulate(HESTON, [0, 0.25], 0.1, dt=0.01, paths=3, seed=5).x
    yield kc.simulate(FORCED, {"x": stats.norm()}, [0.5], dt=0.01, paths=3, t0=2).x
    yield fitted(kc.edmd(paths, degree=2))
    yield fitted(kc.edmd(paths, prior=kc.matrix(SPIRAL, 0.1, 2), weight=20))
    yield fitted(kc.edmd(states, scripts.walk(300, 2, 1), 2))
    yield fitted(kc.edmd([states, scripts.walk(50, 2, 1)], degree=2))
    for keywords in ({}, {"lag": 3}, {"basis": kc.Hermite(0, 2)}, {"origin": [1, 0]}):
        yield fitted(kc.edmd(states, degree=3, **keywords))
    for frequency, keywords in product((None, "D", "B", "h", "MS"), ({}, {"T": 0.5}, {"lag": 2})):
        fit = kc.edmd(frame(states, ["a", "b"], frequency), degree=2, **keywords)
        yield fitted(fit)
        if "T" in keywords:
            yield fit.horizon
    for name in ("run", "t", "time", "id", "path"):
        fit = kc.edmd(frame(states, ["x", name]), degree=1)
        yield fitted(fit)
        yield scripts.text(fit.labels)


def _files() -> Iterator[Call]:
    for basis in (None, kc.Hermite(0, 2), kc.Legendre(-2, 2)):
        matrix = kc.matrix(SPIRAL, 0.5, 2, basis=basis)
        yield scripts.reloaded(matrix)
        yield scripts.archived_names(matrix)
        yield scripts.exported(matrix)
        yield scripts.unpickled(matrix).predict([1, 0], 3)
        yield matrix.to_pandas().to_numpy()
    yield np.sort(kc.matrix(OU, 1, 4).eig()[0])
    yield scripts.unpickled(kc.spectrum(WELL, 3))
    yield kc.expectation(scripts.unpickled(HESTON).with_params(xi=0.3), "v^2", 1, [0, 0.2])


def _commands() -> Iterator[Call]:
    well = "dx = (x - x^3) dt + s dW\ns = 0.7"
    for line in (
        "element m.sde x^2 1 -T 1 --set s=0.5",
        "element m.sde x x -T 0.3 --origin 1 --method resolvent",
        "matrix m.sde -T 1 --degree 3 --hermite 0 0.5",
        "matrix m.sde -T 20 --degree 4",
        "expect m.sde x -T 1,2 --x0 1 --x0 x=-2",
        "expect m.sde x^2 -T inf --rtol 1e-9",
        "expect m.sde x^2 -T 1 --x0 0 --method montecarlo --paths 999 --dt 0.01",
        "spectrum m.sde -k 20",
        "probability m.sde x>0 -T 1 --x0 0.3",
        "density m.sde -T 1 --x0 0.3 --points 0.5",
    ):
        yield scripts.command_line(well, f"{line} --json")
    yield scripts.command_line(well, "moments m.sde -T 1 --x0 0.3 --json", field="std")
    yield scripts.command_line(well, "passage m.sde x>=1 --x0 0 --json", field="mean")
    simulate = "simulate m.sde --x0 1 -T 1 --every 0.1 --paths 20 --dt 0.01 -o paths.csv"
    yield scripts.command_line(well, simulate, "edmd paths.csv --degree 2 --json")


def _laws() -> Iterator[Call]:
    for model in (WELL, OU, CIR, LOGISTIC, REFLECTED):
        yield kc.probability(model, "0.2 < x < 1", [0.5, np.inf], [0.5])
        yield kc.density(model, [1, np.inf], [0.5]).pdf([0.3, 0.8])
        yield kc.moments(model, [0.5, 3], [0.5]).std
    yield kc.moments(HESTON, 2, [0, 0.25]).cov
    yield kc.density(SPIRAL, 1, [1, 0], ["x"], rtol=1e-4).pdf([0, 0.5])
    yield kc.expectation(WELL, ["x", "abs(x)", "x^3"], 1, [0.2])
    yield kc.expectation(OU, 0, np.inf, [1], running="x^2", discount=0.1)
    yield kc.expectation(SHARE, "max(S - 100, 0)", 1, [[90], [110]], discount=0.03)
    yield kc.expectation(SHARE, "max(S - 100, 0)", 1, [100], until="S <= 95", at_exit=3)


def _passages() -> Iterator[Call]:
    for model, until in ((WELL, "x >= 1"), (OU, "abs(x) >= 0.6"), (REFLECTED, "x >= 2")):
        passage = kc.first_passage(model, until, [0.2])
        yield from (passage.mean(), passage.std(), passage.cdf([0.5, 2]), passage.pdf(1))
        yield kc.spectrum(model, 3, until=until)
    decision = kc.first_passage(sde("dx = 0.5 dt + dW"), "abs(x) >= 1", [0])
    yield from (decision.probability(through="x >= 1"), decision.mean(through="x >= 1"))
    yield kc.first_passage(OU, "abs(x) >= 1 - t/2", [0]).cdf(1)
    yield kc.simulate(OU, [0], 1, dt=0.01, paths=5, until="x >= 0.2").exit_time


def _jumps() -> Iterator[Call]:
    for network, name in ((BIRTHS, "X"), (PAIRING, "X"), (GENE, "P"), (EPIDEMIC, "I")):
        yield kc.moments(network, [0.5, 2]).cov
        yield kc.probability(network, f"{name} >= 5", [1, np.inf])
        yield kc.density(network, 1, variables=[name]).pmf([0, 3, 6])
        yield kc.spectrum(network, 4)
    yield from (kc.spectrum(network, 30) for network in (BIRTHS, PAIRING, GENE))
    yield kc.first_passage(EPIDEMIC, "I == 0").mean()
    yield kc.first_passage(BIRTHS, "X >= 12").cdf([1, 3])
    yield kc.matrix(GENE, 1, 2)
    yield kc.simulate(GENE, None, [1, 2], paths=4, seed=1).x
    yield kc.moments(JUMPING, [1, np.inf], [0]).std
    yield kc.probability(JUMPING, "x > 0.5", 1, [0])
    yield kc.first_passage(JUMPING, "x >= 1", [0]).mean()
    yield kc.matrix(JUMPING, 1, 3)
