"""The pages that show what the directory holds."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterable
from typing import Any

from fastapi import APIRouter
from starlette.responses import JSONResponse, Response

from dcmconf.errors import ConflictError, DeniedError, InvalidInputError, NotFoundError
from dcmconf.model import answers, links, shown, uids, values
from dcmconf.web import linkmap
from dcmconf.web.visit import Page, Visit, gate

router = APIRouter(include_in_schema=False)


def _natural(value: object) -> list[str]:
    """Sorts "CT 2" before "CT 10"."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(value).lower())]


def _listing(
    items: Iterable[Any],
    columns: dict[str, Callable[[Any], object]],
    words: str,
    sort: str,
    more: Callable[[Any], object] = lambda _: "",
) -> list[Any]:
    """Every word must be in some column. `sort` is a column, with a dash before it for descending."""
    wanted = words.lower().split()
    found = [
        each
        for each in items
        if not wanted
        or all(
            map(" ".join(str(get(each)) for get in (*columns.values(), more)).lower().__contains__, wanted)
        )
    ]
    column = columns.get(sort.removeprefix("-")) or next(iter(columns.values()))
    return sorted(found, key=lambda each: _natural(column(each)), reverse=sort.startswith("-"))


@router.get("/")
def devices(visit: Visit, q: str = "", sort: str = "name", page: int = 1) -> Response:
    every = visit.directory.devices(capabilities=False)
    columns: dict[str, Callable[[Any], object]] = {
        "name": lambda each: each.name,
        "type": lambda each: " ".join(each.types),
        "titles": lambda each: " ".join(ae.title for ae in each.aes),
        "address": lambda each: " ".join(connection.address for connection in each.connections),
        "department": lambda each: " ".join(each.departments),
    }
    found = _listing(every, columns, q, sort, shown.searchable)
    return visit.page("devices", page=Page(found, page), q=q, sort=sort, total=len(every))


@router.get("/aes")
def aes(visit: Visit, q: str = "", sort: str = "title", page: int = 1) -> Response:
    every = visit.directory.aes()
    columns: dict[str, Callable[[Any], object]] = {
        "title": lambda each: each.title,
        "device": lambda each: each.device,
        "address": lambda each: " ".join(map(str, each.endpoints)),
        "peers": lambda each: " ".join(each.preferred_called),
        "cluster": lambda each: " ".join(each.clusters),
    }
    return visit.page(
        "aes", page=Page(_listing(every, columns, q, sort), page), q=q, sort=sort, total=len(every)
    )


@router.get("/titles")
def titles(visit: Visit, q: str = "", sort: str = "title", page: int = 1) -> Response:
    every = visit.directory.titles()
    columns: dict[str, Callable[[Any], object]] = {
        "title": lambda each: each.title,
        "device": lambda each: each.device or "",
        "state": lambda each: (
            "unregistered" if not each.registered else "in use" if each.device else "reserved"
        ),
    }
    return visit.page(
        "titles", page=Page(_listing(every, columns, q, sort), page), q=q, sort=sort, total=len(every)
    )


@router.get("/title-status")
def title_status(visit: Visit, title: str = "") -> Response:
    """For forms: whether a title is free, and the next one like it."""
    try:
        holder = visit.directory.reservation(title)
    except InvalidInputError as error:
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
        by_name=functools.partial(sorted, key=lambda each: (uids.name(each.sop_class), each.role)),
        resolutions={ae.title: answers.resolve(found, ae) for ae in found.aes},
        own_changes=[each for each in directory.history() if found.name in each.devices][:20],
    )


@router.get("/map")
def link_map(visit: Visit, cluster: str = "", device: str = "", broken: bool = False) -> Response:
    network = visit.directory.network()
    known = links.parties(network.devices)
    chosen = {
        party.ae.title
        for party in known.values()
        if (not cluster or cluster in party.ae.clusters)
        and (not device or values.squeeze(device).lower() == party.device.name.lower())
    }
    every = [each for each in network.links if each.calling in chosen or each.called in chosen]
    clusters = sorted({name for party in known.values() for name in party.ae.clusters}, key=_natural)
    shown = [each for each in every if each.problem or not broken]
    return visit.page(
        "map",
        drawing=linkmap.draw(shown),
        total=len(shown),
        problems=[each for each in every if each.problem],
        clusters=clusters,
        cluster=cluster,
        device=device,
        broken=broken,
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


@router.get("/history")
def history(visit: Visit, page: int = 1) -> Response:
    return visit.page("history", page=Page(visit.directory.history(), page))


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


@router.get("/api")
def api(visit: Visit) -> Response:
    return visit.page(
        "api", paths=visit.request.app.openapi()["paths"], by_token=bool(gate(visit.request).token)
    )
