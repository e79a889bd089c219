"""Finds and announces DICOM services on the local network, by multicast DNS."""

import contextlib
import logging
import re
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import zeroconf

from dcmconf.discovery import hosts
from dcmconf.errors import InvalidInputError, UnreachableError
from dcmconf.model import services, values
from dcmconf.model.services import Service
from dcmconf.settings import Settings

MAX_INSTANCES = 2000
log = logging.getLogger("dcmconf")
_TYPES = {f"_{name}._tcp.local.": name for name in services.NAMES}


@contextlib.contextmanager
def _responder(interfaces: Sequence[str]) -> Iterator[zeroconf.Zeroconf]:
    if bad := [each for each in interfaces if not values.is_address(each)]:
        raise InvalidInputError(f"Name the interface {bad[0]!r} by its IP address.")
    chosen: Any = list(interfaces) or zeroconf.InterfaceChoice.All
    for version in (zeroconf.IPVersion.All, zeroconf.IPVersion.V4Only):
        try:
            responder = zeroconf.Zeroconf(chosen, ip_version=None if interfaces else version)
            break
        except (OSError, RuntimeError) as error:
            failure = error
    else:
        raise UnreachableError(f"Cannot use multicast DNS here: {failure}.")
    with contextlib.closing(responder):  # Closing withdraws what was announced.
        yield responder


def browse(wait: float, interfaces: Sequence[str] = ()) -> list[Service]:
    seen: dict[str, str] = {}

    def changed(service_type: str, name: str, state_change: zeroconf.ServiceStateChange, **_: object) -> None:
        if state_change is zeroconf.ServiceStateChange.Removed:
            seen.pop(name, None)
        elif len(seen) < MAX_INSTANCES:
            seen[name] = service_type

    with _responder(interfaces) as responder:

        def details(name: str, service_type: str) -> Service | None:
            try:
                info = zeroconf.ServiceInfo(service_type, name)
                if not info.request(responder, 1500) and not info.port:
                    raise InvalidInputError("It gives no host and port.")
                addresses = info.parsed_addresses()
                host = services.host_of(values.parse_host((info.server or "").rstrip(".")), addresses)
                text = services.parse_text(
                    [key + b"=" + (value or b"") for key, value in info.properties.items()]
                )
                instance = name[: -len(service_type) - 1]
                return Service.at(
                    _TYPES[service_type.lower()],
                    host,
                    values.parse_port(info.port or 0),
                    instance,
                    text,
                    addresses=addresses,
                )
            except (InvalidInputError, zeroconf.Error) as error:
                log.warning("Skipped %r: %s", name, error)
                return None

        browser = zeroconf.ServiceBrowser(responder, list(_TYPES), handlers=[changed])
        time.sleep(wait)
        browser.cancel()
        with ThreadPoolExecutor(32) as pool:
            names = sorted(seen)
            return list(filter(None, pool.map(details, names, map(seen.__getitem__, names))))


def _info(service: Service, name: str, settings: Settings) -> zeroconf.ServiceInfo:
    try:
        addresses = hosts.addresses(service.host, settings)
    except UnreachableError as error:
        raise UnreachableError(f"Cannot announce the host {service.host}: {error}.") from None
    # Claiming the host's real .local name would fight with its own responder.
    label = (
        services.label_for(service.host)
        if values.is_address(service.host)
        else f"dicom-{service.host.partition('.')[0]}"[:63]
    )
    kind = f"_{service.service}._tcp.local."
    return zeroconf.ServiceInfo(
        kind,
        f"{name}.{kind}",
        port=service.port,
        properties=service.text,
        server=f"{label}.local.",
        parsed_addresses=addresses,
    )


@contextlib.contextmanager
def announce(
    offered: Sequence[Service], settings: Settings, interfaces: Sequence[str] = ()
) -> Iterator[None]:
    """Advertise the services while the block runs."""
    infos, used = [], dict[tuple[str, str], int]()
    for service in offered:
        # zeroconf cannot escape a dot in a label; the TXT record has the exact title.
        name = re.sub(r"[.\x00-\x1f]", "_", service.instance or "").encode()[:55].decode(errors="ignore")
        number = used[service.service, name.lower()] = used.get((service.service, name.lower()), 0) + 1
        infos.append(_info(service, name + f" ({number})" * (number > 1), settings))
    with _responder(interfaces) as responder:
        with ThreadPoolExecutor(32) as pool:  # Each probes for its name for a second or two.
            list(pool.map(lambda info: responder.register_service(info, allow_name_change=True), infos))
        yield
