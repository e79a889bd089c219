"""Reads that show the directory as it was before a write or as it is after it, and never between.

One small search is a snapshot. So an answer is drawn from a single search, which also brings the lease; the
searches before it only find out what to ask for. The lease's notice says whether that answer is half changed.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

from dcmconf.engine import header
from dcmconf.errors import UnreachableError
from dcmconf.store.base import Scope, Store
from dcmconf.store.memory import MemoryStore
from dcmconf.tree import schema
from dcmconf.tree.dn import DN, fold
from dcmconf.tree.entry import Entry, Values
from dcmconf.tree.filters import EVERYTHING, All, AnyOf, Equals, Filter, Named
from dcmconf.tree.layout import LEASE_NAME, describe, lease_below
from dcmconf.tree.staging import is_unfinished
from dcmconf.tree.tree import Tree

T = TypeVar("T")
PATIENCE = 2.0  # seconds
ANYTHING = ""
_VERSION = "contextCSN"  # With OpenLDAP's syncprov, every write changes this in the base entry.
_MAX_NAMES = 1000
MARKERS = All(Equals("objectClass", header.CLASS), Equals("cn", LEASE_NAME))
log = logging.getLogger("dcmconf")


class InFluxError(UnreachableError):
    """The answer is being changed."""

    def __init__(self, lease: Entry | None = None) -> None:
        what = "a write"
        if lease and (found := header.header_of(lease)).intent:
            what = f"a write by {found.author} ({found.summary})"
        super().__init__(
            f"The directory is in the middle of {what}. If that was cut off, 'dcmconf recover' settles it."
        )


class _Marked(Exception):
    """The answer includes a device that is changed without the lease. That must not deny anyone the rest."""

    def __init__(self, answer: Any, what: str) -> None:
        self.answer, self.what = answer, what


def unless_marked(answer: T, marks: Iterable[Entry]) -> T:
    """Within `patiently`, asks again while there are markers or unfinished entries; in the end, warns."""
    if mark := next(iter(marks), None):
        raise _Marked(answer, describe(mark) if is_unfinished(mark) else f"device {mark.dn.parent.name!r}")
    return answer


def device_key(dn: DN) -> str:
    return f"device {dn.key}"


def title_key(title: str) -> str:
    return f"title {title}"


def serial_key(serial: str) -> str:
    return f"serial {fold('dicomDeviceSerialNumber', serial)}"


def marker(device: DN) -> Entry:
    return Entry.new(lease_below(device), header.CLASS)


@dataclass(frozen=True)
class Snapshot:
    tree: Tree
    lease: Entry | None
    version: Values = ()
    surroundings: Sequence[DN] = ()

    @property
    def is_amid_plan(self) -> bool:
        return self.lease is not None and bool(header.header_of(self.lease).intent)

    def is_torn(self, keys: Iterable[str]) -> bool:
        return self.lease is not None and header.may_be_torn(self.lease, keys)

    def require_whole(self, keys: Iterable[str], devices: Iterable[DN] = ()) -> None:
        """`devices` are those whose own accounts may be changing them."""
        if self.is_torn(keys):
            raise InFluxError(self.lease)
        if any(lease_below(dn) in self.tree for dn in devices):
            raise InFluxError

    def nothing_written_since(self, earlier: "Snapshot") -> bool:
        return bool(self.version) and self.version == earlier.version and not (self.lease or earlier.lease)

    def aes(self) -> list[Entry]:
        """Those that are there for readers."""
        found = (entry for entry in self.tree if entry.is_a(schema.AE) and not is_unfinished(entry))
        return [ae for ae in found if (device := self.tree.get(ae.dn.parent)) and not is_unfinished(device)]


def patiently(store: Store, attempt: Callable[[Store], T]) -> T:
    """Ask again while the answer is being changed; but a reader does not wait for a writer that has gone."""
    clock, tries = store.clock, 0
    deadline = clock.now() + PATIENCE
    while True:
        tries += 1
        last = store.atomic or (tries >= 3 and clock.now() > deadline)
        try:
            return attempt(store.frozen() if isinstance(store, MemoryStore) else store)
        except InFluxError:
            if last:
                raise
        except _Marked as marked:
            if last:
                log.warning("The %s may be half written; see 'dcmconf check'.", marked.what)
                return cast(T, marked.answer)
        clock.sleep(clock.up_to(min(0.01 * 2**tries, 0.25)))


def take(
    store: Store, condition: Filter | None = None, names: Iterable[DN] = (), *, versioned: bool = False
) -> Snapshot:
    """The entries of devices that meet `condition`, the named ones, and the lease."""
    layout, named = store.layout, dict.fromkeys([*names, store.layout.lease])
    base = layout.root.parent if versioned and layout.root.parent.depth else layout.root
    inside = [dn for dn in named if dn.within(layout.root)]
    found: list[Entry] = []
    if not store.atomic and len(inside) <= _MAX_NAMES:
        wanted = AnyOf(Named(base), *map(Named, inside), *filter(None, [condition]))
        found = store.search(base, Scope.SUBTREE, wanted, ["*", _VERSION] if versioned else ())
    if top := next((entry for entry in found if entry.dn == base), None):
        found = [entry for entry in found if entry.dn.within(layout.devices) or entry.dn in named]
        found += store.read([dn for dn in named if not dn.within(layout.root)])
    else:  # Not every server knows entryDN, or shows its base entry.
        found = store.search(layout.devices, Scope.SUBTREE, condition) if condition else []
        found += store.read(list(named))
    tree = Tree(found)
    lease = next(iter(tree.remove(layout.lease)), None)
    return Snapshot(tree, lease, top.get(_VERSION) if top else ())


def version(store: Store) -> object | None:
    """Equal only while nothing has been written. None if the store cannot tell, or is being written to."""
    if isinstance(store, MemoryStore):
        return store.version()
    now = take(store, versioned=True)
    return None if now.lease else now.version or None


def at_one_moment(
    store: Store, condition: Filter | None, names: Sequence[DN] = (), *, versioned: bool = False
) -> Snapshot:
    """As `take`.

    Where a search is no snapshot, the same answer has to come before the lease is read and after.
    """
    snapshot = take(store, condition, names, versioned=versioned)
    if not store.has_snapshots:
        first, second = (
            {each.dn: each.attributes for each in one.tree}
            for one in (snapshot, take(store, condition, names))
        )
        if first != second:
            raise InFluxError(snapshot.lease)
    return snapshot


def with_surroundings(
    store: Store,
    condition: Filter | None,
    names: Sequence[DN] = (),
    *,
    versioned: bool = False,
    guess: Sequence[DN] = (),
) -> Snapshot:
    """As `take`, and with the device and the connections of every AE that is found.

    A `guess` at those saves the first search, and if it is wrong costs no more than that would have.
    """
    asked: dict[DN, None] = {}
    needed = guess
    if condition and not guess:
        attributes = ["objectClass", schema.CONNECTION_REFERENCE]
        needed = _surroundings(store.search(store.layout.devices, Scope.SUBTREE, condition, attributes))
    for _ in range(5):
        asked.update(dict.fromkeys(needed))
        snapshot = at_one_moment(store, condition, [*names, *asked], versioned=versioned)
        needed = _surroundings(snapshot.tree)
        if all(dn in asked for dn in needed):
            return replace(snapshot, surroundings=needed)
    raise InFluxError


def _surroundings(found: Iterable[Entry]) -> list[DN]:
    return [
        dn
        for ae in found
        if ae.is_a(schema.AE)
        for dn in (ae.dn.parent, lease_below(ae.dn.parent), *ae.references(schema.CONNECTION_REFERENCE))
        if ae.dn.parent in (dn, dn.parent)  # No other counts, and asking for one might be refused.
    ]


def listing(store: Store, condition: Filter) -> Tree:
    """All devices' entries that meet `condition`, which has to let their parents through too."""

    wanted = AnyOf(condition, MARKERS)

    def attempt(store: Store) -> Tree:
        snapshot = take(store, wanted)
        # A large search is no snapshot; a device that was renamed meanwhile shows by its orphans.
        if any(_is_orphan(entry, snapshot.tree, store) for entry in snapshot.tree):
            snapshot = take(store, wanted)
        tree = snapshot.tree
        if snapshot.is_torn([ANYTHING]):
            tree = Tree(filter(wanted.matches, _whole(store)))
        return unless_marked(without_unfinished(tree), filter(MARKERS.matches, tree))

    return patiently(store, attempt)


def without_unfinished(tree: Tree) -> Tree:
    """Takes them out of `tree` itself."""
    for entry in list(filter(is_unfinished, tree)):
        tree.remove(entry.dn)
    return tree


def _is_orphan(entry: Entry, tree: Tree, store: Store) -> bool:
    return entry.dn.depth > store.layout.devices.depth + 1 and entry.dn.parent not in tree


def everything(store: Store) -> Tree:
    """All entries, but for what is unfinished."""

    def attempt(store: Store) -> Tree:
        tree = _whole(store)
        marks = [entry for entry in tree if MARKERS.matches(entry) or is_unfinished(entry)]
        for entry in marks:
            tree.remove(entry.dn)
        return unless_marked(tree, marks)

    return patiently(store, attempt)


def _whole(store: Store) -> Tree:
    layout, first = store.layout, take(store, versioned=True)
    tree = Tree(store.search(layout.root, Scope.SUBTREE, EVERYTHING))
    if not store.atomic and take(store, versioned=True).version != first.version:
        raise InFluxError(first.lease)
    held = Tree(tree.remove(layout.lease))
    if (lease := held.get(layout.lease)) and header.header_of(lease).intent:
        from dcmconf.engine import rewind

        if not rewind.to_whole_state(tree, held, lease):
            raise InFluxError(lease)
    return tree
