"""Where things are in the tree of H.1.2, and what to call them when talking to people."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from dcmconf.errors import InvalidInputError
from dcmconf.tree import schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry

DEFAULT_BASE = "dc=dcmconf"
ROOT_NAME = "DICOM Configuration"
DEVICES_NAME = "Devices"
REGISTRY_NAME = "Unique AE Titles Registry"
LEASE_NAME = "dcmconf lease"
_BASE_CLASSES = {
    "o": "organization",
    "ou": "organizationalUnit",
    "c": "country",
    "l": "locality",
    "cn": "applicationProcess",
}

PARENTS = {
    schema.DEVICES.lower(): schema.ROOT,
    schema.REGISTRY.lower(): schema.ROOT,
    schema.DEVICE.lower(): schema.DEVICES,
    schema.RESERVATION.lower(): schema.REGISTRY,
    schema.AE.lower(): schema.DEVICE,
    schema.CONNECTION.lower(): schema.DEVICE,
    schema.CAPABILITY.lower(): schema.AE,
}


@dataclass(frozen=True)
class Layout:
    root: DN
    devices: DN
    registry: DN

    @classmethod
    def at(cls, root: DN, entries: Iterable[Entry] = ()) -> "Layout":
        """The layout below `root`, with the standard's names for containers that `entries` does not show."""
        usual = root.child("cn", DEVICES_NAME), root.child("cn", REGISTRY_NAME)
        found: dict[str, DN] = {}
        # A second container is somebody's slip, and must not hide the first.
        below = (entry for entry in entries if entry.dn.parent == root)
        for entry in sorted(below, key=lambda each: (each.dn not in usual, each.dn.key)):
            found = dict.fromkeys(entry.classes, entry.dn) | found
        return cls(
            root,
            found.get(schema.DEVICES.lower(), usual[0]),
            found.get(schema.REGISTRY.lower(), usual[1]),
        )

    @classmethod
    def under(cls, base: DN) -> "Layout":
        root = base.child("cn", ROOT_NAME)
        return cls.at(base if base.parent.child("cn", ROOT_NAME) == base else root)

    @property
    def accounts(self) -> DN:
        """Where a server run by dcmconf keeps its accounts."""
        return self.root.parent.child("ou", "Accounts")

    @property
    def roles(self) -> DN:
        """And the groups that give those accounts their roles."""
        return self.root.parent.child("ou", "Roles")

    @cached_property
    def lease(self) -> DN:
        """Exists only while a write is under way, or awaits its settling."""
        return lease_below(self.root)

    def device(self, name: str) -> DN:
        return self.devices.child(schema.DEVICE_NAME, name)

    def reservation(self, title: str) -> Entry:
        return Entry.new(self.registry.child(schema.TITLE, title), schema.RESERVATION)

    def device_of(self, dn: DN) -> DN | None:
        return dn.ancestor(self.devices.depth + 1) if dn.within(self.devices) and dn != self.devices else None

    def containers(self) -> list[Entry]:
        return [
            Entry.new(self.root, schema.ROOT),
            Entry.new(self.devices, schema.DEVICES),
            Entry.new(self.registry, schema.REGISTRY),
        ]


def lease_below(parent: DN) -> DN:
    return parent.child("cn", LEASE_NAME)


def base_entry(base: DN) -> Entry:
    """An entry for a base DN that does not exist yet."""
    attribute, value = base.rdn[0] if len(base.rdn) == 1 else ("", "")
    if attribute == "dc":
        return Entry.new(base, "dcObject", "organization", o=value)
    if attribute not in _BASE_CLASSES:
        raise InvalidInputError(f"The base DN {str(base)!r} must begin with dc=, o=, ou=, c=, l= or cn=.")
    return Entry.new(base, _BASE_CLASSES[attribute])


def misplacement(entry: Entry, parent: Entry) -> str | None:
    """H.1.2 gives each of the standard's classes its place."""
    for name in entry.classes & PARENTS.keys():
        if not parent.is_a(PARENTS[name]):
            return (
                f"The {describe(entry)} belongs directly below a {PARENTS[name]}, not below "
                f"{parent.dn.rdn_text!r}."
            )
    return None


def describe(entry: Entry) -> str:
    """An entry in the words of someone who never sees a DN."""
    dn = entry.dn
    if entry.is_a(schema.DEVICE):
        return f"device {dn.name!r}"
    if dn.rdn_text == f"cn={ROOT_NAME}" and entry.is_a("dcmconfSite"):
        return "settings of the site"
    if entry.is_a(schema.RESERVATION):
        return f"title {dn.name!r}"
    if entry.is_a(schema.AE):
        return f"AE {dn.name!r} of {dn.parent.name!r}"
    if entry.is_a(schema.CONNECTION):
        return f"connection {dn.name!r} of {dn.parent.name!r}"
    if entry.is_a(schema.CAPABILITY):
        from dcmconf.model import uids

        return (
            f"capability {uids.name(entry.text('dicomSOPClass'))} {entry.text('dicomTransferRole')} of "
            f"{dn.parent.name!r}"
        )
    if entry.get(schema.CERTIFICATE):
        return f"certificate {dn.name!r} of {dn.parent.name!r}"
    return f"entry {dn.rdn_text!r} in {dn.parent.name!r}"
