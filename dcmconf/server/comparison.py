"""Whether a replica holds what its writer holds."""

import time

from dcmconf.errors import ConflictError
from dcmconf.model.values import count, duration
from dcmconf.server.clock_guard import time_of
from dcmconf.server.folder import ServerSettings
from dcmconf.server.health import latest_version
from dcmconf.store.base import Scope, Store
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry

CATCHING_UP = 5.0  # seconds
ANEW = "Copy it anew with 'dcmconf server follow DIR URL --anew'."
_ATTRIBUTES = ("*", "entryUUID")


class BehindError(ConflictError):
    def __init__(self, writer: Store, seconds: float) -> None:
        super().__init__(
            f"It is {duration(seconds)} behind {writer.url}, and has not caught up while being watched. "
            f"See its slapd.log. If that repeats 'rc 68', it is stuck at a renamed entry. {ANEW}"
        )
        self.seconds = seconds


def _catch_up(replica: Store, writer: Store, settings: ServerSettings) -> None:
    """Wait until the replica has all that the writer has now."""
    if latest_version(replica, settings) > (goal := latest_version(writer, settings)):
        # The writer has gone back in time, which syncrepl does not notice.
        raise ConflictError(f"It has changes that {writer.url} has not. Was that restored? {ANEW}")
    deadline = time.monotonic() + CATCHING_UP
    while (reached := latest_version(replica, settings)) < goal:
        if time.monotonic() > deadline:
            raise BehindError(writer, (time_of(goal) - time_of(reached)).total_seconds())
        time.sleep(0.05)


def _digests(entries: list[Entry]) -> dict[DN, int]:
    return {
        entry.dn: hash(
            frozenset((name.lower(), frozenset(values)) for name, values in entry.attributes.items())
        )
        for entry in entries
    }


def require_equal(replica: Store, writer: Store, settings: ServerSettings) -> None:
    """Writes go on meanwhile, so an entry differs only if it still does, the same way, after catching up."""
    _catch_up(replica, writer, settings)
    ours, theirs = (
        _digests(store.search(settings.base, Scope.SUBTREE, attributes=_ATTRIBUTES))
        for store in (replica, writer)
    )
    suspects = sorted((dn for dn in ours.keys() | theirs.keys() if ours.get(dn) != theirs.get(dn)), key=str)

    def now(store: Store, dn: DN) -> int | None:
        return _digests(store.search(dn, Scope.BASE, attributes=_ATTRIBUTES)).get(dn)

    if suspects:
        _catch_up(replica, writer, settings)
    differing = [
        dn for dn in suspects if ours.get(dn) == now(replica, dn) and theirs.get(dn) == now(writer, dn)
    ]
    # A lease comes and goes too often for that.
    if differing := [dn for dn in differing if dn.name != replica.layout.lease.name or len(differing) > 1]:
        raise ConflictError(
            f"It differs from {writer.url} in {count(len(differing), 'entry', 'entries')}, "
            f"such as {differing[0]}. {ANEW}"
        )
