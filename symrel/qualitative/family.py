"""The minimal solutions of a static graph, held in a zero-suppressed BDD."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from flint import fmpz_poly
from oxidd.bdd import BDDFunction
from oxidd.util import DDMemoryError
from oxidd.zbdd import ZBDDFunction, ZBDDManager

from symrel import limits, progress
from symrel.model.graph import beneath, inputs_first
from symrel.qualitative import logic
from symrel.qualitative.logic import NEGATING_KINDS, Gates
from symrel.shortcuts import enabled

_NOTHING, _EMPTY_SET = 0, 1
# Nodes that each order of the variables may make in the first round.
_FIRST_BUDGET = 500_000


class Family:
    """The minimal sets of leaves that make a gate true while all other leaves are false.

    A row (variable, high, low) stands for the sets of `low`, and those of `high` each joined with
    the variable. A variable is a leaf's name, or the row of a module, whose sets take its place.
    """

    def __init__(self, top: str, gates: Gates, most_nodes: int | None = None) -> None:
        self._rows: list[tuple[Any, int, int]] = [("", 0, 0), ("", 1, 1)]
        with logic.bounded("Analyse the subtrees one at a time."):
            self._root = _Minimiser(top, gates, self._rows).run(most_nodes or limits.BDD_NODES)

    @cached_property
    def counts(self) -> list[int]:
        """The number of sets of each size from 0 up."""
        single = fmpz_poly([0, 1])
        sizes = [fmpz_poly(), fmpz_poly([1])]
        for variable, high, low in self._rows[2:]:
            own = single if isinstance(variable, str) else sizes[variable]
            sizes.append(own * sizes[high] + sizes[low])
        return [int(count) for count in sizes[self._root].coeffs()]

    @cached_property
    def _sizes(self) -> list[int]:
        """For each row, the sizes of its sets as a bit mask."""
        masks = [0, 1]
        for variable, high, low in self._rows[2:]:
            mask = masks[low]
            for size in (1,) if isinstance(variable, str) else _bits(masks[variable]):
                mask |= masks[high] << size
            masks.append(mask)
        return masks

    def of_size(self, size: int) -> Iterator[list[str]]:
        """Yield the sets of one size. Every branch that is entered ends in a set."""
        rows, masks = self._rows, self._sizes
        # `pending` and `taken` are linked lists, which branches share.
        stack: list[Any] = [(self._root, size, None, None)] * (masks[self._root] >> size & 1)
        while stack:
            row, size, pending, taken = stack.pop()
            if size == 0:
                if pending:
                    stack.append((*pending, taken))
                else:
                    yield _unlinked(taken)
                continue
            variable, high, low = rows[row]
            if masks[low] >> size & 1:
                stack.append((low, size, pending, taken))
            if not isinstance(variable, str):
                for inner in _bits(masks[variable] & (2 << size) - 1):
                    if masks[high] >> size - inner & 1:
                        stack.append((variable, inner, (high, size - inner, pending), taken))
            elif masks[high] >> size - 1 & 1:
                stack.append((high, size - 1, pending, (variable, taken)))

    def __iter__(self) -> Iterator[list[str]]:
        for size in _bits(self._sizes[self._root]):
            yield from self.of_size(size)


def _bits(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def _unlinked(link: Any) -> list[str]:
    names = []
    while link:
        name, link = link
        names.append(name)
    return names


class _Minimiser:
    """Finds the minimal solutions of each module in turn, and writes them to the rows."""

    def __init__(self, top: str, gates: Gates, rows: list[Any]) -> None:
        self.top, self.gates, self.rows = top, gates, rows
        self.order = beneath([top], gates)
        self.units = self._units()
        self.solved: dict[str, int] = {}

    def _units(self) -> set[str]:
        """Return the leaves, and the modules that are false until something in them fails."""
        gates, at_rest = self.gates, dict.fromkeys(self.order, False)
        for name in self.order:
            if name in gates:
                at_rest[name] = logic.truth(gates[name], [at_rest[x] for x in gates[name].inputs])
        found = logic.modules(self.top, gates) if enabled("modules") else set(self.order) - {*gates}
        return {name for name in found if not at_rest[name]}

    def _graphs(self) -> dict[str, Gates]:
        """Return the gates of each module, without those of the modules inside it."""
        gates = self.gates
        inner = {name: gates[name] for name in self.order if name not in self.units}
        return {
            root: {x: inner[x] for x in beneath(gates[root].inputs, inner) if x in inner}
            | {root: gates[root]}
            for root in self.order
            if root in gates and (root in self.units or root == self.top)
        }

    def run(self, most_nodes: int) -> int:
        graphs = self._graphs()
        width = max(len(beneath([root], graph)) - len(graph) for root, graph in graphs.items())
        builder = _Builder(width, most_nodes)
        sets = ZBDDManager(most_nodes, logic.cache_size(width), 1)
        sets.add_vars(width)
        for root, graph in graphs.items():
            names, failure = builder.build(root, graph)
            self.solved[root] = self._write(sets, _minimal(sets, failure), names)
        return self.solved[self.top]

    def _write(self, sets: ZBDDManager, root: ZBDDFunction, names: list[str]) -> int:
        variables = [self.solved.get(name, name) for name in names]
        row = {sets.empty(): _NOTHING, sets.base(): _EMPTY_SET}
        for node, high, low in logic.bottom_up(root, row):
            row[node] = len(self.rows)
            self.rows.append((variables[node.node_var() or 0], row[high], row[low]))
        return row[root]


class _Builder:
    """Builds BDDs in whichever depth-first order of the variables first fits a growing budget."""

    def __init__(self, variables: int, most_nodes: int) -> None:
        self.variables, self.most_nodes = variables, most_nodes
        self.manager = logic.new_manager(variables, min(_FIRST_BUDGET, most_nodes))

    def build(self, top: str, gates: Gates) -> tuple[list[str], BDDFunction]:
        """Return the variables in order, and the top's BDD."""
        orders, budget = list(_orders(top, gates)), min(_FIRST_BUDGET, self.most_nodes)
        while True:
            for names in orders:
                try:
                    leaves = {name: self.manager.var(i) for i, name in enumerate(names)}
                    found = logic.functions(self.manager, top, gates, leaves.__getitem__)[top]
                    negating = any(gate.kind in NEGATING_KINDS for gate in gates.values())
                    return names, _monotone_hull(found) if negating else found
                except DDMemoryError:
                    if names is orders[-1]:
                        if budget == self.most_nodes:
                            raise
                        budget = min(6 * budget, self.most_nodes)
                        progress.report(f"cut sets: a BDD of up to {budget:,} nodes")
                    self.manager = logic.new_manager(self.variables, budget)


def _orders(top: str, gates: Gates) -> Iterator[list[str]]:
    """Yield the leaves depth first: largest input first, smallest first, and from the right."""
    weight: dict[str, int] = {}
    for name in beneath([top], gates):
        weight[name] = sum(weight[x] for x in gates[name].inputs) if name in gates else 1
    for sign in (-1, 1, 0) if enabled("ordering") else (0,):
        arranged = {
            name: sorted(gate.inputs[:: 1 if sign else -1], key=lambda x: sign * weight[x])
            for name, gate in gates.items()
        }
        order = inputs_first([top], lambda name: arranged.get(name, ()))  # noqa: B023
        yield [name for name in order if name not in gates]


def _monotone_hull(root: BDDFunction) -> BDDFunction:
    """Return the least monotone function above one. It has the same minimal solutions."""
    bdds = root.manager
    hull = {bdds.false(): bdds.false(), bdds.true(): bdds.true()}
    for node, high, low in logic.bottom_up(root, hull):
        hull[node] = bdds.var(node.node_var() or 0) & hull[high] | hull[low]
    return hull[root]


def _minimal(sets: ZBDDManager, root: BDDFunction) -> ZBDDFunction:
    """Return the minimal solutions of a monotone function, after Rauzy (1993).

    As f(x=0) implies f(x=1), a minimal solution of f(x=1) needs x unless it is one of f(x=0) too.
    """
    found = {root.manager.false(): sets.empty(), root.manager.true(): sets.base()}
    for node, high, low in logic.bottom_up(root, found):
        single = sets.singleton(node.node_var() or 0)
        found[node] = single.make_node(found[high] - found[low], found[low])
    return found[root]
