"""Galileo, the text format of dynamic fault trees, in the dialect that Storm reads."""

from symrel.formats.galileo.reader import from_text, read
from symrel.formats.galileo.writer import write

__all__ = ["from_text", "read", "write"]
