"""The standard streams of the process, any of which may be closed or full."""

import io
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any


class _Forgiving(io.FileIO):
    """Drops what cannot be written."""

    def write(self, data: Any) -> int:
        with suppress(OSError):
            return super().write(data)
        return len(data)


def guard_streams() -> None:
    """A message that nobody can read must not end the run, or land in a file that took a closed stream's number."""
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(spare, True)
    os.close(spare)
    if sys.stderr is None or (sys.stderr is sys.__stderr__ and not os.isatty(2)):
        encoding, buffer = getattr(sys.stderr, "encoding", None), io.BufferedWriter(_Forgiving(2, "w", closefd=False))
        sys.stderr = io.TextIOWrapper(buffer, encoding, "backslashreplace", line_buffering=True)
    if sys.stdout is None:
        sys.stdout = os.fdopen(1, "w", closefd=False)


def reserve_standard_output() -> None:
    """Moves `sys.stdout` to a descriptor of its own, and discards what compiled code and workers write to the old one.

    LSODA prints from Fortran in SciPy 1.15 and 1.16. Such text may be buffered until exit, so this is never undone.
    """
    stream = sys.__stdout__
    if stream is None or stream is not sys.stdout:  # closed, or already in a caller's hands
        return
    stream.flush()
    sys.stdout = os.fdopen(os.dup(stream.fileno()), "w", encoding=stream.encoding, errors=stream.errors)
    discard(stream.fileno())


def drop_unwritable_output() -> None:
    """Otherwise Python would try again on exit, and complain."""
    try:
        sys.stdout.flush()
    except OSError:
        discard(sys.stdout.fileno())


def discard(descriptor: int) -> None:
    with Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), descriptor)
