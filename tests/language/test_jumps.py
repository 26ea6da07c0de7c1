"""Jumps and reactions in model text."""

import pickle

import koopcore as kc
import pytest
from koopcore._language import parse_model


@pytest.mark.parametrize(
    "text",
    [
        "dS = a*S dW + S*(exp(J) - 1) dN; rate(dN) = 2*S; J ~ normal(a, 0.2); a = 0.1",
        "dL = (1 - L) dt + dN; dC = dN; rate(dN) = L",
        "2 P -> D @ mass_action(k); D -> 0 @ D/(1 + t); k = 2; P(0) = 9; reset(P, 2.5) = D",
        "dy = (X - y) dt; 0 -> X @ 3",
    ],
)
def test_printed_and_pickled_models_read_back(text):
    sde = kc.SDE.parse(text)
    assert parse_model(str(sde)) == parse_model(text)
    assert str(pickle.loads(pickle.dumps(sde))) == str(sde)


@pytest.mark.parametrize(
    "text",
    ["2P → D @ mass_action(4)", "P + P --> D\n  @ 2*P*(P - 1)", "2*P->D@mass_action(4) # pairs"],
)
def test_spellings_of_a_reaction(text):
    [jump] = parse_model(text).jumps
    assert (jump.name, jump.sizes, jump.rate.subs("P", 5)) == ("2 P -> D", {0: -2, 1: 1}, 40)


def test_names_keep_their_older_meanings():
    sde = kc.SDE.parse("dN = rate*N dt + mass_action dW; rate = 2; mass_action = 1")
    assert not sde._model.generator.jumps


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("dx = dt + dN", r"rate\(dN\) ="),
        ("dx = dt; rate(dN) = 1", "no equation has the jump"),
        ("dN = dt; rate(dN) = 1", "another meaning"),
        ("dx = dN; rate(dN) = -1", "negative rate"),
        ("dx = J dt + dN; rate(dN) = 1; J ~ normal(0, 1)", "only be in the size"),
        ("dx = J dN; rate(dN) = 1; J ~ normal(x, 1)", "must be constant"),
        ("dx = J dN; rate(dN) = 1; J ~ normal(0, -1)", "sd must be positive"),
        ("dx = J dN; rate(dN) = 1; J ~ norml(0, 1)", "did you mean normal"),
        ("dx = J dN; rate(dN) = 1; J ~ gamma(1)", r"gamma\(shape, scale\)"),
        ("A -> B", "needs its propensity"),
        ("A <-> B @ 1", "as two"),
        ("1.5 A -> B @ 1", "whole number"),
        ("A -> B @ 2*mass_action(1)", "whole propensity"),
        ("dA = dt; A -> B @ A", "cannot also be a species"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(kc.ModelError, match=words):
        kc.SDE.parse(text)


def test_the_constructor():
    jump = {"rate": "r", "size": {"y": "J*x"}, "marks": {"J": "uniform(0, r)"}}
    sde = kc.SDE("x y", [1, 0], params={"r": 2}, jumps=[jump])
    assert str(sde) == "dx = dt\ndy = J*x dN\nrate(dN) = r\nJ ~ uniform(0, r)\nr = 2"
    with pytest.raises(kc.ModelError, match="a jump is a dict"):
        kc.SDE("x", [0], jumps=[{"rate": 1}])
