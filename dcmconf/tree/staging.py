"""Keeps readers from seeing half a device on a store that writes one entry at a time.

A device or AE that takes several writes to build or to take apart is marked as not installed
meanwhile, which every client of the standard honours.
"""

from collections.abc import Sequence

from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, Delete, Modify, subject
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry, Values
from dcmconf.tree.layout import lease_below

# Stored in directories, and so never to be reworded.
UNFINISHED = "Unfinished: dcmconf is adding or removing this."
BATCH = 16
_MARK = {schema.INSTALLED: (b"FALSE",), "dicomDescription": (UNFINISHED.encode(),)}


def is_unfinished(entry: Entry) -> bool:
    return entry.attributes.get("dicomDescription") == _MARK["dicomDescription"]


def is_marker(entry: Entry) -> bool:
    """While a device account changes its device in several steps, this entry below it warns readers."""
    return entry.dn == lease_below(entry.dn.parent)


def _exposed(changes: Sequence[Change], kind: type[Add] | type[Delete]) -> dict[str, Entry]:
    """The devices and AEs that would be seen half-made while `changes` of this kind are written."""
    entries = {change.dn.key: change.entry for change in changes if isinstance(change, kind)}
    parents = {entry.dn.parent.key for entry in entries.values()}
    exposed = {}
    for key, entry in entries.items():
        device_hidden = entry.dn.parent.key in entries
        if entry.is_a(schema.DEVICE):
            needed = key in parents
        else:
            needed = entry.is_a(schema.AE) and (
                entry.text(schema.INSTALLED) == "TRUE" if device_hidden else key in parents
            )
        if needed and not is_unfinished(entry):
            exposed[key] = entry
    return exposed


def stage(changes: Sequence[Change]) -> list[Change]:
    """`changes`, with the writes that hide and reveal."""
    built, dismantled = _exposed(changes, Add), _exposed(changes, Delete)
    steps: list[Change] = []
    hidden: list[Entry] = []
    marked: set[str] = set()

    def reveal() -> None:
        # Devices before their AEs: an AE that says "installed" for itself must find its device whole.
        steps.extend(Modify(entry.updated(_MARK), entry) for entry in hidden)
        hidden.clear()

    for change in changes:
        if hidden and not (isinstance(change, Add) and change.dn.within(hidden[0].dn)):
            reveal()
        if isinstance(change, Add) and change.dn.key in built:
            hidden.append(change.entry)
            change = Add(change.entry.updated(_MARK))
        elif isinstance(change, Delete):
            for depth in range(1, change.dn.depth + 1):
                key = change.dn.ancestor(depth).key
                if key in dismantled and key not in marked:
                    marked.add(key)
                    steps.append(Modify(dismantled[key], dismantled[key].updated(_MARK)))
            if change.dn.key in marked:
                change = Delete(change.entry.updated(_MARK))
        steps.append(change)
    reveal()
    return steps


def batch_end(steps: Sequence[Change], start: int) -> int:
    """Where the writes end that may be sent together with the one at `start`.

    They are the first capabilities of an AE that the write before has added: nobody sees them yet,
    their order does not matter, and whatever is found there after a failure is ours to remove.
    """

    def is_capability_of(step: Change, ae: Change) -> bool:
        return isinstance(step, Add) and step.dn.parent == ae.dn and step.entry.is_a(schema.CAPABILITY)

    end = start
    if 0 < start < len(steps) and isinstance(before := steps[start - 1], Add):
        while end < min(len(steps), start + BATCH) and is_capability_of(steps[end], before):
            end += 1
    return max(end, start + 1)


def in_doubt(steps: Sequence[Change], attempted: int) -> int:
    """How many writes may have happened when `attempted` were begun, given that some go together."""
    return max(
        [attempted, *(batch_end(steps, start) for start in range(max(0, attempted - BATCH), attempted))]
    )


def _changed_to(step: Modify) -> dict[str, Values]:
    return {name: step.after.get(name) for name in step.before.differences(step.after)}


def unstage(steps: Sequence[Change]) -> dict[int, Change]:
    """`steps` without the writes that hide and reveal, as if each entry had come or gone whole. By index."""
    changes: dict[int, Change] = {}
    hidden: dict[DN, int] = {}
    for index, step in enumerate(steps):
        changes[index] = step
        earlier = hidden.pop(step.dn, -1)
        first = changes.get(earlier)
        if isinstance(first, Add) and isinstance(step, Modify) and is_unfinished(step.before):
            changes[earlier] = Add(first.entry.updated(_changed_to(step)))
            del changes[index]
        elif isinstance(first, Modify) and isinstance(step, Delete):
            changes[index] = Delete(step.entry.updated(_changed_to(Modify(first.after, first.before))))
            del changes[earlier]
        elif isinstance(step, Add | Modify) and is_unfinished(subject(step)):
            hidden[step.dn] = index
    return changes
