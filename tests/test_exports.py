import ast
from pathlib import Path

import symrel


def test_the_stub_declares_each_public_name_where_it_is_loaded_from():
    stub = ast.parse(Path(symrel.__file__).with_suffix(".pyi").read_text())
    declared = {alias.asname: line.module for line in stub.body for alias in line.names}
    assert declared == {name: f"symrel.{module}" for name, module in symrel._HOME.items()}
