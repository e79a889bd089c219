"""One connection to an LDAP server. The only module that imports ldap3."""

import contextlib
import logging
import re
import socket
import ssl
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dcmconf.discovery import hosts
from dcmconf.errors import DeniedError, UnreachableError
from dcmconf.model.values import is_loopback
from dcmconf.settings import Settings
from dcmconf.store import replies, requests, signin, tls
from dcmconf.store.dialects.base import ASSERTION, Dialect
from dcmconf.store.replies import Answer, IdSet, Reference, Result
from dcmconf.store.requests import Control
from dcmconf.store.url import LdapUrl
from dcmconf.tree.change import Add, Change, Delete, Modify
from dcmconf.tree.dn import DN, EMPTY
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import Equals, Filter, Named
from dcmconf.tree.rules import Subschema

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # About names that ldap3 takes from pyasn1.
    import ldap3
    from ldap3.core.exceptions import LDAPException

PROXIED_AUTHORIZATION = "2.16.840.1.113730.3.4.18"
# A server that has to wake its client for every entry sends a long answer more slowly.
_MANY_READS, _SMALL_READ, _GATHERING = 40, 4096, 0.0015
log = logging.getLogger("dcmconf")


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
        self.page_size: int | None = None
        self.dialect = Dialect(Entry(EMPTY, {}))
        self.subschema: Subschema | None = None
        self.root: DN | None = None  # of the DICOM tree, once that is found
        self._elsewhere: set[str] = set()
        self.signed_in = self.refused_password = False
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
            with self._hearing_notices():
                accepted = connection.bind(False, [(signin.PASSWORD_POLICY, False, None)])
            result = connection.result
            code, message = result["result"], self.dialect.explain(result["message"])
            policy = (result.get("controls") or {}).get(signin.PASSWORD_POLICY, {}).get("value") or b""
        except UnreachableError:
            raise
        except Exception as error:
            raise UnreachableError(_reason(error)) from None
        finally:
            connection.password = None
        if account and (trouble := signin.account_trouble(account, "" if accepted else message, policy)):
            self.refused_password = True
            raise DeniedError(trouble)
        if not accepted:
            self.refused_password = bool(account) and signin.has_judged(code, message)
            raise signin.refusal(account, code, message or f"LDAP result {code}", encrypted=self.encrypted)
        self.signed_in = True

    @contextlib.contextmanager
    def _hearing_notices(self) -> Iterator[None]:
        """ldap3 drops the reason that a server gives for ending the session."""
        strategy, heard = self._connection.strategy, list[bytes]()
        receiving = strategy.receiving

        def listening() -> list[bytes]:
            heard.extend(messages := receiving())
            return list(messages)

        strategy.receiving = listening
        try:
            yield
        except Exception:
            for message in heard:
                with contextlib.suppress(UnreachableError):
                    number, reply = self._decoder.decode(message, 0, len(message))
                    if number == 0:
                        break
            else:
                raise
            raise self._ended(reply) from None
        finally:
            del strategy.receiving

    def _ended(self, notice: object) -> UnreachableError:
        """RFC 4511 4.4.1."""
        reason = f" ({self.explain(notice)})" if isinstance(notice, Result) and notice.code else ""
        return UnreachableError(f"it ended the session{reason}")

    def explain(self, result: Result) -> str:
        return self.dialect.explain(result.message)[:500] or f"LDAP result {result.code}"

    def note_elsewhere(self, urls: Sequence[str]) -> None:
        """A referral object in the DICOM tree is not followed: nothing vouches for the server."""
        if (place := " ".join(urls)) not in self._elsewhere:
            self._elsewhere.add(place)
            log.warning("Part of the DICOM tree lies on another server, and is left out: %r.", place)

    def who_am_i(self) -> DN | None:
        """RFC 4532."""
        self._socket()
        try:
            identity = self._connection.extend.standard.who_am_i() or ""
        except Exception as error:
            self.close()
            raise UnreachableError(_reason(error)) from None
        return DN.read(identity.removeprefix("dn:").encode())

    def certificate_expiry(self) -> float | None:
        """That of the server's certificate, in seconds since 1970, where there is TLS."""
        connection = self._socket()
        ends = (
            (connection.getpeercert() or {}).get("notAfter")
            if isinstance(connection, ssl.SSLSocket)
            else None
        )
        return ssl.cert_time_to_seconds(str(ends)) if ends else None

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

    def _proxying(self) -> list[Control]:
        return (
            [Control(PROXIED_AUTHORIZATION, True, f"dn:{self.acting_as}".encode())] if self.acting_as else []
        )

    def _search_request(
        self,
        base: DN,
        scope: int,
        condition: str,
        attributes: Sequence[str],
        controls: Sequence[Control] = (),
        at_most: int = 0,
    ) -> Request:
        self._sent += 1
        controls = [*controls, *self._proxying()]
        data = requests.search(
            self._sent, str(base), scope, condition, attributes or ["*"], controls, at_most
        )
        return Request(self._sent, data)

    def search(
        self,
        base: DN,
        scope: int,
        condition: str,
        attributes: Sequence[str],
        *,
        controls: Sequence[Control] = (),
        at_most: int = 0,
    ) -> Answer:
        self.send(request := self._search_request(base, scope, condition, attributes, controls, at_most))
        return self._answers([request])[0]

    def search_all(self, queries: Sequence[tuple[DN, int, str, Sequence[str]]]) -> list[Answer]:
        """Sends all before it reads an answer."""
        sent = [self._search_request(*query) for query in queries]
        self.send(Request(0, b"".join(request.data for request in sent)))
        return self._answers(sent)

    def _request(self, operation: bytes, controls: Sequence[Control]) -> Request:
        self._sent += 1
        return Request(self._sent, requests.message(self._sent, operation, [*controls, *self._proxying()]))

    def write_request(self, change: Change, condition: Filter | None = None) -> Request:
        dialect, controls = self.dialect, []
        source = dialect.dn_out(change.dn)
        if condition and dialect.asserts:
            controls.append(Control(ASSERTION, False, requests.encode_filter(_for_target(condition, change))))
        if isinstance(change, Add):
            attributes = dialect.entry_out(change.entry).attributes
            return self._request(requests.add(str(source), attributes), controls)
        if isinstance(change, Delete):
            return self._request(requests.delete(str(source)), controls)
        if isinstance(change, Modify):
            steps: dict[str, list[Any]] = {}
            for operation, attribute, values in dialect.modifications(change):
                steps.setdefault(attribute, []).append((operation, values))
            return self._request(requests.modify(str(source), steps), controls)
        target = dialect.dn_out(change.to)
        superior = str(target.parent) if target.parent != source.parent else None
        return self._request(requests.rename(str(source), target.rdn_text, superior), controls)

    def send(self, request: Request) -> None:
        try:
            self._socket().sendall(request.data)
        except OSError as error:
            self.close()
            raise UnreachableError(tls.explain(error)) from None

    def _answers(self, outstanding: Sequence[Request]) -> list[Answer]:
        try:
            received = self._receive({each.number for each in outstanding})
        except BaseException as error:
            self.close()  # Whatever else comes on this connection would be taken for the next answer.
            if isinstance(error, OSError):
                raise UnreachableError(tls.explain(error)) from None
            raise
        self.heard = time.monotonic()
        return [received[each.number] for each in outstanding]

    def results(self, outstanding: Sequence[Request]) -> list[Result]:
        """The outcomes of the writes that are outstanding, in their order."""
        return [answer.result for answer in self._answers(outstanding)]

    def _receive(self, numbers: set[int]) -> dict[int, Answer]:
        waiting: dict[int, tuple[list[Entry], list[Reference], list[bytes]]] = {
            each: ([], [], []) for each in numbers
        }
        answers, data, position, reads = {}, b"", 0, 0
        while waiting:
            end = replies.message_end(data, position)
            if end is None or end > len(data):
                reads += 1
                if reads > _MANY_READS and len(data) < _SMALL_READ:
                    time.sleep(_GATHERING)
                data, position = self._read(data[position:], (end or position + 7) - position), 0
                continue
            number, reply = self._decoder.decode(data, position, end)
            position = end
            if number not in waiting:
                raise self._ended(reply)
            entries, references, uuids = waiting[number]
            if isinstance(reply, Entry):
                entries.append(reply)
            elif isinstance(reply, Reference):
                references.append(reply)
            elif isinstance(reply, IdSet):
                uuids += reply.uuids
            else:
                answers[number] = Answer(entries, references, reply, uuids)
                del waiting[number]
        return answers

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


def _reason(error: Exception) -> str:
    text = str(error)
    if "startTLS failed" in text:
        return "it refused StartTLS"
    if "timed out" in text:
        return "timed out"
    if found := re.search(r"\[(?:Errno|WinError) -?\d+\] ([^'\")]+)", text):
        return found[1].strip().lower()
    return "it closed the connection, or does not speak LDAP on this port"
