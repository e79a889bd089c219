"""Node certificates (H.1.1.1): public ones only, stored below the device that links them."""

import hashlib
import warnings
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache
from typing import TYPE_CHECKING, Literal

from dcmconf.directory.planning.draft import Draft
from dcmconf.directory.reads import queries
from dcmconf.errors import InvalidInputError, NotFoundError
from dcmconf.model.base import Model
from dcmconf.model.objects import Device
from dcmconf.model.trust import Credentials
from dcmconf.model.values import count
from dcmconf.store.base import Scope, Store
from dcmconf.tree import mapping, schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import AnyOf, Present
from dcmconf.tree.tree import Tree, in_order

if TYPE_CHECKING:
    from cryptography import x509

Role = Literal["node", "authorized"]
_LINKS: dict[Role, str] = {
    "node": mapping.attribute_of(Device, "node_certificates"),
    "authorized": mapping.attribute_of(Device, "authorized_certificates"),
}


class Certificate(Model):
    """A link from a device. Where it leads to no readable certificate, `fingerprint` (SHA-256) is None."""

    device: str
    role: Role
    dn: str
    fingerprint: str | None = None
    subject: str | None = None
    issuer: str | None = None
    expires: datetime | None = None


@lru_cache(maxsize=1024)
def _parsed(der: bytes) -> "x509.Certificate | None":
    from cryptography import x509

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About flaws that old devices' certificates have.
            certificate = x509.load_der_x509_certificate(der)
            _ = certificate.subject, certificate.issuer  # Parsed only when asked for.
        return certificate
    except (ValueError, TypeError, x509.InvalidVersion):
        return None


def references(device: Entry) -> list[DN]:
    return [dn for attribute in _LINKS.values() for dn in device.references(attribute)]


def linked(device: Entry, known: Tree) -> Iterator[Certificate]:
    for role, attribute in _LINKS.items():
        for dn in device.references(attribute):
            link = Certificate(device=device.dn.name, role=role, dn=str(dn))
            for der in (entry.get(schema.CERTIFICATE) if (entry := known.get(dn)) else ()) or (b"",):
                parsed = _parsed(der)
                yield (
                    link
                    if parsed is None
                    else link.model_copy(
                        update={
                            "fingerprint": hashlib.sha256(der).hexdigest(),
                            "subject": parsed.subject.rfc4514_string(),
                            "issuer": parsed.issuer.rfc4514_string(),
                            "expires": parsed.not_valid_after_utc,
                        }
                    )
                )


def listing(store: Store, device: str | None = None) -> list[Certificate]:
    """The certificates that one device links, or that all do."""
    if device is None:
        devices = store.search(store.layout.devices, Scope.CHILDREN, AnyOf(*map(Present, _LINKS.values())))
    elif not (devices := queries.device_entries(store, device)[:1]):
        raise queries.no_device(store, device)
    known = Tree(store.read([dn for entry in devices for dn in references(entry)]))
    return [each for entry in in_order(devices) for each in linked(entry, known)]


def own(store: Store, device: str) -> list[bytes]:
    """A device's own certificates that can be read, in DER."""
    links = [
        dn for entry in store.read([store.layout.device(device)]) for dn in entry.references(_LINKS["node"])
    ]
    return [der for entry in store.read(links) for der in entry.get(schema.CERTIFICATE) if _parsed(der)]


def credentials(store: Store, device: Entry) -> Credentials:
    known = Tree(store.read(links) if (links := references(device)) else ())
    own, trusted = (
        [
            parsed
            for entry in filter(None, map(known.get, device.references(name)))
            for parsed in held_in(entry)
        ]
        for name in _LINKS.values()
    )
    return Credentials(own, trusted)


def held_in(entry: Entry) -> "list[x509.Certificate]":
    return list(filter(None, map(_parsed, entry.get(schema.CERTIFICATE))))


def parse(data: bytes) -> list[bytes]:
    from cryptography import x509
    from cryptography.hazmat.primitives import serialization

    if _parsed(data):
        return [data]
    text = data.replace(b"\0", b"")  # PEM that Windows saved as UTF-16.
    if b"PRIVATE KEY" in text:
        raise InvalidInputError(
            "The file holds a private key, which must never go into the directory. "
            "Give the certificate alone."
        )
    try:
        found = [
            each.public_bytes(serialization.Encoding.DER) for each in x509.load_pem_x509_certificates(text)
        ]
    except (ValueError, x509.InvalidVersion):
        found = []
    if not found or not all(map(_parsed, found)):
        raise InvalidInputError(
            "The file holds no certificate in PEM or DER. Private keys and key stores (PKCS #12) are refused."
        )
    return found


def _link(draft: Draft, device: DN, role: Role, target: DN) -> None:
    if (entry := draft.get(device)) and target not in entry.references(_LINKS[role]):
        draft.put(entry.updated({_LINKS[role]: (*entry.get(_LINKS[role]), str(target).encode())}))


def add(draft: Draft, device: str, data: bytes, *, authorized: bool = False) -> str:
    """Store certificates (PEM or DER) as the device's own, or as those of nodes that it accepts."""
    found, entry = parse(data), draft.device(device)
    if not authorized and len(found) > 1:
        draft.notes.append("The file is a chain; only its first certificate is the node's own.")
        found = found[:1]
    for der in found:
        dn = entry.dn.child("cn", f"certificate-{hashlib.sha256(der).hexdigest()[:16]}")
        draft.put(Entry.new(dn, "applicationProcess", "pkiUser").updated({schema.CERTIFICATE: [der]}))
        _link(draft, entry.dn, "authorized" if authorized else "node", dn)
    return f"Add {count(len(found), 'certificate')} to device {entry.dn.name!r}"


def authorize(draft: Draft, device: str, other: str) -> str:
    """Have a device accept the present certificates of another."""
    entry, peer = draft.device(device), draft.device(other)
    if not (targets := peer.references(_LINKS["node"])):
        raise NotFoundError(f"Device {peer.dn.name!r} has no certificate of its own yet.")
    for target in targets:
        _link(draft, entry.dn, "authorized", target)
    return f"Authorize {peer.dn.name!r} at device {entry.dn.name!r}"


def remove(draft: Draft, device: str, which: str) -> str:
    """Unlink a certificate, given by the beginning of its fingerprint or by its DN.

    One that is stored below the device is deleted, and so goes from other devices' lists too.
    """
    entry = draft.device(device)
    wanted = which.lower().replace(":", "")
    known = Tree(filter(None, map(draft.get, references(entry))))
    links = [
        each
        for each in linked(entry, known)
        if each.dn.lower() == which.lower()
        or (len(wanted) >= 6 and (each.fingerprint or "").startswith(wanted))
    ]
    if len({each.fingerprint for each in links}) != 1:
        raise NotFoundError(
            f"{which!r} is not the fingerprint of one certificate of {entry.dn.name!r}; "
            "give at least six digits."
        )
    for target in {DN.parse(each.dn) for each in links}:
        own = (
            target.parent == entry.dn and (stored := draft.get(target)) is not None and stored.is_a("pkiUser")
        )
        for user in draft.referrers(target) if own else [draft.device(device)]:
            draft.put(
                user.updated(
                    {
                        name: (str(dn).encode() for dn in user.references(name) if dn != target)
                        for name in _LINKS.values()
                    }
                )
            )
        if own:
            draft.remove(target)
    return f"Remove a certificate of device {entry.dn.name!r}"
