"""A workbook that dcmconf has exported: only the cells that were edited since count."""

from dataclasses import replace
from typing import Any

from dcmconf.directory.planning.draft import Draft
from dcmconf.formats import spreadsheet, spreadsheet_writer
from dcmconf.formats.columns import COLUMNS
from dcmconf.formats.exporting import Export, fingerprint
from dcmconf.formats.listing import Address, Listing, Memory, Row
from dcmconf.model.base import described
from dcmconf.model.objects import Device, NetworkAE, name_key
from dcmconf.model.values import ANY_TITLE, count, squeeze
from dcmconf.tree import mapping, schema

Cells = dict[str, Any]
"""What a row says, by column. An own field's key is its name after a colon."""
_OF_ADDRESS = ("host", "port", "tls", "mac", "ip")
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
    row.is_struck, row.retires_device = like.is_struck, like.retires_device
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


def _is_of_device(name: str) -> bool:
    return name == "name" or name.startswith(":") or COLUMNS[name].model is Device


def _changed_since(row: Row, names: list[str], now: Cells) -> str:
    changes = ", ".join(f"{_heading(name)!r} to {now.get(name, 'nothing')!r}" for name in names)
    return (
        f"{row.place}: since the export, someone else or an earlier import has changed {changes}. "
        "Export again."
    )


class _Comparison:
    """The rows as they were exported, as they are in the workbook, and as they are in the directory."""

    def __init__(self, draft: Draft, listing: Listing, memory: Memory) -> None:
        self.listing, self.columns = listing, memory.columns
        self.exported, self.present = (
            {_key(row): row for row in rows} for rows in (memory.rows, _present(draft))
        )
        listed = set(map(_key, listing.rows))
        self.deleted = [
            row for key, row in self.exported.items() if key not in listed and key in self.present
        ]
        self.vacated = {mark: row.title for row in self.deleted for mark in self._marks(row)}
        self.by_device: dict[str, list[Row]] = {}
        for row in memory.rows:
            self.by_device.setdefault(name_key(row.name or ""), []).append(row)
        self.present_devices = {name_key(row.name or ""): row for row in self.present.values()}
        self.retiring = {_key(row) for row in listing.rows if row.is_retired}
        self.conflicts: list[str] = []
        self.behind: list[str] = []
        self.gone = 0

    @staticmethod
    def _marks(row: Row) -> list[object]:
        return [name_key(row.name or ""), row.addresses[0][:2]] if row.addresses and row.name else []

    def _edits(self, old: Cells, new: Cells) -> Cells:
        return {
            name: new.get(name)
            for name in sorted(old.keys() | new.keys())
            if old.get(name) != new.get(name) and (name in new or _heading(name) in self.columns)
        }

    def _clash(self, row: Row, old: Cells, edits: Cells, now: Cells) -> bool:
        if both := [name for name in edits if now.get(name) not in (old.get(name), edits[name])]:
            self.conflicts.append(_changed_since(row, both, now))
        return bool(both)

    def _is_successor(self, new: Cells, sibling: Row, now: Cells) -> bool:
        """A machine with another serial number, which takes the place of a retired one."""
        is_retired = now.get("installed") is False or _key(sibling) in self.retiring
        return is_retired and new.get("serial_number") not in (None, _cells(sibling).get("serial_number"))

    def added(self, row: Row) -> Row | None:
        """It is often a copy of its device's other row, and what was copied is no edit."""
        new, there = _cells(row), self.present.get(_key(row))
        if not there and (earlier := next(filter(None, map(self.vacated.get, self._marks(row))), None)):
            self.conflicts.append(
                f"{row.place}: the title was {earlier!r}. Change it with 'dcmconf ae rename', so that its "
                "callers follow."
            )
            return None
        siblings = self.by_device.get(name_key(row.name), []) if row.name else []
        alike = [each for each in siblings if _cells(each).get("host") == new.get("host")]
        sibling = next((each for each in (*alike, *siblings) if _key(each) in self.present), None)
        if siblings and not sibling:
            self.conflicts.append(f"{row.place}: the AEs of {row.name!r} have been removed or renamed since.")
            return None
        old, now = (_cells(sibling), _cells(self.present[_key(sibling)])) if sibling else ({}, {})
        if sibling and self._is_successor(new, sibling, now):
            return replace(row, name=now["name"])
        if not sibling and (late := self.present_devices.get(name_key(row.name or ""))) and row.name:
            now = _cells(late) if new.get("host") == _cells(late).get("host") else {}
        copied = {name for name in new if _is_of_device(name) and new[name] == old.get(name)}
        edits = {name: value for name, value in new.items() if name not in copied}
        if self._clash(row, old, {name: edits[name] for name in edits if _is_of_device(name)}, now):
            return None
        if there and self._clash(
            row, {name: old[name] for name in old if _is_of_device(name)}, edits, _cells(there)
        ):
            return None
        if sibling in alike and now.get("host") != old.get("host"):
            self.conflicts.append(_changed_since(row, ["host"], now))
            return None
        for name in ("mac", "ip", "peers", "services") if sibling in alike else ():
            if name in edits and edits[name] == old.get(name):
                edits[name] = now.get(name)
        return _row(replace(row, retires_device=False), {"name": now.get("name", row.name), **edits})

    def known(self, row: Row) -> Row | None:
        old, there = _cells(self.exported[_key(row)]), self.present.get(_key(row))
        edits, now = self._edits(old, _cells(row)), _cells(there) if there else {}
        edits = {name: value for name, value in edits.items() if name not in row.placeholders}
        self.behind += [
            f"{_heading(name)!r} of {row.title!r}"
            for name in self._edits(now, old)
            if there and name not in edits
        ]
        if not (edits or "capabilities" in row.ae):
            self.gone += not there
            self.listing.spared.add(squeeze(row.title))
            return None
        if not there:
            self.conflicts.append(
                f"{row.place}: the row was edited, but {row.title!r} has been removed or renamed since."
            )
            return None
        if row.is_struck and now.get("ae_installed") is False:  # An earlier import has retired it.
            edits.pop("installed", None)
        if self._clash(row, old, edits, now):
            return None
        if services := edits.get("services"):  # The cell has all of them.
            edits["services"] = {**dict.fromkeys(now.get("services", ()), ()), **services}
        if cleared := [_heading(name) for name in _PLACING if name in edits and edits[name] is None]:
            self.listing.notes.append(f"{row.place}: emptying {', '.join(cleared)} changes nothing.")
        placing = {name: edits[name] if edits.get(name) is not None else now.get(name) for name in _PLACING}
        return _row(row, edits | placing)


def keep_only_edits(draft: Draft, listing: Listing, memory: Memory, *, prune: bool) -> list[str]:
    """Returns the conflicts."""
    if memory.directory != fingerprint(draft.store.identity):
        listing.notes.append("The workbook was exported from another directory, so all of its cells count.")
        return []
    three = _Comparison(draft, listing, memory)
    listing.spared = {squeeze(row.title) for key, row in three.present.items() if key not in three.exported}
    three.conflicts += [
        f"The row of {row.title!r} was deleted, but someone else has changed it since the export."
        for row in three.deleted
        if prune and _cells(row) != _cells(three.present[_key(row)])
    ]
    found = (three.known(row) if _key(row) in three.exported else three.added(row) for row in listing.rows)
    listing.rows = list(filter(None, found))
    listing.notes.append(f"Only what was edited since the export counts: {count(len(listing.rows), 'row')}.")
    if three.behind:
        more = f" and {len(three.behind) - 3:,} more" if len(three.behind) > 3 else ""
        listing.notes.append(
            f"The directory has moved on from the workbook in {', '.join(three.behind[:3])}{more}. "
            "To set such a cell back, export again."
        )
    if three.gone:
        listing.notes.append(
            f"Not brought back, without --force: {count(three.gone, 'AE')} removed or renamed since."
        )
    return three.conflicts
