"""The options that commands share, and the frame around each command that reads a model."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

import click

from symrel import limits, shortcuts
from symrel.cli import numerals, terminal
from symrel.cli.output import Output
from symrel.errors import LimitError, ModelError, suggestion
from symrel.places import located

Decorator = Callable[[Any], Any]

NO_MEMORY = "out of memory. Ask for fewer digits or jobs, split the model, or give it more memory."


class Count(click.ParamType):
    """A whole number, which may be written like 1e6."""

    name = "n"

    def __init__(self, least: int = 1) -> None:
        self.least = least

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        from decimal import Decimal, InvalidOperation

        try:
            number = Decimal(value)
            if number.adjusted() < 100 and number == int(number) >= self.least:
                return int(number)
        except (InvalidOperation, ValueError, OverflowError):
            pass
        self.fail(f"{value!r}. Give a whole number, {self.least} or more.", param, ctx)


def _parsed(parse: Callable[[Any, str], Any]) -> Callable[..., Any]:
    return lambda _, option, text: None if text is None else parse(text, option.opts[-1])


def number(*names: str, **settings: Any) -> Decorator:
    """Return an option that takes one exact number."""
    return click.option(*names, callback=_parsed(numerals.number), **settings)


def numbers(*names: str, **settings: Any) -> Decorator:
    """Return an option that takes exact numbers and ranges, and may be repeated."""
    return click.option(*names, multiple=True, callback=_parsed(numerals.numbers), **settings)


def times(text: str = "Mission time, or FROM:TO:STEP. May be repeated.") -> Decorator:
    return numbers("-t", "--time", "times", metavar="T", help=text)


def digits(default: int = 15) -> Decorator:
    text = "Significant digits."
    return click.option(
        "-d", "--digits", type=Count(), default=default, show_default=True, help=text
    )


def output(text: str, required: bool = False) -> Decorator:
    return click.option("-o", "--output", "path", metavar="FILE", required=required, help=text)


demands = numbers(
    "--demand", "demands", metavar="D", help="Demand on a multi-state system. May be repeated."
)
jobs = click.option("-j", "--jobs", type=Count(), default=1, help="Processes to work in.")
latex = click.option("--latex", is_flag=True, help="Print LaTeX.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
values = click.option(
    "--set",
    "values",
    metavar="NAME=VALUE",
    multiple=True,
    callback=lambda _, __, texts: numerals.settings(texts),
    help="Give a parameter a value. May be repeated.",
)


def switches(command: Any) -> Any:
    """Add --without and --limit, which hold for as long as the command runs."""
    for name, metavar, manager, text in (
        ("--limit", "NAME=N", _changed_limits, "Change a stated limit, such as STATES=100000."),
        ("--without", "SHORTCUT", _without, "Switch a shortcut off, or 'all' of them."),
    ):
        command = click.option(
            name,
            metavar=metavar,
            multiple=True,
            expose_value=False,
            callback=lambda context, _, texts, use=manager: context.with_resource(use(texts)),
            help=text,
        )(command)
    return command


@contextmanager
def _without(names: Iterable[str]) -> Iterator[None]:
    spelled = {name.replace("_", " "): name for name in shortcuts.SHORTCUTS}
    wanted = [spelled.get(x.replace("-", " ").replace("_", " "), x) for x in names]
    with shortcuts.without(*wanted):
        yield


@contextmanager
def _changed_limits(texts: Iterable[str]) -> Iterator[None]:
    stated = {name: value for name, value in vars(limits).items() if name.isupper()}
    changes = {}
    for name, value in (numerals.assignment(text, "--limit", "NAME=N") for text in texts):
        if name.upper() not in stated:
            raise ModelError(
                f"there is no limit {name!r}.{suggestion(name, stated)} "
                f"Choose from {', '.join(stated)}.",
                "--limit",
            )
        changes[name.upper()] = Count().convert(value, None, None)
    vars(limits).update(changes)
    try:
        yield
    finally:
        vars(limits).update(stated)


def command(
    name: str, cls: type[click.Command] = click.Command
) -> Callable[[Callable[..., Output]], click.Command]:
    """Make a command of a function that takes a model and its options, and returns an Output."""

    def decorate(function: Callable[..., Output]) -> click.Command:
        @wraps(function)
        def run(files: tuple[str, ...], top: str | None, as_json: bool, **options: Any) -> int:
            from symrel.formats import load

            at_most_one(json=as_json, latex=options.get("latex"), csv=options.get("csv"))
            _check_output(options.get("path"), [*files, options.get("claims")])
            with _about(files[0]):
                with terminal.showing_progress():
                    found = function(load(*files, top=top), **options)
                return show(found, as_json)

        made = click.command(name, cls=cls)(run)
        top = click.option("--top", metavar="NAME", help="Take this gate or event as the top.")
        made = switches(as_json(top(made)))
        made.params.insert(0, click.Argument(["files"], nargs=-1, required=True, metavar="MODEL"))
        return made

    return decorate


def show(found: Output, as_json: bool) -> int:
    """Print a command's output, and return its exit status."""
    if as_json:
        print(json.dumps(found.record, indent=2, default=list))
    else:
        terminal.write(found.lines)
    return found.status


@contextmanager
def _about(source: str) -> Iterator[None]:
    """Name the model in each error that has no place of its own."""
    with located(source):
        try:
            yield
        except MemoryError:
            raise LimitError(NO_MEMORY) from None
        except RecursionError:
            raise LimitError(
                "the model or its formula is nested too deeply. Ask for numbers, or solve a part "
                "of it with --top."
            ) from None


def _check_output(path: str | None, inputs: Iterable[str | None]) -> None:
    """Refuse, before any long work, a file that cannot be written or that is an input."""
    if path is None:
        return
    if not path or os.path.isdir(path):
        raise ModelError(f"{path!r} is no name for a file. Give one.", "--output")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise ModelError("its folder does not exist. Create it, or choose another.", path)
    existing = (x for x in inputs if x and os.path.exists(x) and os.path.exists(path))
    if any(os.path.samefile(x, path) for x in existing):
        raise ModelError("this would overwrite an input. Choose another name.", path)


def check_suffix(path: str | None, *suffixes: str) -> None:
    """Refuse an output file of another kind than these."""
    if path is not None and not path.lower().endswith(suffixes):
        raise ModelError(f"cannot write this kind. End the name in {' or '.join(suffixes)}.", path)


def at_most_one(**given: Any) -> None:
    """Refuse options that exclude each other."""
    chosen = [f"--{name.replace('_', '-')}" for name, value in given.items() if _is_given(value)]
    if len(chosen) > 1:
        raise click.UsageError(f"{' and '.join(chosen)} exclude each other. Give one of them.")


def refuse(reason: str, **given: Any) -> None:
    """Refuse options that mean nothing here, so that none is accepted and then ignored."""
    for name, value in given.items():
        if _is_given(value):
            raise ModelError(f"--{name.replace('_', '-')} {reason}. Leave it out.")


def _is_given(value: Any) -> bool:
    return not (value is None or value is False or value in ([], (), {}))


def is_multistate(model: Any) -> bool:
    return hasattr(model, "performance")


def refuse_demands(model: Any, demands: Any) -> None:
    if not is_multistate(model):
        refuse("is for a multi-state system, and this is a fault tree", demand=demands)


def fault_tree(model: Any) -> Any:
    """Return the model, unless it is a multi-state system."""
    if is_multistate(model):
        raise ModelError(
            "this command needs a fault tree, and the model is a multi-state system. "
            "Use eval with --demand, formula, sweep or sharing."
        )
    return model


def mission_times(system: Any, times: list[Any]) -> list[Any]:
    """Return the times that were given. A tree of constant probabilities needs none."""
    import sympy

    from symrel.lifetimes import Probability
    from symrel.model.structure import modes

    if times:
        return times
    lives = (life for event in system.events.values() for life in modes(event))
    delayed = any(dependency.delay is not None for dependency in system.dependencies)
    if system.timed or delayed or not all(isinstance(life, Probability) for life in lives):
        raise ModelError("the result depends on the mission time. Give one, as in --time 1000.")
    return [sympy.S.Zero]
