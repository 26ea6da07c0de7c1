"""Relations between different questions. Each holds exactly, or states what it neglects."""

from __future__ import annotations

from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from .calls import Estimate, Method
from .case import INFINITY, Case, Condition, Wall
from .comparisons import Relation, Sides
from .model import coefficients
from .sbml import SbmlModel
from .starts import Law
from .trial import Trial, Unanswered

_ONE = Estimate(1.0)
#: A limit is approached from two distances. What is left to go from the nearer is less than the
#: change between them, if the value moves like the distance to any power above 0.15.
_NEAR, _LESS_NEAR = Decimal("1e-6"), Decimal("1e-4")
#: Intervals of a quadrature.
_PANELS = 64
#: Relaxation times after which the start is forgotten, far below rounding.
_FORGETTING = 60
#: SciPy integrates some moments numerically, to about this share.
_SCIPY_ACCURACY = 1e-6


def _is_passage(case: Case, *members: str) -> bool:
    return case.question == "first_passage" and case.member in members


def _negation(trial: Trial) -> Sides:
    condition = trial.case.condition
    opposite = replace(condition, is_negated=not condition.is_negated)
    return trial.ask() + trial.ask(condition=opposite), _ONE


def _cdf_and_sf(trial: Trial) -> Sides:
    return trial.ask(member="cdf") + trial.ask(member="sf"), _ONE


def _has_two_exits(case: Case) -> bool:
    # From a later start, walls that move may have crossed.
    return (
        _is_passage(case, "probability", "cdf", "pdf")
        and len(case.until.walls) == 2
        and not case.t0
    )


def _each_exit(case: Case) -> list[Condition]:
    """Beside jumps, a strict `through` would leave out the paths that creep."""
    walls = case.until.walls
    return [Condition((w.with_strictness(False) if case.model.jumps else w,)) for w in walls]


def _exits(trial: Trial) -> Sides:
    low, high = (trial.ask(through=part) for part in _each_exit(trial.case))
    return low + high, trial.ask(through=None)


def _must_leave(case: Case) -> bool:
    """Noise that never vanishes leaves a bounded interval."""
    is_trapped = _has_two_exits(case) and case.until.walls[1].speed <= 0
    return is_trapped and case.subject.is_elliptic and not case.subject.reflect and case.is_chance


def _certain_exit(trial: Trial) -> Sides:
    low, high = (trial.ask(member="probability", through=part) for part in _each_exit(trial.case))
    return low + high, _ONE


def _time_inside(trial: Trial, T: Decimal) -> Estimate:
    return trial.ask(question="expectation", member="", T=T, running="1")


def _survival(trial: Trial) -> Sides:
    """The mean of min(tau, T). Survival falls, so sums of its ends on each panel bracket it."""
    end = trial.case.times[-1]
    times = tuple(end * k**2 / _PANELS**2 for k in range(1, _PANELS + 1))
    survival = trial.ask(member="sf", through=None, T=times)
    widths = np.diff([0, *map(float, times)])
    values, errors = survival.value.T, survival.error.T
    lower = (values - errors) @ widths
    upper = widths[0] + (values + errors)[..., :-1] @ widths[1:]
    return Estimate((upper + lower) / 2, np.abs(upper - lower) / 2), _time_inside(trial, end)


def _mean_time(trial: Trial) -> Sides:
    return trial.ask(member="mean", through=None), _time_inside(trial, INFINITY)


def _has_smooth_law(case: Case) -> bool:
    is_simple = len(case.model.variables) == 1 and not case.subject.reflect
    return case.question == "density" and is_simple and case.subject.is_elliptic


def _integral_of_density(trial: Trial) -> Sides:
    """The density over a window, and the chance of being outside it, make one."""
    case, name = trial.case, trial.case.subject.name
    # Noise blurs the law over many of these spacings, so no peak can hide between two points.
    blur = coefficients(case.subject.noise.text)[0] * min(*case.times, Decimal("0.25")).sqrt()
    spacing = Decimal(f"{blur / 16:.1g}")
    points = tuple(case.points[0] + spacing * k for k in range(-_PANELS, _PANELS + 1))
    density = trial.ask(points=points)
    weights = np.array([1, *[4, 2] * (_PANELS - 1), 4, 1]) * float(spacing) / 3
    # Simpson's rule errs by less than this even across a kink or a step.
    bends = np.abs(np.diff(density.value, 2)[..., ::2]).sum(axis=-1) * float(spacing)
    outside = Condition((Wall(name, "<", points[0]), Wall(name, ">", points[-1])))
    rest = trial.ask(question="probability", member="", condition=outside)
    return density.total(weights).widened(bends) + rest, _ONE


def _sum_of_pmf(trial: Trial) -> Sides:
    case, name = trial.case, trial.case.subject.name
    points = tuple(case.points[0] + case.subject.step * k for k in range(8))
    outside = Condition((Wall(name, "<", points[0]), Wall(name, ">", points[-1])))
    inside = trial.ask(points=points).total()
    return inside + trial.ask(question="probability", member="", condition=outside), _ONE


def _each_wall(case: Case, change: Any) -> dict[str, Condition]:
    conditions = {name: getattr(case, name) for name in ("condition", "until", "through")}
    return {
        name: Condition(tuple(map(change, condition.walls)), condition.is_negated)
        for name, condition in conditions.items()
        if condition
    }


def _half_step(trial: Trial) -> Sides:
    """Between two points of a lattice, it does not matter where a wall is or if it is strict."""
    # Levels are whole or half steps from the start, so a quarter step passes no point.
    nudge = trial.case.subject.step / 4

    def between(wall: Wall) -> Wall:
        return wall.pushed(nudge if wall.is_strict else -nudge).with_strictness(not wall.is_strict)

    return trial.ask(), trial.ask(**_each_wall(trial.case, between))


def _has_open_walls(case: Case) -> bool:
    """Noise crosses a wall as soon as it touches it, unless a reflection is in the way."""
    is_random = isinstance(case.start, Law)
    is_plain = case.until and not case.through and not is_random and not case.subject.reflect
    is_later = not case.is_timed or min(case.times) > 0
    return is_plain and case.subject.is_elliptic and is_later


def _strictness(trial: Trial) -> Sides:
    flipped = _each_wall(trial.case, lambda wall: wall.with_strictness(not wall.is_strict))
    return trial.ask(), trial.ask(**flipped)


def _limit(near: Estimate, less_near: Estimate) -> Estimate:
    change = near - less_near
    return near.widened(np.abs(change.value) + change.error)


def _is_continuous_at_wall(case: Case) -> bool:
    model, x = case.model, case.subject
    if not _is_passage(case, "probability", "cdf", "sf") or len(model.variables) > 1:
        return False
    is_steady_flow = x.drift and model.kinds == {"constant"} and sum(coefficients(x.velocity))
    has_marks = model.jumps and all(jump.mark for jump in model.jumps)
    is_fixed = not x.reflect and not any(wall.speed for wall in case.until.walls)
    return x.domain == "line" and is_fixed and (x.is_elliptic or (is_steady_flow and has_marks))


def _start_on_wall(trial: Trial) -> Sides:
    """A start on a strict wall is the limit of starts inside."""
    walls = trial.case.until.walls
    until = Condition((walls[0].with_strictness(True), *walls[1:]))
    on, near, less_near = (
        trial.ask(until=until, through=None, start=(walls[0].pushed(-distance).level,))
        for distance in (Decimal(0), _NEAR, _LESS_NEAR)
    )
    return on, _limit(near, less_near)


def _can_overshoot(case: Case) -> bool:
    """Where no jump can pass a wall, a strict `through` names the wall, and this does not hold."""
    jumps, x = case.model.jumps, case.subject
    if not _is_passage(case, "probability", "cdf") or not all(jump.mark for jump in jumps):
        return False
    passing = ("up", "gamma", "lognormal") if case.until.walls[0].outward > 0 else ("down",)
    is_simple = x.domain == "line" and not x.reflect and case.start is None
    return is_simple and any(jump.kind in (*passing, "normal") for jump in jumps)


def _overshoot(trial: Trial) -> Sides:
    """To land past a closed wall is the limit of landing some way past it."""
    walls = tuple(wall.with_strictness(False) for wall in trial.case.until.walls)
    past = walls[0].with_strictness(True)
    on, near, less_near = (
        trial.ask(until=Condition(walls), through=Condition((past.pushed(distance),)))
        for distance in (Decimal(0), _NEAR, _LESS_NEAR)
    )
    return on, _limit(near, less_near)


def _start_law(trial: Trial) -> Sides:
    """At T = 0 the law is the start's."""
    case, choices = trial.case, trial.choices
    law, name = case.start.frozen(), case.model.names[0]
    plain = {"T": Decimal(0), "member": "", "until": None, "discount": "", "running": ""}
    if choices.chance("start-law.sampled", 0.5):
        plain |= {"method": Method("sampling"), "rtol": 0.02, "atol": 0.01}
    if case.start.is_heavy or choices.chance("start-law.cdf", 0.3):
        level = Decimal(f"{law.ppf(0.3) + 0.01:.3f}")
        condition = Condition((Wall(name, "<=", level),))
        found, exact = (
            trial.ask(question="probability", condition=condition, **plain),
            law.cdf(float(level)),
        )
    else:
        power = int(choices.pick("start-law.power", "1 2"))
        found = trial.ask(question="expectation", observable=f"{name}^{power}", **plain)
        exact = law.mean() ** power + law.var() * (power == 2)
    if not np.isfinite(exact):
        raise Unanswered
    return found, Estimate(exact, _SCIPY_ACCURACY * (1 + abs(exact)))


def _contracts(case: Case) -> bool:
    """Two paths with the same noise approach each other at least as fast as the linear pull."""
    kinds = {term.kind for term in case.subject.drift}
    falling = {"linear", "constant", "weak", "slow", "cubic", "saturating", "kinked", "friction"}
    is_additive = case.subject.noise and case.subject.noise.kind == "additive"
    is_steady = case.T == INFINITY and not (case.until or case.discount or case.running)
    is_alone = len(case.model.variables) == 1 and all("x" not in j.rate for j in case.model.jumps)
    is_tame = "exp(x" not in case.observable and "(t)" not in case.observable
    is_light = not (isinstance(case.start, Law) and case.start.is_heavy)
    return (
        is_steady
        and is_alone
        and is_additive
        and is_tame
        and is_light
        and {"linear"} <= kinds <= falling
    )


def _long_time(trial: Trial) -> Sides:
    (pull, *_) = (term for term in trial.case.subject.drift if term.kind == "linear")
    T = (_FORGETTING / coefficients(pull.text)[0]).to_integral_value()
    return trial.ask(), trial.ask(T=T).widened(1e-15)


def _has_martingale(case: Case) -> bool:
    model = case.model
    is_plain = not (model.is_stratonovich or case.subject.reflect or isinstance(model, SbmlModel))
    is_point = case.start is None and "volatile" not in model.kinds
    return case.question == "expectation" and case.is_finite and is_plain and is_point


def _dynkin(trial: Trial) -> Sides:
    """f at the end, less the integral of (generator - discount) f, has the mean f at the start."""
    case, x = trial.case, trial.case.subject
    jumps = [(j.rate, j.mean, j.square) for j in case.model.jumps]
    changes = [(r.rate, r.change(x.name)) for r in case.model.reactions]
    jumps += [(rate, change, change**2) for rate, change in changes if change]
    velocity = " + ".join([x.velocity, *(f"({rate})*({mean})" for rate, mean, _ in jumps)])
    spread = [f"({x.noise.text})^2" if x.noise else "0", *(f"({r})*({s})" for r, _, s in jumps)]
    power = int(trial.choices.pick("dynkin.power", "1 2"))
    change = velocity if power == 1 else f"2*{x.name}*({velocity}) + {' + '.join(spread)}"
    f = f"(1 + {x.name}^{power})"
    running = f"-({change})" + f" + ({case.discount})*{f}" * bool(case.discount)
    found = trial.ask(observable=f, at_exit=f, running=running, atol=case.rtol / 10)
    return found, Estimate(float(1 + x.start**power))


def _discounted_mass(trial: Trial) -> Sides:
    """What is left and what the discount took make one."""
    left = trial.ask(observable="1", at_exit="1", running="")
    return left + trial.ask(observable="0", at_exit="0", running=trial.case.discount), _ONE


def _moment_as_mean(trial: Trial) -> Sides:
    first = trial.case.model.names[0]
    mean = trial.ask(question="expectation", member="", observable=first)
    return trial.ask(member="mean")[..., 0], mean


def _constant_term(trial: Trial) -> Sides:
    """The Taylor coefficient of 1 is the mean from the origin."""
    case, power = trial.case, trial.case.orders[0]
    origin = tuple(replace(variable, start=Decimal(0)) for variable in case.model.variables)
    mean = trial.ask(
        question="expectation",
        model=replace(case.model, variables=origin),
        observable=f"{case.subject.name}^{power}",
    )
    return trial.ask(orders=(power, 0)), mean


IDENTITIES = [
    Relation("negation", 2, lambda case: case.question == "probability", _negation),
    Relation("cdf-and-sf", 2, lambda case: _is_passage(case, "cdf", "sf"), _cdf_and_sf),
    Relation("exits", 3, _has_two_exits, _exits),
    Relation("certain-exit", 4, _must_leave, _certain_exit),
    Relation("survival", 2, lambda case: _is_passage(case, "cdf", "sf"), _survival),
    Relation("mean-time", 3, lambda case: _is_passage(case, "mean", "std"), _mean_time),
    Relation("density", 6, _has_smooth_law, _integral_of_density),
    Relation("pmf", 6, lambda case: case.member == "pmf", _sum_of_pmf),
    Relation("half-step", 6, lambda c: c.subject.step and (c.condition or c.until), _half_step),
    Relation("strictness", 0.7, _has_open_walls, _strictness),
    Relation("start-on-wall", 2, _is_continuous_at_wall, _start_on_wall),
    Relation("overshoot", 10, _can_overshoot, _overshoot),
    Relation("start-law", 10, lambda case: isinstance(case.start, Law), _start_law),
    Relation("long-time", 6, _contracts, _long_time),
    Relation("dynkin", 3, _has_martingale, _dynkin),
    Relation("discount", 3, lambda case: case.discount and case.is_finite, _discounted_mass),
    Relation(
        "moment", 2, lambda c: c.question == "moments" and not c.model.reactions, _moment_as_mean
    ),
    Relation("constant-term", 5, lambda case: case.question == "element", _constant_term),
]
