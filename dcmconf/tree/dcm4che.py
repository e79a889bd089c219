"""What dcm4che needs of a directory beyond the standard."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dcmconf.model.values import ANY_TITLE, address
from dcmconf.tree import references, schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.references import Bearer
from dcmconf.tree.tree import Tree

DEVICE = "dcmDevice"
ARCHIVE = "dcmArchiveDevice"
ARCHIVE_AE = "dcmArchiveNetworkAE"
STORAGE = "dcmObjectStorageID"
AUDIT_REPOSITORY = "dcmAuditRecordRepositoryDeviceReference"
PROTOCOL = "dcmProtocol"
# It can set its own options only on entries that have these.
_AUXILIARY = {schema.DEVICE: DEVICE, schema.AE: "dcmNetworkAE", schema.CONNECTION: "dcmNetworkConnection"}


class Registry(NamedTuple):
    """Keeps one kind of name unique, as the standard's registry does titles."""

    bearer: Bearer
    name: str
    root_class: str
    entry_class: str

    def root(self, below: DN) -> Entry:
        return Entry.new(below.child("cn", self.name), self.root_class)

    def entry(self, below: DN, name: str) -> Entry:
        return Entry.new(self.root(below).dn.child(self.bearer.attribute, name), self.entry_class)

    def bearers(self, entries: Iterable[Entry]) -> dict[str, list[Entry]]:
        """The applications by the names that they have to register."""
        found: dict[str, list[Entry]] = {}
        for entry in entries:
            if entry.is_a(self.bearer.object_class):
                found.setdefault(entry.text(self.bearer.attribute), []).append(entry)
        return {name: each for name, each in found.items() if name not in ("", ANY_TITLE)}


REGISTRIES = (
    Registry(
        references.WEB_APPLICATION,
        "Unique Web Application Names Registry",
        "dcmUniqueWebAppNamesRegistryRoot",
        "dcmUniqueWebAppName",
    ),
    Registry(
        references.HL7_APPLICATION,
        "Unique HL7 Application Names Registry",
        "hl7UniqueApplicationNamesRegistryRoot",
        "hl7UniqueApplicationName",
    ),
)


def is_registration(entry: Entry) -> bool:
    return any(entry.is_a(each.root_class) or entry.is_a(each.entry_class) for each in REGISTRIES)


def with_auxiliary(entry: Entry) -> Entry:
    added = next((name for structural, name in _AUXILIARY.items() if entry.is_a(structural)), None)
    return entry.with_class(added) if added else entry


def unreadable_character(entry: Entry) -> str | None:
    """It joins DNs from unescaped strings, and Java's naming API splits at a slash."""
    if not any(map(entry.is_a, _AUXILIARY)):
        return None
    pattern = r'[,+/"\\<>;=]|^#' if entry.is_a(schema.DEVICE) else r'[,+/"\\<>;]|^#'
    return next((found[0] for _, value in entry.dn.rdn if (found := re.search(pattern, value))), None)


def other_protocols(ae: Entry, tree: Tree) -> Iterator[Entry]:
    """The AE's connections that are not for DICOM. With one, dcm4che does not load the device."""
    for connection in filter(None, map(tree.get, ae.references(schema.CONNECTION_REFERENCE))):
        if connection.text(PROTOCOL) not in ("", "DICOM"):
            yield connection


def misuse(ae: Entry, connection: Entry) -> str:
    return (
        f"AE {ae.dn.name!r} cannot use the connection {connection.dn.name!r}, which is for "
        f"{connection.text(PROTOCOL)}: dcm4che does not load such a device."
    )


def main_ae(tree: Tree, device: DN) -> Entry | None:
    """The AE of an archive that stores, and that most of its settings name."""
    named = [each.name.text for entry in tree.subtree(device) for each in references.mentions(entry)]

    def weight(ae: Entry) -> tuple[bool, bool, int, str]:
        title = ae.text(schema.TITLE)
        return bool(ae.get(STORAGE)), ae.text(schema.INSTALLED) != "FALSE", named.count(title), title

    return max(tree.children(device, schema.AE), key=weight, default=None)


def reload_url(connections: Iterable[Entry]) -> str:
    web = [each for each in connections if each.text(PROTOCOL) == "HTTP"]
    if not (
        chosen := min(
            web, key=lambda each: (bool(each.get("dicomTLSCipherSuite")), each.dn.key), default=None
        )
    ):
        return "/dcm4chee-arc/ctrl/reload"
    scheme, port = "https" if chosen.get("dicomTLSCipherSuite") else "http", chosen.text("dicomPort")
    host = address(chosen.text("dicomHostname"), int(port) if port.isdecimal() else None)
    return f"{scheme}://{host}/dcm4chee-arc/ctrl/reload"
