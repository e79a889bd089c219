"""A device's AE in pynetdicom, set up from the directory."""

import contextlib
import functools
import logging
import socket
import ssl
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self, Unpack

from pynetdicom import AE, evt
from pynetdicom.association import Association
from pynetdicom.presentation import PresentationContext

from dcmconf import settings as configuration
from dcmconf.discovery import hosts
from dcmconf.errors import ConflictError, DcmconfError, InvalidInputError, NotFoundError, UnreachableError
from dcmconf.modality import client, listener, negotiation
from dcmconf.model import answers
from dcmconf.model.answers import Endpoint, Resolution, StartupConfig
from dcmconf.model.objects import NetworkAE
from dcmconf.model.values import IDENTITY_TYPES, is_address, satisfies
from dcmconf.probe import identity
from dcmconf.probe.refusals import Witness
from dcmconf.settings import Options
from dcmconf.store import tls

log = logging.getLogger("dcmconf")


def _failure(
    association: Association | None, context: ssl.SSLContext | None, address: str, port: int, timeout: float
) -> str:
    """Why an association was not established, where the peer has not said."""
    if not association:
        return "its answer is not valid DICOM"
    if association.rejected_contexts:
        return "it accepts none of the SOP classes and transfer syntaxes proposed"
    if not context:
        return "no connection, or no DICOM answer"
    try:  # pynetdicom keeps the reason to itself.
        with socket.create_connection((address, port), timeout) as plain, context.wrap_socket(plain):
            return "no DICOM answer after the TLS handshake; it may not trust this node's certificate"
    except ssl.SSLCertVerificationError as error:
        return f"its certificate is not on this device's trust list ({error.verify_message})"
    except (ssl.SSLError, ConnectionResetError) as error:
        return f"{tls.explain(error)}; it shares no cipher suite with this AE, or does not trust it"
    except OSError as error:
        return f"no connection: {tls.explain(error)}"


class Modality:
    """A device that configures itself. It is identified as for `startup`; `title` also picks among its AEs.

    For TLS, `certificate` and `key` are this node's, and the trust list is the directory's.
    A ready `ssl_context` replaces both for outgoing associations.
    """

    def __init__(
        self,
        name: str | None = None,
        *,
        serial: str | None = None,
        title: str | None = None,
        this_machine: bool = False,
        url: str | Path | None = None,
        max_age: float | str | None = None,
        certificate: str | Path | None = None,
        key: str | Path | None = None,
        ssl_context: ssl.SSLContext | None = None,
        **options: Unpack[Options],
    ) -> None:
        self._client = client.Client(configuration.load(url, **options), max_age)
        self._query = name, serial, None if name or serial or this_machine else title, this_machine
        self._title, self._user = title, identity.Identity.of(self._client.settings)
        self._identity = (Path(certificate), Path(key) if key else None) if certificate else None
        self._ssl_context = ssl_context
        self._stop = threading.Event()
        self._servers: list[Any] = []
        self.config = self._client.startup(*self._query)
        if title:
            self.config.device.ae(title)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop watching and listening."""
        self._stop.set()
        while self._servers:
            self._servers.pop().shutdown()
        self._client.close()

    def refresh(self) -> StartupConfig:
        self.config = self._client.startup(*self._query)
        return self.config

    def watch(self, changed: Callable[[StartupConfig], object], interval: float = 10) -> None:
        """From another thread, call `changed` whenever this device or one of its peers has changed."""

        def report(config: StartupConfig) -> None:
            try:
                changed(config)
            except Exception:
                log.exception("The callback of watch() failed; watching goes on.")

        threading.Thread(
            target=client.watch, args=(self.refresh, self.config, report, interval, self._stop), daemon=True
        ).start()

    @property
    def network_ae(self) -> NetworkAE:
        return self.config.device.main_ae(self._title)

    def ae(self, sop_classes: Sequence[str] = ()) -> AE:
        """A pynetdicom AE with this device's title and presentation contexts."""
        return self._entity(negotiation.proposal(self.network_ae, sop_classes)[0])

    def _entity(self, requested: list[PresentationContext]) -> AE:
        own = self.network_ae
        entity = AE(own.title)
        entity.connection_timeout = self._client.settings.timeout
        entity.requested_contexts = requested
        for each in negotiation.supported(own):
            entity.add_supported_context(
                str(each.abstract_syntax), each.transfer_syntax, each.scu_role, each.scp_role
            )
        return entity

    def _tls(self, suites: Sequence[str], *, server_side: bool) -> ssl.SSLContext:
        if self._ssl_context and not server_side:
            return self._ssl_context
        if server_side and not self._identity:
            raise InvalidInputError("Listening with TLS needs this node's certificate and key.")
        context = self.config.ssl_context(server_side=server_side)
        if suites:
            tls.use_suites(context, suites)
        if self._identity:
            tls.load_identity(context, *self._identity)
        return context

    def listen(self, handlers: Sequence[Any] = (), *, address: str = "") -> list[Endpoint]:
        """Accept associations on the AE's ports, in the background. `handlers` are pynetdicom's.

        Without an `address`, on all of this machine's, of IPv4 and IPv6.
        """
        device, own = self.config.device, self.network_ae
        resolution = answers.resolve(device, own)
        if resolution.problem:
            raise NotFoundError(f"AE {resolution.title!r} cannot listen: {resolution.problem}.")

        if set(own.demands_identity) - {"name"} and not any(each[0] == evt.EVT_USER_ID for each in handlers):
            raise InvalidInputError(
                f"AE {own.title!r} demands a secret, so it needs a handler of EVT_USER_ID to check it."
            )

        def examine(event: evt.Event) -> None:
            given = event.assoc.requestor.user_identity  # pynetdicom lets in whoever gives none.
            kinds = [
                kind
                for number, kind in enumerate(IDENTITY_TYPES, 1)
                if given and given.user_identity_type == number
            ]
            if own.demands_identity and not satisfies(kinds, own.demands_identity):
                event.assoc.acse.send_reject(1, 2, 1)
                event.assoc.kill()  # Waits until that is sent.
            offering = [uid for uid, role in event.assoc.requestor.role_selection.items() if role.scp_role]
            if offering:
                event.assoc.acceptor.supported_contexts = negotiation.supported(own, offering)

        for port, endpoint in {each.port: each for each in resolution.endpoints}.items():
            suites = answers.suites_of(device, own, port)
            context = self._tls(suites, server_side=True) if endpoint.tls else None
            for each in [address] if address else ["0.0.0.0", "::"]:
                try:
                    server = listener.start(
                        self.ae(), each, port, context, [(evt.EVT_REQUESTED, examine), *handlers]
                    )
                except OSError as error:
                    if address or each != "::" or ":" in endpoint.host:  # Else a machine may lack IPv6.
                        raise ConflictError(f"Cannot listen on port {port}: {tls.explain(error)}.") from None
                else:
                    self._servers.append(server)
        return resolution.endpoints

    @contextlib.contextmanager
    def associate(
        self, title: str, *, sop_classes: Sequence[str] = (), handlers: Sequence[Any] = ()
    ) -> Iterator[Association]:
        """An established association with the peer, released when the block ends.

        Its endpoints are tried in order. If all fail, the directory is asked again (H.1.6).
        """
        tried: dict[Endpoint, str] = {}
        association = None
        with contextlib.suppress(NotFoundError):
            association = self._try(title, self.config.peer(title), tried, sop_classes, handlers)
        if association is None:
            if tried:
                with contextlib.suppress(DcmconfError):
                    self.refresh()
            try:
                association = self._try(title, self._client.resolve(title), tried, sop_classes, handlers)
            except UnreachableError:
                if not tried:
                    raise
        if association is None:
            raise UnreachableError(
                f"Cannot associate with {title!r}. Tried:",
                [f"{endpoint}: {why}" for endpoint, why in tried.items()],
            )
        try:
            yield association
        finally:
            if association.is_established:
                association.release()

    def _addresses(self, host: str) -> list[str]:
        """DNS may be down with the directory, so a host's last known addresses are kept too."""
        if is_address(host):
            return [host]
        try:
            found = hosts.addresses(host, self._client.settings)
        except UnreachableError:
            if not (item := self._client.cache.get("host", host.lower())):
                raise
            log.warning("Cannot look up %s; using its last known address.", host)
            return list(item.answer)
        self._client.cache.put("host", host.lower(), found)
        return found

    def _try(
        self,
        title: str,
        peer: Resolution,
        tried: dict[Endpoint, str],
        sop_classes: Sequence[str],
        handlers: Sequence[Any],
    ) -> Association | None:
        requested, roles = negotiation.proposal(self.network_ae, sop_classes)
        entity = self._entity(requested)
        suites = answers.suites_of(self.config.device, self.network_ae) or peer.cipher_suites
        for endpoint in [each for each in peer.endpoints if each not in tried]:
            if not endpoint.tls and answers.is_tls_only(self.config.device, self.network_ae):
                tried[endpoint] = "it has no TLS, and this AE has TLS connections only"
                continue
            try:
                context = self._tls(suites, server_side=False) if endpoint.tls else None
                is_verified = context is not None and context.verify_mode == ssl.CERT_REQUIRED
                offer = identity.offer(self._user, peer.demands_identity, is_safe=is_verified)
                for address in self._addresses(endpoint.host):
                    witness = Witness()
                    request = functools.partial(
                        entity.associate,
                        address,
                        endpoint.port,
                        ae_title=title,
                        ext_neg=[*roles, *offer.items],
                        tls_args=(context, endpoint.host) if context else None,
                        evt_handlers=[*witness.handlers, *handlers],
                    )
                    timeout = self._client.settings.timeout
                    association = witness.within(timeout + (entity.acse_timeout or 0), request)
                    if association and association.is_established:
                        return association
                    witness.hang_up()
                    refusal = witness.refusal(entity.ae_title, title)
                    tried[endpoint] = (
                        identity.explained(refusal, offer)[1]
                        if refusal
                        else _failure(association, context, address, endpoint.port, timeout)
                    )
            except (UnreachableError, InvalidInputError) as error:
                tried[endpoint] = str(error)
        return None
