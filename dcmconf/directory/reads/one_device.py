"""Reads one device whole, together with a snapshot of the same moment."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from dcmconf.directory.reads import snapshot
from dcmconf.directory.reads.queries import SERIAL, answering, no_ae, no_device, only_ae, titled, titles_of
from dcmconf.directory.reads.snapshot import InFluxError, Snapshot
from dcmconf.errors import ConflictError, NotFoundError
from dcmconf.model.objects import Device
from dcmconf.model.values import squeeze
from dcmconf.store.base import Scope, Store
from dcmconf.tree import mapping, schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import Equals, Filter
from dcmconf.tree.layout import lease_below
from dcmconf.tree.staging import is_unfinished
from dcmconf.tree.tree import Tree

_TRUSTED = mapping.attribute_of(Device, "authorized_certificates")


class _WrittenMeanwhile(Exception):
    pass


class Question(NamedTuple):
    """`choose` picks the device from what `wanted` finds, or says why there is none."""

    asked: str
    wanted: Filter
    key: str
    choose: Callable[[Tree], DN]


@dataclass(frozen=True)
class Found:
    question: Question
    dn: DN
    entries: Tree
    moment: Snapshot

    @property
    def entry(self) -> Entry:
        return self.entries.get(self.dn) or Entry(self.dn, {})

    @property
    def peers(self) -> list[str]:
        aes = (ae for ae in self.entries.children(self.dn, schema.AE) if not is_unfinished(ae))
        return list(dict.fromkeys(title for ae in aes for title in ae.texts(schema.PREFERRED[0])))

    @property
    def trusted(self) -> list[DN]:
        return self.entry.references(_TRUSTED)

    @property
    def is_the_one(self) -> bool:
        return any(map(self.question.wanted.matches, (self.entry, *self.entries.children(self.dn))))

    def finished(self) -> Self:
        """Without what is unfinished, which for a reader is not there."""
        for entry in list(filter(is_unfinished, (self.entry, *self.entries.children(self.dn)))):
            self.entries.remove(entry.dn)
        if not self.is_the_one:
            raise NotFoundError(f"{self.question.asked} is being added or removed.")
        return self

    def model(self) -> Device:
        return mapping.read_device(self.entries, self.entry)


def by_name(store: Store, name: str) -> Question:
    if not name.strip():
        raise no_device(store, name)
    dn, wanted = store.layout.device(name), Equals(schema.DEVICE_NAME, name)

    def choose(found: Tree) -> DN:
        # Other tools may have named the entry by something else.
        if not (
            named := [
                each.dn
                for each in found.children(store.layout.devices, schema.DEVICE)
                if wanted.matches(each)
            ]
        ):
            raise no_device(store, name)
        return dn if dn in named else named[0]

    return Question(f"Device {name!r}", wanted, snapshot.device_key(dn), choose)


def by_title(title: str) -> Question:
    if not title.strip():
        raise NotFoundError(f"{no_ae(title)}.")

    def choose(found: Tree) -> DN:
        return only_ae(
            [each for each in found if each.is_a(schema.AE) and squeeze(title) in titles_of(each)], title
        ).dn.parent

    return Question(f"AE {title!r}", titled([title.strip()]), snapshot.title_key(squeeze(title)), choose)


def by_serial(store: Store, serial: str) -> Question:
    unknown = NotFoundError(f"No device has the serial number {serial!r}.")
    if not serial.strip():
        raise unknown

    def choose(tree: Tree) -> DN:
        found = list(
            filter(Equals(SERIAL, serial).matches, tree.children(store.layout.devices, schema.DEVICE))
        )
        found = [entry for entry in found if entry.text(schema.INSTALLED) == "TRUE"] or found
        found = [entry for entry in found if not is_unfinished(entry)] or found[:1]
        if not found:
            raise unknown
        if len(found) > 1:
            names = ", ".join(sorted(repr(entry.dn.name) for entry in found))
            raise ConflictError(f"Several devices have the serial number {serial!r}: {names}. Ask by name.")
        return found[0].dn

    return Question(f"Device {serial!r}", Equals(SERIAL, serial), snapshot.serial_key(serial), choose)


def read(store: Store, question: Question, *, with_peers: bool = False) -> Found:
    """The snapshot's search cannot ask for a subtree, so that is shown to be the same before and after."""
    try:
        return _read(store, question, with_peers, hoping=True)
    except _WrittenMeanwhile:
        return _read(store, question, with_peers, hoping=False)


def _read(store: Store, question: Question, with_peers: bool, *, hoping: bool) -> Found:
    """While nobody writes, the directory's version shows that, and each entry's own is not needed."""
    first = snapshot.at_one_moment(store, question.wanted, versioned=True)
    try:
        dn = question.choose(first.tree)
    except (NotFoundError, ConflictError) as error:
        first.require_whole([question.key])
        if isinstance(error, ConflictError) and first.is_amid_plan:  # One of them may be a hidden copy.
            raise InFluxError(first.lease) from None
        raise
    hoping = hoping and first.nothing_written_since(first)
    found = Found(
        question, dn, Tree(store.search(dn, Scope.SUBTREE)) if hoping else _subtree(store, dn), first
    )
    if not found.is_the_one:
        raise InFluxError(first.lease)
    peers, trusted = (found.peers, found.trusted) if with_peers else ([], [])
    names = [lease_below(dn), *trusted, *([store.layout.root] if with_peers else [])]
    last = snapshot.with_surroundings(store, answering(peers) if peers else None, names, versioned=True)
    if not (store.atomic or last.nothing_written_since(first)):
        if hoping:
            raise _WrittenMeanwhile
        before, after = (
            [each.attributes for each in tree.subtree(dn)] for tree in (found.entries, _subtree(store, dn))
        )
        if before != after:
            raise InFluxError(last.lease)
    devices = filter(None, map(store.layout.device_of, (dn, *trusted)))
    titles = (snapshot.title_key(squeeze(peer)) for peer in peers)
    last.require_whole([question.key, *map(snapshot.device_key, devices), *titles], [dn])
    return replace(found, moment=last)


def _subtree(store: Store, dn: DN) -> Tree:
    return Tree(store.search(dn, Scope.SUBTREE, attributes=["*", "entryCSN"]))


def _shown(store: Store, question: Question) -> Found:
    """One that is unfinished though no plan is pending is shown as it is, so that it can be dealt with."""

    def attempt(store: Store) -> Found:
        found = read(store, question)
        if found.moment.is_amid_plan:
            return found.finished()
        return snapshot.unless_marked(found, filter(is_unfinished, found.entries))

    return snapshot.patiently(store, attempt)


def entries(store: Store, name: str) -> list[Entry]:
    return [entry.updated({"entryCSN": ()}) for entry in _shown(store, by_name(store, name)).entries]


def device(store: Store, name: str) -> Device:
    return _shown(store, by_name(store, name)).model()


def found_by_title(store: Store, title: str) -> Found:
    return _shown(store, by_title(title))


def device_of(store: Store, title: str) -> Device:
    return found_by_title(store, title).model()
