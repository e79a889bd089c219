"""The last good answers, on disk (H.1.6), kept apart by directory and by who asked."""

import base64
import contextlib
import hashlib
import json
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dcmconf import files
from dcmconf.errors import DcmconfError
from dcmconf.model.answers import Endpoint, Resolution, StartupConfig
from dcmconf.model.objects import Connection, Device, NetworkAE, TransferCapability
from dcmconf.settings import Settings
from dcmconf.store.url import is_file

FORMAT = 1
log = logging.getLogger("dcmconf")


@dataclass(frozen=True)
class Item:
    """An `answer` of None records that the directory said no."""

    directory: str
    identity: str
    kind: str
    query: str
    saved: float
    answer: Any

    @property
    def age(self) -> float:
        return round(max(0.0, time.time() - self.saved), 3)


def _digest(*parts: str) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    """As `model_dump` would, which first spends 20 ms on building a serializer."""
    return base64.b64encode(value).decode() if isinstance(value, bytes) else vars(value)


def _read(path: Path) -> Item | None:
    try:
        head, _, body = files.read_bytes(path, 64 * files.MEGABYTE).partition(b"\n")
        if json.loads(head) != {"format": FORMAT, "sha256": hashlib.sha256(body).hexdigest()}:
            raise ValueError
        return Item(**json.loads(body))
    except (DcmconfError, ValueError, TypeError, RecursionError):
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

    def _path(self, kind: str, query: str) -> Path:
        return self._folder / f"{kind}-{_digest(query)}.json"

    def put(self, kind: str, query: str, answer: Any) -> None:
        """A full disk or a read-only one must not keep a modality from starting."""
        item = Item(self._directory, self._identity, kind, query, time.time(), answer)
        body = json.dumps(item, default=_plain).encode()
        head = json.dumps({"format": FORMAT, "sha256": hashlib.sha256(body).hexdigest()}).encode()
        try:
            files.private_folder(self._root)
            files.private_folder(self._folder)
            files.write_bytes(self._path(kind, query), head + b"\n" + body)
        except DcmconfError as error:
            log.warning("Not cached: %s", error)

    def get(self, kind: str, query: str) -> Item | None:
        return _read(self._path(kind, query))

    def every(self, kind: str) -> Iterator[Item]:
        return filter(None, map(_read, self._folder.glob(f"{kind}-*.json")))

    def forget_all(self) -> None:
        for path in self._folder.glob("*.json"):
            with contextlib.suppress(OSError):
                path.unlink()

    def forget(self, kind: str, query: str) -> None:
        """Kept as a refusal, so that no older answer can stand in for it."""
        if self._folder.exists():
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


def resolution_from(answer: dict[str, Any], age: float) -> Resolution:
    endpoints = [Endpoint.model_construct(**each) for each in answer["endpoints"]]
    return Resolution.model_construct(**{**answer, "endpoints": endpoints, "source": "cache", "age": age})


def _binary(fields: dict[str, Any]) -> dict[str, Any]:
    return {**fields, "vendor_data": [base64.b64decode(each) for each in fields["vendor_data"]]}


def startup_from(answer: dict[str, Any], age: float) -> StartupConfig:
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
