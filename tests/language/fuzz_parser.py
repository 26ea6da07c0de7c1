"""Fuzz the model reader with atheris. pytest does not collect this file.

python tests/text/fuzz_parser.py -max_total_time=180 -timeout=5 -max_len=200
"""

import sys

import atheris

with atheris.instrument_imports(include=["koopcore"]):
    from koopcore._language import decode, format_model, parse_model
    from koopcore._language.algebra import FUNCTIONS
    from koopcore._model.generator import build_generator
    from koopcore._runtime.errors import KoopcoreError

# Raw bytes seldom get past the tokenizer, so most inputs are read as a choice of pieces.
PIECES = [
    *"xxyyaate+-*/^^(())||,²√π½ ",
    *("0", "1", "2", "12", "0.5", "0.6234567", "999", "1e300", "1e-9", "(x)", "(-1)", "(1/3)"),
    *(" dt", " dW", " dB", "∘dW", "\ndy =", "\nb =", "b", "\ncorr(dW, dB) =", "\nz' ="),
    *(f"{name}(" for name in FUNCTIONS),
]
FRAMES = (
    "{}",
    "dx = {}\na = 2",
    "dx = ({}) dt\ndy = dW\na = -3",
    "dx = ({}) ∘ dW\ndy = x ∘ dW\na = 0",
    "dx = a dt\ndy = dW\na = {}",
)


def text_of(data):
    if not data or data[0] % 8 >= len(FRAMES):
        return decode(data[1:])
    body = " ".join(PIECES[byte % len(PIECES)] for byte in data[1:])
    return FRAMES[data[0] % 8].format(body + ")" * (body.count("(") - body.count(")")))


def read_one(data):
    try:
        equations = parse_model(text_of(data))
    except KoopcoreError:
        return
    printed = format_model(equations)
    assert parse_model(printed) == equations, (text_of(data), printed)
    try:
        build_generator(equations)
    except KoopcoreError:
        return


if __name__ == "__main__":
    atheris.Setup(sys.argv, read_one)
    atheris.Fuzz()
