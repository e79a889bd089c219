"""Renames that a replica could not follow.

A replica catches up in no set order, and fails at a rename whose new name is still taken in its copy. It
copes with an entry that is added under such a name, so those renames are done by copying.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from dcmconf.directory.logs import accesslog
from dcmconf.errors import DeniedError
from dcmconf.store.base import Scope, Store
from dcmconf.store.dialects.base import UUID
from dcmconf.tree.change import Change, Delete, Rename
from dcmconf.tree.filters import Equals

REPLICA_AWAY = timedelta(days=30)


def endanger_replicas(store: Store, changes: Sequence[Change], *, is_guest: bool) -> bool:
    """A device account sees neither whether there are replicas, nor who has had a name."""
    moving = [each for each in changes if isinstance(each, Rename) and each.to != each.dn]
    if not moving or is_guest:
        return bool(moving)
    try:
        if not _has_replicas(store):
            return False
        return _may_be_taken(moving, changes) or _may_be_taken(moving, _lately(store, moving))
    except DeniedError:
        return False


def _has_replicas(store: Store) -> bool:
    """A role's group is its own first member."""
    group = store.layout.roles.child("cn", "replica")
    return any(len(each.get("member")) > 1 for each in store.read([group]))


def _may_be_taken(moving: Sequence[Rename], earlier: Sequence[Change]) -> bool:
    """Below an entry that has been renamed, a name may have been given up under another DN."""
    left = {each.dn for each in earlier if isinstance(each, Delete | Rename)}
    renamed = {each.to for each in earlier if isinstance(each, Rename)}
    return any(
        each.to in left or not renamed.isdisjoint(map(each.to.ancestor, range(each.to.depth)))
        for each in moving
    )


def _lately(store: Store, moving: Sequence[Rename]) -> list[Change]:
    """All renames, and the deletions of the new names; but not what a single entry has done itself."""
    names = "".join(str(Equals("reqDN", str(each.to))) for each in moving)
    condition = f"(|(reqType=modrdn)(&(reqType=delete)(|{names})))"
    if len(moving) == 1:
        for entry in store.search(moving[0].dn, Scope.BASE, attributes=[UUID]):
            condition += f"(!{Equals('reqEntryUUID', entry.text(UUID))})"
    since = accesslog.between(datetime.now(UTC) - REPLICA_AWAY)
    return [each.step for each in accesslog.search(store, since + condition)]
