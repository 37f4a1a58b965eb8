"""Results go to standard output, and all else to standard error. Faults become exit codes."""

import io
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import click

from fipscli.cli.bugs import report_bug
from fipscli.cli.streams import discard, drop_unwritable_output
from fipscli.problem.errors import InputError

NO_SOLUTION, BAD_INPUT, WARNED, INTERRUPTED, PIPE_CLOSED = 1, 2, 3, 130, 141
BUG = 1
_WRITTEN = "fipscli.written"  # a key of `Context.meta`


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        # Before NumPy loads: its idle threads would only slow the start.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
        try:
            return super().invoke(ctx)
        except InputError as error:
            for fault in error.faults:
                say("error", str(fault))
            sys.exit(BAD_INPUT)
        except BrokenPipeError:
            discard(sys.stdout.fileno())  # or Python complains again on exit
            sys.exit(PIPE_CLOSED)
        except (OSError, MemoryError) as error:
            drop_unwritable_output()
            say("error", f"{str(error) or 'out of memory'}. {_after_fault(ctx, error)}".rstrip())
            sys.exit(BAD_INPUT)
        except KeyboardInterrupt as stop:
            say(
                "error",
                " ".join(filter(None, ["interrupted.", _after_fault(ctx, stop), *getattr(stop, "__notes__", ())])),
            )
            sys.exit(INTERRUPTED)
        except (click.ClickException, click.Abort, click.exceptions.Exit):
            raise  # Click itself reports bad usage, and ends --help.
        except Exception as error:
            say("error", report_bug(ctx, error))
            sys.exit(BUG)


def exit_code(has_failed: bool, is_warned: bool) -> int:
    return NO_SOLUTION if has_failed else WARNED if is_warned else 0


def note_written(folder: Path) -> None:
    """From here on, a fault of the running command leaves its new results in `folder`."""
    click.get_current_context().meta[_WRITTEN] = folder


def _after_fault(ctx: click.Context, fault: BaseException) -> str:
    """What has become of the results, as far as that is known."""
    if folder := ctx.meta.get(_WRITTEN):
        return f"The results of this run are in {folder}."
    if ctx.invoked_subcommand == "sweep":
        return "--resume completes the sweep."
    if ctx.invoked_subcommand == "branch" and hasattr(fault, "__notes__"):  # it has written the points so far
        return ""
    is_from_printing = type(fault) is OSError  # writing results raises an OutputError
    return "" if is_from_printing else "Earlier results are as they were."


def styled(text: str, colour: str) -> str:
    """Click removes the colour where the stream is not a terminal."""
    return text if os.environ.get("NO_COLOR") else click.style(text, fg=colour, bold=True)


def say(kind: str, text: str) -> None:
    click.echo(f"{styled(kind + ':', 'red' if kind == 'error' else 'yellow')} {printable(text)}", err=True)


def printable(text: str) -> str:
    """The user's text cannot carry control codes to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def say_warnings(warnings: Iterable[Mapping[str, str]]) -> None:
    from fipscli.output.reports.families import warnings_in_short

    for warning in warnings_in_short(warnings):
        say("warning", f"[{warning['code']}] {warning['message']}")


def show_lines(heading: str, lines: Iterable[tuple[str, str]]) -> None:
    click.echo("\n".join([heading, *(f"  {label:<12}{printable(text)}" for label, text in lines)]))
