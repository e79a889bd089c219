"""Searches whose answers are whole, and alike from every kind of server."""

import contextlib
import re
from collections.abc import Sequence

from dcmconf.errors import ConflictError, DeniedError, UnreachableError
from dcmconf.store import limits
from dcmconf.store.base import Scope
from dcmconf.store.limits import Query
from dcmconf.store.session import Session
from dcmconf.tree import filters, schema, subclasses
from dcmconf.tree.dn import DN, EMPTY
from dcmconf.tree.entry import Entry, Values
from dcmconf.tree.filters import EVERYTHING, AnyOf, Equals, Filter, Named
from dcmconf.tree.rules import Subschema

_RANGE = re.compile(r"(.+);range=(\d+)-(\d+|\*)", re.IGNORECASE)


def search(
    session: Session, base: DN, scope: Scope, condition: Filter = EVERYTHING, attributes: Sequence[str] = ()
) -> list[Entry]:
    parts = condition.parts if isinstance(condition, AnyOf) else (condition,)
    if session.dialect.finds_by_dn or not any(isinstance(each, Named) for each in parts):
        return _search(session, base, scope, condition, attributes) if parts else []
    rest = [each for each in parts if not isinstance(each, Named)]
    found = _search(session, base, scope, AnyOf(*rest), attributes) if rest else []
    names = [each.dn for each in parts if isinstance(each, Named) and each.dn.within(base)]
    return list({entry.dn: entry for entry in (*found, *read(session, names, attributes))}.values())


def read(session: Session, names: Sequence[DN], attributes: Sequence[str] = ()) -> list[Entry]:
    """With a search for each name."""
    dialect, wanted = session.dialect, set(names)
    asked = dialect.attributes_out(attributes)
    queries = [Query(dialect.dn_out(dn), Scope.BASE, str(EVERYTHING), asked) for dn in names]
    found = _understood(session, list(limits.each_whole(session, queries)), attributes)
    if dialect.compares_as_openldap:
        return found
    folded = {dn.key.lower(): dn for dn in names if dialect.folds_titles}
    below = (_below(folded.get(entry.dn.key.lower(), entry.dn).parent, entry) for entry in found)
    return [entry for entry in below if entry.dn in wanted]


def _search(
    session: Session, base: DN, scope: Scope, condition: Filter, attributes: Sequence[str]
) -> list[Entry]:
    dialect = session.dialect
    # The server may take more names for equal than dcmconf does, so its answer is held to the filter again.
    by_name = not dialect.compares_as_openldap and any(
        isinstance(term, Equals) and term.attribute in (schema.TITLE, schema.DEVICE_NAME)
        for term in filters.terms(condition)
    )
    if by_name and attributes:
        attributes = [*attributes, *(term.attribute for term in filters.terms(condition))]
    query = Query(
        dialect.dn_out(base), scope, str(dialect.filter_out(condition)), dialect.attributes_out(attributes)
    )
    found = _understood(session, limits.whole(session, query), attributes)
    if dialect.folds_titles:
        found = _regrouped(found, base)
    if not dialect.compares_as_openldap:
        found = [entry for entry in found if entry.dn.within(base)]
    return list(filter(condition.matches, found)) if by_name else found


def _below(parent: DN, entry: Entry) -> Entry:
    return entry if entry.dn.parent == parent else Entry(DN(entry.dn.rdn, parent), entry.attributes)


def _regrouped(entries: list[Entry], base: DN) -> list[Entry]:
    """Where case is folded, an entry's DN may spell its parent's title otherwise than the parent does."""
    names = {dn.key.lower(): dn for dn in (base.parent, *(entry.dn for entry in entries))}
    return [_below(names.get(entry.dn.parent.key.lower(), entry.dn.parent), entry) for entry in entries]


def _understood(session: Session, entries: list[Entry], asked: Sequence[str]) -> list[Entry]:
    if any(map(_RANGE.fullmatch, set().union(*(entry.attributes for entry in entries)))):
        entries = [_with_all_values(session, entry) for entry in entries]
    if not session.dialect.compares_as_openldap:
        _require_distinct(session, entries)
    entries = session.dialect.entries_in(entries, asked)
    if subclasses.may_be_among(entries) and (known := subschema(session)):
        return [subclasses.with_superclasses(entry, known) for entry in entries]
    return entries


def _require_distinct(session: Session, entries: list[Entry]) -> None:
    names: dict[DN, DN] = {}
    for entry in entries:
        if (twin := names.setdefault(entry.dn, entry.dn)).rdn != entry.dn.rdn:
            raise ConflictError(
                f"{session.url.server} has both {twin.name!r} and {entry.dn.name!r} in {twin.parent.name!r}, "
                "which dcmconf would take for one. Rename one of them with ldapmodrdn."
            )


def _with_all_values(session: Session, entry: Entry) -> Entry:
    """Active Directory gives a long list a part at a time, under a name that says which."""
    for name, values in entry.attributes.items():
        if found := _RANGE.fullmatch(name):
            attribute = schema.spell(found[1])
            rest = () if found[3] == "*" else _values_from(session, entry.dn, found[1], int(found[3]) + 1)
            entry = entry.updated({name: (), attribute: dict.fromkeys((*values, *rest))})
    return entry


def _values_from(session: Session, dn: DN, attribute: str, start: int) -> Values:
    values: list[bytes] = []
    while True:
        query = Query(dn, Scope.BASE, str(EVERYTHING), [f"{attribute};range={start}-*"])
        parts = [
            (found[3], part)
            for entry in limits.whole(session, query)
            for name, part in entry.attributes.items()
            if (found := _RANGE.fullmatch(name)) and int(found[2]) == start
        ]
        if not parts:
            raise UnreachableError(f"it gave only a part of the {attribute} of {dn}")
        end, part = parts[0]
        values += part
        if end == "*":
            return tuple(values)
        start += len(part)


def root_dse(session: Session, *attributes: str) -> Entry:
    found = limits.whole(session, Query(EMPTY, Scope.BASE, str(EVERYTHING), attributes))
    return found[0] if found else Entry(EMPTY, {})


def subschema(session: Session) -> Subschema | None:
    session.subschema = session.subschema or _read_subschema(session)
    return session.subschema


def _read_subschema(session: Session) -> Subschema | None:
    with contextlib.suppress(DeniedError):
        for dn in root_dse(session, "subschemaSubentry").references("subschemaSubentry"):
            query = Query(dn, Scope.BASE, "(objectClass=subschema)", ["attributeTypes", "objectClasses"])
            for entry in limits.whole(session, query):
                entry = _with_all_values(session, entry)
                if entry.get("attributeTypes"):
                    parsed = Subschema.parse(entry.texts("attributeTypes"), entry.texts("objectClasses"))
                    return session.dialect.adapt(parsed)
    return None
