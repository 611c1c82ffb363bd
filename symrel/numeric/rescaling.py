"""Order integrals of Weibull lifetimes with one shape, made exponential by u = t^shape."""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from symrel.formula import build
from symrel.formula.nodes import (
    Apply,
    Convolution,
    Either,
    Integral,
    Leaf,
    Node,
    Pdf,
    Product,
    Sum,
    walk,
)
from symrel.formula.times import Time
from symrel.lifetimes import Exponential, Weibull
from symrel.numeric.bounds import needed, times_in


def rescaled(roots: Sequence[Node]) -> dict[Node, tuple[sympy.Expr, Node]]:
    """Map each root that allows it to its shape, and to the same function of u = t^shape.

    The change of variable holds where times are only compared, never added, and each integral
    has exactly one density in its variable, which takes up du/dt.
    """
    shapes: dict[Node, frozenset[sympy.Expr]] = {}
    densities: dict[Node, tuple[int, ...]] = {}
    for node in walk(roots, needed):
        if all(operand in densities for operand in needed(node)):
            own = {node.life.args[0]} if isinstance(node, Leaf) and node.free else set()
            shapes[node] = frozenset(own.union(*(shapes[operand] for operand in needed(node))))
            found = _densities(node, [densities[operand] for operand in needed(node)])
            if found is not None and len(shapes[node]) < 2:
                densities[node] = found
    fit = [root for root in roots if densities.get(root) == () and shapes[root]]
    new: dict[Node, Node] = {}
    for node in walk(fit, needed):
        below = [new[operand] for operand in needed(node)]
        if isinstance(node, Leaf) and isinstance(node.life, Weibull):
            rate = sympy.Pow(node.life.rate, node.life.shape, evaluate=False)
            new[node] = build.leaf(type(node), Exponential(rate), node.label)
        else:
            new[node] = below[0] if len(below) < len(node.operands) else build.rebuild(node, below)
    return {root: (next(iter(shapes[root])), new[root]) for root in fit}


def _densities(node: Node, below: list[tuple[int, ...]]) -> tuple[int, ...] | None:
    """List the variable of each density in a node's terms, or return None if it cannot change."""
    if isinstance(node, Leaf) and node.free:
        return ((0,) if isinstance(node, Pdf) else ()) if isinstance(node.life, Weibull) else None
    if isinstance(node, Convolution) or not all(map(_is_plain, times_in(node))):
        return None
    if isinstance(node, Product):
        return tuple(sorted(i for variables in below for i in variables))
    if isinstance(node, Apply):
        moved = sorted(node.arguments[i].free.bit_length() - 1 for i in below[0])
        return None if -1 in moved else tuple(moved)
    if isinstance(node, Integral):
        rest = tuple(i for i in below[0] if i != node.variable)
        return rest if len(rest) == len(below[0]) - 1 else None
    if len(set(below)) > 1 or (any(below) and not isinstance(node, Sum | Either)):
        return None
    return below[0] if below else ()


def _is_plain(time: Time) -> bool:
    return len(time.terms) < 2 and all(isinstance(atom, int) and k == 1 for atom, k in time.terms)
