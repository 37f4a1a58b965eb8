"""The journal of a sweep: an SQLite file in which each point is committed as it finishes.

SQLite survives a kill or a full disk at any moment, and its lock, which dies with the process,
keeps a second run out on every system.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from fipscli.output.folder import OutputError
from fipscli.problem.errors import InputError
from fipscli.sweeps.job import Record

FORMAT = 1
FILE_NAME = "journal.sqlite"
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

    def add(self, record: Record) -> None:
        self._connection.execute("INSERT OR REPLACE INTO points VALUES (?, ?, ?)", record[:3])

    def statuses(self) -> Iterator[tuple[int, str]]:
        return self._connection.execute("SELECT number, status FROM points")

    def reports(self) -> Iterator[dict[str, Any]]:
        """In grid order."""
        text = self.header()["text"]
        for (stored,) in self._connection.execute("SELECT report FROM points ORDER BY number"):
            report = json.loads(stored)
            report["provenance"]["problem"] = text
            report.setdefault("mesh", None if report["N"] is None else "fourier")  # from before there were arcs
            report.setdefault("switches", None)
            yield report


@contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    """Holds the folder against any other run until it is closed."""
    path = folder / FILE_NAME
    try:
        with closing(sqlite3.connect(path, timeout=0.2, isolation_level=None)) as connection:
            connection.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
            )
            version = connection.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT:
                raise InputError(f"{path} was written by a later version of fips", mend="Upgrade fips.")
            if version == 0:
                connection.executescript(f"BEGIN; {_TABLES} PRAGMA user_version = {FORMAT}; COMMIT;")
            yield Journal(connection)
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith("SQLITE_BUSY"):
            raise InputError(
                f"another sweep is running in {folder}", mend="Wait for it, or choose another --out."
            ) from None
        if name in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
            raise InputError(
                f"{path} is not a readable journal", mend="Move it away, or choose another --out."
            ) from None
        raise OutputError(folder, OSError(str(error))) from None
