"""The columns of an AE spreadsheet, and how headers as people write them map to those."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from dcmconf.errors import InvalidInputError


class Column(NamedTuple):
    heading: str  # as exported
    words: str  # other headers, without case or punctuation; earlier ones win where a sheet has several


COLUMNS = {
    "name": Column(
        "Device",
        "devicename systemname equipmentname name system equipment scanner node nodename modalityname",
    ),
    "title": Column(
        "AE Title",
        "aet ae aetitles calledae calledaetitle applicationentitytitle applicationentity dicomaetitle "
        "dicomaet aename localaetitle title",
    ),
    "host": Column(
        "Host",
        "hostname fqdn dnsname hostnameip hostip iphostname iphost hostorip hostnameoripaddress hostport",
    ),
    "ip": Column("IP Address", "ip ipaddr ipv4 ipv4address ipv6 ipadresse ipport ipaddressport address"),
    "port": Column("Port", "dicomport tcpport portnumber portno portnr listenport listeningport"),
    "tls": Column("TLS", "ssl usetls secure dicomtls encrypted"),
    "addresses": Column("More Addresses", ""),
    "types": Column("Modality", "modalities modalitytype devicetype type primarydevicetype"),
    "manufacturer": Column("Vendor", "manufacturer make mfr oem"),
    "model": Column("Model", "modelname manufacturermodelname modelno modelnumber"),
    "serial_number": Column("Serial Number", "serial serialno sn deviceserialnumber"),
    "station_name": Column("Station Name", "station"),
    "departments": Column("Department", "dept departments departmentname location room"),
    "institutions": Column("Institution", "institutionname hospital facility site"),
    "description": Column("Description", "notes note comment comments remarks location room"),
    "ae_description": Column("AE Description", ""),
    "installed": Column("Installed", "active inservice"),
    "ae_installed": Column("AE Installed", ""),
    "acceptor": Column("Acceptor", ""),
    "initiator": Column("Initiator", ""),
    "clusters": Column("Cluster", "clusters applicationcluster"),
    "peers": Column("Peers", "peer sendsto destinations destination preferredcalled"),
    "profile": Column("Profile", "profiles"),
}
IGNORE = "ignore"


def plain(header: str) -> str:
    return re.sub(r"[\W_]+", "", header.lower())


_WORDS = {
    field: [plain(column.heading), plain(field), *column.words.split()] for field, column in COLUMNS.items()
}
_ALL_WORDS = {word for words in _WORDS.values() for word in words}


def _forms(header: str) -> list[str]:
    """The header, and the header without a remark in brackets."""
    return [plain(header), plain(re.sub(r"[(\[].*", "", header[:200]))]


def parse_overrides(given: Mapping[str, str]) -> dict[str, str]:
    """Header to field. The field may be called by any header that would map to it."""
    overrides = {}
    for header, target in given.items():
        field = (
            target
            if target == IGNORE
            else next((name for name, words in _WORDS.items() if plain(target) in words), None)
        )
        if field is None:
            raise InvalidInputError(
                f"--map: there is no field {target!r}. Choose from: {', '.join(COLUMNS)}, {IGNORE}."
            )
        overrides[plain(header)] = field
    return overrides


def score(row: list[str], overrides: Mapping[str, str]) -> int:
    """How much a row looks like the header; 0 unless it has a column for titles."""
    known = [
        forms for cell in row if cell and ({*(forms := _forms(cell))} & _ALL_WORDS or forms[0] in overrides)
    ]
    has_title = any(overrides.get(forms[0]) == "title" or {*forms} & {*_WORDS["title"]} for forms in known)
    return len(known) if has_title else 0


@dataclass
class Header:
    cells: list[str]
    index: dict[str, int]  # field to column

    @classmethod
    def read(cls, cells: list[str], overrides: Mapping[str, str], place: str) -> "Header":
        cells = [" ".join(cell.split()) for cell in cells]
        if absent := overrides.keys() - set(map(plain, cells)):
            raise InvalidInputError(
                f"{place}: --map names {sorted(absent)[0]!r}, but the columns are: "
                f"{', '.join(filter(None, cells))}."
            )
        index: dict[str, int] = {}
        free = {
            number: _forms(cell) for number, cell in enumerate(cells) if cell and plain(cell) not in overrides
        }
        for field, words in _WORDS.items():
            found = [number for number, cell in enumerate(cells) if overrides.get(plain(cell)) == field]
            if not found:
                best = next((word for word in words if any(word in forms for forms in free.values())), None)
                # Two columns of titles or addresses may each be meant; elsewhere the better name wins.
                rivals = {*words} - {"title", "address"} if field in ("title", "port", "ip") else set()
                found = [number for number, forms in free.items() if best in forms or rivals & {*forms}]
            if len(found) > 1:
                names = " and ".join(repr(cells[number]) for number in found)
                raise InvalidInputError(
                    f"{place}: the columns {names} could each be the {field}. "
                    f"Rename one, or choose with --map 'HEADER={field}'."
                )
            if found:
                index[field] = found[0]
                free.pop(found[0], None)
        return cls(cells, index)

    def explain(self) -> list[str]:
        mapped = ", ".join(
            f"{self.cells[number]!r} as {field}"
            for field, number in sorted(self.index.items(), key=lambda item: item[1])
        )
        ignored = [
            repr(cell) for number, cell in enumerate(self.cells) if cell and number not in self.index.values()
        ]
        both = " The ip is used where the host is blank." if {"host", "ip"} <= self.index.keys() else ""
        return [
            f"Columns: {mapped}.{both}",
            *([f"Ignored columns: {', '.join(ignored)}."] if ignored else []),
        ]


def parse_pairs(texts: Iterable[str]) -> dict[str, str]:
    pairs = [each.rpartition("=") for each in texts if each.strip()]
    if not all(header for header, _, _ in pairs):
        raise InvalidInputError("A column is mapped as HEADER=FIELD, such as 'Knoten=title'.")
    return {header: field.strip() for header, _, field in pairs}
