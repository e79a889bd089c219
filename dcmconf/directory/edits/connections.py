"""Writes to a device's connections."""

from collections.abc import Sequence
from typing import Any, Unpack

from dcmconf.directory.edits import upsert
from dcmconf.directory.planning.draft import Draft
from dcmconf.errors import ConflictError, NotFoundError
from dcmconf.model import values
from dcmconf.model.keywords import ConnectionFields
from dcmconf.model.objects import Connection, name_key
from dcmconf.model.values import squeeze
from dcmconf.tree import dcm4che, mapping, references, schema
from dcmconf.tree.entry import Entry
from dcmconf.tree.layout import describe


def _connection(draft: Draft, device: str, name: str) -> Entry:
    known = upsert.connections_by_name(draft, draft.device(device).dn)
    if name_key(name) not in known:
        names = ", ".join(repr(mapping.read_connection(entry).name) for entry in known.values()) or "none"
        raise NotFoundError(f"Device {device!r} has no connection {name!r}. It has: {names}.")
    return known[name_key(name)]


def add_connection(
    draft: Draft,
    device: str,
    connection: Connection,
    *,
    titles: Sequence[str] | None = None,
    force: bool = False,
) -> str:
    """Add a connection for the AEs in `titles`; by default for the device's AE, if it has just one."""
    draft.forced = force
    parent = draft.device(device)
    if name_key(connection.name) in upsert.connections_by_name(draft, parent.dn):
        raise ConflictError(f"Device {parent.dn.name!r} has a connection {connection.name!r} already.")
    entry = upsert.put_connection(draft, parent.dn, connection)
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
    upsert.notice_ports(draft, parent.dn)
    return f"Add {describe(entry)}"


def set_connection(
    draft: Draft, device: str, connection: str, /, *, force: bool = False, **fields: Unpack[ConnectionFields]
) -> str:
    """Change the given fields of a connection. If `name` is among them, references follow."""
    draft.forced = force
    entry = _connection(draft, device, connection)
    given: dict[str, Any] = {"host": "localhost", **fields}
    changed = mapping.write_fields(entry, Connection(**given), fields)
    if "name" in fields and (dn := mapping.name_for(entry.dn.parent, changed)).rdn != entry.dn.rdn:
        if dn != entry.dn and (clash := draft.get(dn)):
            raise ConflictError(f"There is a {describe(clash)} already.")
        draft.rename(entry.dn, dn)
        changed = Entry(dn, changed.attributes)
    upsert.store_entry(draft, changed)
    upsert.notice_ports(draft, entry.dn.parent)
    return f"Change {describe(entry)}"


def remove_connection(draft: Draft, device: str, connection: str, *, force: bool = False) -> str:
    """Remove a connection and the references to it. An AE's last one cannot go.

    A web or HL7 application's last one goes only with `force`.
    """
    draft.forced = force
    entry = _connection(draft, device, connection)
    for user in draft.referrers(entry.dn):
        rest = [dn for dn in user.references(schema.CONNECTION_REFERENCE) if dn != entry.dn]
        if user.is_a(schema.AE) and not rest:
            raise ConflictError(f"It is the only connection of {describe(user)}. Give that AE another first.")
        if not rest and not (force and user.get(schema.CONNECTION_REFERENCE)):
            continue  # It depends on the connection, for which the plan is refused.
        if not rest:
            draft.notes.append(f"The {describe(user)} is left without a connection.")
        draft.put(user.updated({schema.CONNECTION_REFERENCE: (str(dn).encode() for dn in rest)}))
    draft.notes += [
        f"The {describe(user)} reaches this device by its {attribute}, perhaps on this connection."
        for user in draft.referrers(entry.dn.parent)
        for attribute, dn in references.pointers(user)
        if dn == entry.dn.parent and attribute.lower() == dcm4che.AUDIT_REPOSITORY.lower()
    ]
    draft.remove(entry.dn)
    return f"Remove {describe(entry)}"
