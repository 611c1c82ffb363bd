"""The sweep command."""

from __future__ import annotations

from typing import Any

import click

import symrel
from symrel.cli import numerals, options, output
from symrel.cli.output import Output
from symrel.errors import ModelError


def vary(required: bool = False) -> options.Decorator:
    """Return the option that names a parameter and its values."""

    def parse(context: click.Context, _: Any, texts: tuple[str, ...]) -> Any:
        if len(texts) > 1:
            raise click.UsageError("Only one parameter can vary. Fix the rest with --set.", context)
        return numerals.varied(texts[0]) if texts else None

    return click.option(
        "--vary",
        metavar="NAME=VALUES",
        multiple=True,
        required=required,
        callback=parse,
        help="A parameter and its values: p=0.1,0.2,0.5 or p=FROM:TO:STEP.",
    )


@options.command("sweep")
@vary(required=True)
@options.times()
@options.demands
@click.option(
    "--reliability/--unreliability",
    default=None,
    help="What to give. The default is U for a fault tree, and R for a multi-state system.",
)
@options.digits()
@options.values
@options.jobs
@options.output("Write a .csv or .tex file.")
@click.option("--csv", is_flag=True, help="Print CSV.")
@options.latex
def sweep(
    model: Any,
    vary: tuple[str, list[Any]],
    times: list[Any],
    demands: list[Any],
    values: Any,
    path: str | None,
    csv: bool,
    latex: bool,
    **settings: Any,
) -> Output:
    """Tabulate U or R over the values of one parameter."""
    options.at_most_one(output=path, csv=csv, latex=latex)
    options.check_suffix(path, ".csv", ".tex")
    options.refuse_demands(model, demands)
    if not options.is_multistate(model):
        times = options.mission_times(model, times)
    elif not demands:
        raise ModelError("a multi-state system is swept at demands. Give one, as in --demand 40.")
    found = symrel.sweep(
        model, *vary, times or None, demands=demands or None, fixed=values, **settings
    )
    if path is not None:
        found.save(path)
        return output.written(path)
    if csv or latex:
        return Output((found.csv() if csv else found.latex()).rstrip("\n").split("\n"))
    heads, *rows = found.rows()
    records = [dict(zip(["value", *heads[1:]], row, strict=True)) for row in rows]
    return Output(output.columns([heads, *rows]), {"parameter": heads[0], "results": records})
