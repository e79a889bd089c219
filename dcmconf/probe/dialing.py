"""Reaching one endpoint step by step, so that a failure has a step and a cause."""

import socket
import ssl
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from cryptography import x509
from pynetdicom import AE
from pynetdicom.association import Association
from pynetdicom.presentation import PresentationContext

from dcmconf.discovery import hosts
from dcmconf.errors import UnreachableError
from dcmconf.model import ciphers
from dcmconf.model.answers import Endpoint
from dcmconf.probe import identity
from dcmconf.probe.identity import Identity
from dcmconf.probe.refusals import Witness
from dcmconf.settings import Settings
from dcmconf.store import tls

Step = Literal["directory", "name", "tcp", "tls", "association", "echo"]
Offer = Literal["sound", "legacy"]
_SOUND = "ECDHE+AESGCM:ECDHE+CHACHA20:DHE+AESGCM:DHE+CHACHA20:!DSS:@SECLEVEL=2"
_TOLERATED = "ECDHE+AES:DHE+AES:!aNULL:!DSS:!SHA1:!AESCCM"


class Failure(Exception):
    def __init__(self, step: Step, cause: str, message: str) -> None:
        super().__init__(message)
        self.step: Step = step
        self.cause = cause


class _Connected(socket.socket):
    def connect(self, address: Any) -> None:
        """It is so already."""


class _ConnectedTls(ssl.SSLSocket):
    def connect(self, address: Any) -> None:
        """It is so already."""


@dataclass
class _HandOver:
    """Stands in for a TLS context, the one way to give pynetdicom a socket.

    A second connection would do harm: some peers count one that is dropped as an association for a while.
    """

    connection: socket.socket

    def wrap_socket(self, unused: socket.socket, **_: Any) -> socket.socket:
        unused.close()
        return self.connection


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
    identity: Identity | None = None

    def context(self, known: str, offer: Offer = "sound") -> ssl.SSLContext:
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
        context.set_ciphers(_SOUND if offer == "sound" else "ALL:!aNULL:@SECLEVEL=0")
        if offer == "legacy":
            context.minimum_version = ssl.TLSVersion.MINIMUM_SUPPORTED
        return context


@dataclass
class Line:
    """The way to one endpoint. `known` holds the peer's certificates from the directory, in PEM.

    `suites` are those that the directory lists for it, and `demanded` the types of user identity. Unless
    the user has named this peer, it gets an identity only if it demands one.
    """

    caller: Caller
    title: str
    endpoint: Endpoint
    known: str = ""
    suites: Sequence[str] = ()
    demanded: Sequence[str] = ()
    is_named: bool = False
    addresses: list[str] = field(default_factory=list)
    offer: Offer = "sound"
    witness: Witness = field(default_factory=Witness)
    tls_version: str | None = None
    cipher: str | None = None
    expires: datetime | None = None

    @property
    def verified(self) -> bool:
        return bool(self.known or self.caller.ca_cert)

    @property
    def identity_offer(self) -> identity.Offer:
        given = self.caller.identity if self.is_named or self.demanded else None
        return identity.offer(given, self.demanded, is_safe=self.endpoint.tls and self.verified)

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

    def _shake_hands(self, plain: socket.socket) -> ssl.SSLSocket:
        context = self.caller.context(self.known, self.offer)
        context.sslsocket_class = _ConnectedTls
        secure = context.wrap_socket(plain, server_hostname=self.endpoint.host)
        self.tls_version, self.cipher = secure.version(), (secure.cipher() or ("",))[0]
        return secure

    def _secured(self, plain: socket.socket) -> ssl.SSLSocket:
        """A peer that refuses all that is sound is asked once more, to find out what it takes."""
        try:
            return self._shake_hands(plain)
        except (ssl.SSLError, ConnectionError) as error:
            if isinstance(error, ssl.SSLCertVerificationError) or self.offer == "legacy":
                raise
            self.offer = "legacy"
            try:
                return self._shake_hands(self._connect())
            except ssl.SSLCertVerificationError:
                raise
            except (OSError, Failure):
                raise error from None

    def _require_acceptable(self, secure: ssl.SSLSocket) -> None:
        try:
            shown = x509.load_der_x509_certificate(secure.getpeercert(binary_form=True) or b"")
        except ValueError:
            raise Failure("tls", "certificate", "TLS: the peer's certificate cannot be read.") from None
        self.expires = shown.not_valid_after_utc
        if self.expires < datetime.now(UTC):
            raise Failure(
                "tls", "certificate", f"TLS: the peer's certificate expired on {self.expires:%Y-%m-%d}."
            )
        if self.offer == "legacy" and not self._is_tolerated():
            raise Failure(
                "tls",
                "legacy-tls",
                f"The peer speaks legacy TLS only ({self.tls_version}, {self.cipher}), which today's systems "
                "refuse. If it cannot be upgraded and has TLS 1.2, list its cipher suite on its connection.",
            )

    def _open(self) -> socket.socket:
        """pynetdicom does not say why a connection failed, so it is handed one that is made here."""
        plain = self._connect()
        if not self.endpoint.tls:
            return _Connected(fileno=plain.detach())
        try:
            secure = self._secured(plain)
        except ssl.SSLCertVerificationError as error:
            raise Failure(
                "tls", "certificate", f"TLS: the peer's certificate is not accepted ({error.verify_message})."
            ) from None
        except OSError as error:
            reason = tls.explain(error)
            meaning = (
                "it shares not even a legacy version or cipher suite with us, or wants our certificate"
                if "alert" in reason
                else "the peer probably does not speak TLS on this port"
            )
            raise Failure("tls", "tls-mismatch", f"The TLS handshake failed ({reason}): {meaning}.") from None
        try:
            self._require_acceptable(secure)
        except Failure:
            secure.close()
            raise
        return secure

    def _is_tolerated(self) -> bool:
        """The directory lists the suite, or it has forward secrecy, AES and SHA-2."""
        (context := ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)).set_ciphers(_TOLERATED)
        usual = [each["name"] for each in context.get_ciphers()]
        is_recent = self.tls_version in ("TLSv1.2", "TLSv1.3")
        return is_recent and self.cipher in (*ciphers.openssl_names(self.suites), *usual)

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
        handing_over: Any = _HandOver(self._open()), None
        started = time.monotonic()
        self.witness = Witness()
        association = self.witness.within(
            timeout,
            lambda: entity.associate(
                self.addresses[0],
                self.endpoint.port,
                list(contexts),
                ae_title=self.title,
                ext_neg=self.identity_offer.items,
                tls_args=handing_over,
                evt_handlers=self.witness.handlers,
            ),
        )
        if association and association.is_established:
            return association
        self.witness.hang_up()
        if association and association.rejected_contexts:
            return association
        if refusal := self.witness.refusal(self.caller.title, self.title):
            raise Failure("association", *identity.explained(refusal, self.identity_offer))
        if self.witness.has_failed:
            raise Failure("association", "aborted", "The peer's answer is not valid DICOM.")
        if time.monotonic() - started >= timeout and not self.witness.is_garbled:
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
        if self.witness.is_garbled:
            raise Failure("association", "aborted", "The peer's answer is not DICOM: it is another service.")
        raise Failure(
            "association",
            "aborted",
            "The peer hung up without a DICOM answer: another service, or it refuses this host.",
        )

    def release(self, association: Association) -> None:
        if association.is_established:
            self.witness.within(self.caller.settings.timeout, association.release)
        self.witness.hang_up()
