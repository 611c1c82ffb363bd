"""Graphs of static gates: their modules, and their Boolean functions as BDDs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar

from oxidd.bdd import BDDFunction, BDDManager
from oxidd.util import DDMemoryError

from symrel import limits
from symrel.errors import LimitError
from symrel.model.graph import beneath
from symrel.model.parts import GateSpec, Kind

Gates = Mapping[str, GateSpec]
Diagram = TypeVar("Diagram")

NEGATING_KINDS = frozenset({Kind.NOT, Kind.XOR})


def any_of(*inputs: str) -> GateSpec:
    """Return an OR gate that has no name of the user's."""
    return GateSpec(Kind.OR, inputs, named=False)


def all_of(*inputs: str) -> GateSpec:
    """Return an AND gate that has no name of the user's."""
    return GateSpec(Kind.AND, inputs, named=False)


def threshold(gate: GateSpec) -> int:
    """Return how many inputs of an AND, OR or vote must fail."""
    return {Kind.AND: len(gate.inputs), Kind.OR: 1}.get(gate.kind, gate.k)


def truth(gate: GateSpec, inputs: Sequence[bool]) -> bool:
    """Return the value of a static gate."""
    if gate.kind in NEGATING_KINDS:
        return sum(inputs) % 2 == (gate.kind is Kind.XOR)
    return sum(inputs) >= threshold(gate)


def modules(top: str, gates: Gates) -> set[str]:
    """Find the nodes through which alone all that is beneath them is reached.

    This is the linear algorithm of Dutuit and Rauzy (1996). Every leaf is a module.
    """
    entered: dict[str, int] = {}
    left: dict[str, int] = {}
    last: dict[str, int] = {}
    stack, clock = [(top, False)], 0
    while stack:
        name, done = stack.pop()
        last[name] = clock = clock + 1
        if done:
            left[name] = clock
        elif name not in entered:
            entered[name] = clock
            stack.append((name, True))
            stack += [(below, False) for below in (gates[name].inputs if name in gates else ())]
    found = set()
    span: dict[str, tuple[int, int]] = {}
    for name, leaving in left.items():
        below = [span[x] for x in gates[name].inputs] if name in gates else []
        first = min([entered[name], *(start for start, _ in below)])
        latest = max([leaving, *(end for _, end in below)])
        if (first, latest) == (entered[name], leaving):
            found.add(name)
        span[name] = first, max(latest, last[name])
    return found


def parent_counts(names: Sequence[str], gates: Gates) -> dict[str, int]:
    """Count how often each node is an input of these gates."""
    counts = dict.fromkeys(names, 0)
    for name in names:
        for below in gates[name].inputs if name in gates else ():
            counts[below] = counts.get(below, 0) + 1
    return counts


def new_manager(variables: int, nodes: int | None = None) -> BDDManager:
    """Return a BDD manager, with a cache that suits this many variables."""
    manager = BDDManager(nodes or limits.BDD_NODES, cache_size(variables), 1)
    manager.add_vars(variables)
    return manager


def cache_size(variables: int) -> int:
    """Return a number of cache entries that costs a small diagram no time to set up."""
    return 1 << min(20, 12 + variables // 6)


@contextmanager
def bounded(cure: str) -> Iterator[None]:
    """Turn a full decision diagram into a refusal."""
    try:
        yield
    except DDMemoryError:
        raise LimitError(
            f"the decision diagram has more than {limits.BDD_NODES:,} nodes. {cure}"
        ) from None


def function(manager: BDDManager, gate: GateSpec, inputs: Sequence[BDDFunction]) -> BDDFunction:
    """Return the BDD of a static gate."""
    if gate.kind is Kind.NOT:
        return ~inputs[0]
    # Starting from the lowest variables, each step only adds nodes on top.
    rising = sorted(inputs, key=lambda each: -(each.node_level() or 0))
    if gate.kind is Kind.XOR:
        odd = manager.false()
        for each in rising:
            odd ^= each
        return odd
    k, never = threshold(gate), manager.false()
    at_least = {0: manager.true()}
    for seen, each in enumerate(rising, 1):
        for n in range(min(k, seen), max(0, k - (len(rising) - seen) - 1), -1):
            at_least[n] = each.ite(at_least[n - 1], at_least.get(n, never))
    return at_least.get(max(k, 0), never)


def functions(
    manager: BDDManager, top: str, gates: Gates, leaf: Callable[[str], BDDFunction]
) -> dict[str, BDDFunction]:
    """Return the BDD of each node of a static graph."""
    found: dict[str, BDDFunction] = {}
    for name in beneath([top], gates):
        gate = gates.get(name)
        found[name] = (
            function(manager, gate, [found[x] for x in gate.inputs]) if gate else leaf(name)
        )
    return found


def bottom_up(root: Diagram, known: Mapping[Diagram, object]) -> Iterator[tuple[Diagram, ...]]:
    """Yield (node, high, low) for the nodes not yet `known`. The caller adds each one to it."""
    stack: list[tuple[Diagram, ...]] = [(root,)]
    while stack:
        entry = stack.pop()
        if len(entry) == 3:
            yield entry
        elif entry[0] not in known:
            high, low = entry[0].cofactors()  # type: ignore[attr-defined]
            stack += [(entry[0], high, low), (high,), (low,)]
