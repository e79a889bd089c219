"""A call that was cut off may be made again, though settling has just finished it."""

import hashlib
from typing import Any

from dcmconf.directory.edits import undo
from dcmconf.directory.planning.draft import Draft, Edit
from dcmconf.directory.planning.plan import Plan
from dcmconf.directory.writing import leftovers
from dcmconf.engine.history import History, Record
from dcmconf.engine.intent import Intent
from dcmconf.engine.recovery import Settled
from dcmconf.errors import ConflictError, NotFoundError
from dcmconf.formats.source import Source
from dcmconf.store.base import Store


class Repeats:
    """Plans for one call. `call` is the digest of its name and arguments."""

    def __init__(self, store: Store, history: History, call: str) -> None:
        self._store, self._history, self._call = store, history, call
        self._inputs: dict[object, Any] = {}
        self._own: list[Record] = []
        self._just_finished: list[tuple[Intent, str]] = []
        self._is_undo = False

    @property
    def request(self) -> str:
        """The same call is another request once its files hold something else."""
        if not (self._call and self._inputs):
            return self._call
        digest = hashlib.sha256()
        for value in self._inputs.values():
            for part in value if isinstance(value, tuple) else (value,):
                digest.update(part.data if isinstance(part, Source) else repr(part).encode(errors="replace"))
        return f"{self._call} {digest.hexdigest()}"

    def is_of_this_call(self, record: Record) -> bool:
        return bool(self._call) and record.request.partition(" ")[0] == self._call

    def note_settled(self, settled: Settled) -> None:
        if settled.intent and settled.recovery.outcome == "applied":
            self._just_finished.append((settled.intent, settled.recovery.summary))

    def note_own(self, record: Record, *, just_settled: bool) -> None:
        """Of a plan that this machine did not see to its end."""
        if record.state == "applied" and self.is_of_this_call(record):
            self._is_undo = record.undoes is not None
            steps = self._history.steps(record.id)
            if leftovers.is_in_effect(self._store, record, steps, just_settled=just_settled):
                self._own.append(record)

    def plan(self, edit: Edit) -> Plan:
        if self._is_undo:  # It would go on to the change before.
            return Plan("Undo nothing more")
        try:
            plan = Draft(self._store, self._inputs).plan(edit)
        except (ConflictError, NotFoundError):
            finished = self._by_anyone() if (own := self._by_this_machine()) is None else own
            if finished is None:
                raise
            return finished
        if len(plan) and (note := self._earlier_run(plan.work.purpose.once)):
            return Plan(plan.summary, notes=[note])
        # A template would give out one more title.
        return own if plan.titles and (own := self._by_this_machine()) is not None else plan

    def _earlier_run(self, once: str) -> str | None:
        """Of the same file of changes, if everything is still as that left it."""
        if not once:
            return None
        applied = (each for each in self._history.records() if each.once == once and each.state == "applied")
        if record := next(applied, None):
            steps = self._history.steps(record.id)
            if undo.reverse(Draft(self._store), steps, record.registers).all_stood:
                return f"It was applied as change {record.id}, which still stands."
        for intent, _ in self._just_finished:
            if intent.once == once and undo.reverse(Draft(self._store), intent.steps).all_stood:
                return "The interrupted change was of this same file."
        return None

    def _by_this_machine(self) -> Plan | None:
        return next(
            (Plan(each.summary, each.titles) for each in self._own if each.request == self.request), None
        )

    def _by_anyone(self) -> Plan | None:
        for intent, summary in self._just_finished:
            # Two people who reserve one title must not both be told that they have it.
            if (
                intent.request == self.request
                and len(intent.steps) > 1
                and leftovers.keeps_its_names(self._store, intent.steps)
            ):
                return Plan(summary, intent.titles)
        return None
