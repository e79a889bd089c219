"""One write to the directory, held as the entry before and after it, so that it can be reversed."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from dcmconf.tree import schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry, Values, missing_from


class Modification(NamedTuple):
    operation: Literal["add", "delete", "replace", "increment"]
    attribute: str
    values: Values


@dataclass(frozen=True, slots=True)
class Add:
    entry: Entry

    @property
    def dn(self) -> DN:
        return self.entry.dn

    def inverse(self) -> "Change":
        return Delete(self.entry)


@dataclass(frozen=True, slots=True)
class Delete:
    entry: Entry

    @property
    def dn(self) -> DN:
        return self.entry.dn

    def inverse(self) -> "Change":
        return Add(self.entry)


@dataclass(frozen=True, slots=True)
class Modify:
    before: Entry
    after: Entry

    @property
    def dn(self) -> DN:
        return self.after.dn

    def inverse(self) -> "Change":
        return Modify(self.after, self.before)

    def modifications(self, *, by_value: bool = False) -> list[Modification]:
        """Deleting the old values by name makes the server refuse if someone has changed them since.

        That takes an equality rule, which binary attributes lack and unknown ones may. With `by_value`, the
        server is known to do without.
        """
        if self.before is self.after:  # Only touches the entry, which gives it a new entryCSN.
            return [Modification("replace", "objectClass", self.after.get("objectClass"))]
        steps = []
        for name in self.before.differences(self.after):
            old, new = self.before.get(name), self.after.get(name)
            if schema.kind_of(name) in ("binary", None) and not by_value:
                steps.append(Modification("replace", name, new))
                continue
            gone, added = missing_from(name, old, new), missing_from(name, new, old)
            if name != "objectClass" and (*(value for value in old if value not in gone), *added) != new:
                gone, added = old, new  # The only way to have them in the order asked for.
            steps += [Modification("delete", name, gone)] if gone else []
            steps += [Modification("add", name, added)] if added else []
        return steps


@dataclass(frozen=True, slots=True)
class Rename:
    """Moves the entry with all below it. The values of the old RDN go."""

    entry: Entry
    to: DN

    @property
    def dn(self) -> DN:
        return self.entry.dn

    def inverse(self) -> "Change":
        return Rename(self.entry.renamed(self.to), self.entry.dn)


Change = Add | Delete | Modify | Rename


def subject(change: Change) -> Entry:
    return change.after if isinstance(change, Modify) else change.entry
