"""DNS: finding the directory (H.1.4.1), and finding and advertising DICOM services (H.2)."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Unpack

from dcmconf import settings
from dcmconf.settings import Options

if TYPE_CHECKING:
    from dcmconf.model.services import Service


def discover(
    *, mdns: bool = False, wait: float = 3, interfaces: Sequence[str] = (), **options: Unpack[Options]
) -> "list[Service]":
    """The services in the domain's DNS; with `mdns`, those that answer within `wait` seconds."""
    if mdns:
        from dcmconf.discovery import mdns as multicast

        return multicast.browse(wait, interfaces)
    from dcmconf.discovery.browse import browse

    return browse(settings.load(**options))


def announce(
    services: "Sequence[Service]", *, interfaces: Sequence[str] = (), **options: Unpack[Options]
) -> AbstractContextManager[None]:
    """Advertise services, as `Directory.services` gives them, while a `with` block runs."""
    from dcmconf.discovery import mdns as multicast

    return multicast.announce(services, settings.load(**options), interfaces)
