"""One connection to an LDAP server. The only module that imports ldap3."""

import re
import socket
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from dcmconf.discovery import hosts
from dcmconf.errors import DeniedError, UnreachableError
from dcmconf.model.values import is_loopback
from dcmconf.settings import Settings
from dcmconf.store import replies, tls
from dcmconf.store.replies import Reference, Result
from dcmconf.store.url import LdapUrl
from dcmconf.tree.change import Add, Change, Delete, Modify
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import Equals, Filter, Named

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # About names that ldap3 takes from pyasn1.
    import ldap3
    from ldap3.core.exceptions import LDAPException
    from ldap3.operation.add import add_operation
    from ldap3.operation.delete import delete_operation
    from ldap3.operation.modify import modify_operation
    from ldap3.operation.modifyDn import modify_dn_operation
    from ldap3.operation.search import compile_filter, parse_filter, search_operation
    from ldap3.protocol.convert import build_controls_list
    from ldap3.protocol.rfc2696 import paged_search_control
    from ldap3.protocol.rfc4511 import LDAPMessage, MessageID, ProtocolOp
    from ldap3.utils.asn1 import encode

PAGE_SIZE = 500
ASSERTION = "1.3.6.1.1.12"
PROXIED_AUTHORIZATION = "2.16.840.1.113730.3.4.18"
_ABOUT_THE_CLIENT = (
    7,
    8,
    13,
    19,
    32,
    34,
    48,
    49,
    50,
)  # Any other result of a bind is the server's own trouble.
_OPERATIONS = {"add": ldap3.MODIFY_ADD, "delete": ldap3.MODIFY_DELETE, "replace": ldap3.MODIFY_REPLACE}


class Request(NamedTuple):
    number: int
    data: bytes


@dataclass(frozen=True)
class Candidate:
    """A server to try. `lookup` finds its addresses where the system's resolver is not to be asked.

    `distrust` says why a password may not go to it; `starttls` upgrades it whatever the settings say.
    """

    url: LdapUrl
    lookup: Callable[[str], list[str]] | None = None
    discovered: bool = False
    distrust: str | None = None
    starttls: bool = False


class _VerifiedTls(ldap3.Tls):  # type: ignore[misc]
    """ldap3 verifies nothing by default, and when told to, not by the name that we asked for."""

    def __init__(self, settings: Settings, name: str) -> None:
        super().__init__()
        self.context = tls.client_context(settings.ca_cert, settings.client_cert, settings.client_key)
        self.name = name.rstrip(".")
        self.failure: str | None = None

    def wrap_socket(self, connection: Any, do_handshake: bool = False) -> None:
        try:
            connection.socket = self.context.wrap_socket(connection.socket, server_hostname=self.name)
            tls.warn_of_expiry(connection.socket, self.name)
        except OSError as error:
            self.failure = tls.explain(error)  # ldap3 keeps only the text of it.
            raise


class Session:
    """Errors are phrases without the server's name, which the caller adds."""

    def __init__(self, candidate: Candidate, settings: Settings) -> None:
        self.candidate = candidate
        self.url = url = candidate.url
        self._settings = settings
        self._decoder = replies.Decoder()
        self._connection: Any = None
        # Off until the server shows a limit: for a paged search, OpenLDAP walks its whole database.
        self.paging = False
        self.notices: list[str] = []  # What the root DSE says of the server.
        self.refused_password = False
        self.acting_as: DN | None = None
        self.heard = time.monotonic()
        self._sent = 1000  # Clear of the IDs that ldap3 uses for StartTLS and bind.
        starttls = url.scheme == "ldap" and bool(
            settings.starttls or settings.client_cert or candidate.starttls
        )
        self.encrypted = starttls or url.scheme == "ldaps"
        if url.scheme == "ldapi":
            addresses = [url.server]
        else:
            addresses = (
                candidate.lookup(url.host) if candidate.lookup else hosts.addresses(url.host, settings)
            )
        for address in addresses[:4]:
            try:
                self._open(address, starttls)
            except UnreachableError as error:
                failure = error
            else:
                self.local = url.scheme == "ldapi" or is_loopback(address)
                return
        raise failure

    def _open(self, address: str, starttls: bool) -> None:
        security = _VerifiedTls(self._settings, self.url.host) if self.encrypted else None
        try:
            server = ldap3.Server(
                address,
                port=self.url.port,
                use_ssl=self.url.scheme == "ldaps",
                tls=security,
                get_info=ldap3.NONE,
                connect_timeout=self._settings.timeout,  # Stays on the socket for all that follows.
            )
            self._connection = ldap3.Connection(
                server, auto_referrals=False, check_names=False, auto_encode=False
            )
            self._connection.open(read_server_info=False)
            if self.url.scheme != "ldapi":
                self._connection.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if starttls and not self._connection.start_tls(read_server_info=False):
                raise LDAPException("startTLS failed")
        except Exception as error:  # ldap3 lets IndexError and the like out when a peer is no LDAP server.
            self.close()
            raise UnreachableError((security and security.failure) or _reason(error)) from None

    def bind(self, account: str | None) -> None:
        """Sign in by password, by certificate or socket (SASL EXTERNAL), or not at all."""
        settings, connection = self._settings, self._connection
        if settings.bind_dn:
            connection.authentication, connection.user = ldap3.SIMPLE, account
            connection.password = self._password().encode(errors="surrogateescape")
        elif settings.client_cert or self.url.scheme == "ldapi":
            connection.authentication, connection.sasl_mechanism = ldap3.SASL, ldap3.EXTERNAL
            connection.sasl_credentials = ""  # With none at all, slapd asks for them and ldap3 gives up.
        else:
            return
        try:
            accepted = connection.bind(read_server_info=False)
            code, message = connection.result["result"], connection.result["message"]
        except Exception as error:
            raise UnreachableError(_reason(error)) from None
        finally:
            connection.password = None
        if accepted:
            return
        if code in (51, 52):
            raise UnreachableError("it is busy or unavailable")
        self.refused_password = bool(settings.bind_dn) and code != 13
        if code not in _ABOUT_THE_CLIENT:
            raise UnreachableError(f"it could not check the sign-in ({message or f'LDAP result {code}'})")
        if code == 7 and not account:
            raise UnreachableError("it does not take this client certificate")
        if code == 13:
            raise DeniedError("it accepts passwords over TLS only; use ldaps:// or --starttls")
        if code == 49 and settings.bind_dn:
            raise DeniedError(f"wrong password, or no account {account}")
        raise DeniedError(f"it refused the sign-in: {message or connection.result['description']}")

    def who_am_i(self) -> DN | None:
        """RFC 4532."""
        self._socket()
        try:
            identity = self._connection.extend.standard.who_am_i() or ""
        except Exception as error:
            self.close()
            raise UnreachableError(_reason(error)) from None
        return DN.read(identity.removeprefix("dn:").encode())

    def _password(self) -> str:
        password = self._settings.secret()
        if not password:  # RFC 4513 5.1.2: servers take a name with no password for an anonymous bind.
            raise DeniedError(
                f"the password of {self._settings.bind_dn} is empty or missing; use --password-file"
            )
        if self.candidate.distrust:
            raise DeniedError(f"password not sent: {self.candidate.distrust}")
        harmless = self.local and not self.candidate.discovered
        if not (self.encrypted or harmless or self._settings.allow_cleartext):
            raise DeniedError(
                "password not sent in clear; use ldaps:// or --starttls, or else --allow-cleartext"
            )
        return password

    def _request(self, kind: str, operation: Any, controls: Sequence[Any] = ()) -> Request:
        self._sent += 1
        message = LDAPMessage()
        message["messageID"] = MessageID(self._sent)
        message["protocolOp"] = ProtocolOp().setComponentByName(kind, operation)
        if self.acting_as:
            controls = [*controls, (PROXIED_AUTHORIZATION, True, f"dn:{self.acting_as}".encode())]
        if controls:
            message["controls"] = build_controls_list(list(controls))
        return Request(self._sent, encode(message))

    def search_request(
        self, base: DN, scope: int, condition: str, attributes: Sequence[str], cookie: bytes
    ) -> Request:
        operation = search_operation(
            str(base),
            condition,
            int(scope),
            ldap3.DEREF_NEVER,
            list(attributes) or ["*"],
            0,
            0,
            False,
            False,
            False,
        )
        controls = [paged_search_control(False, PAGE_SIZE, cookie)] if self.paging and scope else []
        return self._request("searchRequest", operation, controls)

    def write_request(self, change: Change, condition: Filter | None = None) -> Request:
        dn = str(change.dn)
        controls = [(ASSERTION, False, _encoded(_for_target(condition, change)))] if condition else []
        if isinstance(change, Add):
            return self._request("addRequest", add_operation(dn, change.entry.attributes, False), controls)
        if isinstance(change, Delete):
            return self._request("delRequest", delete_operation(dn), controls)
        if isinstance(change, Modify):
            steps: dict[str, list[Any]] = {}
            for operation, attribute, values in change.modifications():
                steps.setdefault(attribute, []).append((_OPERATIONS[operation], values))
            return self._request("modifyRequest", modify_operation(dn, steps, False), controls)
        superior = str(change.to.parent) if change.to.parent != change.dn.parent else None
        operation = modify_dn_operation(dn, change.to.rdn_text, True, superior)
        return self._request("modDNRequest", operation, controls)

    def send(self, request: Request) -> None:
        try:
            self._socket().sendall(request.data)
        except OSError as error:
            self.close()
            raise UnreachableError(tls.explain(error)) from None

    def receive(self, request: Request) -> tuple[list[Entry], list[Reference], Result]:
        """All replies to the one request that is outstanding."""
        entries, references = [], []
        for _, reply in self._replies({request.number}):
            if isinstance(reply, Entry):
                entries.append(reply)
            elif isinstance(reply, Reference):
                references.append(reply)
            else:
                result = reply
        return entries, references, result

    def results(self, requests: Sequence[Request]) -> list[Result]:
        """The outcomes of the writes that are outstanding, in their order."""
        found = {
            number: reply
            for number, reply in self._replies({each.number for each in requests})
            if isinstance(reply, Result)
        }
        return [found[each.number] for each in requests]

    def _replies(self, waiting: set[int]) -> Iterator[tuple[int, Entry | Reference | Result]]:
        data, position = b"", 0
        try:
            while waiting:
                end = replies.message_end(data, position)
                if end is None or end > len(data):
                    data, position = self._read(data[position:], (end or position + 7) - position), 0
                    continue
                number, reply = self._decoder.decode(data, position, end)
                position = end
                if number not in waiting:
                    raise UnreachableError("it ended the session")
                if isinstance(reply, Result):
                    waiting.remove(number)
                yield number, reply
        except BaseException as error:
            self.close()  # Whatever else comes on this connection would be taken for the next answer.
            if isinstance(error, OSError):
                raise UnreachableError(tls.explain(error)) from None
            raise
        self.heard = time.monotonic()

    def _read(self, head: bytes, size: int) -> bytes:
        chunks, deadline = [head], time.monotonic() + self._settings.timeout + size / 100_000
        size -= len(head)
        while size > 0:
            if time.monotonic() > deadline:
                raise TimeoutError
            if not (chunk := self._socket().recv(1 << 18)):
                raise UnreachableError("it closed the connection")
            chunks.append(chunk)
            size -= len(chunk)
        return b"".join(chunks)

    def _socket(self) -> socket.socket:
        if self.closed:
            raise UnreachableError("the connection is closed")
        connected: socket.socket = self._connection.socket
        return connected

    @property
    def closed(self) -> bool:
        return self._connection is None or self._connection.socket is None

    def close(self) -> None:
        if not self.closed:
            self._connection.strategy._close_socket()
        self._connection = None


def _for_target(condition: Filter, change: Change) -> str:
    """OpenLDAP's overlays hold the base of their own searches to a write's assertion. This lets that pass."""
    if isinstance(change, Add):
        own = next(iter(sorted(change.entry.classes - {"top"})), "top")
        return f"(|{condition}(!{Equals('objectClass', own)}))"
    return f"(|{condition}(!{Named(change.dn)}))"


@lru_cache(maxsize=16)
def _encoded(condition: str) -> bytes:
    return bytes(encode(compile_filter(parse_filter(condition, None, False, False, None, False).elements[0])))


def _reason(error: Exception) -> str:
    text = str(error)
    if "startTLS failed" in text:
        return "it refused StartTLS"
    if "timed out" in text:
        return "timed out"
    if found := re.search(r"\[(?:Errno|WinError) -?\d+\] ([^'\")]+)", text):
        return found[1].strip().lower()
    return "it closed the connection, or does not speak LDAP on this port"
