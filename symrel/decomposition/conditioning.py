"""Conditioning on the times of a few sources, the pivots, given which the rest are independent.

Every comparison of two times gets a side that is made of pivots and coins. It then becomes a static
function of atoms such as "X fails before pivot R", and one pass down the BDD, under an integral for
each pivot, replaces an enumeration of cases.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

from symrel.decomposition.circuit import Circuit, Independent, Moment, Walk
from symrel.decomposition.network import FAILED, NEVER, STATIC, Network, Op, Part, pace
from symrel.decomposition.states import single
from symrel.decomposition.units import BEYOND, END, START, Atom, Horizon, Unit
from symrel.formula.times import ORIGIN

Comparison = tuple[int, int]

_BY_END = Horizon(END)
_MOST_MATES = 8
_DEEPEST = 8


class _Unfit(Exception):
    """The pivots cannot be put in an order."""


@dataclass(frozen=True)
class Plan:
    """For each comparison, its side that is made of pivots. `depth` counts nested integrals."""

    network: Network
    sides: dict[Comparison, int]
    depth: int

    def wire(self, circuit: Circuit) -> list[int]:
        """Add the network to a circuit, and return its tops there."""
        return _Translation(self.network, self.sides, circuit).tops


def plan(network: Network) -> Plan | None:
    """Choose the pivots of a network of static and order gates, or return None if none will do."""
    if any(part.op is Op.SOURCE and part.links[1] > FAILED for part in network.parts):
        return None
    best = None
    for sides in _choices(network):
        try:
            depth = _Translation(network, sides, Circuit()).depth
        except _Unfit:
            continue
        if best is None or depth < best.depth:
            best = Plan(network, sides, depth)
        if depth <= 1:
            break
    return best


def _comparisons(op: Op, inputs: tuple[int, ...]) -> list[Comparison]:
    if op is Op.PAND:
        return list(pairwise(inputs))
    return [(inputs[0], other) for other in inputs[1:]] if op is Op.POR else []


def _sources_under(network: Network, index: int) -> list[int]:
    return [i for i in network.cone([index]) if i in network.sources]


def _choices(network: Network) -> Iterator[dict[Comparison, int]]:
    """Yield choices of sides: the one whose sources serve most comparisons, then fixed ones."""
    pairs = [pair for part in network.parts for pair in _comparisons(part.op, part.inputs)]
    timed = {
        side: [i for i in _sources_under(network, side) if not network.sources[i].is_coin]
        for side in {side for pair in pairs for side in pair}
    }
    uses = Counter(i for pair in pairs for side in pair for i in timed[side])
    cost = {side: sum(1 / uses[i] for i in sources) for side, sources in timed.items()}
    choices = [
        {(a, b): a if cost[a] < cost[b] - 1e-9 else b for a, b in pairs},
        {(a, b): b for a, b in pairs},
        {(a, b): a for a, b in pairs},
    ]
    yield from (choice for i, choice in enumerate(choices) if choice not in choices[:i])


class _Translation:
    def __init__(self, network: Network, sides: dict[Comparison, int], circuit: Circuit) -> None:
        self.network, self.sides, self.circuit = network, sides, circuit
        self.units: dict[int, Unit] = {}
        for index, source in network.sources.items():
            part = network.parts[index]
            wakes: Callable[[Walk], Moment] = partial(self._moment, part.links[0])
            self.units[index] = Unit(source, pace(part), wakes)
        self.starters = {
            unit: [self.units[i] for i in _sources_under(network, network.parts[index].links[0])]
            for index, unit in self.units.items()
        }
        self.pivots = {unit for units in self.starters.values() for unit in units}
        self.atoms: dict[Atom, int] = {}
        self.known: dict[tuple[int, Horizon], int] = {}
        self.tops = [self._by(top, _BY_END) for top in network.tops]
        self.depth = self._nest()
        self._assign()

    def _by(self, index: int, horizon: Horizon) -> int:
        """Return the gate that says that a part has failed by a horizon."""
        if horizon == (START, True):
            return NEVER
        if index <= FAILED:
            return index
        if (index, horizon) not in self.known:
            op, data, inputs, _ = part = self.network.parts[index]
            if op is Op.SOURCE:
                gate = self._atom(self.units[index], 0, horizon)
            elif op is Op.OUTCOME:
                gate = self._atom(self.units[inputs[0]], data, horizon)
            elif op in STATIC:
                gate = self.circuit.static(part, [self._by(below, horizon) for below in inputs])
            else:
                terms = [self._leads(pair, data, horizon) for pair in _comparisons(op, inputs)]
                last = self._by(inputs[-1], horizon) if op is Op.PAND else FAILED
                gate = self.circuit.all(*terms, last)
            self.known[index, horizon] = gate
        return self.known[index, horizon]

    def _atom(self, unit: Unit, outcome: int, horizon: Horizon) -> int:
        limit, strict = horizon
        if limit is unit:
            if strict:
                return NEVER
            horizon = _BY_END
        elif isinstance(limit, Unit):
            if unit.source.is_coin and not (strict and limit.source.has_atom):
                horizon = _BY_END
            elif not (unit.source.has_atom and limit.source.has_atom):
                horizon = Horizon(limit)
        elif limit == START:
            if not unit.source.has_atom:
                return NEVER
            horizon = _BY_END if unit.source.is_coin else horizon
        atom = Atom(unit, outcome, horizon)
        if atom not in self.atoms:
            self.atoms[atom] = self.circuit.add(Part(Op.SOURCE))
        return self.atoms[atom]

    def _leads(self, pair: Comparison, strict: bool, horizon: Horizon) -> int:
        """Return the gate for: the first fails by the horizon, and ahead of the second.

        That is so if some time lies between the two, and the pivot side's own time is such a one.
        """
        out, (first, second), side = self.circuit, pair, self.sides[pair]
        units = [self.units[i] for i in _sources_under(self.network, side)]
        limits: list[Unit | Moment] = [unit for unit in units if not unit.source.is_coin]
        self.pivots.update(unit for unit in units if not unit.source.is_coin)
        if len(limits) > _DEEPEST:
            raise _Unfit
        if len(limits) < len(units):
            limits.append(START)
        terms = []
        if side != first:
            terms.append(out.all(self._by(first, horizon), out.negation(self._by(second, horizon))))
        for limit in limits:
            early = Horizon(limit, strict and side != first)
            late = Horizon(limit, not strict or side != first)
            ahead = self._by(first, early), out.negation(self._by(second, late))
            terms.append(out.all(self._within(limit, horizon), *ahead))
        return out.any(*terms)

    def _within(self, limit: Unit | Moment, horizon: Horizon) -> int:
        if isinstance(limit, Unit):
            outcomes = range(len(limit.source.outcomes))
            return self.circuit.any(*[self._atom(limit, i, horizon) for i in outcomes])
        if horizon.strict and isinstance(horizon.limit, Unit):
            return self.circuit.negation(self._within(horizon.limit, Horizon(START)))
        return FAILED

    def _moment(self, index: int, walk: Walk) -> Moment:
        """Return when a part that is made of pivots fails."""
        if index <= FAILED:
            return START if index == FAILED else BEYOND
        if (self, index) not in walk.memo:
            op, data, inputs, _ = self.network.parts[index]
            if op is Op.SOURCE or op is Op.OUTCOME:
                moment, outcome = walk.given[self.units[inputs[0] if inputs else index]]
                moment = moment if op is Op.SOURCE or outcome == data else BEYOND
            else:
                moments = {below: self._moment(below, walk) for below in inputs}
                ranked = sorted([moments[below] for below in inputs], key=lambda m: m.position)
                moment = ranked[data - 1 if op is Op.VOTE else 0 if op is Op.POR else -1]
                for first, second in _comparisons(op, inputs):
                    gap = moments[second].position - moments[first].position
                    if gap < 0 or (data and gap == 0):
                        moment = BEYOND
            walk.memo[self, index] = moment
        return walk.memo[self, index]

    def _nest(self) -> int:
        """Put each unit inside the pivots that it depends on, and return the depth of integrals."""
        ties: dict[Unit, dict[Unit, None]] = defaultdict(dict)
        pairs = [(a.unit, a.horizon.limit) for a in self.atoms if isinstance(a.horizon.limit, Unit)]
        pairs += [(unit, other) for unit, others in self.starters.items() for other in others]
        for unit, other in pairs:
            ties[unit][other] = ties[other][unit] = None

        def nest(units: list[Unit], outer: Unit | None, level: int) -> int:
            depth = 0
            for group in _connected(units, ties):
                members = set(group)
                ready = [unit for unit in group if members.isdisjoint(self.starters[unit])]
                ready = [unit for unit in ready if unit in self.pivots or len(group) == 1]
                if not ready or level > _DEEPEST:
                    raise _Unfit
                head = max(ready, key=lambda unit: len(members.intersection(ties[unit])))
                near = {other: None for unit in group for other in ties[unit]}
                head.landmarks = [unit for unit in near if unit not in members]
                head.outer = outer
                if outer is not None:
                    outer.inner.append(head)
                inner = nest([unit for unit in group if unit is not head], head, level + 1)
                depth = max(depth, inner + (len(group) > 1 and not head.source.is_coin))
            return depth

        return nest(list(self.units.values()), None, 0)

    def _assign(self) -> None:
        """Give each atom to the innermost of its units, and pair the units that are compared."""
        parts = self.circuit.parts
        for atom, index in self.atoms.items():
            limit = atom.horizon.limit
            unit = limit if isinstance(limit, Unit) and atom.unit in limit.lineage() else atom.unit
            unit.atoms.append(atom)
            unit.variables.append(index)
            parts[index] = parts[index]._replace(data=unit)
        for i, unit in self.units.items():
            alone = unit.outer is None and not unit.inner and len(unit.source.outcomes) == 1
            if alone and [atom.horizon for atom in unit.atoms] == [_BY_END]:
                block = Independent(single(self.network.parts[i], ORIGIN))
                block.variables = unit.variables
                parts[unit.variables[0]] = parts[unit.variables[0]]._replace(data=block)
        for pair in self.sides:
            units = [self.units[i] for side in pair for i in _sources_under(self.network, side)]
            mates = [index for unit in units if len(unit.inner) < 2 for index in unit.variables]
            if len(units) <= _MOST_MATES:
                for index in mates:
                    self.circuit.mates[index] += mates


def _connected(units: list[Unit], ties: dict[Unit, dict[Unit, None]]) -> Iterator[list[Unit]]:
    left = set(units)
    for start in units:
        if start in left:
            left.remove(start)
            group = [start]
            for unit in group:
                found = [other for other in ties[unit] if other in left]
                left.difference_update(found)
                group += found
            yield group
