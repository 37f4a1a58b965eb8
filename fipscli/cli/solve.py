"""fips solve"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from fipscli.cli import bugs, options, process, terminal
from fipscli.cli.progress import status_line
from fipscli.clock import running

_STRETCHES_SHOWN, _ROWS_SHOWN = 6, 5


@click.command("solve")
@options.solve_options
@options.out_option("outputs/<file stem>")
def command(**flags: Any) -> None:
    """Solve the problem in FILE (- for standard input).

    \b
    Example:
      fips solve oscillator.yaml --set b=0.1 --set T=3.6
    """
    with process.solving(has_pictures=flags["plot"]):
        from fipscli.api import solve

        solve_and_say(solve, **flags)


@running()
def solve_and_say(
    solve: Callable[..., Any],
    file: str,
    assignments: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    as_csv: bool,
    strict: bool,
    quiet: bool,
    verbose: bool,
    **settings: Any,
) -> None:
    options.check_one_format(as_json, as_csv)
    values, folder = options.split_assignments(assignments, "--set"), out or options.default_folder(file)
    bugs.keep_traceback_in(folder)
    log = partial(click.echo, err=True) if verbose else None
    from fipscli.problem.limits import in_time

    with in_time(settings["time_limit"] if file != "-" else None):
        problem = options.read_problem(file)
    with status_line(is_shown=sys.stderr.isatty() and not (quiet or verbose)) as progress:
        result = solve(problem, set=values, out=folder, log=log, progress=progress, **settings)
    terminal.note_written(folder if result.status == "solved" else folder / "failed")

    from fipscli.output.reports import verdicts
    from fipscli.output.tables import formats

    report, is_solved = result.report, result.status == "solved"
    lost = [warning for warning in report["warnings"] if warning["code"] == "not_stabilisable"]
    if not quiet:
        terminal.say_warnings(warning for warning in report["warnings"] if warning not in lost)
    for warning in lost:
        terminal.say("error", f"{warning['code']}: {warning['message']}")
    if not is_solved:
        terminal.say("error", f"{result.status}: {report['message']}")
    if as_json:
        click.echo(formats.as_json(report), nl=False)
    elif as_csv and is_solved and not lost:
        click.echo(formats.columns_as_csv(result.gains or result.trajectory), nl=False)
    elif not (quiet or as_csv):
        status = terminal.styled(result.status.replace("_", " "), "green" if is_solved else "red")
        label, plan = _plan(result)
        lines = [*verdicts.summary_lines(report), *(("" if i else label, line) for i, line in enumerate(plan))]
        lines.append(("results", str(folder if is_solved else folder / "failed")))
        terminal.show_lines(f"{terminal.printable(report['name'])}: {status} ({verdicts.what_ran(report)})", lines)
    sys.exit(terminal.exit_code(has_failed=bool(lost) or not is_solved, is_warned=strict and bool(report["warnings"])))


def _plan(result: Any) -> tuple[str, list[str]]:
    """A label and its lines. Even rows make a table. Rows that are arcs are told in words, which name the limits."""
    from fipscli.output.tables.schedule import schedule_in_words

    problem = result._whole.trajectory.problem
    if result._step or any(control.hold for control in problem.written.controls):
        from fipscli.output.tables.setpoints import setpoints_in_lines

        if table := setpoints_in_lines(result.setpoints, problem, _ROWS_SHOWN):
            return "set-points", table
    return "schedule", list(schedule_in_words(result._whole.schedule, _STRETCHES_SHOWN))
