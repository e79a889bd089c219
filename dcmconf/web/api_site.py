"""The API's routes for a whole site: changes to many, what is down, and worksheets."""

from typing import Annotated, Any

from fastapi import Body, Depends, Request
from pydantic import BaseModel, ConfigDict
from starlette.responses import Response

from dcmconf.errors import InvalidInputError
from dcmconf.model.objects import Device, NetworkAE
from dcmconf.model.selection import is_narrowing
from dcmconf.model.site import SiteSettings
from dcmconf.model.worksheets import Worksheet
from dcmconf.monitor.rounds import CONCURRENCY
from dcmconf.monitor.status import AEStatus, ae_status
from dcmconf.probe.echo import ProbeResult, probe_aes
from dcmconf.web.access import Login
from dcmconf.web.api import PlanAnswer, new_router
from dcmconf.web.calls import Chosen, ConditionalWrite, Fields, Open, Selected, Write, login, validated
from dcmconf.web.visit import gate

router = new_router()


class PeerChanges(BaseModel):
    """Any other key is a field of the AEs."""

    model_config = ConfigDict(extra="allow")
    add_peers: list[str] = []
    remove_peers: list[str] = []
    replace_peers: dict[str, str] = {}


class Replacement(BaseModel):
    """Any other key is a field of the device."""

    model_config = ConfigDict(extra="allow")
    name: str | None = None
    mac: str | None = None
    profiles: list[str] = []


class Confirmation(BaseModel):
    model_config = ConfigDict(extra="forbid")
    by: str | None = None
    codes: dict[str, str] | None = None


@router.patch("/devices", tags=["devices"], response_model=PlanAnswer)
def change_devices(write: Write, selection: Chosen, fields: Fields) -> Response:
    """Change some fields of all devices that the filters choose, as one plan."""
    fields = validated(Device, "name", fields)
    return write(lambda directory: directory.set_devices(selection, **fields))


@router.post("/devices/{name:path}/replace", tags=["devices"], response_model=PlanAnswer)
def swap_device(write: ConditionalWrite, name: str, new: Replacement, force: bool = False) -> Response:
    """Put a new machine in a device's place. Its titles, addresses and routes stay."""
    fields = validated(Device, "name", new.model_extra or {})
    return write(
        lambda directory: directory.swap_device(
            name, new_name=new.name, mac=new.mac, profiles=new.profiles, force=force, **fields
        ),
        lambda: write.directory.device(name),
    )


@router.patch("/aes", tags=["AEs"], response_model=PlanAnswer)
def change_aes(write: Write, selection: Chosen, changes: PeerChanges, force: bool = False) -> Response:
    """Change some fields or peers of all AEs that the filters choose, as one plan."""
    fields: dict[str, Any] = validated(NetworkAE, "title", changes.model_extra or {})
    for verb, peers in (("add", changes.add_peers), ("remove", changes.remove_peers)):
        if peers:
            fields[verb] = {"preferred_called": peers}
    return write(
        lambda directory: directory.set_aes(
            selection, replace_peers=changes.replace_peers, force=force, **fields
        )
    )


@router.post("/probe", tags=["status"])
def probe(
    request: Request,
    directory: Open,
    who: Annotated[Login, Depends(login)],
    selection: Chosen,
    calling: str | None = None,
) -> list[ProbeResult]:
    """Probe the acceptors that the filters choose. For admins."""
    gate(request).require_admin(directory, who)
    if not is_narrowing(selection):
        raise InvalidInputError("Say which are meant; name=* chooses all.")
    return probe_aes(directory, where=selection, concurrency=CONCURRENCY, calling=calling)


@router.get("/status", tags=["status"])
def status(directory: Open, selection: Selected) -> list[AEStatus]:
    """What is down and since when, by the monitor's results."""
    return ae_status(directory, **selection)


@router.get("/worksheets", tags=["worksheets"])
def list_worksheets(directory: Open, selection: Selected, outdated: bool = False) -> list[Worksheet]:
    """The worksheets; or those that have changed since they were confirmed."""
    return [each for each in directory.worksheets(**selection) if each.state == "outdated" or not outdated]


@router.post("/worksheets", tags=["worksheets"], response_model=PlanAnswer)
def confirm_worksheets(write: Write, selection: Chosen, given: Annotated[Confirmation, Body()]) -> Response:
    """Confirm the worksheets in `codes`, by device, or those that the filters choose."""
    where = selection if is_narrowing(selection) or not given.codes else None
    return write(lambda directory: directory.confirm_worksheets(where, codes=given.codes, by=given.by))


@router.get("/worksheets/{name:path}", tags=["worksheets"])
def get_worksheet(directory: Open, name: str) -> Worksheet:
    """All that is typed into one device."""
    return directory.worksheet(name)


@router.get("/site", tags=["site"])
def get_site(directory: Open) -> SiteSettings:
    """The site's domain, name servers, time servers and subnets."""
    return directory.site()


@router.patch("/site", tags=["site"], response_model=PlanAnswer)
def change_site(write: Write, fields: Fields) -> Response:
    """Change some of them."""
    return write(lambda directory: directory.set_site(**fields))
