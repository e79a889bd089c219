"""A small HTTP client that treats a password as the directory's is treated: no proxy and no redirection."""

import base64
import http.client
import socket
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from dcmconf import files
from dcmconf.discovery import hosts
from dcmconf.errors import DeniedError, InvalidInputError, UnreachableError
from dcmconf.model.values import is_loopback, parse_host
from dcmconf.settings import Settings
from dcmconf.store import tls

MAX_ANSWER = 16 * files.MEGABYTE
PATIENCE = 6  # time-outs, for a whole answer


class Rest:
    def __init__(
        self, url: str, settings: Settings, login: tuple[str, str] | None, ca_cert: Path | None
    ) -> None:
        if "@" in url:
            raise InvalidInputError(
                "Keep the password out of the URL, where others can see it. "
                "Give --orthanc-user and --orthanc-password-file."
            )
        try:
            parts = urlsplit(url)
            self._port = parts.port or (443 if parts.scheme == "https" else 80)
        except ValueError:
            raise InvalidInputError(f"{url!r} is no URL such as http://orthanc.example.org:8042.") from None
        if parts.scheme not in ("http", "https") or not parts.hostname or not url.isascii() or " " in url:
            raise InvalidInputError(f"{url!r} is no URL such as http://orthanc.example.org:8042.")
        self._host, self._settings = parse_host(parts.hostname), settings
        self._path = parts.path.rstrip("/").removesuffix("/app/explorer.html").removesuffix("/modalities")
        self.url = f"{parts.scheme}://{parts.netloc}{self._path}"
        self._context = tls.client_context(ca_cert) if parts.scheme == "https" else None
        self._headers = {"Accept": "application/json"}
        if login and not (self._context or is_loopback(self._host) or settings.allow_cleartext):
            raise DeniedError(
                f"{self.url}: password not sent in clear; use https://, or else --allow-cleartext."
            )
        if login:
            self._headers["Authorization"] = f"Basic {base64.b64encode(':'.join(login).encode()).decode()}"

    def _connect(self) -> socket.socket:
        *others, last = hosts.addresses(self._host, self._settings)
        for address in others:
            try:
                return socket.create_connection((address, self._port), self._settings.timeout)
            except OSError:
                continue
        return socket.create_connection((last, self._port), self._settings.timeout)

    def _exchange(self, method: str, path: str, body: bytes | None) -> tuple[int, bytes]:
        deadline = time.monotonic() + PATIENCE * self._settings.timeout
        connection: Any = http.client.HTTPConnection(self._host, self._port)
        try:
            connection.sock = self._connect()
            if self._context:
                connection.sock = self._context.wrap_socket(connection.sock, server_hostname=self._host)
            connection.request(method, self._path + path, body, self._headers)
            answer, data = connection.getresponse(), bytearray()
            while chunk := answer.read1(1 << 16):
                data += chunk
                files.require_size(len(data), MAX_ANSWER, f"The answer of {self.url}")
                if time.monotonic() > deadline:
                    raise TimeoutError
            return answer.status, bytes(data)
        finally:
            connection.close()

    def request(self, method: str, path: str, body: bytes | None = None) -> tuple[int, bytes]:
        try:
            status, data = self._exchange(method, path, body)
        except OSError as error:
            reason = tls.explain(error).replace("--ca-cert", "--orthanc-ca-cert")
            raise UnreachableError(f"Cannot reach {self.url}: {reason}.") from None
        except http.client.HTTPException:
            raise UnreachableError(
                f"Cannot reach {self.url}: what answers there does not speak HTTP."
            ) from None
        except UnreachableError as error:
            raise UnreachableError(f"Cannot reach {self.url}: {error}.") from None
        if status == 401 and "Authorization" in self._headers:
            raise DeniedError(f"{self.url} refuses that user or password.")
        if status == 401:
            raise DeniedError(f"{self.url} wants a sign-in, or allows no remote access. Give --orthanc-user.")
        if 300 <= status < 400:
            raise InvalidInputError(
                f"{self.url} redirects elsewhere, which is not followed. Give the final URL."
            )
        return status, data
