"""The directory, or some of its devices, as a file."""

import io
import logging
from collections.abc import Sequence

from dcmconf.directory.edits import site
from dcmconf.directory.reads import inventory, one_device, queries, relations, snapshot
from dcmconf.errors import NotFoundError
from dcmconf.formats import catalog, ldif_writer
from dcmconf.formats.exporting import Export, fingerprint
from dcmconf.formats.source import Source
from dcmconf.model.links import Party
from dcmconf.model.selection import Selection, is_narrowing
from dcmconf.model.site import SiteSettings
from dcmconf.model.values import count, several, squeeze
from dcmconf.store.base import Scope, Store
from dcmconf.tree import mapping, schema
from dcmconf.tree.entry import Entry
from dcmconf.tree.layout import base_entry
from dcmconf.tree.tree import Tree, in_order

log = logging.getLogger("dcmconf")
_MANY = 100  # From this many devices on, one search is cheaper than one for each.
_OF_ADDRESSES = ("kea", "dnsmasq", "windows-dhcp")  # A device that is not chosen may have the same.
_OF_LINKS = ("dot", "mermaid", "firewall")
_WITHHELD = (
    "This export lacks other devices' secrets, such as key store PINs, which only admins may read. "
    "Importing it leaves those as they are."
)
_MODELLED = {
    name.lower(): {
        "objectClass",
        schema.CONNECTION_REFERENCE,
        schema.WORKSHEET,
        *(each.attribute for each in mapping.bindings(model)),
    }
    for model, name in mapping.OBJECT_CLASS.items()
}


def _entries(store: Store, devices: Sequence[str]) -> list[Entry]:
    if not devices:
        return list(snapshot.everything(store))
    names = several(devices)
    whole = snapshot.everything(store) if len(names) > _MANY else Tree()
    tree = Tree(
        entry
        for name in names
        for entry in whole.subtree(store.layout.device(name)) or one_device.entries(store, name)
    )
    titles = [title for entry in tree if entry.is_a(schema.AE) for title in queries.titles_of(entry)]
    return [*tree, *store.read([store.layout.reservation(title).dn for title in titles])]


def _ldif(store: Store, entries: list[Entry], with_base: bool, comment: str) -> bytes:
    layout = store.layout
    if with_base:
        base = layout.root.parent
        entries = list(
            Tree(
                [
                    *layout.containers(),
                    *(store.read([base]) or [base_entry(base)] if base.depth else []),
                    *entries,
                ]
            )
        )
    # Titles come before the devices, so that ldapadd stops at a taken one before it adds anything else.
    ordered = sorted(in_order(entries), key=lambda entry: entry.dn.within(layout.devices))
    stream = io.BytesIO()
    ldif_writer.write_entries(stream, ordered, comment)
    return stream.getvalue()


def export(
    store: Store,
    format: str = "ldif",
    *,
    devices: Sequence[str] = (),
    title: str | None = None,
    with_base: bool = False,
    where: Selection | None = None,
    over: Source | None = None,
) -> bytes:
    """`title` is the AE for which another system is configured. `where` chooses devices, beside `devices`.

    `over` is the file that this will replace: all else in a configuration of Orthanc is kept.
    What a format cannot hold is logged as a warning.
    """
    data, notes = export_with_notes(store, format, devices, title, with_base, where, over)
    for note in notes:
        log.warning("%s", note)
    return data


def export_with_notes(
    store: Store,
    format: str,
    devices: Sequence[str],
    title: str | None,
    with_base: bool = False,
    where: Selection | None = None,
    over: Source | None = None,
) -> tuple[bytes, list[str]]:
    kind = catalog.parse_name(format, reading=False)
    if where and is_narrowing(where):
        if not (found := inventory.devices(store, capabilities=False, **where)):
            raise NotFoundError("No device fits that choice.")
        devices = [*several(devices), *(each.name for each in found)]
    if kind == "ldif":
        notes = [_WITHHELD] if store.withholds_secrets() else []
        return _ldif(store, _entries(store, devices), with_base, "\n".join(notes)), notes
    whole = kind in ("yaml", "json", "dcm4chee")
    tree = Tree(_entries(store, devices)) if whole or devices else snapshot.listing(store, queries.OUTLINE)
    chosen = mapping.read_devices(tree)
    owner = one_device.device_of(store, title) if title else None
    network = (
        relations.network(store, capabilities=kind == "firewall")
        if kind in _OF_LINKS or (devices and kind in _OF_ADDRESSES)
        else None
    )
    content = Export(
        chosen,
        network.links if network else [],
        [] if devices else _only_reserved(store, tree, whole),
        Party(owner, owner.ae(title)) if owner and title else None,
        directory=fingerprint(store.identity),
        existing=over,
        site=SiteSettings() if whole and devices else site.site(store),
        everyone=network.devices if network else [],
    )
    if whole and (
        others := sum(not _is_modelled(entry) for entry in tree if store.layout.device_of(entry.dn))
    ):
        content.notes.append(
            f"Only LDIF holds all that is in {count(others, 'entry', 'entries')}: "
            "certificates, or a vendor's extensions."
            + " Sent to dcm4chee, this would replace the device and drop those."
            * (kind == "dcm4chee")
        )
    if whole and any(schema.WORKSHEET in entry.attributes for entry in tree):
        content.notes.append("Only LDIF holds the confirmations of worksheets.")
    return catalog.writer(kind)(content), content.notes


def _only_reserved(store: Store, tree: Tree, has_registry: bool) -> list[str]:
    if not has_registry:
        tree = Tree([*tree, *store.search(store.layout.registry, Scope.CHILDREN)])
    held = {title for entry in tree if entry.is_a(schema.AE) for title in queries.titles_of(entry)}
    reserved = (entry.text(schema.TITLE) for entry in tree if entry.is_a(schema.RESERVATION))
    return sorted(title for title in reserved if squeeze(title) not in held)


def _is_modelled(entry: Entry) -> bool:
    return any(entry.attributes.keys() <= _MODELLED[name] for name in entry.classes & _MODELLED.keys())
