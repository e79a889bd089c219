"""Writes to a device's AEs."""

from collections.abc import Mapping, Sequence
from typing import Any

from dcmconf.directory.edits import peers, registry, upsert
from dcmconf.directory.edits.devices import require_plain
from dcmconf.directory.planning.draft import Draft
from dcmconf.errors import InvalidInputError
from dcmconf.model import values
from dcmconf.model.objects import NetworkAE, name_key
from dcmconf.model.values import squeeze
from dcmconf.store.base import Scope
from dcmconf.tree import mapping, schema
from dcmconf.tree.filters import Equals
from dcmconf.tree.layout import describe

_ACCEPTED_CALLERS = "dcmAcceptedCallingAETitle"  # dcm4che rejects all others.


def add_ae(
    draft: Draft,
    /,
    device: str,
    title: str | None = None,
    *,
    template: str | None = None,
    use_reserved: bool = False,
    **fields: Any,
) -> str:
    """Add an AE to a device. `fields` are those of NetworkAE."""
    parent = draft.device(device)
    ae = NetworkAE(title=registry.claim(draft, title, template, use_reserved=use_reserved), **fields)
    entry = upsert.put_ae(draft, parent.dn, ae)
    peers.note_unknown(draft, ae.preferred_called)
    return f"Add {describe(entry)}"


def set_ae(
    draft: Draft,
    title: str,
    /,
    *,
    add: Mapping[str, Sequence[str]] | None = None,
    remove: Mapping[str, Sequence[str]] | None = None,
    **fields: Any,
) -> str:
    """Change the given fields of an AE. `add` and `remove` change single values of its lists."""
    require_plain(fields, "title", "capabilities")
    entry = draft.ae(title)
    current = mapping.read_device(draft.after, draft.device(entry.dn.parent.name)).ae(title)
    for field in {*(add or {}), *(remove or {})}:
        present = fields.get(field, getattr(current, field, None))
        if not isinstance(present, list):
            raise InvalidInputError(f"An AE has no list {field!r}.")
        key = name_key if field in ("connections", "clusters") else squeeze
        unwanted = {key(value) for value in values.several((remove or {}).get(field, ()))}
        extra = [
            value
            for value in values.several((add or {}).get(field, ()))
            if key(value) not in map(key, present)
        ]
        fields[field] = [value for value in (*present, *extra) if key(value) not in unwanted]
    if fields.get("connections") == []:
        raise InvalidInputError(f"AE {title!r} must keep at least one connection.")
    changed = NetworkAE(title="-", **fields).model_copy(update={"title": current.title})
    upsert.put_ae(draft, entry.dn.parent, changed)
    peers.note_unknown(
        draft, [peer for peer in changed.preferred_called if peer not in current.preferred_called]
    )
    return f"Change {describe(entry)}"


def rename_ae(draft: Draft, old: str, new: str, *, use_reserved: bool = False) -> str:
    """Give an AE another title. Its reservation, and other AEs' preferred titles, follow."""
    entry = draft.ae(old)
    key = squeeze(entry.text(schema.TITLE))
    if key != squeeze(old):
        raise InvalidInputError(f"{old!r} is only an alias of AE {key!r}.")
    if squeeze(new) == key:
        return f"Keep the title {key!r}"
    new = registry.claim(draft, new, use_reserved=use_reserved)
    upsert.store_entry(draft, entry.updated({schema.TITLE: [new.encode()]}))
    for user in peers.preferring(draft, [key]):
        draft.put(peers.retitled(user, {key: new}))
    mentions = set()
    for other in draft.after.subtree(entry.dn.parent):
        if squeeze(other.text(schema.TITLE)) == key:  # dcm4che's web applications name their AE.
            other = draft.put(other.updated({schema.TITLE: [new.encode()]}))
        mentions |= {name for name in other.attributes if "AE" in name and key.encode() in other.get(name)}
    if mentions:
        draft.notes.append(f"These settings of the vendor still name {key!r}: {', '.join(sorted(mentions))}.")
    accepting = Equals(_ACCEPTED_CALLERS, key)
    draft.notes += [
        f"The {describe(each)} accepts calls from {key!r} by its {_ACCEPTED_CALLERS}; add {new!r} there."
        for each in draft.store.search(draft.layout.devices, Scope.SUBTREE, accepting)
        if each.dn.parent != entry.dn.parent
    ]
    registry.let_go(draft, [entry])
    return f"Rename AE {key!r} to {new!r}"


def remove_ae(draft: Draft, title: str, *, keep_titles: bool = False, force: bool = False) -> str:
    """Remove an AE and release its title. With `force`, also from other AEs' preferred peers."""
    entry = draft.ae(title, to_remove=True)
    peers.retire(draft, entry, keep_titles=keep_titles, force=force)
    return f"Remove {describe(entry)}"
