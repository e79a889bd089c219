"""Puts model objects into a draft: what an object names is set, and the rest of its entry stays.

With `exact`, fields and children of the model that it does not name go as well. Attributes and
children that the model does not know always stay.
"""

from dcmconf.directory.edits import registry
from dcmconf.directory.planning.draft import Draft
from dcmconf.errors import ConflictError, InvalidInputError, NotFoundError
from dcmconf.model import profiles
from dcmconf.model.base import Model
from dcmconf.model.objects import Connection, Device, NetworkAE, TransferCapability, name_key
from dcmconf.model.values import squeeze
from dcmconf.tree import dcm4che, mapping, references, schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.layout import describe
from dcmconf.tree.references import Name
from dcmconf.tree.tree import Tree


def _named(model: Model, exact: bool, identity: str) -> set[str]:
    return set(type(model).model_fields if exact else model.model_fields_set) - {identity}


def store_entry(draft: Draft, entry: Entry) -> Entry:
    """Put a changed entry back, under a new name if it was named by a value that has changed."""
    if all(entry.holds(attribute, value.encode()) for attribute, value in entry.dn.rdn):
        return draft.put(entry)
    new = mapping.name_for(entry.dn.parent, entry)
    if clash := draft.get(new):
        raise ConflictError(f"There is a {describe(clash)} already.")
    draft.rename(entry.dn, new)
    return draft.put(Entry(new, entry.attributes))


def _update(draft: Draft, entry: Entry, model: Model, exact: bool, identity: str) -> Entry:
    return store_entry(draft, mapping.write_fields(entry, model, _named(model, exact, identity), exact=exact))


def _add(draft: Draft, parent: DN, model: Model) -> Entry:
    entry = mapping.new_entry(parent, model)
    if clash := draft.get(entry.dn):
        raise ConflictError(f"{draft.place(entry)}The name {entry.dn.name!r} is taken by {describe(clash)}.")
    return draft.put_new(entry)


def connections_by_name(draft: Draft, device: DN) -> dict[str, Entry]:
    entries = draft.after.children(device, schema.CONNECTION)
    return {name_key(mapping.read_connection(entry).name): entry for entry in entries}


def put_connection(draft: Draft, device: DN, connection: Connection, exact: bool = False) -> Entry:
    entry = draft.after.get(device.child("cn", connection.name))
    if not entry and device in draft.before:  # It may go by its address.
        entry = connections_by_name(draft, device).get(name_key(connection.name))
    if entry and entry.is_a(schema.CONNECTION):
        return _update(draft, entry, connection, exact, "name")
    return _add(draft, device, connection)


def put_capabilities(
    draft: Draft, ae: DN, capabilities: list[TransferCapability], exact: bool = False
) -> None:
    unmatched = {
        entry.dn: (entry, mapping.read_capability(entry))
        for entry in draft.after.children(ae, schema.CAPABILITY)
    }
    by_name = {name_key(known.name): dn for dn, (_, known) in unmatched.items() if known.name}
    by_use: dict[tuple[str, str], list[DN]] = {}
    for dn, (_, known) in sorted(unmatched.items(), key=lambda item: item[1][1].name is not None):
        by_use.setdefault((known.sop_class, known.role), []).append(dn)
    named = [each for each in capabilities if each.name]
    for capability in (*named, *profiles.combine(each for each in capabilities if not each.name)):
        if capability.name:
            options = [by_name.get(name_key(capability.name))]
        else:
            options = [*by_use.get((capability.sop_class, capability.role), [])]
        if match := next((dn for dn in options if dn is not None and dn in unmatched), None):
            _update(draft, unmatched.pop(match)[0], capability, exact, "name")
        else:
            _add(draft, ae, capability)
    for dn in unmatched if exact else ():
        draft.remove(dn)


def _references(draft: Draft, device: DN, ae: NetworkAE, entry: Entry) -> Entry:
    available = connections_by_name(draft, device)
    if unknown := [name for name in ae.connections if name_key(name) not in available]:
        raise InvalidInputError(
            f"{draft.place(entry)}AE {ae.title!r} names the connection {unknown[0]!r}, which device "
            f"{device.name!r} does not have."
        )
    wanted = [available[name_key(name)].dn for name in ae.connections]
    current = entry.references(schema.CONNECTION_REFERENCE)
    standing = {dn for dn in current if dn.parent == device and dn in draft.after}
    # References that dangled before are not this write's to mend, or an export would not import unchanged.
    if (
        current
        and set(wanted) == standing
        and not any(dn in draft.before and dn not in draft.after for dn in current)
    ):
        return entry
    wanted = wanted or [each.dn for each in available.values() if mapping.read_connection(each).speaks_dicom]
    if not wanted:
        raise InvalidInputError(
            f"{draft.place(entry)}AE {ae.title!r} needs a connection, and device {device.name!r} has none."
        )
    return entry.updated({schema.CONNECTION_REFERENCE: (str(dn).encode() for dn in wanted)})


def _has_port(tree: Tree, ae: Entry) -> bool:
    return any(
        each.get("dicomPort") for each in map(tree.get, ae.references(schema.CONNECTION_REFERENCE)) if each
    )


def notice_ports(draft: Draft, device: DN) -> None:
    """A device's only AE starts to accept associations with its first port.

    Among several, only the user knows.
    """
    aes = draft.after.children(device, schema.AE)
    for entry in aes:
        earlier, acceptor = draft.before.get(entry.dn), mapping.attribute_of(NetworkAE, "acceptor")
        if (
            earlier
            and entry.text(acceptor) != "TRUE"
            and _has_port(draft.after, entry)
            and not _has_port(draft.before, earlier)
        ):
            if len(aes) == 1:
                draft.put(entry.updated({acceptor: [b"TRUE"]}))
            else:
                draft.notes.append(
                    f"The {describe(entry)} has a port now, but accepts no associations; "
                    "see 'dcmconf ae set --acceptor'."
                )


def sibling(draft: Draft, device: DN, title: str) -> Entry:
    if not (entry := references.borne(draft.after.children(device)).get(Name.of("title", title))):
        raise NotFoundError(f"Device {device.name!r} has no AE {title!r}.")
    return draft.finished(entry)


def _copy(draft: Draft, original: Entry, ae: NetworkAE) -> Entry:
    """A new AE with the settings of another, but for those that tell the two apart."""
    entry = _add(draft, original.dn.parent, NetworkAE(title=ae.title))
    renamed = {Name.of("title", original.text(schema.TITLE)): ae.title}
    own = {
        schema.TITLE: entry.get(schema.TITLE),
        schema.ALIAS: (),
        schema.PEER_SETTINGS: (),
        "dicomDescription": (),
        schema.INSTALLED: (),
    }
    copy = references.followed(Entry(entry.dn, original.attributes).updated(own), renamed)
    for child in draft.before.subtree(original.dn)[1:]:
        if not (child.is_a(schema.CAPABILITY) and "capabilities" in ae.model_fields_set):
            draft.put(
                references.followed(Entry(child.dn.moved(original.dn, entry.dn), child.attributes), renamed)
            )
    if "capabilities" in ae.model_fields_set:
        copy = copy.updated({references.SHARED_CAPABILITIES: ()})
    draft.notes.append(f"AE {ae.title!r} takes its other settings from {original.dn.name!r}.")
    return draft.put_new(copy)


def _ready_to_archive(draft: Draft, entry: Entry) -> None:
    draft.put(entry.with_class(dcm4che.ARCHIVE_AE))
    if not entry.get(dcm4che.STORAGE):
        draft.notes.append(f"The {describe(entry)} has no {dcm4che.STORAGE}, and so cannot store images.")


def put_ae(draft: Draft, device: DN, ae: NetworkAE, exact: bool = False, like: Entry | None = None) -> Entry:
    """A new AE is made `like` another of its device; on a dcm4chee archive by default like the main one."""
    entry = draft.after.get(device.child(schema.TITLE, ae.title))
    if not (entry and entry.is_a(schema.AE)):  # Other tools may have named it by something else.
        siblings = draft.after.children(device, schema.AE) if device in draft.before else []
        entry = next(
            (each for each in siblings if squeeze(each.text(schema.TITLE)) == squeeze(ae.title)), None
        )
    entry = draft.or_anew(entry)
    on_archive = entry is None and (stored := draft.before.get(device)) and stored.is_a(dcm4che.ARCHIVE)
    if entry is None and (like := like or (dcm4che.main_ae(draft.before, device) if on_archive else None)):
        entry = _copy(draft, like, ae)
        registry.register(draft, ae.title)
    new = entry is None
    entry = _add(draft, device, ae) if entry is None else _update(draft, entry, ae, exact, "title")
    if new or "connections" in _named(ae, exact, "title"):
        entry = draft.put(_references(draft, device, ae, entry))
    if "acceptor" not in ae.model_fields_set:
        listens, earlier = _has_port(draft.after, entry), draft.before.get(entry.dn)
        if new or exact or (listens and earlier and not _has_port(draft.before, earlier)):
            entry = draft.put(
                mapping.write_fields(entry, ae.model_copy(update={"acceptor": listens}), ["acceptor"])
            )
    if "capabilities" in ae.model_fields_set:
        put_capabilities(draft, entry.dn, ae.capabilities, exact)
    elif new or exact:
        put_capabilities(draft, entry.dn, profiles.profile(), exact)
    if new:
        registry.register(draft, ae.title)
    if on_archive:
        _ready_to_archive(draft, entry)
    return entry


def put_device(draft: Draft, device: Device, exact: bool = False) -> Entry:
    entry = draft.or_anew(draft.find_device(device.name))
    entry = (
        _add(draft, draft.layout.devices, device)
        if entry is None
        else _update(draft, entry, device, exact, "name")
    )
    kept = {put_connection(draft, entry.dn, connection, exact).dn for connection in device.connections}
    if exact:
        for child in draft.after.children(entry.dn, schema.CONNECTION):
            if child.dn not in kept:
                draft.remove(child.dn)
    kept = {put_ae(draft, entry.dn, ae, exact).dn for ae in device.aes}
    for child in draft.after.children(entry.dn, schema.AE) if exact else ():
        if child.dn not in kept:
            draft.remove(child.dn)
    return entry
