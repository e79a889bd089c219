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


def _only(store: Store, connections: list[Entry], what: str) -> str | None:
    """A retired device does not count beside one in service."""
    devices = store.read([each.dn.parent for each in connections]) if connections else []
    devices = [each for each in devices if each.text(schema.INSTALLED) == "TRUE"] or devices
    if len(names := sorted(each.text(schema.DEVICE_NAME) for each in devices)) > 1:
        raise ConflictError(
            f"Several devices have this machine's {what}: {', '.join(map(repr, names))}. Ask by name."
        )
    return names[0] if names else None


def device_name(store: Store, ours: Marks) -> str:
    """By a MAC address; else by the host name, whole or without its domain."""
    devices, connections = store.layout.devices, of_class(schema.CONNECTION)
    wanted = All(connections, AnyOf(*(Equals(schema.MAC, each) for each in ours.macs)))
    if ours.macs and (name := _only(store, store.search(devices, Scope.SUBTREE, wanted), "MAC addresses")):
        return name
    if not values.is_loopback(ours.name.partition(".")[0]):
        every = store.search(devices, Scope.SUBTREE, connections, [_HOST])
        hosts = [(each.text(_HOST).lower().rstrip("."), each) for each in every]
        alike = [
            (host, each)
            for host, each in hosts
            if ours.name in (host, host.partition(".")[0]) or host == ours.name.partition(".")[0]
        ]
        exact = [each for host, each in alike if host == ours.name and "." in host]
        if name := _only(
            store, exact or [each for host, each in alike if host != values.NO_FIXED_HOST], "host name"
        ):
            return name
    raise NotFoundError(
        f"No device has this machine's MAC addresses ({', '.join(ours.macs) or 'none'}) or its name, "
        f"{ours.name!r}."
    )
