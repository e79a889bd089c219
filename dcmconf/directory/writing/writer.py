"""The one path of every write: take a turn, plan, record, write."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import cast

from dcmconf.directory.planning.draft import Edit
from dcmconf.directory.planning.plan import Plan, Work
from dcmconf.directory.writing import leftovers, notice, renames, rights
from dcmconf.directory.writing.freshness import require_fresh
from dcmconf.directory.writing.repeats import Repeats
from dcmconf.directory.writing.rules import DirectoryRules, registered
from dcmconf.engine.header import Header, write_notice
from dcmconf.engine.history import History, Record
from dcmconf.engine.intent import Intent
from dcmconf.engine.lease import NoLease
from dcmconf.engine.recovery import Recovery, Settled
from dcmconf.engine.run import Outcome, Result
from dcmconf.engine.steps import names
from dcmconf.engine.turn import Turn, TurnMissedError
from dcmconf.errors import (
    ConflictError,
    DcmconfError,
    DeniedError,
    InvalidInputError,
    StalePlanError,
    UnreachableError,
)
from dcmconf.model.values import squeeze
from dcmconf.settings import Settings
from dcmconf.store.base import CannotRenameError, Server, Store
from dcmconf.tree import schema
from dcmconf.tree.change import Change, Rename
from dcmconf.tree.diff import diff
from dcmconf.tree.staging import stage, unstage

Progress = Callable[[int, int], None]
NOTHING_CHANGED = "Nothing was changed."
_OPEN = (
    "The outcome is open: 'dcmconf recover', or the next write from {where}, finishes this change or "
    "takes it back whole."
)
_FATES = {
    "applied": "has been finished",
    "rolled back": "has not taken effect",
    "interrupted": "has been settled by someone else, and the directory has changed since",
    None: "is not known to have taken effect. What is there now may be someone else's work, and stays",
}
_RACING = 300.0  # seconds
_SAME_FAILURES = 4
log = logging.getLogger("dcmconf")


class Writer:
    """Serves one call. `request` is its digest, by which a repeat of an interrupted call is known."""

    def __init__(
        self, store: Store, settings: Settings, progress: Progress | None = None, request: str = ""
    ) -> None:
        self._store, self._settings, self._progress = store, settings, progress
        self._history = History(settings.history_folder, store.identity)
        self._turn: Turn | None = None
        self._settled: list[Settled] = []
        self._repeats = Repeats(store, self._history, request)
        self._recovering = False

    def plan(self, edit: Edit) -> Plan:
        return self._repeats.plan(edit)

    def carry_out(self, edit: Edit, purpose: str, confirm: Callable[[Plan], None] | None) -> Plan:
        planned = Plan("")

        def attempt() -> Plan:
            nonlocal planned
            with self._busy():
                planned = self.plan(edit)
            if len(planned) and not (planned.destructive and confirm):
                self._execute(planned)
            return planned

        clock, failed = self._store.clock, list[str]()
        deadline = clock.now() + _RACING
        while True:
            try:
                plan = self._in_turn(purpose, attempt)
                break
            except StalePlanError as error:
                # A client that takes no turns was quicker. A new plan keeps both changes, or names the clash.
                failed.append(planned.to_ldif())
                hopeless = clock.now() > deadline or failed.count(failed[-1]) == _SAME_FAILURES
                if hopeless or not error.message.endswith(NOTHING_CHANGED):
                    raise
                clock.sleep(clock.up_to(min(0.01 * 2 ** min(len(failed), 10), 5)))
        if confirm and plan.destructive:
            confirm(plan)  # With the lease given up.
            return self.apply(plan)
        return plan

    def apply(self, plan: Plan) -> Plan:
        """Apply a plan that was made earlier, if making it now gives the same."""
        if plan.work.identity != self._store.identity or plan.work.again is None:
            raise InvalidInputError("This plan was made for another directory.")

        def attempt() -> Plan:
            with self._busy():
                require_fresh(plan, self._store)
            self._execute(plan)
            return plan

        return self._in_turn(plan.summary, attempt)

    def recover(self, *, abandon: bool) -> list[Recovery]:
        self._recovering = True
        self._in_turn("recovering", lambda: Plan(""), abandon=abandon)
        return [each.recovery for each in self._settled]

    def _in_turn(self, purpose: str, work: Callable[[], Plan], *, abandon: bool = False) -> Plan:
        for remaining in (2, 1, 0):
            try:
                with self._store.transaction(), self._taking_turn(purpose, abandon):
                    self._close_records()
                    return work()
            except TurnMissedError:
                if not remaining:
                    raise
        raise AssertionError

    @contextlib.contextmanager
    def _taking_turn(self, purpose: str, abandon: bool) -> Iterator[None]:
        if self._store.atomic:
            yield
            return
        server, user = cast(Server, self._store), self._settings.user
        if self._settings.client_cert and not self._settings.bind_dn:
            user = str(server.account() or user)
        self._turn = turn = Turn(server, user, purpose, DirectoryRules(), self._note, abandon=abandon)
        try:
            with turn:
                yield
        except DcmconfError as error:
            if turn.open:
                where = "this machine" if isinstance(turn.lease, NoLease) else "any admin's machine"
                error.message += f" {_OPEN.format(where=where)}"
                if not isinstance(error, UnreachableError):  # Its kind would suggest a clean refusal.
                    raise UnreachableError(error.message, error.problems) from None
            elif isinstance(error, UnreachableError) and not (turn.has_settled or error.problems):
                error.message = f"{error.message.removesuffix(f' {NOTHING_CHANGED}')} {NOTHING_CHANGED}"
            raise
        except KeyboardInterrupt:
            if turn.open:
                log.warning("Interrupted. %s", _OPEN.format(where="this machine"))
            raise

    def _busy(self) -> contextlib.AbstractContextManager[None]:
        return self._turn.lease.kept_alive() if self._turn else contextlib.nullcontext()

    def _note(self, settled: Settled) -> None:
        self._settled.append(settled)
        self._repeats.note_settled(settled)
        if not self._recovering:
            log.warning("%s", settled.recovery)
        if settled.intent and settled.recovery.outcome == "applied":
            summary = f"{settled.recovery.summary}, begun by {settled.recovery.user}"
            self._report(Plan(summary, work=Work(list(unstage(settled.intent.steps).values()))))

    def _close_records(self) -> None:
        """Bring this machine's history up to date with what has become of its interrupted plans."""
        for record in self._history.abandoned():
            known = next((each for each in self._settled if record.plan and each.plan == record.plan), None)
            if known:
                self._history.end(record, known.recovery.outcome)
            elif record.plan or self._store.atomic:
                with self._busy():
                    outcome = leftovers.outcome_of(self._store, self._history, record)
                self._close(record, outcome)
            else:
                self._resume(record)
            with self._busy():
                self._repeats.note_own(record, just_settled=bool(known))

    def _close(self, record: Record, outcome: Outcome | None) -> None:
        self._history.end(record, outcome or "unknown")
        log.warning("Your interrupted change %d (%s) %s.", record.id, record.summary, _FATES[outcome])

    def _resume(self, record: Record) -> None:
        """A plan that was written without a lease, so that no other machine knows of it."""
        assert self._turn
        with self._busy():
            rest = leftovers.remainder(self._store, self._history, record)
        if rest is None:
            self._close(record, None)
            return
        steps, result = self._history.steps(record.id), None
        if not isinstance(rest, Header):
            result = Result(rest)
        elif (
            self._recovering or self._repeats.is_of_this_call(record) or isinstance(self._turn.lease, NoLease)
        ):
            intent = Intent(steps, record.request, record.titles)
            about = replace(rest, plan=self._store.clock.token())
            result = self._turn.write(intent, "", about, lambda done: None, resume=True)
        if result is None:
            log.warning(
                "Change %d (%s) was cut off and is half written. 'dcmconf recover' finishes it, and "
                "'dcmconf undo %d' takes it back.",
                *(record.id, record.summary, record.id),
            )
            return
        if result.outcome == "interrupted" and not isinstance(rest, Header):
            record.attempted = self._history.attempted(record)
        self._history.end(record, result.outcome)
        written = Intent(steps) if isinstance(rest, Header) else None
        self._note(
            Settled(Recovery(record.summary, record.user, result.outcome, result.problems), "", written)
        )

    def _execute(self, plan: Plan) -> None:
        if self._settings.audit_url:
            from dcmconf.directory.logs import syslog

            syslog.collector(
                self._settings.audit_url
            )  # A bad address stops the write, while that is possible.
        moves = [each for each in plan.work.changes if isinstance(each, Rename)] if self._turn else []
        if not all(cast(Server, self._store).can_rename(each.dn, each.to) for each in moves):
            self._write_by_copying(plan)
        elif moves and self._endangers_replicas(plan):
            self._write(plan, diff(plan.work.before, plan.work.after))
        else:
            try:
                self._write(plan, plan.work.changes)
            except CannotRenameError:
                self._write_by_copying(plan)
        self._report(plan)

    def _endangers_replicas(self, plan: Plan) -> bool:
        assert self._turn
        with self._busy():
            return renames.endanger_replicas(self._store, plan.work.changes, is_guest=self._turn.is_guest)

    def _write_by_copying(self, plan: Plan) -> None:
        """H.1.6: copy, then delete. A server that keeps titles unique needs the old AEs gone first."""
        try:
            self._write(plan, diff(plan.work.before, plan.work.after, exclusive_titles=False))
        except StalePlanError:
            self._write(plan, diff(plan.work.before, plan.work.after))

    def _report(self, plan: Plan) -> None:
        if self._settings.audit_url:
            from dcmconf.directory.logs import syslog

            syslog.report_plan(self._settings, self._store, plan)

    def _record(self, plan: Plan, changes: Sequence[Change]) -> Record:
        layout, titles = self._store.layout, registered(changes)
        devices = (layout.device_of(dn) for change in changes for dn in names(change))
        aes = [entry for entry in plan.work.after if entry.is_a(schema.AE)]
        return Record(
            summary=plan.summary,
            user=self._settings.user,
            changes=len(changes),
            devices=list(dict.fromkeys(device.name for device in devices if device)),
            titles=plan.titles,
            registers=[str(ae.dn) for ae in aes if squeeze(ae.text(schema.TITLE)) in titles],
            request=self._repeats.request,
            witnessed=True,
            undoes=plan.work.purpose.undoes,
            once=plan.work.purpose.once,
        )

    def _write(self, plan: Plan, changes: Sequence[Change]) -> None:
        record = self._record(plan, changes)
        if self._turn:
            self._write_in_steps(self._turn, plan, stage(changes), record)
            return
        with self._history.begin(record, changes) as count:
            try:
                self._store.write(changes)
            except DcmconfError:
                self._history.discard(record.id)
                raise
            count(len(changes))
            self._end(record, Result("applied"))

    def _write_in_steps(self, turn: Turn, plan: Plan, steps: list[Change], record: Record) -> None:
        store = self._store
        if turn.is_guest and (refusal := rights.beyond_a_device(cast(Server, store), steps)):
            raise DeniedError(f"{refusal} {NOTHING_CHANGED}")
        with contextlib.ExitStack() as recording:
            with self._busy():
                spans = notice.spans(store.layout, plan.work.before, steps)
                if turn.is_guest:
                    steps, spans = notice.with_markers(store.layout, plan.work.before, steps, spans), {}
                # Since the lease was taken, other plans may have been settled, or a device's has ended.
                since = max(turn.lease.taken_at, leftovers.latest_version(store, steps))
                if isinstance(turn.lease, NoLease):
                    record.since = since
                else:
                    record.plan = store.clock.token()
                count = recording.enter_context(self._history.begin(record, steps))

            def progress(done: int) -> None:
                count(max(done, 1) if record.plan else done)  # With a lease, the intent is the first write.
                if self._progress and done:
                    self._progress(done, len(steps))

            about = Header(
                plan=record.plan, summary=plan.summary, since=since, undoes=plan.work.purpose.undoes_plan
            )
            try:
                result = turn.write(
                    Intent(steps, record.request, plan.titles, record.once),
                    write_notice(spans),
                    about,
                    progress,
                )
            except BaseException:
                if not turn.open:
                    self._history.discard(record.id)
                raise
            self._end(record, result)
        tried_again = isinstance(result.cause, StalePlanError | CannotRenameError)
        if result.outcome == "rolled back" and (tried_again or not result.wrote):
            self._history.discard(record.id)
        plan.notes.extend(result.problems if result.outcome == "applied" else ())
        if result.cause and not (result.outcome == "applied" and isinstance(result.cause, DcmconfError)):
            raise _explained(result, record)

    def _end(self, record: Record, result: Result) -> None:
        try:
            self._history.end(record, result.outcome)
        except DcmconfError as error:  # The write has happened all the same.
            log.warning("This machine's history is not up to date. %s", error)


def _explained(result: Result, record: Record) -> BaseException:
    """The error that stopped a plan, with what has become of the plan."""
    cause = result.cause
    assert cause
    advice = {
        "rolled back": NOTHING_CHANGED,
        "applied": "The change had to be finished all the same.",
        "interrupted": f"Part of the change stays; see 'dcmconf check' and 'dcmconf undo {record.id}'.",
    }[result.outcome]
    if not isinstance(cause, DcmconfError):
        log.warning("Interrupted. %s", advice)
        return cause
    if result.outcome == "interrupted":
        return ConflictError(f"{cause.message} {advice}", result.problems)
    cause.message += f" {advice}"
    return cause
