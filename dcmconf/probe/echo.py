"""Probes AEs: name, TCP, TLS, association and C-ECHO."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import Any, TypedDict, Unpack

from pynetdicom import build_context, evt

from dcmconf.directory.api import Directory
from dcmconf.directory.edits import certificates
from dcmconf.directory.reads import inventory, startup
from dcmconf.errors import InvalidInputError, NotFoundError
from dcmconf.model import uids
from dcmconf.model.answers import resolve
from dcmconf.model.base import Model
from dcmconf.model.selection import Selection
from dcmconf.model.values import parse_title, several
from dcmconf.probe.dialing import Caller, Failure, Line, Step
from dcmconf.probe.identity import Identity
from dcmconf.settings import Settings

DEFAULT_CALLING = "DCMCONF"
MAX_CONCURRENCY = 64
_ANSWER = 0x8030, 1  # C-ECHO-RSP, to the first message


class CallOptions(TypedDict, total=False):
    calling: str | None
    peer_ca: str | Path | None
    certificate: str | Path | None
    key: str | Path | None


class ProbeResult(Model):
    """One endpoint of one AE.

    `step` is the one that failed and `cause` a stable name for why; both are None on success.
    """

    title: str
    ok: bool
    message: str
    step: Step | None = None
    cause: str | None = None
    host: str | None = None
    port: int | None = None
    tls_version: str | None = None
    cipher: str | None = None
    certificate_expires: datetime | None = None


def caller_for(settings: Settings, options: CallOptions) -> Caller:
    peer_ca, certificate, key = (
        Path(path) if path else None
        for path in (options.get("peer_ca"), options.get("certificate"), options.get("key"))
    )
    title = parse_title(options.get("calling") or DEFAULT_CALLING)
    caller = Caller(settings, title, peer_ca, certificate, key, Identity.of(settings))
    caller.context("")  # Bad files are an error now, and not a finding about every peer.
    return caller


def own_certificates(directory: Directory, device: str | None) -> str:
    return "".join(map(startup.pem, certificates.own(directory._store, device or "")))


def _echo(line: Line) -> str:
    started = time.monotonic()
    association = line.associate([build_context(uids.VERIFICATION, uids.IMPLICIT_LITTLE)])
    if not association.is_established:
        raise Failure(
            "echo", "no-verification", "The peer answers to its title, but does not offer Verification."
        )
    replies: list[Any] = []
    association.bind(evt.EVT_DIMSE_RECV, lambda event: replies.append(event.message.command_set))
    status = line.witness.within(
        line.caller.settings.timeout, lambda: association.send_c_echo().get("Status")
    )
    elapsed = time.monotonic() - started
    line.release(association)
    # pynetdicom takes any message with a status for the answer.
    if replies and (replies[0].get("CommandField"), replies[0].get("MessageIDBeingRespondedTo")) != _ANSWER:
        raise Failure("echo", "echo-failed", "The peer's reply is no answer to the C-ECHO.")
    if status is None and (refusal := line.witness.refusal(line.caller.title, line.title)):
        raise Failure("echo", "echo-failed", f"C-ECHO got no answer. {refusal[1]}")
    if status != 0:
        raise Failure(
            "echo",
            "echo-failed",
            "C-ECHO got no answer." if status is None else f"C-ECHO failed with status 0x{status:04X}.",
        )
    message = f"C-ECHO succeeded in {elapsed * 1000:.0f} ms"
    if line.expires:
        message += (
            f", over {line.tls_version} ({line.cipher}); certificate valid until {line.expires:%Y-%m-%d}"
            + ", not verified" * (not line.verified)
        )
    legacy = " The peer speaks legacy TLS only, which many systems refuse." if line.offer == "legacy" else ""
    offer = line.identity_offer
    return f"{message}.{legacy}" + (f" But {offer.doubt}." if offer.is_withheld else "")


def _result(line: Line, message: object, failure: Failure | None = None) -> ProbeResult:
    return ProbeResult(
        title=line.title,
        ok=failure is None,
        message=str(message),
        step=failure.step if failure else None,
        cause=failure.cause if failure else None,
        host=line.endpoint.host,
        port=line.endpoint.port,
        tls_version=line.tls_version,
        cipher=line.cipher,
        certificate_expires=line.expires,
    )


def _lines(
    directory: Directory, titles: Sequence[str] | None, where: Selection, caller: Caller
) -> list[Line | ProbeResult]:
    found: list[Line | ProbeResult] = []
    targets = []
    for title in dict.fromkeys(titles or ()):
        try:
            targets.append(directory.resolve(title))
        except NotFoundError as error:
            directory.device_of(title)  # A title that nobody has is an error, and not a result.
            found.append(
                ProbeResult(title=title, ok=False, message=str(error), step="directory", cause="no-endpoint")
            )
    if titles is None:
        chosen = sorted(inventory.parties(directory._store, where), key=lambda each: each[1].title)
        if where and not chosen:
            raise NotFoundError("No AE fits that choice.")
        targets = [resolve(device, ae) for device, ae in chosen if ae.probed]
    for each in targets:
        known = own_certificates(directory, each.device) if each.cipher_suites else ""
        found += [
            Line(
                caller, each.title, one, known, each.cipher_suites, each.demands_identity, titles is not None
            )
            for one in each.endpoints
        ]
    return found


def require_concurrency(concurrency: int) -> None:
    if not 1 <= concurrency <= MAX_CONCURRENCY:
        raise InvalidInputError(f"The concurrency must be from 1 to {MAX_CONCURRENCY}.")


def probe_lines(
    lines: Sequence[Line],
    concurrency: int,
    report: Callable[[Line, ProbeResult], None],
    stopped: threading.Event | None = None,
) -> None:
    """Old devices take one association at a time, so the lines to one host take turns."""
    guard, is_over = threading.Lock(), threading.Event()

    def attempt(line: Line, action: Callable[[Line], str | None]) -> Failure | None:
        if is_over.is_set() or (stopped and stopped.is_set()):
            return None
        try:
            message, failure = action(line), None
        except Failure as error:
            message, failure = str(error), error
        if message:
            with guard:
                report(line, _result(line, message, failure))
        return failure

    def in_turn(same_host: list[Line]) -> None:
        dead: dict[int, Failure] = {}  # A port that does not answer is not asked again for each title.
        for line in same_host:
            if failure := dead.get(line.endpoint.port):
                with guard:
                    report(line, _result(line, failure, failure))
            elif (failure := attempt(line, _echo)) and failure.step == "tcp":
                dead[line.endpoint.port] = failure

    with ThreadPoolExecutor(concurrency) as pool:
        try:
            list(pool.map(attempt, lines, [Line.look_up] * len(lines)))
            by_host: dict[str, list[Line]] = {}
            for line in lines:
                if line.addresses:
                    by_host.setdefault(min(line.addresses), []).append(line)
            list(pool.map(in_turn, sorted(by_host.values(), key=len, reverse=True)))
        finally:
            is_over.set()


def probe_aes(
    directory: Directory,
    titles: Sequence[str] | None = None,
    *,
    where: Selection | None = None,
    concurrency: int = 8,
    progress: Callable[[int, int], None] | None = None,
    **options: Unpack[CallOptions],
) -> list[ProbeResult]:
    """Probe every endpoint of the AEs in `titles`.

    With None, of all installed acceptors that may be probed, or of those that `where` chooses.
    """
    require_concurrency(concurrency)
    if titles is not None and where:
        raise InvalidInputError("Give either titles or a choice of AEs.")
    caller = caller_for(directory._settings, options)
    items = _lines(directory, None if titles is None else several(titles), where or {}, caller)
    lines = [item for item in items if isinstance(item, Line)]
    results: dict[int, ProbeResult] = {}

    def report(line: Line, result: ProbeResult) -> None:
        results[id(line)] = result
        if progress:
            progress(len(results), len(lines))

    probe_lines(lines, concurrency, report)
    return [results[id(item)] if isinstance(item, Line) else item for item in items]
