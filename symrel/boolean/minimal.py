"""The minimal solutions of a BDD, as a zero-suppressed BDD."""

from __future__ import annotations

from oxidd.bdd import BDDFunction, BDDManager
from oxidd.zbdd import ZBDDFunction

from symrel.bdds import Room, bottom_up
from symrel.boolean.modular import Built


def minimal_solutions(room: Room, module: Built) -> ZBDDFunction:
    """Return the minimal sets of variables that make a module true, after Rauzy (1993).

    In a monotone function f(x=0) implies f(x=1), so a minimal solution of f(x=1) needs x unless
    it is one of f(x=0) too.
    """
    room.reserve(8 * module.function.node_count())
    sets = room.sets
    root = _monotone_hull(room.bdds, module.function) if module.negates else module.function
    found = {root.manager.false(): sets.empty(), root.manager.true(): sets.base()}
    for node, high, low in bottom_up(root, found):
        single = sets.singleton(node.node_var() or 0)
        found[node] = single.make_node(found[high] - found[low], found[low])
    return found[root]


def _monotone_hull(bdds: BDDManager, root: BDDFunction) -> BDDFunction:
    """Return the least monotone function above one. It has the same minimal solutions."""
    hull = {root.manager.false(): bdds.false(), root.manager.true(): bdds.true()}
    for node, high, low in bottom_up(root, hull):
        hull[node] = bdds.var(node.node_var() or 0) & hull[high] | hull[low]
    return hull[root]
