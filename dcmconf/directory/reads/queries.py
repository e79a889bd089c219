"""Plain searches for devices and AEs. Under a lease they are exact; readers use the modules beside this."""

from collections.abc import Iterable, Sequence

from dcmconf.errors import ConflictError, NotFoundError
from dcmconf.model.objects import Device
from dcmconf.model.values import ANY_TITLE, squeeze
from dcmconf.store.base import Scope, Store
from dcmconf.tree import mapping, schema
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import All, AnyOf, Equals, Filter, of_class

SERIAL = mapping.attribute_of(Device, "serial_number")
OUTLINE = of_class(schema.DEVICE, schema.AE, schema.CONNECTION)


def titled(titles: Iterable[str]) -> Filter:
    names = (Equals(attribute, title) for title in titles for attribute in (schema.TITLE, schema.ALIAS))
    return All(Equals("objectClass", schema.AE), AnyOf(*names))


def titles_of(ae: Entry) -> list[str]:
    return [squeeze(title) for title in (*ae.texts(schema.TITLE), *ae.texts(schema.ALIAS))]


def answering(titles: Sequence[str]) -> Filter:
    """Lets at least the AEs through that answer to any of `titles`."""
    return titled(titles) if len(titles) <= 200 else of_class(schema.AE)


def holders(store: Store, titles: Sequence[str]) -> list[Entry]:
    """The AEs that answer to any of `titles`, whether these are registered or not."""
    wanted = set(map(squeeze, titles))
    found = store.search(store.layout.devices, Scope.SUBTREE, answering(titles)) if titles else []
    return [entry for entry in found if not wanted.isdisjoint(titles_of(entry))]


def _unknown(store: Store, kind: str, attribute: str, text: str) -> str:
    """Says that something is not there, and names the one that differs only slightly."""
    import difflib

    entries = store.search(store.layout.devices, Scope.CHILDREN, attributes=[attribute])
    known = {entry.text(attribute).lower(): entry.text(attribute) for entry in entries}
    near = difflib.get_close_matches(text.lower(), known, n=1, cutoff=0.8)
    return f"There is no {kind} {text!r}." + (f" Did you mean {known[near[0]]!r}?" if near else "")


def no_device(store: Store, name: str) -> NotFoundError:
    if name.strip() and name.isascii() and len(found := holders(store, [name.strip()])) == 1:
        return NotFoundError(
            f"There is no device {name!r}. That is an AE title of {found[0].dn.parent.name!r}."
        )
    return NotFoundError(_unknown(store, "device", schema.DEVICE_NAME, name))


def no_ae(title: str) -> str:
    return f"No AE has the title {title!r}" + (" (case counts)" if title != title.upper() else "")


def find_ae(store: Store, title: str) -> Entry:
    return only_ae(holders(store, [title.strip()]) if title.strip() else [], title)


def only_ae(found: list[Entry], title: str) -> Entry:
    if not found:
        raise NotFoundError(f"{no_ae(title)}.")
    if len(found) > 1:
        advice = "Change it through its device, by import." if title == ANY_TITLE else "See 'dcmconf check'."
        raise ConflictError(f"{shared(title, [entry.dn.parent.name for entry in found])}. {advice}")
    return found[0]


def shared(title: str, devices: Iterable[str | None]) -> str:
    return f"AE title {title!r} is used by several devices: {', '.join(sorted(map(repr, devices)))}"


def device_entries(store: Store, name: str) -> list[Entry]:
    """A device's entries, its own first; none if there is no such device."""
    if not name.strip():
        return []
    layout = store.layout
    entries = store.search(layout.device(name), Scope.SUBTREE)
    if not entries:  # Other tools may have named the entry by something else.
        for entry in store.search(layout.devices, Scope.CHILDREN, Equals(schema.DEVICE_NAME, name))[:1]:
            entries = store.search(entry.dn, Scope.SUBTREE)
    return sorted(entries, key=lambda entry: entry.dn.depth)
