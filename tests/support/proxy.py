"""Stands between a client and a real LDAP server, to count its requests, or to cut or delay one."""

import contextlib
import queue
import socket
import threading

BIND, SEARCH, WRITES = 0x60, 0x63, (0x66, 0x68, 0x4A, 0x6C)


def _messages(connection):
    stream = connection.makefile("rb")
    while len(head := stream.read(2)) == 2:
        size = stream.read(head[1] - 0x80) if head[1] > 0x7F else b""
        body = stream.read(int.from_bytes(size) if size else head[1])
        yield body[2 + body[1]], head + size + body


def _result(request, kind, code):
    start = 2 + max(0, request[1] - 0x80)
    body = request[start : start + 2 + request[start + 1]] + bytes([kind, 7, 0x0A, 1, code, 4, 0, 4, 0])
    return bytes([0x30, len(body)]) + body


class Proxy(contextlib.AbstractContextManager):
    def __init__(self, url):
        self._target = ("127.0.0.1", int(url.rpartition(":")[2]))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"ldap://127.0.0.1:{self._listener.getsockname()[1]}"
        self._go, self._late_result = threading.Event(), queue.Queue()
        self.heal()
        threading.Thread(target=self._accept, daemon=True).start()

    def heal(self):
        self.requests, self.steps, self._plan, self._down = [], 0, None, False
        self._search_plan = self._answer = None
        self.interject = lambda kind: b""
        """Gives what to say in place of an answer, before hanging up."""

    def _at(self, number, step):
        """Writes count from 1; with `step`, those to a lease do not count."""
        return lambda is_step: (is_step and self.steps == number) if step else self.writes == number

    def cut(self, number, *, delivered=False, stay_down=True, then=None, step=False):
        """A `delivered` write reaches the server, and its answer is lost."""
        self.heal()
        self._plan = self._at(number, step), delivered, stay_down, then

    def delay(self, number, *, stay_down=True, step=False):
        """Keeps a write back until `deliver`, which returns the server's result code."""
        self.heal()
        self._plan = self._at(number, step), "later", stay_down, None

    def deliver(self):
        self._go.set()
        return self._late_result.get(timeout=30)

    def answer(self, code, *, kind=SEARCH, after=0):
        """Answers requests of a kind with this result itself, but for the first few of each connection."""
        self.heal()
        self._answer = kind, code, after

    @property
    def binds(self):
        return self.requests.count(BIND)

    def before_search(self, number, action):
        self.heal()
        self._search_plan = number, action

    def go_down(self):
        self._down = True

    def before_write(self, number, action, *, step=False):
        self.heal()
        self._plan = self._at(number, step), None, False, action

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
            replies, seen = _messages(server), []
            for kind, message in _messages(client):
                if self._down:
                    return
                self.requests.append(kind)
                seen.append(kind)
                if last_words := self.interject(kind):
                    client.sendall(last_words)
                    return
                if self._answer and self._answer[0] == kind and seen.count(kind) > self._answer[2]:
                    client.sendall(_result(message, {SEARCH: 0x65, BIND: 0x61}[kind], self._answer[1]))
                    continue
                is_step = kind in WRITES and b"cn=dcmconf lease" not in message[:80]
                self.steps += is_step
                if kind == SEARCH and self._search_plan and self._search_plan[0] == self.searches:
                    self._search_plan[1]()
                if kind in WRITES and self._plan and self._plan[0](is_step):
                    (_, delivered, self._down, then), self._plan = self._plan, None
                    if delivered == "later":
                        self._go.wait()
                        self._go.clear()
                        server.sendall(message)
                        reply = next(replies)[1]
                        self._late_result.put(reply[reply.index(b"\x0a\x01") + 2])
                        return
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
        self._go.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
