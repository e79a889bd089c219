"""A device's AE in pynetdicom, set up from the directory."""

import contextlib
import logging
import ssl
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self, Unpack

from pynetdicom import AE, build_context
from pynetdicom.association import Association
from pynetdicom.presentation import PresentationContext

from dcmconf import settings as configuration
from dcmconf.discovery import hosts
from dcmconf.errors import ConflictError, DcmconfError, InvalidInputError, NotFoundError, UnreachableError
from dcmconf.modality import client
from dcmconf.model import answers, profiles, uids
from dcmconf.model.answers import Endpoint, StartupConfig
from dcmconf.model.contexts import MAX_CONTEXTS, proposed
from dcmconf.model.objects import NetworkAE
from dcmconf.model.values import is_address, several
from dcmconf.settings import Options
from dcmconf.store import tls

log = logging.getLogger("dcmconf")


def requested_contexts(ae: NetworkAE, sop_classes: Sequence[str] = ()) -> list[PresentationContext]:
    offered = {
        each.sop_class: each.transfer_syntaxes
        for each in profiles.combine([*profiles.profile(), *ae.capabilities])
        if each.role == "SCU"
    }
    if sop_classes:
        offered = {
            uid: offered.get(uid, [uids.EXPLICIT_LITTLE, uids.IMPLICIT_LITTLE])
            for uid in map(uids.parse_sop_class, several(sop_classes))
        }
    if len(offered) > MAX_CONTEXTS:
        log.warning(
            "AE %r has %d SOP classes, and an association room for %d. Choose with sop_classes.",
            ae.title,
            len(offered),
            MAX_CONTEXTS,
        )
    return [build_context(uid, list(syntaxes)) for uid, syntaxes in proposed(offered)]


def failure(association: Association) -> str:
    """Why an association was not established."""
    if association.is_rejected and (reply := association.acceptor.primitive):
        return f"rejected: {reply.reason_str.lower()}"
    if association.rejected_contexts:
        return "it accepts none of the SOP classes and transfer syntaxes proposed"
    return "no connection, or no DICOM answer"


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
        url: str | Path | None = None,
        max_age: float | str | None = None,
        certificate: str | Path | None = None,
        key: str | Path | None = None,
        ssl_context: ssl.SSLContext | None = None,
        **options: Unpack[Options],
    ) -> None:
        self._client = client.Client(configuration.load(url, **options), max_age)
        self._query = name, serial, None if name or serial else title
        self._title = title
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
        own = self.network_ae
        entity = AE(own.title)
        entity.connection_timeout = self._client.settings.timeout
        entity.requested_contexts = requested_contexts(own, sop_classes)
        for each in profiles.combine(own.capabilities or profiles.profile()):
            if each.role == "SCP":
                entity.add_supported_context(each.sop_class, list(each.transfer_syntaxes))
        return entity

    def _tls(self, server_side: bool) -> ssl.SSLContext:
        if self._ssl_context and not server_side:
            return self._ssl_context
        if server_side and not self._identity:
            raise InvalidInputError("Listening with TLS needs this node's certificate and key.")
        context = self.config.ssl_context(server_side=server_side)
        if self._identity:
            tls.load_identity(context, *self._identity)
        return context

    def listen(self, handlers: Sequence[Any] = (), *, address: str = "") -> list[Endpoint]:
        """Accept associations on the AE's ports, in the background. `handlers` are pynetdicom's."""
        resolution = answers.resolve(self.config.device, self.network_ae)
        if resolution.problem:
            raise NotFoundError(f"AE {resolution.title!r} cannot listen: {resolution.problem}.")
        for port, secure in {each.port: each.tls for each in resolution.endpoints}.items():
            context = self._tls(server_side=True) if secure else None
            try:
                self._servers.append(
                    self.ae().start_server(
                        (address, port), block=False, ssl_context=context, evt_handlers=list(handlers)
                    )
                )
            except OSError as error:
                raise ConflictError(f"Cannot listen on port {port}: {tls.explain(error)}.") from None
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
            association = self._try(title, self.config.peer(title).endpoints, tried, sop_classes, handlers)
        if association is None:
            if tried:
                with contextlib.suppress(DcmconfError):
                    self.refresh()
            try:
                association = self._try(
                    title, self._client.resolve(title).endpoints, tried, sop_classes, handlers
                )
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
        endpoints: list[Endpoint],
        tried: dict[Endpoint, str],
        sop_classes: Sequence[str],
        handlers: Sequence[Any],
    ) -> Association | None:
        entity = self.ae(sop_classes)
        for endpoint in [each for each in endpoints if each not in tried]:
            if not endpoint.tls and answers.is_tls_only(self.config.device, self.network_ae):
                tried[endpoint] = "it has no TLS, and this AE has TLS connections only"
                continue
            try:
                security = (self._tls(server_side=False), endpoint.host) if endpoint.tls else None
                for address in self._addresses(endpoint.host):
                    association = entity.associate(
                        address, endpoint.port, ae_title=title, tls_args=security, evt_handlers=list(handlers)
                    )
                    if association.is_established:
                        return association
                    tried[endpoint] = failure(association)
            except (UnreachableError, InvalidInputError) as error:
                tried[endpoint] = str(error)
        return None
