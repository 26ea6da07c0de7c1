"""SBML, levels 2 and 3, as the equations of a reaction network."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any
from xml.parsers import expat

import sympy as sp

from ..._runtime.errors import LimitError, ModelError
from ..definitions import Definitions
from ..equations import Equations
from ..limits import MAX_TEXT_SIZE
from ..tokens import shorten
from .network import NetworkReader

_DEEPEST = 200
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")


def is_xml(text: str) -> bool:
    return re.match(r"[\s\ufeff]*<[?!\w]", text) is not None


@dataclass(frozen=True)
class Source:
    """What it takes to read a file again, with other values of its parameters."""

    text: str
    #: The values that stand in for the file's.
    given: Definitions
    #: The parameters that decided an order of events, a rounding or a check.
    consulted: frozenset[sp.Symbol]


def parse_sbml(
    text: str, values: Callable[[Sequence[sp.Symbol], Sequence[sp.Symbol]], Definitions]
) -> tuple[Equations, Source]:
    """`values` is told the variables and the parameters, and gives the values that differ."""
    if len(text) > MAX_TEXT_SIZE:
        raise LimitError(f"the text is longer than the limit of {MAX_TEXT_SIZE:,} characters")
    # The text is decoded already, whatever encoding it declares.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + _DECLARATION.sub("", text.lstrip("\ufeff"))
    _screen(text)
    try:
        import libsbml
    except ImportError:
        raise ModelError("reading SBML needs: pip install 'koopcore[sbml]'") from None
    document = libsbml.readSBMLFromString(text)
    _check(document)
    reader = NetworkReader(document.getModel(), libsbml)
    given = values(reader.variables, reader.parameters)
    return reader.equations(given), Source(text, given, frozenset(reader.consulted))


def _screen(text: str) -> None:
    """With no document type there are no entities, so libsbml has nothing to fetch or expand."""
    depth = 0

    def refuse_type(*_: Any) -> None:
        raise ModelError("SBML has no <!DOCTYPE>, and entities are never read; remove it")

    def enter(name: str, _: Any) -> None:
        nonlocal depth
        if depth == 0 and name.rpartition(":")[2] != "sbml":
            raise ModelError(f"this is XML, but <{shorten(name)}> and not <sbml>")
        if (depth := depth + 1) > _DEEPEST:
            raise LimitError(f"elements are nested past the limit of {_DEEPEST} levels")

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse_type
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise ModelError(f"the XML is not well formed: {error}") from None


def _check(document: Any) -> None:
    if document.getLevel() not in (2, 3):
        raise ModelError(
            f"SBML level {document.getLevel()} is not read; convert it to level 2 or 3"
        )
    spaces = document.getNamespaces()
    for k in range(spaces.getLength() if document.getLevel() == 3 else 0):
        uri = spaces.getURI(k)
        if not uri.endswith("/core") and document.getPackageRequired(uri):
            raise ModelError(f"the SBML package {spaces.getPrefix(k)} is not supported")
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            cause = " ".join(error.getShortMessage().split())
            raise ModelError(f"line {error.getLine()}: invalid SBML: {cause}")
    if document.getModel() is None:
        raise ModelError("the SBML file holds no model")
