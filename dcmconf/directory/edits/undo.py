"""Takes recorded writes back in a draft, as far as the entries still are as those writes left them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from dcmconf.directory.planning import dependents
from dcmconf.directory.planning.draft import Draft
from dcmconf.directory.planning.plan import Purpose
from dcmconf.directory.reads import queries
from dcmconf.engine.history import History, Record
from dcmconf.engine.lease import VERSION, version_at
from dcmconf.engine.steps import names, play, sentence
from dcmconf.errors import ConflictError, NotFoundError
from dcmconf.model.values import squeeze
from dcmconf.store.base import Scope
from dcmconf.tree import references, schema
from dcmconf.tree.change import Add, Change, Delete, Modify, Rename, subject
from dcmconf.tree.filters import All, AtMost
from dcmconf.tree.layout import describe
from dcmconf.tree.references import Name
from dcmconf.tree.staging import in_doubt, is_unfinished


@dataclass
class Reversal:
    taken_back: int = 0
    skipped: int = 0  # writes that never happened, or have been taken back already
    conflicts: list[str] = field(default_factory=list)
    kept_titles: list[str] = field(default_factory=list)  # Says which stay registered, and for whom.

    @property
    def all_stood(self) -> bool:
        return not (self.skipped or self.conflicts or self.kept_titles)


def reverse(draft: Draft, steps: Sequence[Change], registers: Collection[str] = ()) -> Reversal:
    """`registers` are the AEs that had their titles before the steps registered these."""
    reversal = Reversal()
    draft.load(dn for step in steps for dn in names(step))
    for step in reversed(steps):
        change, clash = play(step.inverse(), draft)
        if clash:
            reversal.conflicts.append(sentence(step, clash))
        reversal.taken_back += change is not None
        reversal.skipped += not (change or clash)
    renames = [
        step
        for step in steps
        if isinstance(step, Rename) and step.to not in draft.after and step.dn in draft.after
    ]
    draft.redirect({step.to: step.dn for step in renames})  # References made since have to follow it back.
    released = {
        squeeze(entry.text(schema.TITLE)): entry
        for entry in draft.before
        if entry.is_a(schema.RESERVATION) and entry.dn not in draft.after
    }
    for title, holders in draft.holders(list(released)).items() if released else ():
        if others := [holder for holder in holders if str(holder.dn) not in registers]:
            draft.put(released[title])
            reversal.kept_titles.append(
                f"The title {title!r} is now used by device {others[0].dn.parent.name!r}."
            )
    return reversal


def revert(draft: Draft, steps: Sequence[Change], what: str, registers: Collection[str] = ()) -> None:
    """Take all of the steps back, or refuse."""
    own_marks = {step.dn for step in steps if is_unfinished(subject(step))}
    draft.load(step.dn for step in steps)
    for step in steps:
        if (current := draft.get(step.dn)) and not any(
            step.dn.ancestor(depth + 1) in own_marks for depth in range(step.dn.depth)
        ):
            draft.finished(current)
    reversal = reverse(draft, steps, registers)
    old_names = {
        Name.of(bearer.kind, step.to.name): step.dn.name
        for step in steps
        if isinstance(step, Rename) and step.to not in draft.after and step.dn in draft.after
        for bearer in references.BEARERS
        if step.entry.is_a(bearer.object_class) and step.to.name != step.dn.name
    }
    dependents.follow(draft, old_names)  # What has come to name it since has to follow it back.
    conflicts = [*reversal.conflicts, *reversal.kept_titles]
    # What the change itself mended may break again; what others have built on since may not.
    modified = {step.dn for step in steps if isinstance(step, Modify | Rename)}
    modified -= {step.dn for step in steps if isinstance(step, Delete)}  # Those were only hidden first.
    conflicts += [
        f"The {describe(entry)} would lack its connection {dn.name!r}."
        for entry, dn in draft.loose_ends()
        if entry.dn not in modified and entry.dn.parent not in modified and entry.is_a(schema.AE)
    ]
    if conflicts and _could_be_written_anew(draft.restarted(), steps):
        draft.restart()
        draft.notes.append(f"{what} has been taken back already.")
        return
    if conflicts:
        raise ConflictError(f"{what} cannot be undone:", conflicts)


def _could_be_written_anew(draft: Draft, steps: Sequence[Change]) -> bool:
    return all(change and not clash for change, clash in (play(step, draft) for step in steps))


def written_by(history: History, record: Record) -> list[Change]:
    """The steps of a record that may have been written."""
    steps, attempted = history.steps(record.id), history.attempted(record)
    return steps if attempted is None else steps[: in_doubt(steps, attempted)]


def undo(draft: Draft, history: History, number: int | None) -> Purpose:
    record = history.record(number) if number is not None else _latest(history)
    if record.state in ("undone", "rolled back"):
        draft.notes.append(f"Change {record.id} ({record.summary}) was {record.state} already.")
        return Purpose("Undo nothing", undoes=record.id)
    if record.state == "unknown":
        draft.notes.append(
            f"Change {record.id} ({record.summary}) was cut off, and is not known to have taken effect. "
            "What is there now may be someone else's work, and stays."
        )
        return Purpose("Undo nothing", undoes=record.id)
    revert(draft, written_by(history, record), f"Change {record.id} ({record.summary})", record.registers)
    return Purpose(f"Undo change {record.id} ({record.summary})", undoes=record.id, undoes_plan=record.plan)


def undo_logged(draft: Draft, history: History, identifier: str) -> Purpose:
    """Revert anyone's plan, from what the server logged as written."""
    from dcmconf.directory.logs import server_log

    logged = server_log.find(draft.store, identifier)
    what = f"{identifier} ({logged.summary})"
    if logged.state == "rolled back":
        draft.notes.append(f"Change {what} was rolled back already.")
        return Purpose("Undo nothing")
    # A rename takes its device's account along by itself.
    steps = [step for step in logged.steps if step.dn.within(draft.layout.root)]
    if not steps:
        raise ConflictError(f"Change {what} is not of the configuration. See 'dcmconf server account'.")
    own = next((each for each in history.records() if each.plan == logged.token), None)
    revert(draft, steps, f"Change {what}", own.registers if own else _older_aes(draft, steps, logged.time))
    _take_accounts_back(draft, logged.steps)
    return Purpose(f"Undo change {what}", undoes=own.id if own else None, undoes_plan=logged.token)


def _take_accounts_back(draft: Draft, steps: Sequence[Change]) -> None:
    """After a device was renamed by copying. The log says that an account has changed, but not how."""
    accounts = [
        each.dn for each in steps if isinstance(each, Modify) and each.dn.parent == draft.layout.accounts
    ]
    if not accounts or any(isinstance(each, Rename) for each in steps):
        return
    new, old = (
        [each.dn for each in steps if isinstance(each, kind) and each.dn.parent == draft.layout.devices]
        for kind in (Add, Delete)
    )
    if len(new) != 1 or len(old) != 1:
        raise ConflictError(
            f"That change also gave the account {accounts[0].name!r} another device, and the "
            f"server's log does "
            "not say which it had. Undo it by its number, on the machine that made it."
        )
    for account in filter(None, map(draft.get, accounts)):
        draft.put(account.repointed("seeAlso", new[0], old[0]))


def dismiss(history: History, number: int | None) -> None:
    """After an undo that had nothing to do, the next one goes further back."""
    if number is not None:
        record = history.record(number)
        history.save(
            replace(record, dismissed=True, state="undone" if record.state == "applied" else record.state)
        )


def _latest(history: History) -> Record:
    """Repeated undos walk back through the history. After a failed write, an undo means that write."""
    for index, record in enumerate(history.records()):
        if (
            record.undoes is None
            and record.state != "undone"
            and (record.state not in ("rolled back", "unknown") or not (index or record.dismissed))
        ):
            return record
    raise NotFoundError("There is nothing to undo in this machine's history.")


def _older_aes(draft: Draft, steps: Sequence[Change], time: str) -> list[str]:
    """The AEs that had their titles already when the steps registered them, as `check --fix` does."""
    added = [step.entry for step in steps if isinstance(step, Add) and step.entry.is_a(schema.RESERVATION)]
    if not added or len(added) > 200:
        return []
    before = AtMost(VERSION, version_at(datetime.fromisoformat(time)))
    wanted = All(queries.titled(entry.text(schema.TITLE) for entry in added), before)
    return [str(each.dn) for each in draft.store.search(draft.layout.devices, Scope.SUBTREE, wanted, ["1.1"])]
