"""Host names to addresses."""

import contextlib
import socket
import threading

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
    return _ask_system(host, settings.timeout)


def _ask_system(host: str, timeout: float) -> list[str]:
    """The system's resolver takes no time-out, so it is waited for from outside."""
    found: list[str] = []

    def ask() -> None:
        with contextlib.suppress(OSError, UnicodeError):
            found.extend(
                [str(each[4][0]) for each in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)]
            )

    thread = threading.Thread(target=ask, daemon=True)
    thread.start()
    thread.join(timeout)
    if not found:
        raise UnreachableError(
            "looking up its name timed out" if thread.is_alive() else "its name is unknown"
        )
    return list(dict.fromkeys(found))
