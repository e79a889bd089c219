"""Passes TCP on without reading it, so also TLS, until the server has sent what it is allowed."""

import contextlib
import select
import socket
import threading


class Valve(contextlib.AbstractContextManager):
    def __init__(self, target):
        self._target, self._left = target, float("inf")
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def allow(self, size):
        """So many more bytes in all. After those, every connection is cut."""
        self._left = size

    def _accept(self):
        with contextlib.suppress(OSError):
            while client := self._listener.accept()[0]:
                threading.Thread(target=self._pass_on, args=(client,), daemon=True).start()

    def _pass_on(self, client):
        with (
            contextlib.suppress(OSError),
            client,
            socket.create_connection(("127.0.0.1", self._target)) as server,
        ):
            while True:
                source = select.select([client, server], [], [])[0][0]
                if not (data := source.recv(4096)) or self._left <= 0:
                    return
                if source is server:
                    self._left -= len(data)
                (client if source is server else server).sendall(data)

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
