"""The hosts behind the connections, with their MAC and IP addresses."""

import contextlib
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

from dcmconf.errors import InvalidInputError
from dcmconf.model import values
from dcmconf.model.objects import Connection, Device

K = TypeVar("K")


class Machine(NamedTuple):
    device: str
    host: str
    mac: str | None
    ip: str | None


def _mac(connection: Connection) -> str | None:
    with contextlib.suppress(InvalidInputError):  # Any LDAP client may have written it.
        return values.parse_mac(connection.mac or "")
    return None


def machines(devices: Iterable[Device]) -> list[Machine]:
    """Of the installed connections. What one of a host's connections says holds for its others too."""
    found: dict[Machine, None] = {}
    for device in devices:
        by_host: dict[str, list[Connection]] = {}
        for each in filter(device.is_installed, device.connections):
            by_host.setdefault(each.host.lower().rstrip("."), []).append(each)
        for host, connections in by_host.items():
            mac = next(filter(None, map(_mac, connections)), None)
            ip = next(filter(None, (each.ip for each in connections)), None)
            found |= dict.fromkeys(
                Machine(device.name, host, _mac(each) or mac, each.ip or ip) for each in connections
            )
    return list(found)


def _grouped(every: Iterable[Machine], key: Callable[[Machine], K | None]) -> dict[K, list[Machine]]:
    groups: dict[K, list[Machine]] = {}
    for each in every:
        if value := key(each):
            groups.setdefault(value, []).append(each)
    return groups


def sharing_macs(every: Iterable[Machine]) -> dict[str, list[Machine]]:
    """Several devices have one of these, or one has it with several addresses."""
    groups = _grouped(every, lambda each: each.mac)
    return {
        mac: group
        for mac, group in groups.items()
        if len({each.device for each in group}) > 1 or len({each.ip for each in group} - {None}) > 1
    }


def sharing_addresses(every: Iterable[Machine]) -> dict[str, list[Machine]]:
    """Programs on one host may share its address. Two MAC addresses, or two devices' names, may not."""
    groups = _grouped(every, lambda each: each.ip)
    return {
        ip: group
        for ip, group in groups.items()
        if len({each.mac for each in group} - {None}) > 1
        or min(len({each.host for each in group}), len({each.device for each in group})) > 1
    }


def sharing_names(every: Iterable[Machine]) -> dict[str, list[Machine]]:
    """Devices that give one host name different addresses of one family."""
    named = (each for each in every if each.host != values.NO_FIXED_HOST)
    groups = _grouped(named, lambda each: (each.host, ":" in each.ip) if each.ip else None)
    return {
        host: group
        for (host, _), group in groups.items()
        if min(len({each.ip for each in group}), len({each.device for each in group})) > 1
    }
