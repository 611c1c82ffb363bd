"""Run symrel from a clone, with nothing but Python. The first run sets up .venv beside this file.

python run.py                    the feedwater system's closed form, and U(900) to 32 digits
python run.py eval MODEL ...     any symrel command; --help lists them
python run.py test [ARGUMENTS]   the tests; the arguments go to pytest
python run.py install [EXTRAS]   only the set-up, with any of the extras in pyproject.toml
"""

import hashlib
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# A digest of the project's place and requirements, then the extras that are installed.
STAMP = VENV / "symrel-installed.txt"

MAIN_JOB = ["formula", "feedwater", "--time", "900", "--digits", "32"]
MOST_TEST_PROCESSES = 8


def install(extras):
    """Install the project by its path, unless .venv has it already with these extras."""
    digest = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = STAMP.read_text().split() if STAMP.exists() and PYTHON.exists() else []
    present = set(stamp[1:]) if stamp[:1] == [digest] else None
    if present is not None and present.issuperset(extras):
        return
    print(f"Installing symrel in {VENV}. This is done once.", file=sys.stderr, flush=True)
    if not has_pip():
        set_up(
            [sys.executable, "-m", "venv", VENV],
            "could not create .venv. On Debian or Ubuntu, install python3-venv.",
        )
    project = f".[{','.join(extras)}]" if extras else "."
    set_up(
        [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-e", project],
        "pip could not install symrel. Check the network, or delete .venv, and run this again.",
    )
    STAMP.write_text(" ".join([digest, *sorted({*extras, *(present or ())})]))


def has_pip():
    command = [PYTHON, "-c", "import pip"]
    return PYTHON.exists() and subprocess.run(command, capture_output=True).returncode == 0


def set_up(command, complaint):
    """Run a step of the set-up. It prints on standard error, which keeps results clean."""
    if subprocess.run(command, cwd=ROOT, stdout=sys.stderr).returncode:
        stop(complaint)


def stop(complaint):
    print(f"run.py: {complaint}", file=sys.stderr)
    sys.exit(2)


def run(module, arguments, folder=None):
    """Run a module as in an activated .venv, and return its exit status."""
    path = os.pathsep.join([str(PYTHON.parent), os.environ.get("PATH", os.defpath)])
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches the child, which answers it.
    command = [PYTHON, "-P", "-m", module, *arguments]
    status = subprocess.run(command, cwd=folder, env={**os.environ, "PATH": path}).returncode
    return status if status >= 0 else 128 - status


def cores():
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, MOST_TEST_PROCESSES)


def main(arguments):
    if sys.version_info < (3, 11):  # noqa: UP036
        stop(f"symrel needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    command, *rest = arguments or MAIN_JOB
    if command == "install":
        install(rest)
        return 0
    if command == "test":
        install(["test"])
        return run("pytest", ["-n", str(cores()), "--dist", "worksteal", *rest], ROOT)
    install(["plot"] if command in ("plot", "diagram") else [])
    return run("symrel", [command, *rest])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
