"""Time and memory of a modular tree at 1,000 and 10,000 events, from its file to 30 digits."""

from __future__ import annotations

import os
import random
import tempfile
from functools import partial
from pathlib import Path

import symrel
from benchmarks.harness import (
    isolated,
    machine,
    megabytes,
    print_table,
    resident,
    seconds,
    verdict,
)
from benchmarks.references import import_everything

SIZES = (1_000, 10_000)
RUNS = 3
TARGET = 15
# Each joins five inputs. All above the lowest level use one of them twice, and so need a BDD.
UPPER = "({0} & {1}) | ({1} & {2}) | ({3} & {4})"
LOWEST = {"static": "Vote(2, {0}, {1}, {2}) | ({3} & {4})"}
LOWEST["dynamic"] = "Pand({0}, {1}) | ColdSpare({2}, {3}) | {4}"


def model(kind: str, size: int) -> str:
    """Return the file of a tree of modules, five to a gate, with unlike rates."""
    rng = random.Random(size)
    names = [f"E{i}" for i in range(size)]
    events = [f'{name} = "Exponential({rng.randint(1, 999)}e-4)"' for name in names]
    gates: list[str] = []
    template = LOWEST[kind]
    while len(names) > 1:
        groups, names = [names[i : i + 5] for i in range(0, len(names), 5)], []
        for group in groups:
            names.append(f"G{len(gates)}")
            gate = template.format(*group) if len(group) == 5 else " | ".join(group)
            gates.append(f'{names[-1]} = "{gate}"')
        template = UPPER
    return "\n".join([f'top = "{names[0]}"', "[gates]", *gates, "[events]", *events])


def solve(path: Path) -> int:
    """Solve a file, and return the resident bytes from before."""
    before = resident(os.getpid())
    symrel.unreliability(symrel.load(path), 1, digits=30)
    return before


def measure(kind: str, folder: Path) -> list[str]:
    times, growth = [], []
    for size in SIZES:
        path = folder / f"{kind}_{size}.toml"
        path.write_text(model(kind, size))
        best = min((isolated(partial(solve, path)) for _ in range(RUNS)), key=lambda x: x.seconds)
        assert best.ok, best
        times.append(best.seconds)
        growth.append(best.peak_bytes - best.value)
    ratios = times[1] / times[0], growth[1] / growth[0]
    return [
        kind,
        *map(seconds, times),
        f"{ratios[0]:.1f}×",
        *map(megabytes, growth),
        f"{ratios[1]:.1f}×",
        verdict(max(ratios) <= TARGET),
    ]


def main() -> None:
    import_everything()
    print(f"{machine()}. Best of {RUNS} processes; memory is the growth after import.\n")
    columns = [*(f"{size:,} events" for size in SIZES), "Ratio"]
    with tempfile.TemporaryDirectory() as folder:
        rows = (measure(kind, Path(folder)) for kind in LOWEST)
        print_table(["Modules", *columns, *columns, f"At most {TARGET}×"], rows)


if __name__ == "__main__":
    main()
