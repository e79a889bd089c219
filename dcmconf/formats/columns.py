"""The columns of an AE spreadsheet, and how headers as people write them map to those."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from dcmconf.errors import InvalidInputError
from dcmconf.model.base import Model, described
from dcmconf.model.objects import Connection, Device, NetworkAE


class Column(NamedTuple):
    heading: str  # as exported
    words: str  # other headers, without case or punctuation; earlier ones win where a sheet has several
    model: type[Model] | None = None
    field: str = ""


# These have stood in this order in exports, under these names for --map.
_ORDER = """types manufacturer model serial_number station_name departments institutions description
    ae_description installed ae_installed acceptor initiator clusters peers""".split()
_AE_NAMES = {"description": "ae_description", "installed": "ae_installed", "preferred_called": "peers"}
_OF_THE_MODEL = {
    _AE_NAMES.get(name, name) if model is NetworkAE else name: Column(
        about.column, about.headers, model, name
    )
    for model in (Device, NetworkAE, Connection)
    for name, (about, _) in described(model).items()
    if about.column
}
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
    "port": Column("Port", "dicomport tcpport portnumber portno portnr listenport listeningport ports"),
    "tls": Column("TLS", "ssl usetls secure dicomtls encrypted tlsenabled sslenabled usessl"),
    "addresses": Column("More Addresses", ""),
    **{name: _OF_THE_MODEL[name] for name in _ORDER},
    **_OF_THE_MODEL,
    "profile": Column("Profile", "profiles"),
}
IGNORE, OWN = "ignore", "own"
OWN_PREFIX = "Field: "  # Before the name of an own field that would be taken for something else.
_SECRET = re.compile(
    r"pass ?(word|wort|wd|code|phrase)|\b(pwd?|psk|pass|pins?|secrets?|credentials?|token|kennwort)\b",
    re.IGNORECASE,
)


def plain(header: str) -> str:
    return re.sub(r"[\W_]+", "", header.lower())


def _words(starts: str, ends: str) -> list[str]:
    return [start + end for start in starts.split() for end in ends.split(" ")]


_TITLE_ENDS, _FAR_END = "ae aet aetitle title ", "called destination dest target remote to scp"
_WORDS = {
    field: [plain(column.heading), plain(field), *column.words.split()] for field, column in COLUMNS.items()
}
# A sheet of routes. The address is the called AE's.
_ROUTE_WORDS = {
    "calling": _words("calling source from scu sender", _TITLE_ENDS),
    "called": _words(_FAR_END, _TITLE_ENDS),
    "host": [*_words(_FAR_END, "host hostname"), *_WORDS["host"]],
    "ip": [*_words(_FAR_END, "ip ipaddress address"), *_WORDS["ip"]],
    "port": [*_words(_FAR_END, "port"), *_WORDS["port"]],
    "tls": _WORDS["tls"],
    "services": _WORDS["services"],
    "installed": _WORDS["installed"],
}
_ALL_WORDS = {word for words in (*_WORDS.values(), *_ROUTE_WORDS.values()) for word in words}
TARGETS = [*COLUMNS, "calling", "called", OWN, IGNORE]


def _forms(header: str) -> list[str]:
    """The header, and the header without a remark in brackets."""
    return [plain(header), plain(re.sub(r"[(\[].*", "", header[:200]))]


def is_secret(header: str) -> bool:
    return bool(_SECRET.search(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header)))


def own_heading(name: str) -> str:
    ambiguous = {*_forms(name)} & _ALL_WORDS or is_secret(name) or name.startswith(OWN_PREFIX)
    return OWN_PREFIX + name if ambiguous else name


@dataclass(frozen=True)
class Overrides:
    """What the user says that columns are: by header, or by number from 1, as `3` or `Sheet!3`."""

    given: dict[str, str]

    @classmethod
    def parse(cls, given: Mapping[str, str]) -> "Overrides":
        """The field may be called by any header that would map to it."""
        parsed = {}
        for header, target in given.items():
            field = next((name for name, words in _WORDS.items() if plain(target) in words), None)
            if target not in TARGETS and field is None:
                raise InvalidInputError(
                    f"--map: there is no field {target!r}. Choose from: {', '.join(TARGETS)}."
                )
            parsed[header.strip()] = target if target in TARGETS else str(field)
        return cls(parsed)

    def applying(self, sheet: str, cells: list[str]) -> dict[str, tuple[list[int], str]]:
        """For each that applies to this row, the columns and the field."""
        found = {}
        for key, field in self.given.items():
            numbers = [number for number, cell in enumerate(cells) if cell and plain(cell) == plain(key)]
            named, _, digits = key.rpartition("!")
            if not numbers and re.fullmatch(r"[1-9]\d{0,2}", digits) and named.lower() in ("", sheet.lower()):
                numbers = [int(digits) - 1] if int(digits) <= len(cells) else []
            if numbers:
                found[key] = numbers, field
        return found

    def of(self, sheet: str, cells: list[str]) -> dict[int, str]:
        return {
            number: field for numbers, field in self.applying(sheet, cells).values() for number in numbers
        }


def is_of_routes(cells: list[str], chosen: Mapping[int, str]) -> bool:
    forms = {form for number, cell in enumerate(cells) if number not in chosen for form in _forms(cell)}
    if {"calling", "called"} & {*chosen.values()}:
        return True
    if "title" in chosen.values() or forms & (
        {*_WORDS["name"], *_WORDS["title"]} - {*_ROUTE_WORDS["called"]}
    ):
        return False
    return all(forms & {*_ROUTE_WORDS[each]} for each in ("calling", "called"))


def score(row: list[str], chosen: Mapping[int, str]) -> int:
    """How much a row looks like the header; 0 unless it has a column for titles."""
    forms = [{*_forms(cell)} if cell else set() for cell in row]
    has_title = "title" in chosen.values() or any(each & {*_WORDS["title"]} for each in forms)
    if not (has_title or is_of_routes(row, chosen)):
        return 0
    return sum(bool(each and (each & _ALL_WORDS or number in chosen)) for number, each in enumerate(forms))


@dataclass
class Header:
    cells: list[str]
    index: dict[str, int]  # field to column
    chosen: dict[int, str]  # by the user

    @classmethod
    def read(cls, cells: list[str], chosen: dict[int, str], place: str) -> "Header":
        cells = [" ".join(cell.split()) for cell in cells]
        index: dict[str, int] = {}
        free = {number: _forms(cell) for number, cell in enumerate(cells) if cell and number not in chosen}
        for field, words in (_ROUTE_WORDS if is_of_routes(cells, chosen) else _WORDS).items():
            found = [number for number, target in chosen.items() if target == field]
            if not found:
                best = next((word for word in words if any(word in forms for forms in free.values())), None)
                # Two columns of titles or addresses may each be meant; elsewhere the better name wins.
                rivals = {*words} - {"title", "address"} if field in ("title", "port", "ip") else set()
                found = [number for number, forms in free.items() if best in forms or rivals & {*forms}]
                if field in ("mac", "services") or best in ("status", "state", "enabled"):
                    found = found[:1]  # The others are kept as own fields.
            if len(found) > 1:
                names = " and ".join(repr(cells[number]) for number in found)
                raise InvalidInputError(
                    f"{place}: the columns {names} could each be the {field}. "
                    f"Rename one, or choose with --map 'HEADER={field}'."
                )
            if found:
                index[field] = found[0]
                free.pop(found[0], None)
        return cls(cells, index, chosen)

    @property
    def is_of_routes(self) -> bool:
        return "calling" in self.index or "called" in self.index

    def target(self, number: int) -> str:
        """What becomes of a column."""
        if field := next((field for field, each in self.index.items() if each == number), None):
            return field
        if self.chosen.get(number) in (OWN, IGNORE):
            return self.chosen[number]
        cell = self.cells[number] if number < len(self.cells) else ""
        return IGNORE if is_secret(cell) and not cell.startswith(OWN_PREFIX) else OWN

    def own_name(self, number: int) -> str:
        """The name under which a column's cells are kept as they are."""

        def spelt(cell: str) -> str:
            return (
                cell.removeprefix(OWN_PREFIX).replace("=", "-").encode()[:120].decode(errors="ignore").strip()
            )

        name = spelt(self.cells[number]) if number < len(self.cells) else ""
        earlier = (cell for at, cell in enumerate(self.cells[:number]) if at not in self.index.values())
        twins = sum(spelt(cell).lower() == name.lower() for cell in earlier)
        if not name:
            return f"Column {number + 1}"
        return f"{name} ({twins + 1})" if twins else name

    def explain(self) -> list[str]:
        mapped = ", ".join(
            f"{self.cells[number]!r} as {field}"
            for field, number in sorted(self.index.items(), key=lambda item: item[1])
        )
        both = (
            " The ip is used where the host is blank, and is its fixed address otherwise."
            if {"host", "ip"} <= self.index.keys()
            else ""
        )
        targets = {number: self.target(number) for number, cell in enumerate(self.cells) if cell}
        groups = {
            "Kept as the devices' own fields": [each for each, target in targets.items() if target == OWN],
            "Ignored columns": [
                each for each, target in self.chosen.items() if target == IGNORE and each in targets
            ],
            "Left out, since many accounts read the directory and this looks like a password or PIN": [
                each for each, target in targets.items() if target == IGNORE and each not in self.chosen
            ],
        }
        return [
            f"Columns: {mapped}.{both}",
            *(
                f"{what}: {', '.join(repr(self.cells[number]) for number in numbers)}."
                for what, numbers in groups.items()
                if numbers
            ),
        ]


def parse_pairs(texts: Iterable[str]) -> dict[str, str]:
    pairs = [each.rpartition("=") for each in texts if each.strip()]
    if not all(header for header, _, _ in pairs):
        raise InvalidInputError("A column is mapped as HEADER=FIELD, such as 'Knoten=title'.")
    return {header: field.strip() for header, _, field in pairs}
