"""An acceptor that a silent connection cannot hold up."""

import contextlib
import logging
import select
import socket
import ssl
import threading
from collections.abc import Sequence
from typing import Any

from pynetdicom import AE
from pynetdicom.transport import ThreadedAssociationServer

from dcmconf.store import tls

PATIENCE = 30  # seconds, for the handshake and for the first byte
MAX_WAITING = 256  # connections; beyond that the one that has been silent longest is dropped
log = logging.getLogger("dcmconf")


class _Server(ThreadedAssociationServer):
    """pynetdicom shakes hands in the accepting thread, and counts a silent connection as an association."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._waiting: dict[socket.socket, None] = {}
        self._guard = threading.Lock()
        super().__init__(*arguments, **options)

    def server_bind(self) -> None:
        if self.socket and self.address_family == socket.AF_INET6:
            self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        super().server_bind()

    def get_request(self) -> tuple[socket.socket, tuple[str, int]]:
        assert self.socket
        connection, address = self.socket.accept()
        if self.ssl_context:
            connection = self.ssl_context.wrap_socket(
                connection, server_side=True, do_handshake_on_connect=False
            )
        with self._guard:
            self._waiting[connection] = None
            self._drop(len(self._waiting) - MAX_WAITING)
        return connection, address

    def _drop(self, number: int) -> None:
        for connection in list(self._waiting)[: max(number, 0)]:
            del self._waiting[connection]
            with contextlib.suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def _speaks(self, connection: socket.socket) -> bool:
        connection.settimeout(PATIENCE)
        if isinstance(connection, ssl.SSLSocket):
            connection.do_handshake()
            if connection.pending():
                return True
            return bool(select.select([connection], [], [], PATIENCE)[0])
        return bool(connection.recv(1, socket.MSG_PEEK))

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            speaks = self._speaks(request)
        except (OSError, ValueError) as error:
            speaks = False
            if isinstance(error, ssl.SSLCertVerificationError):
                log.warning(
                    "Refused a connection from %s: %s. Trust a caller with 'dcmconf cert add --authorized'.",
                    client_address[0],
                    error.verify_message,
                )
            elif isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
                log.warning("Refused a connection from %s: %s.", client_address[0], tls.explain(error))
        with self._guard:
            is_wanted = self._waiting.pop(request, False) is None
        if speaks and is_wanted:
            request.settimeout(self.ae.network_timeout)
            super().process_request_thread(request, client_address)
        else:
            request.close()

    def server_close(self) -> None:
        with self._guard:
            self._drop(len(self._waiting))
        super().server_close()


def start(
    entity: AE, address: str, port: int, context: ssl.SSLContext | None, handlers: Sequence[Any]
) -> ThreadedAssociationServer:
    server = entity.make_server(
        (address, port), ssl_context=context, evt_handlers=list(handlers), server_class=_Server
    )
    entity._servers.append(server)  # Its shutdown takes it off that list.
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server
