"""Writing a set of files so that a fault leaves the earlier set whole."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from fipscli.problem.errors import InputError


class OutputError(OSError):
    """Results cannot be written."""

    def __init__(self, folder: Path, cause: OSError) -> None:
        super().__init__(f"cannot write to {folder}: {cause.strerror or cause}")


def prepare_folder(folder: Path) -> None:
    """Makes the folder and proves that it can be written, so that no solve is wasted."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"\n")
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot write to {folder}: {cause}", mend="Choose another folder with --out.") from None


def write_files(folder: Path, files: Mapping[str, bytes | Iterable[bytes]], outdated: Iterable[str] = ()) -> None:
    """Writes every file under a hidden name, and only then renames them in order and removes the `outdated`."""
    drafts = {name: folder / f".{name}.{os.getpid()}.part" for name in files}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            if (folder / name).is_dir():
                raise IsADirectoryError(0, f"{name} is a folder")
            _write(drafts[name], [content] if isinstance(content, bytes) else content)
        with _interrupts_deferred():
            remove_files(folder, (name for name in outdated if name not in files))
            for name, draft in drafts.items():
                draft.replace(folder / name)
    except OSError as error:
        raise OutputError(folder, error) from None
    finally:
        remove_files(folder, (draft.name for draft in drafts.values()))


def _write(path: Path, chunks: Iterable[bytes]) -> None:
    with path.open("wb") as file:
        file.writelines(chunks)


def remove_files(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        with suppress(OSError):
            (folder / name).unlink()


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    received = []
    previous = signal.signal(signal.SIGINT, lambda *_: received.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if received:
        signal.raise_signal(signal.SIGINT)
