"""Writes to whole devices. Each function changes a draft and returns the plan's summary."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from dcmconf.directory.edits import peers, registry, upsert
from dcmconf.directory.planning import dependents, guesses
from dcmconf.directory.planning.draft import Draft
from dcmconf.errors import ConflictError, InvalidInputError
from dcmconf.model import ciphers, values
from dcmconf.model.keywords import DeviceFields, MachineFields
from dcmconf.model.objects import Connection, Device, NetworkAE
from dcmconf.model.pairs import parse_routes
from dcmconf.model.profiles import profile
from dcmconf.model.values import count, squeeze
from dcmconf.tree import mapping, schema
from dcmconf.tree.references import Name


def require_free(draft: Draft, name: str) -> None:
    if existing := draft.find_device(name):
        raise ConflictError(f"There is a device {draft.finished(existing).dn.name!r} already.")


def _put_new(draft: Draft, device: Device) -> str:
    upsert.put_device(draft, device)
    peers.note_unknown(draft, [title for ae in device.aes for title in ae.preferred_called])
    titles = " with AE " + ", ".join(repr(ae.title) for ae in device.aes) if device.aes else ""
    return f"Add device {device.name!r}{titles}"


def add_device(draft: Draft, device: Device, *, use_reserved: bool = False, force: bool = False) -> str:
    """Add a device with its connections and AEs, and reserve their titles."""
    draft.forced = force
    return add_new(draft, device, use_reserved=use_reserved)


def add_new(draft: Draft, device: Device, *, use_reserved: bool = False, free: Sequence[str] = ()) -> str:
    """Titles in `free` came from a template: losing the race for one is a reason to retry, not a conflict."""
    require_free(draft, device.name)
    for ae in device.aes:
        if ae.title in free:
            draft.titles.append(ae.title)
        else:
            registry.claim(draft, ae.title, use_reserved=use_reserved)
    return _put_new(draft, device)


def first_connection(
    host: str,
    port: int | str | None,
    tls: bool = False,
    mac: str | None = None,
    fixed_address: str | None = None,
) -> Connection:
    """Named as dcm4che's sites name theirs."""
    fields: dict[str, Any] = {"port": port} if port is not None else {}
    fields |= {name: value for name, value in (("mac", mac), ("fixed_address", fixed_address)) if value}
    if tls:
        fields["tls_cipher_suites"] = ciphers.DEFAULT_SUITES
    return Connection(name="dicom-tls" if tls else "dicom", host=host, **fields)


def provision(
    draft: Draft,
    /,
    name: str,
    *,
    host: str,
    port: int | str | None = None,
    tls: bool = False,
    title: str | None = None,
    template: str | None = None,
    use_reserved: bool = False,
    profiles: Sequence[str] = (),
    peers: Sequence[str] = (),
    clusters: Sequence[str] = (),
    services: Mapping[str, Sequence[str]] | Sequence[str] = (),
    mac: str | None = None,
    fixed_address: str | None = None,
    demands_identity: Sequence[str] = (),
    sends_identity: Sequence[str] = (),
    force: bool = False,
    **fields: Unpack[DeviceFields],
) -> str:
    """Add the usual device: one connection and one AE. `fields` are those of Device."""
    draft.forced = force
    given: dict[str, Any] = {**fields}
    device = Device(name=name, connections=[first_connection(host, port, tls, mac, fixed_address)], **given)
    capabilities = profile(*values.several(profiles))
    require_free(draft, device.name)
    title = registry.claim(draft, title, template, use_reserved=use_reserved)
    ae = NetworkAE(
        title=title,
        preferred_called=values.several(peers),
        clusters=values.several(clusters),
        services=parse_routes(services),
        demands_identity=values.several(demands_identity),
        sends_identity=values.several(sends_identity),
        capabilities=capabilities,
    )
    return _put_new(draft, device.model_copy(update={"aes": [ae]}))


def require_plain(fields: Mapping[str, Any], *others: str) -> None:
    if refused := sorted(fields.keys() & set(others)):
        raise InvalidInputError(f"{refused[0]!r} cannot be set this way; it has an operation of its own.")


def set_device(
    draft: Draft,
    name: str,
    /,
    *,
    host: str | None = None,
    port: int | str | None = None,
    **fields: Unpack[MachineFields],
) -> str:
    """Change the given fields of a device. None, or an empty list, clears one.

    `host`, `mac` and `fixed_address` are for all its connections, if they share a host; `port` is for its
    only connection.
    """
    require_plain(fields, "name", "connections", "aes")
    entry = draft.device(name)
    address: dict[str, Any] = {
        key: value for key, value in (("host", host), ("port", port)) if value is not None
    }
    given: dict[str, Any] = {**fields}
    address |= {name: given.pop(name) for name in ("mac", "fixed_address") if name in given}
    draft.put(mapping.write_fields(entry, Device(name="-", **given), given))
    if address:
        connections = mapping.read_device(draft.after, entry).connections
        if len({each.name if port else each.host.lower() for each in connections}) != 1:
            raise InvalidInputError(
                f"Device {entry.dn.name!r} has {count(len(connections), 'connection')}; "
                "use 'dcmconf connection set'."
            )
        for each in connections:
            upsert.put_connection(
                draft, entry.dn, Connection(**{"name": each.name, "host": each.host, **address})
            )
        upsert.notice_ports(draft, entry.dn)
    return f"Change device {entry.dn.name!r}"


def replace_device(draft: Draft, device: Device, *, force: bool = False) -> str:
    """Make an existing device equal to the model. What the model does not know stays.

    So do the capabilities of an AE that lists none, since lists of devices leave them out.
    """
    draft.forced = force
    entry = draft.device(device.name)
    before, aes = draft.after.subtree(entry.dn), []
    known = {squeeze(ae.title): ae for ae in mapping.read_device(draft.after, entry).aes}
    for ae in device.aes:
        if not (earlier := known.get(squeeze(ae.title))):
            registry.claim(draft, ae.title, use_reserved=True)
        elif not ae.capabilities:
            ae = ae.model_copy(update={"capabilities": earlier.capabilities})
        aes.append(ae)
    upsert.put_device(draft, device.model_copy(update={"aes": aes}), exact=True)
    registry.let_go(draft, before)
    return f"Change device {device.name!r}"


def rename_device(draft: Draft, old: str, new: str, *, force: bool = False) -> str:
    """Rename a device. References to it and to its connections follow."""
    draft.forced = force
    entry, new = draft.device(old), values.parse_name(new)
    target = draft.layout.device(new)
    if target != entry.dn:
        require_free(draft, new)
    if target.rdn != entry.dn.rdn:
        draft.rename(entry.dn, target)
        draft.put((draft.get(target) or entry).updated({schema.DEVICE_NAME: [new.encode()]}))
        dependents.follow(draft, {Name.of("device", entry.text(schema.DEVICE_NAME)): new})
        guesses.note(draft, [entry.dn.name])
    else:  # 389 squeezes the spaces in a DN.
        draft.put(entry.updated({schema.DEVICE_NAME: [new.encode()]}))
    return f"Rename device {entry.dn.name!r} to {new!r}"


def remove_device(draft: Draft, name: str, *, keep_titles: bool = False, force: bool = False) -> str:
    """Remove a device and release its titles. `force` goes ahead although something depends on it."""
    entry = draft.device(name, to_remove=True)
    peers.retire(draft, entry, keep_titles=keep_titles, force=force)
    return f"Remove device {entry.dn.name!r}"
