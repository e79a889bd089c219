"""Tells from the entries as they are whether a step is written, and takes written steps back. No I/O."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, Delete, Modify, Rename, subject
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry, missing_from, same_values
from dcmconf.tree.layout import describe
from dcmconf.tree.tree import Tree

STRETCH = 500  # steps


class Entries(Protocol):
    def get(self, dn: DN, /) -> Entry | None: ...

    def put(self, entry: Entry, /) -> object: ...

    def remove(self, dn: DN, /) -> object: ...

    def move(self, old: DN, new: DN, /) -> None: ...

    def children(self, dn: DN, /) -> list[Entry]: ...


class Rest(NamedTuple):
    """What is left to write of a step, and what someone else has put in its way. With neither, it stands."""

    change: Change | None = None
    clash: str | None = None


def names(step: Change) -> list[DN]:
    return [step.dn, step.to] if isinstance(step, Rename) else [step.dn]


def sentence(step: Change, clash: str) -> str:
    return f"The {describe(subject(step))} {clash}."


def rest_of(step: Change, entries: Entries) -> Rest:
    current = entries.get(step.dn)
    if isinstance(step, Rename):
        return _rest_of_rename(step, current, entries.get(step.to))
    if isinstance(step, Modify):
        return _rest_of_modify(step, current) if current else Rest(clash="has been removed or renamed")
    if current and (differences := current.differences(step.entry)):
        return Rest(clash=f"has been changed since ({', '.join(differences)})")
    return Rest(step) if isinstance(step, Add) == (current is None) else Rest()


def _rest_of_rename(step: Rename, source: Entry | None, target: Entry | None) -> Rest:
    if step.to == step.dn and source:  # Only the spelling changes.
        return Rest() if source.dn.rdn == step.to.rdn else Rest(step)
    if source and target:
        return Rest(clash=f"cannot become {step.to.name!r}, because that exists")
    if not (source or target):
        return Rest(clash="has been removed or renamed")
    return Rest(step) if source else Rest()


def _rest_of_modify(step: Modify, current: Entry) -> Rest:
    wanted, overtaken = {}, []
    for name in step.before.differences(step.after):
        old, new, now = step.before.get(name), step.after.get(name), current.get(name)
        known = schema.KNOWN.get(name)
        if same_values(name, now, new):
            continue
        if same_values(name, now, old):
            wanted[name] = new
            continue
        added, removed = missing_from(name, new, old), missing_from(name, old, new)
        if not known or known.single:
            overtaken.append(name)
            continue
        # Others may add and remove other values of a list; this step's own are all as before or all as after.
        lacking, gone = missing_from(name, added, now), missing_from(name, removed, now)
        if (lacking, gone) == (added, ()):
            wanted[name] = (*missing_from(name, now, removed), *added)
        elif (lacking, gone) != ((), removed):
            overtaken.append(name)
    return Rest(
        Modify(current, current.updated(wanted)) if wanted else None,
        f"has been changed since ({', '.join(overtaken)})" if overtaken else None,
    )


def play(step: Change, entries: Entries) -> Rest:
    """Write in `entries` what is left of a step. Returns what was written, and what was in the way."""
    change, clash = rest_of(step, entries)
    if isinstance(change, Delete):
        if children := entries.children(change.dn):
            return Rest(clash=f"has gained or kept a {describe(children[0])}")
        entries.remove(change.dn)
    elif isinstance(change, Rename):
        entries.move(change.dn, change.to)
    elif isinstance(change, Add) and not entries.get(change.dn.parent):
        return Rest(clash="has lost its place: what it belonged to is gone")
    elif change:
        entries.put(subject(change))
    return Rest(change, clash)


def stretch_end(steps: Sequence[Change], start: int) -> int:
    """How far a writer may go before it records that it has.

    Within a stretch no entry returns to an earlier state, so the entries alone tell which steps stand.
    """
    if start < len(steps) and isinstance(steps[start], Rename):
        return start + 1
    latest: dict[DN, Change] = {}
    for index in range(start, min(len(steps), start + STRETCH)):
        step = steps[index]
        earlier = latest.get(step.dn)
        # Hiding takes two steps on one entry: add and reveal, or hide and delete.
        onward = (type(earlier), type(step)) in ((Add, Modify), (Modify, Delete))
        if isinstance(step, Rename) or (earlier and not onward):
            return index
        latest[step.dn] = step
    return min(len(steps), start + STRETCH)


def standing(stretch: Sequence[Change], entries: Tree) -> list[bool]:
    """Which steps of one stretch are written. Winds `entries` back as it goes."""
    found = []
    for step in reversed(stretch):
        back = rest_of(step.inverse(), entries).change
        if isinstance(back, Delete):
            entries.remove(back.dn)
        elif back and not isinstance(back, Rename):
            entries.put(subject(back))
        found.append(back is not None)
    return found[::-1]
