"""The choice of route for each part of a network, cheapest first."""

from __future__ import annotations

from symrel import shortcuts
from symrel.decomposition import conditioning
from symrel.decomposition.bdd import Workshop
from symrel.decomposition.circuit import Circuit, Independent
from symrel.decomposition.clusters import cluster_of, independent_inputs, outputs
from symrel.decomposition.delays import without_fixed_delays
from symrel.decomposition.gates import solve_gate
from symrel.decomposition.joint import Joint
from symrel.decomposition.lowering import lower
from symrel.decomposition.modules import as_source, network_modules, outermost
from symrel.decomposition.network import FAILED, Network, Op
from symrel.decomposition.standby import without_spares
from symrel.decomposition.states import StateGraph, mass, present, single
from symrel.decomposition.static import solve_circuit
from symrel.decomposition.ties import untie
from symrel.errors import LimitError
from symrel.formula import build
from symrel.formula.nodes import Formula
from symrel.model.system import System
from symrel.recursion import deep_stack

# Each top of a cluster can double the number of state graphs that its BDD asks for.
_MOST_JOINT_TOPS = 10
_MOST_JOINT_NEIGHBOURS = 3
# A module with this many memoryless sources costs more as states than as one lifetime.
_LARGE_MODULE = 6


def decompose(system: System) -> Formula:
    """Return a System's Formula. Parameters without a value stay symbols in it."""
    return solve_network(lower(system))


def solve_network(network: Network) -> Formula:
    """Return the Formula of a simplified network's top."""
    try:
        with deep_stack():
            return _Solver().solve(untie(without_fixed_delays(network)))
    except RecursionError:
        raise LimitError(
            "dynamic gates that depend on each other are nested too deeply. Write a chain as one "
            "gate with many inputs, or use `simulate`."
        ) from None


class _Solver:
    def __init__(self) -> None:
        self.states = StateGraph(self.solve)
        self.workshop = Workshop()

    def solve(self, network: Network) -> Formula:
        if network.top <= FAILED:
            return build.ALWAYS if network.top == FAILED else build.NEVER
        if not shortcuts.enabled("bdd"):
            return self._dynamic(network)
        clusters = cluster_of(network)
        if network.top in clusters:
            return self._dynamic(network)
        if clusters and not shortcuts.enabled("modules"):
            return self._dynamic(network)
        return self._crown(network, clusters) or self._split(network) or self._state_graph(network)

    def _part(self, whole: Network, part: Network) -> Formula:
        """Solve a part of a network, in the variables of the whole."""
        return self.states.resume(part, present(whole)) if self.states.depth else self.solve(part)

    def _crown(self, network: Network, clusters: dict[int, int]) -> Formula | None:
        """Solve the static gates at the top by a BDD whose variables are the clusters' tops."""
        circuit, wires = Circuit(), {0: 0, 1: 1}
        groups = outputs(network, clusters)
        neighbours = len(groups) - 1 + sum(index not in clusters for index in network.sources)
        for tops in groups:
            cluster = network.extract(*tops)
            if len(tops) == 1:
                block = Independent(self._part(network, cluster), mass(cluster.sources.values()))
                made = [circuit.variable(block)]
            elif plan := self._plan(cluster):
                made = plan.wire(circuit)
            elif self._is_entangled(cluster, neighbours):
                return None
            else:
                joint = Joint(cluster, lambda part: self._part(network, part))
                made = [circuit.variable(joint) for _ in tops]
            wires.update(zip(tops, made, strict=True))
        now = present(network)
        for index, part in enumerate(network.parts):
            if index in clusters or index <= FAILED:
                continue
            if part.op is Op.SOURCE:
                wires[index] = circuit.variable(Independent(single(part, now), mass([part.data])))
            else:
                wires[index] = circuit.static(part, [wires[below] for below in part.inputs])
        return solve_circuit(circuit, wires[network.top], self.workshop)

    def _is_entangled(self, cluster: Network, neighbours: int) -> bool:
        """Tell whether one state graph with the crown beats one for each condition on the tops."""
        if len(cluster.tops) > _MOST_JOINT_TOPS and neighbours > _MOST_JOINT_NEIGHBOURS:
            return True
        # Events that the crown reads directly came out of this cluster in an earlier state.
        return bool(self.states.depth) and not cluster.sources.keys().isdisjoint(cluster.tops)

    def _split(self, network: Network) -> Formula | None:
        """Solve a static top whose inputs fall into independent groups."""
        groups = independent_inputs(network)
        if groups is None:
            return None
        gate, inputs = groups
        circuit = Circuit()
        blocks = [Independent(self._part(network, x), mass(x.sources.values())) for x in inputs]
        top = circuit.static(gate, [circuit.variable(block) for block in blocks])
        return solve_circuit(circuit, top, self.workshop)

    def _dynamic(self, network: Network) -> Formula:
        if not network.aged and shortcuts.enabled("gates"):
            law = solve_gate(network, lambda part: self._part(network, part))
            if law is not None:
                return law
        if shortcuts.enabled("bdd") and (plan := self._plan(network)):
            circuit = Circuit()
            return solve_circuit(circuit, plan.wire(circuit)[0], self.workshop)
        return self._state_graph(network)

    def _plan(self, network: Network) -> conditioning.Plan | None:
        """Return a way to condition on a few times, if that beats the state graph."""
        if network.aged or network.ops & {Op.LATER, Op.SEQ, Op.MUTEX} or not _unshared(network):
            return None
        memoryless, size = _is_memoryless(network), _size(network)
        if not shortcuts.enabled("conditioning") or (self.states.depth and memoryless and size < 9):
            return None
        plain = without_spares(self._collapsed(network, 0))
        plan = conditioning.plan(self._collapsed(plain, 0))
        if plan is None or plan.depth < 2:
            return plan
        # A small state graph needs no integrals over several variables.
        small = (8 if memoryless else 0) if plan.depth == 2 else 10 if plan.depth == 3 else 14
        return None if size < small or (plan.depth > 4 and not memoryless) else plan

    def _state_graph(self, network: Network) -> Formula:
        if not self.states.depth:
            network = self._collapsed(network, _LARGE_MODULE if _is_memoryless(network) else 0)
        return self.states.expand(network)

    def _collapsed(self, network: Network, least: int) -> Network:
        """Replace each module of at least so many sources by one source."""
        if not shortcuts.enabled("modules"):
            return network
        changed = {
            index: as_source(module, self._part(network, module))
            for index, module in outermost(network, network_modules(network)).items()
            if not least or not _size(module) or (_size(module) >= least and not _is_series(module))
        }
        return network.with_parts(changed).extract(*network.tops) if changed else network


def _size(network: Network) -> int:
    return sum(not source.is_coin for source in network.sources.values())


def _is_memoryless(network: Network) -> bool:
    return all(s.is_coin or s.rate is not None for s in network.sources.values())


def _is_series(network: Network) -> bool:
    return all(p.op <= Op.SOURCE or (p.op is Op.VOTE and p.data == 1) for p in network.parts)


def _unshared(network: Network) -> bool:
    return all(len(gates) == 1 for gates in network.onlookers.values())
