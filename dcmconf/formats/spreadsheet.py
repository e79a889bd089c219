"""A site's spreadsheet of AEs, one to a row."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from dcmconf.errors import InvalidInputError
from dcmconf.formats import columns, sheet
from dcmconf.formats.columns import COLUMNS, Header
from dcmconf.formats.exporting import Export
from dcmconf.formats.listing import Address, Listing, Row
from dcmconf.formats.sheet import Sheet, Unreadable
from dcmconf.formats.source import Source
from dcmconf.model import profiles, values
from dcmconf.model.objects import Device, NetworkAE

_YES, _NO = (
    {"yes", "y", "true", "1", "1.0", "x", "on", "ja", "oui", "wahr", "vrai"},
    {"no", "n", "false", "0", "0.0", "off", "nein", "non", "falsch", "faux"},
)
_BLANK = re.compile(
    r"|-+|[\u2013\u2014]|n/?a|none|null|tb[adc]|unknown|dhcp|dynamic|pending|\?+", re.IGNORECASE
)
_NO_TITLE = re.compile(r"tb[adc]|n/a|\?+", re.IGNORECASE)
# What people call a kind of device, and its code in CID 30.
_KINDS = {
    "MRI": "MR",
    "MRT": "MR",
    "ULTRASOUND": "US",
    "PET": "PT",
    "SPECT": "NM",
    "MAMMO": "MG",
    "MAMMOGRAPHY": "MG",
    "X-RAY": "DX",
    "XRAY": "DX",
    "DR": "DX",
    "ANGIO": "XA",
    "FLUORO": "RF",
    "PACS": "ARCHIVE",
    "VNA": "ARCHIVE",
    "WORKSTATION": "WSD",
    "PRINTER": "PRINT",
    "RIS": "DSS",
}
_PADDING = " \t\n\xa0\u200b\ufeff"
_SEPARATOR = "\\"  # DICOM's own for several values, and the one character that no title has.


def _switch(text: str) -> bool:
    if text.lower() not in _YES | _NO:
        raise InvalidInputError(f"{text[:40]!r} is neither yes nor no.")
    return text.lower() in _YES


def _port(text: str) -> int:
    # 11,112 can be nothing else.
    if grouped := re.fullmatch(r"([1-9]\d?)[,.' \xa0\u202f\u2019](\d{3})([.,]0{1,2})?", text):
        text = grouped[1] + grouped[2]
    return values.parse_port(re.sub(r"[.,]0+$", "", text))


def _several(parse: Callable[[str], str], also: str = "") -> Callable[[str], list[str]]:
    def split(text: str) -> list[str]:
        parts = text.split(_SEPARATOR) if _SEPARATOR in text or not also else re.split(f"[{also}]", text)
        return list(dict.fromkeys(parse(part.strip()) for part in parts if part.strip()))

    return split


def _types(text: str) -> list[str]:
    """A cell with the separator in it is taken literally, which is how an export keeps other words."""
    words = _several(values.parse_code, ",;/+")(
        re.sub(r"(?i)^PET-(CT|MR)", r"PET/\1", text) if _SEPARATOR not in text else text
    )
    return (
        words
        if _SEPARATOR in text
        else list(dict.fromkeys(_KINDS.get(word.upper(), word.upper()) for word in words))
    )


def _marked(text: str, placeholder: re.Pattern[str] = _BLANK) -> str:
    """A value ends in the separator if reading would otherwise take it for a blank."""
    bare = text.rstrip(_SEPARATOR)
    return text + _SEPARATOR if bare and placeholder.fullmatch(bare) else text


def _unmarked(text: str) -> str:
    return text[:-1] if _marked(text[:-1]) == text else text


def _text(text: str) -> str:
    return values.parse_text(_unmarked(text))


def _title(text: str) -> str | None:
    return None if _NO_TITLE.fullmatch(text) else values.parse_title(_unmarked(text))


def _addresses(text: str) -> list[Address]:
    parts = [(part, part.removesuffix(" TLS")) for part in _several(str, ",;")(text)]
    return [Address(*values.split_address(bare), tls=bare != part) for part, bare in parts]


_DEVICE: dict[str, Callable[[str], Any]] = {
    "types": _types,
    "departments": _several(values.parse_text),
    "institutions": _several(values.parse_text),
    "installed": _switch,
    **dict.fromkeys(("manufacturer", "model", "serial_number", "station_name", "description"), _text),
}
_AE: dict[str, tuple[str, Callable[[str], Any]]] = {
    "ae_description": ("description", _text),
    "ae_installed": ("installed", _switch),
    "acceptor": ("acceptor", _switch),
    "initiator": ("initiator", _switch),
    "clusters": ("clusters", _several(values.parse_text)),
    "peers": ("preferred_called", _several(values.parse_title, ",;\n")),
    "profile": ("capabilities", lambda text: profiles.profile(*_several(str, ",;+")(text))),
}


class _RowReader:
    def __init__(self, header: Header, cells: list[str], place: str) -> None:
        self.header, self.cells, self.place = header, cells, place
        self.problems: list[str] = []

    def get(self, field: str, parse: Callable[[str], Any], may_say_blank: bool = True) -> Any:
        number = self.header.index.get(field, len(self.cells))
        cell = self.cells[number] if number < len(self.cells) else ""
        text = cell.strip(_PADDING)
        try:
            if isinstance(cell, Unreadable):
                raise InvalidInputError(f"The cell holds {cell}.")
            return parse(text) if text and not (may_say_blank and _BLANK.fullmatch(text)) else None
        except InvalidInputError as error:
            self.problems.append(f"{self.place}, column {self.header.cells[number]!r}: {error}")
            return None

    def row(self) -> Row:
        row = Row(
            self.place,
            self.get("title", _title, False),
            name=self.get("name", values.parse_name, False),
        )
        named, numbered = self.get("host", values.split_address), self.get("ip", values.split_address)
        ports = {self.get("port", _port), *(each[1] for each in (named, numbered) if each)} - {None}
        if address := named or numbered:
            row.addresses = [Address(address[0], min(ports, default=None), self.get("tls", _switch))]
        row.addresses += self.get("addresses", _addresses) or []
        row.device = {
            field: value for field, parse in _DEVICE.items() if (value := self.get(field, parse)) is not None
        }
        row.ae = {
            name: value
            for field, (name, parse) in _AE.items()
            if (value := self.get(field, parse)) is not None
        }
        faults = (
            (not row.title, "The AE title is missing."),
            (len(ports) > 1, f"It gives two ports, {' and '.join(map(str, sorted(ports)))}."),
            (ports and not address, "It has a port but no host."),
            (
                any(cell.strip() for cell in self.cells[len(self.header.cells) :]),
                "It has more cells than the header; is a separator unquoted?",
            ),
        )
        self.problems = self.problems or [
            f"{self.place}: {message}" for applies, message in faults if applies
        ]
        return row


def _header_row(candidate: Sheet, overrides: Mapping[str, str]) -> int | None:
    scores = [columns.score(row, overrides) for row in candidate.rows[: sheet.HEADER_WITHIN]]
    return scores.index(max(scores)) if any(scores) else None


def read(source: Source, *, workbook: bool, mapping: Mapping[str, str], sheet_name: str | None) -> Listing:
    overrides = columns.parse_overrides(mapping)
    sheets = (
        sheet.read_workbook(source, sheet_name)
        if workbook
        else [sheet.read_csv(source, lambda row: columns.score(row, overrides))]
    )
    usable = [(each, number) for each in sheets if (number := _header_row(each, overrides)) is not None]
    if not usable:
        widest = max(
            (row for each in sheets for row in each.rows[: sheet.HEADER_WITHIN]),
            key=lambda row: sum(map(bool, row)),
            default=[],
        )
        raise InvalidInputError(
            f"{source.name}: no header with a column of AE titles in the first {sheet.HEADER_WITHIN} rows; "
            f"found {', '.join(widest)[:200]!r}. "
            "Name the column with --map 'HEADER=title'."
        )
    if len(usable) > 1:
        raise InvalidInputError(
            f"{source.name} has AEs on the sheets {', '.join(repr(each.name) for each, _ in usable)}. "
            "Choose one with --sheet."
        )
    (chosen, start), name = (
        usable[0],
        f"{source.name}, sheet {usable[0][0].name!r}" if workbook else source.name,
    )
    header = Header.read(chosen.rows[start], overrides, f"{name}, row {start + 1}")
    if workbook:  # Cells to the right of the table cannot be a separator's fault.
        header.cells += [""] * sheet.MAX_COLUMNS
    # Without a column of hosts every row would silently become a mere reservation.
    unknown = [
        repr(cell)
        for number, cell in enumerate(header.cells)
        if cell and number not in header.index.values() and columns.plain(cell) not in overrides
    ]
    if unknown and not header.index.keys() & {"host", "ip"}:
        raise InvalidInputError(
            f"{name}: no column of hosts. If it is among {', '.join(unknown)}, say --map 'HEADER=host'; "
            "else 'HEADER=ignore'."
        )
    listing = Listing(notes=[*header.explain(), *chosen.notes])
    heading = list(map(columns.plain, filter(None, header.cells)))
    for number, cells in enumerate(chosen.rows[start + 1 :], start + 2):
        filled = [cell for cell in cells if cell.strip(_PADDING)]
        if not filled or (len(filled) == len(heading) and list(map(columns.plain, filled)) == heading):
            continue
        reader = _RowReader(header, cells, f"{name}, row {number}")
        row = reader.row()
        if (
            not row.title
            and not row.addresses
            and len(filled) == 1
            and len(heading) > 1
            and cells.index(filled[0]) != header.index["title"]
        ):
            listing.notes.append(f"{row.place}: taken for a heading or remark: {filled[0][:60]!r}.")
        elif reader.problems:
            listing.problems += reader.problems
        else:
            listing.rows.append(row)
            if re.search(r"\w ?[,;] ?\w|\w / \w", row.title):
                listing.notes.append(
                    f"{row.place}: {row.title!r} is taken as one title. Several need a row each."
                )
    return listing


def _cell(field: str, value: list[str] | str | int | None) -> str | int:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return _marked(_SEPARATOR.join(value))
    if isinstance(value, str) and (field in _DEVICE or field in _AE):
        return _marked(value)
    return value or ""


def _cells(device: Device, ae: NetworkAE, notes: list[str]) -> dict[str, str | int]:
    cells: dict[str, Any] = {"name": device.name, "title": _marked(ae.title, _NO_TITLE)}
    connections = device.connections_of(ae)
    # A row cannot say so, and importing it would put the address back in service.
    notes += [
        f"Left out {each.address} of AE {ae.title!r}: it is not installed."
        for each in connections
        if each.installed is False
    ]
    if connections := [each for each in connections if each.installed is not False]:
        first, *more = connections
        cells.update(host=first.host, port=first.port, tls=first.tls)
        cells["addresses"] = [each.address + " TLS" * each.tls for each in more]
    cells.update({field: getattr(device, field) for field in _DEVICE})
    cells.update({field: getattr(ae, name) for field, (name, _) in _AE.items() if field != "profile"})
    notes += [
        f"AE {ae.title!r}: an import would split {text!r} at its backslash."
        for text in (*device.departments, *device.institutions, *ae.clusters)
        if _SEPARATOR in text
    ]
    # A lone value ends in the separator where reading would otherwise split or translate it.
    if len(device.types) == 1 and (
        device.types[0] in _KINDS or not re.fullmatch("[A-Z0-9]+", device.types[0])
    ):
        cells["types"] = [*device.types, ""]
    if len(ae.preferred_called) == 1 and re.search("[,;]", ae.preferred_called[0]):
        cells["peers"] = [*ae.preferred_called, ""]
    return {field: _cell(field, value) for field, value in cells.items()}


def _table(export: Export) -> list[list[str | int]]:
    fields = [field for field in COLUMNS if field not in ("ip", "profile")]
    rows = [_cells(device, ae, export.notes) for device in export.devices for ae in device.aes] + [
        {"title": _marked(title, _NO_TITLE)} for title in export.reserved_titles
    ]
    export.notes.append(
        "A spreadsheet holds no capabilities, cipher suites, certificates or other fields without a "
        "column; LDIF does."
    )
    export.notes += [
        f"Left out device {device.name!r}: it has no AE." for device in export.devices if not device.aes
    ]
    return [
        [COLUMNS[field].heading for field in fields],
        *([row.get(field, "") for field in fields] for row in rows),
    ]


def write_csv(export: Export) -> bytes:
    return sheet.write_csv(_table(export))


def write_tsv(export: Export) -> bytes:
    return sheet.write_csv(_table(export), "\t")


def write_xlsx(export: Export) -> bytes:
    return sheet.write_workbook(_table(export), "AE titles")
