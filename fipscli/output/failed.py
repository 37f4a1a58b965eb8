"""The traceback of a bug, kept in `failed/`. This imports no numerics, since the bug may be in their import."""

from contextlib import suppress
from pathlib import Path

from fipscli.output.folder import remove_files, write_files
from fipscli.output.lock import locked

TRACEBACK_FILE = "traceback.txt"


def write_traceback(folder: Path, text: str) -> Path:
    """Returns the file's path. No other file is touched."""
    failed = folder / "failed"
    with locked(folder):  # A run that succeeds could otherwise remove `failed` meanwhile.
        write_files(failed, {TRACEBACK_FILE: text.encode(errors="replace")})
    return failed / TRACEBACK_FILE


def clear_traceback(folder: Path) -> None:
    """Removes `failed/` too, if it holds nothing else."""
    failed = folder / "failed"
    with suppress(OSError):
        if (failed / TRACEBACK_FILE).is_file():
            with locked(folder):
                remove_files(failed, [TRACEBACK_FILE])
                failed.rmdir()
