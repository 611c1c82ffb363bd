"""The `symrel` command. Nothing here imports sympy before a model is read."""

from symrel.cli.program import main

__all__ = ["main"]
