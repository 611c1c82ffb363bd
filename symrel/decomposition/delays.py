"""Delays of a fixed length, as a shift of the trigger's lifetimes."""

from __future__ import annotations

from dataclasses import replace

import sympy

from symrel.decomposition.network import AWAKE, Network, Op, Part
from symrel.decomposition.sources import Mode
from symrel.decomposition.step import simplified
from symrel.errors import LimitError
from symrel.lifetimes import Custom, Fixed, Lifetime
from symrel.numbers.exact import t


def without_fixed_delays(network: Network) -> Network:
    """Move each fixed delay into its trigger, which nothing else may read."""
    while delays := {
        index: source.modes[0]
        for index, source in network.sources.items()
        if isinstance(source.modes[0].life, Fixed)
    }:
        network = _shifted(network, delays)
    return network


def _shifted(network: Network, delays: dict[int, Mode]) -> Network:
    parts, readers = network.parts, network.readers()
    first, (delay, label) = next(iter(delays.items()))
    assert isinstance(delay, Fixed)
    trigger = parts[first].links[0]
    alike = [i for i in readers[trigger] if i in delays and delays[i].life == delay]
    cone = network.cone([trigger])
    allowed = {*cone, *alike}
    changed: dict[int, Part] = {}
    for index in cone:
        part = parts[index]
        plain = part.op is Op.VOTE or (
            part.op is Op.SOURCE and part.links == AWAKE and not part.data.has_atom
        )
        if not plain or index == network.top or not allowed.issuperset(readers[index]):
            raise LimitError(
                f"the fixed delay of {label.removesuffix('_delay')!r} is solved only where its "
                "trigger is made of AND, OR and Vote over lifetimes that nothing else reads. Give "
                "the delay as a lifetime, such as an Erlang of many phases, or use `simulate`."
            )
        if part.op is Op.SOURCE:
            life, name = part.data.modes[0]
            modes = (Mode(_later(life, delay.time), name),)
            changed[index] = part._replace(data=replace(part.data, modes=modes))
    changed |= dict.fromkeys(alike, Part(Op.VOTE, 1, (trigger,)))
    return simplified(network.with_parts(changed))


def _later(life: Lifetime, delay: sympy.Expr) -> Lifetime:
    return Custom(sympy.Piecewise((0, t <= delay), (life.cdf(t - delay), True)))
