"""LDIF into a draft: rebased, merged or pruned, and with the registry kept whole."""

import hashlib
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from dcmconf.directory.edits import registry
from dcmconf.directory.importing import clashes, dumps, replay
from dcmconf.directory.planning.draft import Draft
from dcmconf.engine.header import header_of
from dcmconf.errors import InvalidInputError, raise_all
from dcmconf.formats import ldif_reader
from dcmconf.formats.ldif_reader import Record
from dcmconf.formats.source import Source
from dcmconf.model.values import count, squeeze
from dcmconf.tree import dcm4che, mapping, schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.layout import Layout
from dcmconf.tree.rules import Subschema
from dcmconf.tree.staging import is_marker
from dcmconf.tree.tree import Tree, in_order


def source_layout(records: list[Record], name: str, ours: Layout | None) -> Layout | None:
    """The DICOM tree that a file is about."""
    entries = [record.entry for record in records]
    roots = {entry.dn for entry in entries if entry.is_a(schema.ROOT)}
    for dn in {entry.dn.parent for entry in entries} | {
        record.entry.dn for record in records if record.kind == "modify"
    }:
        while dn.depth and dn not in roots:
            if Layout.under(dn).root == dn:
                roots.add(dn)
            dn = dn.parent
    if ours and ours.root in roots and len(roots) == 1:
        return ours
    if len(roots) > 1:
        raise InvalidInputError(
            f"{name} has entries of {len(roots)} DICOM trees; check the DNs, or split it:",
            sorted(map(str, roots)),
        )
    return Layout.at(roots.pop(), entries) if roots else ours


def _rebaser(theirs: Layout, ours: Layout) -> Callable[[DN], DN]:
    def rebase(dn: DN) -> DN:
        for old, new in (
            (theirs.devices, ours.devices),
            (theirs.registry, ours.registry),
            (theirs.root, ours.root),
        ):
            if dn.within(old):
                return dn.moved(old, new)
        return dn

    return rebase


def _rebased(record: Record, rebase: Callable[[DN], DN]) -> Record:
    def values(attribute: str, given: tuple[bytes, ...]) -> tuple[bytes, ...]:
        return Entry(record.entry.dn, {attribute: given}).redirected(rebase).get(attribute)

    return replace(
        record,
        entry=record.entry.redirected(rebase).renamed(rebase(record.entry.dn)),
        modifications=[
            each._replace(values=values(each.attribute, each.values)) for each in record.modifications
        ],
        new_dn=record.new_dn and rebase(record.new_dn),
    )


def load(
    draft: Draft,
    source: Source,
    *,
    prune: bool,
    comparing: bool,
    outside_files: bool,
    other_site: bool,
    force: bool,
) -> str:
    """Returns a digest of the file, if running it a second time would do something else."""
    every, problems = ldif_reader.parse(source, outside_files=outside_files)
    theirs = source_layout(every, source.name, draft.layout) or draft.layout
    for record in every:
        if record.entry.dn == theirs.lease and header_of(record.entry).intent:
            raise InvalidInputError(
                f"{source.at(record.line)}: this was dumped in the middle of a write, and may hold half. "
                "Use 'dcmconf export', or delete this entry to take the file as it is."
            )
    every = [each for each in every if not (each.entry.dn.within(theirs.lease) or is_marker(each.entry))]
    records = [record for record in every if record.entry.dn.within(theirs.root)]
    draft.notes += [
        f"{source.at(record.line)}: skipped {record.entry.dn}, which is outside the DICOM tree."
        for record in every
        if not record.entry.dn.within(theirs.root)
    ]
    records = dumps.in_standard_terms(records, draft.store, draft.notes)
    if theirs != draft.layout:
        records = [_rebased(record, _rebaser(theirs, draft.layout)) for record in records]
        draft.notes.append(f"Rebased from {theirs.root.parent} to {draft.layout.root.parent}.")
    content = all(record.kind == "content" for record in records)
    if prune and not problems and not (records and (content or comparing)):
        raise InvalidInputError(
            "That needs a file of whole entries of a DICOM tree; "
            f"{source.name} has {'changes' if records else 'none'}."
        )
    if other_site and any(record.kind not in ("content", "add") for record in records):
        raise InvalidInputError(
            f"{source.name} changes or deletes entries, which another site's file must not do here."
        )
    prune = prune and content
    draft.places.update((record.new_dn or record.entry.dn, source.at(record.line)) for record in records)
    if prune:
        draft.load_all()
    draft.load(dn for record in records for dn in (record.entry.dn, record.new_dn) if dn)
    conflicts = replay.replay(draft, source, records, problems, exact=prune)
    if prune:
        _prune(draft, records)
    _register(draft, records)
    if problems:
        raise_all([*problems, *conflicts, *draft.faults(draft.changes())], "nothing was written")
    if other_site or (theirs != draft.layout and not (force or prune)):
        clashes.keep_site_settings(draft, even_none=other_site)
    if (other_site or theirs != draft.layout) and not (force or prune):
        outline = Tree(record.entry for record in records if not record.entry.is_a(schema.CAPABILITY))
        clashes.refuse_namesakes(draft, mapping.read_devices(outline), reservations=other_site)
    replay.refuse(draft, conflicts)
    if any(record.kind in ("delete", "rename") for record in records):
        return hashlib.sha256(source.data).hexdigest()
    return ""


def _prune(draft: Draft, records: list[Record]) -> None:
    wanted = {entry.dn for entry in draft.layout.containers()}
    wanted |= {each.root(draft.layout.root).dn for each in dcm4che.REGISTRIES}
    for record in records:
        dn = record.entry.dn
        while dn.depth and dn not in wanted:
            wanted.add(dn)
            dn = dn.parent
    for entry in [entry for entry in draft.after if entry.dn not in wanted]:
        draft.remove(entry.dn)


def _register(draft: Draft, records: list[Record]) -> None:
    """Every AE that the file touches has its registry entry afterwards, and none in use loses one."""
    named = {record.new_dn or record.entry.dn for record in records}
    aes = [
        entry
        for entry in draft.after
        if entry.is_a(schema.AE) and (entry.dn in named or entry.dn not in draft.before)
    ]
    titles = [entry.text(schema.TITLE) for entry in aes]
    released = [
        squeeze(entry.text(schema.TITLE))
        for entry in draft.before
        if entry.is_a(schema.RESERVATION) and entry.dn not in draft.after
    ]
    titles += [title for title, holders in draft.holders(released).items() if holders]
    draft.load(draft.layout.reservation(title).dn for title in titles if title)
    for entry in aes:
        if (title := entry.text(schema.TITLE)) and entry.dn in draft.places:
            draft.places.setdefault(draft.layout.reservation(title).dn, draft.places[entry.dn])
    for title in titles:
        registry.register(draft, title)


def drop_what_cannot_be_held(draft: Draft) -> None:
    """A file store holds anything, so there the measure is the schema that dcmconf ships."""
    subschema = draft.store.subschema() or Subschema.shipped()
    dropped: Counter[str] = Counter()
    for entry in in_order(entry for entry in draft.after if entry is not draft.before.get(entry.dn)):
        existing = draft.before.get(entry.dn) or Entry(entry.dn, {})
        if entry.dn not in draft.after:
            continue
        classes, attributes = subschema.misfits(entry)
        if not existing.attributes and not subschema.can_place(entry):
            dropped[f"entries of class {'+'.join(entry.texts('objectClass'))}, with all below them"] += 1
            draft.remove(entry.dn)
            continue
        classes = [name for name in classes if not existing.is_a(name)]
        attributes = [name for name in attributes if entry.get(name) != existing.get(name)]
        dropped.update(
            [*(f"class {name}" for name in classes), *(f"attribute {name}" for name in attributes)]
        )
        kept = (name.encode() for name in entry.texts("objectClass") if name not in classes)
        draft.put(entry.updated({"objectClass": kept, **{name: existing.get(name) for name in attributes}}))
    draft.notes += [f"Dropped {what} ({count(number, 'time')})." for what, number in sorted(dropped.items())]
