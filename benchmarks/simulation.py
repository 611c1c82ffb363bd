"""Simulated histories a second, beside the step-by-step route on the same model.

With SYMREL_CORPUS set, the table also has the larger Galileo models of the corpus.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import isolated, machine, megabytes, print_table, timed, verdict
from symrel import simulate, without
from symrel.formats import load

FAMILIES = Path(__file__).parent.parent / "tests" / "data" / "families"

# A model, its mission time, the histories to simulate, and the target in histories a second.
Case = tuple[str | Path, float, int, int]
CASES: list[Case] = [
    ("smart_home", 1000, 4_000_000, 1_000_000),
    ("feedwater", 900, 4_000_000, 1_000_000),
    ("isolation_time", 144, 2_000_000, 1_000_000),
    ("relay_star_200", 1000, 200_000, 20_000),
    (FAMILIES / "cold_100.dft", 1, 200_000, 20_000),
    (FAMILIES / "pool_14.dft", 1, 200_000, 20_000),
    (FAMILIES / "pool_alike_64.dft", 1, 100_000, 20_000),
]
CORPUS = {"hecs_8_1_2_up": 1, "rc_30_1_hc": 0.1, "cm_1_1_14_sp_x": 0.1, "ftpp_large": 1}


def cases() -> Iterator[Case]:
    yield from CASES
    if corpus := os.environ.get("SYMREL_CORPUS"):
        for name, time in CORPUS.items():
            yield Path(corpus, "galileo", "dft-examples", f"{name}.dft"), time, 200_000, 20_000


def measure(model: str | Path, time: float, histories: int, *off: str) -> tuple[str, float]:
    """Return the estimate and the histories a second."""
    system = load(model)
    with without(*off):
        result, seconds = timed(lambda: simulate(system, time, histories=histories, seed=0))
    return f"{result.estimate:.4g} ± {result.standard_error:.1g}", histories / seconds


def row(model: str | Path, time: float, histories: int, target: int) -> list[str]:
    chosen = isolated(partial(measure, model, time, histories))
    plain = isolated(partial(measure, model, time, histories // 10, "one_pass"))
    estimate, speed = chosen.value if chosen.ok else (str(chosen), 0)
    stepwise = f"{plain.value[1]:,.0f}" if plain.ok else str(plain)
    figures = [f"{target:,}", f"{speed:,.0f}", verdict(speed >= target), stepwise]
    return [Path(model).stem, estimate, *figures, megabytes(chosen.peak_bytes)]


def main() -> None:
    str(simulate(load("smart_home"), 1, histories=1))  # Imports are not timed.
    print_table(
        ["Model", "U", "Target", "Measured", "", "Step by step", "Peak memory"],
        (row(*case) for case in cases()),
        f"Simulated histories a second ({machine()})",
    )


if __name__ == "__main__":
    main()
