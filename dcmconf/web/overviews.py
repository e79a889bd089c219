"""Each account's view of the whole site, kept for as long as the directory shows that nothing has changed."""

import threading
import time
from collections import OrderedDict
from typing import NamedTuple

from dcmconf.directory.api import Directory
from dcmconf.directory.reads import relations, snapshot
from dcmconf.model.overview import Overview

MAX_AGE = 300  # seconds. A server's access rules can change without a write to its data.
MAX_DEVICES, MAX_ACCOUNTS = 30_000, 100


class _Kept(NamedTuple):
    version: object
    read: float
    overview: Overview


class Overviews:
    def __init__(self) -> None:
        self._kept: OrderedDict[tuple[str | None, str], _Kept] = OrderedDict()
        self._guard = threading.Lock()

    def of(self, directory: Directory) -> Overview:
        store, now = directory._store, time.monotonic()
        key, version = (directory._settings.bind_dn, store.url), snapshot.version(store)
        with self._guard:
            kept = self._kept.get(key)
            if kept and kept.version == version and now - kept.read < MAX_AGE:
                self._kept.move_to_end(key)
                return kept.overview
            self._kept.pop(key, None)
        overview = relations.overview(store)
        if version and snapshot.version(store) == version:
            self._keep(key, _Kept(version, now, overview))
        return overview

    def _keep(self, key: tuple[str | None, str], kept: _Kept) -> None:
        with self._guard:
            self._kept[key] = kept
            while len(self._kept) > 1 and (
                len(self._kept) > MAX_ACCOUNTS
                or sum(len(each.overview.devices) for each in self._kept.values()) > MAX_DEVICES
            ):
                self._kept.popitem(last=False)
