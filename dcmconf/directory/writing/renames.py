"""Whether a plan's renames may be sent as such, or the entries have to be copied."""

import contextlib
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from dcmconf.directory.logs import accesslog
from dcmconf.errors import DeniedError
from dcmconf.store.base import Scope, Server
from dcmconf.store.dialects.base import UUID
from dcmconf.tree.change import Change, Delete, Rename
from dcmconf.tree.filters import Equals

REPLICA_AWAY = timedelta(days=30)


def are_safe(store: Server, changes: Sequence[Change]) -> bool:
    renames = [each for each in changes if isinstance(each, Rename)]
    if not all(store.can_rename(each.dn, each.to) for each in renames):
        return False
    with contextlib.suppress(DeniedError):
        return not (_has_replicas(store) and _takes_anothers_name(store, changes, renames))
    return True


def _has_replicas(store: Server) -> bool:
    """A role's group is its own first member."""
    group = store.layout.roles.child("cn", "replica")
    return any(len(each.get("member")) > 1 for each in store.read([group]))


def _takes_anothers_name(store: Server, changes: Sequence[Change], renames: Sequence[Rename]) -> bool:
    """A replica catches up in no set order, and stops for good at a rename whose new name is still taken.

    It copes with an entry that is added under such a name.
    """
    moving = [each for each in renames if each.to != each.dn]
    leaving = {each.dn for each in changes if isinstance(each, Delete)} | {each.dn for each in moving}
    if any(each.to in leaving for each in moving):
        return True
    if not moving:
        return False
    names = "".join(str(Equals("reqDN", str(each.to))) for each in moving)
    own = "".join(
        f"(!{Equals('reqEntryUUID', entry.text(UUID))})"
        for entry in (store.search(moving[0].dn, Scope.BASE, attributes=[UUID]) if len(moving) == 1 else ())
    )
    since = accesslog.between(datetime.now(UTC) - REPLICA_AWAY)
    return bool(accesslog.search(store, f"{since}(|(reqType=delete)(reqType=modrdn))(|{names}){own}"))
