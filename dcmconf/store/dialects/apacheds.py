"""Apache Directory Server."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from dcmconf.store.dialects.base import NO_ATTRIBUTES, Dialect, is_of_lease, without_top
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, Modify, Rename, subject
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry

_OWN_CONTEXTS = [DN.parse(f"ou={name}") for name in ("system", "schema", "config")]
_ANY_ATTRIBUTE, _OPAQUE = "extensibleObject", "dicomVendorData"
_LARGE = ("l", "ou")  # The lease's notice and intent.


class ApacheDS(Dialect):
    name = "ApacheDS"
    key = "apacheds"
    # The engine would take its versions for a sign that late requests can be fenced off.
    own_attributes = frozenset(
        """entrycsn contextcsn entryparentid nbchildren nbsubordinates administrativerole
        accesscontrolsubentries entryaci""".split()
    )
    compares_any_value = True
    finds_by_dn = False  # It can, but only by examining every entry.

    @staticmethod
    def recognises(dse: Entry) -> bool:
        return dse.text("vendorName") == "Apache Software Foundation"

    def contexts(self) -> list[DN]:
        return [dn for dn in super().contexts() if dn not in _OWN_CONTEXTS]

    def explain(self, message: str) -> str:
        """It prints the whole request first, values and all."""
        if "failed for MessageType" in message:
            message = re.split(r"Impl@[0-9a-f]+[^:]*: |\n: ", message)[-1].strip().splitlines()[0]
        return super().explain(message)

    def objections(self, changes: Sequence[Change]) -> Iterator[tuple[Entry, str]]:
        for change in changes:
            if isinstance(change, Rename) and change.to == change.dn:
                yield change.entry, "cannot change only the case or spacing of a name. Go by way of another."
            elif isinstance(change, Add | Modify):
                entry = subject(change)
                for name, values in entry.attributes.items():
                    texts = entry.texts(name) if schema.kind_of(name) == "text" else []
                    if 0 < len(set(map(self.fold, texts))) < len(values):
                        yield entry, f"takes two values of {name} for the same, and would drop one."

    def fold(self, text: str) -> str:
        """RFC 4518: ß is ss, and what does not show does not count."""
        shown = "".join(each for each in text if unicodedata.category(each) != "Cf")
        return " ".join(unicodedata.normalize("NFKC", shown).casefold().split())

    def can_rename(self, old: DN, new: DN) -> bool:
        """It would store the number of children in the entry, and refuse changes once that is outdated."""
        return False

    def entry_out(self, entry: Entry) -> Entry:
        """A text value ends at 64 kB, so the lease's large ones are kept as bytes, each after its name."""
        if not is_of_lease(entry.dn):
            return entry
        large = [name.encode() + b":" + value for name in _LARGE for value in entry.get(name)]
        return entry.with_class(_ANY_ATTRIBUTE).updated({**dict.fromkeys(_LARGE, ()), _OPAQUE: large})

    def attributes_out(self, attributes: Sequence[str]) -> Sequence[str]:
        """Asked for none, it fails at a size limit, and ends a paged search early without a word."""
        return ["objectClass" if name == NO_ATTRIBUTES else name for name in attributes]

    def entries_in(self, entries: list[Entry], asked: Sequence[str]) -> list[Entry]:
        return [_entry_in(without_top(entry)) for entry in super().entries_in(entries, asked)]


def _entry_in(entry: Entry) -> Entry:
    if not is_of_lease(entry.dn):
        return entry
    classes = (each for each in entry.get("objectClass") if each != _ANY_ATTRIBUTE.encode())
    pairs = [value.partition(b":") for value in entry.get(_OPAQUE)]
    large = {name: [value for key, _, value in pairs if key == name.encode()] for name in _LARGE}
    return entry.updated({"objectClass": classes, **large, _OPAQUE: ()})
