"""The model language: bytes to text, text to equations, and equations back to text."""

from .decoding import decode, read_text
from .expressions import parse_expression
from .model import parse_model
from .printing import format_expression, format_model

__all__ = [
    "decode",
    "format_expression",
    "format_model",
    "parse_expression",
    "parse_model",
    "read_text",
]
