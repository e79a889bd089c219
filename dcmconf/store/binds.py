"""Keeps a wrong password from locking its account: a site's directory may allow only three attempts."""

import hashlib
import threading

from dcmconf.clock import Clock
from dcmconf.errors import DcmconfError
from dcmconf.settings import Settings
from dcmconf.store.url import LdapUrl

MOST_FAILURES = 2
PAUSE = 30 * 60  # seconds; Active Directory's usual window for counting failures


class FailedBinds:
    """Of one command or one long-lived client. They are forgotten after PAUSE, or with a new password."""

    def __init__(self) -> None:
        self._clock, self._guard = Clock(), threading.Lock()
        self._credentials = b""
        self._latest = 0.0
        self._count = 0
        self._by_server: dict[str, DcmconfError] = {}

    def _refresh(self, settings: Settings) -> None:
        credentials = hashlib.sha256(repr((settings.bind_dn, settings.secret())).encode(errors="replace"))
        if credentials.digest() != self._credentials or self._clock.now() - self._latest > PAUSE:
            self._credentials, self._count, self._by_server = credentials.digest(), 0, {}

    @property
    def any(self) -> bool:
        return self._count > 0

    def earlier(self, url: LdapUrl, settings: Settings) -> DcmconfError | None:
        """What this server said to the same password."""
        with self._guard:
            self._refresh(settings)
            return self._by_server.get(url.server)

    def used_up(self, settings: Settings) -> bool:
        with self._guard:
            self._refresh(settings)
            return self._count >= MOST_FAILURES

    def failed(self, url: LdapUrl, error: DcmconfError | None) -> None:
        """With no `error`, that server may be asked again, since it was in no state to judge."""
        with self._guard:
            self._count, self._latest = self._count + 1, self._clock.now()
            if error:
                self._by_server[url.server] = error

    def succeeded(self) -> None:
        with self._guard:
            self._count = 0
