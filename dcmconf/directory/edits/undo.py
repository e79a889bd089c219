"""Takes recorded writes back in a draft, as far as the entries still are as those writes left them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from dcmconf.directory.edits import peers
from dcmconf.directory.planning.draft import Draft
from dcmconf.directory.reads import queries
from dcmconf.engine.history import Journal, Record
from dcmconf.errors import ConflictError, NotFoundError
from dcmconf.model.values import squeeze
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, Delete, Modify, Rename, subject
from dcmconf.tree.entry import Entry, missing_from, same_values
from dcmconf.tree.layout import describe
from dcmconf.tree.staging import in_doubt


@dataclass
class Outcome:
    skipped: int = 0  # writes that never happened, or have been taken back already
    conflicts: list[str] = field(default_factory=list)


class _Changed(Exception):
    """Someone has since changed what this write left."""


def reverse(draft: Draft, steps: Sequence[Change], record: Record, attempted: int | None = None) -> Outcome:
    outcome = Outcome()
    steps = steps if attempted is None else steps[: in_doubt(steps, attempted)]
    draft.load(step.dn for step in steps)
    for step in reversed(steps):
        try:
            outcome.skipped += not _take_back(draft, step)
        except _Changed as change:
            outcome.conflicts.append(f"The {describe(subject(step))} {change}.")
    renames = [
        step
        for step in steps
        if isinstance(step, Rename) and step.to not in draft.after and step.dn in draft.after
    ]
    draft.redirect({step.to: step.dn for step in renames})  # References made since have to follow it back.
    new_titles = {squeeze(step.to.name): step.dn.name for step in renames if step.entry.is_a(schema.AE)}
    for user in peers.preferring(draft, list(new_titles)):
        draft.put(peers.retitled(user, new_titles))
    # A title that has since gone to another AE stays registered.
    released = {
        squeeze(entry.text(schema.TITLE)): entry
        for entry in draft.before
        if entry.is_a(schema.RESERVATION) and entry.dn not in draft.after
    }
    for title, holders in draft.holders(list(released)).items() if released else ():
        if others := [holder for holder in holders if str(holder.dn) not in record.registers]:
            draft.put(released[title])
            outcome.conflicts.append(
                f"The title {title!r} is now used by device {others[0].dn.parent.name!r}."
            )
    return outcome


def _take_back(draft: Draft, step: Change) -> bool:
    """Whether there was something to take back."""
    current = draft.get(step.dn)
    if isinstance(step, Rename):
        return _move_back(draft, step, current)
    if isinstance(step, Modify):
        if current is None:
            raise _Changed("has been removed or renamed")
        restored = _restore_values(current, step)
        draft.put(restored)
        return bool(restored.differences(current))
    if current and (differences := current.differences(step.entry)):
        raise _Changed(f"has been changed since ({', '.join(differences)})")
    if isinstance(step, Add) and current:
        if children := draft.after.children(step.dn):
            raise _Changed(f"has gained or kept a {describe(children[0])}")
        draft.remove(step.dn)
        return True
    if isinstance(step, Delete) and not current:
        if not draft.get(step.dn.parent):
            raise _Changed("has lost its place: what it belonged to is gone")
        draft.put(step.entry)
        return True
    return False


def _move_back(draft: Draft, step: Rename, at_old_name: Entry | None) -> bool:
    moved = draft.get(step.to)
    if step.to == step.dn and moved:  # Only the spelling changed.
        at_old_name, moved = (moved, None) if moved.dn.rdn == step.dn.rdn else (None, moved)
    if bool(moved) == bool(at_old_name):
        raise _Changed("exists again under its old name" if moved else "has been removed or renamed")
    if moved:
        draft.move(step.to, step.dn)
    return bool(moved)


def _restore_values(current: Entry, step: Modify) -> Entry:
    restored = {}
    for name in step.before.differences(step.after):
        old, new, now = step.before.get(name), step.after.get(name), current.get(name)
        added, removed = missing_from(name, new, old), missing_from(name, old, new)
        known = schema.KNOWN.get(name)
        if same_values(name, now, new):
            restored[name] = old
        elif same_values(name, now, old):
            continue
        elif (
            known
            and not known.single
            and not missing_from(name, added, now)
            and missing_from(name, removed, now) == removed
        ):
            restored[name] = (*missing_from(name, now, added), *removed)  # Only other values have changed.
        else:
            raise _Changed(f"has been changed since ({name})")
    return current.updated(restored)


def undo(draft: Draft, journal: Journal, number: int | None) -> str:
    record = journal.record(number) if number is not None else _latest(journal)
    draft.undoes = record.id
    if record.state in ("undone", "rolled back"):
        draft.notes.append(f"Change {record.id} ({record.summary}) was {record.state} already.")
        return "Undo nothing"
    steps = journal.steps(record.id)
    conflicts = reverse(draft, steps, record, journal.attempted(record)).conflicts
    # What the change itself mended may break again; what others have built on since may not.
    modified = {step.dn for step in steps if isinstance(step, Modify | Rename)}
    modified -= {step.dn for step in steps if isinstance(step, Delete)}  # Those were only hidden first.
    conflicts += [
        f"The {describe(entry)} would lack its connection {dn.name!r}."
        for entry, dn in draft.loose_ends()
        if entry.dn not in modified and entry.dn.parent not in modified and entry.is_a(schema.AE)
    ]
    if conflicts:
        raise ConflictError(f"Change {record.id} ({record.summary}) cannot be undone:", conflicts)
    gone = [
        title
        for entry in draft.before
        if entry.is_a(schema.AE) and entry.dn not in draft.after
        for title in queries.titles_of(entry)
    ]
    orphaned = [title for title, holders in draft.holders(gone).items() if not holders]
    draft.notes += [
        f"The {describe(user)} still prefers a title that goes." for user in peers.preferring(draft, orphaned)
    ]
    return f"Undo change {record.id} ({record.summary})"


def dismiss(journal: Journal, number: int | None) -> None:
    """After an undo that had nothing to do, the next one goes further back."""
    if number is not None:
        record = journal.record(number)
        journal.save(
            replace(record, dismissed=True, state="undone" if record.state == "applied" else record.state)
        )


def _latest(journal: Journal) -> Record:
    """Repeated undos walk back through the history. After a failed write, an undo means that write."""
    for index, record in enumerate(journal.records()):
        if (
            record.undoes is None
            and record.state != "undone"
            and (record.state != "rolled back" or not (index or record.dismissed))
        ):
            return record
    raise NotFoundError("There is nothing to undo in this machine's history.")
