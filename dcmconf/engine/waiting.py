"""Waiting for a lease that another holds."""

import logging
from collections.abc import Callable

from dcmconf.engine import lease as leases
from dcmconf.engine.header import HEADER, UNREADABLE, header_of
from dcmconf.engine.lease import TRIES, Lease, peek
from dcmconf.errors import ConflictError, UnreachableError
from dcmconf.store.base import Store
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry, Values

PATIENCE = 300.0  # seconds
log = logging.getLogger("dcmconf")


class Waiting:
    """One client's wait for its turn: for how long it has seen each lease unchanged."""

    def __init__(self, store: Store) -> None:
        self._clock = store.clock
        self._started = self._clock.now()
        self._seen: dict[DN, tuple[Values, float]] = {}
        self._holder, self._told = ("", 0.0), False

    @property
    def waited(self) -> float:
        return self._clock.now() - self._started

    def expired(self, lease: Entry) -> bool:
        value, since = self._seen.get(lease.dn, (None, 0.0))
        if value != lease.get(HEADER):
            self._seen[lease.dn] = lease.get(HEADER), self._clock.now()
            return False
        return self._clock.now() - since >= leases.EXPIRY

    def pause(self, lease: Entry | None) -> None:
        header = lease and header_of(lease)
        whose = f"{header.holder} ({header.summary})" if header else "another writer"
        if self.waited > PATIENCE:
            raise ConflictError(f"Gave up after waiting {PATIENCE:.0f} seconds for {whose}.")
        if header and header.token != self._holder[0]:
            self._holder = header.token, self.waited
        if header and not self._told and (self.waited - self._holder[1] > 1 or self.waited > 5):
            self._told = True
            log.warning("Waiting for %s. If that falls silent, for %.0f seconds more.", whose, leases.EXPIRY)
        self._clock.sleep(self._clock.up_to(min(0.02 + self.waited / 4, leases.EXPIRY / 16)))

    def take(self, lease: Lease, meanwhile: Callable[[], object], *, abandon: bool) -> None:
        """Add the entry, or take it over. A DeniedError means that this account cannot hold it."""
        current: Entry | None = None
        failures = 0
        while True:
            sent = self._clock.now()
            if current is None or self.expired(current):
                if current and header_of(current) is UNREADABLE and not abandon:
                    raise ConflictError(
                        f"The lease {lease.dn} is damaged, or was left by a newer dcmconf. "
                        "Run 'dcmconf recover' with that, or 'dcmconf recover --abandon'."
                    )
                failure = lease.claim(current)
                if lease.confirm(sent if failure is None else float("-inf")):
                    return
                failures += isinstance(failure, UnreachableError)
                if failure and failures == TRIES:
                    raise failure
            else:
                meanwhile()
            self.pause(current)
            current = peek(lease.store, lease.dn)
