"""A retired row is about its own AE. It takes no live device out of service, and gives it no values."""

from dcmconf.directory.planning.draft import Draft
from dcmconf.formats.listing import Row
from dcmconf.model.objects import name_key
from dcmconf.model.values import ANY_TITLE, squeeze
from dcmconf.tree import mapping

_OF_THE_MACHINE = ("serial_number", "manufacturer", "model")


def recall_names(draft: Draft, rows: list[Row]) -> None:
    """A predecessor that an earlier import has set apart keeps the name that it got."""
    retired = [row for row in rows if row.is_retired and row.name and row.title != ANY_TITLE]
    holders = draft.holders([squeeze(row.title) for row in retired])
    for row in retired:
        for ae in holders[squeeze(row.title)]:
            if name_key(ae.dn.parent.name).startswith(f"{name_key(row.name or '')} ("):
                row.name = ae.dn.parent.name


def set_apart(draft: Draft, rows: list[Row], taken: set[str]) -> list[list[Row]]:
    """Of the rows of one device: those that stay with it, and those of each machine that it has replaced."""
    retired = [row for row in rows if row.is_retired and not row.retires_device]
    entry = draft.find_device(rows[0].name or "") if retired else None
    stored = mapping.read_device(draft.after, entry) if entry else None
    held = {squeeze(ae.title) for ae in stored.aes} if stored else set()
    in_service = {squeeze(ae.title) for ae in stored.aes if stored.is_installed(ae)} if stored else set()
    live = [row for row in rows if not row.is_retired]
    if not retired or not (live or in_service - {squeeze(row.title) for row in rows}):
        return [rows]

    def is_other_machine(row: Row) -> bool:
        return row.is_on_retired_sheet or any(
            row.device[field]
            not in (getattr(stored, field, None), *(each.device.get(field) for each in live))
            for field in _OF_THE_MACHINE
            if field in row.device
        )

    machines: dict[str | None, list[Row]] = {}
    for row in retired:
        if squeeze(row.title) not in held and is_other_machine(row):
            machines.setdefault(row.device.get("serial_number"), []).append(row)
            rows.remove(row)
        else:
            row.ae.setdefault("installed", row.device.pop("installed"))
    for group in machines.values():
        name, number = f"{group[0].name} (retired)", 1
        while name_key(name) in taken or draft.find_device(name):
            number += 1
            name = f"{group[0].name} (retired {number})"
        taken.add(name_key(name))
        draft.notes.append(
            f"{group[0].place}: {group[0].name!r} is in service, so this retired one is named {name!r}."
        )
        for row in group:
            row.name = name
    return [each for each in (rows, *machines.values()) if each]
