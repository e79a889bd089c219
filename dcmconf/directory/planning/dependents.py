"""What names something that a draft renames or removes."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, NamedTuple

from dcmconf.errors import ConflictError
from dcmconf.model.objects import Device
from dcmconf.store.base import Scope
from dcmconf.tree import mapping, references, schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import All, AnyOf, Equals, Filter, of_class
from dcmconf.tree.layout import describe
from dcmconf.tree.references import Mention, Name

if TYPE_CHECKING:
    from dcmconf.directory.planning.draft import Draft

CERTIFICATE_LINKS = [
    mapping.attribute_of(Device, name) for name in ("node_certificates", "authorized_certificates")
]
_MANY = 100
_LISTED = 20


class Dependent(NamedTuple):
    """A value of `entry` that leads to what is gone."""

    entry: Entry
    attribute: str
    gone: str
    target: DN | None = None

    @property
    def is_preference(self) -> bool:
        return self.attribute in schema.PREFERRED

    def __str__(self) -> str:
        if self.is_preference:
            return f"The {describe(self.entry)} still prefers {self.gone}, which is removed."
        return f"The {describe(self.entry)} still refers to {self.gone} by its {self.attribute}."


def mentioning(draft: "Draft", names: Collection[Name]) -> list[Mention]:
    """The references to `names`, as they are in the draft."""
    if not names:
        return []
    if len(names) > _MANY:
        draft.load_all()
    elif not draft.is_whole:
        standard = {"title": (schema.TITLE, *schema.PREFERRED), "device": (schema.DEVICE_NAME,)}
        by_value = (Equals(each, name.text) for name in names for each in standard.get(name.kind, ()))
        found = draft.store.search(draft.layout.devices, Scope.SUBTREE, AnyOf(*by_value, references.VENDORS))
        draft.load(
            entry.dn for entry in found if any(each.name in names for each in references.mentions(entry))
        )
    return [each for entry in draft.after for each in references.mentions(entry) if each.name in names]


def follow(draft: "Draft", renamed: Mapping[Name, str]) -> None:
    found = mentioning(draft, renamed)
    entries = dict.fromkeys(each.entry for each in found)
    updated = {entry: references.followed(entry, renamed) for entry in entries}
    for each in found:
        new = Name.of(each.name.kind, renamed[each.name])
        followers = references.mentions(updated[each.entry])
        if not any((one.attribute, one.name) == (each.attribute, new) for one in followers):
            raise ConflictError(
                f"The {each.attribute} of {describe(each.entry)} names {each.name.text!r}, and cannot hold "
                f"{renamed[each.name]!r} in its place. Choose another name."
            )
    for entry, changed in updated.items():
        draft.put(changed)
        if references.WEB_PATH.lower() in map(str.lower, entry.differences(changed)):
            old, path = entry.text(references.WEB_PATH), changed.text(references.WEB_PATH)
            draft.notes.append(f"Web clients that have stored the path {old!r} must now use {path!r}.")


def _bearing(name: Name) -> Filter:
    bearer = next(each for each in references.BEARERS if each.kind == name.kind)
    spellings = (Equals(each, name.text) for each in (bearer.attribute, bearer.aliases) if each)
    return All(of_class(bearer.object_class), AnyOf(*spellings))


def nowhere(draft: "Draft", names: Collection[Name]) -> set[Name]:
    """Those of the names that nothing has once the draft is applied."""
    missing = set(names) - references.borne(draft.after).keys() if names else set()
    if len(missing) > _MANY:
        draft.load_all()
        return missing - references.borne(draft.after).keys()
    if missing and not draft.is_whole:
        others = draft.store.search(
            draft.layout.devices, Scope.SUBTREE, AnyOf(*map(_bearing, sorted(missing)))
        )
        return missing - references.borne(entry for entry in others if entry.dn not in draft.before).keys()
    return missing


def gone_names(draft: "Draft") -> dict[Name, Entry]:
    """Those that something had before the draft, and that nothing has after it."""
    changed = references.borne(entry for entry in draft.before if draft.after.get(entry.dn) is not entry)
    missing = nowhere(draft, changed)
    return {name: bearer for name, bearer in changed.items() if name in missing}


def left_dangling(draft: "Draft", names: Mapping[Name, Entry]) -> list[Dependent]:
    """`names` are the draft's `gone_names`."""
    found = [
        Dependent(each.entry, each.attribute, _called(each.name, names[each.name]))
        for each in mentioning(draft, names)
    ]
    gone = {
        entry.dn: entry
        for entry in draft.before
        if (entry.dn not in draft.after and _may_be_pointed_at(draft, entry))
        or _loses_certificate(draft, entry)
    }
    tops = [dn for dn, entry in gone.items() if dn.parent not in gone and not entry.is_a(schema.CAPABILITY)]
    for entry in draft.with_referrers(tops) if tops else ():
        for attribute, dn in references.pointers(entry):
            if dn in gone and (dn not in draft.after or attribute in CERTIFICATE_LINKS):
                # An AE's own connections are reported by whatever takes them away.
                is_own = (
                    attribute == schema.CONNECTION_REFERENCE
                    and entry.is_a(schema.AE)
                    and (dn.parent == entry.dn.parent or entry.dn not in draft.before)
                )
                if attribute != schema.RESERVED_FOR and not (
                    is_own or entry.dn.parent == draft.layout.accounts
                ):
                    found.append(Dependent(entry, attribute, f"the {describe(gone[dn])}", dn))
    return found


def spelt(names: Mapping[Name, Entry]) -> list[str]:
    """The names as their bearers spell them."""
    return [bearer.dn.name if name.kind == "device" else name.text for name, bearer in names.items()]


def _called(name: Name, bearer: Entry) -> str:
    return f"the {name.kind} " * (name.kind != "title") + repr(spelt({name: bearer})[0])


def _may_be_pointed_at(draft: "Draft", entry: Entry) -> bool:
    return bool(draft.layout.device_of(entry.dn) or entry.get(schema.CERTIFICATE))


def _loses_certificate(draft: "Draft", entry: Entry) -> bool:
    """dcm4che keeps a device's certificate in the device's own entry."""
    return schema.CERTIFICATE in entry.attributes and not (draft.after.get(entry.dn) or entry).get(
        schema.CERTIFICATE
    )


def refusal(
    dependents: list[Dependent], advice: str = "Change those first, or say --force."
) -> ConflictError:
    lines = sorted(
        {f"The {describe(each.entry)} refers to {each.gone} by its {each.attribute}." for each in dependents}
    )
    more = [f"And {len(lines) - _LISTED} more."] if len(lines) > _LISTED else []
    return ConflictError(f"Something depends on what would go. {advice}", [*lines[:_LISTED], *more])


def leave(draft: "Draft", dependents: list[Dependent]) -> None:
    """List what the draft leaves dangling, but for links to certificates: those are taken out."""
    for each in dict.fromkeys(dependents):
        if each.attribute in CERTIFICATE_LINKS and (entry := draft.get(each.entry.dn)):
            unlink(draft, entry, each.attribute, each.target)
            draft.notes.append(f"The {describe(entry)} no longer links {each.gone}, which goes.")
        else:
            draft.notes.append(str(each))


def unlink(draft: "Draft", entry: Entry, attribute: str, target: DN | None) -> None:
    draft.put(
        entry.updated({attribute: (value for value in entry.get(attribute) if DN.read(value) != target)})
    )
