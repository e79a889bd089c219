"""The schema, the extension and the indexes, as LDIF that each server loads with ldapmodify."""

import re
from collections.abc import Iterator

from dcmconf.errors import InvalidInputError
from dcmconf.store.dialects import ad_schema
from dcmconf.tree import schema
from dcmconf.tree.dn import DN, escape

_INDEXED = (*schema.INDEXED, schema.CONNECTION_REFERENCE)
_ADDING = (
    "# Each definition is a change of its own, so 'ldapmodify -c' adds those that a later release brings."
)


def _definitions(target: str, attribute_types: str, object_classes: str) -> Iterator[str]:
    for extension in (False, True):
        for name, group in zip((attribute_types, object_classes), schema.definitions(extension), strict=True):
            for clauses in group:
                text = "\n  ".join(filter(None, clauses))
                yield f"dn: {target}\nchangetype: modify\nadd: {name}\n{name}: ( {text} )\n"


def _openldap(database: str) -> Iterator[str]:
    yield "# For OpenLDAP with cn=config. Load it with: ldapmodify -Y EXTERNAL -H ldapi:/// -f FILE\n"
    for extension in (False, True):
        _, dn, rest = schema.render(extension=extension, ldif=True).split("\n", 2)
        yield f"{dn}\nchangetype: add\n{rest}"
    indexes = "".join(f"olcDbIndex: {name} eq\n" for name in _INDEXED)
    yield f"dn: olcDatabase={database},cn=config\nchangetype: modify\nadd: olcDbIndex\n{indexes}"


def _dirsrv(database: str) -> Iterator[str]:
    yield f"# For 389 Directory Server. Load it with ldapmodify, as the Directory Manager.\n{_ADDING}\n"
    yield from _definitions("cn=schema", "attributeTypes", "objectClasses")
    for name in _INDEXED:
        yield (
            f"dn: cn={name},cn=index,cn={database},cn=ldbm database,cn=plugins,cn=config\nchangetype: add\n"
            f"objectClass: nsIndex\ncn: {name}\nnsSystemIndex: false\nnsIndexType: eq\n"
        )


def _apacheds(database: str) -> Iterator[str]:
    yield (
        "# For ApacheDS. Load it with ldapmodify, as uid=admin,ou=system. The indexes count from the next "
        f"start.\n{_ADDING}\n"
    )
    yield from _definitions("cn=schema", "attributeTypes", "objectClasses")
    partition = f"ads-partitionId={database},ou=partitions,ads-directoryServiceId=default,ou=config"
    for name in _INDEXED:
        yield (
            f"dn: ads-indexAttributeId={name},ou=indexes,{partition}\nchangetype: add\n"
            f"objectClass: ads-jdbmIndex\nads-indexAttributeId: {name}\nads-indexHasReverse: FALSE\n"
            "ads-enabled: TRUE\n"
        )


# With the name that each gives its first database.
_SERVERS = {
    "openldap": (_openldap, "{1}mdb"),
    "389": (_dirsrv, "userroot"),
    "apacheds": (_apacheds, "example"),
}


def render(server: str, *, database: str | None = None, base: DN | None = None) -> str:
    """`database` gets the indexes. `base` is the root domain of an Active Directory forest."""
    if server == "ad":
        if database:
            raise InvalidInputError("Active Directory has no databases to choose from; leave --database out.")
        return "\n".join(ad_schema.records(base))
    if base:
        raise InvalidInputError("Only Active Directory's schema needs --base-dn.")
    if database and not re.fullmatch(r"[\w{}. -]+", database, re.ASCII):
        raise InvalidInputError(f"{database!r} is not the name of a database.")
    records, usual = _SERVERS[server]
    return "\n".join(records(escape(database or usual)))
