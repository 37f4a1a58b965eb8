"""Arguments and flags that several commands share."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from fipscli.cli.bugs import note_verbose
from fipscli.problem.errors import InputError, quoted
from fipscli.problem.settings import FORMULATIONS, MESHES, SOLVERS

if TYPE_CHECKING:
    from fipscli.problem.problem import Problem

Command = TypeVar("Command", bound=Callable[..., Any])


def _off_switch(flag: str, name: str, description: str) -> Callable[[Command], Command]:
    """`name` is true unless `flag` is given. In Click 8.3.0 to 8.3.2, `flag_value=False, default=True` is false."""
    return click.option(flag, name, is_flag=True, callback=lambda _, __, is_given: not is_given, help=description)


file_argument = click.argument("file", type=click.Path(allow_dash=True))
set_option = click.option(
    "--set", "assignments", multiple=True, metavar="NAME=VALUE", help="Fix a parameter, or the period T. Repeatable."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the summary.")
_SOLVE_OPTIONS = (
    file_argument,
    set_option,
    click.option("--mesh", type=click.Choice(MESHES, case_sensitive=False), help="Default auto: arcs unless smooth."),
    click.option("-N", "N", metavar="NODES|auto", help="This Fourier grid. Default: refine until --tol is met."),
    click.option("--max-N", "--max-n", "max_N", type=int, help="The most nodes that refining may use."),
    click.option("--tol", type=float, help="Relative accuracy of the objective and free scalars. Default 1e-8."),
    click.option("--solver", type=click.Choice(SOLVERS, case_sensitive=False), help="Default auto."),
    click.option("--formulation", type=click.Choice(FORMULATIONS, case_sensitive=False), help="Default periodic."),
    click.option("--starts", type=int, help="Try this many starting points, and keep the best."),
    click.option("--seed", type=int, help="The seed of those starting points."),
    click.option("--init", type=click.Path(file_okay=False), help="Start from an earlier result."),
    click.option("--samples", type=int, help="Rows in trajectory.csv. Default max(201, 2N + 1)."),
    click.option(
        "--step", metavar="LENGTH", help="Even rows in setpoints.csv. Default: the shortest hold, or the arcs."
    ),
    click.option("--time-limit", type=float, metavar="SECONDS", help="Give a solve up after this long."),
    json_option,
    click.option("--csv", "as_csv", is_flag=True, help="Print CSV in place of the summary."),
    click.option(
        "--draw", multiple=True, metavar="NAME|Y:X", help="What solution.png shows. Repeatable, or with commas."
    ),
    click.option("--html", is_flag=True, help="Also write report.html, one file with the pictures in it."),
    _off_switch("--no-plot", "plot", "Draw no pictures."),
    _off_switch("--no-checks", "checks", "Skip simulation, costates and the rest."),
    click.option("--strict", is_flag=True, help="Exit with 3 if there are warnings."),
    click.option("-q", "--quiet", is_flag=True, help="Print no summary, progress or warnings."),
    click.option("-v", "--verbose", is_flag=True, callback=note_verbose, help="Show the iterations."),
)


def out_option(default: str) -> Callable[[Command], Command]:
    return click.option("--out", type=click.Path(path_type=Path), help=f"The folder for results. Default {default}.")


def solve_options(command: Command) -> Command:
    for option in reversed(_SOLVE_OPTIONS):
        command = option(command)
    return command


def read_problem(file: str) -> Problem:
    from fipscli.problem.document import SIZE_LIMIT
    from fipscli.problem.reader import read_data, read_file

    if file != "-":
        return read_file(Path(file))
    if sys.stdin is None:
        raise InputError("standard input is closed", mend="Pipe the problem in, or give its file in place of '-'.")
    return read_data(sys.stdin.buffer.read(SIZE_LIMIT + 1), "stdin", Path())


def default_folder(file: str, suffix: str = "") -> Path:
    """Named after the file, never after anything in it."""
    return Path("outputs") / (("stdin" if file == "-" else Path(file).stem.strip(".") or "problem") + suffix)


def split_assignments(assignments: tuple[str, ...], flag: str) -> dict[str, str]:
    values: dict[str, str] = {}
    for assignment in assignments:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} {quoted(assignment)} is not NAME=VALUE", mend=f"For example: {flag} b=0.1")
        if name in values and flag != "--set":
            raise InputError(f"{flag} names {quoted(name)} twice")
        values[name] = value
    return values


def check_one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise click.UsageError("Choose --json or --csv, not both.")
