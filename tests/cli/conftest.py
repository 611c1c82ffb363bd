import pytest

from tests.support.command_line import write_models


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    write_models(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SYMREL_TRACEBACK", raising=False)
    return tmp_path
