"""Forms, uploads and downloads, and the page on which every plan is shown and confirmed."""

import json
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

from fastapi import APIRouter
from starlette.datastructures import FormData, UploadFile
from starlette.responses import Response

from dcmconf.directory import exporting
from dcmconf.errors import ConflictError, DcmconfError, InvalidInputError, NotFoundError, raise_all
from dcmconf.formats import catalog
from dcmconf.formats.columns import parse_pairs
from dcmconf.formats.source import Source
from dcmconf.model.values import count
from dcmconf.web import forms, statuses
from dcmconf.web.access import Pending
from dcmconf.web.fields import Field, Form, Query, Values
from dcmconf.web.guard import MAX_UPLOAD
from dcmconf.web.visit import Page, Visit, Visitor, link, redirect

router = APIRouter(include_in_schema=False)
_IMPORT_SWITCHES = ("skip_invalid", "prune", "force", "other_site", "standard_only")


def _submitted(field: Field, data: FormData) -> Any:
    text = str(data.get(field.name, "")).strip()
    if field.kind == "switch":
        return bool(text)
    if field.kind == "inherit":
        return {"yes": True, "no": False}.get(text)
    if field.kind == "choices":
        return list(map(str, data.getlist(field.name)))
    if field.kind != "lines":
        return text or None
    # People list titles and types with commas too. One that has a comma of its own stays as it is.
    splits = field.name in ("peers", "preferred_called", "preferred_calling", "types")
    lines = [line.strip() for line in text.splitlines()]
    parts = (
        part
        for line in lines
        for part in (line.split(",") if splits and line not in (field.value or ()) else [line])
    )
    return [part.strip() for part in parts if part.strip()]


def _comparable(field: Field, value: Any) -> Any:
    """A value as it comes back from a browser that nobody has typed in."""
    if field.kind in ("text", "title"):
        return "".join(str(value).splitlines()).strip() if value is not None else None
    if field.kind == "lines":
        return [line.strip() for each in value or () for line in each.splitlines() if line.strip()]
    return sorted(value or ()) if field.kind == "choices" else value


def _snapshot(form: Form) -> str:
    return json.dumps({each.name: _comparable(each, each.value) for each in form.fields})


def _changes(form: Form, values: Values, snapshot: str) -> Values:
    """What the user changed since the form was shown, so that other people's changes meanwhile stay."""
    try:
        shown = dict(json.loads(snapshot))
    except (ValueError, TypeError, RecursionError):
        raise InvalidInputError("This form is incomplete. Reload it.") from None
    changed = [each for each in form.fields if _comparable(each, values[each.name]) != shown.get(each.name)]
    overtaken = [
        f"{each.label} has been changed by someone else meanwhile. Reload the form."
        for each in changed
        if _comparable(each, each.value) != shown.get(each.name)
    ]
    raise_all(overtaken, "nothing was planned", ConflictError)
    return {each.name: values[each.name] for each in changed}


def _build(visit: Visitor, kind: str) -> Form:
    if kind not in forms.FORMS:
        raise NotFoundError("There is no such form.")
    return forms.FORMS[kind](visit.directory.dry_run(), Query(visit.request.query_params))


@router.get("/edit/{kind}")
def show_form(visit: Visit, kind: str) -> Response:
    form = _build(visit, kind)
    return visit.page("form", form=form, snapshot=_snapshot(form), error=None)


@router.post("/edit/{kind}")
def submit_form(visit: Visit, kind: str) -> Response:
    form = _build(visit, kind)
    values = {each.name: _submitted(each, visit.form) for each in form.fields}
    try:
        raise_all(
            [f"{each.label} is required." for each in form.fields if each.required and not values[each.name]],
            "nothing was planned",
        )
        plan = form.action(
            _changes(form, values, visit.text("snapshot")) if form.only_changes else dict(values)
        )
    except (InvalidInputError, ConflictError, NotFoundError) as error:
        typed = replace(form, fields=[replace(each, value=values[each.name]) for each in form.fields])
        return visit.page(
            "form", statuses.of(error), form=typed, snapshot=visit.text("snapshot"), error=error
        )
    return visit.propose(plan, form.then(values) if form.then else form.back, form.back)


def _pending(visit: Visitor, key: str) -> Pending:
    if not (pending := visit.session.plans.get(key)):
        raise NotFoundError("This plan has been applied already, or has expired.")
    return pending


@router.get("/plans/{key}")
def show_plan(visit: Visit, key: str, page: int = 1) -> Response:
    pending = _pending(visit, key)
    return visit.page("plan", pending=pending, key=key, page=Page(pending.plan.lines(), page, 200))


@router.get("/plans/{key}/ldif")
def plan_as_ldif(visit: Visit, key: str) -> Response:
    return statuses.download(_pending(visit, key).plan.to_ldif().encode(), "change.ldif")


@router.post("/plans/{key}")
def apply_plan(visit: Visit, key: str) -> Response:
    pending = _pending(visit, key)
    plan = visit.directory.apply(pending.plan)
    visit.session.plans.pop(key, None)
    visit.session.notice = f"{plan.summary}: {count(len(plan), 'change')} applied."
    visit.session.undoable = next(
        (
            each.id
            for each in visit.directory.history()[:1]
            if each.undoes is None and each.summary == plan.summary
        ),
        None,
    )
    return redirect(pending.then)


def _import_page(visit: Visitor, error: DcmconfError | None = None) -> Response:
    readable = {name: each for name, each in catalog.FORMATS.items() if each.readable}
    return visit.page(
        "import",
        statuses.of(error) if error else 200,
        formats=readable,
        error=error,
        typed=visit.form,
        limit=MAX_UPLOAD >> 20,
    )


@router.get("/import")
def show_import(visit: Visit) -> Response:
    return _import_page(visit)


@router.post("/import")
def upload(visit: Visit) -> Response:
    file = visit.form.get("file")
    try:
        if not isinstance(file, UploadFile) or not file.filename:
            raise InvalidInputError("Choose a file.")
        source = Source.uploaded(
            PurePosixPath(file.filename.replace("\\", "/")).name[:200],
            file.file.read(),
            visit.text("encoding") or None,
        )
        options: dict[str, Any] = {name: bool(visit.text(name)) for name in _IMPORT_SWITCHES}
        plan = visit.directory.dry_run().import_file(
            source,
            format=visit.text("format") or None,
            sheet=visit.text("sheet") or None,
            columns=parse_pairs(visit.text("columns").splitlines()),
            **options,
        )
    except (InvalidInputError, ConflictError) as error:
        return _import_page(visit, error)
    return visit.propose(plan, "/", "/import")


def _export(visit: Visitor, kind: str, device: str, title: str) -> tuple[bytes, list[str]]:
    return exporting.export_with_notes(
        visit.directory._store, kind, [device] if device else [], title or None
    )


@router.get("/export")
def show_export(visit: Visit, format: str = "", device: str = "", aet: str = "") -> Response:
    """What a format cannot hold is said before the download, which has no place to say it."""
    error, ready = None, None
    try:
        if format:
            data, notes = _export(visit, format, device, aet)
            ready = {
                "size": len(data),
                "notes": notes,
                "url": link("/export/file", format=format, device=device, aet=aet),
            }
    except (InvalidInputError, NotFoundError) as failure:
        error = failure
    return visit.page(
        "export",
        statuses.of(error) if error else 200,
        formats=catalog.FORMATS,
        format=format or "xlsx",
        device=device,
        aet=aet,
        ready=ready,
        error=error,
    )


@router.get("/export/file")
def export_file(visit: Visit, format: str, device: str = "", aet: str = "") -> Response:
    return statuses.download(_export(visit, format, device, aet)[0], statuses.export_name(format))
