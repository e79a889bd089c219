"""The directory as a spreadsheet, with a row for each AE."""

import re
from typing import Any

from dcmconf.formats import cells, columns, sheet
from dcmconf.formats.cells import SEPARATOR
from dcmconf.formats.columns import COLUMNS
from dcmconf.formats.exporting import Export
from dcmconf.model import pairs
from dcmconf.model.objects import Device, NetworkAE
from dcmconf.model.values import NO_FIXED_HOST, is_address

_ONLY_IF_USED = ("services", "mac", "ip")


def _cell(field: str, value: dict[str, Any] | list[str] | str | int | None) -> str | int:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        value = pairs.as_lines(value)
    if isinstance(value, list):
        return cells.marked(SEPARATOR.join(value))
    if isinstance(value, str) and COLUMNS[field].model:
        return cells.marked(value)
    return value or ""


def _cells(device: Device, ae: NetworkAE, notes: list[str]) -> dict[str, str | int]:
    row: dict[str, Any] = {"name": device.name, "title": cells.marked(ae.title, cells.NO_TITLE)}
    connections = device.connections_of(ae)
    # A row cannot say so, and importing it would put the address back in service.
    notes += [
        f"Left out {each.address} of AE {ae.title!r}: it is not installed."
        for each in connections
        if each.installed is False
    ]
    parts: list[object] = [device, ae]
    if connections := [each for each in connections if each.installed is not False]:
        first, *more = connections
        row.update(host="DHCP" if first.host == NO_FIXED_HOST else first.host, port=first.port, tls=first.tls)
        row["ip"] = None if is_address(first.host) else first.fixed_address
        row["addresses"] = [f"{each.address} TLS" if each.tls else each.address for each in more]
        parts.append(first)
    for part in parts:
        row |= {name: getattr(part, each.field) for name, each in COLUMNS.items() if each.model is type(part)}
    notes += [
        f"AE {ae.title!r}: an import would split {text!r} at its backslash."
        for text in (*device.departments, *device.institutions, *ae.clusters)
        if SEPARATOR in text
    ]
    # A lone value ends in the separator where reading would otherwise split or translate it.
    if len(device.types) == 1 and (
        device.types[0] in cells.KINDS or not re.fullmatch("[A-Z0-9]+", device.types[0])
    ):
        row["types"] = [*device.types, ""]
    if len(ae.preferred_called) == 1 and re.search("[,;]", ae.preferred_called[0]):
        row["peers"] = [*ae.preferred_called, ""]
    return {field: _cell(field, value) for field, value in row.items()}


def table(export: Export) -> list[list[str | int]]:
    own: dict[str, str] = {}
    rows: list[dict[str, str | int]] = []
    for device in export.devices:
        keys = {name: columns.OWN_PREFIX + name.lower() for name in device.fields}
        for name, key in keys.items():
            own.setdefault(key, columns.own_heading(name))
        texts = {keys[name]: text for name, text in device.fields.items()}
        rows += [{**_cells(device, ae, export.notes), **texts} for ae in device.aes]
    rows += [{"title": cells.marked(title, cells.NO_TITLE)} for title in export.reserved_titles]
    headings = {
        field: column.heading
        for field, column in COLUMNS.items()
        if field != "profile" and (field not in _ONLY_IF_USED or any(row.get(field) for row in rows))
    } | own
    export.notes.append(
        "A spreadsheet holds no capabilities, cipher suites, certificates or other fields without a "
        "column; LDIF does."
    )
    export.notes += [
        f"Left out device {device.name!r}: it has no AE." for device in export.devices if not device.aes
    ]
    return [list(headings.values()), *([row.get(field, "") for field in headings] for row in rows)]


def write_csv(export: Export) -> bytes:
    return sheet.write_csv(table(export))


def write_tsv(export: Export) -> bytes:
    return sheet.write_csv(table(export), "\t")


def write_xlsx(export: Export) -> bytes:
    return sheet.write_workbook(table(export), "AE titles", export.directory)
