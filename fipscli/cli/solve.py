"""fips solve"""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import click

from fipscli.cli import options, terminal

_STRETCHES_SHOWN = 6


@click.command("solve")
@options.solve_options
@options.out_option("outputs/<file stem>")
def command(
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
    """Solve the problem in FILE (- for standard input).

    \b
    Example:
      fips solve oscillator.yaml --set b=0.1 --set T=3.6
    """
    from fipscli.api import solve

    options.check_one_format(as_json, as_csv)
    values, folder = options.split_assignments(assignments, "--set"), out or options.default_folder(file)
    log = partial(click.echo, err=True) if verbose else None
    result = solve(options.read_problem(file), set=values, out=folder, log=log, **settings)

    from fipscli.output import formats, schedule, verdicts

    report, is_solved = result.report, result.status == "solved"
    if not quiet:
        terminal.say_warnings(report["warnings"])
    if not is_solved:
        terminal.say("error", f"{result.status}: {report['message']}")
    if as_json:
        click.echo(formats.as_json(report), nl=False)
    elif as_csv and is_solved:
        from fipscli.output.results import trajectory_csv

        click.echo(trajectory_csv(result.sample, report, settings["samples"]), nl=False)
    elif not (quiet or as_csv):
        status = terminal.styled(result.status.replace("_", " "), "green" if is_solved else "red")
        words = schedule.schedule_in_words(result._whole.schedule, _STRETCHES_SHOWN)
        lines = [*verdicts.summary_lines(report), *(("" if i else "schedule", line) for i, line in enumerate(words))]
        lines.append(("results", str(folder if is_solved else folder / "failed")))
        terminal.show_lines(f"{terminal.printable(report['name'])}: {status} ({verdicts.what_ran(report)})", lines)
    sys.exit(terminal.NO_SOLUTION if not is_solved else terminal.WARNED if strict and report["warnings"] else 0)
