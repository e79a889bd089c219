"""Entries held in memory, by name and by parent."""

from collections.abc import Iterable, Iterator

from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry


def in_order(entries: Iterable[Entry]) -> list[Entry]:
    """Parents first, and the same order whatever the source."""
    return sorted(entries, key=lambda entry: entry.dn.key)


class Tree:
    """Any set of entries: a parent may be absent."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self._entries: dict[str, Entry] = {}
        self._children: dict[str, dict[str, None]] = {}
        for entry in entries:
            self.put(entry)

    def __iter__(self) -> Iterator[Entry]:
        return iter(self._entries.values())

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, dn: DN) -> bool:
        return dn.key in self._entries

    def get(self, dn: DN) -> Entry | None:
        return self._entries.get(dn.key)

    def put(self, entry: Entry) -> None:
        key = entry.dn.key
        if key not in self._entries:
            self._children.setdefault(entry.dn.parent.key, {})[key] = None
        self._entries[key] = entry

    def children(self, dn: DN, object_class: str | None = None) -> list[Entry]:
        if dn.key not in self._children:
            return []
        found = [self._entries[key] for key in sorted(self._children[dn.key])]
        return [entry for entry in found if entry.is_a(object_class)] if object_class else found

    def subtree(self, dn: DN) -> list[Entry]:
        """The entry and all below it, parents first."""
        found, waiting = [], [dn.key]
        while waiting:
            key = waiting.pop()
            if entry := self._entries.get(key):
                found.append(entry)
            if key in self._children:
                waiting += sorted(self._children[key], reverse=True)
        return found

    def remove(self, dn: DN) -> list[Entry]:
        """Take out the entry and all below it."""
        removed = self.subtree(dn)
        for entry in removed:
            del self._entries[entry.dn.key]
            del self._children[entry.dn.parent.key][entry.dn.key]
        return removed

    def move(self, old: DN, new: DN, keep_old: bool = False) -> None:
        """Rename a subtree as a server does: references stay as they are."""
        for entry in self.remove(old):
            self.put(entry.renamed(entry.dn.moved(old, new), keep_old))
