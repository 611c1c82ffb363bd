"""Fault trees in the Open-PSA Model Exchange Format."""

from symrel.formats.openpsa.reader import read

__all__ = ["read"]
