"""The oracle that checks the solver is itself checked, by hand formulas and the papers' values."""

import mpmath
import pytest
import sympy

from symrel.formats import load
from tests.support import oracle
from tests.support.hand_models import CASES
from tests.support.random_models import FEATURES, GATES, describe, mixed_system, random_system


@pytest.mark.parametrize("case", CASES)
def test_hand_formulas(case):
    system, expected = CASES[case]
    with mpmath.workdps(60):
        assert abs(oracle.unreliability(system, 1) - mpmath.mpf(sympy.N(expected, 60))) < 1e-50


@pytest.mark.parametrize(
    ("model", "time", "expected"),
    [
        ("feedwater", 900, "7.0543669175537349941545271297177e-4"),
        ("smart_home", 1000, "0.14843856359744577931064984909306"),
    ],
)
def test_papers(model, time, expected):
    with mpmath.workdps(60):
        assert abs(oracle.unreliability(load(model), time) / mpmath.mpf(expected) - 1) < 1e-31


def test_random_models_are_valid_and_repeatable():
    for seed in range(60):
        system = mixed_system(seed, FEATURES, size=1 + seed % 15)
        system.check_time(1)
        assert describe(system) == describe(mixed_system(seed, FEATURES, size=1 + seed % 15))


def test_random_models_are_seldom_trivial():
    values = [oracle.unreliability(random_system(seed, GATES, 4), 1) for seed in range(50)]
    assert sum(0.001 < value < 0.999 for value in values) >= 40
