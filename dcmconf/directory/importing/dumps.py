"""LDIF that a server's own tools have written, and that so has its ways."""

from dataclasses import replace

from dcmconf.formats.ldif_reader import Record
from dcmconf.store.base import Store
from dcmconf.store.dialects import OWN_ATTRIBUTES
from dcmconf.store.dialects.active_directory import ActiveDirectory
from dcmconf.store.dialects.base import without
from dcmconf.tree import subclasses


def in_standard_terms(records: list[Record], store: Store, notes: list[str]) -> list[Record]:
    names = set().union(*(record.entry.attributes for record in records))
    names.update(each.attribute for record in records for each in record.modifications)
    if own := sorted(name for name in names if name.lower() in OWN_ATTRIBUTES):
        notes.append(f"Left out what is a server's own business: {', '.join(own)}.")
        records = list(map(_without_own, records))
    if subclasses.may_be_among(record.entry for record in records):
        known = store.subschema()
        for record in records:
            record.entry = (
                subclasses.with_superclasses(record.entry, known)
                if known
                else subclasses.with_evident_class(record.entry)
            )
    return records


def _without_own(record: Record) -> Record:
    entry = ActiveDirectory.entry_in(record.entry) if record.entry.get("instanceType") else record.entry
    modifications = [each for each in record.modifications if each.attribute.lower() not in OWN_ATTRIBUTES]
    return replace(record, entry=without(entry, OWN_ATTRIBUTES), modifications=modifications)
