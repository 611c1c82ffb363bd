"""The routes to an integral's value, and the order in which they are tried."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

import sympy
from flint import arb

from symrel import quadrature
from symrel.expoly import Expansion, ExpPoly, NotExpandable
from symrel.expoly.fields import Parameters
from symrel.formula.nodes import Const, Leaf, Node, walk
from symrel.numbers.balls import is_rigorous, to_ball
from symrel.numeric import integration
from symrel.numeric.arithmetic import Column, operations
from symrel.numeric.bounds import is_entire, needed
from symrel.numeric.pieces import OutOfReach
from symrel.numeric.rescaling import rescaled
from symrel.shortcuts import enabled

# The terms of one expansion, and the terms handled on the way to it. A short one is tried first,
# for a few milliseconds. A long one is the last resort before an estimate.
SHORT, MEDIUM, LONG = (400, 2_500), (3_000, 60_000), (20_000, 1_000_000)
# Integration resolves absolute errors. A value that needs more extra bits than the first of these
# is far out in a tail, where a long expansion is tried; past the second, quadrature does better.
_TAIL_BITS, _FAR_TAIL_BITS = 400, 2_000


class Route(Protocol):
    """A way to enclose some nodes. Call it inside `working_precision(bits + extra)`."""

    method: str

    def __call__(self, times: Column, bits: int, extra: int) -> list[Column]:
        """Return a column for each node, or raise OutOfReach."""


def expansions(roots: Sequence[Node], size: tuple[int, int]) -> list[ExpPoly] | None:
    """Return the exponential polynomials of some nodes, if they have any within this size."""
    limit, effort = size
    if not enabled("expansion") or operations(walk(roots, needed)) > effort:
        return None
    try:
        expansion = Expansion(roots, limit=limit, effort=effort)
        field = expansion.ring.field
        if isinstance(field, Parameters):
            # Irrational numbers are carried as symbols, whose fractions grow fast.
            if size == SHORT or not all(map(is_rigorous, field.generators)):
                return None
            expansion = Expansion(roots, limit=SHORT[0], effort=SHORT[1])
        return [expansion(root) for root in roots]
    except NotExpandable:
        return None


class Expanded:
    """Sums of c·t^k·exp(−λt) with exact c and λ."""

    method = "exponential polynomial"

    def __init__(self, polynomials: Sequence[ExpPoly]) -> None:
        symbolic = isinstance(polynomials[0].ring.field, Parameters)
        self.ball = to_ball if symbolic else arb
        self.terms = [x.terms() if symbolic else x.raw_terms() for x in polynomials]

    def __call__(self, times: Column, bits: int, extra: int) -> list[Column]:
        columns = []
        for exact in self.terms:
            terms = [(self.ball(c), k, -self.ball(rate)) for c, k, rate in exact]
            columns.append([_exponential_sum(terms, x) for x in times])
        return columns


def _exponential_sum(terms: Sequence[tuple[arb, int, arb]], x: arb) -> arb:
    total = arb(0)
    for c, k, exponent in terms:
        total += (c * x**k if k else c) * (exponent * x).exp()
    return total


class _Integrated:
    """Interpolants and Gauss rules with proved errors, in the variable t^power."""

    method = "validated integration"

    def __init__(self, roots: Sequence[Node], power: sympy.Expr, most_extra: int) -> None:
        self.roots, self.power, self.most_extra = roots, power, most_extra

    def __call__(self, times: Column, bits: int, extra: int) -> list[Column]:
        if extra > self.most_extra:
            raise OutOfReach
        if self.power != 1:
            times = [x ** to_ball(self.power) for x in times]
        # The last bits of the working precision are left to rounding.
        return integration.enclose(self.roots, times, bits + extra - 16)


def _entire_form(roots: Sequence[Node]) -> tuple[Sequence[Node], sympy.Expr] | None:
    """Return the nodes as entire functions of t^power, and that power."""
    changed = rescaled(roots) if enabled("common_shape") else {}
    forms = [(roots, sympy.S.One)]
    if len(changed) == len(roots) and len({shape for shape, _ in changed.values()}) == 1:
        forms.insert(0, ([changed[root][1] for root in roots], changed[roots[0]][0]))
    for nodes, power in forms:
        if is_rigorous(power) and all(map(is_entire, walk(nodes, needed))):
            return nodes, power
    return None


def proved_routes(roots: Sequence[Node]) -> Iterator[Route]:
    """Yield the proved routes to some nodes, cheapest first. Each is prepared only when reached."""
    if short := expansions(roots, SHORT):
        yield Expanded(short)
    entire = _entire_form(roots) if enabled("integration") else None
    if entire:
        yield _Integrated(*entire, _TAIL_BITS)
    if long := expansions(roots, LONG):
        yield Expanded(long)
    if entire:
        yield _Integrated(*entire, _FAR_TAIL_BITS)


def estimated(root: Node, times: Sequence[sympy.Expr], digits: int) -> Column:
    """Return a node's values by quadrature, in balls whose radii are estimates."""
    return quadrature.estimate(root, times, digits)


def related(roots: Sequence[Node]) -> list[list[Node]]:
    """Group the nodes that share work, so that independent modules each get their own route."""
    leader = {root: root for root in roots}
    owner: dict[Node, Node] = {}

    def find(root: Node) -> Node:
        while leader[root] is not root:
            leader[root] = root = leader[leader[root]]
        return root

    for root in roots:
        for node in walk([root], lambda node: () if node in owner else needed(node)):
            if node.free and not isinstance(node, Leaf | Const):
                leader[find(owner.setdefault(node, root))] = find(root)
    groups: dict[Node, list[Node]] = {}
    for root in roots:
        groups.setdefault(find(root), []).append(root)
    return list(groups.values())
