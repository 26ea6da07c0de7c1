"""Birth, death, immigration and dimerisation, in the many ways that SBML can write them."""

import koopcore as kc
import numpy as np
import pytest
from scipy.linalg import expm

libsbml = pytest.importorskip("libsbml")
pytestmark = pytest.mark.parametrize("level", [(2, 1), (2, 4), (3, 1), (3, 2)], ids=str)
TIMES = np.arange(0, 41.0, 5)


def network(level, species, reactions, size=None, dilute=False, event=None, rules=(), **values):
    """A species whose name ends in $ is on the boundary; one that ends in ! is constant too."""
    document = libsbml.SBMLDocument(*level)
    model, math = document.createModel(), libsbml.parseL3Formula
    cell = model.createCompartment()
    cell.setId("cell"), cell.setConstant(True)
    if size:
        cell.setSize(size)
    for name, amount in species.items():
        part = model.createSpecies()
        part.setId(name.rstrip("$!")), part.setCompartment("cell"), part.setInitialAmount(amount)
        part.setBoundaryCondition(name[-1] in "$!"), part.setConstant(name[-1] == "!")
        part.setHasOnlySubstanceUnits(not dilute)
    for name, value in values.items():
        part = model.createParameter()
        part.setId(name), part.setValue(value), part.setConstant(True)
    for name, formula in rules:
        part = model.createAssignmentRule()
        part.setVariable(name), part.setMath(math(formula))
    for k, (used, made, formula, *own) in enumerate(reactions):
        reaction = model.createReaction()
        reaction.setId(f"r{k}"), reaction.setReversible(False), reaction.setFast(False)
        for side, create in ((used, reaction.createReactant), (made, reaction.createProduct)):
            for name, number in side.items():
                part = create()
                part.setSpecies(name), part.setStoichiometry(number), part.setConstant(False)
        law = reaction.createKineticLaw()
        law.setMath(math(formula))
        for name, value in own:
            part = law.createLocalParameter() if level[0] == 3 else law.createParameter()
            part.setId(name), part.setValue(value)
    if event:
        part = model.createEvent()
        part.setUseValuesFromTriggerTime(True)
        when = part.createTrigger()
        when.setMath(math(event[0])), when.setInitialValue(False), when.setPersistent(True)
        for name, formula in event[1].items():
            change = part.createEventAssignment()
            change.setVariable(name), change.setMath(math(formula))
    return kc.SDE.parse(libsbml.writeSBMLToString(document))


def check(sde, name, mean, variance):
    found, place = kc.moments(sde, TIMES), [str(v) for v in sde.variables].index(name)
    assert found.mean.value[:, place] == pytest.approx(mean, rel=1e-5, abs=1e-6)
    assert found.std.value[:, place] == pytest.approx(np.sqrt(variance), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("form", "speed", "start", "options"),
    [
        ("{}*X", 1, 20_000, {}),
        ("{}*X", 1, 60, {"size": 4}),
        ("{}*X", 0.25, 60, {"size": 4, "dilute": True}),
        ("{}*X*0.25*4", 1, 60, {}),
        ("{}*X/4/0.25", 1, 60, {}),
        ("{}*(X/(3/2))", 2 / 3, 60, {}),
        ("cell*{}*X", 0.25, 60, {"size": 0.25}),
    ],
)
def test_birth_and_death(level, form, speed, start, options):
    reactions = [({"X": 1}, {"X": 2}, form.format("b")), ({"X": 1}, {"Z": 1}, form.format("d"))]
    species, rules = {"X": start, "Z$": 0, "y": 0}, [("y", "3*X")]
    sde = network(level, species, reactions, rules=rules, b=0.9, d=1, **options)
    growth = np.exp(-0.1 * speed * TIMES)
    check(sde, "X", start * growth, 19 * start * growth * (1 - growth))
    assert kc.expectation(sde, "y", TIMES).value == pytest.approx(3 * start * growth)
    assert not kc.expectation(sde, "Z", TIMES).value.any()


@pytest.mark.parametrize("sink", ["Sink", "Sink$", "Sink!"])
@pytest.mark.parametrize(("rate", "batch"), [(2000, 1), (2, 80)])
def test_immigration_with_local_parameters_that_hide_a_global_one(level, sink, rate, batch):
    reactions = [
        ({"Source": 1}, {"X": batch}, "k", ("k", rate)),
        ({"X": 1}, {"Sink": 1}, "k*X", ("k", 0.2)),
    ]
    sde = network(level, {"X": 0, "Source$": 0, sink: 0}, reactions, k=7)
    mean = 5 * rate * batch * -np.expm1(-0.2 * TIMES)
    check(sde, "X", mean, mean + 2.5 * rate * batch * (batch - 1) * -np.expm1(-0.4 * TIMES))


@pytest.mark.parametrize(("trigger", "time"), [("time >= 20", 20), ("time > 17.5", 17.5)])
def test_immigration_with_a_reset(level, trigger, time):
    reactions = [({}, {"X": 1}, "2"), ({"X": 1}, {}, "0.2*X")]
    sde = network(level, {"X": 0}, reactions, event=(trigger, {"X": "30"}))
    first, kept = 30 * (time <= TIMES), np.exp(-0.2 * (TIMES - time * (time <= TIMES)))
    check(sde, "X", 10 * (1 - kept) + first * kept, (10 + first * kept) * (1 - kept))


def dimers(total, times):
    counts = np.arange(total // 2 + 1)
    free = total - 2 * counts
    rates = np.diag((0.1 / total * free * (free - 1) / 2)[:-1], 1) + np.diag(0.02 * counts[1:], -1)
    laws = np.array([expm(t * (rates - np.diag(rates.sum(axis=1))))[0] for t in times])
    return laws @ counts, laws @ counts**2 - (laws @ counts) ** 2


@pytest.mark.parametrize(("total", "reset"), [(80, False), (80, True), (600, False)])
def test_dimerisation(level, total, reset):
    reactions = [({"P": 2}, {"D": 1}, "k*P*(P - 1)/2"), ({"D": 1}, {"P": 2}, "0.02*D")]
    event = ("time >= 20", {"P": str(total), "D": "0"}) if reset else None
    sde = network(level, {"P": total, "D": 0}, reactions, event=event, k=0.1 / total)
    check(sde, "D", *dimers(total, TIMES - 20 * reset * (TIMES >= 20)))


def test_dimerisation_with_the_monomer_left_out(level):
    reactions = [({}, {"D": 1}, "0.5*k*(80 - 2*D)*(79 - 2*D)"), ({"D": 1}, {}, "0.02*D")]
    check(network(level, {"D": 0}, reactions, k=0.1 / 80), "D", *dimers(80, TIMES))
