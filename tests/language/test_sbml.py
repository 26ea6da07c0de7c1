"""SBML, from small models that are written out here."""

import pickle
import sys

import koopcore as kc
import numpy as np
import pytest
import sympy as sp
from koopcore._cli import main

libsbml = pytest.importorskip("libsbml")


def math(formula):
    return libsbml.parseL3Formula(formula)


def decay(level=3, law="k*X*cell"):
    """40 molecules, given as a concentration, that decay into a boundary species."""
    document = libsbml.SBMLDocument(level, {2: 4, 3: 1}[level])
    model = document.createModel()
    cell = model.createCompartment()
    cell.setId("cell"), cell.setSize(4), cell.setConstant(True)
    for name, concentration in (("X", 10), ("Sink", 0)):
        species = model.createSpecies()
        species.setId(name), species.setCompartment("cell"), species.setConstant(False)
        species.setInitialConcentration(concentration), species.setHasOnlySubstanceUnits(False)
        species.setBoundaryCondition(name == "Sink")
    parameter(model, "k", 0.5)
    reaction = model.createReaction()
    reaction.setId("loss"), reaction.setReversible(False), reaction.setFast(False)
    for part, name in ((reaction.createReactant(), "X"), (reaction.createProduct(), "Sink")):
        part.setSpecies(name), part.setStoichiometry(1), part.setConstant(True)
    reaction.createKineticLaw().setMath(math(law))
    return document, model


def parameter(model, name, value):
    part = model.createParameter()
    part.setId(name), part.setValue(value), part.setConstant(False)


def event(model, trigger, name, value):
    part = model.createEvent()
    part.setUseValuesFromTriggerTime(True)
    when = part.createTrigger()
    when.setMath(math(trigger)), when.setInitialValue(False), when.setPersistent(True)
    change = part.createEventAssignment()
    change.setVariable(name), change.setMath(math(value))
    return part


def rule(part, name, formula):
    part.setVariable(name), part.setMath(math(formula))


def read(document):
    return kc.SDE.parse(libsbml.writeSBMLToString(document))


def mean(document, observable="X"):
    """At T = 2, of the model and of its printed text."""
    sde = read(document)
    first, second = (kc.expectation(s, observable, 2).value for s in (sde, kc.SDE.parse(str(sde))))
    assert first == pytest.approx(second)
    return first


@pytest.mark.parametrize("level", [2, 3])
def test_concentrations_local_parameters_and_functions(level):
    document, model = decay(level)
    assert mean(document) == pytest.approx(40 / np.e)
    law = model.getReaction(0).getKineticLaw()
    local = law.createLocalParameter() if level == 3 else law.createParameter()
    local.setId("k"), local.setValue(1)
    function = model.createFunctionDefinition()
    function.setId("f"), function.setMath(math("lambda(X, k, X*root(3, k^3))"))
    law.setMath(math("f(cell*X, k)*log10(10)*log(2, 2)"))
    assert mean(document) == pytest.approx(40 / np.e**2)


def test_initial_assignments_and_rules():
    document, model = decay(law="t*k*X*cell")
    parameter(model, "t", 1), parameter(model, "twice", 0)
    rule(model.createAssignmentRule(), "twice", "2*X")
    for name, formula in (("X", "5*t"), ("k", "twice/10")):
        part = model.createInitialAssignment()
        part.setSymbol(name), part.setMath(math(formula))
    assert mean(document, "twice") == pytest.approx(10 / np.e**2)


def test_events_and_piecewise():
    document, model = decay()
    event(model, "time >= 0.5", "X", "25")
    event(model, "1 < time", "k", "2")
    assert mean(document) == pytest.approx(100 * np.exp(-2.25))
    document, _ = decay(law="piecewise(X*cell, time < 1 && !(k == 1), 0)")
    assert mean(document) == pytest.approx(40 / np.e)


def reversible(model):
    model.getSpecies("Sink").setBoundaryCondition(False)
    model.getReaction(0).setReversible(True)
    model.getReaction(0).getKineticLaw().setMath(math("k*X - Sink"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (reversible, "loss is reversible"),
        (lambda m: rule(m.createRateRule(), "k", "1"), "rate rule for k"),
        (lambda m: m.createAlgebraicRule().setMath(math("k - 1")), "algebraic rule"),
        (lambda m: rule(m.createAssignmentRule(), "cell", "time"), "compartment cell"),
        (lambda m: event(m, "X < 3", "X", "9"), "fixed time"),
        (lambda m: event(m, "time > 1", "X", "9").createDelay().setMath(math("1")), "delay"),
        (lambda m: m.getReaction(0).setFast(True), "fast"),
        (lambda m: m.getReaction(0).getReactant(0).setStoichiometry(0.5), "stoichiometry of X"),
        (lambda m: m.setConversionFactor("k"), "conversionFactor"),
        (lambda m: m.getReaction(0).getKineticLaw().setMath(math("delay(X, 1)")), "delay"),
        (lambda m: m.getReaction(0).getKineticLaw().setMath(math("floor(X)")), "floor"),
        (lambda m: m.getSBMLDocument().enablePackage(COMP, "comp", True), "comp"),
    ],
)
def test_what_would_change_the_answer_is_refused(change, words):
    document, model = decay()
    change(model)
    document.setPackageRequired("comp", True)
    with pytest.raises(kc.ModelError, match=words):
        read(document)


COMP = "http://www.sbml.org/sbml/level3/version1/comp/version1"


def test_entities_and_other_xml_are_refused():
    for text, words in (
        ('<!DOCTYPE sbml [<!ENTITY a "b">]><sbml>&a;</sbml>', "DOCTYPE"),
        ("<html></html>", "not <sbml>"),
        ("<sbml><model>", "not well formed"),
    ):
        with pytest.raises(kc.ModelError, match=words):
            kc.SDE.parse(text)


def test_files_and_the_command_line(tmp_path, capsys, monkeypatch):
    path = tmp_path / "decay.xml"
    path.write_text(libsbml.writeSBMLToString(decay()[0]), "utf-16")
    assert main(["moments", str(path), "-T", "2", "--set", "k=1"]) == 0
    assert "5.4134" in capsys.readouterr().out
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(kc.ModelError, match=r"koopcore\[sbml\]"):
        kc.SDE.load(path)


def two_doses(a=0.25):
    """X is made at the rate k, which is 1 at first, 3 from the time a and 10 from the time 0.5."""
    document, model = decay(law="0")
    model.getParameter("k").setValue(1)
    model.getSpecies("X").setInitialConcentration(0)
    reaction = model.getReaction("loss")
    reaction.getReactant(0).setSpecies("Sink"), reaction.getProduct(0).setSpecies("X")
    reaction.getKineticLaw().setMath(math("gain*k"))
    parameter(model, "a", a), parameter(model, "gain", 1)
    event(model, "time >= a", "k", "3"), event(model, "time >= 0.5", "k", "10")
    return libsbml.writeSBMLToString(document)


@pytest.mark.parametrize(
    ("params", "made"), [({"a": 0.75}, 3.75), ({"k": 2}, 6.25), ({"gain": 2, "a": 0.75}, 7.5)]
)
def test_new_values_give_the_model_of_a_file_that_has_them(params, made):
    sde = stepwise = kc.SDE.parse(two_doses())
    for name, value in params.items():
        stepwise = stepwise.with_params(**{name: value})
    models = [
        stepwise,
        kc.SDE.parse(str(stepwise)),
        kc.SDE.parse(two_doses(), params),
        pickle.loads(pickle.dumps(sde)).with_params(**params),
        sde.with_params(a=sp.Symbol("a")).with_params(**{"a": 0.25, **params}),
    ]
    for model in models:
        assert kc.expectation(model, "X", 1).value == pytest.approx(made)


def test_the_checks_on_values_apply_to_the_new_ones():
    with pytest.raises(kc.ModelError, match="same time"):
        kc.SDE.parse(two_doses()).with_params(a=0.5)
    mended = kc.SDE.parse(two_doses(a=0.5), {"a": 0.75})
    assert kc.expectation(mended, "X", 1).value == pytest.approx(3.75)
    document, model = decay(law="k*X*cell - back")
    parameter(model, "back", 0), model.getReaction("loss").setReversible(True)
    with pytest.raises(kc.ModelError, match="reversible"):
        read(document).with_params(back=1)


def test_a_rounded_start_follows_its_compartment():
    document, model = decay()
    model.getCompartment("cell").setSize(3)
    model.getSpecies("X").setInitialConcentration(0.333333333333333)
    larger = read(document).with_params(cell=6)
    assert kc.expectation(larger, "X", 2).value == pytest.approx(2 / np.e)
