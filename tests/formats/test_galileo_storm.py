"""Random dynamic trees against Storm, in both directions."""

import warnings
from contextlib import suppress

import pytest

import symrel
from benchmarks.engines import HAS_STORM, Refused, storm
from tests.support.galileo_text import WRITABLE, random_galileo
from tests.support.random_models import mixed_system

pytestmark = [
    pytest.mark.skipif(not HAS_STORM, reason="stormpy is not installed"),
    pytest.mark.filterwarnings("ignore::symrel.ModelWarning"),
]
SEEDS = [range(50), pytest.param(range(50, 600), marks=pytest.mark.slow)]


def assert_within_bounds(system, path):
    # Under a constraint, Storm's pruning drops events that still block others.
    low, high = (storm(path, 1, bound=x, prune=not system.constraints) for x in ("min", "max"))
    # It solves the automata that dependencies lead to less precisely than plain chains.
    slack = 1e-9 if low == high else 1e-6
    value = float(symrel.unreliability(system, 1))
    assert low * (1 - slack) <= value <= high * (1 + slack), path.read_text()


@pytest.mark.parametrize("seeds", SEEDS)
def test_storm_reads_what_symrel_writes(tmp_path, seeds):
    path, compared = tmp_path / "model.dft", 0
    for seed in seeds:
        system = mixed_system(seed, WRITABLE)
        with suppress(symrel.ModelError, Refused):
            symrel.save(system, path)
            assert_within_bounds(system, path)
            compared += 1
    assert compared > 0.45 * len(seeds)


@pytest.mark.parametrize("seeds", SEEDS)
def test_symrel_reads_what_storm_reads(tmp_path, seeds):
    path, compared = tmp_path / "model.dft", 0
    for seed in seeds:
        path.write_text(random_galileo(seed))
        with suppress(symrel.ModelError, Refused):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                system = symrel.load(path)
            if not any("Storm" in str(x.message) for x in caught):
                assert_within_bounds(system, path)
                compared += 1
    assert compared > 0.7 * len(seeds)
