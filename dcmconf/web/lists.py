"""The lists of devices, AEs and titles: searched, filtered, sorted, and ticked for a change to many."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from fastapi import APIRouter, Depends
from starlette.responses import Response

from dcmconf.errors import InvalidInputError
from dcmconf.model import answers, shown
from dcmconf.model.links import Party
from dcmconf.model.objects import Device
from dcmconf.model.overview import Overview
from dcmconf.model.selection import Chooser, Selection, is_narrowing
from dcmconf.monitor.status import STATES
from dcmconf.web import bulk
from dcmconf.web.visit import Page, Visit, Visitor

router = APIRouter(include_in_schema=False)
Columns = dict[str, Callable[[Any], object]]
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


def natural(value: object) -> list[str]:
    """Sorts "CT 2" before "CT 10"."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(value).lower())]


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

    def arranged(self, table: "_Table") -> list[Any]:
        """Every word of the search must be in some column."""
        if self.sort.removeprefix("-") not in table.columns:
            self.sort = next(iter(table.columns))
        order = table.order(self.sort)
        for word in self.q.lower().split():
            order = [number for number in order if word in table.texts[number]]
        return [table.items[number] for number in order]


class _Table:
    """The rows of one list. Each order, and the text to search, is worked out once."""

    def __init__(
        self, items: list[Any], columns: Columns, more: Callable[[Any], object] = lambda _: ""
    ) -> None:
        self.items, self.columns, self._more = items, columns, more
        self._orders: dict[str, list[int]] = {}

    @cached_property
    def texts(self) -> list[str]:
        getters = *self.columns.values(), self._more
        return [" ".join(str(get(each)) for get in getters).lower() for each in self.items]

    def order(self, sort: str) -> list[int]:
        if sort not in self._orders:
            keys = [natural(self.columns[sort.removeprefix("-")](each)) for each in self.items]
            self._orders[sort] = sorted(range(len(keys)), key=keys.__getitem__, reverse=sort.startswith("-"))
        return self._orders[sort]


View = Annotated[_View, Depends()]


def choices(site: Overview) -> dict[str, list[str]]:
    """What each filter offers."""

    def gathered() -> dict[str, list[str]]:
        offered = {
            "site": {name for each in site.devices for name in each.institutions},
            "department": {name for each in site.devices for name in each.departments},
            "type": {name for each in site.devices for name in each.types},
            "field": {name for each in site.devices for name in each.fields},
        }
        return {key: sorted(names, key=natural) for key, names in offered.items()}

    return site.derived("choices", gathered)


def _is_in_state(visit: Visitor, view: _View, parties: Iterable[Party]) -> bool:
    return any(visit.state(*each) == view.status for each in parties)


def _devices(visit: Visitor, view: _View) -> list[Device]:
    every = visit.site.devices
    found = view.arranged(visit.site.derived("devices", lambda: _Table(every, _DEVICES, shown.searchable)))
    if is_narrowing(selection := view.selection()):
        found = Chooser(selection).devices(found)
    if view.status in STATES:
        found = [each for each in found if _is_in_state(visit, view, (Party(each, ae) for ae in each.aes))]
    return found


def _aes(visit: Visitor, view: _View) -> list[Party]:
    every = visit.site.devices
    table = visit.site.derived("aes", lambda: _Table([Party(d, ae) for d in every for ae in d.aes], _AES))
    found = view.arranged(table)
    if is_narrowing(selection := view.selection()):
        chosen = {id(ae) for _, ae in Chooser(selection).aes(every)}
        found = [each for each in found if id(each.ae) in chosen]
    return [each for each in found if _is_in_state(visit, view, [each])] if view.status in STATES else found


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
    return _page(visit, "aes", view, _aes(visit, view), sum(len(each.aes) for each in visit.site.devices))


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
    table = visit.site.derived("titles", lambda: _Table(visit.directory.titles(), _TITLES))
    return visit.page("titles", page=Page(view.arranged(table), view.page), view=view, total=len(table.items))
