"""Puts the application together and serves it."""

import html
import json
import socket
import ssl
import threading
import webbrowser
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response
from starlette.staticfiles import StaticFiles

from dcmconf import __version__, files
from dcmconf.errors import ConflictError, DcmconfError, InvalidInputError, StalePlanError
from dcmconf.formats.site import json_schema
from dcmconf.model.values import address, is_address, is_loopback, parse_host, parse_port
from dcmconf.monitor.rounds import Monitor
from dcmconf.settings import Settings
from dcmconf.store import tls
from dcmconf.store.url import is_file
from dcmconf.web import (
    accounts,
    api,
    api_site,
    browsing,
    editing,
    history,
    lists,
    map_page,
    metrics,
    signin,
    status_page,
    statuses,
    transfer,
    visit,
    worksheets,
)
from dcmconf.web.access import Gate
from dcmconf.web.guard import Guard

_FOR_PROGRAMS = ("/api/", "/metrics")
_HEADINGS = {
    400: "That does not work",
    403: "Not allowed",
    404: "Not found",
    409: "Conflict",
    413: "Too large",
    503: "The directory does not answer",
}


@dataclass(frozen=True)
class Exposure:
    listen: str
    hostnames: list[str]
    certificate: Path | None
    key: Path | None
    proxy: str | None

    @property
    def secure(self) -> bool:
        return bool(self.certificate or self.proxy)

    @property
    def hosts(self) -> list[str]:
        own = [] if self.listen in ("0.0.0.0", "::") else [self.listen]
        return [*map(parse_host, self.hostnames), *own, "localhost", "127.0.0.1", "::1"]

    def check(self, settings: Settings) -> None:
        url = settings.url or ""
        reaches_out = not is_loopback(parse_host(self.listen)) or bool(self.proxy)
        if reaches_out and (is_file(url) or url.lower().startswith("ldapi:")):
            raise InvalidInputError(
                "On a file store, or on a server's local socket, the console listens on loopback only."
            )
        if reaches_out and not self.secure:
            raise InvalidInputError(
                "Beyond loopback, passwords need TLS: give --tls-cert and --tls-key, or --behind-proxy."
            )
        if reaches_out and not self.hostnames and (self.proxy or self.listen in ("0.0.0.0", "::")):
            raise InvalidInputError("Say with --hostname by which name browsers reach the console.")
        if self.proxy and not is_address(self.proxy):
            raise InvalidInputError("Name the proxy by its IP address.")
        if self.certificate:
            tls.load_identity(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), self.certificate, self.key)


def _failure(request: Request, error: Exception) -> Response:
    problems: list[str] = []
    headers: dict[str, str] = {}
    if isinstance(error, DcmconfError):
        status, message, problems = statuses.of(error), error.message, error.problems
    elif isinstance(error, HTTPException):
        status, message, headers = error.status_code, error.detail, dict(error.headers or {})
    else:
        assert isinstance(error, RequestValidationError)
        status, message = 400, "The request is not as this address expects."
        problems = [f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors()]
    if request.url.path.startswith(_FOR_PROGRAMS):
        message, *problems = (statuses.reworded(text, api=True) for text in (message, *problems))
        challenge = {"WWW-Authenticate": 'Basic realm="dcmconf", charset="UTF-8"'} if status == 401 else {}
        return Response(
            json.dumps({"error": message, "problems": problems}),
            status,
            {**headers, **challenge},
            "application/json",
        )
    if status == 401:
        visit.gate(request).sign_out(request.cookies.get(visit.cookie_name(request)))
        wanted = visit.link(request.url.path, **request.query_params) if request.method == "GET" else "/"
        return visit.redirect(visit.link("/login", then=wanted if wanted != "/" else None))
    heading = (
        "This plan is out of date"
        if isinstance(error, StalePlanError)
        else _HEADINGS.get(status, "Something went wrong")
    )
    return visit.render(
        request, "error", status, heading=heading, error={"message": message, "problems": problems}
    )


def _describe(app: FastAPI) -> None:
    """Adds what FastAPI cannot see: the sign-in, and the device as site files write it."""
    description = app.openapi()
    site = json.loads(json.dumps(json_schema()["$defs"]).replace("#/$defs/", "#/components/schemas/site-"))
    description["components"]["schemas"].update({f"site-{name}": each for name, each in site.items()})
    description["components"]["securitySchemes"] = {"account": {"type": "http", "scheme": "basic"}}
    for path, operations in description["paths"].items():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["security"] = [{"account": []}] if path.startswith(_FOR_PROGRAMS) else []


def create_app(gate: Gate, exposure: Exposure, port: int) -> Any:
    app = FastAPI(
        title="dcmconf",
        version=__version__,
        docs_url=None,
        redoc_url=None,
        openapi_url="/api/v1/openapi.json",
        redirect_slashes=False,
    )
    app.state.gate, app.state.secure = gate, exposure.secure
    app.state.cookie = f"{'__Host-' * exposure.secure}dcmconf-{port}"
    pages = (signin, lists, browsing, editing, transfer, map_page, status_page, worksheets, history, accounts)
    for module in (*pages, api, api_site, metrics):
        app.include_router(module.router)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"))
    for kind in (DcmconfError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _failure)

    @app.get("/healthz", tags=["health"])
    def health() -> Response:
        """200 if the directory answers, else 503. Needs no sign-in."""
        return JSONResponse({"ok": (healthy := gate.healthy())}, 200 if healthy else 503)

    _describe(app)
    return Guard(app, exposure.hosts, exposure.secure)


def _open_browser(url: str, settings: Settings) -> None:
    """By way of a private file, because a browser's arguments are there for all to read."""
    page = files.private_folder(settings.folder("data")) / "open-console.html"
    files.write_bytes(page, f'<meta http-equiv="refresh" content="0;url={html.escape(url)}">'.encode())
    threading.Thread(target=webbrowser.open, args=(page.resolve().as_uri(),), daemon=True).start()


def _watch(monitor: Monitor, say: Callable[[str], None]) -> None:
    try:
        monitor.run()
    except DcmconfError as error:
        say(f"The monitor has stopped. It signs in by the console's own settings. {error}")


def serve(
    settings: Settings,
    exposure: Exposure,
    port: str,
    admins: Sequence[str],
    say: Callable[[str], None],
    browse: bool,
    monitor: Monitor | None = None,
    metrics_token: str | None = None,
) -> None:
    exposure.check(settings)
    gate, number = Gate(settings, admins, metrics_token), 0 if port == "0" else parse_port(port)
    try:
        listener = socket.create_server(
            (exposure.listen, number), family=socket.AF_INET6 if ":" in exposure.listen else socket.AF_INET
        )
    except OSError as error:
        raise ConflictError(
            f"Cannot listen on {address(exposure.listen, number)}: {tls.explain(error)}. "
            "Choose another with --port."
        ) from None
    number = listener.getsockname()[1]
    host = (
        exposure.hosts[0]
        if exposure.certificate
        else "127.0.0.1"
        if exposure.listen == "0.0.0.0"
        else exposure.listen
    )
    url = f"{'https' if exposure.certificate else 'http'}://{address(host, number)}" + visit.link(
        "/login" if gate.token else "/", token=gate.token
    )
    # No access log: an address may hold the token.
    configuration = uvicorn.Config(
        create_app(gate, exposure, number),
        log_level="warning",
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=5,
        ssl_certfile=exposure.certificate,
        ssl_keyfile=exposure.key,
        proxy_headers=bool(exposure.proxy),
        forwarded_allow_ips=exposure.proxy,
    )
    say(f"The console is at {url}")
    if not gate.healthy():
        say("The directory does not answer at the moment.")
    if browse:
        _open_browser(url, settings)
    if monitor:
        threading.Thread(target=_watch, args=(monitor, say), daemon=True).start()
    try:
        uvicorn.Server(configuration).run([listener])
    finally:
        if monitor:
            monitor.stop()
