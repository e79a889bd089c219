"""The HTTP API. It speaks the command line's JSON; a write answers with its plan."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel, ConfigDict
from starlette.responses import JSONResponse, Response

from dcmconf.directory.checks import Finding
from dcmconf.directory.reads.exporting import export_with_notes
from dcmconf.errors import InvalidInputError, NotFoundError
from dcmconf.formats.columns import parse_pairs
from dcmconf.formats.source import Source
from dcmconf.model import answers
from dcmconf.model.answers import AESummary, Reservation, Resolution, StartupConfig
from dcmconf.model.links import Impact
from dcmconf.model.matching import Match
from dcmconf.model.objects import Device, NetworkAE, name_key, outline
from dcmconf.model.selection import parse_where
from dcmconf.monitor.status import by_state
from dcmconf.web import statuses
from dcmconf.web.calls import (
    ConditionalWrite,
    Fields,
    Open,
    Raw,
    Selected,
    Where,
    Write,
    charset,
    known_parameters,
    one_ae,
    one_device,
    tag,
    validated,
)


class Problem(BaseModel):
    error: str
    problems: list[str]


class PlanAnswer(BaseModel):
    summary: str
    applied: bool
    titles: list[str]
    notes: list[str]
    changes: list[dict[str, Any]]


class TitleRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")
    title: str | None = None
    template: str | None = None


_MEANINGS = {
    400: "Bad input",
    401: "Not signed in",
    403: "Denied",
    404: "Not found",
    409: "Conflict",
    503: "The directory does not answer",
}


def new_router() -> APIRouter:
    return APIRouter(
        prefix="/api/v1",
        dependencies=[Depends(known_parameters)],
        responses={code: {"model": Problem, "description": text} for code, text in _MEANINGS.items()},
    )


router = new_router()
_CONDITIONAL: dict[int | str, dict[str, Any]] = {
    412: {"model": Problem, "description": "If-Match names an earlier version"}
}


def _body(media_type: str, schema: dict[str, str]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {media_type: {"schema": schema}}}}


_DEVICE_BODY = _body("application/json", {"$ref": "#/components/schemas/site-device"})
_AE_BODY = _body("application/json", {"$ref": "#/components/schemas/site-ae"})
_FILE_BODY = _body("application/octet-stream", {"type": "string", "format": "binary"})


@router.get("/devices", tags=["devices"])
def list_devices(directory: Open, selection: Selected) -> list[dict[str, Any]]:
    """The devices, without their capabilities."""
    return list(map(outline, directory.devices(capabilities=False, **selection)))


@router.post(
    "/devices", tags=["devices"], status_code=201, response_model=PlanAnswer, openapi_extra=_DEVICE_BODY
)
def add_device(write: Write, body: Raw, use_reserved: bool = False, force: bool = False) -> Response:
    """Add a device, written as in a site file."""
    return write(
        lambda directory: directory.add_device(one_device(body), use_reserved=use_reserved, force=force),
        created=True,
    )


@router.get("/devices/{name:path}", tags=["devices"], response_model=Device)
def get_device(directory: Open, name: str) -> Response:
    """One device, with its ETag."""
    device = directory.device(name)
    return JSONResponse(device.model_dump(mode="json"), headers={"ETag": tag(device)})


@router.put(
    "/devices/{name:path}",
    tags=["devices"],
    response_model=PlanAnswer,
    responses=_CONDITIONAL,
    openapi_extra=_DEVICE_BODY,
)
def replace_device(write: ConditionalWrite, name: str, body: Raw, force: bool = False) -> Response:
    """Make an existing device equal to the body. An AE that lists no capabilities keeps its own."""
    if name_key((device := one_device(body)).name) != name_key(name):
        raise InvalidInputError("The body names another device. Rename with PATCH.")
    return write(
        lambda directory: directory.replace_device(device, force=force), lambda: write.directory.device(name)
    )


@router.patch("/devices/{name:path}", tags=["devices"], response_model=PlanAnswer, responses=_CONDITIONAL)
def change_device(write: ConditionalWrite, name: str, fields: Fields, force: bool = False) -> Response:
    """Change some fields; or, with `name` alone, rename."""
    fields = validated(Device, "name", fields)
    return write(
        lambda directory: (
            directory.rename_device(name, fields["name"], force=force)
            if "name" in fields
            else directory.set_device(name, **fields)
        ),
        lambda: write.directory.device(name),
    )


@router.delete("/devices/{name:path}", tags=["devices"], response_model=PlanAnswer, responses=_CONDITIONAL)
def remove_device(
    write: ConditionalWrite, name: str, keep_titles: bool = False, force: bool = False
) -> Response:
    """Remove a device and release its titles."""
    return write(
        lambda directory: directory.remove_device(name, keep_titles=keep_titles, force=force),
        lambda: write.directory.device(name),
    )


@router.get("/aes", tags=["AEs"])
def list_aes(directory: Open, selection: Selected) -> list[AESummary]:
    """The AEs, and where each can be called."""
    return directory.aes(**selection)


@router.post("/aes", tags=["AEs"], status_code=201, response_model=PlanAnswer, openapi_extra=_AE_BODY)
def add_ae(
    write: Write,
    device: str,
    body: Raw,
    template: str | None = None,
    use_reserved: bool = False,
    like: str | None = None,
    force: bool = False,
) -> Response:
    """Add an AE to a device, written as in a site file. With a template, leave out its title."""
    title, fields = one_ae(body, template)
    return write(
        lambda directory: directory.add_ae(
            device, title, template=template, use_reserved=use_reserved, like=like, force=force, **fields
        ),
        created=True,
    )


@router.get("/aes/{title:path}", tags=["AEs"], response_model=dict[str, Any])
def get_ae(directory: Open, title: str) -> Response:
    """One AE, with its ETag."""
    device = directory.device_of(title)
    return JSONResponse(answers.ae_in_full(device, device.ae(title)), headers={"ETag": tag(device.ae(title))})


@router.patch("/aes/{title:path}", tags=["AEs"], response_model=PlanAnswer, responses=_CONDITIONAL)
def change_ae(write: ConditionalWrite, title: str, fields: Fields, force: bool = False) -> Response:
    """Change some fields; or, with `title` alone, rename."""
    fields = validated(NetworkAE, "title", fields)
    return write(
        lambda directory: (
            directory.rename_ae(title, fields["title"], force=force)
            if "title" in fields
            else directory.set_ae(title, force=force, **fields)
        ),
        lambda: write.directory.device_of(title).ae(title),
    )


@router.delete("/aes/{title:path}", tags=["AEs"], response_model=PlanAnswer, responses=_CONDITIONAL)
def remove_ae(
    write: ConditionalWrite, title: str, keep_titles: bool = False, force: bool = False
) -> Response:
    """Remove an AE and release its title."""
    return write(
        lambda directory: directory.remove_ae(title, keep_titles=keep_titles, force=force),
        lambda: write.directory.device_of(title).ae(title),
    )


@router.get("/titles", tags=["titles"])
def list_titles(directory: Open) -> list[Reservation]:
    """The titles that are taken."""
    return directory.titles()


@router.post("/titles", tags=["titles"], status_code=201, response_model=PlanAnswer)
def reserve_title(write: Write, wanted: TitleRequest) -> Response:
    """Reserve a title, or the next of a template. It is the first of the answer's `titles`."""
    return write(lambda directory: directory.reserve(wanted.title, template=wanted.template), created=True)


@router.get("/titles/{title:path}", tags=["titles"])
def get_title(directory: Open, title: str) -> Reservation:
    """Who has a title; 404 if it is free."""
    if not (found := directory.reservation(title)):
        raise NotFoundError(f"AE title {title!r} is free.")
    return found


@router.delete("/titles/{title:path}", tags=["titles"], response_model=PlanAnswer)
def release_title(write: Write, title: str) -> Response:
    """Free a title that is only reserved."""
    return write(lambda directory: directory.release_title(title))


@router.get("/resolve/{title:path}", tags=["queries"])
def resolve(directory: Open, title: str) -> Resolution:
    """Where an AE can be called."""
    return directory.resolve(title)


@router.get("/startup", tags=["queries"])
def startup(
    directory: Open, name: str | None = None, serial: str | None = None, aet: str | None = None
) -> StartupConfig:
    """A device's configuration and its peers, by one of name, serial number and title."""
    return directory.startup(name, serial=serial, title=aet)


@router.get("/check", tags=["queries"])
def check(directory: Open, ignore: Annotated[list[str] | None, Query()] = None) -> list[Finding]:
    """The findings of the consistency check."""
    return directory.check(ignore=ignore or ())


@router.get("/match", tags=["queries"])
def match(
    directory: Open, calling: str, called: str, service: Annotated[list[str] | None, Query()] = None
) -> Match:
    """Whether two AEs can talk."""
    return directory.match(calling, called, services=service or ())


@router.get("/impact/{title:path}", tags=["queries"])
def impact(directory: Open, title: str) -> Impact:
    """Who is affected if an AE moves or goes."""
    return directory.impact(title)


@router.post("/import", tags=["files"], response_model=PlanAnswer, openapi_extra=_FILE_BODY)
def import_file(
    write: Write,
    body: Raw,
    declared: Annotated[str | None, Depends(charset)],
    format: str | None = None,
    prune: bool = False,
    force: bool = False,
    other_site: bool = False,
    standard_only: bool = False,
    skip_invalid: bool = False,
    sheet: str | None = None,
    all_sheets: bool = False,
    encoding: str | None = None,
    map: Annotated[list[str] | None, Query(description="HEADER=FIELD")] = None,
) -> Response:
    """Import the body, in any format that the command line reads."""
    source = Source.uploaded("upload", body, encoding or declared)
    return write(
        lambda directory: directory.import_file(
            source,
            format=format,
            prune=prune,
            force=force,
            other_site=other_site,
            standard_only=standard_only,
            skip_invalid=skip_invalid,
            sheet=sheet,
            all_sheets=all_sheets,
            columns=parse_pairs(map or ()),
        )
    )


def _exported(
    directory: Open,
    format: str = "ldif",
    device: Annotated[list[str] | None, Query()] = None,
    aet: str | None = None,
    where: Where = None,
) -> tuple[bytes, list[str]]:
    chosen = by_state(directory, parse_where(where or ()))
    return export_with_notes(directory._store, format, device or (), aet, where=chosen)


Exported = Annotated[tuple[bytes, list[str]], Depends(_exported)]


@router.get("/export", tags=["files"], response_class=Response)
def export(exported: Exported, format: str = "ldif") -> Response:
    """The directory, or some devices, as a file. The header Dcmconf-Notes counts its notes."""
    data, notes = exported
    response = statuses.download(data, statuses.export_name(format))
    response.headers["Dcmconf-Notes"] = str(len(notes))
    return response


@router.get("/export/notes", tags=["files"])
def export_notes(exported: Exported) -> list[str]:
    """What that export leaves out."""
    return exported[1]
