"""For every event of a static tree at once: U given its state, and the share of its cut sets.

Each module has a BDD. A pass up and a pass down give its conditional probabilities, which are
then handed down from module to module. The numbers may be balls, fractions or sympy expressions.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from oxidd.bdd import BDDFunction
from oxidd.zbdd import ZBDDManager

from symrel import limits, progress
from symrel.model.graph import beneath
from symrel.qualitative import logic
from symrel.qualitative.family import _minimal, _monotone_hull, _orders
from symrel.qualitative.logic import NEGATING_KINDS, Gates
from symrel.shortcuts import enabled

# The probabilities of working and of having failed, so that a truth value is the index.
Pair = tuple[Any, Any]
# A variable, and the rows for its being false and true. Rows 0 and 1 are the terminals.
Row = tuple[int, int, int]


class Conditional(NamedTuple):
    """What one event, or one module, means for the top."""

    if_working: Any
    if_failed: Any
    birnbaum: Any
    # The probability of the union of its minimal cut sets, over its own probability.
    partners: Any


class _Table:
    """BDDs as shared rows, each after the rows that it points at."""

    def __init__(self, roots: Sequence[BDDFunction], width: int) -> None:
        self.rows: list[Row] = [(width, 0, 0), (width, 1, 1)]
        index = {roots[0].manager.false(): 0, roots[0].manager.true(): 1}
        for root in roots:
            for node, high, low in logic.bottom_up(root, index):
                index[node] = len(self.rows)
                self.rows.append((node.node_var() or 0, index[low], index[high]))
        self.roots = [index[root] for root in roots]

    def chances(self, weights: Sequence[Pair], terminal: int) -> list[Any]:
        """Return the probability of reaching a terminal from each row."""
        found: list[Any] = [1 - terminal, terminal]
        for variable, low, high in self.rows[2:]:
            false, true = weights[variable]
            found.append(false * found[low] + true * found[high])
        return found

    def conditionals(self, weights: Sequence[Pair], chances: Sequence[Any]) -> list[list[Any]]:
        """For each variable, return the chance if it is false, if it is true, and the difference.

        Paths that skip a variable count for both, and are added apart so that nothing cancels.
        """
        rows, (root,) = self.rows, self.roots
        reach: list[Any] = [0] * len(rows)
        reach[root] = 1
        found: list[list[Any]] = [[0, 0, 0] for _ in weights]
        skips: dict[int, dict[int, Any]] = defaultdict(lambda: defaultdict(int))
        skips[0][rows[root][0]] = chances[root]
        for row in range(len(rows) - 1, 1, -1):
            variable, *children = rows[row]
            sums = found[variable]
            for side, child in enumerate(children):
                flow = reach[row] * weights[variable][side]
                reach[child] += flow
                sums[side] += reach[row] * chances[child]
                if rows[child][0] > variable + 1:
                    skips[variable + 1][rows[child][0]] += flow * chances[child]
            sums[2] += reach[row] * (chances[children[1]] - chances[children[0]])
        passing: dict[int, Any] = defaultdict(int)
        for variable, sums in enumerate(found):
            for end, chance in skips[variable].items():
                passing[end] += chance
            passing.pop(variable, None)
            past = sum(passing.values())
            sums[0], sums[1] = sums[0] + past, sums[1] + past
        return found


class _Module(NamedTuple):
    names: list[str]
    failure: _Table
    partners: _Table | None


class Structure:
    """The BDDs of a static tree's modules, and with `cut_sets` those of each event's partners."""

    def __init__(self, top: str, gates: Gates, *, cut_sets: bool) -> None:
        self.top, self.modules = top, dict[str, _Module]()
        graphs = _module_graphs(top, gates)
        if not graphs:
            return
        width = max(len(beneath([root], graph)) - len(graph) for root, graph in graphs.items())
        bdds = logic.new_manager(width)
        sets = ZBDDManager(limits.BDD_NODES, logic.cache_size(width), 1)
        sets.add_vars(width)
        with logic.bounded("Leave out Fussell-Vesely, or analyse the subtrees one at a time."):
            for root, graph in graphs.items():
                names = next(_orders(root, graph))
                leaves = {name: bdds.var(i) for i, name in enumerate(names)}
                failure = logic.functions(bdds, root, graph, leaves.__getitem__)[root]
                partners = None
                if cut_sets and names:
                    negates = any(gate.kind in NEGATING_KINDS for gate in graph.values())
                    monotone = _monotone_hull(failure) if negates else failure
                    partners = _Table(_partners(sets, monotone, len(names)), len(names))
                self.modules[root] = _Module(names, _Table([failure], len(names)), partners)

    @property
    def rows(self) -> int:
        """The size of all the BDDs together."""
        tables = (table for module in self.modules.values() for table in module[1:])
        return sum(len(table.rows) for table in tables if isinstance(table, _Table))

    def solve(self, events: Mapping[str, Pair]) -> tuple[Any, dict[str, Conditional]]:
        """Return U, and the Conditional of each event."""
        pairs, chances = dict(events), {}
        for root, (names, table, _) in self.modules.items():
            weights = [pairs[name] for name in names]
            chances[root] = [table.chances(weights, terminal) for terminal in (0, 1)]
            pairs[root] = chances[root][0][table.roots[0]], chances[root][1][table.roots[0]]
        found = {self.top: Conditional(0, 1, 1, 1)}
        for root, (names, table, partners) in reversed(self.modules.items()):
            weights, above = [pairs[name] for name in names], found[root]
            works, fails = (table.conditionals(weights, side) for side in chances[root])
            shares = partners.chances(weights, 1) if partners else []
            for i, name in enumerate(names):
                if_working, if_failed = (
                    works[i][side] * above.if_working + fails[i][side] * above.if_failed
                    for side in (0, 1)
                )
                share = above.partners * shares[partners.roots[i]] if partners else 0
                found[name] = Conditional(
                    if_working, if_failed, above.birnbaum * fails[i][2], share
                )
        return pairs[self.top][1], {name: found[name] for name in events}


def _module_graphs(top: str, gates: Gates) -> dict[str, Gates]:
    """Return the gates of the top and of each coherent module, the inner ones first."""
    order, coherent = beneath([top], gates), set[str]()
    for name in order:
        gate = gates.get(name)
        plain = gate and gate.kind not in NEGATING_KINDS and logic.threshold(gate) > 0
        if gate is None or (plain and coherent.issuperset(gate.inputs)):
            coherent.add(name)
    roots = {top} | (logic.modules(top, gates) & coherent if enabled("modules") else set())
    inner = {name: gates[name] for name in order if name in gates and name not in roots}
    return {
        root: {x: inner[x] for x in beneath(gates[root].inputs, inner) if x in inner}
        | {root: gates[root]}
        for root in order
        if root in gates and root in roots
    }


def _partners(sets: ZBDDManager, failure: BDDFunction, width: int) -> list[BDDFunction]:
    """For each variable, return the BDD of: the rest of one of its minimal cut sets has failed."""
    bdds, family = failure.manager, _minimal(sets, failure)
    covered = {sets.empty(): bdds.false(), sets.base(): bdds.true()}
    found = []
    for variable in range(width):
        rests = family.subset1(variable)
        for node, high, low in logic.bottom_up(rests, covered):
            either = covered[high] | covered[low]
            covered[node] = bdds.var(node.node_var() or 0).ite(either, covered[low])
        found.append(covered[rests])
        if len(covered) > 100_000:
            progress.report(f"Fussell-Vesely: event {variable + 1} of {width}")
    return found
