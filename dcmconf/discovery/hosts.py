"""Host names to addresses."""

import contextlib
import ipaddress
import socket
import threading
from collections.abc import Callable

from dcmconf.errors import UnreachableError
from dcmconf.model.values import is_address, is_loopback
from dcmconf.settings import Settings


def addresses(host: str, settings: Settings) -> list[str]:
    """From the name server that the settings name, or else as the system would. Errors are phrases."""
    if is_address(host):
        return [host]
    # The system's resolver does not tell whether an answer is authentic.
    if (settings.nameserver or settings.require_dnssec) and not is_loopback(host):
        from dcmconf.discovery.resolver import Resolver

        return Resolver(settings).addresses(host)
    return _ask_system(
        lambda: [str(each[4][0]) for each in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)],
        settings.timeout,
    )


def names(address: str, settings: Settings) -> list[str]:
    """What an address resolves back to."""
    if (settings.nameserver or settings.require_dnssec) and not is_loopback(address):
        from dcmconf.discovery.resolver import Resolver

        found = Resolver(settings).query(ipaddress.ip_address(address).reverse_pointer, "PTR")
        return [each.target.to_text(omit_final_dot=True) for each in found]
    return _ask_system(lambda: [(found := socket.gethostbyaddr(address))[0], *found[1]], settings.timeout)


def _ask_system(question: Callable[[], list[str]], timeout: float) -> list[str]:
    """The system's resolver takes no time-out, so it is waited for from outside."""
    found: list[str] = []

    def ask() -> None:
        with contextlib.suppress(OSError, UnicodeError):
            found.extend(question())

    thread = threading.Thread(target=ask, daemon=True)
    thread.start()
    thread.join(timeout)
    if not found:
        raise UnreachableError(
            "looking up its name timed out" if thread.is_alive() else "its name is unknown"
        )
    return list(dict.fromkeys(found))
