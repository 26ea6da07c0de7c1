"""What a name means, and what to suggest for one that means nothing."""

from __future__ import annotations

import difflib
import itertools
import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import sympy as sp

from .._runtime.spelling import either
from .algebra import FUNCTIONS
from .equations import TIME
from .tokens import shorten

CONSTANTS = {"t": TIME, "pi": sp.pi, "π": sp.pi, "e": sp.E}
GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_NOISE = re.compile(r"d(?:[WBZw][0-9]*(?:_\w+)?|W[0-9]*[^\W\d_][0-9]*|[BZw][0-9]*t)")
_WHITE = re.compile(r"(?:xi|ξ)([0-9]*(?:_\w+)?)")
_MAX_COMPARED = 2000


@dataclass
class Scope:
    """The names that an expression may use."""

    names: Mapping[str, sp.Expr]
    #: The names of the variables; None outside a model, where there are no differentials.
    variables: Collection[str] | None = None
    #: Other spellings of variables, such as X_t for X.
    aliases: Mapping[str, str] = field(default_factory=dict)
    #: The spellings of the differentials that have a rate.
    jumps: Collection[str] = ()

    def declared(self, name: str) -> sp.Expr | None:
        if name in self.names:
            return self.names[name]
        if self.variables is None:
            # The tokenizer reads a keyboard's micro sign as the Greek letter.
            spellings = (name.replace("μ", "µ"), name.removesuffix("_t"))
            return next((self.names[other] for other in spellings if other in self.names), None)
        return self.names[self.aliases[name]] if name in self.aliases else None

    def is_differential(self, name: str) -> bool:
        if self.variables is None or name in self.names:
            return False
        if name in self.jumps:
            return True
        return name == "dt" or (is_noise(name) and not self.differentiates_variable(name))

    def differentiates_variable(self, name: str) -> bool:
        stem = name[1:]
        variables = self.variables or ()
        return name[0] == "d" and (stem in variables or stem.removesuffix("_t") in variables)


def is_noise(name: str) -> bool:
    return _NOISE.fullmatch(name) is not None


def is_white(name: str) -> bool:
    """Whether it spells the white noise of a Langevin equation."""
    return _WHITE.fullmatch(name) is not None


def noise_of_white(name: str) -> str:
    """The differential that it is the rate of, named so that it is none of the model's dW."""
    return f"dW_{name}"


def noise_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts dW2 before dW10."""
    parts = re.split(r"([0-9]+)", name)
    return [(len(part) * (place % 2), part) for place, part in enumerate(parts)]


def _loose(name: str) -> str:
    return "".join(GREEK.get(letter, letter) for letter in name.lower() if letter != "_")


def suggest(name: str, known: Collection[str]) -> str:
    """'; did you mean ...?', or nothing. Linear in `known`, so only for an error."""
    if len(name) > 40:
        return ""
    loose = _loose(name)
    match = next((other for other in known if _loose(other) == loose), None)
    match = match or _as_product(name, known)
    if match is None:
        compared = {_loose(other): other for other in itertools.islice(known, _MAX_COMPARED)}
        close = difflib.get_close_matches(loose, list(compared), n=1, cutoff=0.65)
        match = compared[close[0]] if close else None
    return f"; did you mean {match}?" if match else ""


def _as_product(name: str, known: Collection[str]) -> str | None:
    """Read xy as x*y, and sinx as sin(x)."""
    splits: dict[int, list[str]] = {0: []}
    for end in range(1, len(name) + 1):
        for start in list(splits):
            piece = name[start:end]
            if piece in known or (start and end == len(name) and is_noise(piece)):
                splits[end] = [*splits[start], piece]
                break
    pieces = splits.get(len(name), [])
    if len(pieces) == 2 and pieces[0] in FUNCTIONS:
        return f"{pieces[0]}({pieces[1]})"
    return "*".join(pieces) if pieces and not FUNCTIONS.keys() & pieces else None


def explain_unknown(name: str, scope: Scope, is_called: bool) -> str:
    shown = shorten(name)
    if scope.differentiates_variable(name):
        return (
            f"{shown} is the differential of a variable, which cannot stand on a right side; "
            "write out its terms, or give the noise another name"
        )
    if name == "dt" or is_noise(name):
        return f"the differential {shown} can only be part of an equation"
    if is_white(name) and scope.variables is not None:
        return (
            f"unknown name '{shown}'; define it with a line '{shown} = ...'. It is white noise "
            "only on the right side of dx/dt = ..."
        )
    if name == "mass_action":
        return "mass_action(k) can only be the whole propensity of a reaction"
    if name.startswith("dN") and scope.variables is not None:
        return f"unknown name '{shown}'; for a jump, add a line 'rate({shown}) = ...'"
    known = dict.fromkeys([*scope.names, *FUNCTIONS, "t", "pi"])
    if scope.variables is not None:
        known["dt"] = None
    hint = suggest(name, known)
    if is_called:
        listed = ", ".join(sorted(set(FUNCTIONS.values())))
        return f"unknown name or function '{shown}'{hint or f'; the functions are {listed}'}"
    if not hint and scope.variables is not None:
        way = either("in params", f"with --set {shown}=...")
        hint = f"; define it with a line '{shown} = ...', or give it {way}"
        if name == "o":
            hint = "; for Stratonovich noise write ∘dW, or add 'calculus = stratonovich'"
        elif name[0] == "d" and len(name) <= 3:
            hint += ". Noises are written dW, dW1, dW_x"
    elif not hint and scope.names:
        hint = f"; the names are {shorten(', '.join(itertools.islice(scope.names, 30)))}"
    return f"unknown name '{shown}'{hint}"
