"""The grammar of starts, questions and tolerances.

It leaves out questions that have two readings, such as the density of a law with atoms.
"""

from __future__ import annotations

from dataclasses import replace
from decimal import Decimal

from .case import INFINITY, Case, Condition, Times, Wall
from .choices import Choices
from .draw_model import draw_kind, draw_model
from .model import Variable, coefficients, minus, substituted
from .starts import draw_law

QUESTIONS = {
    "expectation": 30,
    "probability": 13,
    "first_passage": 32,
    "moments": 6,
    "density": 9,
    "spectrum": 4,
    "element": 2,
    "matrix": 2,
}
#: Where a kind of model has its own weights of the questions.
_FOCUS = {
    "jumps": {"spectrum": 0, "density": 15, "matrix": 0.5},
    "lattice": {"spectrum": 0, "element": 0.5, "matrix": 0},
    "integral": {"expectation": 100, "first_passage": 3, "density": 0, "spectrum": 0, "matrix": 0},
    "plane": {"first_passage": 8, "density": 3, "spectrum": 1, "matrix": 0.5},
    "volatility": {"first_passage": 3, "density": 0, "spectrum": 0, "element": 0, "matrix": 0},
    "space": {"first_passage": 8, "density": 0, "spectrum": 0, "matrix": 0},
    "network": {"element": 0.5, "matrix": 0},
    "sbml": {"first_passage": 0, "spectrum": 0, "element": 0, "matrix": 0},
}
#: In these, x is the subject and y is its distance from a level.
_OBSERVABLES = {
    "x": 4,
    "1": 0,
    "x^2": 3,
    "x + 20": 1,
    "x^4": 0.7,
    "max(y, 0)": 3,
    "max(-y, 0)": 1,
    "abs(y)": 1,
    "cos(x)": 1,
    "tanh(3*y)": 0.7,
    "1/(1 + y^2)": 0.7,
    "exp(-(10*y)^2)": 0.4,
    "exp(x)": 0.6,
    "x*cos(t)": 0.3,
}
_DISCOUNTS = {
    "none": (10, ""),
    "constant": (2, "[1 0.1 0.05 0.001]"),
    "quadratic": (0.7, "[1 0.1]*x^2"),
    "beyond": (0.5, "[1 5]*max(y, 0)"),
    "zone": (1, "[10 100 3000]*exp(-(y/[0.1 0.005 0.001 0.0001])^2)"),
    "slab": (0.7, "[10 100 3000]*step([0.1 0.002 0.0001] - abs(y))"),
    "slit": (0.7, "[10 300 20000]*step(y)*step([0.1 0.002 0.00005] - y)"),
}
# A path with no noise meets a round level at a round time, where rounding decides the answer.
_OFF_THE_BEAT = Decimal("1.0137")


def _distance(choices: Choices, name: str, subject: Variable) -> Decimal:
    if subject.step:
        return subject.step * choices.number(name, "1 0 2 3 6 7 10")
    weights = {"1": 4, "0": 1.5, "0.5": 3, "2": 2, "0.3": 1, "0.1": 1, "4": 0.7, "0.001": 0.3}
    return Decimal(choices.pick(name, weights))


def _level(choices: Choices, name: str, case: Case) -> Decimal:
    """A place of interest: near the start, or where a far jump lands."""
    subject = case.subject
    far = [coefficients(jump.mark)[0] for jump in case.model.jumps if jump.kind == "far"]
    if far and choices.chance(f"{name}.far", 0.6):
        return subject.start + far[0]
    if subject.domain == "integral" and choices.chance(f"{name}.central", 0.6):
        return case.model.variables[0].start * min(*case.times, Decimal(10))
    distance = _distance(choices, name, subject)
    below = subject.start - distance
    is_inside = below > 0 or subject.domain not in ("positive", "count")
    return below if is_inside and choices.chance(f"{name}.below", 0.4) else subject.start + distance


def _expression(choices: Choices, name: str, case: Case, text: str) -> str:
    names = {"x": case.subject.name}
    if "y" in text:
        names["y"] = minus(case.subject.name, _level(choices, f"{name}.level", case))
    return substituted(text, names)


def _exit(choices: Choices, case: Case, may_move: bool = True) -> Condition:
    subject, model = case.subject, case.model
    sides = choices.pick("walls", {"high": 3, "low": 3, "both": 3, "band": 1.5})
    low = subject.start - _distance(choices, "low", subject)
    high = subject.start + _distance(choices, "high", subject)
    if subject.domain in ("positive", "count"):
        low = max(low, Decimal(0))
    if low == high and sides != "high":
        high += subject.step or 1
    speed = Decimal(0)
    if may_move and subject.is_elliptic and len(model.variables) == 1:
        speed = Decimal(choices.pick("speed", {"0": 12, "-0.5": 1, "-2": 0.4, "0.3": 0.4}))
    is_strict = choices.chance("strict", 0.45)
    walls = (
        Wall(subject.name, "<=", low, -speed).with_strictness(
            is_strict and (subject.domain not in ("positive", "count") or low > 0)
        ),
        Wall(subject.name, ">=", high, speed).with_strictness(is_strict),
    )
    if sides in ("low", "high"):
        return Condition((walls[sides == "high"],))
    return Condition(walls, is_band=sides == "band" and walls[0].is_strict == is_strict)


def _through(choices: Choices, case: Case) -> Condition | None:
    walls, has_two = case.until.walls, len(case.until.walls) == 2
    can_jump = bool(case.model.jumps)
    weights = {"any": 5, "wall": 3 * has_two, "half": 2 * has_two, "past": 3 * can_jump}
    kind = choices.pick("through", weights | {"beyond": can_jump})
    if kind == "any":
        return None
    wall = walls[-1 if has_two and choices.chance("through.high", 0.5) else 0]
    if kind == "half":
        wall = Wall(wall.side, wall.sign[0], (walls[0].level + walls[1].level) / 2)
    elif kind == "past":
        wall = wall.with_strictness(True)
    elif kind == "beyond":
        wall = wall.pushed(case.subject.step or Decimal("0.37"))
    return Condition((wall,))


def _times(choices: Choices, case: Case, may_be_zero: bool = False) -> Times:
    weights = {"1": 6, "0.5": 2, "2": 2, "0.1": 1, "5": 1, "0.01": 0.4, "30": 0.4}
    if len(case.model.variables) > 1:
        weights |= {"5": 0.2, "30": 0}
    time = Decimal(choices.pick("T", weights | {"0": 0.2 * may_be_zero}))
    if any(variable.drift and not variable.noise for variable in case.model.variables[:1]):
        time *= _OFF_THE_BEAT
    return (time / 4, time) if time and choices.chance("T.several", 0.15) else time


def _expectation(choices: Choices, case: Case) -> Case:
    is_simple = len(case.model.variables) == 1 and not case.model.has_start
    if choices.chance("until", 0.3 if is_simple else 0.05):
        at_exit = choices.pick("at_exit", {"0": 2, "1": 1, "x": 2, "x^2": 1, "exp(-t)": 0.3})
        until = _exit(choices, case)
        case = replace(case, until=until, at_exit=_expression(choices, "at_exit", case, at_exit))
    weights = {kind: weight for kind, (weight, _) in _DISCOUNTS.items()}
    if not case.subject.noise or not is_simple:
        weights |= {"none": 30, "zone": 0, "slab": 0, "slit": 0}
    kind = "none" if INFINITY in case.times else choices.pick("discount", weights)
    discount = choices.fill(f"discount.{kind}", _DISCOUNTS[kind][1])
    weights = _OBSERVABLES | {"1": 15 * bool(discount)}
    if case.subject.domain == "integral":
        weights |= {"max(y, 0)": 15, "max(-y, 0)": 5}
    observable = _expression(choices, "observable", case, choices.pick("observable", weights))
    running = (
        ""
        if INFINITY in case.times
        else choices.pick("running", {"": 12, "1": 1, "x^2": 1, "abs(y)": 0.5})
    )
    case = replace(
        case,
        observable=observable,
        discount=_expression(choices, "discount", case, discount),
        running=_expression(choices, "running", case, running),
    )
    ends = case.until is not None or kind == "constant"
    if ends and not case.model.uses_time and choices.chance("T.endless", 0.35):
        running = case.running or "1" * (case.at_exit == "0")
        return replace(case, T=INFINITY, observable="0", running=running)
    return case


def _probability(choices: Choices, case: Case) -> Case:
    names, level = case.model.names, _level(choices, "level", case)
    side = case.subject.name
    if len(names) > 1 and choices.chance("slanted", 0.15):
        side = " + ".join(names[:2])
    walls = [Wall(side, choices.pick("sign", "> >= < <="), level)]
    if choices.chance("interval", 0.25):
        width = _distance(choices, "width", case.subject) or case.subject.step or 1
        walls = [Wall(side, "<", level), Wall(side, choices.pick("sign2", "> >="), level + width)]
    return replace(case, condition=Condition(tuple(walls), is_negated=len(walls) == 2))


def _first_passage(choices: Choices, case: Case) -> Case:
    endless = 0.3 if case.model.uses_time else 1
    weights = {"probability": 4 * endless, "cdf": 3, "sf": 1.5, "mean": 3 * endless}
    weights |= {"std": endless, "pdf": 1.2 * bool(case.subject.noise or case.subject.step)}
    case = replace(case, member=choices.pick("member", weights), until=_exit(choices, case))
    return replace(case, through=_through(choices, case))


def _density(choices: Choices, case: Case) -> Case:
    if not (case.subject.step or case.subject.noise):
        return _probability(choices, replace(case, question="probability"))
    names = ["point", "point2"][: 1 + choices.chance("points.more", 0.5)]
    points = tuple(_level(choices, name, case) for name in names)
    return replace(case, member="pmf" if case.subject.step else "pdf", points=points)


def _spectrum(choices: Choices, case: Case) -> Case:
    model = case.model
    # With a tail that follows a power law, the spectrum depends on the space of functions.
    if model.uses_time or not all(
        v.step or v.is_elliptic or (v.noise and v.noise.kind == "root") for v in model.variables
    ):
        return _expectation(choices, replace(case, question="expectation"))
    count = choices.pick("k", "3 2 6 12 18 24 40" if len(model.variables) == 1 else "3 2 5")
    case = replace(case, orders=(int(count),), model=replace(model, has_start=model.is_discrete))
    return (
        replace(case, until=_exit(choices, case, False)) if choices.chance("until", 0.25) else case
    )


def _moments(choices: Choices, case: Case) -> Case:
    return replace(case, member=choices.pick("member", "mean std cov"))


def _element(choices: Choices, case: Case) -> Case:
    orders = int(choices.pick("source", "1 2 3 4")), int(choices.pick("target", "0 1 2 3"))
    return replace(case, orders=orders, T=case.times[-1])


def _matrix(choices: Choices, case: Case) -> Case:
    degree = choices.pick("degree", "2 1 3 4 6" if len(case.model.variables) == 1 else "1 2")
    return replace(case, orders=(int(degree),), T=case.times[-1])


_DETAILS = {
    "expectation": _expectation,
    "probability": _probability,
    "first_passage": _first_passage,
    "moments": _moments,
    "density": _density,
    "spectrum": _spectrum,
    "element": _element,
    "matrix": _matrix,
}


def _started(choices: Choices, case: Case) -> Case:
    model, first = case.model, case.model.variables[0]
    if model.has_start or case.question in ("spectrum", "element", "matrix"):
        return case
    if model.uses_time and choices.chance("t0", 0.25):
        case = replace(case, t0=Decimal("0.3"))
    is_free = not first.reflect
    is_exit = case.question == "first_passage"
    weights = {"point": 12, "own": 1, "points": is_free * (len(model.variables) == 1)}
    weights["law"] = (0.7 if is_exit else 3) * (is_free and first.domain != "lattice")
    kind = choices.pick("start", weights)
    if kind == "own":
        return replace(case, model=replace(model, has_start=True))
    if kind == "points":
        return replace(case, start=(first.start, first.start + (first.step or Decimal("0.2"))))
    return replace(case, start=draw_law(choices, first)) if kind == "law" else case


def _toleranced(choices: Choices, case: Case) -> Case:
    size = len(case.model.variables)
    weights = {"1e-6": 4, "1e-3": 4, "1e-2": 4, "1e-4": 1, "0.1": 1, "0.7": 0.7, "1e-9": 0.5}
    if size > 1 and not case.model.is_discrete:
        weights = {"1e-2": 3, "1e-3": 2 * (size == 2), "1e-4": size == 2, "0.1": 0.5}
    if case.subject.domain == "integral":
        weights |= {"1e-4": 3, "1e-5": 3}
    rtol = float(choices.pick("rtol", weights))
    atol = choices.pick("atol", {"default": 8, "0": 0.7, "1e-3": 1 + 10 * (size > 2)})
    return replace(case, rtol=rtol, atol=None if atol == "default" else float(atol))


def draw_case(choices: Choices) -> Case:
    kind = draw_kind(choices)
    question = choices.pick("question", QUESTIONS | _FOCUS.get(kind, {}))
    may_settle = kind in ("diffusion", "jumps", "network", "plane", "space")
    is_law = question in ("expectation", "probability", "moments", "density")
    is_steady = may_settle and is_law and choices.chance("steady", 0.2)
    model = draw_model(choices, kind, is_steady or question == "spectrum")
    is_last = kind == "integral" or (kind == "network" and choices.chance("subject.last", 0.6))
    case = Case(model, model.variables[-1 if is_last else 0], question)
    case = replace(case, T=_times(choices, case, may_be_zero=question == "probability"))
    # A path without noise may tend to the very level that is asked about, and never be there.
    if is_steady and not model.uses_time and (case.subject.noise or case.subject.step):
        case = replace(case, T=INFINITY)
    return _toleranced(choices, _started(choices, _DETAILS[question](choices, case)))
