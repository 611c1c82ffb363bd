"""Whole-process times of the command line. Run `python -m benchmarks.startup`."""

import compileall
import resource
import statistics
import subprocess
import sys
from pathlib import Path

import symrel
from benchmarks.harness import machine, print_table, seconds, timed, verdict

RUNS = 9

# Each command's arguments, with its target in seconds.
TARGETS = {
    "--help": 0.2,
    "eval feedwater --time 900": 1,
    "eval smart_home --time 1000": 1,
    "eval work_sharing --demand 40": 1,
}
# For comparison: the libraries alone.
LIBRARIES = "import click", "import sympy"


def medians(*arguments):
    """Return the median wall and processor seconds of a Python process."""
    walls, processors = [], []
    for _ in range(RUNS):
        before = processor_seconds()
        command = [sys.executable, *arguments]
        walls.append(timed(lambda c=command: subprocess.run(c, check=True, capture_output=True))[1])
        processors.append(processor_seconds() - before)
    return statistics.median(walls), statistics.median(processors)


def processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def rows():
    for line, target in TARGETS.items():
        wall, processor = medians("-m", "symrel", *line.split())
        times = map(seconds, (target, wall, processor))
        yield f"`symrel {line}`", *times, verdict(wall < target)
    for code in LIBRARIES:
        yield f'`python -c "{code}"`', "", *map(seconds, medians("-c", code)), ""


def main():
    # An installed package has its byte code, and a clone may not.
    compileall.compile_dir(Path(symrel.__file__).parent, quiet=1)
    print_table(["Command", "Target", "Wall", "Processor", "Verdict"], rows(), "Start-up")
    print(f"Median of {RUNS} runs. {machine()}.")


if __name__ == "__main__":
    main()
