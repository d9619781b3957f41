"""A sweep's finished trials in one SQLite file, each chunk in a transaction of its own."""

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .chunks import Chunk, Records
from .description import agrees, described

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"FMUS", "big")
_TABLES = (
    "CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE trials (point INTEGER, trial INTEGER, record BLOB NOT NULL, "
    "PRIMARY KEY (point, trial))",
)


class Checkpoint:
    """Made if the file is absent or empty; refused unless it is of these very settings."""

    def __init__(self, path: str | os.PathLike[str], settings: Mapping[str, Any]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint is {path!r}; expected the path of a file")
        self.path = Path(path).absolute()
        if self.path.is_dir() or not self.path.parent.is_dir():
            raise ValueError(f"checkpoint is {self.path}; expected a file in a folder that exists")
        wanted = {name: described(value) for name, value in settings.items()}
        with self._transaction() as database:
            if database.execute("SELECT 1 FROM sqlite_master").fetchone() is None:
                self._create(database, wanted)
            self._check(database, wanted)

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        # Closed in between, since a connection must not be carried into a forked worker.
        try:
            database = sqlite3.connect(self.path, timeout=60, isolation_level=None)
            with contextlib.closing(database), database:
                database.execute("BEGIN IMMEDIATE")
                yield database
        except sqlite3.OperationalError as error:
            raise OSError(f"checkpoint {self.path} cannot be used: {error}") from error
        except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
            raise self._refusal(f"is damaged or is no checkpoint ({error})") from error

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"checkpoint {self.path} {reason}; give another path, or delete it")

    def _create(self, database: sqlite3.Connection, settings: dict[str, Any]) -> None:
        database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        for table in _TABLES:
            database.execute(table)
        rows = [(name, json.dumps(value)) for name, value in settings.items()]
        database.executemany("INSERT INTO settings VALUES (?, ?)", rows)

    def _check(self, database: sqlite3.Connection, wanted: dict[str, Any]) -> None:
        if database.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
            raise self._refusal("is a database of something else")
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version != FORMAT_VERSION:
            raise self._refusal(f"has format version {version}, and not {FORMAT_VERSION}")
        held = {name: json.loads(text) for name, text in database.execute("SELECT * FROM settings")}
        others = [name for name in wanted | held if not agrees(wanted.get(name), held.get(name))]
        if others:
            raise self._refusal(f"was written with other settings: {', '.join(others)}")

    def restore(self, records: list[Records]) -> list[tuple[int, int]]:
        """Fill in the trials that are held, and give the (point, trial) of each."""
        with self._transaction() as database:
            rows = database.execute("SELECT point, trial, record FROM trials").fetchall()
        try:
            for point, trial, record in rows:
                (records[point][trial],) = np.frombuffer(record, records[point].dtype)
        except (IndexError, TypeError, ValueError) as error:
            raise self._refusal(f"is damaged at trial {trial} of value {point}") from error
        return [row[:2] for row in rows]

    def add(self, chunk: Chunk, records: Records) -> None:
        pairs = zip(chunk.trials, records, strict=True)
        rows = [(chunk.point, trial, record.tobytes()) for trial, record in pairs]
        with self._transaction() as database:
            database.executemany("INSERT OR REPLACE INTO trials VALUES (?, ?, ?)", rows)
