"""A working copy of what one write touches. Its difference from the store is the plan."""

import copy
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from dcmconf.directory.planning import consequences, serials
from dcmconf.directory.planning.plan import Plan, Purpose, Work
from dcmconf.directory.reads import queries
from dcmconf.errors import ConflictError, InvalidInputError, raise_all
from dcmconf.model.values import ANY_TITLE
from dcmconf.store.base import Scope, Store
from dcmconf.tree import dcm4che, schema
from dcmconf.tree.change import Add, Change, Delete, Modify, Rename
from dcmconf.tree.diff import Move, diff
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import of_class
from dcmconf.tree.layout import describe
from dcmconf.tree.rules import Inspector, Subschema
from dcmconf.tree.staging import is_marker, is_unfinished
from dcmconf.tree.tree import Tree

T = TypeVar("T")
_MANY = 100  # From this many devices on, one search for everything is cheaper than one for each.


class Draft:
    """Loads a device, or a registry entry, when it is first touched."""

    def __init__(self, store: Store, inputs: dict[object, Any] | None = None) -> None:
        self.store = store
        self.layout = store.layout
        self.before = Tree()
        self.after = Tree()
        self.notes: list[str] = []
        self.titles: list[str] = []
        self.places: dict[DN, str] = {}
        """Where an entry came from, such as a file's line, for errors."""
        self.forced = False
        """Whether to go ahead although something depends on what goes, or dcm4che cannot read a name."""
        self._archives: list[Entry] | None = None
        self._has_dcm4che: bool | None = None
        self._searched: set[DN] = set()
        self._holders: dict[frozenset[str], list[Entry]] = {}
        self._inputs = {} if inputs is None else inputs
        self._rebuilt: set[DN] = set()
        self._moves: list[Move] = []
        self._loaded: set[DN] = set()
        self._assumed: set[DN] = set()
        self._whole = False

    def restart(self) -> None:
        """Forget the edits, and keep what is loaded."""
        self.after, self._moves, self._rebuilt = Tree(self.before), [], set()

    def restarted(self) -> "Draft":
        """A second draft on what this one has loaded, without its edits."""
        other = copy.copy(self)
        other.before, other._loaded, other.notes = Tree(self.before), set(self._loaded), []
        other._searched = set(self._searched)
        other.restart()
        return other

    def input(self, key: object, read: Callable[[], T]) -> T:
        """What an edit takes from a file. A plan is checked by making it again, and from the same input."""
        if key not in self._inputs:
            self._inputs[key] = read()
        found: T = self._inputs[key]
        return found

    @property
    def is_whole(self) -> bool:
        return self._whole

    def archives(self) -> list[Entry]:
        """The dcm4chee archives that the store holds."""
        if self._archives is None:
            found = self.store.search(
                self.layout.devices, Scope.CHILDREN, of_class(dcm4che.ARCHIVE), ["objectClass"]
            )
            self._archives = sorted(found, key=lambda entry: entry.dn.key)
        return self._archives

    def has_dcm4che(self) -> bool:
        """Whether the store has dcm4che's schema. A file holds anything, so there the entries tell."""
        if self._has_dcm4che is None:
            if subschema := self.store.subschema():
                self._has_dcm4che = dcm4che.DEVICE.lower() in subschema.classes
            else:
                theirs = of_class(dcm4che.DEVICE)
                self._has_dcm4che = any(map(theirs.matches, self.after)) or bool(
                    self.store.search(self.layout.devices, Scope.CHILDREN, theirs, ["1.1"])
                )
        return self._has_dcm4che

    def _unit(self, dn: DN) -> DN:
        return dn.ancestor(self.layout.root.depth + 2) if dn.within(self.layout.root) else dn

    def _is_loaded(self, dn: DN) -> bool:
        return (self._whole and dn.within(self.layout.root)) or self._unit(dn) in self._loaded

    def _take(self, entries: Iterable[Entry]) -> None:
        lease = self.layout.lease
        for entry in entries:
            if not self._is_loaded(entry.dn) and not entry.dn.within(lease):
                self.before.put(entry)
                self.after.put(entry)

    def load(self, names: Iterable[DN]) -> None:
        units = dict.fromkeys(self._unit(dn) for dn in names if not self._is_loaded(dn))
        if len(units) > _MANY:
            self.load_all()
        for unit in units:
            if not self._is_loaded(unit):
                deep = unit.within(self.layout.root) and unit.depth == self.layout.root.depth + 2
                self._take(self.store.search(unit, Scope.SUBTREE if deep else Scope.BASE))
                self._loaded.add(unit)

    def load_all(self) -> None:
        if not self._whole:
            self._take(self.store.search(self.layout.root, Scope.SUBTREE))
            self._whole = True

    def assume_absent(self, dn: DN) -> None:
        """Saves a search after a listing of the siblings. A wrong guess fails as a stale plan."""
        self._loaded.add(dn)
        self._assumed.add(dn)

    def get(self, dn: DN) -> Entry | None:
        if not self._is_loaded(dn):
            self.load([dn])
        return self.after.get(dn)

    def children(self, dn: DN) -> list[Entry]:
        self.get(dn)
        return self.after.children(dn)

    def put(self, entry: Entry) -> Entry:
        self.get(entry.dn)
        self.after.put(entry)
        return entry

    def put_new(self, entry: Entry) -> Entry:
        """As `put`, with the classes that dcm4che needs where it is in use."""
        return self.put(dcm4che.with_auxiliary(entry) if self.has_dcm4che() else entry)

    def remove(self, dn: DN) -> list[Entry]:
        self.get(dn)
        return self.after.remove(dn)

    def move(self, old: DN, new: DN, keep_old: bool = False) -> None:
        """Rename a subtree, and leave references to it alone."""
        self.load([old, new])
        self.after.move(old, new, keep_old)
        self._moves.append((old, new))

    def is_moved(self, dn: DN) -> bool:
        return any(new == dn for _, new in self._moves)

    def with_referrers(self, subtrees: Collection[DN]) -> list[Entry]:
        """All entries of the draft, once it holds those that refer to these subtrees."""
        subtrees = [dn for dn in subtrees if dn not in self._searched]
        self._searched.update(subtrees)
        if names := [entry.dn for dn in subtrees for entry in self.before.subtree(dn)]:
            if len(subtrees) > _MANY:
                self.load_all()
            else:
                self.load(entry.dn for entry in self.store.referrers(names))
        return list(self.after)

    def referrers(self, dn: DN) -> list[Entry]:
        """The entries, as they are in this draft, that refer to `dn` or to something below it."""
        return [
            entry
            for entry in self.with_referrers([dn])
            if entry.redirected(lambda each: each.moved(dn, dn.parent)) is not entry
        ]

    def redirect(self, moves: Mapping[DN, DN]) -> None:
        """Make the references to these subtrees follow them."""

        def follow(dn: DN) -> DN:
            old = next(
                (above for depth in range(dn.depth, 0, -1) if (above := dn.ancestor(depth)) in moves), None
            )
            return dn.moved(old, moves[old]) if old else dn

        for entry in self.with_referrers(moves) if moves else ():
            self.after.put(entry.redirected(follow))

    def rename(self, old: DN, new: DN) -> None:
        """Rename a subtree, and make every reference follow."""
        self.redirect({old: new})
        self.move(old, new)

    def loose_ends(self) -> list[tuple[Entry, DN]]:
        """The connection references that this draft leaves with nothing to refer to."""
        return [
            (entry, dn)
            for entry in self.after
            for dn in entry.references(schema.CONNECTION_REFERENCE)
            if dn not in self.after
            and self._is_loaded(dn)
            and (dn in self.before or entry is not self.before.get(entry.dn))
        ]

    def find_device(self, name: str) -> Entry | None:
        dn = self.layout.device(name)
        if not self._is_loaded(dn):
            entries = queries.device_entries(self.store, name)
            self._take(entries)
            self._loaded.update([dn, *(entry.dn for entry in entries[:1])])
            dn = entries[0].dn if entries else dn
        return self.after.get(dn)

    def device(self, name: str, *, to_remove: bool = False) -> Entry:
        if not (entry := self.find_device(name)):
            raise queries.no_device(self.store, name)
        return entry if to_remove else self.finished(entry)

    def ae(self, title: str, *, to_remove: bool = False) -> Entry:
        found = queries.find_ae(self.store, title)
        entry = self.get(found.dn) or found
        return entry if to_remove else self.finished(entry)

    def finished(self, entry: Entry) -> Entry:
        """Refuses an entry that is unfinished, or is part of what is."""
        for depth in range(self.layout.devices.depth + 1, entry.dn.depth + 1):
            dn = entry.dn.ancestor(depth)
            if dn in self._rebuilt:
                break
            if (stored := self.before.get(dn)) and is_unfinished(stored) and dn in self.after:
                raise ConflictError(unfinished(stored))
        return entry

    def or_anew(self, entry: Entry | None) -> Entry | None:
        """For an edit that describes a device or an AE: one that is unfinished goes, to be built anew."""
        if entry is None or entry is not self.before.get(entry.dn) or not is_unfinished(entry):
            return entry
        self.after.remove(entry.dn)
        self._rebuilt.add(entry.dn)
        return None

    def _half_described(self) -> Iterator[str]:
        """Only a description of all that is left of an unfinished device or AE may take its place."""
        for dn in self._rebuilt:
            left, built = self.before.subtree(dn), self.after.get(dn)
            if built and built.differences(left[0]):
                lacking = [each for each in left if each.dn not in self.after and not is_marker(each)]
                if lacking or not self.after.children(dn):
                    what = f"its {describe(lacking[0])}" if lacking else "all of it"
                    yield f"{self.place(built)}This does not describe {what}. {unfinished(left[0])}"

    def holders(self, titles: Sequence[str]) -> dict[str, list[Entry]]:
        """For each title, the AEs that answer to it once this draft is applied."""
        elsewhere = [] if self._whole else self._stored_holders(titles)
        found: dict[str, list[Entry]] = {title: [] for title in titles}
        for entry in (*self.after, *(entry for entry in elsewhere if not self._is_loaded(entry.dn))):
            for title in set(queries.titles_of(entry)) if entry.is_a(schema.AE) else ():
                if title in found:
                    found[title].append(entry)
        return found

    def _stored_holders(self, titles: Sequence[str]) -> list[Entry]:
        if (key := frozenset(titles)) not in self._holders:
            self._holders[key] = queries.holders(self.store, titles)
        return self._holders[key]

    def place(self, entry: Entry) -> str:
        """The beginning of a message about an entry."""
        where = self.places.get(entry.dn) or self.places.get(self._unit(entry.dn))
        return f"{where}: " if where else ""

    def changes(self) -> list[Change]:
        return diff(self.before, self.after, self._moves)

    def plan(self, edit: "Edit") -> Plan:
        """Every reason why the store would refuse is raised here, before the first write."""
        purpose = edit(self)
        purpose = Purpose(purpose) if isinstance(purpose, str) else purpose
        raise_all(sorted(self._half_described()), "nothing was written", ConflictError)
        consequences.complete(self, is_undo=purpose.is_undo)
        changes = self.changes()
        if not purpose.is_undo:  # What is being put back was there before, right or wrong.
            raise_all(list(self.faults(changes)), "nothing was written")
            consequences.require_loadable(self, changes)
        objections = self.store.objections(changes)
        kind = ConflictError if all(each.is_conflict for each in objections) else InvalidInputError
        raise_all([self.place(each.entry) + each.text for each in objections], "nothing was written", kind)
        self.notes += consequences.advice(self, changes)
        clashes = self.clashes(changes)
        for text, refused in serials.twins(self, changes):
            (clashes if refused and not purpose.is_undo else self.notes).append(text)
        raise_all(clashes, "nothing was written", ConflictError)
        inputs = self._inputs  # Not the draft itself, which may be large.
        work = Work(
            changes,
            self.store.identity,
            self.before,
            self.after,
            purpose,
            lambda store: Draft(store, inputs).plan(edit),
        )
        return Plan(purpose.summary, self.titles, self.notes, work)

    def faults(self, changes: list[Change]) -> Iterator[str]:
        inspector = Inspector()
        unusual = []
        for change in changes:
            if isinstance(change, Rename):
                entry = change.entry.renamed(change.to)
                faults = list(inspector.faults(entry, [name for name, _ in change.to.rdn]))
                yield from (f"{self.place(entry)}{describe(entry)}: {fault}" for _, fault in faults)
            elif isinstance(change, Add | Modify):
                entry = change.entry if isinstance(change, Add) else change.after
                touched = None if isinstance(change, Add) else change.before.differences(entry)
                faults = list(inspector.faults(entry, touched))
                yield from (f"{self.place(entry)}{describe(entry)}: {fault}" for _, fault in faults)
                if not faults and not _is_standard(entry):
                    unusual.append(entry)
        if unusual and (subschema := self.store.subschema()):
            yield from self._misfits(subschema, unusual)

    def _misfits(self, subschema: Subschema, entries: list[Entry]) -> Iterator[str]:
        first: dict[str, list[Entry]] = {}
        for entry in entries:
            classes, attributes = subschema.misfits(entry)
            for name in (
                *(f"class {name}" for name in classes),
                *(f"attribute {name}" for name in attributes),
            ):
                first.setdefault(name, []).append(entry)
            # Access rules may hide a required attribute, so only what the change brings about counts.
            earlier = list(subschema.faults(old)) if (old := self.before.get(entry.dn)) else []
            for fault in () if classes else subschema.faults(entry):
                if fault not in earlier:
                    yield f"{self.place(entry)}{describe(entry)}: {fault}"
        for name, users in first.items():
            others = f" and {len(users) - 1} more" if len(users) > 1 else ""
            yield (
                f"{self.place(users[0])}The server's schema cannot hold {name}, in "
                f"{describe(users[0])}{others}."
            )
        if first:
            yield "Load the missing schema (see 'dcmconf schema --help'), or import with --standard-only."

    def clashes(self, changes: list[Change]) -> list[str]:
        # Whoever has taken a template's title just now has its reservation too, and the plan is made anew.
        arrivals = {
            title: entry
            for title, entry in arriving_titles(changes).items()
            if not (self._assumed and self.layout.reservation(title).dn in self._assumed)
        }
        problems = []
        for title, holders in self.holders(list(arrivals)).items() if arrivals else ():
            if others := [entry for entry in holders if entry.dn != arrivals[title].dn][: len(holders) - 1]:
                problems.append(f"{self.place(arrivals[title])}{taken(title, others[0])}")
        return problems


Edit = Callable[[Draft], str | Purpose]
"""Changes a draft, and returns the summary of its plan."""


def unfinished(entry: Entry) -> str:
    return (
        f"The {describe(entry)} is unfinished: a write is under way, or was cut off. If 'dcmconf recover' "
        "does not mend it, import a file that has all of it, or remove it."
    )


def taken(title: str, holder: Entry) -> str:
    return f"AE title {title!r} is taken by device {holder.dn.parent.name!r}."


def arriving_titles(changes: Iterable[Change]) -> dict[str, Entry]:
    """The titles that AEs get through `changes`, with the AE that gets each."""
    arrivals: dict[str, Entry] = {}
    for change in changes:
        if isinstance(change, Delete):
            continue
        if isinstance(change, Modify):
            old, new = queries.titles_of(change.before), change.after
        elif isinstance(change, Rename):
            old, new = queries.titles_of(change.entry), change.entry.renamed(change.to)
        else:
            old, new = [], change.entry
        if new.is_a(schema.AE):
            arrivals.update((title, new) for title in queries.titles_of(new) if title not in old)
    arrivals.pop(ANY_TITLE, None)
    return arrivals


_STANDARD = {
    each.name.lower(): {"objectClass", *each.must.split(), *each.may.split()}
    for each in schema.STANDARD_CLASSES
}


def _is_standard(entry: Entry) -> bool:
    """Whether any server with the DICOM schema holds this, so that its schema need not be fetched."""
    classes = entry.classes - {"top"}
    return len(classes) == 1 and entry.attributes.keys() <= _STANDARD.get(next(iter(classes)), set())
