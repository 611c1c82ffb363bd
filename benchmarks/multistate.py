"""Multi-state systems against their targets, with relibmss beside symrel."""

from __future__ import annotations

import random
from collections.abc import Callable
from fractions import Fraction
from functools import partial, reduce
from importlib.util import find_spec
from operator import add
from typing import Any

from benchmarks.harness import isolated, machine, print_table, seconds, verdict
from symrel import Component, MultiStateSystem, Parallel, Series, load

RUNS = 5
# Stages in series, each of components in parallel, each with its (time, probability) pairs.
Plant = list[list[list[tuple[int, Fraction]]]]


def plant(stages: int, width: int, longest: int) -> Plant:
    """Draw five-state components with whole times up to `longest`."""
    rng = random.Random(stages * width)

    def component() -> list[tuple[int, Fraction]]:
        cuts = [0, *sorted(rng.sample(range(1, 100), 4)), 100]
        times = sorted(rng.sample(range(1, longest + 1), 5))
        return [(time, Fraction(cuts[n + 1] - cuts[n], 100)) for n, time in enumerate(times)]

    return [[component() for _ in range(width)] for _ in range(stages)]


def by_symrel(stages: Plant, demand: int) -> float:
    groups = (
        Parallel(*(Component(f"C{i}_{j}", states) for j, states in enumerate(stage)))
        for i, stage in enumerate(stages)
    )
    return float(MultiStateSystem(Series(*groups), performance="time").reliability(demand))


def by_relibmss(stages: Plant, demand: int) -> float:
    import relibmss

    context, chances = relibmss.MSS(), {}

    def time_of(name: str, states: list[tuple[int, Fraction]]) -> Any:
        state = context.defvar(name, len(states))
        chances[name] = [float(p) for _, p in states]
        cases = [context.case(cond=state == n, then=x[0]) for n, x in enumerate(states[:-1])]
        return context.switch([*cases, context.case(then=states[-1][0])])

    times = [
        context.Min([time_of(f"C{i}_{j}", states) for j, states in enumerate(stage)])
        for i, stage in enumerate(stages)
    ]
    return context.getmdd(reduce(add, times)).prob(chances, list(range(demand + 1)))


def three_groups() -> float:
    system = load("three_groups")
    system.expected_performance(55)
    return float(system.reliability(55))


def row(name: str, target: float, ours: Callable, peer: Callable | None = None) -> list[str]:
    run = sorted((isolated(ours) for _ in range(RUNS)), key=lambda x: x.seconds)[RUNS // 2]
    cells = [name, seconds(target), str(run), verdict(run.ok and run.seconds < target)]
    if peer is None:
        return [*cells, "", ""]
    theirs = isolated(peer, limit=20, memory=2 << 30)
    gap = f"{abs(theirs.value / run.value - 1):.0e}" if run.ok and theirs.ok else ""
    return [*cells, str(theirs), gap]


def main() -> None:
    load("work_sharing").reliability(40)  # Imports are not timed.
    has_peer = find_spec("relibmss") is not None
    if has_peer:
        by_relibmss(plant(1, 2, 5), 3)
    else:
        print("relibmss is not installed, so its column is empty. Install symrel[peers].\n")
    rows = [row("three_groups: load, R and expected time", 0.05, three_groups)]
    for count, width, longest in [(4, 3, 20), (20, 5, 20), (50, 2, 100), (100, 1, 1000)]:
        stages = plant(count, width, longest)
        demand = count * longest // (width + 1)
        name = f"{count * width} components: {count} stages of {width}, times 1 to {longest}"
        peer = partial(by_relibmss, stages, demand) if has_peer else None
        rows.append(row(name, 2, partial(by_symrel, stages, demand), peer))
    heads = ["System", "Target", "symrel, exact", "", "relibmss, doubles", "Relative difference"]
    print(f"{machine()}. symrel's times are the median of {RUNS} processes.\n")
    print_table(heads, rows, "Multi-state systems")


if __name__ == "__main__":
    main()
