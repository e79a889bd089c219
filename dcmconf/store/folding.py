"""Titles on a server that takes two names for one if they differ only in case."""

from collections.abc import Sequence

from dcmconf.store import limits
from dcmconf.store.base import Objection, Scope
from dcmconf.store.dialects.base import NO_ATTRIBUTES
from dcmconf.store.limits import Query
from dcmconf.store.session import Session
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, Rename
from dcmconf.tree.dn import DN
from dcmconf.tree.filters import EVERYTHING


def clashes(session: Session, changes: Sequence[Change]) -> list[Objection]:
    arriving = [
        each.entry.renamed(each.to) if isinstance(each, Rename) else each.entry
        for each in changes
        if isinstance(each, Add | Rename)
    ]
    titled = [entry for entry in arriving if entry.dn.rdn[0][0] == schema.TITLE]
    new = {entry.dn for entry in arriving}
    queries = [
        Query(entry.dn, Scope.BASE, str(EVERYTHING), [NO_ATTRIBUTES])
        for entry in titled
        if entry.dn.parent not in new
    ]
    names: dict[str, DN] = {each.dn.key.lower(): each.dn for each in limits.each_whole(session, queries)}
    found = {}
    for entry in titled:
        if (twin := names.setdefault(entry.dn.key.lower(), entry.dn)) != entry.dn:
            found[entry.dn.name] = Objection(
                entry,
                f"AE title {entry.dn.name!r} differs from {twin.name!r} only in case, and "
                f"{session.dialect.name} cannot hold both. To change a title's case, go by way of "
                "another title.",
                is_conflict=True,
            )
    return list(found.values())
