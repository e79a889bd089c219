"""Reservations and the options of Annex F for Kea, dnsmasq and Windows; and the time servers for chrony."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple, TypeVar

from dcmconf.errors import InvalidInputError
from dcmconf.formats import sheet
from dcmconf.formats.exporting import Export
from dcmconf.model import machines, values
from dcmconf.model.machines import Machine
from dcmconf.model.site import parse_domain, split_subnet

T = TypeVar("T")
_ASSUMED_LENGTH = 24


class Subnet(NamedTuple):
    network: IPv4Network
    router: IPv4Address | None
    hosts: list[Machine]


class Options(NamedTuple):
    domain: str | None
    name_servers: list[str]
    time_servers: list[str]


def _sound(export: Export, parse: Callable[[str], T], texts: Iterable[str]) -> list[T]:
    """Any LDAP client may have written them, and they go into a server's configuration."""
    found = []
    for text in texts:
        try:
            found.append(parse(text))
        except InvalidInputError as error:
            export.notes.append(f"Left out a setting of the site: {error}")
    return found


def _reservations(export: Export) -> dict[IPv4Address, Machine]:
    every = [each for each in machines.machines(export.devices) if each.mac]
    for each in every:
        if not each.ip or ":" in each.ip:
            export.notes.append(f"Left out {each.device!r}: it has a MAC address, but no fixed IPv4 address.")
    usable = list({(each.mac, each.ip): each for each in every if each.ip and ":" not in each.ip}.values())
    clashing = set()
    wanted, whole_site = set(usable), machines.machines(export.everyone or export.devices)
    for sharing in (machines.sharing_macs, machines.sharing_addresses, machines.sharing_names):
        for value, group in sharing(whole_site).items():
            if wanted.isdisjoint(group):
                continue
            clashing.update(group)
            names = " and ".join(sorted({repr(each.device) for each in group}))
            export.notes.append(f"Left out {names}: {value} is used twice. See 'dcmconf check'.")
    for each in (one for one in usable if int((one.mac or "00")[:2], 16) & 1):
        export.notes.append(
            f"Left out {each.device!r}: {each.mac} is the MAC address of a group, not a host."
        )
        clashing.add(each)
    return {IPv4Address(each.ip): each for each in usable if each not in clashing}


def _subnets(export: Export) -> list[Subnet]:
    stated = [Subnet(*each, []) for each in _sound(export, split_subnet, export.site.subnets)]
    assumed: dict[IPv4Network, Subnet] = {}
    reservations = _reservations(export)
    for name, number in Counter(filter(None, map(_host_name, reservations.values()))).items():
        if number > 1:
            export.notes.append(f"{number} machines get the host name {name!r}, in one domain.")
    for address, machine in sorted(reservations.items()):
        subnet = next((each for each in stated if address in each.network), None)
        network = subnet.network if subnet else IPv4Network((address, _ASSUMED_LENGTH), strict=False)
        is_special = address.is_loopback or address.is_multicast or address.is_reserved
        if is_special or address in (network.network_address, network.broadcast_address):
            export.notes.append(
                f"Left out {machine.device!r}: {address} is no address of a host in {network}."
            )
        elif subnet and address == subnet.router:
            export.notes.append(f"Left out {machine.device!r}: {address} is the router's.")
        elif stated and not subnet:
            export.notes.append(f"Left out {machine.device!r}: {address} is in none of the site's subnets.")
        else:
            (subnet or assumed.setdefault(network, Subnet(network, None, []))).hosts.append(machine)
    if assumed:
        export.notes.append(
            f"The site names no subnets, so each is taken to be a /{_ASSUMED_LENGTH} with no router. "
            "See 'dcmconf site set --subnet'."
        )
    return [*stated, *assumed.values()]


def _options(export: Export) -> Options:
    site, every = export.site, machines.machines(export.everyone or export.devices)
    disputed = machines.sharing_names(every)
    known = {
        each.host: each.ip for each in every if each.ip and ":" not in each.ip and each.host not in disputed
    }

    def ipv4(text: str) -> str:
        address = known.get(text.lower()) or text
        if not values.is_address(address) or ":" in address:
            raise InvalidInputError(
                f"DHCP passes on servers by their IPv4 address only, and not as {text!r}."
            )
        return address

    domains = _sound(export, parse_domain, filter(None, [site.domain]))
    return Options(
        next(iter(domains), None),
        _sound(export, ipv4, site.name_servers),
        _sound(export, ipv4, site.time_servers),
    )


def _host_name(machine: Machine) -> str | None:
    label = machine.host.partition(".")[0]
    is_named = not values.is_address(machine.host) and machine.host != values.NO_FIXED_HOST
    return label if is_named and re.fullmatch(r"[a-z][a-z0-9-]{0,62}", label) else None


def write_kea(export: Export) -> bytes:
    def data(**options: object) -> list[dict[str, str]]:
        return [
            {"name": name.replace("_", "-"), "data": str(value)} for name, value in options.items() if value
        ]

    def reservation(machine: Machine) -> dict[str, object]:
        named = {"hostname": name} if (name := _host_name(machine)) else {}
        return {
            "hw-address": machine.mac,
            "ip-address": machine.ip,
            **named,
            "user-context": {"device": machine.device},
        }

    domain, name_servers, time_servers = _options(export)
    configuration = {
        "interfaces-config": {"interfaces": ["*"]},
        "option-data": data(
            domain_name=domain,
            domain_name_servers=", ".join(name_servers),
            ntp_servers=", ".join(time_servers),
        ),
        "subnet4": [
            {
                "id": int(each.network.network_address) or 1,  # Leases are tied to it, so it must not shift.
                "subnet": str(each.network),
                "option-data": data(routers=each.router),
                "reservations": list(map(reservation, each.hosts)),
            }
            for each in _subnets(export)
        ],
    }
    # Kea takes only the escapes of Latin-1, and the rest as it is.
    return json.dumps({"Dhcp4": configuration}, indent=2, ensure_ascii=False).encode() + b"\n"


def write_dnsmasq(export: Export) -> bytes:
    """Its tags keep the options to these devices, so that the file can stand beside others."""
    domain, name_servers, time_servers = _options(export)
    options = {
        "domain-name": domain,
        "dns-server": ",".join(name_servers),
        "ntp-server": ",".join(time_servers),
    }
    lines = ["# Reservations of DICOM devices"]
    lines += [f"dhcp-option=tag:dicom,option:{name},{value}" for name, value in options.items() if value]
    for number, subnet in enumerate(_subnets(export), 1):
        lines.append(f"dhcp-range={subnet.network.network_address},static,{subnet.network.netmask}")
        # Told nothing, dnsmasq would name itself as the router.
        lines.append(
            f"dhcp-option=tag:dicom{number},option:router" + f",{subnet.router}" * bool(subnet.router)
        )
        for each in subnet.hosts:
            parts = (each.mac, "set:dicom", f"set:dicom{number}", each.ip, _host_name(each))
            lines.append(
                "dhcp-host=" + ",".join(filter(None, parts)).removesuffix(",ignore").removesuffix(",infinite")
            )
    return "\n".join([*lines, ""]).encode()


def write_windows(export: Export) -> bytes:
    """The columns are the parameters of Add-DhcpServerv4Reservation."""
    export.notes.append("This format has not been tested with Windows DHCP. It holds no options.")
    rows: list[list[str | int]] = [
        [
            str(subnet.network.network_address),
            each.ip or "",
            _host_name(each) or each.ip or "",
            (each.mac or "").replace(":", "-"),
            each.device,
        ]
        for subnet in _subnets(export)
        for each in subnet.hosts
    ]
    return sheet.write_csv([["ScopeId", "IPAddress", "Name", "ClientId", "Description"], *rows])


def write_chrony(export: Export) -> bytes:
    if not (servers := _sound(export, values.split_address, export.site.time_servers)):
        raise InvalidInputError(
            "The site has no time servers. Name them with 'dcmconf site set --time-server'."
        )
    return "".join(
        f"server {host} iburst{f' port {port}' if port else ''}\n" for host, port in servers
    ).encode()
