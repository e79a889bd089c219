"""Reads OpenLDAP's accesslog: each record as the write that it was."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial

from dcmconf.errors import DeniedError, NotFoundError
from dcmconf.store.base import Scope, Store
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, Delete, Modify, Rename
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry, Values, match_key
from dcmconf.tree.layout import Layout

_LOG = DN.parse("cn=accesslog")
_ASSERTION = b"{1.3.6.1.1.12 "
_STAMP = "%Y%m%d%H%M%S.%fZ"
_OF_CONNECTIONS = ("dicomHostname", "dicomPort", "dicomTLSCipherSuite", schema.MAC)
_KINDS = {schema.TITLE: schema.AE, "dicomHostname": schema.CONNECTION}


@dataclass(frozen=True)
class Logged:
    """`time` is unique and in order, but true only to the second. A modification has only what it changed."""

    time: datetime
    user: str
    session: str
    conditional: bool
    step: Change

    @property
    def account(self) -> str:
        """Equal for every spelling of the user's DN."""
        dn = DN.read(self.user.encode())
        return dn.key if dn else self.user


@dataclass(frozen=True)
class _Raw:
    """A filter with matching rules that only a server knows."""

    text: str

    def matches(self, entry: Entry) -> bool:
        return False

    def __str__(self) -> str:
        return self.text


def require(store: Store) -> None:
    try:
        if not store.search(_LOG, Scope.BASE, attributes=["1.1"]):
            raise NotFoundError(
                f"{store.url} keeps no log of changes. A writer that dcmconf runs does; "
                "a file or a replica does not."
            )
    except DeniedError:
        raise DeniedError("Only an admin may read the server's log of changes.") from None


def between(start: datetime | None, end: datetime | None = None) -> str:
    """The condition for records from `start`, and before `end`."""
    lower = f"(reqStart>={start.astimezone(UTC):{_STAMP}})" if start else ""
    upper = (
        f"(reqStart<={end.astimezone(UTC):{_STAMP}})(!(reqStart={end.astimezone(UTC):{_STAMP}}))"
        if end
        else ""
    )
    return lower + upper


def search(store: Store, condition: str) -> list[Logged]:
    """Oldest first."""
    records = store.search(_LOG, Scope.CHILDREN, _Raw(f"(&(objectClass=auditWriteObject){condition})"))
    found = [
        Logged(
            datetime.strptime(record.text("reqStart"), _STAMP).replace(tzinfo=UTC),
            record.text("reqAuthzID") or "anonymous",
            record.text("reqSession"),
            any(_ASSERTION in control for control in record.get("reqControls")),
            _step(record, store.layout),
        )
        for record in records
        if record.text("reqType") in ("add", "delete", "modify", "modrdn")
    ]
    return sorted(found, key=lambda each: each.time)


def _step(record: Entry, layout: Layout) -> Change:
    before, after = _values(record)
    kind, dn = record.text("reqType"), before.dn
    if kind == "add":
        return Add(after)
    if kind == "delete":
        return Delete(before)
    if not (before.classes or after.classes):
        has_address = any(each.get(name) for each in (before, after) for name in _OF_CONNECTIONS)
        classes = {"objectClass": [(schema.CONNECTION if has_address else _kind(dn, layout)).encode()]}
        before, after = before.updated(classes), after.updated(classes)
    if kind == "modify":
        return Modify(before, after)
    parent = DN.parse(record.text("reqNewSuperior")) if record.get("reqNewSuperior") else dn.parent
    return Rename(
        Entry.new(dn, *before.texts("objectClass")), DN(DN.parse(record.text("reqNewRDN")).rdn, parent)
    )


def _kind(dn: DN, layout: Layout) -> str:
    """The record of a modification or a rename does not give the entry's class."""
    if dn.parent == layout.registry:
        return schema.RESERVATION
    if dn.parent == layout.devices:
        return schema.DEVICE
    return _KINDS.get(dn.rdn[0][0], "top") if dn.parent.parent == layout.devices else "top"


def _without(attribute: str, values: Values, gone: bytes) -> Values:
    """The server has found `gone` among `values`, by a rule that may ignore case and spacing."""
    for key in (bytes, partial(match_key, attribute), lambda value: b"".join(value.lower().split())):
        if len(rest := tuple(value for value in values if key(value) != key(gone))) < len(values):
            return rest
    return values


def _values(record: Entry) -> tuple[Entry, Entry]:
    """The entry before and after, as far as the record tells."""
    dn = DN.parse(record.text("reqDN"))
    before = Entry(dn, {})
    for line in record.get("reqOld"):
        name, _, value = line.partition(b": ")
        if (attribute := schema.spell(name.decode())).lower() not in schema.OPERATIONAL:
            before = before.updated({attribute: (*before.get(attribute), value)})
    after = Entry(dn, {}) if record.text("reqType") == "delete" else before
    replaced = set()
    for line in record.get("reqMod"):  # attribute, colon, one of + - =, and perhaps a space and a value
        name, _, rest = line.partition(b":")
        if not name or (attribute := schema.spell(name.decode())).lower() in schema.OPERATIONAL:
            continue
        given = (rest[2:],) if len(rest) > 1 else ()
        if rest[:1] == b"-":
            values = _without(attribute, after.get(attribute), given[0]) if given else ()
        else:
            values = (*(after.get(attribute) if rest[:1] != b"=" or attribute in replaced else ()), *given)
            replaced.add(attribute)
        after = after.updated({attribute: values})
    return before, after
