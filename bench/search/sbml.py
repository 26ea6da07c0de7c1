"""Small SBML files with events and initial amounts that depend on parameters."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

import koopcore as kc

from .choices import Choices
from .model import Frame, Model, Recipe, Variable


@dataclass(frozen=True)
class SbmlModel(Model):
    """X is made at the rate k, and each molecule decays at the rate g."""

    parameters: Mapping[str, float] = field(default_factory=dict)
    #: What the file holds instead, if `with_params` is to set the parameters.
    stale: Mapping[str, float] = field(default_factory=dict)
    amount: str = "0"
    #: The time, what is set, and its new value.
    events: tuple[tuple[str, str, str], ...] = ()

    @property
    def uses_time(self) -> bool:
        return True

    def recipe(self, frame: Frame) -> Recipe:
        changed = {} if frame.stale is None else self.stale
        held = {**self.parameters, **changed}
        source = {"amount": self.amount, "parameters": held, "events": self.events}
        return Recipe(source, {name: self.parameters[name] for name in changed})


def draw(choices: Choices) -> SbmlModel:
    # Files often hold a volume or a concentration to 15 digits, so an amount is only nearly whole.
    volumes = "1 2 0.333333333333333 0.666666666666667"
    options = {"k": "1 4", "g": "0 1 0.3", "n": "3 6 12", "V": volumes}
    events = []
    # Each event has times of its own, since SBML leaves open the order of a tie.
    times = {"a": "0.2 0.6 0.9", "b": "0.4 0.7 0.1", "c": "0.5 0.3 3"}
    for name in list(times)[: int(choices.pick("events", {"0": 1, "1": 1, "2": 4, "3": 2}))]:
        target = choices.pick(f"{name}.sets", {"k": 2, "X": 1})
        value = choices.pick(f"{name}.to", "3 8 0 n" if target == "k" else "3 0 X+4 2*X")
        events.append((name, target, value))
        options[name] = times[name]
    parameters = {name: float(choices.number(name, values)) for name, values in options.items()}
    stale = {name: float(choices.number(f"{name}.stale", options[name])) for name in options}
    return SbmlModel(
        (Variable("X", "count", Decimal(2), step=Decimal(1)),),
        has_start=True,
        parameters=parameters,
        stale={name: value for name, value in stale.items() if choices.chance(f"{name}.set", 0.6)},
        amount=choices.pick("amount", "2 n n*V concentration"),
        events=tuple(events),
    )


def load(
    amount: str, parameters: Mapping[str, float], events: Sequence[tuple[str, str, str]]
) -> kc.SDE:
    """`amount` is a formula for X at the start, or "concentration" for 3 in the volume V."""
    import libsbml

    document = libsbml.SBMLDocument(3, 2)
    model, formula = document.createModel(), libsbml.parseL3Formula

    def made(part: object, **attributes: object) -> object:
        for name, value in attributes.items():
            getattr(part, f"set{name}")(value)
        return part

    made(model.createCompartment(), Id="V", Size=parameters["V"], Constant=True)
    species = made(model.createSpecies(), Id="X", Compartment="V", HasOnlySubstanceUnits=True)
    made(species, BoundaryCondition=False, Constant=False)
    if amount == "concentration":
        made(species, InitialConcentration=3.0)
    else:
        made(model.createInitialAssignment(), Symbol="X", Math=formula(amount))
    for name, value in parameters.items():
        if name != "V":
            made(model.createParameter(), Id=name, Value=value, Constant=name != "k")
    for name, law in (("birth", "k"), ("death", "g*X")):
        reaction = made(model.createReaction(), Id=name, Reversible=False)
        side = reaction.createProduct() if name == "birth" else reaction.createReactant()
        made(side, Species="X", Stoichiometry=1.0, Constant=True)
        made(reaction.createKineticLaw(), Math=formula(law))
    for time, target, value in events:
        event = made(model.createEvent(), UseValuesFromTriggerTime=True)
        trigger = formula(f"time >= {time}")
        made(event.createTrigger(), InitialValue=False, Persistent=True, Math=trigger)
        made(event.createEventAssignment(), Variable=target, Math=formula(value))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.xml")
        path.write_text(libsbml.writeSBMLToString(document), encoding="utf-8")
        return kc.SDE.load(path)
