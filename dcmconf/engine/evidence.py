"""Finds out from the directory how far a plan has got, and what others have done to its entries since."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from dcmconf.engine.header import Header
from dcmconf.engine.lease import VERSION
from dcmconf.engine.steps import names, rest_of, standing
from dcmconf.store.base import Scope, Server
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, Delete, Modify, Rename, subject
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import AtLeast
from dcmconf.tree.staging import is_unfinished
from dcmconf.tree.tree import Tree

_STAMPS = (VERSION, "creatorsName", "modifiersName")


@dataclass
class Seen:
    """The entries that a step names, as they are now; and the one that it starts from with its stamps."""

    entries: Tree
    stamped: Entry | None


@dataclass
class Survey:
    """Steps by their index."""

    ours: list[int] = field(default_factory=list)  # written for this plan
    passed: list[int] = field(default_factory=list)  # done or overtaken by another client
    unanswered: list[int] = field(default_factory=list)  # perhaps sent, and still on their way
    replaced: list[int] = field(default_factory=list)  # would delete what another client has put there
    is_built_on: bool = False  # Another client's entry stands where one that the plan deleted would go back.


def is_claim(step: Change) -> bool:
    return subject(step).is_a(schema.RESERVATION)


def reveals(step: Change) -> bool:
    return isinstance(step, Modify) and is_unfinished(step.before)


def _hides(step: Change) -> bool:
    return isinstance(step, Modify) and is_unfinished(step.after)


def both_hidden(step: Add, current: Entry | None) -> bool:
    return current is not None and is_unfinished(current) and is_unfinished(step.entry)


def _only_looks_revealed(stretch: Sequence[Change], offset: int, now: Tree, stands: list[bool]) -> bool:
    """An entry is revealed last, so the plan's own would have some of what the plan puts below it."""
    step = stretch[offset]
    if not (isinstance(step, Add) and is_unfinished(step.entry)) or both_hidden(step, now.get(step.dn)):
        return False
    below = [each for each in range(offset + 1, len(stretch)) if stretch[each].dn.parent.within(step.dn)]
    return step.dn in now and bool(below) and not any(stands[each] for each in below)


class Evidence:
    def __init__(self, store: Server, header: Header, steps: Sequence[Change]) -> None:
        self._store, self._header, self._steps = store, header, steps

    def look(self, step: Change) -> Seen:
        found = [
            entry
            for dn in dict.fromkeys(names(step))
            for entry in self._store.search(dn, Scope.BASE, attributes=["*", *_STAMPS])
        ]
        stamped = next((entry for entry in found if entry.dn == step.dn), None)
        return Seen(Tree(entry.updated(dict.fromkeys(_STAMPS, ())) for entry in found), stamped)

    def is_ours(self, step: Change, seen: Seen) -> bool:
        """One reservation looks like any other of that title, so only its creator tells whose it is."""
        return not (isinstance(step, Add) and is_claim(step)) or self._by_a_writer(step, seen)

    def _by_a_writer(self, step: Change, seen: Seen) -> bool:
        attribute = "creatorsName" if isinstance(step, Add) else "modifiersName"
        accounts = seen.stamped.references(attribute) if seen.stamped else []
        return not accounts or accounts[0] in self._writers

    @cached_property
    def _writers(self) -> list[DN | None]:
        return [*(DN.read(each.encode()) for each in self._header.writers), self._store.account()]

    def going_with(self, dn: DN) -> list[DN]:
        """The entry and those above it, as far as the plan deletes them."""
        return [above for depth in range(1, dn.depth + 1) if (above := dn.ancestor(depth)) in self._deleted]

    @cached_property
    def _deleted(self) -> set[DN]:
        return {step.dn for step in self._steps if isinstance(step, Delete)}

    @cached_property
    def _by_others(self) -> set[DN]:
        """Entries that have been written since the plan was made, and not by it."""
        since = self._header.since
        if not since or self._header.reached is not None:
            return set()
        newer = self._store.search(self._store.layout.root, Scope.SUBTREE, AtLeast(VERSION, since), [VERSION])
        # What the plan only hides, it has written just while that is hidden.
        kept = (step for step in self._steps if not (isinstance(step, Delete) or _hides(step)))
        own = {dn for step in kept for dn in names(step)}
        return {entry.dn for entry in newer if entry.text(VERSION) != since} - own

    def _replaced(self, stretch: Sequence[Change], now: Tree) -> set[DN]:
        """What looks as if it were still to go may be new, made after the plan had deleted the old."""
        found = set()
        for step in stretch:
            if isinstance(step, Delete) and step.dn in now and step.dn in self._by_others:
                going = self.going_with(step.dn)
                if not any(map(is_unfinished, self._store.read(going))):
                    found.add(going[0])
        return found

    def survey(self, start: int, until: int, *, begun: bool) -> Survey:
        """Of one stretch. Unless it was `begun`, whatever stands of it is another client's work."""
        stretch, found = self._steps[start:until], Survey()
        now = Tree(self._store.read([dn for step in stretch for dn in names(step)]))
        stands, replaced = standing(stretch, Tree(now)), self._replaced(stretch, now)
        # Steps are written in order, so one that stands vouches for those before it. Revealing does not
        # count: any entry that was never hidden looks revealed.
        witnesses = [offset for offset, step in enumerate(stretch) if stands[offset] and not reveals(step)]
        unbroken, occupied = begun, set[DN]()
        for offset, step in enumerate(stretch):
            index, vouched = start + offset, bool(witnesses) and witnesses[-1] > offset
            if offset + 1 == len(stretch) and not is_claim(step):
                vouched = offset - 1 in witnesses
            is_replaced = any(step.dn.within(top) for top in replaced)
            # What was emptied would still be hidden, had it not gone too.
            vouched |= (
                is_replaced and offset > 0 and stands[offset - 1] and stretch[offset - 1].dn.parent == step.dn
            )
            if _only_looks_revealed(stretch, offset, now, stands):
                occupied.add(step.dn)
                unbroken = False
            if step.dn in occupied:  # By another client's entry.
                continue
            # A title that has been reserved anew simply stays so, whether the plan had released it or not.
            if is_replaced and ((vouched and begun) or is_claim(step)):
                found.passed.append(index)
                found.is_built_on |= not is_claim(step)
            elif rest_of(step, now).change or (is_replaced and not stands[offset]):
                if is_replaced:
                    found.replaced.append(index)
                if unbroken and not isinstance(step, Add):
                    found.unanswered.append(index)
                # Capabilities are sent together, and arrive in any order.
                unbroken &= isinstance(step, Add) and step.entry.is_a(schema.CAPABILITY)
            elif isinstance(step, Add) and is_claim(step) and not self.is_ours(step, self.look(step)):
                found.passed += [index] if vouched else []
            elif stands[offset] or self._was_edited_since(step, now.get(step.dn), vouched):
                ours = unbroken or (begun and self._follows_own(step, index - 1 in found.ours))
                (found.ours if ours else found.passed).append(index)
            elif vouched and step.dn not in now:
                found.passed.append(index)
            elif isinstance(step, Add):
                occupied.add(step.dn)
                unbroken = False
        return found

    def _was_edited_since(self, step: Change, current: Entry | None, vouched: bool) -> bool:
        return isinstance(step, Add) and (vouched or both_hidden(step, current))

    def _follows_own(self, step: Change, previous_is_ours: bool) -> bool:
        """After a gap, a step that stands may be the plan's, if another client has made the gap."""
        if isinstance(step, Delete | Rename) or not (seen := self.look(step)).stamped:
            return previous_is_ours
        return self._by_a_writer(step, seen)
