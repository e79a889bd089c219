"""What a peer's A-ASSOCIATE-RJ or A-ABORT means (PS3.8 9.3.4 and 9.3.8)."""

import contextlib
import logging
import socket
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from pynetdicom import evt

# By source and reason.
_REJECTIONS = {
    (1, 1): (
        "rejected",
        "Rejected with no reason given; often the peer does not know {calling!r} or this host.",
    ),
    (1, 2): (
        "application-context",
        "Application context name not supported: what listens there is an OSI service, but not DICOM.",
    ),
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
    (2, 1): ("rejected", "Rejected by the peer's network layer (ACSE), with no reason given."),
    (2, 2): (
        "protocol-version",
        "Protocol version not supported: the peer does not speak DICOM's version 1.",
    ),
    (3, 1): ("busy", "Rejected for now: the peer is congested."),
    (3, 2): ("busy", "Rejected for now: the peer has reached its limit of associations."),
}
_ABORTS = {
    1: "it did not recognise a PDU",
    2: "it did not expect a PDU",
    4: "it did not recognise a parameter",
    5: "it did not expect a parameter",
    6: "it found a parameter's value invalid",
}
_REJECT, _ABORT, _TRANSIENT = 3, 7, 2
_INVALID_PDU = "Evt19"
_GRACE = 0.5  # seconds, so that pynetdicom's own time-out comes first where it works
T = TypeVar("T")
log = logging.getLogger("dcmconf")


class Witness:
    """Keeps the peer's refusal as it came, and ends a connection that pynetdicom cannot.

    pynetdicom takes a rejection for an abort if the peer hangs up quickly, and its threads die with a
    traceback of a reason that the standard has reserved. It waits for the rest of a PDU for ever.
    """

    def __init__(self) -> None:
        self._refusal = b""
        self._connection: socket.socket | None = None
        self.has_failed = self.is_garbled = False

    @property
    def handlers(self) -> list[Any]:
        return [
            (evt.EVT_DATA_RECV, self._hear),
            (evt.EVT_CONN_OPEN, self._attend),
            (evt.EVT_FSM_TRANSITION, self._follow),
        ]

    def hang_up(self) -> None:
        if self._connection:
            with contextlib.suppress(OSError):
                socket.socket.shutdown(self._connection, socket.SHUT_RDWR)

    def within(self, seconds: float, exchange: Callable[[], T]) -> T | None:
        """None if the peer has sent what pynetdicom cannot deal with."""
        timer = threading.Timer(seconds + _GRACE, self.hang_up)
        timer.daemon = True
        timer.start()
        try:
            return exchange()
        except Exception:
            if not self._connection:
                raise
            self._note_failure()
            return None
        finally:
            timer.cancel()

    def _note_failure(self, *_: object) -> None:
        self.has_failed = True
        log.debug("pynetdicom has failed.", exc_info=True)
        self.hang_up()

    def _follow(self, event: evt.Event) -> None:
        if event.fsm_event == _INVALID_PDU:
            self.is_garbled = True

    def _hear(self, event: evt.Event) -> None:
        if len(event.data) >= 10 and event.data[0] in (_REJECT, _ABORT) and not self._refusal:
            self._refusal = event.data[:10]

    def _attend(self, event: evt.Event) -> None:
        self._connection = event.assoc.dul.socket.socket if event.assoc.dul.socket else None
        if self._connection:
            self._connection.settimeout(event.assoc.network_timeout)
        # threading.excepthook would speak for all of the host's threads.
        for thread in (event.assoc, event.assoc.dul):
            vars(thread)["_invoke_excepthook"] = self._note_failure

    def refusal(self, calling: str, called: str) -> tuple[str, str] | None:
        """Its cause and its explanation."""
        if not self._refusal:
            return None
        kind, result, source, reason = self._refusal[0], *self._refusal[7:]
        if kind == _ABORT and source == 2:
            why = _ABORTS.get(
                reason, "it gave no reason" if not reason else f"it gave the reserved reason {reason}"
            )
            return "aborted", f"The peer's network layer aborted the association: {why}."
        if kind == _ABORT:
            return "aborted", f"The peer's application aborted the association; it may not know {calling!r}."
        reserved = (
            "rejected",
            f"Rejected for a reason that the standard reserves (source {source}, reason {reason}).",
        )
        cause, text = _REJECTIONS.get((source, reason), reserved)
        later = " The peer says that this is temporary." if result == _TRANSIENT and source != 3 else ""
        return cause, text.format(calling=calling, called=called) + later
