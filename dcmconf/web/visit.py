"""What the pages share: the signed-in visitor, their form, and rendering."""

import functools
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Generic, TypeVar
from urllib.parse import urlencode

import jinja2
from fastapi import Depends, Request
from markupsafe import Markup, escape
from starlette.datastructures import FormData
from starlette.exceptions import HTTPException
from starlette.responses import HTMLResponse, RedirectResponse, Response

from dcmconf.directory.api import Directory
from dcmconf.directory.planning.plan import Plan, in_words
from dcmconf.errors import DcmconfError
from dcmconf.model import uids
from dcmconf.model.objects import Device, NetworkAE
from dcmconf.model.overview import Overview
from dcmconf.model.shown import labelled
from dcmconf.model.values import address, count, duration
from dcmconf.monitor import status
from dcmconf.monitor.results import Result
from dcmconf.monitor.status import AEStatus
from dcmconf.web import kept, statuses
from dcmconf.web.access import Gate, Pending, Session, Typed, same

T = TypeVar("T")
PAGE_SIZE = 50


def link(path: str, /, **query: object) -> str:
    """Names go in the query: a path could not hold "PET/CT" or ".."."""
    encoded = urlencode({key: value for key, value in query.items() if value not in (None, "", False)})
    return f"{path}?{encoded}" if encoded else path


def _with_whole_ports(text: object) -> Markup:
    """A long address may break, but not within its port."""
    return Markup(re.sub(r":\d+", r'<span class="tight">\g<0></span>', str(escape(str(text)))))


_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)
_templates.filters["reworded"] = functools.partial(statuses.reworded, api=False)
_templates.filters["ports"] = _with_whole_ports
_templates.filters["paired"] = lambda text: (text, text)
_templates.filters["ago"] = lambda moment: duration(max(time.time() - moment.timestamp(), 0))
_templates.globals.update(
    link=link,
    count=count,
    address=address,
    uid_name=uids.name,
    in_words=functools.partial(in_words, labelled=True),
    labelled=labelled,
)


def gate(request: Request) -> Gate:
    found: Gate = request.app.state.gate
    return found


def cookie_name(request: Request) -> str:
    """Cookies do not tell ports apart, so two consoles on one host need different names."""
    name: str = request.app.state.cookie
    return name


def client_address(request: Request) -> str:
    return request.client.host if request.client else "unknown"


def session_of(request: Request) -> Session | None:
    return gate(request).session(request.cookies.get(cookie_name(request)))


def render(request: Request, template: str, status: int = 200, **values: Any) -> Response:
    session = session_of(request)
    notice = undoable = None
    if session:
        notice, undoable, session.notice, session.undoable = session.notice, session.undoable, None, None

    def here(**changes: object) -> str:
        return link(request.url.path, **{**request.query_params, **changes})

    page = _templates.get_template(f"{template}.html").render(
        session=session,
        notice=notice,
        undoable=undoable,
        path=request.url.path,
        here=here,
        may_write=bool(session and session.role != "reader"),
        **{"writes": (), **values},
    )
    return HTMLResponse(page, status)


def redirect(target: str) -> Response:
    return RedirectResponse(target, 303)


def _session(request: Request) -> Session:
    if not (session := session_of(request)):
        raise HTTPException(401, "")
    return session


async def _form(request: Request, session: Annotated[Session, Depends(_session)]) -> FormData:
    if request.method != "POST":
        return FormData()
    form = await request.form(max_files=1, max_fields=20_000)
    if not same(str(form.get("csrf", "")), session.csrf):
        raise HTTPException(
            403, "This form has expired, or did not come from this console. Reload it and try again."
        )
    return form


@dataclass
class Visitor:
    request: Request
    session: Session
    form: FormData
    directory: Directory

    def page(self, template: str, status: int = 200, **values: Any) -> Response:
        return render(self.request, template, status, writes=self.directory.pending(), **values)

    @functools.cached_property
    def site(self) -> Overview:
        return gate(self.request).kept.of(self.directory, kept.SITE)

    @functools.cached_property
    def results(self) -> dict[str, Result]:
        """The monitor's. A file that cannot be read must not take every list with it."""
        try:
            return gate(self.request).kept.results(self.directory)
        except DcmconfError:
            return {}

    def status(self, device: Device, ae: NetworkAE) -> AEStatus | None:
        """None for an AE that is not monitored, and for all until the monitor has run."""
        target = status.target(self.site, device, ae) if self.results else None
        return status.status_of(target, self.results.get(ae.title), time.time()) if target else None

    def text(self, name: str) -> str:
        return str(self.form.get(name, "")).strip()

    def propose(self, plan: Plan, then: str, back: str, typed: Typed | None = None) -> Response:
        """Every write is shown before it is made."""
        return redirect(f"/plans/{self.session.hold(Pending(plan, then, back, typed))}")


def _visitor(
    request: Request,
    session: Annotated[Session, Depends(_session)],
    form: Annotated[FormData, Depends(_form)],
) -> Iterator[Visitor]:
    with gate(request).directory(session.login) as directory:
        yield Visitor(request, session, form, directory)


Visit = Annotated[Visitor, Depends(_visitor)]


class Page(Generic[T]):
    def __init__(self, items: Sequence[T], number: int, size: int = PAGE_SIZE) -> None:
        self.total = len(items)
        self.last = max(1, -(-self.total // size))
        self.number = min(max(number, 1), self.last)
        self.first_shown = (self.number - 1) * size + 1
        self.items = items[self.first_shown - 1 : self.number * size]
