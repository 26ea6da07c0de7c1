"""The grammar of models. Each bracket lists the values that a coefficient may take.

No model can explode, and none leaves the range in which its roots are real.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from decimal import Decimal

from . import sbml
from .choices import Choices
from .model import Jump, Model, Reaction, Term, Variable, substituted

_RATE = "[1 2 0.5 0.3 1.7 5 0.05 20]"
_SIZE = "[1 0.5 2 0.3 0.7 1.5 0.1]"
_PLACE = "[0 1 -1 0.5 0.3 -2]"
_INFINITY = Decimal("Infinity")

#: By kind: the weight, and the term.
_LINE_DRIFTS = {
    "none": (3, ""),
    "constant": (3, "[1 -1 0.5 -0.3 1.3 2.5 -4]"),
    "linear": (5, f"-{_RATE}*x"),
    "weak": (2, "[0.01 -0.01 0.002 -0.002 0.0005 -0.0005 0.00001]"),
    "slow": (0.5, "-[0.01 0.001]*x"),
    "growth": (0.7, "[1 0.3 0.05 4]*x"),
    "cubic": (1.5, "-[1 0.2 3]*x^3"),
    "wells": (1, "[1 2 0.5 4]*(x - x^3)"),
    "saturating": (1, f"-{_SIZE}*tanh([1 3 10]*x)"),
    "periodic": (1, f"{_SIZE}*sin([1 2 5]*x)"),
    "kinked": (1, f"-{_SIZE}*max(x - {_PLACE}, 0)"),
    "friction": (0.5, f"-{_SIZE}*sign(x)"),
    "bump": (0.4, f"[1 -3 10]*exp(-((x - {_PLACE})/[0.3 0.1 0.03])^2)"),
    "forced": (0.8, f"{_SIZE}*cos([1 3 10]*t)"),
    "switched": (0.4, "[1 -2]*step(t - [0.5 0.2 0.9])"),
}
# None of these is negative at zero.
_POSITIVE_DRIFTS = {
    "none": (2, ""),
    "growth": (2, "[1 0.05 -0.5 0.3 0.002]*x"),
    "reverting": (4, f"{_RATE}*([1 0.5 0.2 0.48 0.04 3] - x)"),
    "logistic": (1, f"{_SIZE}*x*(1 - x/[1 3 10])"),
    "constant": (0.7, _SIZE),
    "seasonal": (0.4, f"{_SIZE}*x*sin([1 6]*t)"),
}
#: By kind: the weight, the shape of the noise, and the derivative of that.
_LINE_NOISES = {
    "additive": (10, "1", "0"),
    "none": (0, "", ""),
    "bounded": (1.5, "(1 + sin(x)/2)", "cos(x)/2"),
    "spreading": (1.5, "sqrt(1 + x^2)", "x/sqrt(1 + x^2)"),
    "kinked": (0.5, "(1 + abs(x)/2)", "sign(x)/2"),
    "pulsed": (0.5, "(1 + cos(2*t)/2)", "0"),
}
_POSITIVE_NOISES = {
    "geometric": (1, "x", "1"),
    "root": (1, "sqrt(x)", ""),
}
#: By kind: the weight, the law of the mark J, the size, and its mean and mean square.
_NORMAL_MOMENTS = "{0}", "({0}^2 + {1}^2)"
_JUMPS = {
    "fixed": (2, "[1 -1 0.5 -0.25 0.1 -0.3]", "{0}", "{0}", "{0}^2"),
    "up": (2, f"exponential({_SIZE})", "J", "{0}", "2*{0}^2"),
    "down": (3, f"exponential({_SIZE})", "-J", "(-{0})", "2*{0}^2"),
    "normal": (2, f"normal([0 0.5 -1], {_SIZE})", "J", *_NORMAL_MOMENTS),
    "far": (2, "normal([5 -6 10], [0.1 0.03 0.5])", "J", *_NORMAL_MOMENTS),
    "uniform": (1, "uniform([0 -1], [1 0.5])", "J", "({0} + {1})/2", "({0}^2 + {0}*{1} + {1}^2)/3"),
    "gamma": (0.5, "gamma([2 3], [0.5 0.2])", "J", "{0}*{1}", "{0}*({0} + 1)*{1}^2"),
    "lognormal": (0.5, "lognormal(0, [0.5 1 2 3])", "J", "exp({0}^2/2)", "exp(2*{0}^2)"),
    "share": (0, "[-0.5 0.2 1 9 499]", "{0}*x", "{0}*x", "({0}*x)^2"),
    "factor": (
        0,
        "normal([0 -0.1 2], [0.2 0.5])",
        "x*(exp(J) - 1)",
        "x*(exp({0} + {1}^2/2) - 1)",
        "x^2*(exp(2*{0} + 2*{1}^2) - 2*exp({0} + {1}^2/2) + 1)",
    ),
}
_POSITIVE_JUMPS = {"share": 2, "factor": 2, "up": 1}
_JUMP_RATES = {
    "constant": (5, "[1 2 0.5 0.8 3]"),
    "rare": (1, "[0.01 0.002 0.0001 0.000002]"),
    "varying": (1, "[1 3]/(1 + x^2)"),
    "seasonal": (0.5, "[1 2]*(1 + sin(3*t))"),
}
_INTEGRANDS = {"x": 5, "x^2": 1, "abs(x)": 0.5, "cos(x)": 0.5}
#: By kind: the weight, the reactants, the products, and the propensity. Only reactions of the
#: first order or less raise the total count.
_REACTIONS = {
    "birth": (2, "", "X", "[1 5 0.5 12]"),
    "trickle": (0, "", "X", "[1 0.9 0.95]"),
    "death": (2, "X", "", f"{_SIZE}*X"),
    "service": (1.5, "X", "", "[2 1.2 1.05 1.1 6]*min(X, [1 2])"),
    "division": (1, "X", "X X", "[0.5 0.2 0.9]*X"),
    "pairing": (1, "X X", "", "[0.1 1 0.01]*X*(X - 1)"),
    "burst": (0.7, "", "X X X X X", "[1 0.1 0.001]"),
    "feedback": (1, "", "X", "[10 3 25]/(1 + (X/[5 2])^2)"),
    "saturated": (0.5, "X", "", "[5 2]*X/([3 1] + X)"),
    "daily": (0.4, "", "X", "[2 6]*(1 + sin(2*t))"),
}
_LINKS = {
    "conversion": (2, "X", "Y", f"{_SIZE}*X"),
    "handover": (1, "X", "Y", "[2 1.3]*min(X, 1)"),
    "catalysis": (1, "X", "X Y", f"{_SIZE}*X"),
    "infection": (1.5, "X Y", "Y Y", "[0.1 0.3 0.02]*X*Y"),
    "binding": (1, "X Y", "", "[0.1 1]*X*Y"),
    "repression": (1, "", "Y", "[5 10]/(1 + X^2)"),
}


def _weights(table: dict[str, tuple]) -> dict[str, float]:
    return {kind: entry[0] for kind, entry in table.items()}


def _variable(choices: Choices, name: str, has_jumps: bool, must_settle: bool) -> Variable:
    domain = choices.pick(f"{name}.domain", {"line": 3, "positive": 1})
    is_line = domain == "line"
    noises, drifts = (
        (_LINE_NOISES, _LINE_DRIFTS) if is_line else (_POSITIVE_NOISES, _POSITIVE_DRIFTS)
    )
    weights = _weights(noises) | {"none": (8 if has_jumps else 0.3) * is_line}
    kind, noise = choices.pick(f"{name}.noise", weights), None
    if kind != "none":
        _, shape, slope = noises[kind]
        # Strong geometric noise leaves the mean to a few paths.
        sizes = "1 0.5 0.3 0.7 1.4 2 0.1" + " 4 8" * (kind == "geometric")
        size = choices.fill(f"{name}.noise", f"[{sizes}]")
        noise = Term(kind, size if shape == "1" else f"{size}*{shape}", slope and f"{size}*{slope}")
    weights = _weights(drifts)
    if noise is None:
        # Without noise, a drift that jumps has no unique path.
        weights |= {"friction": 0, "constant": 20}
    restoring = {"linear": 3, "cubic": 1, "wells": 1, "slow": 0.3} if is_line else {"reverting": 1}
    kinds = [choices.pick(f"{name}.drift", restoring if must_settle else weights)]
    if choices.chance(f"{name}.more", 0.3):
        kinds.append(choices.pick(f"{name}.extra", weights | {"growth": 0}))
    terms = [Term(k, choices.fill(f"{name}.{k}", drifts[k][1])) for k in kinds if k != "none"]
    start = choices.number(f"{name}.start", "0 1 0.5 -1 0.3 2" if is_line else "1 0.5 2 0.04 10")

    def own(term: Term) -> Term:
        return Term(term.kind, *(substituted(t, {"x": name}) for t in (term.text, term.slope)))

    return Variable(name, domain, start, tuple(map(own, terms)), noise and own(noise))


def _reflected(choices: Choices, variable: Variable) -> Variable:
    sides = choices.pick("reflect", {"none": 14, "low": 1, "high": 0.5, "both": 1})
    if sides == "none" or variable.domain != "line" or not variable.noise:
        return variable
    low = variable.start - choices.number("reflect.low", "0 1 0.3")
    high = variable.start + choices.number("reflect.high", "1 2 0.4")
    ends = -_INFINITY if sides == "high" else low, _INFINITY if sides == "low" else high
    return replace(variable, reflect=ends)


def _rate(choices: Choices, name: str, is_rare: bool = False) -> str:
    kind = choices.pick(f"{name}.rate", _weights(_JUMP_RATES) | ({"rare": 30} if is_rare else {}))
    return choices.fill(f"{name}.rate", _JUMP_RATES[kind][1])


def _jump(choices: Choices, name: str, variable: Variable) -> Jump:
    kind = choices.pick(name, _weights(_JUMPS) if variable.domain == "line" else _POSITIVE_JUMPS)
    _, law, *formulas = _JUMPS[kind]
    law = choices.fill(f"{name}.{kind}", law)
    numbers = [f"[{piece.split(']')[0]}]" for piece in law.split("[")[1:]]
    size, mean, square = (formula.format(*numbers) for formula in formulas)
    is_rare = kind == "far" or numbers[0] in ("[9]", "[499]")
    return Jump(kind, _rate(choices, name, is_rare), size, mean, square, law if "J" in size else "")


def _diffusion(choices: Choices, must_settle: bool) -> Model:
    x = _reflected(choices, _variable(choices, "x", False, must_settle))
    has_slope = x.noise is not None and x.noise.slope != "" and x.noise.kind != "kinked"
    return Model((x,), is_stratonovich=has_slope and choices.chance("stratonovich", 0.12))


def _jump_diffusion(choices: Choices, must_settle: bool) -> Model:
    x = _reflected(choices, _variable(choices, "x", True, must_settle))
    names = ["jump", "jump2"][: 1 + choices.chance("jumps.more", 0.15)]
    return Model((x,), tuple(_jump(choices, name, x) for name in names))


def _lattice(choices: Choices, must_settle: bool) -> Model:
    step = choices.number("step", "1 0.1 0.25 0.3 0.7 0.05 0.01 2")
    jumps = []
    for name in ["jump", "jump2"][: 1 + choices.chance("jumps.more", 0.5)]:
        count = choices.pick(name, {"1": 3, "-1": 2 if name == "jump" else 8, "2": 1, "-3": 0.5})
        size = f"[{int(count) * step}]"
        jump = Jump("fixed", _rate(choices, name), size, size, f"{size}^2")
        if choices.chance(f"{name}.geometric", 0.1):
            moments = f"2*{size}", f"10*{size}^2"
            jump = Jump("geometric", jump.rate, f"{size}*J", *moments, "geometric(2)")
        jumps.append(jump)
    start = step * choices.number("x.start", "0 1 3 -2")
    return Model((Variable("x", "lattice", start, step=step),), tuple(jumps))


def _integral(choices: Choices, must_settle: bool) -> Model:
    x = _variable(choices, "x", False, False)
    drift = [Term("integrand", choices.pick("integrand", _INTEGRANDS))]
    if choices.chance("y.forgets", 0.15):
        drift.append(Term("linear", choices.fill("y.linear", f"-{_SIZE}*y")))
    return Model((x, Variable("y", "integral", Decimal(0), tuple(drift))))


def _coupled(choices: Choices, names: str, must_settle: bool) -> Model:
    variables = [_variable(choices, name, False, must_settle) for name in names]
    for k, (own, other) in enumerate(zip(variables, names[1:] + names[0], strict=True)):
        forms = {"none": 2, other: 2, f"tanh({other})": 1}
        if own.domain == "line" and (form := choices.pick(f"{own.name}.link", forms)) != "none":
            text = choices.fill(f"{own.name}.link", f"[0.5 -0.5 0.2 -1]*{form}")
            variables[k] = replace(own, drift=(*own.drift, Term("link", text)))
    x, y = variables[:2]
    correlation = choices.number("correlation", "0 0.5 -0.3 -0.9") if x.noise and y.noise else 0
    return Model(tuple(variables), correlation=Decimal(correlation))


def _volatility(choices: Choices, must_settle: bool) -> Model:
    """The noise of x is set by y. With no positive correlation, x is a martingale."""
    kind = choices.pick("y.noise", "geometric root")
    level, drift = (
        ("y", ()) if kind == "geometric" else ("sqrt(y)", (Term("reverting", "0.2 - y"),))
    )
    noise = Term(kind, choices.fill("y.noise", f"[0.3 0.5 0.1]*{level}"))
    y = Variable("y", "positive", choices.number("y.start", "0.3 0.1"), drift, noise)
    domain = choices.pick("x.domain", "line positive")
    noise = Term("volatile", level if domain == "line" else f"{level}*x")
    correlation = choices.number("correlation", "0 -0.5 -0.2")
    return Model((Variable("x", domain, Decimal(1), (), noise), y), correlation=correlation)


def _network(choices: Choices, must_settle: bool) -> Model:
    names = "XYZU"[: int(choices.pick("species", {"1": 5, "2": 4, "3": 1, "4": 0.4}))]
    reactions = []

    def add(name: str, table: dict[str, tuple], weights: dict[str, float], **roles: str) -> None:
        kind = choices.pick(name, weights)
        if kind != "none":
            *sides, rate = (substituted(part, roles) for part in table[kind][1:])
            reactants, products = (tuple(side.split()) for side in sides)
            reactions.append(Reaction(reactants, products, choices.fill(f"{name}.{kind}", rate)))

    sources = {"birth": 3, "none": 2 * (len(names) > 1), "feedback": 1, "burst": 0.5, "division": 1}
    # A trickle nearly fills a server, whose queue then takes long to settle.
    add("source", _REACTIONS, sources | {"trickle": 4 * must_settle}, X="X")
    for first, second in itertools.pairwise(names):
        add(f"{second}.link", _LINKS, _weights(_LINKS), X=first, Y=second)
    sinks = {"death": 3, "service": 1.5 + 2 * must_settle, "pairing": 0.7, "saturated": 0.3}
    add("sink", _REACTIONS, sinks, X=names[-1])
    if must_settle:
        for name in names[:-1]:
            if not any(reaction.change(name) < 0 for reaction in reactions):
                add(f"{name}.sink", _REACTIONS, {"death": 1}, X=name)
    add("extra", _REACTIONS, {"none": 20} | _weights(_REACTIONS), X="X")
    # A species must stand beside an arrow to exist.
    if not any("X" in reaction.reactants + reaction.products for reaction in reactions):
        add("X.sink", _REACTIONS, {"death": 1}, X="X")
    species = tuple(
        Variable(name, "count", choices.number(f"{name}.start", "1 0 3 10"), step=Decimal(1))
        for name in names
    )
    return Model(species, reactions=tuple(reactions))


#: By kind: the weight, and what draws it. Models in one variable are cheapest, so most are.
MODELS = {
    "diffusion": (40, _diffusion),
    "jumps": (17, _jump_diffusion),
    "lattice": (10, _lattice),
    "network": (16, _network),
    "integral": (5, _integral),
    "plane": (5, lambda choices, must_settle: _coupled(choices, "xy", must_settle)),
    "volatility": (1.5, _volatility),
    "space": (
        1.5,
        lambda c, must_settle: _coupled(c, c.pick("variables", "xyz xyzu"), must_settle),
    ),
    "sbml": (3, lambda choices, must_settle: sbml.draw(choices)),
}


def draw_kind(choices: Choices) -> str:
    return choices.pick("model", _weights(MODELS))


def draw_model(choices: Choices, kind: str, must_settle: bool) -> Model:
    """With `must_settle`, each variable is pulled back, so that a steady state is likely."""
    return MODELS[kind][1](choices, must_settle)
