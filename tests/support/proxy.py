"""Stands between a client and a real LDAP server, to count its requests or to cut it off at one."""

import contextlib
import socket
import threading

SEARCH, WRITES = 0x63, (0x66, 0x68, 0x4A, 0x6C)


def _messages(connection):
    stream = connection.makefile("rb")
    while len(head := stream.read(2)) == 2:
        size = stream.read(head[1] - 0x80) if head[1] > 0x7F else b""
        body = stream.read(int.from_bytes(size) if size else head[1])
        yield body[2 + body[1]], head + size + body


class Proxy(contextlib.AbstractContextManager):
    def __init__(self, url):
        self._target = ("127.0.0.1", int(url.rpartition(":")[2]))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"ldap://127.0.0.1:{self._listener.getsockname()[1]}"
        self.heal()
        threading.Thread(target=self._accept, daemon=True).start()

    def heal(self):
        self.requests, self._plan, self._down = [], None, False

    def cut(self, number, *, delivered=False, stay_down=True, then=None):
        """At that write, counted from 1. A `delivered` one reaches the server, and its answer is lost."""
        self.heal()
        self._plan = number, delivered, stay_down, then

    def go_down(self):
        self._down = True

    def before_write(self, number, action):
        self.heal()
        self._plan = number, None, False, action

    @property
    def writes(self):
        return sum(kind in WRITES for kind in self.requests)

    @property
    def searches(self):
        return self.requests.count(SEARCH)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=(self._listener.accept()[0],), daemon=True).start()

    def _serve(self, client):
        with contextlib.suppress(OSError), client, socket.create_connection(self._target) as server:
            replies = _messages(server)
            for kind, message in _messages(client):
                if self._down:
                    return
                self.requests.append(kind)
                if kind in WRITES and self._plan and self._plan[0] == self.writes:
                    (_, delivered, self._down, then), self._plan = self._plan, None
                    if delivered:
                        server.sendall(message)
                        next(replies)
                    if then:
                        then()
                    if delivered is not None:
                        return
                server.sendall(message)
                answer = []
                for reply_kind, reply in replies:
                    answer.append(reply)
                    if reply_kind not in (0x64, 0x73):  # Not an entry or a reference, so the last.
                        break
                client.sendall(b"".join(answer))

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
