"""Results go to standard output, and all else to standard error. Faults become exit codes."""

import io
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import click

from fipscli.cli.bugs import report_bug
from fipscli.problem.errors import InputError

NO_SOLUTION, BAD_INPUT, WARNED, INTERRUPTED, PIPE_CLOSED = 1, 2, 3, 130, 141
BUG = 1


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
            _discard(sys.stdout.fileno())  # or Python complains again on exit
            sys.exit(PIPE_CLOSED)
        except (OSError, MemoryError) as error:
            say("error", f"{str(error) or 'out of memory'}. {_after_fault(ctx)}")
            sys.exit(BAD_INPUT)
        except KeyboardInterrupt as stop:
            say("error", " ".join(["interrupted.", _after_fault(ctx), *getattr(stop, "__notes__", ())]))
            sys.exit(INTERRUPTED)
        except (click.ClickException, click.Abort, click.exceptions.Exit):
            raise  # Click itself reports bad usage, and ends --help.
        except Exception as error:
            say("error", report_bug(ctx, error))
            sys.exit(BUG)


def exit_code(has_failed: bool, is_warned: bool) -> int:
    return NO_SOLUTION if has_failed else WARNED if is_warned else 0


def reserve_standard_output() -> None:
    """Moves `sys.stdout` to a descriptor of its own, and discards what compiled code and workers write to the old one.

    LSODA prints from Fortran in SciPy 1.15 and 1.16. Such text may be buffered until exit, so this is never undone.
    """
    stream = sys.__stdout__
    if stream is None or stream is not sys.stdout:  # closed, or already in a caller's hands
        return
    stream.flush()
    sys.stdout = os.fdopen(os.dup(stream.fileno()), "w", encoding=stream.encoding, errors=stream.errors)
    _discard(stream.fileno())


def _discard(descriptor: int) -> None:
    with Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), descriptor)


def _after_fault(ctx: click.Context) -> str:
    return "--resume completes the sweep." if ctx.invoked_subcommand == "sweep" else "Earlier results are as they were."


def styled(text: str, colour: str) -> str:
    """Click removes the colour where the stream is not a terminal."""
    return text if os.environ.get("NO_COLOR") else click.style(text, fg=colour, bold=True)


def say(kind: str, text: str) -> None:
    click.echo(f"{styled(kind + ':', 'red' if kind == 'error' else 'yellow')} {printable(text)}", err=True)


def printable(text: str) -> str:
    """The user's text cannot carry control codes to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def say_warnings(warnings: Iterable[Mapping[str, str]]) -> None:
    from fipscli.output.families import warnings_in_short

    for warning in warnings_in_short(warnings):
        say("warning", f"[{warning['code']}] {warning['message']}")


def show_lines(heading: str, lines: Iterable[tuple[str, str]]) -> None:
    click.echo("\n".join([heading, *(f"  {label:<12}{printable(text)}" for label, text in lines)]))
