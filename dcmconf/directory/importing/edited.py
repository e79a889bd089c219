"""A workbook that dcmconf has exported: only the cells that were edited since count."""

from typing import Any

from dcmconf.directory.planning.draft import Draft
from dcmconf.formats import spreadsheet, spreadsheet_writer
from dcmconf.formats.columns import COLUMNS
from dcmconf.formats.exporting import Export, fingerprint
from dcmconf.formats.listing import Address, Listing, Memory, Row
from dcmconf.model.base import described
from dcmconf.model.objects import Device, NetworkAE
from dcmconf.model.values import ANY_TITLE, count, squeeze
from dcmconf.tree import mapping, schema

Cells = dict[str, Any]
"""What a row says, by column. An own field's key is its name after a colon."""
_OF_ADDRESS = ("host", "port", "tls", "mac")
_PLACING = ("name", "addresses", *_OF_ADDRESS)  # A row needs these, edited or not.


def _cells(row: Row) -> Cells:
    found: Cells = {"name": row.name, **{f":{name}": text for name, text in row.fields.items()}}
    if row.addresses:
        found |= {
            **row.addresses[0]._asdict(),
            "addresses": [each._replace(mac=None) for each in row.addresses[1:]],
        }
    for name, column in COLUMNS.items():
        if column.model in (Device, NetworkAE):
            found[name] = (row.device if column.model is Device else row.ae).get(column.field)
    return {name: value for name, value in found.items() if value not in (None, [])}


def _row(like: Row, cells: Cells) -> Row:
    """A value of None clears its field."""
    row = Row(like.place, like.title, name=cells.get("name"), site=like.site)
    if cells.get("host"):
        row.addresses = [Address(*map(cells.get, _OF_ADDRESS)), *(cells.get("addresses") or ())]  # type: ignore[arg-type]
    for name, value in cells.items():
        if name.startswith(":"):
            row.fields[name[1:]] = value or ""
        elif (column := COLUMNS[name]).model in (Device, NetworkAE):
            assert column.model
            if (
                value is not None
                or described(column.model)[column.field][1] is not bool
                or name == "ae_installed"
            ):
                (row.device if column.model is Device else row.ae)[column.field] = value
    if "capabilities" in like.ae:
        row.ae["capabilities"] = like.ae["capabilities"]
    return row


def _heading(name: str) -> str:
    return name[1:] if name.startswith(":") else COLUMNS[name].heading


def _key(row: Row) -> object:
    return (row.name,) if row.title == ANY_TITLE else squeeze(row.title)


def _present(draft: Draft) -> list[Row]:
    draft.load_all()
    devices = mapping.read_devices(draft.before)
    held = {squeeze(ae.title) for device in devices for ae in device.aes}
    reserved = [each.dn.name for each in draft.before.children(draft.layout.registry, schema.RESERVATION)]
    table = spreadsheet_writer.table(
        Export(devices, [], [each for each in reserved if squeeze(each) not in held])
    )
    return spreadsheet.rows_of("the directory", table).rows


def keep_only_edits(draft: Draft, listing: Listing, memory: Memory, *, prune: bool) -> list[str]:
    """Returns the conflicts."""
    if memory.directory != fingerprint(draft.store.identity):
        listing.notes.append("The workbook was exported from another directory, so all of its cells count.")
        return []
    exported, present = ({_key(row): row for row in rows} for rows in (memory.rows, _present(draft)))
    listing.spared = {squeeze(row.title) for key, row in present.items() if key not in exported}
    listed = set(map(_key, listing.rows))
    deleted = {key: row for key, row in exported.items() if key not in listed and key in present}
    conflicts = [
        f"The row of {row.title!r} was deleted, but someone else has changed it since the export."
        for key, row in deleted.items()
        if prune and _cells(row) != _cells(present[key])
    ]
    retitled = {(row.name, *row.addresses): row.title for row in deleted.values() if row.addresses}
    rows, gone = [], 0
    for row in listing.rows:
        if _key(row) not in exported:
            if _key(row) not in present and (earlier := retitled.get((row.name, *row.addresses))):
                conflicts.append(
                    f"{row.place}: the title was {earlier!r}. Change it with 'dcmconf ae rename', so "
                    "that its "
                    "callers follow."
                )
            else:
                rows.append(row)
            continue
        old, new = _cells(exported[_key(row)]), _cells(row)
        edits = {
            name: new.get(name)
            for name in sorted(old.keys() | new.keys())
            if old.get(name) != new.get(name) and (name in new or _heading(name) in memory.columns)
        }
        if not (edits or "capabilities" in row.ae):
            gone += _key(row) not in present
            listing.spared.add(squeeze(row.title))
        elif _key(row) not in present:
            conflicts.append(
                f"{row.place}: the row was edited, but {row.title!r} has been removed or renamed since."
            )
        else:
            now = _cells(present[_key(row)])
            if both := [name for name in edits if now.get(name) not in (old.get(name), edits[name])]:
                changes = ", ".join(f"{_heading(name)!r} to {now.get(name) or 'nothing'!r}" for name in both)
                conflicts.append(f"{row.place}: someone else has changed {changes} since the export.")
                continue
            if services := edits.get("services"):  # The cell has all of them.
                edits["services"] = {**dict.fromkeys(now.get("services", ()), ()), **services}
            if cleared := [_heading(name) for name in _PLACING if name in edits and edits[name] is None]:
                listing.notes.append(f"{row.place}: emptying {', '.join(cleared)} changes nothing.")
            placing = {
                name: edits[name] if edits.get(name) is not None else now.get(name) for name in _PLACING
            }
            rows.append(_row(row, edits | placing))
    listing.notes.append(f"Only what was edited since the export counts: {count(len(rows), 'row')}.")
    if gone:
        listing.notes.append(
            f"Not brought back, without --force: {count(gone, 'AE')} removed or renamed since."
        )
    listing.rows = rows
    return conflicts
