"""What a peer's A-ASSOCIATE-RJ or A-ABORT means (PS3.8 9.3.4 and 9.3.8)."""

import logging
import threading
from typing import Any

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
log = logging.getLogger("dcmconf")


class Witness:
    """Keeps the peer's refusal as it came.

    pynetdicom takes a rejection for an abort if the peer hangs up quickly, and its threads die with a
    traceback of a reason that the standard has reserved.
    """

    def __init__(self) -> None:
        self._refusal = b""
        self.has_failed = False

    @property
    def handlers(self) -> list[Any]:
        return [(evt.EVT_DATA_RECV, self._hear), (evt.EVT_CONN_OPEN, self._quieten)]

    def _hear(self, event: evt.Event) -> None:
        if len(event.data) >= 10 and event.data[0] in (_REJECT, _ABORT) and not self._refusal:
            self._refusal = event.data[:10]

    def _quieten(self, event: evt.Event) -> None:
        def note(_: threading.Thread) -> None:
            self.has_failed = True
            log.debug("A thread of pynetdicom has failed.", exc_info=True)

        # threading.excepthook would speak for all of the host's threads.
        for thread in (event.assoc, event.assoc.dul):
            vars(thread)["_invoke_excepthook"] = note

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
