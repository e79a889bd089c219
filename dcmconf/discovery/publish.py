"""Keeps records in step by dynamic update (RFC 2136), signed with TSIG.

Beside each name that it serves lies a ledger, `_dcmconf.<name> TXT`, with one record for every
record that was made for it. Only what a ledger lists is ever removed.
"""

import contextlib
import re
import socket
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dns.exception
import dns.message
import dns.name
import dns.query
import dns.rcode
import dns.rdata
import dns.tsig
import dns.update
from dns.rdataclass import IN
from dns.rdatatype import RdataType

from dcmconf import files
from dcmconf.discovery.records import Name, Record, host_anchors, service_name, text_record
from dcmconf.discovery.resolver import Resolver, parse_nameserver
from dcmconf.errors import ConflictError, DeniedError, InvalidInputError, UnreachableError
from dcmconf.model import services, values
from dcmconf.settings import Settings

LEDGER = b"dcmconf=1"  # With the version of its format.
_BATCH = 200  # records in one update, well inside a message's 64 KB


@dataclass
class Update:
    added: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_key(path: Path) -> dns.tsig.Key:
    """A key as `tsig-keygen` prints it."""
    text = files.read_bytes(path).replace(b"\0", b"").decode(errors="replace")
    parts = [
        re.search(rf'^[^#\n]*\b{word}\s+"?([^\s";{{]+)', text, re.MULTILINE)
        for word in ("key", "secret", "algorithm")
    ]
    if "gss-tsig" in text.lower():
        raise InvalidInputError(f"{path}: GSS-TSIG is not supported. Load what 'dcmconf dns zone' prints.")
    try:
        name, secret, algorithm = (part[1] for part in parts if part)
        key = dns.tsig.Key(name, secret, dns.tsig.HMAC_MD5 if algorithm.lower() == "hmac-md5" else algorithm)
        dns.tsig.get_context(key)
        return key
    except (ValueError, NotImplementedError, dns.exception.DNSException):
        raise InvalidInputError(f"{path} is not a TSIG key as 'tsig-keygen' prints it.") from None


class _Primary:
    def __init__(self, connection: socket.socket, key: dns.tsig.Key, timeout: float) -> None:
        self._connection, self._key, self._timeout = connection, key, timeout
        self.ttls: dict[tuple[Name, RdataType], int] = {}
        self._shared: dict[tuple[Name, RdataType], bool] = {}
        self._answers: dict[tuple[Name, RdataType], set[Any]] = {}

    def exchange(self, message: dns.message.Message) -> dns.message.Message:
        message.use_tsig(self._key)
        reply = dns.query.tcp(
            message, self._connection.getpeername()[0], self._timeout, sock=self._connection
        )
        code = dns.rcode.to_text(reply.rcode())
        if code in ("REFUSED", "NOTAUTH", "NOTZONE"):
            raise DeniedError(
                f"The name server does not let the key {self._key.name} do this ({code}). "
                "Is it the zone's primary, with an update policy? GSS-TSIG, which Windows DNS asks for, is "
                "not supported."
            )
        if code not in ("NOERROR", "NXDOMAIN") or not reply.had_tsig:
            raise UnreachableError(
                f"The name server answered {code}. "
                "With BIND and over 100 services, raise max-records-per-type."
            )
        return reply

    def held(self, name: Name, kind: RdataType) -> set[Any]:
        if (name, kind) not in self._answers:
            reply = self.exchange(dns.message.make_query(name, kind, flags=0))
            self.ttls.update({(rrset.name, rrset.rdtype): rrset.ttl for rrset in reply.answer})
            self._answers[name, kind] = {
                data
                for rrset in reply.answer
                if rrset.name == name and rrset.rdtype == kind
                for data in rrset
            }
        return self._answers[name, kind]

    def holds(self, record: Record) -> bool:
        return record.data in self.held(record.name, record.data.rdtype)

    def ttl_for(self, record: Record, ours: set[Record], wanted: int) -> int:
        """A set of records has one TTL, so where others have records in it, theirs stays."""
        key = record.name, record.data.rdtype
        if key not in self._shared:
            self._shared[key] = any(Record(record.name, data) not in ours for data in self.held(*key))
        return self.ttls[key] if self._shared[key] else wanted

    def zone_of(self, domain: Name) -> Name:
        reply = self.exchange(dns.message.make_query(domain, "SOA", flags=0))
        for rrset in (*reply.answer, *reply.authority):
            if rrset.rdtype == RdataType.SOA:
                return rrset.name
        raise InvalidInputError(f"The name server has no zone for {domain}.")


@contextlib.contextmanager
def _primary(settings: Settings, domain: Name, key: dns.tsig.Key) -> Iterator[_Primary]:
    if settings.nameserver:
        host, port = parse_nameserver(settings.nameserver)
    else:
        resolver = Resolver(settings)
        parents = (Name(domain.labels[index:]) for index in range(len(domain) - 1))
        if not (start := next((found for name in parents if (found := resolver.query(name, "SOA"))), None)):
            raise InvalidInputError(f"Cannot find the primary name server of {domain}. Give --nameserver.")
        host, port = resolver.addresses(start[0].mname.to_text(omit_final_dot=True))[0], 53
    try:
        with socket.create_connection((host, port), settings.timeout) as connection:
            connection.setblocking(False)
            yield _Primary(connection, key, settings.timeout)
    except (dns.tsig.PeerError, dns.tsig.BadSignature, dns.tsig.BadKey, dns.tsig.BadTime) as error:
        raise DeniedError(f"The name server refused the TSIG key {key.name}: {error}.") from None
    except (OSError, EOFError, dns.exception.DNSException) as error:
        raise UnreachableError(
            f"Cannot reach the name server {values.address(host, port)}: "
            f"{getattr(error, 'strerror', None) or error}."
        ) from None


def _entry(anchor: Name, owner: bytes, record: Record) -> Record:
    text = str(record).encode()
    return Record(
        Name([b"_dcmconf", *anchor.labels]),
        text_record([LEDGER, owner, *(text[at : at + 255] for at in range(0, len(text), 255))]),
    )


def _ledger(primary: _Primary, anchor: Name) -> Iterator[tuple[bytes, Record]]:
    """The records made for `anchor`, each with who made it."""
    with contextlib.suppress(dns.name.NameTooLong):
        for data in primary.held(Name([b"_dcmconf", *anchor.labels]), RdataType.TXT):
            if data.strings[0] == LEDGER:
                with contextlib.suppress(ValueError, IndexError, dns.exception.SyntaxError):
                    name, kind, rest = b"".join(data.strings[2:]).decode().split(" ", 2)
                    yield (
                        data.strings[1],
                        Record(dns.name.from_text(name), dns.rdata.from_text(IN, kind, rest)),
                    )


def _require_no_other_directory(
    primary: _Primary,
    anchor: Name,
    wanted: dict[Name, set[Record]],
    ledgers: dict[Name, list[tuple[bytes, Record]]],
    domain: Name,
) -> None:
    """In a Windows domain these are its controllers, and its clients would take ours for one."""
    if not any(record.name == anchor and not primary.holds(record) for record in wanted.get(anchor, ())):
        return
    made = {record.data for _, record in ledgers[anchor]}
    if others := sorted(str(data.target) for data in primary.held(anchor, RdataType.SRV) - made):
        raise ConflictError(
            f"{anchor} lists servers that dcmconf did not publish ({', '.join(others)}). Adding to "
            "them would "
            f"mislead their clients. Publish under a subdomain: --domain dicom.{domain.to_text(True)}"
        )


def _is_anothers(primary: _Primary, record: Record, ours: set[Record]) -> bool:
    held = primary.held(record.name, record.data.rdtype) | primary.held(record.name, RdataType.CNAME)
    return any(Record(record.name, data) not in ours for data in held)


def publish(
    groups: dict[Name, list[Record]],
    domain: Name,
    settings: Settings,
    key: dns.tsig.Key,
    owner: str,
    ttl: int,
    dry_run: bool,
) -> Update:
    update, mark = Update(), f"owner={owner}".encode()[:255]
    with _primary(settings, domain, key) as primary:
        zone = primary.zone_of(domain)
        shared = [service_name(scheme, domain) for scheme in ("ldap", "ldaps")]
        listed = [
            data.target
            for name in services.NAMES
            for data in primary.held(service_name(name, domain), RdataType.PTR)
        ]
        anchors = list(
            dict.fromkeys(
                [
                    *groups,
                    *shared * bool(groups.keys() & set(shared)),
                    *(name for name in listed if name.is_subdomain(domain)),
                ]
            )
        )
        ledgers = {anchor: list(_ledger(primary, anchor)) for anchor in anchors}
        made = {anchor: {record for who, record in ledgers[anchor] if who == mark} for anchor in anchors}
        ours = set().union(*made.values())
        wanted: dict[Name, set[Record]] = {}
        for anchor, records in groups.items():
            if (
                anchor not in shared
                and not made[anchor]
                and (primary.held(anchor, RdataType.SRV) or primary.held(anchor, RdataType.TXT))
            ):
                update.notes.append(f"Left {anchor} alone: someone else has published it.")
            else:  # A record that was there before is not ours to remove later.
                wanted[anchor] = {record for record in records if record in ours or not primary.holds(record)}
        for anchor in wanted.keys() & set(host_anchors(domain)):
            for record in [each for each in wanted[anchor] if _is_anothers(primary, each, ours)]:
                wanted[anchor].remove(record)
                update.notes.append(f"Left {record.name} alone: someone else has given it another address.")
        _require_no_other_directory(primary, shared[0], wanted, ledgers, domain)
        keep = set().union(
            *wanted.values(),
            (record for entries in ledgers.values() for who, record in entries if who != mark),
        )
        message, size = dns.update.UpdateMessage(zone), 0
        for anchor in anchors:  # An anchor's records and its ledger go in one message, which is atomic.
            new, old = wanted.get(anchor, set()), made[anchor]
            lives = {record: primary.ttl_for(record, ours, ttl) for record in new}
            adding = sorted(
                (
                    record
                    for record in new
                    if not primary.holds(record)
                    or primary.ttls[record.name, record.data.rdtype] != lives[record]
                ),
                key=str,
            )
            removing = sorted((record for record in old - keep if primary.holds(record)), key=str)
            for record in (*removing, *(_entry(anchor, mark, each) for each in old - new)):
                message.delete(record.name, record.data)
                size += 1
            for record in (*adding, *(_entry(anchor, mark, each) for each in new - old)):
                message.add(record.name, lives.get(record, ttl), record.data)
                size += 1
            update.added += map(str, adding)
            update.removed += map(str, removing)
            if size and not dry_run and (size >= _BATCH or anchor is anchors[-1]):
                primary.exchange(message)
                message, size = dns.update.UpdateMessage(zone), 0
    return Update(list(dict.fromkeys(update.added)), list(dict.fromkeys(update.removed)), update.notes)
