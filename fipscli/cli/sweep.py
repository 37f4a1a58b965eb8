"""fips sweep"""

import logging
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click

from fipscli.cli import bugs, options, terminal

_FAILURES_SHOWN = _CHANGES_SHOWN = 5


@click.command("sweep")
@click.option(
    "--over", multiple=True, metavar="NAME=VALUES", help="b=0.1,0.2 or b=0.05..0.25:21 or b=1e-3..1:7:log. Repeatable."
)
@click.option("--cases", type=click.Path(dir_okay=False), help="A CSV file with one point in each row.")
@click.option("--jobs", "-j", type=click.IntRange(1, 1024), help="Local processes. Default: as many as pay.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster.")
@click.option("--resume", is_flag=True, help="Solve only the points that are missing or failed.")
@click.option("--overwrite", is_flag=True, help="Replace the sweep that the folder holds.")
@click.option("--keep-trajectories", is_flag=True, help="Write a result folder for each point.")
@click.option(
    "--check-all", is_flag=True, help="Run the checks at every point of a long sweep, as --json and --strict do."
)
@options.solve_options
@options.out_option("outputs/<file stem>-sweep")
def command(
    file: str,
    assignments: tuple[str, ...],
    over: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    as_csv: bool,
    strict: bool,
    quiet: bool,
    verbose: bool,
    **settings: Any,
) -> None:
    """Solve the problem in FILE over a range of a parameter, the period T or the grid N.

    \b
    Example:
      fips sweep oscillator.yaml --over b=0.05..0.3:26 --over T=3,4
    """
    from fipscli.api import sweep

    options.check_one_format(as_json, as_csv)
    folder = out or options.default_folder(file, "-sweep")
    bugs.keep_traceback_in(folder)
    settings["set"] = options.split_assignments(assignments, "--set")
    settings["over"] = options.split_assignments(over, "--over")
    settings["check_all"] |= as_json or strict
    settings["jobs"] = settings["jobs"] or "auto"
    problem = options.read_problem(file)
    logging.getLogger("fipscli").setLevel(logging.ERROR if quiet else logging.NOTSET)
    logging.getLogger("distributed.client").disabled = not verbose  # it prints a traceback for a lost scheduler
    with _progress_bar(is_shown=sys.stderr.isatty() and not (quiet or verbose)) as progress:
        log = partial(click.echo, err=True) if verbose else None
        result = sweep(problem, out=folder, progress=progress, log=log, **settings)
    terminal.note_written(folder)

    from fipscli.output.failed import clear_traceback
    from fipscli.output.tables.formats import as_json as json_line

    clear_traceback(folder)
    warnings, failures = Counter[str](), 0
    for report in result.reports():
        warnings.update({warning["code"] for warning in report["warnings"]})
        if report["status"] != "solved" and (failures := failures + 1) <= _FAILURES_SHOWN:
            point = ", ".join(f"{name} = {value}" for name, value in report["point"].items())
            terminal.say("error", f"at {point}: {report['status']}: {report['message']}")
        if as_json:
            click.echo(json_line(report), nl=False)
    total = sum(result.statuses.values())
    changes = warnings.pop("branch_changed", 0)  # these come first in result.warnings, and are said in full
    for code, count in () if quiet else warnings.items():
        terminal.say("warning", f"[{code}] at {count} of {total} points; 'fips solve' on one of them says more.")
    terminal.say_warnings(() if quiet else result.warnings[: min(changes, _CHANGES_SHOWN)] + result.warnings[changes:])
    if changes > _CHANGES_SHOWN and not quiet:
        terminal.say("warning", f"[branch_changed] at {changes - _CHANGES_SHOWN} more points; sweep.csv marks them.")
    if as_csv:
        sys.stdout.writelines(result._csv_lines())
        sys.stdout.flush()
    elif not (as_json or quiet):
        counts = ", ".join(f"{count} {status.replace('_', ' ')}" for status, count in result.statuses.items())
        heading = f"{terminal.printable(problem.name)}: {terminal.styled(counts, 'red' if failures else 'green')}"
        terminal.show_lines(heading, [("results", str(folder))])
    sys.exit(terminal.exit_code(has_failed=failures > 0, is_warned=strict and bool(warnings or result.warnings)))


_draw = next(each for each in command.params if isinstance(each, click.Option) and each.name == "draw")
_draw.help = (
    "A quantity for sweep.png, or one against another: bill:discomfort. Repeatable, or with commas. "
    "With --keep-trajectories, a name that varies in time is drawn in each point's solution.png."
)


@contextmanager
def _progress_bar(is_shown: bool) -> Iterator[Callable[[int, int], None]]:
    with ExitStack() as stack:
        bars: list[Any] = []

        def show(done: int, total: int) -> None:
            if is_shown and not bars:
                # Counting only what is left keeps the estimate right after --resume.
                bar = click.progressbar(length=total - done, show_pos=True, show_eta=True, file=sys.stderr)
                bars.append(stack.enter_context(bar))
            for bar in bars:
                bar.update(bar.length - bar.pos - (total - done))

        yield show
