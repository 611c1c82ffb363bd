"""Rewriting of static gates, to uncover modules before a BDD is built."""

from __future__ import annotations

from symrel.decomposition.circuit import Circuit


def rewrite(circuit: Circuit, top: int) -> int:
    return top
