"""Who calls and who depends on whom, by preferred titles and by the table of references."""

import re
from collections.abc import Iterable, Iterator, Sequence

from dcmconf.directory.edits import certificates
from dcmconf.directory.reads import one_device, snapshot
from dcmconf.directory.reads.queries import OUTLINE
from dcmconf.engine import recovery
from dcmconf.model import links, matching
from dcmconf.model.links import Impact, Network, Party, Reference
from dcmconf.model.objects import name_key
from dcmconf.model.overview import Overview, Part
from dcmconf.model.values import squeeze
from dcmconf.store.base import Store
from dcmconf.tree import dcm4che, mapping, references, schema
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import EVERYTHING, AnyOf, of_class
from dcmconf.tree.layout import Layout, describe
from dcmconf.tree.references import Mention, Name
from dcmconf.tree.tree import Tree

RELATED = AnyOf(OUTLINE, references.VENDORS, of_class(*references.BORROWERS))


def _outline(store: Store) -> Tree:
    return snapshot.listing(store, RELATED)


def _mentions(entries: Iterable[Entry]) -> Iterator[Mention]:
    return (each for entry in entries for each in references.mentions(entry) if each.use != "preferred")


def _acting_ae(tree: Tree, layout: Layout, entry: Entry) -> str | None:
    """The title under which a setting takes effect: its own, that of its AE, or its device's main one."""
    for each in (entry, tree.get(entry.dn.parent)):
        if each and each.get(schema.TITLE):
            return each.text(schema.TITLE)
    main = (device := layout.device_of(entry.dn)) and dcm4che.main_ae(tree, device)
    return main.text(schema.TITLE) if main else None


def part_of(tree: Tree, layout: Layout) -> Part:
    """`tree` holds what is RELATED, of whole devices."""
    part = Part(mapping.read_devices(tree), {}, [], [])
    for each in _mentions(filter(references.has_links, tree)):
        if each.use in ("calls", "admits") and (own := _acting_ae(tree, layout, each.entry)):
            if each.use == "admits":
                part.admitted.append((each.name.text, own))
            elif squeeze(own) != each.name.text:
                part.calls.append((own, each.name.text))
    for entry in tree:
        if schema.WORKSHEET in entry.attributes:
            part.records[name_key(entry.text(schema.DEVICE_NAME))] = entry.text(schema.WORKSHEET)
    return part


def finished_part(entries: list[Entry], layout: Layout) -> Part | None:
    """Of one device's entries, as a listing shows them. None while the device's own account changes it."""
    tree = snapshot.without_unfinished(Tree(entries))
    return None if any(map(snapshot.MARKERS.matches, tree)) else part_of(tree, layout)


def overview_of(tree: Tree, layout: Layout) -> Overview:
    return Overview([part_of(tree, layout)])


def overview(store: Store) -> Overview:
    return overview_of(_outline(store), store.layout)


def network(store: Store, *, capabilities: bool = False) -> Network:
    """The devices, and who calls whom."""
    site = overview_of(snapshot.listing(store, EVERYTHING if capabilities else RELATED), store.layout)
    return Network.model_construct(devices=site.devices, links=site.links)


def impact(store: Store, title: str) -> Impact:
    """Who is affected if an AE moves or goes."""
    owner = one_device.device_of(store, title)
    party, tree = Party(owner, owner.ae(title)), _outline(store)
    whole = overview_of(tree, store.layout)
    everyone = whole.parties
    # During a write, the list may be from before it and the AE from after it.
    if not any(each.ae.title == party.ae.title for each in everyone.values()) and recovery.pending(store):
        raise snapshot.InFluxError
    names = {
        Name.of("device", owner.name),
        *(Name.of("title", each) for each in (party.ae.title, *party.ae.aliases)),
    }
    device = store.layout.device(owner.name)
    found = [
        (each.entry, each.attribute, each.value)
        for each in _mentions(tree)
        if each.name in names and not (each.name.kind == "device" and each.entry.dn.within(device))
    ]
    found += [
        (entry, attribute, str(dn))
        for entry in store.referrers([device, *(each.dn for each in tree.children(device))])
        if store.layout.device_of(entry.dn) not in (None, device)
        for attribute, dn in references.pointers(entry)
        if dn.within(device)
    ]
    named_by = [
        Reference(
            device=(store.layout.device_of(entry.dn) or entry.dn).name,
            entry=describe(entry),
            dn=str(entry.dn),
            attribute=attribute,
            value=value,
        )
        for entry, attribute, value in dict.fromkeys(found)
    ]
    return links.impact(
        everyone, party, whole.links, sorted(named_by, key=lambda each: (each.dn, each.attribute))
    )


def _party(store: Store, title: str) -> tuple[matching.Side, Entry]:
    """With the capabilities that the AE shares from another."""
    found = one_device.found_by_title(store, title)
    device = found.model()
    ae = device.ae(title)
    entry = references.borne(found.entries.children(found.dn))[Name.of("title", ae.title)]
    shared = squeeze(entry.text(references.SHARED_CAPABILITIES))
    if giver := next((each for each in device.aes if squeeze(each.title) == shared), None):
        ae = ae.model_copy(update={"capabilities": giver.capabilities})
    credentials = certificates.credentials(store, found.entries.get(found.dn) or entry)
    return matching.Side(device, ae, credentials), entry


def _calls_as(caller: Entry, called: str) -> str:
    """A value may hold for one called title, which it then gives in brackets."""
    found = (re.fullmatch(r"(?:\[(.*?)\])?(.+)", value) for value in caller.texts(references.CALLS_AS))
    by_called = {each[1]: each[2] for each in found if each}
    return by_called.get(called) or by_called.get(None) or caller.text(schema.TITLE)


def match(
    store: Store, calling: str, called: str, *, sop_classes: Sequence[str] = (), services: Sequence[str] = ()
) -> matching.Match:
    """Whether one AE can talk to another, and what is missing.

    All of `sop_classes` and `services` have to work; with neither, the services of the caller's route.
    """
    (caller, source), (callee, target) = _party(store, calling), _party(store, called)
    accepted = list(map(squeeze, target.texts(references.ACCEPTED_CALLERS)))
    shown = squeeze(_calls_as(source, callee.ae.title))
    return matching.match(
        caller, callee, sop_classes, services, shown if accepted and shown not in accepted else None
    )
