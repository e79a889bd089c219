"""What the API's routes share: sign-in, parameters, bodies and conditional writes."""

import base64
import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from email.message import Message
from typing import Annotated, Any

from fastapi import Body, Depends, Header, Query, Request
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response

from dcmconf.directory.api import Directory
from dcmconf.directory.planning.plan import Plan
from dcmconf.errors import InvalidInputError, StalePlanError
from dcmconf.formats import document, site_reader
from dcmconf.formats.site import SYNONYMS
from dcmconf.formats.source import Source
from dcmconf.model.objects import Device, NetworkAE
from dcmconf.model.selection import Selection, combined, parse_where
from dcmconf.monitor.status import by_state
from dcmconf.web.access import Login
from dcmconf.web.visit import client_address, gate


def known_parameters(request: Request) -> None:
    """Ignoring a misspelt dry_run would write for real."""
    operation = request.app.openapi()["paths"][request.scope["route"].path_format][request.method.lower()]
    known = [each["name"] for each in operation.get("parameters", ()) if each["in"] == "query"]
    if unknown := sorted(request.query_params.keys() - set(known)):
        raise InvalidInputError(
            f"There is no parameter {unknown[0]!r} here. There are: {', '.join(known) or 'none'}."
        )


def login(request: Request) -> Login:
    """Cookies count for nothing here, so a page of another site has nothing to ride on."""
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer" and gate(request).token:
        return Login("local user", credentials.strip())
    try:
        name, colon, password = base64.b64decode(credentials, validate=True).decode().partition(":")
    except ValueError:
        name = colon = password = ""
    if scheme.lower() != "basic" or not colon:
        raise HTTPException(
            401, "Sign in with Basic authentication: an account name or DN, and its password."
        )
    return Login(name, password)


def _directory(request: Request, who: Annotated[Login, Depends(login)]) -> Iterator[Directory]:
    with gate(request).directory(who, client_address(request)) as directory:
        yield directory


Open = Annotated[Directory, Depends(_directory)]


async def _body(request: Request, _: Open) -> bytes:
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise InvalidInputError("Send the file itself as the body, not a form: curl --data-binary @FILE.")
    return await request.body()


Raw = Annotated[bytes, Depends(_body)]
Fields = Annotated[dict[str, Any], Body(description="Fields of the model; null clears one.")]


def tag(model: Device | NetworkAE) -> str:
    return f'"{hashlib.sha256(model.model_dump_json().encode()).hexdigest()[:32]}"'


@dataclass
class _Write:
    directory: Open
    dry_run: Annotated[bool, Query(description="Only plan.")] = False
    if_match: Annotated[str | None, Header(include_in_schema=False)] = None

    def __call__(
        self,
        action: Callable[[Directory], Plan],
        current: Callable[[], Device | NetworkAE] | None = None,
        created: bool = False,
    ) -> Response:
        if self.if_match is None:
            plan = action(self.directory.dry_run() if self.dry_run else self.directory)
        elif current is None:
            raise InvalidInputError("If-Match applies only to changing or removing one device or AE.")
        else:
            # Compared before and after planning; from then on, applying notices any change itself.
            self._compare(current)
            plan = action(self.directory.dry_run())
            self._compare(current)
            try:
                plan = plan if self.dry_run else self.directory.apply(plan)
            except StalePlanError as error:
                raise HTTPException(412, str(error)) from None
        return JSONResponse(
            plan.as_json(applied=not self.dry_run), 201 if created and not self.dry_run else 200
        )

    def _compare(self, current: Callable[[], Device | NetworkAE]) -> None:
        if not {tag(current()), "*"} & {each.strip() for each in (self.if_match or "").split(",")}:
            raise HTTPException(412, "It has changed since that ETag was read. Read it again.")


@dataclass
class _ConditionalWrite(_Write):
    if_match: Annotated[str | None, Header(description="The ETag that was read.")] = None


Write = Annotated[_Write, Depends()]
ConditionalWrite = Annotated[_ConditionalWrite, Depends()]


Where = Annotated[
    list[str] | None,
    Query(description="NAME=PATTERN, as --where takes it: site=North, status=down, Room=B*"),
]


def _selection(
    directory: Open,
    site: str | None = None,
    type: str | None = None,
    cluster: str | None = None,
    department: str | None = None,
    status: str | None = None,
    host: str | None = None,
    aet: str | None = None,
    sop_class: str | None = None,
    role: str | None = None,
    field: str | None = None,
    where: Where = None,
) -> Selection:
    given = Selection(
        site=site,
        type=type,
        cluster=cluster,
        department=department,
        status=status,
        host=host,
        title=aet,
        sop_class=sop_class,
        role=role,
        field=field,
    )
    return by_state(directory, combined(given, parse_where(where or ())))


def _required_selection(selection: Annotated[Selection, Depends(_selection)]) -> Selection:
    """For a write, where a filter that was left empty by mistake must not widen the choice."""
    if empty := [name for name, value in selection.items() if value == ""]:
        raise InvalidInputError(f"The filter {empty[0]} is empty.")
    return selection


Chosen = Annotated[Selection, Depends(_required_selection)]
Selected = Annotated[Selection, Depends(_selection)]


def one_device(body: bytes) -> Device:
    source = Source("the request", body)
    node = document.read_json(source)
    if not isinstance(node, dict) or "name" not in node:
        raise InvalidInputError("Send one device as a JSON object with a name.")
    return site_reader.read(source, node).devices[0]


def one_ae(body: bytes, template: str | None) -> tuple[str | None, dict[str, Any]]:
    """The title, which a template may stand in for, and the other fields that the body gives."""
    source = Source("the request", body)
    if not isinstance(node := document.read_json(source), document.Mapping):
        raise InvalidInputError("Send one AE as a JSON object.")
    if untitled := template and not node.keys() & {"title", "aet"}:
        node["title"] = "NEXT"
    ae = site_reader.read_ae(source, node)
    return None if untitled else ae.title, {
        name: getattr(ae, name) for name in ae.model_fields_set - {"title"}
    }


def charset(request: Request) -> str | None:
    header = Message()
    header["content-type"] = request.headers.get("content-type", "")
    return header.get_content_charset()


def validated(model: type[Device] | type[NetworkAE], key: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Only the model's own fields may reach a call's keyword arguments."""
    fields = {SYNONYMS[model].get(name, name): value for name, value in fields.items()}
    if unknown := fields.keys() - model.model_fields.keys():
        raise InvalidInputError(f"There is no field {sorted(unknown)[0]!r}.")
    if key in fields and (len(fields) > 1 or not isinstance(fields[key], str)):
        raise InvalidInputError(f"Change the {key} by itself, to a text.")
    return site_reader.with_binary_decoded(fields)
