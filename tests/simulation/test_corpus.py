"""The simulator against Storm's values for the public Galileo models."""

import csv
import os
from pathlib import Path

import pytest

from symrel.formats import load
from tests.support.agreement import assert_simulated

CORPUS = os.environ.get("SYMREL_CORPUS")


def solved_by_storm():
    if not CORPUS:
        return [pytest.param(None, marks=pytest.mark.skip(reason="SYMREL_CORPUS is not set"))]
    with open(Path(CORPUS, "galileo", "reference.tsv"), encoding="utf-8") as file:
        rows = csv.DictReader(file, delimiter="\t")
        return [pytest.param(row, id=row["model"]) for row in rows if row["storm_status"] == "ok"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symrel.ModelWarning")
@pytest.mark.parametrize("row", solved_by_storm())
def test_storms_value_is_in_the_interval(row):
    system = load(Path(CORPUS, "galileo", row["model"]))
    assert_simulated(system, row["time"], row["storm_unreliability"], histories=200_000)
