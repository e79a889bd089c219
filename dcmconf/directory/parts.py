"""Writes to a device's AEs, connections and capabilities.

Each changes a draft and returns the plan's summary.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from dcmconf.directory import merge, peers, registry
from dcmconf.directory.devices import require_plain
from dcmconf.directory.draft import Draft
from dcmconf.errors import ConflictError, InvalidInputError, NotFoundError
from dcmconf.model import profiles, uids, values
from dcmconf.model.objects import Connection, NetworkAE, TransferCapability, name_key
from dcmconf.model.values import squeeze
from dcmconf.store.base import Scope
from dcmconf.tree import mapping, schema
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import Equals
from dcmconf.tree.layout import describe

_ACCEPTED_CALLERS = "dcmAcceptedCallingAETitle"  # dcm4che rejects all others.


def add_ae(
    draft: Draft,
    /,
    device: str,
    title: str | None = None,
    *,
    template: str | None = None,
    use_reserved: bool = False,
    **fields: Any,
) -> str:
    """Add an AE to a device. `fields` are those of NetworkAE."""
    parent = draft.device(device)
    ae = NetworkAE(title=registry.claim(draft, title, template, use_reserved=use_reserved), **fields)
    entry = merge.put_ae(draft, parent.dn, ae)
    peers.note_unknown(draft, ae.preferred_called)
    return f"Add {describe(entry)}"


def set_ae(
    draft: Draft,
    title: str,
    /,
    *,
    add: Mapping[str, Sequence[str]] | None = None,
    remove: Mapping[str, Sequence[str]] | None = None,
    **fields: Any,
) -> str:
    """Change the given fields of an AE. `add` and `remove` change single values of its lists."""
    require_plain(fields, "title", "capabilities")
    entry = draft.ae(title)
    current = mapping.read_device(draft.after, draft.device(entry.dn.parent.name)).ae(title)
    for field in {*(add or {}), *(remove or {})}:
        present = fields.get(field, getattr(current, field, None))
        if not isinstance(present, list):
            raise InvalidInputError(f"An AE has no list {field!r}.")
        key = name_key if field in ("connections", "clusters") else squeeze
        unwanted = {key(value) for value in values.several((remove or {}).get(field, ()))}
        extra = [
            value
            for value in values.several((add or {}).get(field, ()))
            if key(value) not in map(key, present)
        ]
        fields[field] = [value for value in (*present, *extra) if key(value) not in unwanted]
    if fields.get("connections") == []:
        raise InvalidInputError(f"AE {title!r} must keep at least one connection.")
    changed = NetworkAE(title="-", **fields).model_copy(update={"title": current.title})
    merge.put_ae(draft, entry.dn.parent, changed)
    peers.note_unknown(
        draft, [peer for peer in changed.preferred_called if peer not in current.preferred_called]
    )
    return f"Change {describe(entry)}"


def rename_ae(draft: Draft, old: str, new: str, *, use_reserved: bool = False) -> str:
    """Give an AE another title. Its reservation, and other AEs' preferred titles, follow."""
    entry = draft.ae(old)
    key = squeeze(entry.text(schema.TITLE))
    if key != squeeze(old):
        raise InvalidInputError(f"{old!r} is only an alias of AE {key!r}.")
    if squeeze(new) == key:
        return f"Keep the title {key!r}"
    new = registry.claim(draft, new, use_reserved=use_reserved)
    merge.store_entry(draft, entry.updated({schema.TITLE: [new.encode()]}))
    for user in peers.preferring(draft, [key]):
        draft.put(peers.retitled(user, {key: new}))
    mentions = set()
    for other in draft.after.subtree(entry.dn.parent):
        if squeeze(other.text(schema.TITLE)) == key:  # dcm4che's web applications name their AE.
            other = draft.put(other.updated({schema.TITLE: [new.encode()]}))
        mentions |= {name for name in other.attributes if "AE" in name and key.encode() in other.get(name)}
    if mentions:
        draft.notes.append(f"These settings of the vendor still name {key!r}: {', '.join(sorted(mentions))}.")
    accepting = Equals(_ACCEPTED_CALLERS, key)
    draft.notes += [
        f"The {describe(each)} accepts calls from {key!r} by its {_ACCEPTED_CALLERS}; add {new!r} there."
        for each in draft.store.search(draft.layout.devices, Scope.SUBTREE, accepting)
        if each.dn.parent != entry.dn.parent
    ]
    registry.let_go(draft, [entry])
    return f"Rename AE {key!r} to {new!r}"


def remove_ae(draft: Draft, title: str, *, keep_titles: bool = False, force: bool = False) -> str:
    """Remove an AE and release its title. With `force`, also from other AEs' preferred peers."""
    entry = draft.ae(title)
    peers.retire(draft, entry, keep_titles=keep_titles, force=force)
    return f"Remove {describe(entry)}"


def _connection(draft: Draft, device: str, name: str) -> Entry:
    known = merge.connections_by_name(draft, draft.device(device).dn)
    if name_key(name) not in known:
        names = ", ".join(repr(mapping.read_connection(entry).name) for entry in known.values()) or "none"
        raise NotFoundError(f"Device {device!r} has no connection {name!r}. It has: {names}.")
    return known[name_key(name)]


def add_connection(
    draft: Draft, device: str, connection: Connection, *, titles: Sequence[str] | None = None
) -> str:
    """Add a connection for the AEs in `titles`; by default for the device's AE, if it has just one."""
    parent = draft.device(device)
    if name_key(connection.name) in merge.connections_by_name(draft, parent.dn):
        raise ConflictError(f"Device {parent.dn.name!r} has a connection {connection.name!r} already.")
    entry = merge.put_connection(draft, parent.dn, connection)
    aes = {squeeze(ae.text(schema.TITLE)): ae for ae in draft.after.children(parent.dn, schema.AE)}
    if titles is None:
        titles = list(aes) if len(aes) == 1 and connection.speaks_dicom else []
        if len(aes) > 1 and connection.speaks_dicom:
            draft.notes.append("No AE uses this connection yet; see 'dcmconf ae set --add-connection'.")
    for title in values.several(titles):
        if not (ae := aes.get(squeeze(title))):
            raise NotFoundError(f"Device {parent.dn.name!r} has no AE {title!r}.")
        draft.put(
            ae.updated(
                {schema.CONNECTION_REFERENCE: (*ae.get(schema.CONNECTION_REFERENCE), str(entry.dn).encode())}
            )
        )
    merge.notice_ports(draft, parent.dn)
    return f"Add {describe(entry)}"


def set_connection(draft: Draft, device: str, connection: str, /, **fields: Any) -> str:
    """Change the given fields of a connection. If `name` is among them, references follow."""
    entry = _connection(draft, device, connection)
    changed = mapping.write_fields(entry, Connection(**{"host": "localhost", **fields}), fields)
    if "name" in fields and (dn := mapping.name_for(entry.dn.parent, changed)).rdn != entry.dn.rdn:
        if dn != entry.dn and (clash := draft.get(dn)):
            raise ConflictError(f"There is a {describe(clash)} already.")
        draft.rename(entry.dn, dn)
        changed = Entry(dn, changed.attributes)
    merge.store_entry(draft, changed)
    merge.notice_ports(draft, entry.dn.parent)
    return f"Change {describe(entry)}"


def remove_connection(draft: Draft, device: str, connection: str) -> str:
    """Remove a connection and the references to it. An AE's last one cannot go."""
    entry = _connection(draft, device, connection)
    for user in draft.referrers(entry.dn):
        rest = [dn for dn in user.references(schema.CONNECTION_REFERENCE) if dn != entry.dn]
        if user.is_a(schema.AE) and not rest:
            raise ConflictError(f"It is the only connection of {describe(user)}. Give that AE another first.")
        draft.put(user.updated({schema.CONNECTION_REFERENCE: (str(dn).encode() for dn in rest)}))
    draft.remove(entry.dn)
    return f"Remove {describe(entry)}"


def add_capabilities(draft: Draft, title: str, capabilities: Sequence[TransferCapability]) -> str:
    """Add capabilities to an AE. One that it has already gains any new transfer syntaxes."""
    entry = draft.ae(title)
    wanted = {(each.sop_class, each.role) for each in capabilities}
    known = map(mapping.read_capability, draft.after.children(entry.dn, schema.CAPABILITY))
    affected = [each for each in known if (each.sop_class, each.role) in wanted]
    merge.put_capabilities(draft, entry.dn, profiles.combine([*affected, *capabilities]))
    return f"Add capabilities to {describe(entry)}"


def set_capabilities(
    draft: Draft, title: str, capabilities: Sequence[TransferCapability], *, role: str | None = None
) -> str:
    """Make these the AE's only capabilities, or its only ones in `role`."""
    entry = draft.ae(title)
    known = map(mapping.read_capability, draft.after.children(entry.dn, schema.CAPABILITY))
    others = [each for each in known if role and each.role != values.parse_role(role)]
    merge.put_capabilities(draft, entry.dn, [*others, *capabilities], exact=True)
    return f"Set the capabilities of {describe(entry)}"


def remove_capabilities(
    draft: Draft, title: str, sop_classes: Sequence[str], *, role: str | None = None
) -> str:
    """Remove an AE's capabilities for these SOP classes, in one role or in both."""
    entry = draft.ae(title)
    roles = [values.parse_role(role)] if role else ["SCU", "SCP"]
    known = [
        (each.dn, mapping.read_capability(each)) for each in draft.after.children(entry.dn, schema.CAPABILITY)
    ]
    for uid in map(uids.parse_sop_class, values.several(sop_classes)):
        found = [dn for dn, each in known if each.sop_class == uid and each.role in roles]
        if not found:
            raise NotFoundError(f"AE {title!r} has no capability {uids.name(uid)} as {' or '.join(roles)}.")
        for dn in found:
            draft.remove(dn)
    return f"Remove capabilities of {describe(entry)}"
