"""What every plan is held to, whichever edit has made it: for references, and for dcm4che's sake."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from dcmconf.directory.planning import arrivals, dependents, fallout
from dcmconf.errors import ConflictError, InvalidInputError, raise_all
from dcmconf.store.base import Scope
from dcmconf.tree import dcm4che, schema
from dcmconf.tree.change import Add, Change, Delete, Modify, Rename, subject
from dcmconf.tree.dcm4che import Registry
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import All, AnyOf, Equals, of_class
from dcmconf.tree.layout import describe
from dcmconf.tree.tree import Tree

if TYPE_CHECKING:
    from dcmconf.directory.planning.draft import Draft

# What an archive looks up of a peer, and then keeps in its cache.
_OF_A_PEER = {
    schema.TITLE,
    schema.ALIAS,
    schema.INSTALLED,
    schema.CONNECTION_REFERENCE,
    "dicomAssociationAcceptor",
    "dicomHostname",
    "dicomPort",
    "dicomTLSCipherSuite",
    schema.FIXED_ADDRESS,
}


def complete(draft: "Draft", *, is_undo: bool) -> None:
    """Refuse a draft that takes away what something depends on, and keep dcm4che's registries whole."""
    if not is_undo:
        _keep_services_with_peers(draft)
    found = dependents.left_dangling(draft, dependents.gone_names(draft))
    if (needed := [each for each in found if not each.is_preference]) and not draft.forced:
        raise dependents.refusal(needed, "Change those first.") if is_undo else dependents.refusal(needed)
    dependents.leave(draft, found)
    arrivals.judge(draft, is_undo=is_undo)
    if not is_undo:
        register_names(draft)


def _keep_services_with_peers(draft: "Draft") -> None:
    """A title that is given a service becomes a peer, and one that ceases to be a peer loses its services."""
    called = schema.PREFERRED[0]
    for entry in [each for each in draft.after if schema.PEER_SERVICE in each.attributes]:
        if (earlier := draft.before.get(entry.dn)) is entry:
            continue
        peers, kept = list(entry.get(called)), []
        for value in entry.get(schema.PEER_SERVICE):
            title = value.partition(b" ")[2]
            if not entry.holds(called, title):
                if earlier and earlier.holds(called, title):
                    continue
                peers.append(title)
            kept.append(value)
        draft.put(entry.updated({called: dict.fromkeys(peers), schema.PEER_SERVICE: kept}))


def register_names(draft: "Draft") -> None:
    """Web and HL7 applications that come get their registry entries, and those that go lose them."""
    for registry in dcm4che.REGISTRIES:
        old, new = registry.bearers(draft.before), registry.bearers(draft.after)
        arriving = [name for name in new if len(new[name]) > len(old.get(name, ()))]
        # A file may drop the registration of a name that stays.
        dropped = [
            entry.dn.name
            for entry in draft.before.children(registry.root(draft.layout.root).dn)
            if entry.dn not in draft.after
        ]
        if not (names := list(dict.fromkeys([*arriving, *(old.keys() - new.keys()), *dropped]))):
            continue
        if not (draft.store.atomic or draft.has_dcm4che()):
            return  # The server could not hold a registration.
        holders = _holders(draft, registry, names)
        raise_all(
            [
                f"{draft.place(new[name][-1])}The {registry.bearer.kind} name {name!r} is taken by device "
                f"{holders[name][0].dn.parent.name!r}."
                for name in arriving
                if len(holders[name]) > 1 and not draft.forced and draft.has_dcm4che()
            ],
            "nothing was written",
            ConflictError,
        )
        draft.load(registry.entry(draft.layout.root, name).dn for name in names)
        for name in names:
            if name not in holders:
                draft.remove(registry.entry(draft.layout.root, name).dn)
            elif draft.has_dcm4che():
                register(draft, registry, name)


def register(draft: "Draft", registry: Registry, name: str) -> None:
    for entry in (registry.root(draft.layout.root), registry.entry(draft.layout.root, name)):
        if not draft.get(entry.dn):
            draft.put(entry)


def _holders(draft: "Draft", registry: Registry, names: Sequence[str]) -> dict[str, list[Entry]]:
    bearer = registry.bearer
    wanted = of_class(bearer.object_class)
    if len(names) <= 200 and not draft.store.atomic:
        wanted = All(wanted, AnyOf(*(Equals(bearer.attribute, name) for name in names)))
    stored = [] if draft.is_whole else draft.store.search(draft.layout.devices, Scope.SUBTREE, wanted)
    entries = [*(each for each in stored if each.dn not in draft.before), *draft.after]
    return registry.bearers(
        sorted(entries, key=lambda each: each.dn in draft.after and each.dn not in draft.before)
    )


def require_loadable(draft: "Draft", changes: Sequence[Change]) -> None:
    """Refuse what would keep dcm4che from loading a device, or from listing AEs."""
    problems: list[str] = []
    for entry, problem in _with_other_protocols(draft, changes):
        # A file or a clone takes over what there is, faults and all.
        (draft.notes if draft.place(entry) else problems).append(draft.place(entry) + problem)
    named = [
        each.entry.renamed(each.to) if isinstance(each, Rename) else each.entry
        for each in changes
        if isinstance(each, Add | Rename)
    ]
    for entry in named:
        if (character := dcm4che.unreadable_character(entry)) and (archives := draft.archives()):
            text = (
                f"{draft.place(entry)}The dcm4chee archive {archives[0].dn.name!r} cannot read the "
                f"{describe(entry)}, because of the {character!r} in its name."
            )
            if draft.forced:
                draft.notes.append(text)
            else:
                problems.append(f"{text} Choose another name, or say --force.")
    raise_all(problems, "nothing was written", InvalidInputError)


def _with_other_protocols(draft: "Draft", changes: Sequence[Change]) -> Iterator[tuple[Entry, str]]:
    touched = (subject(each) for each in changes if isinstance(each, Add | Modify))
    devices = dict.fromkeys(
        each.dn.parent for each in touched if each.is_a(schema.AE) or each.is_a(schema.CONNECTION)
    )
    for device in devices:
        if not (found := _misuses(draft.after.children(device, schema.AE), draft.after)):
            continue
        earlier = _misuses(draft.before.children(device, schema.AE), draft.before)
        if len(found) > len(earlier) and not draft.is_moved(device):
            known = {(ae.dn, connection.dn) for ae, connection in earlier}
            for ae, connection in found:
                if (ae.dn, connection.dn) not in known:
                    yield ae, dcm4che.misuse(ae, connection)


def _misuses(aes: list[Entry], tree: Tree) -> list[tuple[Entry, Entry]]:
    return [(ae, connection) for ae in aes for connection in dcm4che.other_protocols(ae, tree)]


def advice(draft: "Draft", changes: Sequence[Change]) -> Iterator[str]:
    concerning = list(filter(_concerns_callers, changes))
    yield from fallout.callers(draft, changes, concerning)
    yield from fallout.fixed_addresses(changes)
    yield from fallout.taken_addresses(draft, changes)
    yield from _for_archives(draft, changes, of_a_peer=bool(concerning))


def _for_archives(draft: "Draft", changes: Sequence[Change], *, of_a_peer: bool) -> Iterator[str]:
    """What the archives need to be told, since they do not watch the directory."""
    devices = {draft.layout.device_of(change.dn) for change in changes} - {None}
    touches_archive = any(
        dn and (old := draft.before.get(dn)) and old.is_a(dcm4che.ARCHIVE) for dn in devices
    )
    for archive in draft.archives() if of_a_peer or touches_archive else ():
        name = archive.dn.name
        own = [each for each in changes if each.dn == archive.dn]
        if renamed := next((each.to.name for each in own if isinstance(each, Rename)), None):
            yield (
                f"The archive finds its device by name: set its start-up property dcm4chee-arc.DeviceName "
                f"to {renamed!r}, and restart it."
            )
        elif any(isinstance(each, Delete) for each in own):
            yield f"The archive that runs as {name!r} will not start again without its device."
        elif archive.dn in devices or of_a_peer:
            connections = draft.after.children(archive.dn, schema.CONNECTION) or draft.store.search(
                archive.dn, Scope.CHILDREN, of_class(schema.CONNECTION)
            )
            why = "keeps its settings" if archive.dn in devices else "may keep its peers' old addresses"
            yield f"The archive {name!r} {why} until a reload: POST {dcm4che.reload_url(connections)}"


def _concerns_callers(change: Change) -> bool:
    entry = subject(change)
    if not any(map(entry.is_a, (schema.DEVICE, schema.AE, schema.CONNECTION))):
        return False
    if isinstance(change, Modify):
        return not _OF_A_PEER.isdisjoint(change.before.differences(change.after))
    return not isinstance(change, Add)
