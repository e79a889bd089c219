"""A copy of many entries that is brought up to date by reading only the devices that have changed."""

from collections.abc import Callable, Iterable
from typing import Generic, TypeVar, cast

from dcmconf.directory.reads import snapshot
from dcmconf.store import following, roots
from dcmconf.store.base import Scope, Store
from dcmconf.store.dialects.base import NO_ATTRIBUTES, UUID
from dcmconf.store.following import Touched
from dcmconf.store.ldap import LdapStore
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry, Values
from dcmconf.tree.filters import AtLeast, Filter

P = TypeVar("P")
_MANY = 2000  # From this many units on, one search for all is cheaper.
_TRIES, _PAUSE = 5, 0.04  # Enough for an everyday write to end.
# slapd shows a write's version a moment before its log has the write. So a version is asked about again.
_LOGGED_AFTER = 2.0  # seconds


def version_of(store: Store) -> object | None:
    """As `snapshot.version`. A replica that is catching up has entries from after its own version."""
    version = snapshot.version(store)
    if version and isinstance(store, LdapStore) and store.ask(roots.is_replica):
        later = AtLeast("entryCSN", max(cast(Values, version)).decode()[:-1] + "f")
        return None if store.search(store.layout.root, Scope.SUBTREE, later, [NO_ATTRIBUTES]) else version
    return version


class Mirror(Generic[P]):
    """For one account, and one run of a server. A unit is a device with all below it, or a registry's entry.

    `parts` holds what `digest` makes of the entries of each unit that meet `condition`.
    """

    def __init__(self, base: DN, condition: Filter, digest: Callable[[list[Entry]], P]) -> None:
        self._base, self._condition, self._digest = base, condition, digest
        self.parts: dict[DN, P] = {}
        self._uuids: dict[DN, list[str]] = {}
        self._since: Values = ()  # No write up to this version is missing.
        self._version: Values = ()
        self._known: frozenset[str] = frozenset()  # the writes since then that the parts show
        self._read_at = 0.0
        self._generation = 0

    def catch_up(self, store: LdapStore) -> int | None:
        """A number that is new whenever the parts are. None if they may be half changed, during a write."""
        for _ in range(_TRIES):
            version = cast(Values | None, version_of(store))
            if version and (not self._follow(store, version) or version_of(store) == version):
                return self._generation
            store.clock.sleep(_PAUSE)
        return None

    def _follow(self, store: LdapStore, version: Values) -> bool:
        """Whether anything was read."""
        if version == self._since == self._version:
            return False
        now, base, since = store.clock.now(), self._base, self._since
        logged = self._version if now - self._read_at > _LOGGED_AFTER else since
        touched = store.ask(lambda session: following.touched(session, base, since)) if since else None
        if touched and version == self._version and touched.uuids <= self._known:
            self._since = logged
            return False
        self._generation += 1
        if touched and (units := self._units(store, touched)) is not None:
            for unit in units:
                self._replace(store, [unit], self._search(store, unit))
            self._since = logged
        else:
            found = self._search(store, base)
            self._replace(store, list(self.parts), found)
            self._since = version
        self._version, self._read_at = version, now
        self._known = touched.uuids if touched else frozenset()
        return True

    def _units(self, store: LdapStore, touched: Touched) -> set[DN] | None:
        """None if it is all or many of them. What lies above the units may have brought others along."""
        depth = _depth(store)
        if any(dn.depth < depth and dn != store.layout.lease for dn in touched.names):
            return None
        units = {
            *(dn.ancestor(depth) for dn in touched.names if dn.depth >= depth),
            *(unit for unit, uuids in self._uuids.items() if not touched.uuids.isdisjoint(uuids)),
        }
        return units if len(units) < _MANY else None

    def _search(self, store: LdapStore, base: DN) -> list[Entry]:
        return store.search(base, Scope.SUBTREE, self._condition, ["*", UUID])

    def _replace(self, store: LdapStore, old: Iterable[DN], found: list[Entry]) -> None:
        depth, units = _depth(store), dict[DN, list[Entry]]()
        for entry in found:
            units.setdefault(entry.dn.ancestor(depth), []).append(entry)
        above: dict[DN, str] = {}
        uuids = {unit: self._uuids_of(store, entries, above) for unit, entries in units.items()}
        for unit in old:
            self.parts.pop(unit, None)
            self._uuids.pop(unit, None)
        self._uuids.update(uuids)
        self.parts.update((unit, self._digest(entries)) for unit, entries in units.items())

    def _uuids_of(self, store: LdapStore, entries: list[Entry], above: dict[DN, str]) -> list[str]:
        """With those of the entries above them, which would take them along if they were moved."""
        known = {entry.dn: entry.text(UUID) for entry in entries}
        for entry in entries:
            dn = entry.dn.parent
            while dn.depth > self._base.depth and dn not in known:
                if dn not in above:
                    found = store.search(dn, Scope.BASE, attributes=[UUID])
                    above[dn] = "".join(each.text(UUID) for each in found)
                known[dn], dn = above[dn], dn.parent
        return list(known.values())


def _depth(store: LdapStore) -> int:
    return store.layout.devices.depth + 1
