"""Rewrite equations pasted from a paper as plain model text, line for line."""

from __future__ import annotations

import re
from collections.abc import Collection

from .._runtime.errors import KoopcoreError, LimitError, ModelError
from .algebra import FUNCTIONS
from .jumps import LAWS
from .limits import MAX_LATEX_SIZE, MAX_NESTING
from .names import GREEK
from .tokens import Source, Token

_LETTERS = {*GREEK.values(), "ell", "hbar"}
_LETTERS |= {f"var{name}" for name in ("epsilon", "phi", "theta", "rho", "sigma", "kappa", "pi")}
_LETTERS |= {name.capitalize() for name in GREEK.values()}
_WORDS = {*_LETTERS, *FUNCTIONS, *LAWS, "and", "or", "not", "inf", "oo", "mass", "action"}
_WORDS |= {"calculus", "ito", "Ito", "stratonovich", "Stratonovich", "corr", "reflect", "reset"}
_SIGNS = {
    command: f" {sign} "
    for sign, commands in {
        "*": "cdot times ast",
        "/": "div",
        "∘": "circ",
        "<=": "le leq leqslant",
        ">=": "ge geq geqslant",
        "<": "lt",
        ">": "gt",
        "!=": "ne neq",
        "->": "to rightarrow longrightarrow",
        "~": "sim",
        "=": "coloneqq equiv",
        "|": "vert lvert rvert",
        "(": "{ lbrace lbrack",
        ")": "} rbrace rbrack",
        "inf": "infty",
        "0": "emptyset varnothing",
    }.items()
    for command in commands.split()
}
_UPRIGHT = ("mathrm", "text", "textrm", "operatorname", "mathit", "mathop", "textnormal")
_ACCENTS = {"bar": "bar", "overline": "bar", "hat": "hat", "widehat": "hat", "tilde": "tilde"}
_ACCENTS |= {"widetilde": "tilde"}

_COMMENT = re.compile(r"#[^\n]*")
# A backslash that ends a line continues it, as it does in plain text.
_IS_LATEX = re.compile(r"\$|\\[^\S\n]*\S")
_REMARK = re.compile(r"#[^\n]*|(?:^|(?<=[^\d \\]))[ ]{0,80}%[^\n]*", re.MULTILINE)
# What Python makes of \alpha, \beta, \frac, \varphi, \tau and \rho in a string without an r.
_ESCAPED = re.compile(r"[\a\b\f\v][a-z]|\t(?:heta|au|imes|ext|ilde|anh?)(?![a-z])")
_LAYOUT = re.compile(
    r"""\\(?:begin|end|label|tag\*?)\{[^{}\n]{0,200}\}|\\(?:left|right)\.
    |\\(?:left|right|[bB]igg?[lr]?|nonumber|notag|displaystyle|textstyle|thinspace)(?![a-zA-Z])
    |\\[\[\]()]|[$&]""",
    re.VERBOSE,
)
_BREAK = re.compile(r"\\\\(?:\[[^\]\n]{0,20}\])?[ ]*\n?")
_GAP = re.compile(r"\\(?:[,;:!> ]|q?quad(?![a-zA-Z]))")
_PIECE = re.compile(
    r"\\[a-zA-Z]+|\\.|[^\W\d_]+|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|.", re.S
)
_WORD = re.compile(r"[^\W\d_]+")
_SUBJECT = re.compile(r"(?<![\w\\])(\w+)[ ]*(?:\(0\)[ ]*)?(?:=|~|\\sim)")
_MIXED = re.compile(r"[ ]{0,80}\\[dt]?frac[ ]?(?:\{\d+\}\{\d+\}|\d\d)")
_NOISE = re.compile(r"d[WBZwN]")
_INDEXED_NOISE = re.compile(r"[WBZ](?:_t|_\{t\})?\^\{?1")


def source_of(text: str, known: Collection[str] = ()) -> Source:
    """The text as it is, unless it has LaTeX. `known` names are not cut into letters."""
    source = Source(text)
    if not (("\\" in text or "$" in text) and _IS_LATEX.search(_COMMENT.sub("", source.text))):
        return source
    if len(text) > MAX_LATEX_SIZE:
        raise LimitError(f"LaTeX is longer than the limit of {MAX_LATEX_SIZE:,} characters")
    if _ESCAPED.search(text) or re.search(r"\r(?:ho|ight)", text):
        raise ModelError("Python has read a backslash as an escape; write LaTeX as r'...'")
    text = _REMARK.sub("", source.text).replace("{,}", ",")
    text = re.sub(r"[.,]?[ ]{0,80}\\q?quad(?![a-zA-Z])(?=[^=\n]{0,80}=)", _between_statements, text)
    text = _LAYOUT.sub(" ", _GAP.sub(" ", _BREAK.sub("\n", text)))
    plain = _Translator(Source(text), known).text()
    return Source(re.sub(r"\.[ ]*(?=\n|\Z)", "", plain))


def _between_statements(gap: re.Match[str]) -> str:
    return ";" if gap[0][0] in ".," else " "


class _Translator:
    def __init__(self, source: Source, known: Collection[str]) -> None:
        self._source, text = source, source.text
        self._pieces = [(match[0], match.start()) for match in _PIECE.finditer(text)]
        self._pieces.reverse()
        self._at = self._depth = 0
        subjects = [*known, *_SUBJECT.findall(text)]
        subjects += (line.split("@")[0] for line in re.split("[\n;]", text) if "@" in line)
        self._known = {word for name in subjects for word in _WORD.findall(name)}
        self._known |= {word[1:] for word in self._known if word[0] == "d"}
        if re.search(r"rate[ ]*\(", text):
            self._known.add("rate")
        self._has_indexed_noise = bool(_INDEXED_NOISE.search(text))

    def text(self) -> str:
        parts: list[str] = []
        is_left = True
        while self._pieces:
            parts.append(self._item(is_left))
            is_left = parts[-1] in ("\n", ";", ",") or (is_left and not parts[-1].strip())
        return "".join(parts)

    def _peek(self) -> str:
        return self._pieces[-1][0] if self._pieces else ""

    def _take(self) -> str:
        if not self._pieces:
            raise self._error("the LaTeX ends too soon; is a } missing?")
        piece, self._at = self._pieces.pop()
        return piece

    def _skip_spaces(self) -> None:
        while self._peek() in (" ", "\t"):
            self._take()

    def _next_visible(self) -> str:
        return next((piece for piece, _ in reversed(self._pieces) if piece not in " \t"), "")

    def _error(self, cause: str, kind: type[KoopcoreError] = ModelError) -> KoopcoreError:
        return self._source.error(Token("", "", self._at, self._at), cause, kind)

    def _first_letter(self, word: str) -> str:
        """In LaTeX, rS is r times S, unless the model has such a name."""
        if len(word) == 1 or word in self._known or word in _WORDS:
            return word
        if word[0] == "d":
            self._pieces.append((word[1:], self._at + 1))
        else:
            self._pieces += [(part, self._at + 1) for part in reversed(word[1:])]
        return word[0]

    def _raw_group(self) -> list[str]:
        """The pieces of a name or a subscript, without braces and changes of font."""
        self._skip_spaces()
        found: list[str] = []
        depth = 0
        while True:
            piece = self._take()
            depth += (piece == "{") - (piece == "}")
            if piece[1:] in (*_UPRIGHT, "rm") and piece[0] == "\\":
                continue
            if piece[0] == "\\" and piece[1:] not in _LETTERS:
                raise self._error(f"{piece[:40]} cannot be part of a name")
            if piece not in "{} ":
                is_bare_word = depth == 0 and _WORD.fullmatch(piece)
                found.append(self._first_letter(piece) if is_bare_word else piece.lstrip("\\"))
            if depth <= 0:
                return found

    def _argument(self, one_digit: bool = False) -> str:
        self._skip_spaces()
        if one_digit and self._peek().isdigit() and len(self._peek()) > 1:
            digits = self._take()
            self._pieces.append((digits[1:], self._at + 1))
            return f"({digits[0]})"
        is_group = self._peek() == "{"
        if not (is_group or self._peek()[:1].isalnum() or self._peek()[:1] in ("\\", "")):
            raise self._error("put the argument in braces, as in \\frac{a}{b} or e^{-x}")
        item = self._item(scripts=False).strip()
        return item if is_group else f"({item})"

    def _until(self, closer: str) -> str:
        parts = []
        while self._peek() != closer:
            parts.append(self._item())
        self._take()
        return f"({''.join(parts).strip()})"

    def _item(self, is_left: bool = False, scripts: bool = True) -> str:
        self._depth += 1
        if self._depth > MAX_NESTING:
            cause = f"LaTeX is nested past the limit of {MAX_NESTING} levels"
            raise self._error(cause, LimitError)
        item = self._translated(self._take(), is_left, scripts)
        self._depth -= 1
        return item

    def _translated(self, piece: str, is_left: bool, scripts: bool) -> str:
        if piece == "{" and self._peek() == "\\rm":
            self._pieces.append((piece, self._at))
            return self._name("".join(self._raw_group()), scripts, is_upright=True)
        if piece == "{":
            return self._until("}")
        if piece == "^":
            if self._peek() == "-" and not self._pieces[-2:][0][0][0].isdigit():
                raise self._error("write an exponent as x^{-a}, and a left limit as X_{t-}")
            return "^" if self._next_visible() in ("(", "-") else "^" + self._argument()
        if piece == "~" and self._next_visible().lower() not in LAWS:
            return " "
        if _WORD.fullmatch(piece):
            return self._name(self._first_letter(piece), scripts)
        if piece.isdigit() and _MIXED.match(self._source.text, self._at + len(piece)):
            raise self._error("this may be a mixed number; put + or \\cdot before the fraction")
        if piece[0] != "\\" or len(piece) == 1:
            return piece
        return self._command(piece[1:], is_left, scripts)

    def _command(self, name: str, is_left: bool, scripts: bool) -> str:
        if name in _SIGNS:
            return _SIGNS[name]
        if name == "\n":
            return "\\\n"
        if name in ("frac", "dfrac", "tfrac"):
            above, below = self._argument(True), self._argument(True)
            if (is_left or below.replace(" ", "") == "(dt)") and self._next_visible() == "=":
                return f" {above[1:-1]}/{below[1:-1]}"
            return f" ({above}/{below})"
        if name == "sqrt":
            self._skip_spaces()
            if self._peek() == "[":
                self._take()
                order = self._until("]")
                return f" ({self._argument()}^(1/{order}))"
            return f" sqrt{self._argument()}"
        if name in ("dot", "ddot"):
            return self._name("".join(self._raw_group()), scripts) + "'" * (len(name) - 2)
        if name in _ACCENTS:
            return self._name(f"{''.join(self._raw_group())}_{_ACCENTS[name]}", scripts)
        if name in _UPRIGHT:
            return self._name("".join(self._raw_group()), scripts, is_upright=True)
        if name in ("d", "dd", "diff", "dif"):
            return self._name("d", scripts, is_upright=True)
        if name in _LETTERS or name in FUNCTIONS:
            return self._name(name, scripts)
        raise self._error(f"the LaTeX command \\{name[:40]} is not supported; write it plainly")

    def _name(self, name: str, scripts: bool, is_upright: bool = False) -> str:
        if name == "d" and (is_upright or "d" not in self._known):
            self._skip_spaces()
        following = self._peek()
        is_letter = following[:1] == "\\" and following[1:] in (*_LETTERS, *_ACCENTS)
        if name == "d" and scripts and (is_letter or _WORD.fullmatch(following)):
            letter = self._take()
            name += self._first_letter(letter) if not is_letter else self._lettered(letter[1:])
        elif name in FUNCTIONS and self._next_visible() in ("\\frac", "\\dfrac", "\\tfrac"):
            raise self._error(f"put the argument of {name} in brackets")
        elif name in FUNCTIONS and scripts and following in ("_", "^"):
            return self._scripted_function(name)
        # x1 is one name, as it is in plain text.
        if self._peek().isdigit() and name not in FUNCTIONS:
            name += self._take()
        return " " + (self._scripted(name) if scripts else name)

    def _scripted_function(self, name: str) -> str:
        """\\log_{10}, and \\sin^2(x). \\sin^{-1} has two readings."""
        if self._take() == "_":
            if (name := name + "".join(self._raw_group())) not in FUNCTIONS:
                raise self._error("the only subscripts on a function are \\log_2 and \\log_{10}")
            return " " + name
        power = self._argument(True)
        self._skip_spaces()
        if not (power[1:-1].isdigit() and self._peek() == "("):
            raise self._error(f"write a power of {name} as {name}(x)^2")
        parts, depth = [self._take()], 1
        while depth:
            depth += (self._peek() == "(") - (self._peek() == ")")
            parts.append(self._item())
        return f" ({name}{''.join(parts)}^{power})"

    def _lettered(self, command: str) -> str:
        if command in _ACCENTS:
            return f"{''.join(self._raw_group())}_{_ACCENTS[command]}"
        return command

    def _scripted(self, name: str) -> str:
        """X_{1,t} and X_t^{(1)} are X_1_t. On a noise, any superscript is an index."""
        parts: list[str] = []
        power = ""
        while self._peek() == "_" or (self._peek() == "^" and not power):
            if self._take() == "_":
                subscript = re.sub(r"^t\^?-$", "t", "".join(self._raw_group()))
                if not re.fullmatch(r"\w+(,\w+)*", subscript):
                    raise self._error(
                        "a subscript is part of a name; there are no delays or arrays"
                    )
                parts += re.sub(r"^([0-9]+)t$", r"\1,t", subscript).split(",")
                continue
            is_braced = self._peek() == "{"
            power = self._translated("^", False, True)
            index = re.sub(r"[\^() ]", "", power)
            is_index = is_braced and re.fullmatch(r"\^\(\([0-9]+\)\)", power) and name != "e"
            if _NOISE.fullmatch(name) and index.isalnum():
                is_index = is_index or index != "2" or self._has_indexed_noise
            if is_index:
                parts, power = [index, *parts], ""
        return "_".join([name, *sorted(parts, key=lambda part: part == "t")]) + power
