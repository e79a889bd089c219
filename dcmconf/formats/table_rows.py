"""One row of a table: an AE, a route, or a remark."""

import re
from collections.abc import Callable
from typing import Any

from dcmconf.errors import InvalidInputError
from dcmconf.formats import cells, columns
from dcmconf.formats.columns import COLUMNS, OWN
from dcmconf.formats.listing import Address, Listing, Route, Row
from dcmconf.formats.sheet import Struck, Unreadable
from dcmconf.formats.tables import Table
from dcmconf.model import pairs, profiles, values
from dcmconf.model.base import described
from dcmconf.model.objects import Device, NetworkAE
from dcmconf.model.routes import parse_services

Parser = Callable[[str], Any]
_BY_SHAPE: dict[type, Parser] = {
    str: cells.plain_text,
    bool: cells.switch,
    list: cells.several(values.parse_text),
}
_PARSERS: dict[str, Parser] = {
    "types": cells.types,
    "installed": cells.status,
    "peers": cells.several(values.parse_title, ",;\n"),
}
_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?totals?\b.*|summe?\b.*|count:?( \d+)?|\d+ (devices|aes|rows)", re.IGNORECASE
)
_COMMENT = re.compile(r"#+\s|//|--\s*\w")
_RETIRING = ("retired", "retiredon", "decommissioned", "disposed")  # as headers
_SAYS_SO = re.compile(r"yes|y|x|true|1|[\d./-]{4,10}", re.IGNORECASE)
_DITTO = ('"', "''", "\u3003", "\u201d", "ditto", "same as above")
# Under these headers a cell may say something else, and is then kept as it is.
_LOOSE = ("status", "state", "enabled", "inuse", "purpose", "service", "services", "usedfor")


class TableReader:
    def __init__(self, table: Table, listing: Listing, *, is_retired: bool = False) -> None:
        self.is_retired = is_retired  # by the sheet's name
        self.table, self.header, self.listing = table, table.header, listing
        width = max(map(len, table.sheet.rows), default=0)
        self.own = {at: self.header.own_name(at) for at in range(width) if self.header.target(at) == OWN}
        self.cells: list[str] = []
        self.place = self.heading = ""
        self.problems: list[str] = []
        self.notes: list[str] = []
        self.kept: dict[str, str] = {}

    def read(self, number: int, row: list[str]) -> None:
        filled = [cell for cell in row if cell.strip(cells.PADDING)]
        is_struck = all(isinstance(cell, Struck) for cell in filled)
        self.cells = [cell.typed if is_struck and isinstance(cell, Struck) else cell for cell in row]
        self.place, self.problems, self.notes, self.kept = f"{self.table.place}, row {number}", [], [], {}
        if remark := self._remark():
            self.listing.notes.append(f"{self.place}: taken for a heading or remark: {remark[:60]!r}.")
            self.heading = remark
            if self._is_under_retired():
                self.listing.notes.append(f"{self.place}: the rows below it are taken to be retired.")
            return
        is_retired = self.header.is_of_routes and (
            self._get("installed", cells.status) is False or self._is_under_retired()
        )
        found = self._route() if self.header.is_of_routes else self._row(is_struck)
        if len(row) > len(self.header.cells) and not self.table.sheet.is_of_workbook:
            self._require(
                not any(cell.strip() for cell in row[len(self.header.cells) :]),
                "It has more cells than the header; is a separator unquoted?",
            )
        if self.problems:
            self.listing.problems.append(" ".join(self.problems))
            self.listing.skipped.add(values.squeeze(self._text("title")))
            return
        if isinstance(found, Row):
            self.listing.rows.append(found)
        elif is_struck or is_retired:
            self._note("the route is retired or struck through, and so is not added.")
        else:
            self.listing.routes.append(found)
        self.listing.notes += self.notes

    def _is_under_retired(self) -> bool:
        return self.is_retired or cells.sheet_status(self.heading.strip("#/-: ")[:100])[0] is False

    def _note(self, text: str) -> None:
        self.notes.append(f"{self.place}: {text}")

    def _require(self, condition: object, message: str) -> None:
        if not (condition or self.problems):
            self.problems.append(f"{self.place}: {message}")

    def _cell(self, field: str) -> str:
        number = self.header.index.get(field, len(self.cells))
        return self.cells[number] if number < len(self.cells) else ""

    def _text(self, field: str) -> str:
        text = self._cell(field).strip(cells.PADDING)
        return "" if text == cells.NULL else text

    def _remark(self) -> str | None:
        filled = [cell.strip(cells.PADDING) for cell in self.cells if cell.strip(cells.PADDING)]
        title = self._text("title") or self._text("calling")
        has_address = any(re.search(r"\w[.:]\w", self._text(each)) for each in ("host", "ip"))
        if _COMMENT.match(filled[0]) and not (
            has_address and title and " " not in title and filled[0] != title
        ):
            return filled[0]
        is_bare_title = filled == [title] and not re.search("[ :]", title)
        looks_titled = re.search("[A-Za-z]", title) and not _TOTAL.fullmatch(title)
        if _TOTAL.fullmatch(filled[0]) and not (has_address or is_bare_title or looks_titled):
            return filled[0]
        alone = len(filled) == 1 and sum(map(bool, self.header.cells)) > 1
        if alone and not (title or self._text("host") or self._text("ip")):
            return filled[0]
        return None

    def _get(self, field: str, parse: Parser, *, may_say_blank: bool = True) -> Any:
        cell, text = self._cell(field), self._text(field)
        try:
            if isinstance(cell, Unreadable):
                raise InvalidInputError(f"The cell holds {cell}.")
            if text.lower() in _DITTO:
                raise InvalidInputError("Write the value out, in place of a ditto mark.")
            return parse(text) if text and not (may_say_blank and cells.BLANK.fullmatch(text)) else None
        except InvalidInputError as error:
            heading = self.header.cells[self.header.index[field]]
            if field == "mac" or (
                columns.plain(heading) in _LOOSE and self.header.index[field] not in self.header.chosen
            ):
                self._note(f"{heading!r} is kept as it is typed. {error}")
                self._keep(self.header.index[field])
            else:
                self.problems.append(
                    f"{'Also' if self.problems else self.place}, column {heading!r}: {error}"
                )
            return None

    def _keep(self, number: int) -> None:
        """A cell as one of the device's own fields."""
        cell, name = self.cells[number], self.own.get(number) or self.header.own_name(number)
        if isinstance(cell, Unreadable) and (isinstance(cell, Struck) or not cell.typed):
            self._note(f"{name!r} is left out: it holds {cell}.")
            return
        text = (cell.typed if isinstance(cell, Unreadable) else cell).strip(cells.PADDING)
        try:
            self.kept |= pairs.parse_fields({name: text}) if text and text != cells.NULL else {}
        except InvalidInputError as error:
            self._note(f"{name!r} is left out. {error}")

    def _own_fields(self) -> dict[str, str]:
        for number in self.own:
            if number < len(self.cells):
                self._keep(number)
        return self.kept

    def _host(self, field: str) -> tuple[str, int | None] | None:
        def parse(text: str) -> tuple[str, int | None]:
            if (bare := cells.unpadded(text)) != text:
                self._note(f"{text} is taken as {bare}.")
            return values.split_address(bare)

        found: tuple[str, int | None] | None = None
        if not cells.DYNAMIC.fullmatch(self._text(field)):
            found = self._get(field, parse)
        return found

    def _addresses(self) -> list[Address]:
        named, numbered = self._host("host"), self._host("ip")
        address, fixed = named or numbered, None
        if not address and any(cells.DYNAMIC.fullmatch(self._text(each)) for each in ("host", "ip")):
            address = values.NO_FIXED_HOST, None
        elif named and numbered and values.is_address(numbered[0]) and not values.is_address(named[0]):
            fixed = values.parse_ip(numbered[0])
        elif named and (numbered[0] != named[0] if numbered else cells.DYNAMIC.fullmatch(self._text("ip"))):
            self._keep(self.header.index["ip"])
        ports: dict[int | None, bool | None] = dict(self._get("port", cells.ports) or ())
        for port in (each[1] for each in (named, numbered) if each and each[1]):
            self._require(
                not ports or port in ports,
                f"It gives two ports, {min(filter(None, ports), default=0)} and {port}.",
            )
            ports.setdefault(port, None)
        self._require(address or not ports, "It has a port but no host.")
        tls = self._get("tls", cells.switch)
        if len(ports) > 1 and cells.TLS_PORT in ports and tls is not False and not any(ports.values()):
            self._note(f"port {cells.TLS_PORT} is taken to be for TLS.")
            ports[cells.TLS_PORT] = True
        if len(ports) > 1 and any(ports.values()):
            tls = False
        return [
            Address(address[0], port, said or tls, ip=fixed)
            for port, said in (ports or {None: None}).items()
            if address
        ]

    def _row(self, is_struck: bool) -> Row:
        title = self._get("title", cells.title, may_say_blank=False)
        row = Row(self.place, title, name=self._get("name", values.parse_name, may_say_blank=False))
        self._require(title, "The AE title is missing.")
        row.addresses = self._addresses() + (self._get("addresses", cells.addresses) or [])
        if (mac := self._get("mac", values.parse_mac)) and row.addresses:
            row.addresses = [
                each._replace(mac=mac) if each.host == row.addresses[0].host else each
                for each in row.addresses
            ]
        for field in self.header.index.keys() - {"mac", "services"}:
            if model := COLUMNS[field].model:
                name = COLUMNS[field].field
                value = self._get(field, _PARSERS.get(field) or _BY_SHAPE[described(model)[name][1]])
                if value is not None:
                    {Device: row.device, NetworkAE: row.ae}[model][name] = value
        if capabilities := self._get(
            "profile", lambda text: profiles.profile(*cells.several(str, ",;+")(text))
        ):
            row.ae["capabilities"] = capabilities
        if services := self._get("services", lambda text: _services(text, row.ae.get("preferred_called"))):
            row.ae["services"] = services
        if row.addresses and row.addresses[0].host == values.NO_FIXED_HOST:
            row.ae.setdefault("acceptor", False)
        if is_struck:
            row.device["installed"], row.is_struck = False, True
        elif self._is_under_retired():
            row.is_on_retired_sheet = not row.device.setdefault("installed", False)
        row.retires_device = "ae_installed" in self.header.index and not is_struck
        row.fields, row.heading = self._own_fields(), self.heading
        row.placeholders = {
            field
            for field in self.header.index
            if self._text(field) and cells.BLANK.fullmatch(self._text(field))
        }
        for name, text in row.fields.items():
            if (
                columns.plain(name) in _RETIRING
                and _SAYS_SO.fullmatch(text)
                and "installed" not in row.device
            ):
                row.device["installed"] = False
                self._note(f"by its {name!r}, it is not installed.")
        if title and re.search(r"\*\*|`|</?\w+>|&\w+;", title):
            self._note(f"the title {title!r} looks as if it had markup in it, and is taken as it is.")
        if title and re.search(r"\w ?[,;] ?\w|\w / \w", title):
            self._note(f"{title!r} is taken as one title. Several need a row each.")
        if (first := next(filter(None, self.cells))).startswith("#") and first.strip() in (title, row.name):
            self._note(
                f"is {first.strip()!r} commented out? It is imported as it is. If it is, delete the row."
            )
        return row

    def _route(self) -> Route:
        calling, called = (
            self._get(each, cells.title, may_say_blank=False) for each in ("calling", "called")
        )
        self._require(calling and called, "A route needs its calling and its called AE.")
        services = self._get("services", parse_services) or []
        return Route(self.place, calling, called, services, self._addresses(), self._own_fields())


def _services(text: str, peers: list[str] | None) -> dict[str, list[str]]:
    """Those of each peer, as an export gives them; or those of all the row's peers."""
    if "=" in text:
        return pairs.parse_routes(cells.several(str, "\n")(text))
    named = parse_services(text)
    if not peers:
        raise InvalidInputError("The row names no peer that it is for.")
    return dict.fromkeys(peers, named)
