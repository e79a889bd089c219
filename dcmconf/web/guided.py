"""Importing a spreadsheet step by step: its sheets, its columns and its bad rows, before the plan."""

import re
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from fastapi import APIRouter
from fastapi.responses import Response

from dcmconf.directory.planning.plan import Plan
from dcmconf.errors import ConflictError, InvalidInputError
from dcmconf.formats import columns, sheet, spreadsheet, tables
from dcmconf.formats.columns import COLUMNS, IGNORE, OWN, Header, Overrides
from dcmconf.formats.sheet import Sheet, Unreadable
from dcmconf.web.access import Upload
from dcmconf.web.visit import Visit, Visitor, redirect

router = APIRouter(include_in_schema=False)
ADDRESS = "/import/table"
SHOWN_ROWS = 25  # bad ones at a time
_SAMPLES = 3
_CHOICES = {
    OWN: "Keep as an own field",
    IGNORE: "Leave out",
    **{name: column.heading for name, column in COLUMNS.items()},
    "calling": "Route: calling AE",
    "called": "Route: called AE",
}


@dataclass
class BadRow:
    number: int
    message: str
    cells: list[str]


@dataclass
class Shown:
    """`columns` has each one's index, heading, target and sample values."""

    name: str
    is_included: bool
    columns: list[tuple[int, str, str, list[str]]]
    size: int
    skipped: list[int]
    bad: list[BadRow] = field(default_factory=list)


def _typed(row: list[str]) -> list[str]:
    return [cell.typed if isinstance(cell, Unreadable) else cell for cell in row]


def _sheets(upload: Upload) -> list[Sheet]:
    if upload.sheets is None:
        overrides = Overrides.parse(upload.options["columns"])
        found = tables.sheets_of(upload.source, overrides, workbook=upload.is_workbook)
        upload.sheets = [each for each in found if each.name != sheet.MEMORY and each.rows]
    return upload.sheets


def _shown(upload: Upload, candidate: Sheet) -> Shown:
    corrections, overrides = upload.options["corrections"], Overrides.parse(upload.options["columns"])
    try:
        table = tables.find(upload.source, candidate, overrides)
    except InvalidInputError:  # The plan's error names the columns that are in doubt.
        table = None
    if table:
        header, start = table.header, table.start
    else:
        top = candidate.rows[: sheet.HEADER_WITHIN]
        start = 1 + max(range(len(top)), key=lambda number: sum(map(bool, top[number])))
        chosen = overrides.of(candidate.name, top[start - 1])
        header = Header(
            top[start - 1], {target: at for at, target in chosen.items() if target in COLUMNS}, chosen
        )
    rows, listed = [row for row in candidate.rows[start:] if any(row)], []
    for at in range(max(map(len, [header.cells, *rows]))):
        heading = header.cells[at] if at < len(header.cells) else ""
        filled = _typed(
            list(islice((row[at] for row in rows if at < len(row) and row[at].strip()), _SAMPLES))
        )
        if heading or filled:
            samples = ["(hidden)"] if columns.is_secret(heading) else filled
            listed.append((at, heading or f"Column {at + 1}", header.target(at), samples))
    numbers = range(start + 1, len(candidate.rows) + 1)
    skipped = [number for number in numbers if corrections.get(f"{candidate.name}!{number}", ()) is None]
    return Shown(candidate.name, candidate.name not in corrections, listed, len(rows), skipped)


def _take(visit: Visitor, upload: Upload) -> None:
    """What the form says, into the options of the import."""
    corrections: dict[str, Any] = upload.options["corrections"]
    for index, candidate in enumerate(_sheets(upload)):
        shown = _shown(upload, candidate)
        for at, _, target, _ in shown.columns:
            if (chosen := visit.text(f"map-{index}-{at}")) in _CHOICES and chosen != target:
                upload.options["columns"][f"{candidate.name}!{at + 1}"] = chosen
        corrections.pop(candidate.name, None)
        if not visit.text(f"sheet-{index}"):
            corrections[candidate.name] = None
        for number in shown.skipped if visit.text(f"unskip-{index}") else ():
            del corrections[f"{candidate.name}!{number}"]
        rows = spreadsheet.corrected(candidate, _rows_only(upload)).rows
        for text in map(str, visit.form.getlist(f"row-{index}")):
            if text.isdecimal() and 0 < int(text[:9]) <= len(rows):
                key, row = f"{candidate.name}!{int(text)}", list(rows[int(text) - 1])
                for at, *_ in shown.columns:
                    row += [""] * (at + 1 - len(row))
                    typed = visit.form.get(f"cell-{index}-{text}-{at}")
                    # One that is untouched stays as it was read: struck through, for one.
                    if isinstance(typed, str) and typed.split() != _typed(row)[at].split():
                        row[at] = typed
                corrections[key] = None if visit.text(f"skip-{index}-{text}") else row


def _planned(visit: Visitor, upload: Upload) -> tuple[Plan | None, list[str]]:
    left_out = tuple(f"{name}!" for name, row in upload.options["corrections"].items() if row is None)
    options = {
        **upload.options,
        "columns": {
            key: each for key, each in upload.options["columns"].items() if not key.startswith(left_out)
        },
        "corrections": dict(upload.options["corrections"]),
    }
    try:
        return visit.directory.dry_run().import_file(upload.source, all_sheets=True, **options), []
    except (InvalidInputError, ConflictError) as error:
        return None, error.problems or [error.message]


def _page(visit: Visitor, upload: Upload, problems: list[str], status: int = 200) -> Response:
    sheets = [spreadsheet.corrected(each, _rows_only(upload)) for each in _sheets(upload)]
    shown = [_shown(upload, each) for each in _sheets(upload)]
    places = {tables.place_of(upload.source, each): index for index, each in enumerate(sheets)}
    bad: dict[tuple[int, int], list[str]] = {}
    others = []
    for problem in problems:
        found = re.match(r"(.*?), row (\d+)[,:] (.*)", problem, re.DOTALL)
        if found and found[1] in places and "could each be" not in problem:
            bad.setdefault((places[found[1]], int(found[2])), []).append(found[3][0].upper() + found[3][1:])
        else:
            others.append(problem)
    for (index, number), messages in islice(bad.items(), SHOWN_ROWS):
        shown[index].bad.append(BadRow(number, " ".join(messages), _typed(sheets[index].rows[number - 1])))
    return visit.page(
        "import-table",
        status,
        upload=upload,
        sheets=shown,
        choices=_CHOICES,
        others=others,
        bad=len(bad),
        at_once=SHOWN_ROWS,
        is_secret=columns.is_secret,
    )


def _rows_only(upload: Upload) -> dict[str, Any]:
    names = {each.name for each in _sheets(upload)}
    return {key: row for key, row in upload.options["corrections"].items() if key not in names}


def begin(visit: Visitor, upload: Upload) -> Response:
    _sheets(upload)  # A file that cannot be opened is refused here.
    visit.session.upload = upload
    return redirect(ADDRESS)


@router.get(ADDRESS)
def show(visit: Visit) -> Response:
    if not (upload := visit.session.upload):
        return redirect("/import")
    return _page(visit, upload, _planned(visit, upload)[1])


@router.post(ADDRESS)
def go_on(visit: Visit) -> Response:
    upload = visit.session.upload
    if not upload or visit.text("upload") != upload.key:
        raise ConflictError("Another file has been uploaded since. Start the import again.")
    _take(visit, upload)
    plan, problems = _planned(visit, upload)
    if plan is None or visit.text("again"):
        return _page(visit, upload, problems, 400 if problems else 200)
    return visit.propose(plan, "/", ADDRESS)
