"""Names that a server tells apart otherwise than dcmconf does, which follows OpenLDAP."""

from collections.abc import Sequence

from dcmconf.store import limits
from dcmconf.store.base import Objection, Scope
from dcmconf.store.dialects.base import NO_ATTRIBUTES
from dcmconf.store.limits import Query
from dcmconf.store.session import Session
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, Delete, Rename
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import EVERYTHING


def clashes(session: Session, changes: Sequence[Change], devices: DN) -> list[Objection]:
    arriving = [
        each.entry.renamed(each.to) if isinstance(each, Rename) else each.entry
        for each in changes
        if isinstance(each, Add | Rename)
    ]
    found = _of_titles(session, arriving) if session.dialect.folds_titles else []
    leaving = {each.dn for each in changes if isinstance(each, Delete | Rename)}
    return found + _of_devices(session, [each for each in arriving if each.dn.parent == devices], leaving)


def _of_devices(session: Session, arriving: list[Entry], leaving: set[DN]) -> list[Objection]:
    """A no-break space may make another name for the server, and an ß may not."""
    if not arriving:
        return []
    fold, found = session.dialect.fold, []
    query = Query(arriving[0].dn.parent, Scope.CHILDREN, str(EVERYTHING), ["objectClass"])
    names = {fold(each.dn.key): each.dn for each in limits.whole(session, query) if each.dn not in leaving}
    for entry in arriving:
        if (twin := names.setdefault(fold(entry.dn.key), entry.dn)) is not entry.dn:
            text = f"There is a device {twin.name!r}, whose name cannot be told from {entry.dn.name!r} here."
            found.append(Objection(entry, text, is_conflict=True))
    return found


def _of_titles(session: Session, arriving: list[Entry]) -> list[Objection]:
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
