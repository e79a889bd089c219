"""Each account's views of the whole site, which every request brings up to date before it uses them."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from dcmconf.directory.api import Directory
from dcmconf.directory.edits import registry
from dcmconf.directory.reads import relations, snapshot
from dcmconf.directory.reads.mirror import Mirror, version_of
from dcmconf.model.answers import Reservation
from dcmconf.model.overview import Overview, Part
from dcmconf.monitor.results import Result, Results
from dcmconf.store import following, roots
from dcmconf.store.base import Store
from dcmconf.store.ldap import LdapStore
from dcmconf.tree import schema
from dcmconf.tree.filters import AnyOf, of_class
from dcmconf.tree.layout import Layout

P = TypeVar("P")
T = TypeVar("T")
MAX_AGE = 300  # seconds. The access rules of a site's own server can change without a write to its data.
MAX_ROWS, MAX_VIEWS = 30_000, 200


@dataclass(frozen=True)
class Subject(Generic[P, T]):
    """`assemble` makes from a mirror's parts, and from the view before, what `read` gives from a store."""

    read: Callable[[Store], T]
    mirror: Callable[[Layout], Mirror[P | None]]
    assemble: Callable[[list[P], T | None], T]
    size: Callable[[T], int]


SITE = Subject[Part, Overview](
    relations.overview,
    lambda layout: Mirror(
        layout.devices,
        AnyOf(relations.RELATED, snapshot.MARKERS),
        lambda entries: relations.finished_part(entries, layout),
    ),
    Overview,
    lambda site: len(site.devices),
)
TITLES = Subject[list[registry.Claim], list[Reservation]](
    registry.titles,
    lambda layout: Mirror(
        layout.root, AnyOf(registry.WITH_TITLE, of_class(schema.DEVICE)), registry.claims_in
    ),
    lambda parts, _: registry.reservations([claim for part in parts for claim in part]),
    lambda titles: len(titles) // 4,  # They take that much less room than devices.
)


class _View(Generic[P, T]):
    def __init__(self, subject: Subject[P, T]) -> None:
        self._subject, self._guard = subject, threading.Lock()
        self._mirror: Mirror[P | None] | None = None
        self._era: object = None
        self._assembled: tuple[int, T] | None = None
        self._whole: tuple[object, float, T] | None = None
        self.size = 0

    def current(self, store: Store) -> T:
        view = self._followed(store) if isinstance(store, LdapStore) else None
        view = self._read(store) if view is None else view
        self.size = self._subject.size(view)
        return view

    def _followed(self, store: LdapStore) -> T | None:
        """A server may start with other rules, or a backup's data; and an account's role may change."""
        if not (run := store.ask(following.run_of)):
            return None
        # A replica that has lost its writer halfway through catching up does not tell of its deletions.
        period = time.monotonic() // MAX_AGE if store.ask(roots.is_replica) else None
        era = run, store.withholds_secrets(), store.layout, period
        with self._guard:
            if self._mirror is None or era != self._era:
                self._mirror, self._era = self._subject.mirror(store.layout), era
                self._assembled = self._whole = None
            if (generation := self._mirror.catch_up(store)) is None:
                return None
            if not self._assembled or self._assembled[0] != generation:
                parts = [part for part in self._mirror.parts.values() if part is not None]
                if len(parts) < len(self._mirror.parts):
                    return None
                earlier = self._assembled[1] if self._assembled else None
                self._assembled, self._whole = (generation, self._subject.assemble(parts, earlier)), None
            return self._assembled[1]

    def _read(self, store: Store) -> T:
        version, now, kept = version_of(store), time.monotonic(), self._whole
        if kept and kept[0] == version and now - kept[1] < MAX_AGE:
            return kept[2]
        self._whole = None
        view = self._subject.read(store)
        if version and version_of(store) == version:
            self._whole = version, now, view
        return view


class Kept:
    def __init__(self) -> None:
        self._views: OrderedDict[object, _View[Any, Any]] = OrderedDict()
        self._guard = threading.Lock()
        self._results: tuple[object, dict[str, Result]] = None, {}

    def results(self, directory: Directory) -> dict[str, Result]:
        """The monitor's latest, which change only with a round. They are the same for every account."""
        results, kept = Results(directory._settings), self._results
        version = directory.identity, results.last_round(directory.identity)
        if kept[0] != version:
            self._results = kept = version, results.latest(directory.identity)
        return kept[1]

    def of(self, directory: Directory, subject: Subject[P, T]) -> T:
        key = directory._settings.bind_dn, directory.url, subject
        with self._guard:
            view: _View[P, T] = self._views.setdefault(key, _View(subject))
            self._views.move_to_end(key)
            while len(self._views) > 2 and (
                len(self._views) > MAX_VIEWS or sum(each.size for each in self._views.values()) > MAX_ROWS
            ):
                self._views.popitem(last=False)
        return view.current(directory._store)
