"""What about a server needs a person. Each check says what is wrong and what to do."""

import shutil
import socket
import ssl
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from cryptography import x509

from dcmconf import files
from dcmconf.engine import lease as leases
from dcmconf.engine import recovery
from dcmconf.engine.header import header_of
from dcmconf.model.values import count, duration
from dcmconf.server import clock_guard, pki
from dcmconf.server.access import AUDIT_BASE
from dcmconf.server.clock_guard import time_of
from dcmconf.server.folder import Folder, ServerSettings
from dcmconf.store.base import Scope, Store
from dcmconf.store.tls import EXPIRY_NOTICE
from dcmconf.tree.dn import DN
from dcmconf.tree.filters import All, AnyOf, AtLeast, Equals

ROOM = 256 * files.MEGABYTE  # or a tenth of a smaller disk
FULLEST = 0.8
LOG_DAYS = 7
_START_TLS = b"\x30\x1d\x02\x01\x01\x77\x18\x80\x16" + b"1.3.6.1.4.1.1466.20037"


def of_folder(folder: Folder, settings: ServerSettings) -> Iterator[str]:
    disks = {path.stat().st_dev: path for path in (folder.audit, folder.data, folder.path) if path.exists()}
    for path in disks.values():
        if (disk := shutil.disk_usage(path)).free < min(ROOM, disk.total / 10):
            yield (
                f"The disk of {path} has only {disk.free // files.MEGABYTE} MB free. "
                "On a full disk, changes go unlogged or fail."
            )
    for path, what in ((folder.data, "database"), (folder.audit, "log of changes")):
        if (file := path / "data.mdb").exists() and file.stat().st_size > FULLEST * settings.max_bytes:
            yield (
                f"The {what} has {file.stat().st_size / settings.max_bytes:.0%} of its greatest size. "
                f"Raise max_gb in {folder.settings_file}, and restart."
            )
    renew = "Run 'dcmconf server renew-cert'" if folder.ca_key.exists() else f"Replace {folder.certificate}"
    yield from _expiring(pki.expiry(folder.certificate), "The server's certificate", f"{renew}, and restart.")
    yield from _expiring(
        pki.expiry(folder.ca_certificate), "The certificate of its CA", "Clients need a new one."
    )


def _expiring(expires: datetime | None, what: str, advice: str) -> Iterator[str]:
    if expires and expires - datetime.now(UTC) < timedelta(days=EXPIRY_NOTICE):
        verb = "expires" if expires > datetime.now(UTC) else "expired"
        yield f"{what} {verb} on {expires:%Y-%m-%d}. {advice}"


def of_served_certificate(folder: Folder, settings: ServerSettings) -> Iterator[str]:
    """slapd reads its certificate only when it starts."""
    if not folder.certificate.exists():
        return
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE  # It is only looked at.
    try:
        with socket.create_connection((settings.local_host, settings.port), 5) as plain:
            plain.sendall(_START_TLS)
            plain.recv(1024)
            with context.wrap_socket(plain) as secure:
                served = x509.load_der_x509_certificate(secure.getpeercert(binary_form=True) or b"")
    except (OSError, ValueError) as error:
        yield f"It takes no TLS connection at {settings.urls(settings.local_host)[0].server}: {error}."
        return
    if served.not_valid_after_utc != pki.expiry(folder.certificate):
        yield from _expiring(served.not_valid_after_utc, "The certificate that it still uses", "Restart it.")


def latest_version(store: Store, settings: ServerSettings) -> str:
    found = store.search(settings.base, Scope.BASE, attributes=["contextCSN"])
    return max(version for entry in found for version in entry.texts("contextCSN"))


def of_writer(store: Store, folder: Folder, settings: ServerSettings) -> Iterator[str]:
    latest = latest_version(store, settings)
    if (ahead := (time_of(latest) - datetime.now(UTC)).total_seconds()) > clock_guard.TOLERANCE:
        yield f"This machine's clock is {duration(ahead)} behind the latest change. Set it right."
    if missing := _unlogged(store, folder, settings, latest):
        first, last = (f"{time_of(each):%Y-%m-%d %H:%M:%S}" for each in (missing[0], missing[-1]))
        yield (
            f"The log lacks at least {count(len(missing), 'change')} from {first} to {last} UTC. "
            "Was the disk full? Once you have noted that, run 'dcmconf server status --accept-gap'."
        )
    for entry in filter(None, [leases.peek(store, store.layout.lease), *recovery.guest_leases(store)]):
        silence = datetime.now(UTC) - time_of(entry.text(leases.VERSION))
        if header_of(entry).intent and silence.total_seconds() > leases.EXPIRY:
            which = recovery.describe_pending(entry, store.layout)
            yield f"A write was cut off ({which}). Run 'dcmconf recover'."


def _unlogged(store: Store, folder: Folder, settings: ServerSettings, latest: str) -> list[str]:
    """slapd acknowledges a change that it could not log. But each leaves its version on the entry, and the
    next change to that entry logs it as the old one.
    """
    if not folder.logged_since.exists():
        return []
    start = max(
        datetime.fromtimestamp(folder.logged_since.stat().st_mtime, UTC),
        datetime.now(UTC) - timedelta(days=min(LOG_DAYS, settings.audit_days - 1) or 0.5),
    )
    since, log = leases.version_at(start), DN.parse(AUDIT_BASE)
    entries = store.search(settings.base, Scope.SUBTREE, AtLeast("entryCSN", since), ["entryCSN"])
    seen = {latest, *(entry.text("entryCSN") for entry in entries)}
    recent = AtLeast("reqStart", f"{start - timedelta(minutes=10):%Y%m%d%H%M%S}Z")
    replacing = All(recent, AnyOf(Equals("reqType", "modify"), Equals("reqType", "delete")))
    for record in store.search(log, Scope.CHILDREN, replacing, ["reqOld"]):
        seen.update(line[10:].decode() for line in record.get("reqOld") if line.startswith(b"entryCSN: "))
    seen = {version for version in seen if since < version <= latest}
    for pause in (0.5, 0):  # A change is logged just after it is made.
        seen -= {
            record.text("entryCSN") for record in store.search(log, Scope.CHILDREN, recent, ["entryCSN"])
        }
        if not seen:
            break
        time.sleep(pause)
    return sorted(seen)
