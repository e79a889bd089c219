"""The registry of unique AE titles (H.1.4.3.5). Creating an entry there is what makes a title one's own."""

from collections.abc import Iterable
from typing import NamedTuple

from dcmconf.directory.planning.draft import Draft, taken
from dcmconf.directory.reads import queries
from dcmconf.errors import ConflictError, InvalidInputError, NotFoundError
from dcmconf.model import values
from dcmconf.model.answers import Reservation
from dcmconf.model.base import unchecked
from dcmconf.model.values import squeeze
from dcmconf.store.base import Scope, Store
from dcmconf.tree import schema
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import AnyOf, Equals, of_class

WITH_TITLE = of_class(schema.RESERVATION, schema.AE)
_NAMING = ["objectClass", schema.TITLE, schema.ALIAS]


class Claim(NamedTuple):
    """A title that an AE of `device` has; or with no device, that the registry has."""

    title: str
    device: str | None
    reserved_for: str | None = None


def claims_in(entries: Iterable[Entry]) -> list[Claim]:
    found = []
    for entry in entries:
        if entry.is_a(schema.RESERVATION):
            found.append(Claim(entry.text(schema.TITLE), None, _reserved_for(entry)))
        if entry.is_a(schema.AE):
            own = (*entry.texts(schema.TITLE), *entry.texts(schema.ALIAS))
            found += (Claim(title, entry.dn.parent.name) for title in own)
    return found


def reservations(claims: list[Claim]) -> list[Reservation]:
    registered = {squeeze(each.title): each for each in claims if each.device is None}
    rows = [each for each in claims if each.device is not None]
    held = {squeeze(each.title) for each in rows}
    rows += (each for title, each in registered.items() if title not in held)
    return [
        unchecked(
            Reservation,
            {
                "title": title,
                "device": device,
                "registered": squeeze(title) in registered,
                "reserved_for": owner,
            },
        )
        for title, device, owner in sorted(rows, key=lambda each: (each.title, each.device or ""))
    ]


def titles(store: Store, *, devices: bool = True) -> list[Reservation]:
    """Every title that is taken. Without `devices` only the registry is read, which needs fewer rights."""
    base = store.layout.root if devices else store.layout.registry
    entries = store.search(base, Scope.SUBTREE, WITH_TITLE, [*_NAMING, schema.RESERVED_FOR])
    return reservations(claims_in(entries))


def lookup(store: Store, title: str) -> Reservation | None:
    """Who has a title; None if it is free."""
    title = values.parse_title(title)
    found = store.search(
        store.layout.root,
        Scope.SUBTREE,
        AnyOf(Equals(schema.TITLE, title), Equals(schema.ALIAS, title)),
        [*_NAMING, schema.RESERVED_FOR],
    )
    registered = any(entry.is_a(schema.RESERVATION) for entry in found)
    device = next((entry.dn.parent.name for entry in found if entry.is_a(schema.AE)), None)
    if not (registered or device):
        return None
    owner = None if device else next(filter(None, map(_reserved_for, found)), None)
    return Reservation(title=title, device=device, registered=registered, reserved_for=owner)


def next_free(store: Store, template: str, also_taken: Iterable[str] = ()) -> str:
    """The first title of a template that is neither registered nor in use. It is not reserved by this."""
    candidates = values.titles_from(template)
    entries = store.search(store.layout.root, Scope.SUBTREE, WITH_TITLE, _NAMING[1:])
    # Many devices ignore case, so a title that differs only in case is not handed out either.
    used = {title.upper() for entry in entries for title in queries.titles_of(entry)} | {
        each.upper() for each in also_taken
    }
    for title in candidates:
        if squeeze(title).upper() not in used:
            return title
    raise ConflictError(f"Every title of the template {template!r} is taken.")


def claim(draft: Draft, title: str | None, template: str | None = None, *, use_reserved: bool = False) -> str:
    """Reserve a title, or the next one of a template, in the draft."""
    if template is not None and title is None:
        title = next_free(draft.store, template, draft.titles)
        draft.assume_absent(draft.layout.reservation(title).dn)
    elif title is not None and template is None:
        title = values.parse_title(title)
        if title == values.ANY_TITLE:
            return title
        if values.is_template(title):
            draft.notes.append(f"{title!r} is taken as it is. For the next free number, say --aet-template.")
        if holders := draft.holders([squeeze(title)])[squeeze(title)]:
            raise ConflictError(taken(title, holders[0]))
        if squeeze(title) in map(squeeze, draft.titles):
            raise ConflictError(f"AE title {title!r} is given twice.")
        if draft.get(draft.layout.reservation(title).dn) and not use_reserved:
            raise ConflictError(f"AE title {title!r} is reserved. To give it to an AE, say --use-reserved.")
    else:
        raise InvalidInputError("Give either an AE title or a template for one.")
    register(draft, title)
    draft.titles.append(title)
    return title


def register(draft: Draft, title: str) -> None:
    entry = draft.layout.reservation(title)
    if title and title != values.ANY_TITLE and not draft.get(entry.dn):
        draft.put(entry)


def let_go(draft: Draft, removed: Iterable[Entry]) -> None:
    """Release the titles of removed AEs, but for any that another AE has too."""
    freed = [title for entry in removed if entry.is_a(schema.AE) for title in queries.titles_of(entry)]
    for title, holders in draft.holders(freed).items():
        if not holders:
            draft.remove(draft.layout.reservation(title).dn)


def reserve(
    draft: Draft, title: str | None = None, *, template: str | None = None, device: str | None = None
) -> str:
    """Reserve a title for an AE that does not exist yet.

    With `device`, that device's account may use it; the title may then be reserved already.
    """
    title = claim(draft, title, template, use_reserved=device is not None)
    if title == values.ANY_TITLE:
        raise InvalidInputError(f"The title {title!r} is never reserved: any device may have it.")
    if device is None:
        return f"Reserve title {title!r}"
    known = draft.find_device(name := values.parse_name(device))
    if not known:
        draft.notes.append(f"There is no device {name!r} yet.")
    entry = draft.get(draft.layout.reservation(title).dn) or draft.layout.reservation(title)
    owner = known.dn if known else draft.layout.device(name)
    draft.put(entry.with_class("dcmconfReservation").updated({schema.RESERVED_FOR: [str(owner).encode()]}))
    return f"Reserve title {title!r} for device {owner.name!r}"


def _reserved_for(entry: Entry) -> str | None:
    return next((dn.name for dn in entry.references(schema.RESERVED_FOR)), None)


def release(draft: Draft, title: str) -> str:
    """Free a title that is only reserved."""
    key = squeeze(title)
    if holders := key and draft.holders([key])[key]:
        raise ConflictError(f"{taken(title, holders[0])} Remove or rename that AE instead.")
    if not key or not draft.remove(draft.layout.reservation(title).dn):
        raise NotFoundError(f"AE title {title!r} is not reserved.")
    return f"Release title {title!r}"
