"""Fuzz the model reader with atheris. pytest does not collect this file.

python tests/language/fuzz_parser.py -max_total_time=180 -timeout=5 -max_len=200
"""

import sys
from contextlib import suppress

import atheris
import sympy

with atheris.instrument_imports(include=["koopcore"]):
    from koopcore._language import decode, format_model, parse_model
    from koopcore._language.algebra import FUNCTIONS
    from koopcore._language.conditions import parse_condition
    from koopcore._language.typesetting import typeset_model
    from koopcore._model.generator import build_generator
    from koopcore._runtime.errors import KoopcoreError

# Raw bytes seldom get past the tokenizer, so most inputs are read as a choice of pieces.
PIECES = [
    *"xxyyaate+-*/^^(())||,²√π½ ",
    *("0", "1", "2", "12", "0.5", "0.6234567", "999", "1e300", "1e-9", "(x)", "(-1)", "(1/3)"),
    *(" dt", " dW", " dB", "∘dW", "\ndy =", "\nb =", "b", "\ncorr(dW, dB) =", "\nz' ="),
    *(r"\frac", r"\sqrt", r"\mathrm", r"\theta", r"\,", r"\dot", r"\left(", r"\\", *"{}{}$_"),
    *("xi", "xi_1", "->", "@", "A", "dN", "J", "~", "normal(", "<", ">=", "==", "and", "or", "not"),
    *(r"\sin", r"\log", r"\right)", r"\leq", r"\to", r"\xi", r"\%", r"\bar", "_t", "[", "]", "inf"),
    *("mass_action(", "geometric(", "\nreset(A, 1) =", "\nx(0) =", "\nrate(dM) =", "dM", "B", "!="),
    *(f"{name}(" for name in FUNCTIONS),
]
NAMES = {name: sympy.Symbol(name) for name in "xya"}
FRAMES = (
    "{}",
    "dx = {}\na = 2",
    "dx = ({}) dt\ndy = dW\na = -3",
    "dx = ({}) ∘ dW\ndy = x ∘ dW\na = 0",
    "dx = a dt\ndy = dW\na = {}",
    "x' = {}\ny' = xi\na = 2",
    "A -> {}\na = 2",
    "dx = {}\nrate(dN) = 2\nJ ~ normal(0, 1)",
    "2 A -> B @ {}\na = 2",
    "dx = J dN\nrate(dN) = 1\nJ ~ {}\na = 2",
    "dx = dW\nreflect(x) = [{}]\na = 2",
    "$dx_t = {}\\,dt$\na = 2",
    "x > {}",
    "{} < 1 and not y >= a",
)


def text_of(data):
    frame = data[0] % (len(FRAMES) + 2) if data else len(FRAMES)
    if frame >= len(FRAMES):
        return decode(data[1:])
    body = " ".join(PIECES[byte % len(PIECES)] for byte in data[1:])
    return FRAMES[frame].format(body + ")" * (body.count("(") - body.count(")")))


def read_one(data):
    with suppress(KoopcoreError):
        parse_condition(text_of(data), NAMES)
    try:
        equations = parse_model(text_of(data))
    except KoopcoreError:
        return
    typeset_model(equations)
    printed = format_model(equations)
    assert parse_model(printed) == equations, (text_of(data), printed)
    try:
        build_generator(equations)
    except KoopcoreError:
        return


if __name__ == "__main__":
    atheris.Setup(sys.argv, read_one)
    atheris.Fuzz()
