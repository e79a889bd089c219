"""Active Directory, with the schema of `ad_schema`.

It names an entry by one attribute that its class fixes. So what dcm4che names by host and port, or by SOP
class and role, has a cn there that spells those values after an @; and its DNs are translated both ways.
"""

import hashlib
import uuid
from collections.abc import Iterator, Sequence

from dcmconf.store.dialects import ad_schema
from dcmconf.store.dialects.ad_schema import FULL_NAME
from dcmconf.store.dialects.base import NO_ATTRIBUTES, UUID, Dialect, is_of_lease, without, without_top
from dcmconf.tree import filters, schema
from dcmconf.tree.change import Add, Change, Rename
from dcmconf.tree.dn import DN, RDN
from dcmconf.tree.entry import Entry, Values
from dcmconf.tree.filters import Equals, Filter
from dcmconf.tree.rules import Subschema

_CAPABILITIES = ("1.2.840.113556.1.4.800", "1.2.840.113556.1.4.1851")  # A domain controller, and AD LDS.
MAX_CN = 64
_MARK = "@"
_HOST, _PORT, _SOP_CLASS, _ROLE = "dicomHostname", "dicomPort", "dicomSOPClass", "dicomTransferRole"
_CLASSES = {"applicationProcess": ad_schema.ENTRY, "pkiUser": ad_schema.CERTIFICATE_HOLDER}
_CLASSES_OUT = {ours.lower().encode(): theirs.encode() for ours, theirs in _CLASSES.items()}
_CLASSES_IN = {theirs.lower().encode(): ours.encode() for ours, theirs in _CLASSES.items()}
_LEASE = {"description": ad_schema.HEADER, "l": ad_schema.NOTICE, "ou": ad_schema.INTENT}
_CERTIFICATE = schema.CERTIFICATE.removesuffix(";binary")
_REFERENCES = [name for name, each in schema.KNOWN.items() if each.kind == "dn" and name != "seeAlso"]


def _spelt(rdn: RDN) -> str | None:
    """The cn that stands for an RDN, however long; None for one that stays as it is."""
    values = dict(rdn)
    if values.keys() == {_SOP_CLASS, _ROLE}:
        return f"{_MARK}{values[_ROLE]} {values[_SOP_CLASS]}"
    if values.keys() in ({_HOST}, {_HOST, _PORT}):
        return f"{_MARK}{values.get(_PORT, '-')} {values[_HOST]}"
    if values.keys() == {"cn"}:
        return _MARK + values["cn"] if _unspelt(values["cn"]) != rdn else values["cn"]
    return None


def _unspelt(cn: str) -> RDN:
    word, _, rest = cn.removeprefix(_MARK).partition(" ")
    if cn.startswith(_MARK * 2):
        return (("cn", cn[1:]),)
    if cn.startswith(_MARK) and rest:
        if word.upper() in ("SCU", "SCP"):
            return (_SOP_CLASS, rest), (_ROLE, word)
        if word.isdecimal():
            return (_HOST, rest), (_PORT, word)
        if word == "-":
            return ((_HOST, rest),)
    return (("cn", cn),)


def _shortened(cn: str) -> str:
    if len(cn) <= MAX_CN:
        return cn
    return f"{cn[: MAX_CN - 9]}~{hashlib.sha256(cn.lower().encode()).hexdigest()[:8]}"


def _dn_out(dn: DN) -> DN:
    if not dn.depth:
        return dn
    parent, cn = _dn_out(dn.parent), _spelt(dn.rdn)
    rdn = dn.rdn if cn is None else (("cn", _shortened(cn)),)
    return dn if parent is dn.parent and rdn == dn.rdn else DN(rdn, parent)


def _dn_in(dn: DN) -> DN:
    if f"cn={_MARK}" not in dn.key:
        return dn
    return DN(_unspelt(dn.name) if dn.rdn[0][0] == "cn" else dn.rdn, _dn_in(dn.parent))


def _classes(values: Values, table: dict[bytes, bytes]) -> Values:
    return tuple(table.get(each.lower(), each) for each in values)


class ActiveDirectory(Dialect):
    name = "Active Directory"
    key = "ad"
    own_attributes = frozenset(
        """name distinguishedname objectguid objectcategory instancetype whencreated whenchanged usncreated
        usnchanged ntsecuritydescriptor dscorepropagationdata showinadvancedviewonly systemflags isdeleted
        isrecycled lastknownparent iscriticalsystemobject replpropertymetadata memberof managedobjects
        ms-ds-consistencyguid ms-ds-creatorsid msds-lastknownrdn""".split()
    )
    folds_titles = True
    compares_any_value = True
    finds_by_dn = False

    @staticmethod
    def recognises(dse: Entry) -> bool:
        return not set(_CAPABILITIES).isdisjoint(dse.texts("supportedCapabilities"))

    def contexts(self) -> list[DN]:
        """The others hold its own configuration, its schema and DNS."""
        own = [dn for dn in super().contexts() if "cn=configuration" not in dn.key]
        return self.dse.references("defaultNamingContext") or own

    def account(self, name: str) -> str | None:
        for domain in self.dse.references("defaultNamingContext"):
            return f"{name}@" + ".".join(domain.ancestor(depth).name for depth in range(domain.depth, 0, -1))
        return None

    def adapt(self, subschema: Subschema) -> Subschema:
        subschema.references = {name.lower() for name in _REFERENCES if name.lower() in subschema.attributes}
        if top := subschema.classes.get("top"):
            top.must = ["objectclass"]  # It supplies the others itself.
        for ours, theirs in _CLASSES.items():
            subschema.classes.pop(ours.lower(), None)
            if stand_in := subschema.classes.get(theirs.lower()):
                subschema.classes[ours.lower()] = stand_in
        return subschema

    def objections(self, changes: Sequence[Change]) -> Iterator[tuple[Entry, str]]:
        for change in changes:
            if not isinstance(change, Add | Rename):
                continue
            entry = change.entry.renamed(change.to) if isinstance(change, Rename) else change.entry
            cn, attributes = _spelt(entry.dn.rdn), [name for name, _ in entry.dn.rdn]
            fixed = next((name for kind, name in ad_schema.NAMED_BY.items() if entry.is_a(kind)), None)
            if attributes != [fixed] if fixed else cn is None and len(attributes) > 1:
                yield entry, f"names such an entry by {fixed or 'cn'} alone."
            elif cn and len(cn) > MAX_CN and not entry.is_a(schema.CAPABILITY):
                how = (
                    ""
                    if entry.get("cn")
                    else " With none, it goes by its address; see 'connection set --name'."
                )
                yield entry, f"allows {MAX_CN} characters in its name.{how}"
            elif cn and len(entry.get("cn")) > (attributes == ["cn"]):
                yield entry, "allows no cn other than the one that names an entry."

    def can_rename(self, old: DN, new: DN) -> bool:
        """Renaming changes the cn, and not the values that it spells."""
        return all(
            _dn_out(dn).rdn == dn.rdn or _spelt(dn.rdn) == _MARK + dn.name for dn in (old, new)
        ) and all(len(_spelt(dn.rdn) or "") <= MAX_CN for dn in (old, new))

    def dn_out(self, dn: DN) -> DN:
        return _dn_out(dn)

    def filter_out(self, condition: Filter) -> Filter:
        def translated(term: Filter) -> Filter:
            if isinstance(term, Equals) and term.attribute == "objectClass":
                return Equals(term.attribute, _CLASSES.get(term.value, term.value))
            if isinstance(term, Equals) and term.attribute in _REFERENCES:
                return Equals(term.attribute, str(_dn_out(DN.parse(term.value))))
            return term

        return filters.rewritten(condition, translated)

    def attributes_out(self, attributes: Sequence[str]) -> Sequence[str]:
        if not attributes or "*" in attributes:
            return ["*"]
        more = {**_LEASE, UUID: "objectGUID", schema.CERTIFICATE: _CERTIFICATE}
        named = [name for name in attributes if name != NO_ATTRIBUTES]
        return [*named, *(more[name] for name in named if name in more), FULL_NAME]

    def entry_out(self, entry: Entry) -> Entry:
        names = {schema.CERTIFICATE: _CERTIFICATE, **(_LEASE if is_of_lease(entry.dn) else {})}
        attributes = {
            names.get(name, name): values for name, values in entry.redirected(_dn_out).attributes.items()
        }
        changes = {"objectClass": _classes(entry.get("objectClass"), _CLASSES_OUT)}
        if (cn := _spelt(entry.dn.rdn)) is not None:
            changes["cn"] = (_shortened(cn).encode(),)
            changes[FULL_NAME] = (cn.encode(),) if len(cn) > MAX_CN else ()
        return Entry(_dn_out(entry.dn), attributes).updated(changes)

    def entries_in(self, entries: list[Entry], asked: Sequence[str]) -> list[Entry]:
        return [self.entry_in(entry, UUID in asked) for entry in entries]

    @classmethod
    def entry_in(cls, stored: Entry, with_uuid: bool = False) -> Entry:
        dn, full_name = _dn_in(stored.dn), stored.text(FULL_NAME)
        if full_name and _shortened(full_name) == stored.dn.name:
            dn = DN(_unspelt(full_name), dn.parent)
        changes = {"objectClass": _classes(stored.get("objectClass"), _CLASSES_IN), FULL_NAME: ()}
        if dn.rdn != stored.dn.rdn:
            changes["cn"] = tuple(value.encode() for name, value in dn.rdn if name == "cn")
        if is_of_lease(dn):
            for ours, theirs in _LEASE.items():
                changes |= {ours: stored.get(theirs), theirs: ()}
        if with_uuid and len(guid := b"".join(stored.get("objectGUID"))) == 16:
            changes[UUID] = (str(uuid.UUID(bytes_le=guid)).encode(),)
        entry = Entry(dn, without(stored, cls.own_attributes).attributes).updated(changes)
        return without_top(entry.redirected(_dn_in))
