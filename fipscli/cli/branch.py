"""fips branch"""

import sys
from pathlib import Path
from typing import Any

import click

from fipscli.cli import bugs, options, terminal
from fipscli.cli.progress import status_line

_SHARED = {"file", "assignments", "mesh", "N", "max_N", "tol", "starts", "seed", "init", "time_limit", "as_json"}
_SHARED |= {"as_csv", "plot", "strict", "quiet"}  # with 'fips solve'


@click.command("branch")
@click.option("--over", multiple=True, metavar="NAME=FIRST..LAST", help="The parameter and its range: w=0.8..2.")
@click.option("--max-points", type=click.IntRange(2), default=1000, help="Stop after so many points. Default 1000.")
@click.option("--keep-trajectories", is_flag=True, help="Write a result folder for each point.")
@click.option("--draw", multiple=True, metavar="NAME", help="A quantity, state or free scalar for branch.png.")
@options.out_option("outputs/<file stem>-branch")
def command(
    file: str,
    assignments: tuple[str, ...],
    over: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    as_csv: bool,
    strict: bool,
    quiet: bool,
    **settings: Any,
) -> None:
    """Follow the cycle of FILE as a parameter changes, round folds, and locate its bifurcations.

    \b
    Example:
      fips branch duffing.yaml --over w=0.8..2
    """
    from fipscli.api import branch
    from fipscli.output.tables import formats

    options.check_one_format(as_json, as_csv)
    bugs.keep_traceback_in(folder := out or options.default_folder(file, "-branch"))
    values, ranges = options.split_assignments(assignments, "--set"), options.split_assignments(over, "--over")
    problem = options.read_problem(file)
    with status_line(is_shown=sys.stderr.isatty() and not quiet) as progress:
        result = branch(problem, ranges, set=values, out=folder, progress=progress, **settings)
    report, is_solved = result.report, result.status == "solved"
    terminal.note_written(folder if is_solved else folder / "failed")
    terminal.say_warnings(() if quiet else report["warnings"])
    if not is_solved:
        terminal.say("error", f"{result.status}: {report['message']}")
    if as_json or as_csv:
        click.echo(formats.as_json(report) if as_json else result._csv.decode(), nl=False)
    elif is_solved and not quiet:
        name, events = report["parameter"], result.events
        lines = [(e["kind"].replace("_", " "), f"{name} = {e['value']:.9g}, period {e['period']:.9g}") for e in events]
        lines = [("" if index else "events", f"{kind} at {text}") for index, (kind, text) in enumerate(lines)]
        heading = f"{terminal.printable(problem.name)}: {terminal.styled(str(report['points']) + ' points', 'green')}"
        terminal.show_lines(
            heading, [*(lines or [("events", "none")]), ("end", report["message"]), ("results", str(folder))]
        )
    sys.exit(terminal.exit_code(has_failed=not is_solved, is_warned=strict and bool(report["warnings"])))


command.params += [each for each in options.solve_options(click.Command("solve")).params if each.name in _SHARED]
