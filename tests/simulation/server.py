"""A directory that writes one entry at a time, and refuses what OpenLDAP refuses."""

from datetime import datetime, timedelta

from dcmconf.errors import DeniedError
from dcmconf.store.base import Scope, stale
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Delete, Modify, Rename, subject
from dcmconf.tree.entry import Entry, match_key
from dcmconf.tree.filters import EVERYTHING, AtLeast
from dcmconf.tree.tree import Tree

STAMPS = ("entryCSN", "creatorsName", "modifiersName")


class Server:
    """`devices` maps each device account to its device."""

    def __init__(self, world, layout, entries, devices, *, unique):
        self.world, self.layout, self.devices, self.unique = world, layout, devices, unique
        self.tree, self.stamps, self.count = Tree(entries), {}, 0
        for entry in self.tree:
            self._stamp(entry.dn, self._next_version(), "cn=loader")
        self.after_write = lambda: None
        self.sender, self.latest_straggler = None, 0.0

    def _next_version(self):
        self.count += 1
        moment = datetime(2031, 5, 1) + timedelta(seconds=self.world.time)  # Nobody else's clock.
        self.version = f"{moment:%Y%m%d%H%M%S.%f}Z#{self.count:06x}#000#000000".encode()
        return self.version

    def _stamp(self, dn, version, account):
        creator = self.stamps.get(dn, {}).get("creatorsName", (str(account).encode(),))
        self.stamps[dn] = dict(zip(STAMPS, ((version,), creator, (str(account).encode(),)), strict=True))

    def _stamped(self, entry):
        return Entry(entry.dn, {**entry.attributes, **self.stamps[entry.dn]})

    def search(self, base, scope, condition=EVERYTHING, attributes=()):
        if scope == Scope.SUBTREE:
            found = [entry for entry in self.tree if entry.dn.key.startswith(base.key)]
        else:
            found = (
                self.tree.children(base) if scope == Scope.CHILDREN else filter(None, [self.tree.get(base)])
            )
        by_stamp = isinstance(condition, AtLeast)
        found = [each for each in found if condition.matches(self._stamped(each) if by_stamp else each)]
        return [self._shown(entry, attributes) for entry in found] if attributes else found

    def _shown(self, entry, attributes):
        values = {**self._stamped(entry).attributes}
        if entry.dn == self.layout.root.parent:
            values["contextCSN"] = (self.version,)
        names = {*attributes, *(entry.attributes if "*" in attributes else ())}
        return Entry(entry.dn, {name: each for name, each in values.items() if name in names})

    def write(self, write, account):
        """Returns the refusal, if there is one."""
        change, condition = write
        current, version = self.tree.get(change.dn), self.version
        if isinstance(change, Add):
            possible = current is None and change.dn.parent in self.tree
            target = change.entry.updated({"entryCSN": [self._next_version()]})
            self.version = version
        else:
            possible, target = current is not None, current and self._stamped(current)
        if not possible or (condition and not condition.matches(target)):
            return stale(change)
        if not self._allows(account, change):
            return DeniedError("Not allowed.")
        if not self._carry_out(change, current):
            return stale(change)
        if not isinstance(change, Delete):
            self._stamp(change.to if isinstance(change, Rename) else change.dn, self._next_version(), account)
        else:
            self._next_version()
        self.after_write()
        return None

    def _allows(self, account, change):
        if (device := self.devices.get(account)) is None:
            return True
        if change.dn.parent == self.layout.registry:
            return isinstance(change, Add) or self.stamps[change.dn]["creatorsName"] == (
                str(account).encode(),
            )
        own = change.dn.within(device) and not (isinstance(change, Rename) and change.dn == device)
        return own or change.dn.parent == account

    def _carry_out(self, change, current):
        if isinstance(change, Delete):
            if self.tree.children(change.dn):
                return False
            self.tree.remove(change.dn)
            del self.stamps[change.dn]
        elif isinstance(change, Rename):
            if change.to in self.tree or self._title_taken(current.renamed(change.to), change.dn):
                return False
            for entry in self.tree.subtree(change.dn):
                self.stamps[entry.dn.moved(change.dn, change.to)] = self.stamps.pop(entry.dn)
            self.tree.move(change.dn, change.to)
        else:
            entry = _modified(current, change) if isinstance(change, Modify) else subject(change)
            if entry is None or self._title_taken(entry, change.dn):
                return False
            self.tree.put(entry)
        return True

    def _title_taken(self, entry, but):
        if not (self.unique and entry.is_a(schema.AE)):
            return False
        others = (each for each in self.tree if each.is_a(schema.AE) and each.dn != but)
        return any(each.get(schema.TITLE) == entry.get(schema.TITLE) for each in others)


def _modified(entry, change):
    for operation, name, given in change.modifications():
        present = {match_key(name, value): value for value in entry.get(name)}
        keys = {match_key(name, value) for value in given}
        if operation == "delete":
            if not keys <= present.keys():
                return None
            given = [value for key, value in present.items() if key not in keys]
        elif operation == "add":
            if keys & present.keys() or (present and name in schema.KNOWN and schema.KNOWN[name].single):
                return None
            given = (*present.values(), *given)
        entry = entry.updated({name: given})
    return entry
