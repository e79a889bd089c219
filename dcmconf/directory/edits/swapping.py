"""A new machine in the place of an old one: titles, addresses and routes stay."""

from collections.abc import Sequence
from typing import Any, Unpack

from dcmconf.directory.edits import aes, certificates, devices, worksheets
from dcmconf.directory.planning.draft import Draft
from dcmconf.model.base import described
from dcmconf.model.keywords import DeviceChanges
from dcmconf.model.objects import Device
from dcmconf.tree import mapping, schema

_OF_THE_MACHINE = ("serial_number", "software_versions")
_PERHAPS_OF_THE_MACHINE = ("manufacturer", "model")


def swap_device(
    draft: Draft,
    name: str,
    /,
    *,
    new_name: str | None = None,
    profiles: Sequence[str] = (),
    force: bool = False,
    **fields: Unpack[DeviceChanges],
) -> str:
    """Put a new machine in a device's place. `fields` are those of Device.

    The old serial number, software versions, MAC addresses and own certificates go, and all of its worksheet
    has to be entered. `profiles` take the place of the capabilities of its main AE.
    """
    entry = draft.device(name)
    old = mapping.read_device(draft.after, entry)
    for each in old.node_certificates:
        certificates.remove(draft, old.name, each)
    for connection in draft.after.children(entry.dn, schema.CONNECTION):
        draft.put(connection.updated({schema.MAC: ()}))
    given: dict[str, Any] = {"installed": True, **dict.fromkeys(_OF_THE_MACHINE), **fields}
    if not given.get("mac"):
        given.pop("mac", None)
    devices.set_device(draft, old.name, **given)
    if profiles:
        aes.take_profiles(draft, entry.dn, old.main_ae().title, profiles)
    worksheets.start_afresh(draft, draft.device(old.name))
    kept = [
        f"{described(Device)[field][0].label.lower()} {getattr(old, field)!r}"
        for field in _PERHAPS_OF_THE_MACHINE
        if getattr(old, field) and field not in fields
    ]
    changed = {each.lower() for each in Device(name="-", fields=given.get("fields") or {}).fields}
    kept += [f"{own} {text!r}" for own, text in old.fields.items() if own.lower() not in changed]
    if old.vendor_data and "vendor_data" not in fields:
        kept.append("vendor data")
    if kept:
        draft.notes.append(f"Kept from the old machine: {', '.join(kept)}.")
    if old.node_certificates:
        draft.notes.append("The old machine's certificate is no longer trusted. Add the new one's.")
    if new_name is None:
        return f"Replace device {old.name!r}"
    devices.rename_device(draft, old.name, new_name, force=force)
    return f"Replace device {old.name!r} by {new_name!r}"
