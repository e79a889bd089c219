"""A retired machine and a live one never take each other's values or status, whatever name they share."""

from dcmconf.directory.planning.draft import Draft
from dcmconf.formats.listing import Listing, Row
from dcmconf.model.objects import Device, name_key
from dcmconf.model.values import ANY_TITLE, squeeze
from dcmconf.tree import mapping

_OF_THE_MACHINE = ("serial_number", "manufacturer", "model")


def _hosts(rows: list[Row]) -> set[str]:
    return {each.host.lower() for row in rows for each in row.addresses}


def _has_other_serial(row: Row, device: Device) -> bool:
    serial = row.device.get("serial_number")
    return bool(serial and device.serial_number and name_key(serial) != name_key(device.serial_number))


def compare_with_holders(draft: Draft, listing: Listing) -> None:
    """A row stays with the device that an earlier import has set apart for it.

    A retired one whose title has passed to another machine is taken out.
    """
    rows = [row for row in listing.rows if row.addresses and row.title != ANY_TITLE]
    holders, passed = draft.holders([squeeze(row.title) for row in rows]), set()
    for row in rows:
        for ae in holders[squeeze(row.title)][:1]:
            if row.name and name_key(ae.dn.parent.name).startswith(f"{name_key(row.name)} ("):
                row.name = ae.dn.parent.name
            if row.is_retired and not row.retires_device and (entry := draft.get(ae.dn.parent)):
                holder = mapping.read_device(draft.after, entry)
                is_elsewhere = _hosts([row]).isdisjoint(each.host.lower() for each in holder.connections)
                if holder.is_installed(holder.ae(row.title)) and (
                    is_elsewhere or _has_other_serial(row, holder)
                ):
                    passed.add(id(row))
                    listing.spared.add(squeeze(row.title))
                    listing.notes.append(
                        f"{row.place}: passed over, as it is retired, and {row.title!r} is in service at "
                        "another address or with another serial number."
                    )
    listing.rows = [row for row in listing.rows if id(row) not in passed]


def _name(draft: Draft, rows: list[Row], mark: str, taken: set[str], reason: str) -> None:
    name, number = f"{rows[0].name} ({mark})", 1
    while name_key(name) in taken or draft.find_device(name):
        number += 1
        name = f"{rows[0].name} ({mark} {number})"
    taken.add(name_key(name))
    draft.notes.append(f"{rows[0].place}: {rows[0].name!r} is {reason}, so this one is named {name!r}.")
    for row in rows:
        row.name = name


def _successors(draft: Draft, rows: list[Row], stored: Device) -> list[Row]:
    """The live rows with new titles, if they are of a machine that follows the stored one."""
    by_title = {squeeze(row.title): row for row in rows}
    own = [(ae, by_title.pop(squeeze(ae.title), None)) for ae in stored.aes]
    new = [row for row in by_title.values() if not row.is_retired]
    is_over = any(row and row.is_retired and row.retires_device for _, row in own) or all(
        not row.device.get("installed", stored.is_installed(ae)) if row else not stored.is_installed(ae)
        for ae, row in own
    )
    if not (new and own and is_over):
        return []
    if any(
        _has_other_serial(row, stored) or (row.device.get("installed") and not stored.installed)
        for row in new
    ):
        return new
    if not stored.installed:
        draft.notes.append(f"{new[0].place}: {new[0].title!r} joins {stored.name!r}, which is not installed.")
    return []


def _predecessors(rows: list[Row], stored: Device | None) -> list[list[Row]]:
    """The retired rows of other machines. Those of this one come to speak for their own AE only."""
    held = {squeeze(ae.title) for ae in stored.aes} if stored else set()
    in_service = {squeeze(ae.title) for ae in stored.aes if stored.is_installed(ae)} if stored else set()
    live = [row for row in rows if not row.is_retired]
    if not (live or in_service - {squeeze(row.title) for row in rows}):
        return []
    hosts = _hosts(live) | {each.host.lower() for each in (stored.connections if stored else ())}

    def is_other_machine(row: Row) -> bool:
        return (
            row.is_on_retired_sheet
            or hosts.isdisjoint(_hosts([row]))
            or any(
                row.device[field]
                not in (getattr(stored, field, None), *(one.device.get(field) for one in live))
                for field in _OF_THE_MACHINE
                if field in row.device
            )
        )

    machines: dict[str | None, list[Row]] = {}
    for row in (each for each in rows if each.is_retired and not each.retires_device):
        if squeeze(row.title) not in held and is_other_machine(row):
            machines.setdefault(row.device.get("serial_number"), []).append(row)
            continue
        for field in ("installed", "description"):
            if field in row.device:
                row.ae.setdefault(field, row.device.pop(field))
    return list(machines.values())


def set_apart(draft: Draft, rows: list[Row], taken: set[str]) -> list[list[Row]]:
    """The rows of one name, by machine."""
    entry = draft.find_device(rows[0].name or "")
    stored = mapping.read_device(draft.after, entry) if entry else None
    groups = []
    if stored and (new := _successors(draft, rows, stored)):
        _name(draft, new, new[0].title, taken, "retired")
        groups.append(new)
        rows = [row for row in rows if row.name != new[0].name]
    for row in (each for each in rows if "installed" not in each.device and not each.is_retired):
        if stored and not stored.installed and _has_other_serial(row, stored):
            draft.notes.append(
                f"{row.place}: {stored.name!r} gets another serial number, and stays retired. If this is its "
                "successor, give the row a status."
            )
    off = {squeeze(ae.title) for ae in stored.aes if ae.installed is False} if stored else set()
    for row in rows:
        if row.device.get("installed") and not row.retires_device and squeeze(row.title) in off:
            row.ae.setdefault("installed", None)
    for old in _predecessors(rows, stored):
        _name(draft, old, "retired", taken, "in service")
        groups.append(old)
        rows = [row for row in rows if row.name != old[0].name]
    return [each for each in (rows, *groups) if each]
