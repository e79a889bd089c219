"""What every request passes first: the Host and origin checks, the size limit, and the security headers."""

from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from dcmconf.files import MEGABYTE

MAX_UPLOAD = 32 * MEGABYTE
MAX_BODY = 2 * MEGABYTE
_UPLOADS = ("/import", "/api/v1/import")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _host(authority: str) -> str | None:
    try:
        return None if "@" in authority else (urlsplit(f"//{authority}").hostname or "").rstrip(".")
    except ValueError:
        return None


class Guard:
    def __init__(self, app: ASGIApp, hosts: Collection[str], secure: bool) -> None:
        self._app = app
        self._hosts = {host.lower().rstrip(".") for host in hosts}
        self._headers = {**_HEADERS, **({"Strict-Transport-Security": "max-age=15552000"} if secure else {})}

    def _refusal(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        authority = headers.get("host", "")
        # Stops a foreign page from reaching us through its own DNS name.
        if _host(authority) not in self._hosts:
            return "This console does not answer to that host name. Start it with --hostname to add one."
        if scope["method"] in ("GET", "HEAD"):
            return None
        # A browser also sends remembered Basic credentials along with a foreign page's request.
        site, origin = headers.get("sec-fetch-site"), headers.get("origin")
        foreign = (
            site not in ("same-origin", "none")
            if site
            else origin is not None and origin.partition("://")[2] != authority
        )
        return "Requests from other sites are refused." if foreign else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        limit, received = MAX_UPLOAD if scope["path"] in _UPLOADS else MAX_BODY, 0
        declared = Headers(scope=scope).get("content-length", "0")

        async def bounded() -> Message:
            nonlocal received
            if not (declared.isdigit() and int(declared[:20]) > limit):
                message = await receive()
                if (received := received + len(message.get("body", b""))) <= limit:
                    return message
            raise HTTPException(413, f"That is larger than the limit of {limit // MEGABYTE} MB.")

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self._headers)
            await send(message)

        if refusal := self._refusal(scope):
            return await PlainTextResponse(refusal, 400 if "host name" in refusal else 403)(
                scope, receive, with_headers
            )
        return await self._app(scope, bounded, with_headers)
