"""What a command says and keeps when an exception escapes that nothing expected."""

import textwrap
import traceback
from contextlib import suppress
from pathlib import Path

import click

from fipscli import __version__

_FOLDER, _VERBOSE = (
    "fipscli.folder",
    "fipscli.verbose",
)  # Keys of `Context.meta`, which a command shares with its group.
_LONGEST_CAUSE = 200  # In characters. The message of an exception can hold a whole expression.


def keep_traceback_in(folder: Path) -> None:
    """Names the output folder of the running command."""
    click.get_current_context().meta[_FOLDER] = folder


def note_verbose(ctx: click.Context, _: click.Parameter, is_given: bool) -> bool:
    """The callback of -v."""
    ctx.meta[_VERBOSE] = is_given
    return is_given


def report_bug(ctx: click.Context, error: Exception) -> str:
    """Saves the traceback if it can, prints it under -v, and returns the one line that tells of the bug."""
    text = "".join(traceback.format_exception(error))
    if ctx.meta.get(_VERBOSE):
        click.echo(text, err=True, nl=False)
    cause = textwrap.shorten(f"{type(error).__name__}: {error}", _LONGEST_CAUSE, placeholder=" ...").rstrip(":")
    opening = f"this is a bug in fips {__version__} ({cause})."
    if folder := ctx.meta.get(_FOLDER):
        from fipscli.output.failed import write_traceback

        with suppress(OSError, ValueError):
            return f"{opening} The traceback is in {write_traceback(folder, text)}"
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{'/'.join(Path(frame.filename).parts[-2:])}:{frame.lineno}"
    return f"{opening} It arose at {place}, and the traceback {'could not be' if folder else 'was not'} saved."
