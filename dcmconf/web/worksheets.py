"""A device's worksheet, and the checklist of those that have to be visited."""

from collections import Counter
from dataclasses import dataclass, field

from fastapi import APIRouter
from starlette.responses import Response

from dcmconf.errors import InvalidInputError
from dcmconf.model import worksheets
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


@router.get("/worksheets")
def checklist(visit: Visit, site: str = "", department: str = "", page: int = 1) -> Response:
    groups: dict[tuple[str, str], Progress] = {}
    due = []
    for device in visit.site.devices:
        if (site and site not in device.institutions) or (
            department and department not in device.departments
        ):
            continue
        if device.aes and (sheet := worksheets.worksheet(visit.site, device)).state != "retired":
            place = next(iter(device.institutions), ""), next(iter(device.departments), "")
            groups.setdefault(place, Progress(*place)).states[sheet.state] += 1
            if sheet.state != "current":
                due.append(((sheet.state, *map(lists.natural, (*place, device.name))), sheet))
    return visit.page(
        "worksheets",
        page=Page([sheet for _, sheet in sorted(due, key=lambda each: each[0])], page),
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
