"""A store in memory: the ground for the file store, and for checking a file by itself."""

import contextlib
import threading
from collections.abc import Iterable, Iterator, Sequence

from dcmconf.clock import Clock
from dcmconf.errors import StalePlanError
from dcmconf.store.base import CONTAINERS, Objection, Scope, choose_root
from dcmconf.tree.change import Add, Change, Delete, Modify
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import EVERYTHING, Filter
from dcmconf.tree.layout import Layout
from dcmconf.tree.tree import Tree


class MemoryStore:
    atomic = has_snapshots = True
    clock = Clock()

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.url = self.identity = "memory"
        self._tree = Tree(entries)
        self._layout: Layout | None = None
        self._guard = threading.RLock()

    def _current(self) -> Tree:
        return self._tree

    def version(self) -> object:
        """Every write makes a new tree, and no two trees are equal."""
        with self._guard:
            return self._current()

    @property
    def layout(self) -> Layout:
        with self._guard:
            tree = self._current()
            if self._layout is None:
                containers = [entry for entry in tree if CONTAINERS.matches(entry)]
                self._layout = Layout.at(choose_root(containers, self.url).dn, containers)
            return self._layout

    def search(
        self, base: DN, scope: Scope, condition: Filter = EVERYTHING, attributes: Sequence[str] = ()
    ) -> list[Entry]:
        with self._guard:
            tree = self._current()
            if scope == Scope.SUBTREE:
                entries = [entry for entry in tree if entry.dn.key.startswith(base.key)]
            else:
                entries = tree.children(base) if scope == Scope.CHILDREN else self.read([base])
        return (
            entries if condition is EVERYTHING else [entry for entry in entries if condition.matches(entry)]
        )

    def read(self, names: Sequence[DN]) -> list[Entry]:
        with self._guard:
            return list(filter(None, map(self._current().get, dict.fromkeys(names))))

    def referrers(self, names: Sequence[DN]) -> list[Entry]:
        wanted = set(names)
        with self._guard:
            return [
                entry
                for entry in self._current()
                if any(DN.read(value) in wanted for values in entry.attributes.values() for value in values)
            ]

    def frozen(self) -> "MemoryStore":
        """The entries as they are now. A write replaces the tree, so they stay so."""
        with self._guard:
            view = MemoryStore()
            view.url, view._layout, view._tree = self.url, self.layout, self._tree
            return view

    def objections(self, changes: Sequence[Change]) -> list[Objection]:
        return []

    def withholds_secrets(self) -> bool:
        return False

    def subschema(self) -> None:
        return None

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        with self._guard:
            yield

    def _changed(self, changes: Sequence[Change]) -> Tree:
        tree = Tree(self._current())
        for change in changes:
            _apply(tree, change)
        return tree

    def write(self, changes: Sequence[Change]) -> None:
        with self.transaction():
            self._tree, self._layout = self._changed(changes), None

    def close(self) -> None:
        pass


def _apply(tree: Tree, change: Change) -> None:
    current = tree.get(change.dn)
    if isinstance(change, Add):
        fits = current is None
        tree.put(change.entry)
    elif isinstance(change, Delete):
        fits = len(tree.remove(change.dn)) == 1
    elif isinstance(change, Modify):
        fits = current is not None and not current.differences(change.before)
        tree.put(change.after)
    else:
        fits = current is not None and (change.to == change.dn or change.to not in tree)
        tree.move(change.dn, change.to)
    if not fits:
        raise StalePlanError(f"Someone has changed {change.dn} meanwhile. Nothing was written.")
