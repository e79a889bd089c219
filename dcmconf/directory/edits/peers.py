"""Keeps AEs' preferred titles in step when a title changes or goes."""

from collections.abc import Mapping, Sequence

from dcmconf.directory.edits import registry
from dcmconf.directory.planning.draft import Draft
from dcmconf.directory.reads import queries
from dcmconf.errors import ConflictError
from dcmconf.model.objects import Device
from dcmconf.model.values import count, squeeze
from dcmconf.store.base import Scope
from dcmconf.tree import mapping, schema
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import AnyOf, Equals
from dcmconf.tree.layout import describe


def preferring(draft: Draft, titles: Sequence[str]) -> list[Entry]:
    """The AEs in the draft that prefer to call, or to be called by, one of `titles`."""
    if not titles:
        return []
    keys = set(map(squeeze, titles))
    if len(titles) > 100:
        draft.load_all()
    else:
        wanted = AnyOf(*(Equals(attribute, title) for title in titles for attribute in schema.PREFERRED))
        draft.load(
            entry.dn for entry in draft.store.search(draft.layout.devices, Scope.SUBTREE, wanted, ["1.1"])
        )
    return [entry for entry in draft.after if keys & preferred(entry)]


def preferred(entry: Entry) -> set[str]:
    return {squeeze(title) for name in schema.PREFERRED for title in entry.texts(name)}


def retitled(entry: Entry, new_titles: Mapping[str, str | None]) -> Entry:
    """`entry` with its preferred titles replaced; those that map to None go."""
    replaced = {
        attribute: (new_titles.get(squeeze(title), title) for title in entry.texts(attribute))
        for attribute in schema.PREFERRED
    }
    return entry.updated(
        {
            name: dict.fromkeys(title.encode() for title in titles if title)
            for name, titles in replaced.items()
        }
    )


def note_unknown(draft: Draft, titles: Sequence[str]) -> None:
    for title, holders in draft.holders(list(map(squeeze, titles))).items():
        if not holders:
            draft.notes.append(f"The peer {title!r} is not in the directory yet.")


def _orphaned(draft: Draft, removed: Sequence[Entry]) -> list[str]:
    """The titles of the removed AEs that no other AE answers to."""
    titles = [title for each in removed if each.is_a(schema.AE) for title in queries.titles_of(each)]
    return [title for title, holders in draft.holders(titles).items() if not holders]


def note_bereft(draft: Draft) -> None:
    """After pruning, name the peers and certificates that are gone though something still counts on them."""
    gone = [entry for entry in draft.before if entry.dn not in draft.after]
    orphaned = set(_orphaned(draft, gone))
    certificates = {entry.dn for entry in gone if entry.get(schema.CERTIFICATE)}
    links = [mapping.attribute_of(Device, name) for name in ("node_certificates", "authorized_certificates")]
    for entry in draft.after if orphaned or certificates else ():
        draft.notes += [
            f"The {describe(entry)} still prefers {title!r}, which is removed."
            for name in schema.PREFERRED
            for title in entry.texts(name)
            if squeeze(title) in orphaned
        ]
        draft.notes += [
            f"The {describe(entry)} still refers to a certificate of {dn.parent.name!r}, which is removed. "
            "'dcmconf device rename' keeps certificates; a new name in a file does not."
            for name in links
            for dn in entry.references(name)
            if dn in certificates
        ]


def retire(draft: Draft, entry: Entry, *, keep_titles: bool, force: bool) -> None:
    """Remove a device or an AE, and deal with what depends on it."""
    outsiders = [each for each in draft.referrers(entry.dn) if not each.dn.within(entry.dn)]
    removed = draft.remove(entry.dn)
    orphaned = _orphaned(draft, removed)
    users = preferring(draft, orphaned)
    if users and not force:
        names = sorted(repr(user.text(schema.TITLE)) for user in users)
        listed = ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")
        raise ConflictError(
            f"The {describe(entry)} is a preferred peer of {listed}. Change those first, or say --force."
        )
    if users and keep_titles:
        draft.notes.append(f"{count(len(users), 'AE')} will still prefer the titles that stay reserved.")
    if keep_titles:
        for title in orphaned:
            registry.register(draft, title)
    else:
        for user in users:
            draft.put(retitled(user, dict.fromkeys(orphaned)))
        registry.let_go(draft, removed)
    outsiders = [each for each in outsiders if each.dn in draft.after]
    draft.notes += [f"The {describe(each)} still refers to what is removed." for each in outsiders]
