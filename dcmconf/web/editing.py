"""Forms, and the page on which every plan is shown and confirmed."""

import json
import secrets
from dataclasses import replace
from typing import Any

from fastapi import APIRouter
from starlette.datastructures import FormData
from starlette.responses import Response

from dcmconf.directory.edits import registry
from dcmconf.directory.planning.plan import Plan
from dcmconf.errors import ConflictError, DcmconfError, InvalidInputError, NotFoundError, raise_all
from dcmconf.model.values import count, is_template
from dcmconf.web import forms, statuses  # noqa: F401 - it lists its forms in FORMS
from dcmconf.web.access import Pending, Typed
from dcmconf.web.fields import FORMS, Field, Form, Query, Values
from dcmconf.web.visit import Page, Visit, Visitor, link, redirect

router = APIRouter(include_in_schema=False)


def _submitted(field: Field, data: FormData) -> Any:
    text = str(data.get(field.name, "")).replace("\r\n", "\n").strip()
    if field.kind == "switch":
        return bool(text)
    if field.kind == "inherit":
        return {"yes": True, "no": False}.get(text)
    if field.kind in ("choices", "catalog"):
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
    items = [part.strip() for part in parts if part.strip()]
    for whole in field.value or ():  # One that had several lines is still one, if they are untouched.
        pieces = _comparable(field, [whole])
        for start in range(len(items)) if len(pieces) > 1 else ():
            if items[start : start + len(pieces)] == pieces:
                items[start : start + len(pieces)] = [whole]
    return items


def _comparable(field: Field, value: Any) -> Any:
    """A value as it comes back from a browser that nobody has typed in."""
    if field.kind in ("text", "title"):
        return "\n".join(str(value).splitlines()).strip() if value is not None else None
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
        f"{each.label} has been changed by someone else meanwhile. Choose Start again to see it."
        for each in changed
        if _comparable(each, each.value) != shown.get(each.name)
    ]
    raise_all(overtaken, "nothing was planned", ConflictError)
    return {each.name: values[each.name] for each in changed}


def _numbered(visit: Visitor, form: Form, values: Values) -> Values:
    """A template that is typed as a title stands for its next free one."""
    titles = {each.name: values[each.name] for each in form.fields if each.kind == "title"}
    for name, text in titles.items():
        if is_template(text):
            titles[name] = registry.next_free(visit.directory._store, text, list(titles.values()))
    return {**values, **titles}


def _build(visit: Visitor, kind: str) -> Form:
    if kind not in FORMS:
        raise NotFoundError("There is no such form.")
    return FORMS[kind](visit.directory.dry_run(), Query(visit.request.query_params, visit.session.chosen))


def _address(visit: Visitor, **more: str) -> str:
    return link(visit.request.url.path, **{**visit.request.query_params, **more})


def _filled_in(visit: Visitor, form: Form, typed: Typed, error: DcmconfError | None = None) -> Response:
    fields = [replace(each, value=typed.values.get(each.name, each.value)) for each in form.fields]
    return visit.page(
        "form",
        statuses.of(error) if error else 200,
        form=replace(form, fields=fields),
        snapshot=typed.snapshot,
        error=error,
    )


@router.get("/edit/{kind}")
def show_form(visit: Visit, kind: str, opened: str = "") -> Response:
    """Each opening has its own address.

    A browser that goes back would restore some fields and not the snapshot, so we restore them all instead.
    """
    if not opened:
        return redirect(_address(visit, opened=secrets.token_urlsafe(6)))
    form, address = _build(visit, kind), _address(visit)
    return _filled_in(visit, form, visit.session.typed_at(address) or Typed(address, {}, _snapshot(form)))


@router.post("/edit/{kind}")
def submit_form(visit: Visit, kind: str) -> Response:
    form = _build(visit, kind)
    values = {each.name: _submitted(each, visit.form) for each in form.fields}
    typed = Typed(_address(visit), values, visit.text("snapshot"))
    try:
        raise_all(
            [f"{each.label} is required." for each in form.fields if each.required and not values[each.name]],
            "nothing was planned",
        )
        values = _numbered(visit, form, values)
        plan = form.action(_changes(form, values, typed.snapshot) if form.only_changes else dict(values))
    except (InvalidInputError, ConflictError, NotFoundError) as error:
        return _filled_in(visit, form, typed, error)
    then = form.then(values) if form.then else form.back
    return visit.propose(plan, then, form.back, typed if form.fields else None)


def _pending(visit: Visitor, key: str) -> Pending:
    if not (pending := visit.session.plans.get(key)) or pending.applied:
        raise NotFoundError("This plan has been applied already, or has expired.")
    return pending


@router.get("/plans/{key}")
def show_plan(visit: Visit, key: str, page: int = 1) -> Response:
    pending = _pending(visit, key)
    return visit.page(
        "plan", pending=pending, key=key, page=Page(pending.plan.lines(labelled=True), page, 200)
    )


@router.get("/plans/{key}/ldif")
def plan_as_ldif(visit: Visit, key: str) -> Response:
    return statuses.download(_pending(visit, key).plan.to_ldif().encode(), "change.ldif")


@router.post("/plans/{key}")
def apply_plan(visit: Visit, key: str) -> Response:
    pending = visit.session.plans.get(key) or _pending(visit, key)
    with pending.lock:  # The second half of a double click waits, and then has nothing to do.
        if not pending.applied:
            _announce(visit, visit.directory.apply(pending.plan))
            pending.plan, pending.applied = Plan(pending.plan.summary), True
    return redirect(pending.then)


@router.post("/recover")
def recover(visit: Visit) -> Response:
    visit.session.notice = " ".join(map(str, visit.directory.recover())) or "No write was left unfinished."
    return redirect("/")


def _announce(visit: Visitor, plan: Plan) -> None:
    visit.session.notice = f"{plan.summary}: {count(len(plan), 'change')} applied."
    visit.session.undoable = next(
        (
            each.id
            for each in visit.directory.history()[:1]
            if each.undoes is None and each.summary == plan.summary
        ),
        None,
    )
