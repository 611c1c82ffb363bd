"""Running the command line, in this process or as a process of its own."""

import io
import json
import os
import shlex
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import pytest

from symrel.cli import main

COMMAND = [sys.executable, "-m", "symrel"]

STATIC = """
format = 1
top = "A & (B | C)"
[parameters]
p = 0.1
[events]
A = "Probability(p)"
B = "Probability(0.1)"
C = "Probability(0.1)"
"""

# Two alike cold units: U = 1 − (1 + a·t)·exp(−a·t).
PAIR = """
format = 1
top = "ColdSpare(P, S)"
[parameters]
a = 2
[events]
P = "Exponential(a)"
S = "Exponential(a)"
"""


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def write_models(folder):
    Path(folder, "static.toml").write_text(STATIC)
    Path(folder, "pair.toml").write_text(PAIR)


def run(line):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as end:
        main(shlex.split(line))
    return Ran(end.value.code, out.getvalue(), err.getvalue())


def text(line):
    ran = run(line)
    assert ran.status == 0, ran.err
    return ran.out


def record(line, status=0):
    """Return the JSON of a command, in which every number must be a string."""
    ran = run(f"{line} --json")
    assert ran.status == status, ran.err
    return json.loads(ran.out, parse_int=pytest.fail, parse_float=pytest.fail)


def results(line):
    return record(line)["results"]


def process(line, environment=None, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    environment = {**os.environ, **(environment or {})}
    return subprocess.Popen([*COMMAND, *shlex.split(line)], env=environment, **streams)
