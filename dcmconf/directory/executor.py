"""Applies plans so that they happen wholly or not at all, on stores that have no transactions."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Sequence

from dcmconf.directory.edits import peers
from dcmconf.directory.edits.undo import reverse
from dcmconf.directory.planning.draft import Draft, arriving_titles
from dcmconf.directory.planning.plan import Plan
from dcmconf.directory.reads import queries
from dcmconf.engine.history import Journal, Record, State
from dcmconf.errors import DcmconfError, InvalidInputError, StalePlanError, UnreachableError
from dcmconf.model.values import squeeze
from dcmconf.store.base import CannotRenameError, Store
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, Delete, Rename, subject
from dcmconf.tree.diff import diff
from dcmconf.tree.dn import DN
from dcmconf.tree.layout import describe
from dcmconf.tree.staging import stage

Progress = Callable[[int, int], None]
_OUTCOMES = {
    "applied": "had been written in full",
    "rolled back": "is now rolled back",
    "interrupted": "is left as it is, because others have changed its entries since; see 'dcmconf check'",
}
log = logging.getLogger("dcmconf")


class Executor:
    def __init__(self, store: Store, journal: Journal, user: str, progress: Progress | None) -> None:
        self._store = store
        self._journal = journal
        self._user = user
        self._progress = progress

    def require_fresh(self, plan: Plan) -> None:
        """Refuse a plan that was made before someone changed what it touches."""
        if plan.work.identity != self._store.identity:
            raise InvalidInputError("This plan was made for another directory.")
        now, then = Draft(self._store), plan.work.before
        touched = set(_names(plan.work.changes))
        # What has appeared below something that is to go or to move would go or move unseen.
        leaving = {change.dn for change in plan.work.changes if isinstance(change, Delete | Rename)}
        written = [subject(change) for change in plan.work.changes if not isinstance(change, Delete)]
        needed = {
            dn
            for entry in written
            for dn in (entry.dn.parent, *entry.references(schema.CONNECTION_REFERENCE))
        }
        now.load(touched | {dn for dn in needed if dn in then})
        appeared = [
            entry
            for entry in now.before
            if entry.dn not in then and (entry.dn in touched or entry.dn.parent in leaving)
        ]
        vanished = [
            entry
            for entry in then
            if entry.dn not in now.before and (entry.dn in touched or entry.dn in needed)
        ]
        altered = [
            entry
            for entry in now.before
            if entry.dn in touched and (old := then.get(entry.dn)) and old.differences(entry)
        ]
        callers = [
            entry
            for entry in peers.preferring(Draft(self._store), sorted(plan.work.retired))
            if not (old := then.get(entry.dn)) or peers.preferred(entry) != peers.preferred(old)
        ]
        for entry in (*appeared, *vanished, *altered, *callers):
            raise StalePlanError(
                f"Someone has changed {describe(entry)} since this plan was made. Plan again."
            )
        if clashes := self._clashes(plan, arriving_titles(plan.work.changes)):
            raise StalePlanError(clashes[0])

    def _clashes(self, plan: Plan, titles: Iterable[str]) -> list[str]:
        return [
            f"Meanwhile {describe(entry)} has taken that title."
            for entry in queries.holders(self._store, list(titles))
            if entry.dn not in plan.work.before and entry.dn not in plan.work.after
        ]

    def apply(self, plan: Plan, request: str = "") -> None:
        try:
            self._attempt(plan, plan.work.changes, request)
        except CannotRenameError:
            # H.1.6: copy, then delete. A server that keeps titles unique needs the old AEs gone first.
            try:
                self._attempt(plan, diff(plan.work.before, plan.work.after, exclusive_titles=False), request)
            except StalePlanError:
                self._attempt(plan, diff(plan.work.before, plan.work.after), request)

    def _record(self, plan: Plan, changes: Sequence[Change], request: str) -> Record:
        layout = self._store.layout
        devices = dict.fromkeys(device.name for dn in _names(changes) if (device := layout.device_of(dn)))
        registered = _registered(changes)
        aes = [entry for entry in plan.work.after if entry.is_a(schema.AE)]
        registers = [str(ae.dn) for ae in aes if squeeze(ae.text(schema.TITLE)) in registered]
        return Record(
            summary=plan.summary,
            user=self._user,
            changes=len(changes),
            devices=list(devices),
            titles=plan.titles,
            registers=registers,
            request=request,
            undoes=plan.work.undoes,
            once=plan.work.once,
        )

    def _attempt(self, plan: Plan, changes: Sequence[Change], request: str) -> None:
        steps = changes if self._store.atomic else stage(changes)
        record = self._record(plan, changes, request)
        done = 0
        with self._journal.begin(record, steps) as advance:

            def written() -> None:
                nonlocal done
                done += 1
                advance()
                if self._progress:
                    self._progress(done, len(steps))

            try:
                self._store.write(steps, written)
                # A title that was only reserved has no registry write for racing clients to collide on.
                unguarded = arriving_titles(changes).keys() - _registered(changes)
                if not self._store.atomic and (clashes := self._clashes(plan, unguarded)):
                    raise StalePlanError(clashes[0])
            except BaseException as error:
                failure = error
                refused = isinstance(error, DcmconfError) and not isinstance(error, UnreachableError)
                if refused and not done:
                    record.state = "rolled back"
                else:
                    self._after_failure(record, steps, done + (not refused), error)
            else:
                self._end(record, "applied")
                return
        if record.state == "applied" and isinstance(failure, UnreachableError):
            return  # Only the last acknowledgement was lost.
        if refused and not done:
            self._journal.discard(record.id)
        raise failure

    def _after_failure(
        self, record: Record, steps: Sequence[Change], attempted: int, error: BaseException
    ) -> None:
        try:
            self._settle(
                record, steps, attempted, may_be_complete=not isinstance(error, StalePlanError), partly=True
            )
        except DcmconfError:
            advice = "It is unfinished: run the same command again, or 'dcmconf undo'."
        else:
            advice = (
                "Nothing was changed."
                if record.state == "rolled back"
                else f"See 'dcmconf undo {record.id}'."
            )
        if isinstance(error, DcmconfError):
            error.message += f" {advice}"
        elif record.state != "applied":
            log.warning("Interrupted. %s", advice)

    def _settle(
        self, record: Record, steps: Sequence[Change], attempted: int, *, may_be_complete: bool, partly: bool
    ) -> None:
        """End a record whose writing stopped: as applied if all of it is there, else by rolling it back."""
        if may_be_complete and self._stands(record, steps):
            return self._end(record, "applied")
        if self._store.atomic:
            return self._end(record, "rolled back")
        draft = Draft(self._store)
        conflicts = reverse(draft, steps, record, attempted).conflicts
        if partly or not conflicts:
            self._store.write(stage(draft.changes()), lambda: None)
        record.attempted = attempted
        return self._end(record, "interrupted" if conflicts else "rolled back")

    def _end(self, record: Record, state: State) -> None:
        record.state = state
        self._journal.save(record)
        if state in ("applied", "undone") and record.undoes is not None:  # Undoing an undo redoes.
            with contextlib.suppress(DcmconfError):
                self._end(self._journal.record(record.undoes), "undone" if state == "applied" else "applied")

    def _stands(self, record: Record, steps: Sequence[Change]) -> bool:
        outcome = reverse(Draft(self._store), steps, record)
        return not outcome.skipped and not outcome.conflicts

    def repeats(self, plan: Plan) -> Record | None:
        """The earlier run of the same file of changes, if everything is still as that left it."""
        for record in self._journal.records() if plan.work.once else ():
            if record.once == plan.work.once and record.state == "applied":
                return record if self._stands(record, self._journal.steps(record.id)) else None
        return None

    def recover(self) -> list[Record]:
        """End the plans that a crash or a lost connection left unfinished."""
        ended = []
        for record in self._journal.abandoned():
            steps = self._journal.steps(record.id)
            self._settle(
                record, steps, self._journal.attempted(record) or 0, may_be_complete=True, partly=False
            )
            ended.append(record)
            log.warning(
                "The interrupted change %d (%s) %s.", record.id, record.summary, _OUTCOMES[record.state]
            )
        return ended


def _registered(changes: Sequence[Change]) -> set[str]:
    added = (subject(change) for change in changes if isinstance(change, Add))
    return {squeeze(entry.text(schema.TITLE)) for entry in added if entry.is_a(schema.RESERVATION)}


def _names(changes: Sequence[Change]) -> list[DN]:
    return [change.dn for change in changes] + [change.to for change in changes if isinstance(change, Rename)]
