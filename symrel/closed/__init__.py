"""Closed forms, the integrals that remain where there is none, and series."""

from symrel.closed.form import ClosedForm
from symrel.closed.solver import solve

__all__ = ["ClosedForm", "solve"]
