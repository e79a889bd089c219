"""The last good answers, on disk (H.1.6), kept apart by directory and by who asked."""

import base64
import contextlib
import functools
import hashlib
import json
import logging
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dcmconf import files
from dcmconf.clock import Clock
from dcmconf.errors import DcmconfError
from dcmconf.model.answers import Endpoint, Resolution, StartupConfig
from dcmconf.model.objects import Connection, Device, NetworkAE, TransferCapability
from dcmconf.model.values import duration
from dcmconf.settings import Settings
from dcmconf.store.url import is_file

FORMAT = 2
log = logging.getLogger("dcmconf")


@dataclass(frozen=True)
class Item:
    """An `answer` of None records that the directory said no.

    The clock may be set back. So `order` says which item is the later one, and while the machine stays up,
    its `uptime` says how old one is.
    """

    directory: str
    identity: str
    kind: str
    query: str
    saved: float
    answer: Any
    order: int = 0
    boot: str = ""
    uptime: float = 0.0

    @property
    def age(self) -> float | None:
        """None if it cannot be told."""
        age = time.time() - self.saved
        if self.boot and self.boot == _boot():
            return round(max(age, Clock().now() - self.uptime), 3)
        return round(max(age, 0.0), 3) if age > -1 else None


@functools.cache
def _boot() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


def in_words(age: float | None) -> str:
    return "of unknown age, since the clock has been set back" if age is None else f"{duration(age)} old"


def _digest(*parts: str) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    """As `model_dump` would, which first spends 20 ms on building a serializer."""
    return base64.b64encode(value).decode() if isinstance(value, bytes) else vars(value)


def _read(path: Path) -> Item | None:
    try:
        if not (data := files.read_bytes(path, 64 * files.MEGABYTE)):  # A "no" that needed no room.
            return Item("", "", "", "", 0.0, None, path.stat().st_mtime_ns)
        head, _, body = data.partition(b"\n")
        if json.loads(head) not in (
            {"format": each, "sha256": hashlib.sha256(body).hexdigest()} for each in (1, FORMAT)
        ):
            raise ValueError
        item = Item(**json.loads(body))
        return item if item.order else replace(item, order=int(item.saved * 1e9))
    except (DcmconfError, OSError, ValueError, TypeError, RecursionError):
        if path.exists():
            log.warning("Ignored the damaged cache file %s.", path)
        return None


class Cache:
    def __init__(self, settings: Settings) -> None:
        url = (
            str(Path(settings.url).expanduser().resolve())
            if settings.url and is_file(settings.url)
            else settings.url
        )
        self._directory = url or f"DNS: {(settings.domain or 'the search list').lower().rstrip('.')}"
        self._identity = settings.bind_dn or (
            f"certificate {settings.client_cert.resolve()}" if settings.client_cert else "anonymous"
        )
        self._root = settings.folder("cache")
        self._folder = self._root / _digest(
            self._directory, self._identity, "" if url else settings.fallback_url or ""
        )

        self._unsaved: dict[Path, Item] = {}

    @property
    def folder(self) -> Path:
        return self._folder

    def _path(self, kind: str, query: str) -> Path:
        return self._folder / f"{kind}-{_digest(query)}.json"

    def _next_order(self) -> int:
        """Each file's time is its item's order."""
        latest = 0
        with contextlib.suppress(OSError), os.scandir(self._folder) as found:
            latest = max((each.stat().st_mtime_ns for each in found), default=0)
        return max(time.time_ns(), latest + 1000)

    def put(self, kind: str, query: str, answer: Any) -> bool:
        """Whether it is stored. A full disk must neither stop a modality nor keep an old answer alive."""
        path, order = self._path(kind, query), self._next_order()
        item = Item(
            self._directory, self._identity, kind, query, time.time(), answer, order, _boot(), Clock().now()
        )
        body = json.dumps(item, default=_plain).encode()
        head = json.dumps({"format": FORMAT, "sha256": hashlib.sha256(body).hexdigest()}).encode()
        self._unsaved.pop(path, None)
        try:
            self._write(path, head + b"\n" + body, order)
            return True
        except DcmconfError as error:
            log.warning("Not cached: %s", error)
        self._unsaved[path] = item = replace(item, answer=json.loads(body)["answer"])
        if answer is not None and (earlier := _read(path)) and earlier.answer == item.answer:
            return False
        # Its old room may do for the new answer; failing that, an empty file needs none.
        for data in (head + b"\n" + body, b""):
            with contextlib.suppress(DcmconfError, OSError):
                path.unlink(missing_ok=True)
                self._write(path, data, order)
                return bool(data)
        return False

    def _write(self, path: Path, data: bytes, order: int) -> None:
        files.private_folder(self._root)
        files.private_folder(self._folder)
        files.write_bytes(path, data)
        with contextlib.suppress(OSError):
            os.utime(path, ns=(order, order))

    def get(self, kind: str, query: str) -> Item | None:
        path = self._path(kind, query)
        return self._unsaved.get(path) or _read(path)

    def every(self, kind: str) -> Iterator[Item]:
        stored = (_read(path) for path in self._folder.glob(f"{kind}-*.json") if path not in self._unsaved)
        return filter(None, [*stored, *(each for each in self._unsaved.values() if each.kind == kind)])

    def forget_all(self) -> None:
        self._unsaved.clear()
        for path in self._folder.glob("*.json"):
            with contextlib.suppress(OSError):
                path.unlink()

    def forget(self, kind: str, query: str) -> None:
        """Kept as a refusal, so that no older answer can stand in for it."""
        if self._folder.exists() or self._unsaved:
            self.put(kind, query, None)


def items(settings: Settings) -> list[Item]:
    found = filter(None, map(_read, settings.folder("cache").glob("*/*.json")))
    return sorted(
        (item for item in found if item.answer is not None),
        key=lambda item: (item.directory, item.kind, item.query),
    )


def purge(settings: Settings) -> int:
    paths = list(settings.folder("cache").glob("*/*-*.json"))
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise files.file_error("remove", path, error) from None
    return len(paths)


# What was cached had been read tolerantly, so it is rebuilt without validation; the checksum vouches for it.


def resolution_from(answer: dict[str, Any], age: float | None) -> Resolution:
    endpoints = [Endpoint.model_construct(**each) for each in answer["endpoints"]]
    return Resolution.model_construct(**{**answer, "endpoints": endpoints, "source": "cache", "age": age})


def _binary(fields: dict[str, Any]) -> dict[str, Any]:
    return {**fields, "vendor_data": [base64.b64decode(each) for each in fields["vendor_data"]]}


def startup_from(answer: dict[str, Any], age: float | None) -> StartupConfig:
    fields = _binary(answer["device"])
    fields["connections"] = [Connection.model_construct(**each) for each in fields["connections"]]
    fields["aes"] = [
        NetworkAE.model_construct(
            **{
                **_binary(ae),
                "capabilities": [TransferCapability.model_construct(**each) for each in ae["capabilities"]],
            }
        )
        for ae in fields["aes"]
    ]
    peers = [resolution_from(peer, age) for peer in answer["peers"]]
    return StartupConfig.model_construct(
        **{
            **answer,
            "device": Device.model_construct(**fields),
            "peers": peers,
            "source": "cache",
            "age": age,
        }
    )
