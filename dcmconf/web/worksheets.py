"""A device's worksheet, and the checklist of those that have to be visited."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from fastapi import APIRouter
from starlette.responses import Response

from dcmconf.errors import InvalidInputError
from dcmconf.model import worksheets
from dcmconf.model.objects import Device
from dcmconf.model.overview import Overview
from dcmconf.model.worksheets import State
from dcmconf.web import lists
from dcmconf.web.visit import Page, Visit, link

router = APIRouter(include_in_schema=False)
TOLD_IN_FULL = 12  # With more, only titles are listed, so that it fits one sheet.


@dataclass
class Progress:
    site: str
    department: str
    states: Counter[State] = field(default_factory=Counter)


@router.get("/worksheet")
def worksheet(visit: Visit, device: str) -> Response:
    found = visit.site.device(device)
    sheet = worksheets.worksheet(visit.site, found) if found else visit.directory.worksheet(device)
    return visit.page("worksheet", sheet=sheet, in_full=TOLD_IN_FULL)


class _Line(worksheets.Standing):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.place = next(iter(device.institutions), ""), next(iter(device.departments), "")
        self.order = "\0\0".join(map(lists.natural, (*self.place, device.name)))


def _lines(site: Overview) -> list[tuple[_Line, State]]:
    """Of the devices in service, by place and name."""
    every = site.of_each_device("lines", lambda device: [_Line(device)] if device.aes else [])
    ordered = sorted(every, key=lambda line: line.order)
    return [(line, state) for line in ordered if (state := line.state(site)) != "retired"]


@router.get("/worksheets")
def checklist(visit: Visit, site: str = "", department: str = "", page: int = 1) -> Response:
    whole, groups = visit.site, dict[tuple[str, str], Progress]()
    lines = whole.derived("checklist", lambda: _lines(whole))
    if site:
        lines = [each for each in lines if site in each[0].device.institutions]
    if department:
        lines = [each for each in lines if department in each[0].device.departments]
    for (place, state), number in Counter((line.place, state) for line, state in lines).items():
        groups.setdefault(place, Progress(*place)).states[state] = number
    due = [line for wanted in ("outdated", "unconfirmed") for line, state in lines if state == wanted]
    shown: Page[Any] = Page(due, page)
    shown.items = [worksheets.worksheet(whole, line.device, with_tell=False) for line in shown.items]
    return visit.page(
        "worksheets",
        page=shown,
        groups=list(groups.values()),
        states=sum((each.states for each in groups.values()), Counter()),
        choices=lists.choices(visit.site),
        site=site,
        department=department,
    )


@router.post("/worksheets")
def confirm(visit: Visit, site: str = "", department: str = "", device: str = "") -> Response:
    """Each tick carries the code of the values that were shown."""
    back = (
        link("/worksheet", device=device) if device else link("/worksheets", site=site, department=department)
    )
    directory, by = visit.directory.dry_run(), visit.text("by") or None
    if visit.text("baseline"):
        sheets = directory.worksheets(site=site or None, department=department or None)
        codes = {each.device: each.code for each in sheets if each.state == "unconfirmed"}
    else:
        ticks = (str(each).partition(" ") for each in visit.form.getlist("ticked"))
        if not (codes := {name: code for code, _, name in ticks}):
            raise InvalidInputError("Tick at least one device first.")
    return visit.propose(directory.confirm_worksheets(codes=codes, by=by), back, back)
