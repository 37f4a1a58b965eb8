"""The journal of a sweep: an SQLite file to which points are committed as they finish.

SQLite survives a kill or a full disk at any moment, and its lock, which dies with the process, keeps a second run out.
It runs with a rollback journal. A write-ahead log would keep committed points in a second file, and would ask
of every reader a folder that it can write to.
"""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

from fipscli.analysis.report import with_later_fields
from fipscli.output.folder import OutputError
from fipscli.problem.errors import InputError
from fipscli.sweeps.job import Record

FORMAT = 1
FILE_NAME = "journal.sqlite"
_PATIENCE = 0.2  # seconds to wait for a lock: enough for a glance by a reader, and a running sweep is refused at once
# What SQLite says of an earlier release's journal, with its write-ahead log, in a read-only folder.
_CANNOT_MAKE_LOG = ("SQLITE_READONLY_DIRECTORY", "SQLITE_CANTOPEN")
_TABLES = """
CREATE TABLE IF NOT EXISTS sweep (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS points (number INTEGER PRIMARY KEY, status TEXT NOT NULL, report TEXT NOT NULL);
"""


class Journal:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def header(self) -> dict[str, str]:
        """What the sweep is of. Empty in a new journal."""
        return dict(self._connection.execute("SELECT name, value FROM sweep"))

    def begin(self, header: dict[str, str]) -> None:
        with self._connection:
            self._connection.execute("BEGIN")
            self._connection.execute("DELETE FROM points")
            self._connection.execute("DELETE FROM sweep")
            self._connection.executemany("INSERT INTO sweep VALUES (?, ?)", header.items())

    def add(self, records: Iterable[Record]) -> None:
        """Returns when they are on the disk."""
        with self._connection:
            self._connection.execute("BEGIN")
            self._connection.executemany("INSERT OR REPLACE INTO points VALUES (?, ?, ?)", (r[:3] for r in records))

    def stored(self, index: int) -> dict[str, Any]:
        """One point's report, as it was added."""
        return json.loads(self._connection.execute("SELECT report FROM points WHERE number = ?", [index]).fetchone()[0])

    def amend(self, index: int, report: dict[str, Any]) -> None:
        self.add([Record(index, report["status"], json.dumps(report))])

    def warnings(self, code: str) -> list[dict[str, str]]:
        """Those with this code, in grid order."""
        rows = self._connection.execute("SELECT report FROM points WHERE instr(report, ?) ORDER BY number", [code])
        return [each for (stored,) in rows for each in json.loads(stored)["warnings"] if each["code"] == code]

    def statuses(self) -> Iterator[tuple[int, str]]:
        return self._connection.execute("SELECT number, status FROM points")

    def reports(self) -> Iterator[dict[str, Any]]:
        """In grid order."""
        text = self.header()["text"]
        for (stored,) in self._connection.execute("SELECT report FROM points ORDER BY number"):
            report = json.loads(stored)
            report["provenance"]["problem"] = text
            yield with_later_fields(report)


@contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    """For writing. Holds the folder against any other run, and any reader, until it is closed."""
    with _explained(folder), closing(_connect(folder, "mode=rwc")) as connection:
        connection.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
        version = _version(connection, folder)
        if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):  # a copy made in mid-commit, say
            raise _unreadable(folder)
        connection.execute("PRAGMA journal_mode = DELETE").fetchall()  # earlier releases kept a write-ahead log
        if version == 0:
            connection.executescript(f"BEGIN; {_TABLES} PRAGMA user_version = {FORMAT}; COMMIT;")
        yield Journal(connection)


@contextmanager
def read_journal(folder: Path) -> Iterator[Journal]:
    """Admits other readers, but no writer, and needs no right to write."""
    with _explained(folder), ExitStack() as stack:
        # Where it may write, "rw" undoes a commit that a kill cut short. Elsewhere it opens the file read-only.
        connection = stack.enter_context(closing(_connect(folder, "mode=rw")))
        connection.execute("BEGIN")
        try:
            _version(connection, folder)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname not in _CANNOT_MAKE_LOG or any(folder.glob(f"{FILE_NAME}-*")):
                raise
            connection = stack.enter_context(closing(_connect(folder, "immutable=1")))
            _version(connection, folder)
        yield Journal(connection)


def _connect(folder: Path, mode: str) -> sqlite3.Connection:
    path = quote(os.fsencode(folder / FILE_NAME), safe="")  # SQLite refuses the host in Path.as_uri() of a share
    return sqlite3.connect(f"file:{path}?{mode}", timeout=_PATIENCE, isolation_level=None, uri=True)


def _version(connection: sqlite3.Connection, folder: Path) -> int:
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT:
        raise InputError(f"{folder / FILE_NAME} was written by a later version of fips", mend="Upgrade fips.")
    return version


def _unreadable(folder: Path) -> InputError:
    mend = f"If it is a copy, bring {FILE_NAME}-journal too. Or move it away, or choose another --out."
    return InputError(f"{folder / FILE_NAME} is not a readable journal", mend=mend)


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith("SQLITE_BUSY"):
            message = f"another sweep is running in {folder}, or its journal is being read"
            raise InputError(message, mend="Wait for it, or choose another --out.") from None
        if name in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
            raise _unreadable(folder) from None
        raise OutputError(folder, OSError(str(error))) from None
