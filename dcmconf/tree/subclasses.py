"""Entries of classes that a vendor has derived from the standard's, as H.1.1 and H.1.3 allow.

A server need not list an entry's superclasses, so they are added where an entry comes in.
"""

from collections.abc import Iterable

from dcmconf.tree import schema
from dcmconf.tree.entry import Entry
from dcmconf.tree.rules import Subschema

_STANDARD = frozenset(each.name.lower() for each in schema.STANDARD_CLASSES)
# Known not to be derived from the standard's; so reading them needs no look at the server's schema.
_UNRELATED = frozenset(
    "top applicationprocess pkiuser organization organizationalunit dcobject domain groupofnames".split()
)
_DCM4CHE = ("dcm", "hl7")
_TELLTALES = {
    schema.DEVICE: (schema.DEVICE_NAME, schema.INSTALLED),
    schema.AE: (schema.TITLE, "dicomAssociationInitiator", "dicomAssociationAcceptor"),
    schema.CONNECTION: ("dicomHostname",),
    schema.CAPABILITY: ("dicomSOPClass", "dicomTransferRole", "dicomTransferSyntax"),
}


def _is_doubtful(classes: frozenset[str]) -> bool:
    if classes & _STANDARD:
        return False
    return any(not name.startswith(_DCM4CHE) for name in classes - _UNRELATED)


def may_be_among(entries: Iterable[Entry]) -> bool:
    samples = {entry.attributes.get("objectClass"): entry for entry in entries}
    return any(_is_doubtful(entry.classes) for entry in samples.values())


def with_superclasses(entry: Entry, subschema: Subschema) -> Entry:
    if _is_doubtful(entry.classes):
        for name in _STANDARD.intersection(subschema.lineage(entry.classes)):
            entry = entry.with_class(schema.CLASSES[name].name)
    return entry


def with_evident_class(entry: Entry) -> Entry:
    """With no schema to ask, an entry that has all that a standard class demands is taken for one."""
    if _is_doubtful(entry.classes):
        for name, attributes in _TELLTALES.items():
            if all(map(entry.get, attributes)):
                return entry.with_class(name)
    return entry
