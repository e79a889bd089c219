"""Which device the machine is that this runs on."""

import contextlib
import socket
from typing import NamedTuple

from dcmconf.errors import ConflictError, InvalidInputError, NotFoundError
from dcmconf.model import values
from dcmconf.store.base import Scope, Store
from dcmconf.tree import schema
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import All, AnyOf, Equals, of_class

_HOST = "dicomHostname"


class Marks(NamedTuple):
    macs: list[str]
    name: str
    addresses: list[str]


def marks() -> Marks:
    import psutil

    macs, addresses = set(), set()
    for each in (one for listed in psutil.net_if_addrs().values() for one in listed):
        with contextlib.suppress(InvalidInputError):
            if each.family == psutil.AF_LINK:
                macs.add(values.parse_mac(each.address))
            else:
                addresses.add(values.parse_ip(each.address))
    return Marks(
        sorted(macs - {"00:00:00:00:00:00"}), socket.gethostname().lower().rstrip("."), sorted(addresses)
    )


def _devices(store: Store, connections: list[Entry]) -> list[Entry]:
    return store.read([each.dn.parent for each in connections]) if connections else []


def _by_mac(store: Store, ours: Marks) -> list[Entry]:
    wanted = All(of_class(schema.CONNECTION), AnyOf(*(Equals(schema.MAC, each) for each in ours.macs)))
    return _devices(store, store.search(store.layout.devices, Scope.SUBTREE, wanted) if ours.macs else [])


def _by_name(store: Store, ours: Marks) -> list[Entry]:
    if values.is_loopback(short := ours.name.partition(".")[0]):
        return []
    every = store.search(store.layout.devices, Scope.SUBTREE, of_class(schema.CONNECTION), [_HOST])
    hosts = [(each.text(_HOST).lower().rstrip("."), each) for each in every]
    alike = [
        (host, each)
        for host, each in hosts
        if (ours.name in (host, host.partition(".")[0]) or host == short) and host != values.NO_FIXED_HOST
    ]
    exact = [each for host, each in alike if host == ours.name and "." in host]
    return _devices(store, exact or [each for _, each in alike])


def _only(devices: list[Entry], what: str) -> str:
    if len(names := sorted(each.text(schema.DEVICE_NAME) for each in devices)) > 1:
        raise ConflictError(
            f"Several devices have this machine's {what}: {', '.join(map(repr, names))}. Ask by name."
        )
    return names[0]


def device_name(store: Store, ours: Marks) -> str:
    """By a MAC address; else by the host name, whole or without its domain. A retired device comes last."""
    retired = []
    for find, what in ((_by_mac, "MAC addresses"), (_by_name, "host name")):
        found = find(store, ours)
        if installed := [each for each in found if each.text(schema.INSTALLED) == "TRUE"]:
            return _only(installed, what)
        if found:
            retired.append((found, what))
    if retired:
        return _only(*retired[0])
    raise NotFoundError(
        f"No device has this machine's MAC addresses ({', '.join(ours.macs) or 'none'}) or its name, "
        f"{ours.name!r}."
    )
