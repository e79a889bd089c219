"""Reports each applied plan as a DICOM Security Alert (A.5.3.11), by syslog over TLS (A.6) or UDP (A.7).

A message is spooled first and removed once it is sent. It names what changed, and holds no values.
"""

import base64
import contextlib
import hashlib
import logging
import os
import re
import socket
import ssl
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, cast
from xml.etree import ElementTree

from dcmconf import files
from dcmconf.directory.planning.plan import Plan, PlannedChange
from dcmconf.discovery import hosts
from dcmconf.engine.header import one_line
from dcmconf.errors import DcmconfError, InvalidInputError, UnreachableError
from dcmconf.model import values
from dcmconf.settings import Settings
from dcmconf.store import tls
from dcmconf.store.base import Server, Store
from dcmconf.store.url import LdapUrl
from dcmconf.tree.dn import DN
from dcmconf.tree.layout import Layout

FORMAT = 1
MAX_MESSAGE = 8192  # bytes, which collectors usually take (RFC 5425 4.3.1)
MAX_DESCRIPTION = 3000  # bytes; with its base64 and the XML, that fits
MAX_LINE = 1000
_PORTS = {"tls": 6514, "udp": 514}
_SECURITY = {"tls_cipher_suites", "node_certificates", "authorized_certificates", "userCertificate;binary"}
log = logging.getLogger("dcmconf")


def collector(url: str) -> tuple[str, str, int]:
    scheme, _, rest = url.lower().partition("://")
    if scheme not in _PORTS:
        raise InvalidInputError(
            f"The audit collector {url!r} must be tls://host[:port] or udp://host[:port]."
        )
    host, port = values.split_address(rest.rstrip("/"))
    return scheme, host, port or _PORTS[scheme]


def _printable(text: str) -> str:
    """Short enough that a message stays within MAX_MESSAGE, however much of it XML has to escape."""
    return one_line(text)[:128]


class Actor(NamedTuple):
    """A.5.2.1 wants a person as loginName@domain-name; `account` is the DN, as the server's log has it."""

    user: str
    account: str = ""

    @classmethod
    def of(cls, settings: Settings, account: DN | None = None, server: str = "") -> "Actor":
        """The domain is that of the base DN's dc= parts, or else the server's name or this machine's."""
        account = account or DN.read((settings.bind_dn or "").encode(errors="replace"))
        if not account:
            name = settings.user
            return cls(name if "@" in name else f"{name}@{_host()}")
        parts = (account.ancestor(depth).rdn[0] for depth in range(account.depth, 0, -1))
        domain = ".".join(value for name, value in parts if name == "dc") or server or _host()
        return cls(f"{account.name}@{domain}", str(account))


def _host() -> str:
    return re.sub(r"[^!-~]", "", socket.gethostname()) or "-"


def message(actor: Actor, directory: str, description: str, security: bool) -> bytes:
    now = datetime.now(UTC).isoformat(timespec="milliseconds")
    host = _host()

    def add(parent: ElementTree.Element, tag: str, **attributes: str) -> ElementTree.Element:
        return ElementTree.SubElement(
            parent, tag, {name.replace("_", "-"): value for name, value in attributes.items()}
        )

    root = ElementTree.Element("AuditMessage")
    event = add(
        root, "EventIdentification", EventActionCode="E", EventDateTime=now, EventOutcomeIndicator="0"
    )
    add(event, "EventID", csd_code="110113", codeSystemName="DCM", originalText="Security Alert")
    code, meaning = ("110129", "Security Configuration") if security else ("110131", "Software Configuration")
    add(event, "EventTypeCode", csd_code=code, codeSystemName="DCM", originalText=meaning)
    add(
        root,
        "ActiveParticipant",
        UserID=_printable(actor.user),
        **({"AlternativeUserID": _printable(actor.account)} if actor.account else {}),
        UserIsRequestor="true",
        NetworkAccessPointID=host,
        NetworkAccessPointTypeCode="1",
    )
    add(
        root,
        "ActiveParticipant",
        UserID=str(os.getpid()),
        UserName="dcmconf",
        UserIsRequestor="false",
    )
    add(root, "AuditSourceIdentification", AuditSourceID=f"dcmconf@{host}")
    uri = (directory if "://" in directory else Path(directory).as_uri())[:400]  # It is percent-encoded.
    subject = add(
        root,
        "ParticipantObjectIdentification",
        ParticipantObjectID=uri,
        ParticipantObjectTypeCode="2",
        ParticipantObjectTypeCodeRole="13" if security else "5",
    )
    add(subject, "ParticipantObjectIDTypeCode", csd_code="12", codeSystemName="RFC-3881", originalText="URI")
    add(subject, "ParticipantObjectName").text = "DICOM Configuration"
    add(
        subject,
        "ParticipantObjectDetail",
        type="Alert Description",
        value=base64.b64encode(description.encode(errors="replace")).decode(),
    )
    header = f"<85>1 {now} {host} dcmconf {os.getpid()} DICOM+RFC3881 - \ufeff"
    return (
        header + '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "unicode")
    ).encode()


def _spool(settings: Settings) -> Path:
    return settings.folder("data") / "audit-spool"


def _lines(changes: Sequence[PlannedChange], layout: Layout) -> list[str]:
    """One for each entry, but for capabilities, which are counted by AE."""
    lines, capabilities = [], Counter[tuple[str, str]]()
    for each in changes:
        dn, action, what = DN.parse(each["dn"]), each["action"], each["subject"]
        if (device := layout.device_of(dn)) and device not in (dn, dn.parent):
            if what.startswith("capability "):
                capabilities[action, f"AE {dn.parent.name!r} of {device.name!r}"] += 1
                continue
            what += f" of {device.name!r}"
        if action == "modify":
            what += f": {', '.join(field['field'] for field in each['fields'])}"
        elif action == "rename":
            what += f" to {DN.parse(each['fields'][0]['new'][0]).name!r}"
        lines.append(f"{action} {what}")
    counted = (
        f"{action} {values.count(number, 'capability', 'capabilities')} of {ae}"
        for (action, ae), number in capabilities.items()
    )
    return [*lines, *counted]


def report_plan(settings: Settings, store: Store, plan: Plan) -> None:
    changes, actor = plan.changes, Actor.of(settings)
    if not store.atomic and not store.url.startswith("ldapi:"):
        with contextlib.suppress(DcmconfError):
            actor = Actor.of(settings, cast(Server, store).account(), LdapUrl.parse(store.url).host)
    lines = _lines(changes, store.layout)
    security = any(field["field"] in _SECURITY for each in changes for field in each["fields"])
    report(
        settings,
        actor,
        store.url,
        [f"{plan.summary} ({values.count(len(plan), 'change')})", *lines],
        security,
    )


def _in_parts(lines: Sequence[str]) -> list[str]:
    """Each part begins with the first line."""
    head, *rest = (line.encode(errors="replace")[:MAX_LINE].decode(errors="ignore") for line in lines)
    room = MAX_DESCRIPTION - len(head.encode()) - len(", part 99999 of 99999")
    parts: list[list[str]] = [[]]
    used = 0
    for line in rest:
        if used + (size := len(line.encode()) + 1) > room:
            parts.append([])
            used = 0
        parts[-1].append(line)
        used += size
    if len(parts) == 1:
        return ["\n".join([head, *rest])]
    return [
        "\n".join([f"{head}, part {number} of {len(parts)}", *part]) for number, part in enumerate(parts, 1)
    ]


def report(settings: Settings, actor: Actor, directory: str, lines: Sequence[str], security: bool) -> None:
    """The change has happened, so failing to report it is a warning and no error."""
    if not settings.audit_url:
        return
    try:
        for description in _in_parts(lines):
            data = message(actor, directory, description, security)
            name = f"{time.time_ns():020}-{hashlib.sha256(data).hexdigest()[:8]}.v{FORMAT}.syslog"
            files.write_bytes(files.private_folder(_spool(settings)) / name, data)
        flush(settings)
    except DcmconfError as error:
        log.warning("%s", error)


@contextlib.contextmanager
def _sender(settings: Settings, scheme: str, host: str, port: int) -> Iterator[Callable[[bytes], object]]:
    """Leaving the block without an error is as much proof of delivery as syslog gives."""
    addresses = hosts.addresses(host, settings)
    address = min(addresses, key=lambda each: ":" in each)
    if scheme == "udp":
        with socket.socket(
            socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM
        ) as datagrams:
            datagrams.connect((address, port))
            yield datagrams.send
            datagrams.settimeout(0.1)
            with contextlib.suppress(TimeoutError):
                datagrams.recv(1)  # Raises if the host answered that nothing listens.
        return
    context = tls.client_context(
        settings.audit_ca_cert, settings.audit_client_cert, settings.audit_client_key
    )
    with (
        socket.create_connection((address, port), settings.timeout) as plain,
        context.wrap_socket(plain, server_hostname=host) as stream,
    ):
        # With TLS 1.3, a collector that refuses us says so only after our side of the handshake.
        stream.settimeout(0.2)
        with contextlib.suppress(TimeoutError):
            if not stream.recv(1):
                raise ConnectionResetError("it closed the connection")
        stream.settimeout(settings.timeout)
        yield lambda data: stream.sendall(b"%d %s" % (len(data), data))
        with contextlib.suppress(ssl.SSLEOFError):  # Some collectors close without their own close_notify.
            stream.unwrap()


def flush(settings: Settings) -> int:
    """Send what is spooled, oldest first. Returns how many messages went."""
    import filelock

    if not settings.audit_url:
        raise InvalidInputError(
            "No audit collector is set. Set audit_url in the settings file, or DCMCONF_AUDIT_URL."
        )
    scheme, host, port = collector(settings.audit_url)
    sent = 0
    with filelock.FileLock(files.private_folder(_spool(settings)) / "lock"):
        waiting = sorted(_spool(settings).glob("*.syslog"))
        while batch := waiting[sent : sent + 50]:
            try:
                with _sender(settings, scheme, host, port) as send:
                    for path in batch:
                        send(path.read_bytes())
            except (OSError, UnreachableError) as error:
                reason = (
                    tls.explain(error).replace("--ca-cert", "audit_ca_cert")
                    if isinstance(error, OSError)
                    else error
                )
                raise UnreachableError(
                    f"Cannot reach the audit collector {settings.audit_url}: {reason}. "
                    f"{values.count(len(waiting) - sent, 'message')} kept for the next write, or for "
                    "'dcmconf audit flush'."
                ) from None
            for path in batch:
                path.unlink()
            sent += len(batch)
    return sent
