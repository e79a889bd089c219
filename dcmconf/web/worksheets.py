"""A device's worksheet, and the checklist of those that have to be visited."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from fastapi import APIRouter
from starlette.responses import Response

from dcmconf.errors import InvalidInputError
from dcmconf.model import worksheets
from dcmconf.model.objects import Device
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
        self.order = [lists.natural(each) for each in (*self.place, device.name)]


@router.get("/worksheets")
def checklist(visit: Visit, site: str = "", department: str = "", page: int = 1) -> Response:
    whole, groups = visit.site, dict[tuple[str, str], Progress]()
    due: dict[State, list[_Line]] = {"outdated": [], "unconfirmed": []}
    for line in whole.of_each_device("checklist", lambda device: [_Line(device)] if device.aes else []):
        if (site and site not in line.device.institutions) or (
            department and department not in line.device.departments
        ):
            continue
        if (state := line.state(whole)) != "retired":
            if line.place not in groups:
                groups[line.place] = Progress(*line.place)
            groups[line.place].states[state] += 1
            if state in due:
                due[state].append(line)
    shown: Page[Any] = Page(
        [line for lines in due.values() for line in sorted(lines, key=lambda each: each.order)], page
    )
    shown.items = [worksheets.worksheet(whole, line.device) for line in shown.items]
    return visit.page(
        "worksheets",
        page=shown,
        groups=[groups[key] for key in sorted(groups, key=lambda place: list(map(lists.natural, place)))],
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
