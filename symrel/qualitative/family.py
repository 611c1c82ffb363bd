"""The minimal solutions of a static graph, held in a zero-suppressed BDD."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from functools import cache, cached_property
from typing import Any

from flint import fmpz_poly
from oxidd.bdd import BDDFunction, BDDManager
from oxidd.zbdd import ZBDDFunction, ZBDDManager

from symrel import limits, progress
from symrel.model.graph import beneath, inputs_first
from symrel.qualitative import logic
from symrel.qualitative.logic import NEGATING_KINDS, Gates
from symrel.shortcuts import enabled

_NOTHING, _EMPTY_SET = 0, 1
# Nodes that the first order of variables may make before the others are tried.
_HEAD_START = 100_000


class Family:
    """The minimal sets of leaves that make a gate true while all other leaves are false.

    A row (variable, high, low) stands for the sets of `low`, and those of `high` each joined with
    the variable. A variable is a leaf's name, or the row of a module, whose sets take its place.
    """

    def __init__(self, top: str, gates: Gates) -> None:
        self._rows: list[tuple[Any, int, int]] = [("", 0, 0), ("", 1, 1)]
        with logic.bounded("Analyse the subtrees one at a time."):
            self._root = _Minimiser(top, gates, self._rows).run()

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

    def run(self) -> int:
        graphs = self._graphs()
        width = max(len(beneath([root], graph)) - len(graph) for root, graph in graphs.items())
        managers = cache(lambda _: logic.new_manager(width))
        sets = ZBDDManager(limits.BDD_NODES, logic.cache_size(width), 1)
        sets.add_vars(width)
        for root, graph in graphs.items():
            names, failure = _race(root, graph, managers)
            if any(gate.kind in NEGATING_KINDS for gate in graph.values()):
                failure = _monotone_hull(failure)
            self.solved[root] = self._write(sets, _minimal(sets, failure), names)
        return self.solved[self.top]

    def _write(self, sets: ZBDDManager, root: ZBDDFunction, names: list[str]) -> int:
        variables = [self.solved.get(name, name) for name in names]
        row = {sets.empty(): _NOTHING, sets.base(): _EMPTY_SET}
        for node, high, low in logic.bottom_up(root, row):
            row[node] = len(self.rows)
            self.rows.append((variables[node.node_var() or 0], row[high], row[low]))
        return row[root]


def _race(
    top: str, gates: Gates, managers: Callable[[int], BDDManager]
) -> tuple[list[str], BDDFunction]:
    """Build a BDD in several orders, always going on with the smallest. Return the first done."""
    weight: dict[str, int] = {}
    for name in beneath([top], gates):
        weight[name] = sum(weight[x] for x in gates[name].inputs) if name in gates else 1

    def attempt(number: int, sign: int) -> Generator[int, None, tuple[list[str], BDDFunction]]:
        def inputs(name: str) -> list[str]:
            return (
                sorted(gates[name].inputs, key=lambda x: sign * weight[x]) if name in gates else []
            )

        manager, order = managers(number), inputs_first([top], inputs)
        names = [name for name in order if name not in gates]
        found = {name: manager.var(i) for i, name in enumerate(names)}
        start = manager.approx_num_inner_nodes()
        for name in filter(gates.__contains__, order):
            found[name] = logic.function(manager, gates[name], [found[x] for x in inputs(name)])
            yield manager.approx_num_inner_nodes() - start
        return names, found[top]

    # Depth first, with the largest input first, the smallest first, and as written.
    signs = (-1, 1, 0) if enabled("ordering") else (0,)
    attempts = [attempt(number, sign) for number, sign in enumerate(signs)]
    sizes = [0] + [_HEAD_START] * (len(signs) - 1)
    while True:
        leader = sizes.index(min(sizes))
        try:
            sizes[leader] = next(attempts[leader])
        except StopIteration as finish:
            return finish.value
        if sizes[leader] > 10 * _HEAD_START:
            progress.report(f"cut sets: {sizes[leader]:,} BDD nodes")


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
