"""The DNS records that advertise a directory's servers (H.1.4.1) and its DICOM services (H.2)."""

import ipaddress
import re
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import dns.exception
import dns.name
import dns.rdata
from dns.rdataclass import IN
from dns.rdatatype import RdataType
from dns.rdtypes.ANY.PTR import PTR
from dns.rdtypes.ANY.TXT import TXT
from dns.rdtypes.IN.SRV import SRV

from dcmconf.discovery.resolver import parse_domain
from dcmconf.errors import InvalidInputError
from dcmconf.model import services, values
from dcmconf.model.machines import Machine, sharing_addresses, sharing_names
from dcmconf.model.services import Service

Name = dns.name.Name
_SHELVES = 64  # One set of records has room for about 700, or by BIND's default for 100.


class Record(NamedTuple):
    name: Name
    data: dns.rdata.Rdata

    def __str__(self) -> str:
        return f"{self.name} {self.data.rdtype.name} {self.data}"

    def line(self, ttl: int) -> str:
        return f"{self.name} {ttl} IN {self.data.rdtype.name} {self.data}"


def text_record(strings: Sequence[bytes]) -> dns.rdata.Rdata:
    return TXT(IN, RdataType.TXT, strings or [b""])


def service_name(service: str, domain: Name) -> Name:
    return dns.name.from_text(f"_{service}._tcp", domain)


def _pointing_at(owner: Name, host: str, port: int, priority: int, domain: Name) -> Iterator[Record]:
    if values.is_address(host := values.parse_host(host)):
        address = ipaddress.ip_address(host.partition("%")[0])
        target = dns.name.from_text(services.label_for(str(address)), domain)
        yield Record(target, dns.rdata.from_text(IN, "A" if address.version == 4 else "AAAA", str(address)))
    elif "_" in host:
        raise InvalidInputError(f"The host {host!r} has an underscore, for which BIND refuses a whole zone.")
    else:
        target = (
            parse_domain(host)
            if "." in host or host.lower() == "localhost"
            else dns.name.from_text(host, domain)
        )
    yield Record(owner, SRV(IN, RdataType.SRV, priority, 1, port, target))


def advertise(
    offered: Sequence[Service], servers: Sequence[tuple[str, str, int]], domain: Name, notes: list[str]
) -> dict[Name, list[Record]]:
    """The records, grouped by the instance or service name that they are for.

    `servers` are scheme, host and port.
    """
    groups: dict[Name, list[Record]] = {}
    for scheme, host, port in servers:
        owner = service_name(scheme, domain)
        groups.setdefault(owner, []).extend(_pointing_at(owner, host, port, 0, domain))
    names: dict[tuple[object, ...], Name] = {}
    for service in offered:
        kind = service_name(service.service, domain)
        key = service.service, service.instance, service.device, *service.text.values()
        try:
            label, number = (service.instance or "").encode()[:55].decode(errors="ignore"), 1
            while key not in names:  # DNS ignores case, and titles do not.
                if (
                    owner := Name([(label + f" ({number})" * (number > 1)).encode(), *kind.labels])
                ) not in groups:
                    names[key] = owner
                number += 1
            owner = names[key]
            strings = [f"{name}={value}".encode() for name, value in service.text.items()]
            records = groups.get(owner) or [
                Record(kind, PTR(IN, RdataType.PTR, owner)),
                Record(owner, text_record(strings)),
            ]
            # Priorities keep the order in which the AE lists its connections.
            priority = sum(record.data.rdtype == RdataType.SRV for record in records)
            groups[owner] = [*records, *_pointing_at(owner, service.host, service.port, priority, domain)]
        except (InvalidInputError, dns.exception.DNSException, ValueError) as error:
            names.pop(key, None)
            notes.append(f"Left out {service.instance!r}: {error}")
    return groups


def zone_text(groups: dict[Name, list[Record]], ttl: int, domain: Name, nameserver: str | None = None) -> str:
    """Records to include in a zone; with `nameserver`, a whole zone."""
    lines = [f"; DICOM directory and services for {domain}"]
    if nameserver:
        glue = [
            each
            for each in _pointing_at(domain, nameserver, 53, 0, domain)
            if each.data.rdtype != RdataType.SRV
        ]
        target = glue[0].name if glue else parse_domain(nameserver)
        lines += [
            f"{domain} {ttl} IN SOA {target} hostmaster.{domain} 1 3600 600 604800 300",
            f"{domain} {ttl} IN NS {target}",
        ]
        if not glue and target.is_subdomain(domain):
            lines.append(f"; Add the address of {target} here, or give that address as the primary.")
        groups = {domain: glue, **groups}
    lines += dict.fromkeys(record.line(ttl) for records in groups.values() for record in records)
    return "\n".join(lines) + "\n"


def host_anchors(domain: Name) -> list[Name]:
    """The hosts' records are filed under these, so that one is found again after its host has gone."""
    return [Name([b"_hosts-%d" % number, *domain.labels]) for number in range(_SHELVES)]


def _is_bare_name(host: str) -> bool:
    return "." not in host and ":" not in host and host != values.NO_FIXED_HOST


def of_hosts(machines: Sequence[Machine], domain: Name, notes: list[str]) -> dict[Name, list[Record]]:
    """The address records of the hosts that have a name in `domain` and a fixed address."""
    anchors = host_anchors(domain)
    groups: dict[Name, list[Record]] = {each: [] for each in anchors}
    suffix = f".{domain.to_text(omit_final_dot=True).lower()}"
    machines = [
        each._replace(host=each.host + suffix) if _is_bare_name(each.host) else each for each in machines
    ]
    disputed = sharing_names(machines)
    notes += [
        f"Left out {host}: devices give it different addresses. See 'dcmconf check'." for host in disputed
    ]
    notes += [
        f"{address} is given to several machines, so a name may lead to the wrong one. See 'dcmconf check'."
        for address in sharing_addresses(machines)
    ]
    for machine in (each for each in machines if each.host not in disputed):
        if not machine.ip or values.is_address(machine.host) or machine.host == values.NO_FIXED_HOST:
            continue
        is_sound = re.fullmatch(r"(?!-)[a-z0-9-]{1,63}(\.(?!-)[a-z0-9-]{1,63})*", machine.host)
        try:
            name = dns.name.from_text(machine.host, dns.name.root)
        except dns.exception.DNSException:
            is_sound = None
        if not is_sound or not name.is_subdomain(domain):
            notes.append(f"Left out the host {machine.host!r}: it is no name that {domain} can hold.")
            continue
        record = Record(name, dns.rdata.from_text(IN, "AAAA" if ":" in machine.ip else "A", machine.ip))
        groups[anchors[zlib.crc32(name.to_digestable()) % _SHELVES]].append(record)
    return groups
