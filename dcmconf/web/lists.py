"""The lists of devices, AEs and titles: searched, filtered, sorted, and ticked for a change to many."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends
from starlette.responses import Response

from dcmconf.errors import InvalidInputError
from dcmconf.model import answers, shown
from dcmconf.model.links import Party
from dcmconf.model.objects import Device
from dcmconf.model.overview import Overview
from dcmconf.model.selection import Chooser, Selection, is_narrowing
from dcmconf.monitor import status
from dcmconf.monitor.status import STATES
from dcmconf.web import bulk, kept
from dcmconf.web.visit import Page, Visit, Visitor, gate

router = APIRouter(include_in_schema=False)
Columns = dict[str, Callable[[Any], str]]
_NUMBER = re.compile(r"(\d+)")
_DEVICES: Columns = {
    "name": lambda each: each.name,
    "site": lambda each: " ".join(each.institutions),
    "type": lambda each: " ".join(each.types),
    "titles": lambda each: " ".join(ae.title for ae in each.aes),
    "address": lambda each: " ".join(connection.address for connection in each.connections),
    "department": lambda each: " ".join(each.departments),
}
_AES: Columns = {
    "title": lambda each: each.ae.title,
    "device": lambda each: each.device.name,
    "site": lambda each: " ".join(each.device.institutions),
    "address": lambda each: " ".join(map(str, answers.endpoints_of(*each)[0])),
    "peers": lambda each: " ".join(each.ae.preferred_called),
    "cluster": lambda each: " ".join(each.ae.clusters),
}
_TITLES: Columns = {
    "title": lambda each: each.title,
    "device": lambda each: each.device or "",
    "state": lambda each: "unregistered" if not each.registered else "in use" if each.device else "reserved",
}


def natural(text: str) -> str:
    """Sorts "CT 2" before "CT 10"."""
    parts = _NUMBER.split(text.lower())
    parts[1::2] = (number.zfill(20) for number in parts[1::2])
    return "\0".join(parts)


@dataclass
class _View:
    """What the address of a list asks for. `sort` is a column, with a dash before it for descending."""

    q: str = ""
    sort: str = ""
    page: int = 1
    site: str = ""
    department: str = ""
    type: str = ""
    status: str = ""
    field: str = ""
    value: str = ""

    def selection(self) -> Selection:
        value = self.value.strip()
        pattern = value if re.search("[*?]", value) else f"*{value}*"
        return Selection(
            site=self.site or None,
            department=self.department or None,
            type=self.type or None,
            status=None if self.status in STATES else self.status,
            field=f"{self.field}={pattern}" if self.field else None,
        )

    def arranged(self, rows: list["_Row"], columns: Columns) -> list[Any]:
        """Every word of the search must be in some column."""
        if self.sort.removeprefix("-") not in columns:
            self.sort = next(iter(columns))
        for word in self.q.lower().split():
            rows = [row for row in rows if word in row.text()]
        column = self.sort.removeprefix("-")
        rows = sorted(rows, key=lambda row: row.order(column), reverse=self.sort.startswith("-"))
        return [row.item for row in rows]


class _Row:
    """What it is sorted and found by is worked out once, and kept for as long as its item stays the same."""

    __slots__ = ("_columns", "_more", "_orders", "_text", "item")

    def __init__(self, item: Any, columns: Columns, more: Callable[[Any], str] = lambda _: "") -> None:
        self.item, self._columns, self._more = item, columns, more
        self._orders: dict[str, str] = {}
        self._text = ""

    def text(self) -> str:
        if not self._text:
            getters = *self._columns.values(), self._more
            self._text = " ".join(get(self.item) for get in getters).lower()
        return self._text

    def order(self, column: str) -> str:
        if column not in self._orders:
            self._orders[column] = natural(self._columns[column](self.item))
        return self._orders[column]


View = Annotated[_View, Depends()]


def choices(site: Overview) -> dict[str, list[str]]:
    """What each filter offers."""

    def of_one(each: Device) -> list[tuple[str, str]]:
        own = {
            "site": each.institutions,
            "department": each.departments,
            "type": each.types,
            "field": each.fields,
        }
        return [(key, name) for key, names in own.items() for name in names]

    def gathered() -> dict[str, list[str]]:
        offered: dict[str, list[str]] = {"site": [], "department": [], "type": [], "field": []}
        for key, name in sorted(
            set(site.of_each_device("offered", of_one)), key=lambda each: natural(each[1])
        ):
            offered[key].append(name)
        return offered

    return site.derived("choices", gathered)


def _in_state(visit: Visitor, state: str) -> set[tuple[str, str]]:
    """The names of devices, each with the title of an AE."""
    targets, now = status.targets(visit.site) if visit.results else [], time.time()
    found = (each for each in targets if status.state_of(each, visit.results.get(each.title), now) == state)
    return {(each.device, each.title) for each in found}


def _devices(visit: Visitor, view: _View) -> list[Device]:
    rows = visit.site.of_each_device("devices", lambda each: [_Row(each, _DEVICES, shown.searchable)])
    found = view.arranged(rows, _DEVICES)
    if is_narrowing(selection := view.selection()):
        found = Chooser(selection).devices(found)
    if view.status in STATES:
        names = {name for name, _ in _in_state(visit, view.status)}
        found = [each for each in found if each.name in names]
    return found


def _aes(visit: Visitor, view: _View) -> list[Party]:
    rows = visit.site.of_each_device("aes", lambda each: [_Row(Party(each, ae), _AES) for ae in each.aes])
    found = view.arranged(rows, _AES)
    if is_narrowing(selection := view.selection()):
        chosen = {id(ae) for _, ae in Chooser(selection).aes(visit.site.devices)}
        found = [each for each in found if id(each.ae) in chosen]
    if view.status in STATES:
        pairs = _in_state(visit, view.status)
        found = [each for each in found if (each.device.name, each.ae.title) in pairs]
    return found


def _page(visit: Visitor, template: str, view: _View, found: list[Any], total: int) -> Response:
    return visit.page(
        template,
        page=Page(found, view.page),
        view=view,
        total=total,
        choices=choices(visit.site),
        status_of=visit.status,
        endpoints_of=answers.endpoints_of,
        actions=bulk.offered(visit.session),
    )


@router.get("/")
def devices(visit: Visit, view: View) -> Response:
    return _page(visit, "devices", view, _devices(visit, view), len(visit.site.devices))


@router.get("/aes")
def aes(visit: Visit, view: View) -> Response:
    return _page(visit, "aes", view, _aes(visit, view), len(visit.site.every_party))


def _ticked(visit: Visitor, matching: Callable[[], list[str]]) -> list[str]:
    found = matching() if visit.text("all") else list(map(str, visit.form.getlist("ticked")))
    if not found:
        raise InvalidInputError("Tick at least one row first.")
    return found


@router.post("/")
def with_devices(visit: Visit, view: View) -> Response:
    return bulk.begin(visit, {"names": _ticked(visit, lambda: [each.name for each in _devices(visit, view)])})


@router.post("/aes")
def with_aes(visit: Visit, view: View) -> Response:
    titles = _ticked(visit, lambda: [each.ae.title for each in _aes(visit, view)])
    return bulk.begin(visit, {"titles": titles})


@router.get("/titles")
def titles(visit: Visit, view: View) -> Response:
    rows = [_Row(each, _TITLES) for each in gate(visit.request).kept.of(visit.directory, kept.TITLES)]
    return visit.page(
        "titles", page=Page(view.arranged(rows, _TITLES), view.page), view=view, total=len(rows)
    )
