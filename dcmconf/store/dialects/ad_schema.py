"""The schema as Active Directory takes it. No definition can be changed or removed once a forest has it."""

import base64
import uuid
from collections.abc import Iterator

from dcmconf.errors import InvalidInputError
from dcmconf.tree import schema
from dcmconf.tree.dn import DN
from dcmconf.tree.layout import PARENTS
from dcmconf.tree.schema import MANY, ONE, Attribute, ObjectClass

PERMANENT = (
    "A change to Active Directory's schema is permanent, and holds for the whole forest: it cannot be "
    "removed. Try it on a copy first."
)
PLACEHOLDER = "DC=X"
_UUID = uuid.UUID(int=int(schema.EXTENSION_ARC.removeprefix("2.25.")))
# The same UUID as the extension's own arc, which Active Directory refuses, in Microsoft's form.
ARC = "1.2.840.113556.1.8000.2554." + ".".join(
    str(int(_UUID.hex[start:end], 16))
    for start, end in ((0, 4), (4, 8), (8, 12), (12, 16), (16, 20), (20, 26), (26, 32))
)

# It keeps applicationProcess for itself, lacks pkiUser, and allows little in description, l and ou.
ENTRY, CERTIFICATE_HOLDER = "dcmconfEntry", "dcmconfCertificateHolder"
HEADER, NOTICE, INTENT, FULL_NAME = "dcmconfHeader", "dcmconfNotice", "dcmconfIntent", "dcmconfFullName"
_STAND_IN_ATTRIBUTES = (
    Attribute(HEADER, "exact", MANY, "Who holds the lease of dcmconf"),
    Attribute(NOTICE, "exact", ONE, "Which answers the write under way changes"),
    Attribute(INTENT, "exact", ONE, "The write under way"),
    Attribute(FULL_NAME, "text", ONE, "A name that is too long for cn"),
)
_STAND_IN_CLASSES = (
    ObjectClass(ENTRY, "cn", f"{HEADER} {NOTICE} {INTENT}", "Stands in for applicationProcess"),
    ObjectClass(CERTIFICATE_HOLDER, "", "userCertificate", "Stands in for pkiUser"),
)

_UNICODE, _IA5 = ("2.5.5.12", 64), ("2.5.5.5", 22)
# A DN attribute would have to name what exists, and would be rewritten behind a plan's back. So it is text.
_SYNTAX: dict[schema.Kind, tuple[str, int]] = {
    "text": _UNICODE,
    "dn": _UNICODE,
    "exact": _IA5,
    "oid": _IA5,
    "bool": ("2.5.5.8", 1),
    "int": ("2.5.5.9", 2),
    "binary": ("2.5.5.10", 4),
}
NAMED_BY = {schema.DEVICE: schema.DEVICE_NAME, schema.AE: schema.TITLE, schema.RESERVATION: schema.TITLE}
_PLACES = {
    **{schema.CLASSES[name].name: [parent] for name, parent in PARENTS.items()},
    schema.ROOT: ["domainDNS", "organizationalUnit", "container"],
    ENTRY: [schema.ROOT, schema.DEVICE, ENTRY],
}
# Domain admins and the system may do all, and whoever has signed in may read.
_RIGHTS = "D:(A;;RPWPCRCCDCLCLORCWOWDSDDTSW;;;DA)(A;;RPWPCRCCDCLCLORCWOWDSDDTSW;;;SY)(A;;RPLCLORC;;;AU)"
_RELOAD = "dn:\nchangetype: modify\nadd: schemaUpdateNow\nschemaUpdateNow: 1\n-\n"


def _record(name: str, purpose: str, container: str, *lines: tuple[str, object]) -> str:
    guid = base64.b64encode(uuid.uuid5(_UUID, name).bytes_le).decode()
    return (
        f"dn: CN={name},{container}\nchangetype: add\n"
        + "".join(f"{attribute}: {value}\n" for attribute, value in lines)
        + f"lDAPDisplayName: {name}\nadminDescription: {purpose}\nschemaIDGUID:: {guid}\n"
    )


def _attribute(each: Attribute, oid: str, container: str) -> str:
    # Only Unicode can name an entry.
    syntax, om_syntax = _UNICODE if each.name == schema.TITLE else _SYNTAX[each.kind]
    return _record(
        each.name,
        each.purpose,
        container,
        ("objectClass", "attributeSchema"),
        ("attributeID", oid),
        ("attributeSyntax", syntax),
        ("oMSyntax", om_syntax),
        ("isSingleValued", "TRUE" if each.single else "FALSE"),
        ("searchFlags", int(each.name in (*schema.INDEXED, schema.CONNECTION_REFERENCE))),
    )


def _class(each: ObjectClass, oid: str, container: str) -> str:
    lines: list[tuple[str, object]] = [
        ("objectClass", "classSchema"),
        ("governsID", oid),
        ("subClassOf", "top"),
        ("objectClassCategory", 1 if each.name in _PLACES else 3),
        ("rDNAttID", NAMED_BY.get(each.name, "cn")),
        *(("mustContain", name) for name in each.must.split()),
        *(("mayContain", name) for name in each.may.split()),
    ]
    if each.name == schema.CAPABILITY:
        lines.append(("mayContain", FULL_NAME))
    if each.name in _PLACES:
        lines += [("possSuperiors", name) for name in _PLACES[each.name] if name != each.name]
        lines.append(("defaultSecurityDescriptor", _RIGHTS))
    return _record(each.name, each.purpose, container, *lines)


def _addition(object_class: str, container: str, attribute: str, value: str) -> str:
    return (
        f"dn: CN={object_class},{container}\nchangetype: modify\nadd: {attribute}\n{attribute}: {value}\n-\n"
    )


def records(base: DN | None) -> Iterator[str]:
    if base and (not str(base).isascii() or {name for name, _ in base.ancestor(1).rdn} != {"dc"}):
        raise InvalidInputError(f"{str(base)!r} is not the DN of a domain, such as DC=hospital,DC=example.")
    container = f"CN=Schema,CN=Configuration,{base or PLACEHOLDER}"
    yield (
        f"# For Active Directory. Load it with ldapmodify or ldifde, as a schema admin.\n# {PERMANENT}\n"
        "# Each definition is an entry of its own, so 'ldapmodify -c' adds those that a later "
        "release brings.\n"
    )
    groups = (
        (f"{ARC}.1", _STAND_IN_ATTRIBUTES, ()),
        (schema.STANDARD_ARC, schema.STANDARD_ATTRIBUTES, schema.STANDARD_CLASSES),
        (ARC, schema.EXTENSION_ATTRIBUTES, schema.EXTENSION_CLASSES),
        (f"{ARC}.1", (), _STAND_IN_CLASSES),
    )
    for arc, attributes, _ in groups:
        for number, attribute in enumerate(attributes, 1):
            yield _attribute(attribute, f"{arc}.3.{number}", container)
    yield _RELOAD
    for arc, _, classes in groups:
        for number, each in enumerate(classes, 1):
            yield _class(each, f"{arc}.4.{number}", container)
            if each.name in _PLACES:  # The next may name it as its superior.
                yield _RELOAD
    yield _addition(ENTRY, container, "possSuperiors", ENTRY)  # The parts of an intent lie below the lease.
    # An entry cannot gain an auxiliary class and its attributes in one change, unless it may have those
    # anyway.
    for each in schema.EXTENSION_CLASSES:
        for name in each.may.split():
            yield _addition(schema.EXTENDS[each.name], container, "mayContain", name)
    yield _RELOAD
