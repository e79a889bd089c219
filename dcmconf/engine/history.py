"""This machine's record of its plans. Each is saved, with its undo, before its first write.

history/<directory>/<number>/record.json   what it was, and how it ended
                             undo.ldif     its reverse, for people and for ldapmodify
                             steps.jsonl   each write with the entry before and after
                             progress      how many writes were acknowledged; present until it has ended
"""

import contextlib
import hashlib
import json
import mmap
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from dcmconf import files
from dcmconf.engine.intent import dump_step, load_step
from dcmconf.errors import DcmconfError, InvalidInputError, NotFoundError
from dcmconf.formats.ldif_writer import format_changes
from dcmconf.tree.change import Change

FORMAT = 2
KEEP = 1000
State = Literal["unfinished", "applied", "rolled back", "interrupted", "undone", "unknown"]


@dataclass
class HistoryEntry:
    """One plan that was applied, or begun, from this machine.

    "unfinished" is under way or was cut off; "interrupted" could be neither finished nor taken back;
    "unknown" was cut off, and what is there now may be its work or a colleague's.
    """

    id: int
    time: str
    summary: str
    user: str
    state: State
    changes: int
    devices: list[str]
    undoes: int | None
    undo_file: str


@dataclass
class Record:
    summary: str
    user: str
    changes: int
    devices: list[str] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)
    # DNs of the AEs whose titles it entered in the registry
    registers: list[str] = field(default_factory=list)
    request: str = ""  # a digest of the call, to recognise it when it is repeated
    undoes: int | None = None
    once: str = ""  # a digest of the file, where running that again would do something else
    plan: str = ""  # what the lease knows it by; empty if it was written without one
    since: str = ""  # without a lease: the latest entryCSN among what it was to delete
    witnessed: bool = False  # whether its progress stays 0 until the directory has the plan or its intent
    state: State = "unfinished"
    dismissed: bool = False  # whether `undo` has said already that it was rolled back
    attempted: int | None = None  # writes that may have happened, where that is not all of them
    time: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    id: int = 0


def _encoded(record: Record) -> bytes:
    return json.dumps({"format": FORMAT, **vars(record)}).encode()


class History:
    def __init__(self, folder: Path, identity: str) -> None:
        self.folder = folder / hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:16]

    def _path(self, number: int, name: str = "") -> Path:
        return self.folder.joinpath(str(number), name)

    def _numbers(self) -> list[int]:
        try:
            return sorted(int(name) for name in os.listdir(self.folder) if name.isdecimal())
        except OSError:
            return []

    @contextlib.contextmanager
    def _locked(self, number: int) -> Iterator[bool]:
        """The lock of a record is held by the process that works on it, and dies with that process."""
        import filelock

        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(filelock.FileLock(self._path(number, "lock"), timeout=0, mode=0o600))
            except (filelock.Timeout, OSError):
                yield False
            else:
                yield True

    @contextlib.contextmanager
    def begin(self, record: Record, steps: Sequence[Change]) -> Iterator[Callable[[int], None]]:
        """Save the record and its undo. Yields the function to call with the count of acknowledged writes."""
        for folder in (self.folder.parent, self.folder):
            files.private_folder(folder)
        numbers = self._numbers()
        record.id = max(numbers, default=0) + 1
        while not self._claim(record.id):
            record.id += 1
        with (
            self._locked(record.id),
            files.create_unsynced(self._path(record.id, "progress"), bytes(8)) as progress,
        ):
            undo = format_changes(
                (step.inverse() for step in reversed(steps)),
                f"dcmconf undo file, format 1\nReverts: {record.summary}",
            )
            files.create_together(
                {
                    self._path(record.id, "undo.ldif"): [undo],
                    self._path(record.id, "steps.jsonl"): map(dump_step, steps),
                    self._path(record.id, "record.json"): [_encoded(record)],
                }
            )
            files.sync_folder(self.folder)
            # A mapped page outlives a killed process, and costs the server on the same disk nothing.
            with mmap.mmap(progress.fileno(), 8) as counter:

                def advance(done: int) -> None:
                    counter[:] = done.to_bytes(8)

                yield advance
            progress.close()  # Windows removes no open file.
            if record.state != "unfinished":
                self._path(record.id, "progress").unlink()
        for number in numbers[: max(0, len(numbers) + 1 - KEEP)]:
            self.discard(number)

    def _claim(self, number: int) -> bool:
        try:
            self._path(number).mkdir(0o700)
        except FileExistsError:
            return False
        except OSError as error:
            raise files.file_error("save the undo in", self.folder, error) from None
        return True

    def save(self, record: Record) -> None:
        files.write_bytes(self._path(record.id, "record.json"), _encoded(record))

    def end(self, record: Record, state: State) -> None:
        record.state = state
        self.save(record)
        if state in ("applied", "undone") and record.undoes is not None:  # Undoing an undo redoes.
            with contextlib.suppress(DcmconfError):
                self.end(self.record(record.undoes), "undone" if state == "applied" else "applied")

    def discard(self, number: int) -> None:
        shutil.rmtree(self._path(number), ignore_errors=True)

    def record(self, number: int) -> Record:
        path = self._path(number, "record.json")
        if not path.exists():
            raise NotFoundError(
                f"There is no change {number} in this machine's history. See 'dcmconf history'."
            )
        try:
            fields = json.loads(files.read_bytes(path, 64 * files.MEGABYTE))
            if fields.pop("format") > FORMAT:
                raise ValueError("it was written by a newer dcmconf")
            return Record(**fields)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InvalidInputError(f"Cannot read {path}: {error}.") from None

    def records(self) -> Iterator[Record]:
        """Newest first. One that is damaged does not hide the others."""
        for number in reversed(self._numbers()):
            with contextlib.suppress(NotFoundError, InvalidInputError):
                yield self.record(number)

    def entries(self) -> Iterator[HistoryEntry]:
        for each in self.records():
            undo_file = str(self._path(each.id, "undo.ldif"))
            yield HistoryEntry(
                each.id,
                each.time,
                each.summary,
                each.user,
                each.state,
                each.changes,
                each.devices,
                each.undoes,
                undo_file,
            )

    def steps(self, number: int) -> list[Change]:
        path = self._path(number, "steps.jsonl")
        try:
            with path.open("rb") as stream:
                return list(map(load_step, stream))
        except (OSError, ValueError) as error:
            raise InvalidInputError(f"Cannot read {path}: {error}.") from None

    def attempted(self, record: Record) -> int | None:
        """How many writes may have happened: those acknowledged, and the one after them. None means all."""
        progress = self._path(record.id, "progress")
        if record.plan:  # Another machine may have gone on.
            return None
        return (
            self.acknowledged(record) + 1
            if record.state == "unfinished" and progress.exists()
            else record.attempted
        )

    def acknowledged(self, record: Record) -> int:
        """Of a record that has not ended."""
        return int.from_bytes(self._path(record.id, "progress").read_bytes())

    def abandoned(self) -> Iterator[Record]:
        """Records whose process has gone without ending them, newest first.

        Each is locked while it is looked at.
        """
        folder = str(
            self.folder
        )  # Every write looks at every record, and a Path for each takes ten times as long.
        begun = [each for each in self._numbers() if os.access(f"{folder}/{each}/progress", os.F_OK)]
        for number in reversed(begun):
            progress = self._path(number, "progress")
            with self._locked(number) as ours:
                if not ours or not progress.exists():
                    continue
                # Gone before its record was saved, so before any write.
                with contextlib.suppress(NotFoundError):
                    record = self.record(number)
                    if record.state == "unfinished":
                        yield record
                        if record.state == "unfinished":
                            continue
                progress.unlink()
