"""A server of which nothing is known beyond the RFCs and its root DSE. The others say how they differ."""

from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

from dcmconf.tree.change import Change, Modification, Modify
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import Filter
from dcmconf.tree.layout import LEASE_NAME
from dcmconf.tree.rules import Subschema

ASSERTION = "1.3.6.1.1.12"
UUID = "entryUUID"
NO_ATTRIBUTES = "1.1"


class Dialect:
    name = "This server"
    key = ""
    """What `dcmconf schema --for` calls it."""
    own_attributes: ClassVar[frozenset[str]] = frozenset()
    """In lower case. It returns them with an entry's content, but they are its own business."""
    compares_as_openldap = False
    folds_titles = False
    """Whether it takes two names for one if their titles differ only in case."""
    compares_any_value = False
    """Whether a value can be deleted by name although its attribute has no equality rule."""
    finds_by_dn = True
    """Whether a filter may name entries (RFC 5020). A server that cannot is found out by the answer."""
    has_snapshots = False
    """Whether a small search shows the directory at one moment."""
    counts_children = False
    """Whether it gives numSubordinates, and has an index for ranges of entryUUID."""
    work_limit = "the number of entries that it examines"

    def __init__(self, dse: Entry) -> None:
        self.dse = dse
        # One that hides its controls gets the assertion all the same: it is not critical.
        controls = dse.texts("supportedControl")
        self.asserts = ASSERTION in controls or not controls

    @staticmethod
    def recognises(dse: Entry) -> bool:
        return False

    def contexts(self) -> list[DN]:
        """Those that may hold a DICOM tree."""
        logs = [*self.dse.references("auditContext"), DN.parse("cn=accesslog")]
        return [dn for dn in self.dse.references("namingContexts") if dn not in logs]

    def account(self, name: str) -> str | None:
        """What a bare name stands for when signing in, if the server has a custom of its own."""
        return None

    def explain(self, message: str) -> str:
        """A diagnostic message, as one line."""
        return " ".join(message.replace("\0", "").split())

    def adapt(self, subschema: Subschema) -> Subschema:
        return subschema

    def objections(self, changes: Sequence[Change]) -> Iterator[tuple[Entry, str]]:
        """What it would refuse for reasons that its schema does not show."""
        return iter(())

    def fold(self, text: str) -> str:
        """Equal for texts that it takes for the same although dcmconf does not."""
        return text

    def can_rename(self, old: DN, new: DN) -> bool:
        return True

    # What goes to the server.

    def dn_out(self, dn: DN) -> DN:
        return dn

    def filter_out(self, condition: Filter) -> Filter:
        return condition

    def attributes_out(self, attributes: Sequence[str]) -> Sequence[str]:
        return attributes

    def entry_out(self, entry: Entry) -> Entry:
        return entry

    def modifications(self, change: Modify) -> list[Modification]:
        stored = Modify(self.entry_out(change.before), self.entry_out(change.after))
        return stored.modifications(by_value=self.compares_any_value)

    # What comes from it.

    def entries_in(self, entries: list[Entry], asked: Sequence[str]) -> list[Entry]:
        if not self.own_attributes:
            return entries
        return [without(entry, self.own_attributes) for entry in entries]


def is_of_lease(dn: DN) -> bool:
    return LEASE_NAME in (dn.name, dn.parent.name)


def without(entry: Entry, attributes: Iterable[str]) -> Entry:
    """`attributes` are in lower case."""
    kept = {name: values for name, values in entry.attributes.items() if name.lower() not in attributes}
    return Entry(entry.dn, kept)


def without_top(entry: Entry) -> Entry:
    """Servers add that class by themselves, and it says nothing."""
    return entry.updated({"objectClass": (each for each in entry.get("objectClass") if each != b"top")})
