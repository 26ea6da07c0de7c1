"""Write a model as LaTeX, for a notebook."""

from __future__ import annotations

import re

import sympy as sp

from .equations import Equations, JumpTerm
from .names import GREEK

MOST_LINES = 40
_MOST_PARTS = 600
_COMMANDS = {*GREEK.values(), "varepsilon", "varphi", "vartheta"}
_COMMANDS |= {"Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega"}


def typeset_name(name: str) -> str:
    """Only letters and digits get through, as a sympy symbol may be called anything."""
    stem, *subscripts = re.findall(r"[^\W\d_]+|[0-9]+", name) or ["?"]
    below = ",".join(map(_word, subscripts))
    return f"{_word(stem)}_{{{below}}}" if below else _word(stem)


def _word(word: str) -> str:
    word = GREEK.get(word, word)
    if word in _COMMANDS:
        return f"\\{word}"
    return word if len(word) == 1 or word.isdigit() else f"\\mathrm{{{word}}}"


class _TooLong(Exception):
    pass


def _typeset(expr: sp.Expr) -> str:
    if any(count > _MOST_PARTS for count, _ in enumerate(sp.preorder_traversal(expr))):
        raise _TooLong
    names = {symbol: typeset_name(symbol.name) for symbol in expr.free_symbols}
    if expr.is_Rational and expr.q > 1 and 10**12 % expr.q == 0 and abs(expr.p) < 10**15:
        return str(sp.latex(sp.Float(expr, 15)))
    # sympy prints a step as theta, which is often a parameter.
    text = sp.latex(expr, symbol_names=names)
    return str(text.replace(r"\theta\left(", r"\operatorname{step}\left("))


def _differential(name: str) -> str:
    return r"\mathrm{d}" + typeset_name(name[1:])


def _sum(terms: list[tuple[sp.Expr, str]]) -> str:
    text = ""
    for coefficient, differential in terms:
        if coefficient == 0:
            continue
        is_negative = not coefficient.is_Add and coefficient.could_extract_minus_sign()
        size = -coefficient if is_negative else coefficient
        factor = rf"\left({_typeset(size)}\right)" if size.is_Add else _typeset(size)
        sign = " - " if is_negative else " + " * bool(text)
        text += sign + (rf"{factor}\," if size != 1 else "") + differential
    return text.strip() or "0"


def _reaction(jump: JumpTerm) -> str:
    words = [word if word in ("+", "->") else typeset_name(word) for word in jump.name.split()]
    arrow = rf"&\xrightarrow{{{_typeset(jump.rate)}}}"
    return " ".join({"->": arrow, "0": r"\varnothing"}.get(word, word) for word in words)


def _lines(equations: Equations) -> list[str]:
    names = [typeset_name(variable.name) for variable in equations.variables]
    noises = list(map(_differential, equations.noises))
    circle = r"\circ " * equations.stratonovich
    jumps = [jump for jump in equations.jumps if jump.reactants is None]
    lines = []
    for i in range(len(names) - len(equations.species)):
        terms = [(equations.drift[i], _differential("dt"))]
        terms += [(value, circle + noises[k]) for k, value in equations.diffusion[i].items()]
        terms += [(jump.sizes[i], _differential(jump.name)) for jump in jumps if i in jump.sizes]
        lines.append(rf"\mathrm{{d}}{names[i]} &= {_sum(terms)}")
    lines += [_reaction(jump) for jump in equations.jumps if jump.reactants is not None]
    stated = [(rf"\operatorname{{rate}}({_differential(j.name)})", j.rate) for j in jumps]
    for (i, j), value in sorted((equations.covariance or {}).items()):
        stated.append((rf"\operatorname{{covariance}}({names[i]}, {names[j]})", value))
    for (j, k), value in sorted(equations.correlation.items()):
        stated.append((rf"\operatorname{{corr}}({noises[j]}, {noises[k]})", value))
    stated += [(f"{names[i]}(0)", value) for i, value in equations.start]
    stated += [(f"{names[i]}({_typeset(time)}^+)", value) for i, time, value in equations.resets]
    lines += [f"{left} &= {_typeset(value)}" for left, value in stated]
    for symbol, law, parameters in equations.marks:
        listed = ", ".join(map(_typeset, parameters))
        lines.append(rf"{_typeset(symbol)} &\sim \operatorname{{{law}}}({listed})")
    for i, low, high in equations.walls:
        left = r"(-\infty" if low is None else "[" + _typeset(low)
        right = r"\infty)" if high is None else _typeset(high) + "]"
        lines.append(rf"{names[i]} &\in {left}, {right} \text{{, reflected}}")
    return lines + [f"{_typeset(k)} &= {_typeset(v)}" for k, v in equations.definitions.items()]


def typeset_model(equations: Equations) -> str | None:
    """None if the model is too long to read that way."""
    parts = (equations.variables, equations.jumps, equations.definitions, equations.correlation)
    if sum(map(len, parts)) + len(equations.covariance or ()) > MOST_LINES:
        return None
    try:
        body = " \\\\\n".join(_lines(equations))
    except _TooLong:
        return None
    return f"$$\\begin{{aligned}}\n{body}\n\\end{{aligned}}$$"
