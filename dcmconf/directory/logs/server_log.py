"""Who changed what and when, by any LDAP client, from OpenLDAP's accesslog."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from dcmconf.directory.planning.plan import Action, FieldChange, field_changes
from dcmconf.errors import DeniedError, NotFoundError
from dcmconf.store.base import Scope, Store
from dcmconf.tree import schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import escape
from dcmconf.tree.layout import describe

_LOG = DN.parse("cn=accesslog")
_ACTIONS: dict[str, Action] = {"add": "add", "delete": "delete", "modify": "modify", "modrdn": "rename"}
_WINDOWS = (timedelta(minutes=5), timedelta(hours=2), timedelta(days=2), timedelta(days=60), None)


@dataclass(frozen=True)
class LoggedChange:
    time: str
    user: str
    action: Action
    subject: str
    dn: str
    device: str | None
    fields: list[FieldChange]


@dataclass(frozen=True)
class _Raw:
    """A filter with matching rules that only a server knows."""

    text: str

    def matches(self, entry: Entry) -> bool:
        return False

    def __str__(self) -> str:
        return self.text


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
            values = tuple(value for value in after.get(attribute) if given and value not in given)
        else:
            values = (*(after.get(attribute) if rest[:1] != b"=" or attribute in replaced else ()), *given)
            replaced.add(attribute)
        after = after.updated({attribute: values})
    return before, after


def _change(store: Store, record: Entry) -> LoggedChange:
    before, after = _values(record)
    dn, action = before.dn, _ACTIONS[record.text("reqType")]
    fields = field_changes(before, after)
    if action == "rename":
        fields = [FieldChange(field="name", old=[dn.name], new=[DN.parse(record.text("reqNewRDN")).name])]
    device = store.layout.device_of(dn)
    known = after if after.classes else before
    if device and not known.classes:  # The record of a modification has only the attributes that changed.
        kind = (
            schema.DEVICE
            if dn == device
            else {schema.TITLE: schema.AE, "dicomHostname": schema.CONNECTION}.get(dn.rdn[0][0], "top")
        )
        known = Entry.new(dn, kind)
    time = datetime.strptime(record.text("reqStart")[:14], "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    user = record.text("reqAuthzID") or "anonymous"
    return LoggedChange(
        time.isoformat(), user, action, describe(known), str(dn), device.name if device else None, fields
    )


def _search(store: Store, condition: str) -> list[Entry]:
    found = store.search(_LOG, Scope.CHILDREN, _Raw(f"(&(objectClass=auditWriteObject){condition})"))
    return sorted(
        (each for each in found if each.text("reqType") in _ACTIONS),
        key=lambda each: each.text("reqStart"),
        reverse=True,
    )


def _of_device(store: Store, dn: DN, limit: int) -> list[Entry]:
    """Follows the device back through its earlier names."""
    records: list[Entry] = []
    until = ""
    while len(records) < limit:
        mine = f"(reqDN:dnSubtreeMatch:={escape(str(dn))})(reqNewRDN={escape(dn.rdn_text)})"
        for record in _search(store, f"(|{mine}){until}"):
            records.append(record)
            if (former := DN.parse(record.text("reqDN"))).parent == dn.parent and former != dn:
                dn, until = former, f"(!(reqStart>={record.text('reqStart')}))"
                break
        else:
            break
    return records


def changes(store: Store, device: str | None = None, *, limit: int = 100) -> list[LoggedChange]:
    """The server's record of one device, or of everything, newest first. Only admins may read it."""
    try:
        if not store.search(_LOG, Scope.BASE, attributes=["1.1"]):
            raise NotFoundError(
                f"{store.url} keeps no log of changes. A writer that dcmconf runs does; "
                "a file or a replica does not."
            )
    except DeniedError:
        raise DeniedError("Only an admin may read the server's log of changes.") from None
    if device is not None:
        records = _of_device(store, store.layout.device(device), limit)
    else:
        for window in _WINDOWS:  # The log may hold years.
            records = _search(
                store, f"(reqStart>={datetime.now(UTC) - window:%Y%m%d%H%M%S}Z)" if window else ""
            )
            if len(records) >= limit:
                break
    return [_change(store, record) for record in records[:limit]]
