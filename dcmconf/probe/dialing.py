"""Reaching one endpoint step by step, so that a failure has a step and a cause."""

import socket
import ssl
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from cryptography import x509
from pynetdicom import AE, evt
from pynetdicom.association import Association
from pynetdicom.pdu import A_ASSOCIATE_RJ
from pynetdicom.presentation import PresentationContext

from dcmconf.discovery import hosts
from dcmconf.errors import UnreachableError
from dcmconf.model.answers import Endpoint
from dcmconf.settings import Settings
from dcmconf.store import tls

Step = Literal["directory", "name", "tcp", "tls", "association", "echo"]
# PS3.8 9.3.4: source and reason.
_REJECTIONS = {
    (1, 3): (
        "calling-title",
        "Calling AE title not recognised: the peer does not know {calling!r}. "
        "Add it there, or call as another AE.",
    ),
    (1, 7): (
        "called-title",
        "Called AE title not recognised: what listens there does not answer to {called!r}. "
        "Some, such as dcmqrscp, also say so when they do not know the calling title.",
    ),
    (3, 1): ("busy", "Rejected for now: the peer is congested."),
    (3, 2): ("busy", "Rejected for now: the peer has reached its limit of associations."),
}


class Failure(Exception):
    def __init__(self, step: Step, cause: str, message: str) -> None:
        super().__init__(message)
        self.step: Step = step
        self.cause = cause


@dataclass(frozen=True)
class Caller:
    """How to appear to peers.

    Without `ca_cert`, a peer is held to its certificate in the directory, if it has one.
    """

    settings: Settings
    title: str
    ca_cert: Path | None = None
    certificate: Path | None = None
    key: Path | None = None

    def context(self, known: str) -> ssl.SSLContext:
        context = (
            tls.client_context(self.ca_cert, self.certificate, self.key)
            if self.ca_cert
            else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        )
        context.check_hostname = False  # DICOM nodes are known by certificate, and often called by address.
        context.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN
        if not self.ca_cert:
            if self.certificate:
                tls.load_identity(context, self.certificate, self.key)
            if known:
                context.load_verify_locations(cadata=known)
            else:
                context.verify_mode = ssl.CERT_NONE
        return context


@dataclass
class Line:
    """The way to one endpoint. `known` holds the peer's certificates from the directory, in PEM."""

    caller: Caller
    title: str
    endpoint: Endpoint
    known: str = ""
    addresses: list[str] = field(default_factory=list)
    tls_version: str | None = None
    cipher: str | None = None
    expires: datetime | None = None

    @property
    def verified(self) -> bool:
        return bool(self.known or self.caller.ca_cert)

    def look_up(self) -> None:
        try:
            self.addresses = hosts.addresses(self.endpoint.host, self.caller.settings)
        except UnreachableError as error:
            raise Failure(
                "name",
                "unknown-host",
                f"Cannot look up {self.endpoint.host}: {error}. Is it misspelt, or gone from DNS?",
            ) from None

    def _connect(self) -> socket.socket:
        for address in list(self.addresses):
            try:
                connection = socket.create_connection(
                    (address, self.endpoint.port), self.caller.settings.timeout
                )
            except ConnectionRefusedError:
                failure = Failure(
                    "tcp",
                    "closed-port",
                    "Connection refused: the host is up, but nothing listens on that port.",
                )
            except OSError as error:
                failure = Failure(
                    "tcp",
                    "unreachable-host",
                    f"No connection ({tls.explain(error)}): the host is off, or a firewall is in the way.",
                )
            else:
                self.addresses = [address]
                return connection
        raise failure

    def check_transport(self) -> None:
        """pynetdicom does not say why a connection failed, so TCP and TLS are tried by themselves first."""
        with self._connect() as plain:
            if not self.endpoint.tls:
                return
            try:
                with self.caller.context(self.known).wrap_socket(
                    plain, server_hostname=self.endpoint.host
                ) as secure:
                    self.tls_version, self.cipher = secure.version(), (secure.cipher() or ("",))[0]
                    self.expires = x509.load_der_x509_certificate(
                        secure.getpeercert(binary_form=True) or b""
                    ).not_valid_after_utc
            except ssl.SSLCertVerificationError as error:
                raise Failure(
                    "tls",
                    "certificate",
                    f"TLS: the peer's certificate is not accepted ({error.verify_message}).",
                ) from None
            except (OSError, ValueError) as error:
                reason = tls.explain(error) if isinstance(error, OSError) else "unreadable certificate"
                meaning = (
                    "it shares no version or cipher suite with us, or wants our certificate"
                    if "alert" in reason
                    else "the peer probably does not speak TLS on this port"
                )
                raise Failure(
                    "tls", "tls-mismatch", f"The TLS handshake failed ({reason}): {meaning}."
                ) from None
        if self.expires < datetime.now(UTC):
            raise Failure(
                "tls", "certificate", f"TLS: the peer's certificate expired on {self.expires:%Y-%m-%d}."
            )

    def _speaks_tls(self) -> bool:
        try:
            with self._connect() as plain, Caller(self.caller.settings, "").context("").wrap_socket(plain):
                return True
        except (OSError, Failure) as error:
            return "ALERT" in str(error)

    def associate(self, contexts: Sequence[PresentationContext]) -> Association:
        """An association that is established, or in which the peer answered and accepted no context."""
        timeout = self.caller.settings.timeout
        entity = AE(self.caller.title)
        entity.connection_timeout = entity.acse_timeout = entity.dimse_timeout = entity.network_timeout = (
            timeout
        )
        security = (self.caller.context(self.known), self.endpoint.host) if self.endpoint.tls else None
        started = time.monotonic()
        rejections: list[A_ASSOCIATE_RJ] = []

        def note(event: evt.Event) -> None:
            """pynetdicom takes a rejection for an abort if the peer hangs up quickly after it."""
            if isinstance(event.pdu, A_ASSOCIATE_RJ):
                rejections.append(event.pdu)

        association = entity.associate(
            self.addresses[0],
            self.endpoint.port,
            list(contexts),
            ae_title=self.title,
            tls_args=security,
            evt_handlers=[(evt.EVT_PDU_RECV, note)],
        )
        if association.is_established or association.rejected_contexts:
            return association
        if rejections:
            reply = rejections[0]
            usual = (
                "rejected",
                "Rejected with no useful reason; often the peer does not know {calling!r} or this host.",
            )
            cause, message = _REJECTIONS.get((reply.source or 0, reply.reason_diagnostic or 0), usual)
            raise Failure("association", cause, message.format(calling=self.caller.title, called=self.title))
        if time.monotonic() - started >= timeout:
            raise Failure(
                "association",
                "silent-port",
                "The port is open but silent: it is not DICOM, or the service hangs.",
            )
        if self.endpoint.tls:
            raise Failure(
                "tls",
                "certificate",
                "The peer hung up after the TLS handshake: "
                "it probably wants a client certificate that it trusts.",
            )
        if self._speaks_tls():
            raise Failure(
                "tls",
                "tls-mismatch",
                "The peer speaks TLS on this port, and the directory says that it does not.",
            )
        raise Failure(
            "association",
            "aborted",
            "The peer hung up without a DICOM answer: another service, or it refuses this host.",
        )
