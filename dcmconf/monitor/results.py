"""The monitor's results, in a local SQLite file: each AE's latest, and when it was up or down."""

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from dcmconf import files
from dcmconf.errors import InvalidInputError
from dcmconf.model.answers import Endpoint
from dcmconf.settings import Settings
from dcmconf.store.url import is_file

FORMAT = 1
_TABLES = f"""
PRAGMA auto_vacuum = FULL;
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS places (place TEXT PRIMARY KEY, directory TEXT);
CREATE TABLE IF NOT EXISTS rounds (directory TEXT PRIMARY KEY, ended REAL, seconds REAL, targets TEXT);
CREATE TABLE IF NOT EXISTS latest (
    directory TEXT, title TEXT, address TEXT, ok INTEGER, cause TEXT, message TEXT, checked REAL,
    certificate_expires REAL, since REAL, expires REAL, PRIMARY KEY (directory, title));
CREATE TABLE IF NOT EXISTS spans (
    directory TEXT, title TEXT, start REAL, end REAL, ok INTEGER, PRIMARY KEY (directory, title, start));
PRAGMA user_version = {FORMAT};
COMMIT;
"""


@dataclass(frozen=True)
class Target:
    """An AE to probe. `certificates` are its device's own, in PEM."""

    title: str
    device: str
    sites: list[str]
    endpoints: list[Endpoint]
    callers: list[str]
    suites: Sequence[str] = ()
    demanded: Sequence[str] = ()
    certificates: str = ""

    @cached_property
    def address(self) -> str:
        return ", ".join(sorted(map(str, self.endpoints))).lower()


class Result(NamedTuple):
    """Times are seconds since 1970. After `expires` it no longer counts."""

    title: str
    address: str
    ok: bool
    cause: str | None
    message: str
    checked: float
    certificate_expires: float | None = None
    since: float = 0
    expires: float = 0


class Span(NamedTuple):
    start: float
    end: float
    ok: bool


class Round(NamedTuple):
    ended: float
    seconds: float


class Results:
    """One file serves several directories, each known by its identity."""

    def __init__(self, settings: Settings) -> None:
        self.path = settings.status_file or settings.folder("data") / "status.sqlite"
        url = settings.url or f"found by DNS in {settings.domain}"
        self._place = str(Path(url).expanduser().resolve()) if is_file(url) else url

    @contextlib.contextmanager
    def _opened(self, *, writing: bool = False) -> Iterator[sqlite3.Connection]:
        """A file that is not there yet reads as an empty one."""
        try:
            if writing:
                files.private_folder(self.path.parent)
                os.close(os.open(self.path, os.O_RDWR | os.O_CREAT, 0o600))
            where = self.path if self.path.exists() and (writing or self.path.stat().st_size) else ":memory:"
            with contextlib.closing(sqlite3.connect(where, timeout=30)) as database:
                (version,) = database.execute("PRAGMA user_version").fetchone()
                if version > FORMAT:
                    raise InvalidInputError(
                        f"{self.path} was written by a newer dcmconf; upgrade to read it."
                    )
                if not version and database.execute("SELECT 1 FROM sqlite_master").fetchone():
                    raise InvalidInputError(f"{self.path} is another program's database.")
                if not version:
                    database.executescript(_TABLES)
                with database:
                    database.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
                    yield database
        except OSError as error:
            raise files.file_error("use", self.path, error) from None
        except sqlite3.Error as error:
            advice = "" if isinstance(error, sqlite3.OperationalError) else " Delete it to start afresh."
            raise InvalidInputError(
                f"Cannot use the monitor's results in {self.path}: {error}.{advice}"
            ) from None

    def require_writable(self) -> None:
        with self._opened(writing=True):
            pass

    def remembered(self) -> tuple[str, list[Target]] | None:
        """The directory that these settings led to in the last round, and what it listed."""
        with self._opened() as database:
            query = "SELECT directory, targets FROM places JOIN rounds USING (directory) WHERE place = ?"
            if not (row := database.execute(query, [self._place]).fetchone()):
                return None
        return row[0], [
            Target(title, device, sites, [Endpoint(**each) for each in endpoints], *rest)
            for title, device, sites, endpoints, *rest in json.loads(row[1])
        ]

    def last_round(self, directory: str) -> Round | None:
        with self._opened() as database:
            query = "SELECT ended, seconds FROM rounds WHERE directory = ?"
            row = database.execute(query, [directory]).fetchone()
        return Round(*row) if row else None

    def latest(self, directory: str) -> dict[str, Result]:
        with self._opened() as database:
            return _latest(database, directory)

    def spans(self, directory: str, titles: Iterable[str], start: float) -> dict[str, list[Span]]:
        query = "SELECT start, end, ok FROM spans WHERE directory = ? AND title = ? AND end >= ?"
        with self._opened() as database:
            return {
                title: [Span(*row) for row in database.execute(query, [directory, title, start])]
                for title in titles
            }

    def record(
        self, directory: str, targets: Sequence[Target], results: Sequence[Result], done: Round, keep: float
    ) -> None:
        """One round. What ended more than `keep` seconds ago goes."""
        rows = [[getattr(each, field.name) for field in fields(Target)] for each in targets]
        listed = json.dumps(rows, default=Endpoint.model_dump)
        with self._opened(writing=True) as database:
            database.execute("REPLACE INTO places VALUES (?, ?)", [self._place, directory])
            database.execute("REPLACE INTO rounds VALUES (?, ?, ?, ?)", [directory, *done, listed])
            database.execute("DELETE FROM spans WHERE start > ?", [done.ended])  # The clock was set back.
            earlier = _latest(database, directory)
            for result in results:
                _add(database, directory, earlier.get(result.title), result)
            database.execute("DELETE FROM spans WHERE end < ?", [done.ended - keep])
            database.execute("DELETE FROM latest WHERE max(checked, expires) < ?", [done.ended - keep])
            database.execute("DELETE FROM rounds WHERE ended < ?", [done.ended - keep])


def _latest(database: sqlite3.Connection, directory: str) -> dict[str, Result]:
    rows = database.execute(
        f"SELECT {', '.join(Result._fields)} FROM latest WHERE directory = ?", [directory]
    )
    return {row[0]: Result(*row) for row in rows}


def _add(database: sqlite3.Connection, directory: str, earlier: Result | None, result: Result) -> None:
    """Down dates from the first failure since a success. Up must have been watched throughout."""
    is_earlier = (
        earlier is not None and earlier.checked <= result.checked and earlier.address == result.address
    )
    is_unbroken = earlier is not None and is_earlier and result.checked <= earlier.expires
    is_same = earlier is not None and is_earlier and bool(earlier.ok) == result.ok
    since = earlier.since if earlier and is_same and (is_unbroken or not result.ok) else result.checked
    key, extended = [directory, result.title], 0
    if earlier and is_unbroken:
        change = "UPDATE spans SET end = ? WHERE directory = ? AND title = ? AND end = ? AND ok = ?"
        extended = database.execute(change, [result.checked, *key, earlier.checked, earlier.ok]).rowcount
    if not (extended and is_same):
        span = Span(result.checked, result.checked, result.ok)
        database.execute("REPLACE INTO spans VALUES (?, ?, ?, ?, ?)", [*key, *span])
    row = [directory, *result._replace(since=since)]
    database.execute("REPLACE INTO latest VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
