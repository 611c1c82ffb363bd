"""The order of a BDD's variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from symrel import shortcuts
from symrel.decomposition.circuit import Block, Independent
from symrel.decomposition.joint import Joint
from symrel.decomposition.network import Part

_SEVERAL = Block()


def depth_first(parts: Sequence[Part], gates: list[int], top: int) -> list[tuple[int, int]]:
    """List each variable with the gate under which it is first met, largest inputs first."""
    size: dict[int, int] = {}
    if shortcuts.enabled("ordering"):
        for gate in gates:
            size[gate] = sum([size.get(below, 1) for below in parts[gate].inputs])
    inner = set(gates)
    found, seen, stack = [], set(), [(top, top)]
    while stack:
        index, above = stack.pop()
        if index in seen:
            continue
        seen.add(index)
        if index in inner:
            inputs = sorted(parts[index].inputs, key=lambda i: -size.get(i, 1))
            stack += [(below, index) for below in reversed(inputs)]
        else:
            found.append((index, above))
    return found


def arrange(
    parts: Sequence[Part],
    gates: list[int],
    top: int,
    blocks: Mapping[int, Block],
    mates: Mapping[int, list[int]],
) -> tuple[list[Block], list[int]]:
    """Nest and sort the blocks of a module's variables. Return the outermost, and the order."""
    homes = _homes(parts, gates, blocks)
    dates: dict[Block, int] = {}
    for date, (first, gate) in enumerate(depth_first(parts, gates, top)):
        pulled = [first]
        for index in pulled:
            block = blocks[index]
            if isinstance(block, Joint):
                # Each row that enters it is a state graph, so it waits for its neighbours.
                dates[block] = date
            elif block not in dates:
                if isinstance(block, Independent) and homes.get(gate, _SEVERAL) is not _SEVERAL:
                    block.outer = homes[gate]
                    homes[gate].inner.append(block)
                for around in block.lineage():
                    dates.setdefault(around, date)
                pulled += [mate for mate in mates.get(index, ()) if mate in blocks]
    rank = {block: (date, i) for i, (block, date) in enumerate(dates.items())}
    order: list[int] = []

    def place(members: list[Block]) -> list[Block]:
        members = sorted([block for block in members if block in rank], key=rank.__getitem__)
        for block in members:
            block.start = len(order)
            order.extend(block.variables)
            block.inner = place(block.inner)
            block.end = len(order)
        return members

    return place([block for block in dates if block.outer is None]), order


def _homes(
    parts: Sequence[Part], gates: list[int], blocks: Mapping[int, Block]
) -> dict[int, Block]:
    """For each gate, find the innermost integral that its other variables should stand in."""
    homes: dict[int, Block] = {}
    for index, block in blocks.items():
        home = block if block.inner else block.outer
        if home is not None:
            homes[index] = home
    for gate in gates:
        found = {homes[below] for below in parts[gate].inputs if below in homes}
        if found:
            lineages = [list(home.lineage()) for home in found]
            deepest = max(lineages, key=len)
            if not found.issubset(deepest):
                deepest = [block for block in deepest if all(block in each for each in lineages)]
            homes[gate] = deepest[0] if deepest else _SEVERAL
    return homes
