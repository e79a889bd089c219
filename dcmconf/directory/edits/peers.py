"""What becomes of AEs' preferred titles when a peer is unknown or goes."""

from collections.abc import Sequence

from dcmconf.directory.edits import registry
from dcmconf.directory.planning import dependents, guesses
from dcmconf.directory.planning.draft import Draft
from dcmconf.errors import ConflictError
from dcmconf.model.values import squeeze
from dcmconf.tree import schema
from dcmconf.tree.entry import Entry
from dcmconf.tree.layout import describe


def note_unknown(draft: Draft, titles: Sequence[str]) -> None:
    for title, holders in draft.holders(list(map(squeeze, titles))).items():
        if not holders:
            draft.notes.append(f"The peer {title!r} is not in the directory yet.")


def retire(draft: Draft, entry: Entry, *, keep_titles: bool, force: bool) -> None:
    """Remove a device or an AE, and deal with what depends on it."""
    draft.forced = force
    accounts = [each for each in draft.referrers(entry.dn) if each.dn.parent == draft.layout.accounts]
    removed = draft.remove(entry.dn)
    gone = dependents.gone_names(draft)
    found = dependents.left_dangling(draft, gone)
    users = list(dict.fromkeys(each.entry for each in found if each.is_preference))
    if not force and not all(each.is_preference for each in found):
        raise dependents.refusal(found)
    if users and not force:
        names = sorted(repr(user.text(schema.TITLE)) for user in users)
        listed = ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")
        raise ConflictError(
            f"The {describe(entry)} is a preferred peer of {listed}. Change those first, or say --force."
        )
    titles = [name.text for name in gone if name.kind == "title"]
    if keep_titles:
        for title in titles:
            registry.register(draft, title)
    else:
        for user in users:
            draft.put(_without(user, titles))
        registry.let_go(draft, removed)
    draft.notes += [f"The {describe(each)} still refers to what is removed." for each in accounts]
    guesses.note(draft, dependents.spelt(gone))


def _without(ae: Entry, titles: Sequence[str]) -> Entry:
    return ae.updated(
        {
            name: (title.encode() for title in ae.texts(name) if squeeze(title) not in titles)
            for name in schema.PREFERRED
        }
    )
