"""Binary decision diagrams of static gates, built by OxiDD."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from operator import and_, or_, xor

from oxidd.bdd import BDDFunction, BDDManager
from oxidd.util import DDMemoryError

from symrel import limits, progress
from symrel.decomposition.network import Op, Part
from symrel.errors import LimitError
from symrel.formula.nodes import Table

_FIRST_CAPACITY = 1 << 12


def build_table(parts: Sequence[Part], gates: list[int], top: int, order: list[int]) -> Table:
    """Return the BDD of the top, over gates (inputs first) and variables in the given order."""
    capacity = max(_FIRST_CAPACITY, 64 * len(gates))
    while True:
        try:
            return _table(_function(parts, gates, top, order, capacity), len(order))
        except DDMemoryError:
            if capacity >= limits.BDD_NODES:
                raise LimitError(
                    f"the BDD needs more than {limits.BDD_NODES:,} nodes. Use `simulate`, solve "
                    "subtrees on their own, or raise symrel.limits.BDD_NODES."
                ) from None
            capacity = min(32 * capacity, limits.BDD_NODES)
            progress.report(f"BDD of {len(order):,} variables: room for {capacity:,} nodes")


def _function(
    parts: Sequence[Part], gates: list[int], top: int, order: list[int], capacity: int
) -> BDDFunction:
    manager = BDDManager(capacity, min(capacity, 1 << 22), 1)
    manager.add_vars(len(order))
    functions = {index: manager.var(level) for level, index in enumerate(order)}
    uses = Counter(below for gate in gates for below in parts[gate].inputs)
    for gate in gates:
        op, k, inputs, _ = parts[gate]
        # Starting from the lowest variables, each operation adds to the top of the diagram.
        operands = sorted([functions[i] for i in inputs], key=lambda f: -(f.node_level() or 0))
        if op is Op.NOT:
            functions[gate] = ~operands[0]
        elif op is Op.XOR or k in (1, len(inputs)):
            functions[gate] = reduce(xor if op is Op.XOR else or_ if k == 1 else and_, operands)
        else:
            functions[gate] = _at_least(manager, k, operands)
        for below in inputs:
            uses[below] -= 1
            if not uses[below]:
                del functions[below]
    return functions[top]


def _at_least(manager: BDDManager, k: int, operands: list[BDDFunction]) -> BDDFunction:
    reached = [manager.true()] + [manager.false()] * k
    for seen, operand in enumerate(operands, 1):
        for n in range(min(k, seen), max(0, k - 1 - len(operands) + seen), -1):
            reached[n] = operand.ite(reached[n - 1], reached[n])
    return reached[k]


def _table(root: BDDFunction, levels: int) -> Table:
    """List the nodes from the lowest level up. The terminals stand at the level past the last."""
    manager = root.manager
    variable, high, low = [levels, levels], [0, 1], [0, 1]
    rows = {manager.false(): 0, manager.true(): 1}
    if root in rows:
        # The root is the last row, so a constant needs one that decides nothing.
        return Table([*variable, 0], [*high, rows[root]], [*low, rows[root]])

    def row(function: BDDFunction) -> int:
        then, otherwise = function.cofactors()  # type: ignore[misc]
        above, beneath = rows.get(then), rows.get(otherwise)
        if above is None:
            above = row(then)
            beneath = rows.get(otherwise)
        if beneath is None:
            beneath = row(otherwise)
        high.append(above)
        low.append(beneath)
        variable.append(function.node_level())  # type: ignore[arg-type]
        index = rows[function] = len(low) - 1
        return index

    row(root)
    return Table(variable, high, low)
