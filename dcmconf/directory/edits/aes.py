"""Writes to a device's AEs."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from dcmconf.directory.edits import peers, registry, upsert
from dcmconf.directory.edits.devices import require_plain
from dcmconf.directory.planning import dependents, guesses
from dcmconf.directory.planning.draft import Draft
from dcmconf.errors import ConflictError, InvalidInputError
from dcmconf.model import pairs, values
from dcmconf.model.keywords import AEFields, NewAEFields
from dcmconf.model.objects import NetworkAE, name_key
from dcmconf.model.profiles import profile
from dcmconf.model.values import squeeze
from dcmconf.tree import mapping, schema
from dcmconf.tree.dn import DN
from dcmconf.tree.layout import describe
from dcmconf.tree.references import Name

Lists = Mapping[str, Sequence[str]]


def add_ae(
    draft: Draft,
    /,
    device: str,
    title: str | None = None,
    *,
    template: str | None = None,
    use_reserved: bool = False,
    like: str | None = None,
    force: bool = False,
    **fields: Unpack[NewAEFields],
) -> str:
    """Add an AE to a device. `fields` are those of NetworkAE.

    What they do not give is taken from the device's AE `like`; on a dcm4chee archive by default its main AE.
    """
    draft.forced = force
    parent = draft.device(device)
    sibling = upsert.sibling(draft, parent.dn, like) if like else None
    given: dict[str, Any] = {**fields}
    ae = NetworkAE(title=registry.claim(draft, title, template, use_reserved=use_reserved), **given)
    entry = upsert.put_ae(draft, parent.dn, ae, like=sibling)
    peers.note_unknown(draft, ae.preferred_called)
    return f"Add {describe(entry)}"


def set_ae(
    draft: Draft,
    title: str,
    /,
    *,
    add: Lists | None = None,
    remove: Lists | None = None,
    replace_peers: Mapping[str, str] | None = None,
    profiles: Sequence[str] = (),
    force: bool = False,
    **fields: Unpack[AEFields],
) -> str:
    """Change the given fields of an AE. `add` and `remove` change single values of its lists.

    `profiles` take the place of its capabilities.
    """
    draft.forced = force
    entry = draft.ae(title)
    current = mapping.read_device(draft.after, draft.device(entry.dn.parent.name)).ae(title)
    peers.note_unknown(draft, change(draft, entry.dn.parent, current, fields, add, remove, replace_peers))
    take_profiles(draft, entry.dn.parent, current.title, profiles)
    return f"Change {describe(entry)}"


def take_profiles(draft: Draft, device: DN, title: str, profiles: Sequence[str]) -> None:
    if profiles:
        ae = upsert.sibling(draft, device, title)
        upsert.put_capabilities(draft, ae.dn, profile(*values.several(profiles)), exact=True)


def change(
    draft: Draft,
    device: DN,
    current: NetworkAE,
    given: Mapping[str, Any],
    add: Lists | None,
    remove: Lists | None,
    replace_peers: Mapping[str, str] | None,
) -> list[str]:
    """Returns the peers that the AE has gained."""
    require_plain(given, "title", "capabilities")
    fields, title = {**_with_peers_replaced(current, replace_peers or {}), **given}, current.title
    if replace_peers and given.keys() & {"preferred_called", "services"}:
        raise InvalidInputError("Replace a peer in one change, and set peers or services in another.")
    if more := (add or {}).get("services"):
        services = pairs.parse_routes(fields.get("services"))
        for peer, named in pairs.parse_routes(list(more)).items():
            services[peer] = [*services.get(peer, current.services.get(peer, ())), *named]
        fields["services"] = services
    for field in {*(add or {})} - {"services"} | {*(remove or {})}:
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
    upsert.put_ae(draft, device, changed)
    return [peer for peer in changed.preferred_called if peer not in current.preferred_called]


def _with_peers_replaced(ae: NetworkAE, replacements: Mapping[str, str]) -> dict[str, Any]:
    """The new peer takes the place and the services of the old one."""
    new = {squeeze(old): values.parse_title(each) for old, each in replacements.items()}
    if new.keys().isdisjoint(map(squeeze, ae.preferred_called)):
        return {}
    services: dict[str, list[str]] = {title: [] for title in ae.services}
    for title, named in ae.services.items():
        services.setdefault(new.get(squeeze(title), title), []).extend(named)
    called = [new.get(squeeze(title), title) for title in ae.preferred_called]
    return {"preferred_called": called, "services": services}


def rename_ae(draft: Draft, old: str, new: str, *, use_reserved: bool = False, force: bool = False) -> str:
    """Give an AE another title. Its reservation, and whatever names it, follow."""
    draft.forced = force
    entry = draft.ae(old)
    key = squeeze(entry.text(schema.TITLE))
    if key != squeeze(old):
        raise InvalidInputError(f"{old!r} is only an alias of AE {key!r}.")
    if squeeze(new) == key and new.strip() != entry.text(schema.TITLE):
        raise ConflictError("Titles that differ only in spacing count as one. Go by way of another title.")
    if squeeze(new) == key:
        return f"Keep the title {key!r}"
    new = registry.claim(draft, new, use_reserved=use_reserved)
    upsert.store_entry(draft, entry.updated({schema.TITLE: [new.encode()]}))
    dependents.follow(draft, {Name.of("title", key): new})
    guesses.note(draft, [key])
    registry.let_go(draft, [entry])
    return f"Rename AE {key!r} to {new!r}"


def remove_ae(draft: Draft, title: str, *, keep_titles: bool = False, force: bool = False) -> str:
    """Remove an AE and release its title. `force` goes ahead although something depends on it."""
    entry = draft.ae(title, to_remove=True)
    peers.retire(draft, entry, keep_titles=keep_titles, force=force)
    return f"Remove {describe(entry)}"
