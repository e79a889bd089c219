"""A device's page, the check, and the questions that can be asked from them."""

import contextlib
import functools
import re

from fastapi import APIRouter
from starlette.responses import JSONResponse, Response

from dcmconf.errors import ConflictError, DeniedError, InvalidInputError, NotFoundError, UnreachableError
from dcmconf.model import answers, uids, values, worksheets
from dcmconf.web.visit import Page, Visit, gate, link

router = APIRouter(include_in_schema=False)


@router.get("/title-status")
def title_status(visit: Visit, title: str = "") -> Response:
    """For forms: whether a title is free, and the next one like it."""
    try:
        if values.is_template(title):
            message = f"That gives {visit.directory.next_title(title.strip())}."
            return JSONResponse({"free": True, "message": message, "next": None})
        holder = visit.directory.reservation(title)
    except (InvalidInputError, ConflictError) as error:
        return JSONResponse({"free": False, "message": str(error), "next": None})
    if holder is None:
        return JSONResponse({"free": True, "message": f"{title.strip()} is free.", "next": None})
    stem, digits, tail = (
        found.groups()
        if (found := re.fullmatch(r"(.*?)(\d+)(\D*)", holder.title))
        else (f"{holder.title[:13]}_", "00", "")
    )
    stem, tail = (part.replace("{", "{{").replace("}", "}}") for part in (stem, tail))
    following = None
    with contextlib.suppress(InvalidInputError, ConflictError):
        following = visit.directory.next_title(f"{stem}{{n:0{len(digits)}}}{tail}")
    message = (
        f"{holder.title} is taken by {holder.device}." if holder.device else f"{holder.title} is reserved."
    )
    return JSONResponse({"free": False, "message": message, "next": following})


@router.get("/device")
def device(visit: Visit, name: str) -> Response:
    directory = visit.directory
    found = directory.device(name)
    peers = {}
    # An unfinished device has no start-up answer, and still has to be shown.
    with contextlib.suppress(NotFoundError):
        peers = {peer.title: peer for peer in directory.startup(name).peers}
    try:
        logged = directory.server_history(found.name, limit=20)
    except (NotFoundError, DeniedError):
        logged = None
    return visit.page(
        "device",
        device=found,
        peers=peers,
        certificates=directory.certificates(name),
        logged=logged,
        callers=visit.site.callers,
        status_of=visit.status,
        sheet=worksheets.worksheet(visit.site, found),
        by_name=functools.partial(sorted, key=lambda each: (uids.name(each.sop_class), each.role)),
        resolutions={ae.title: answers.resolve(found, ae) for ae in found.aes},
        own_changes=[each for each in directory.history() if found.name in each.devices][:20],
    )


@router.get("/check")
def check(visit: Visit, rule: str = "", page: int = 1) -> Response:
    findings = visit.directory.check()
    rules: dict[str, int] = {}
    for each in findings:
        rules[each.rule] = rules.get(each.rule, 0) + 1
    return visit.page(
        "check",
        findings=findings,
        rules=rules,
        rule=rule,
        page=Page([each for each in findings if rule in ("", each.rule)], page),
    )


@router.get("/match")
def match(visit: Visit, calling: str, called: str) -> Response:
    return visit.page(
        "match", match=visit.directory.match(calling, called), device=visit.directory.device_of(calling).name
    )


@router.post("/probe")
def probe(visit: Visit, title: str) -> Response:
    from dcmconf.probe.echo import probe_aes

    gate(visit.request).require_admin(visit.directory, visit.session.login)
    results = probe_aes(visit.directory, [title], calling=visit.text("calling") or None)
    return visit.page(
        "probe",
        results=results,
        title=title,
        calling=visit.text("calling"),
        device=visit.directory.device_of(title).name,
    )


@router.post("/learn")
def learn(visit: Visit, title: str) -> Response:
    from dcmconf.probe import learning

    gate(visit.request).require_admin(visit.directory, visit.session.login)
    back = link("/device", name=visit.directory.device_of(title).name)
    try:
        found = learning.learn(visit.directory, title, calling=visit.text("calling") or None)
    except UnreachableError as error:
        return visit.page("learn", 502, title=title, calling=visit.text("calling"), error=error, back=back)
    return visit.propose(visit.directory.dry_run().set_capabilities(title, found, role="SCP"), back, back)


@router.get("/api")
def api(visit: Visit) -> Response:
    return visit.page(
        "api", paths=visit.request.app.openapi()["paths"], by_token=bool(gate(visit.request).token)
    )
