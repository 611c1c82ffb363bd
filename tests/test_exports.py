import ast
from pathlib import Path

import pytest

import symrel


def test_the_stub_declares_each_public_name_where_it_is_loaded_from():
    stub = ast.parse(Path(symrel.__file__).with_suffix(".pyi").read_text())
    declared = {alias.asname: line.module for line in stub.body for alias in line.names}
    assert declared == {name: f"symrel.{module}" for name, module in symrel._HOME.items()}


@pytest.mark.parametrize("name", sorted(set(symrel.__all__) - {"t"}))
def test_each_public_name_has_an_example(name):
    assert ">>>" in getattr(symrel, name).__doc__


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        *[(x, ()) for x in ("closed_form", "series", "mttf", "structure_function")],
        *[(x, ()) for x in ("minimal_cut_sets", "disjoint_products", "conditional_fault_tree")],
        *[(x, (900,)) for x in ("unreliability", "reliability", "density", "hazard_rate")],
        ("curve", ([1, 2],)),
        ("time_to", (0.5,)),
        ("sensitivity", ("lambda_S1", 900)),
        ("sweep", ("lambda_S1", [1e-3], [900])),
    ],
)
def test_the_name_of_an_example_stands_for_its_model(name, arguments):
    function, model = getattr(symrel, name), symrel.load("feedwater")
    assert str(function("feedwater", *arguments)) == str(function(model, *arguments))


def test_a_path_stands_for_its_model(tmp_path):
    symrel.save("work_sharing", path := tmp_path / "groups.toml")
    assert symrel.derive(path).latex == symrel.derive(symrel.load("work_sharing")).latex
    with pytest.raises(symrel.ModelError, match="needs a fault tree"):
        symrel.simulate(path, 1)
