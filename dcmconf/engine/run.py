"""Writes one intent's steps: forwards while that is possible, and else back.

Every request carries a condition that a late copy of it cannot meet. A change to an existing entry names
the entryCSN that was just read; whoever repeats the step gives the entry another. An add names the end of
the lease's term by the server's own clock, which the new entry's entryCSN must not be past.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

from dcmconf.engine.evidence import Evidence, both_hidden, is_claim, reveals
from dcmconf.engine.intent import Intent
from dcmconf.engine.lease import TRIES, VERSION, Lease, NoLease, unchanged
from dcmconf.engine.steps import Rest, names, rest_of, sentence, stretch_end
from dcmconf.errors import DcmconfError, DeniedError, StalePlanError, UnreachableError
from dcmconf.store.base import NotSentError, Server, Store, Write, stale
from dcmconf.tree.change import Add, Change, Delete, Modify
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.staging import batch_end, is_unfinished

Outcome = Literal["applied", "rolled back", "interrupted"]


class Rules(Protocol):
    """What the engine has to be told about the meaning of entries."""

    def objection(self, store: Store, steps: Sequence[Change], inherited: bool) -> str | None:
        """Why steps that are all written cannot stay."""

    def reversal(self, store: Store, steps: Sequence[Change]) -> list[Change] | None:
        """The steps that take written ones back; None if others have built on them."""


@dataclass
class Result:
    """`cause` stopped it from going forwards. `problems` say where it is not as planned, and why."""

    outcome: Outcome
    cause: BaseException | None = None
    problems: list[str] = field(default_factory=list)
    wrote: bool = True


class _Blocked(Exception):
    def __init__(self, cause: DcmconfError) -> None:
        self.cause = cause


class Run:
    def __init__(
        self,
        store: Server,
        lease: Lease | NoLease,
        intent: Intent,
        rules: Rules,
        progress: Callable[[int], None] = lambda done: None,
    ) -> None:
        self._store, self._lease, self._rules, self._progress = store, lease, rules, progress
        self._intent, self._steps = intent, intent.steps
        self._evidence = Evidence(store, lease.header, intent.steps)
        self._position = lease.header.done
        self._ours = dict(enumerate(self._steps[: self._position]))
        self._passed: set[int] = set()  # stand already, by another's hand
        self._unanswered: dict[int, float] = {}  # with the end of the fence that each was sent under
        self._quiet_from = float("-inf")
        self._inherited = False
        self._regardless = False  # Going back is no option, so what cannot be written is left out.
        self._left_out: list[DN] = []
        self._problems: list[str] = []
        self._unsure = False
        self._is_built_on = False

    def write(self) -> Result:
        """A new plan. Where the directory is not as planned, it goes back, so that it can be planned anew."""
        try:
            return self._forwards()
        except _Blocked as blocked:
            return self._retreat(blocked.cause)
        except DcmconfError:
            raise
        except BaseException as interruption:
            return self._retreat(interruption)

    def settle(self, *, may_go_back: bool = True) -> Result:
        """A plan that another has begun. Where someone has since set the same value, theirs stays."""
        self._inherited = True
        if self._lease.header.reached is not None:
            return self._backwards()
        try:
            return self._forwards()
        except _Blocked as blocked:
            if not may_go_back:
                return Result("interrupted", blocked.cause, [without_advice(blocked.cause)])
            return self._retreat(blocked.cause)

    def _forwards(self) -> Result:
        self._advance()
        if objection := self._rules.objection(self._store, self._steps, self._inherited):
            raise _Blocked(StalePlanError(objection))
        return Result("applied", None, self._problems)

    def _backwards(self) -> Result:
        self._regardless = True
        self._advance()
        return Result("interrupted" if self._left_out else "rolled back", None, self._problems)

    def _retreat(self, cause: BaseException) -> Result:
        self._close_doubts()
        with self._lease.kept_alive():
            written = [self._ours[index] for index in sorted(self._ours)]
            back = self._rules.reversal(self._store, written) if written else []
        if back is None or self._is_built_on:
            self._regardless = True
            self._advance()
            if objection := self._rules.objection(self._store, self._steps, True):
                return Result("interrupted", cause, [*self._problems, objection])
            return Result("interrupted" if self._left_out else "applied", cause, self._problems)
        result = Result("rolled back", wrote=False)
        if back:
            reversal, reached = replace(self._intent, steps=back), self._lease.header.until
            self._lease.begin(reversal, None, done=0, until=stretch_end(back, 0), reached=reached)
            result = Run(self._store, self._lease, reversal, self._rules)._backwards()
        if self._unsure:
            result.outcome = "interrupted"
            result.problems.append("A request that got no answer may have taken effect, or may yet.")
        return replace(result, cause=cause)

    def _close_doubts(self) -> None:
        """See to it that nothing unanswered can still arrive, and find out what has."""
        for index, fence_ends in list(self._unanswered.items()):
            step = self._steps[index]
            seen = self._evidence.look(step)
            if rest_of(step, seen.entries).change and seen.stamped and not isinstance(step, Add):
                if unchanged(seen.stamped):
                    self._touch(step.dn)
                else:
                    self._unsure = True
            elif isinstance(step, Add) and rest_of(step, seen.entries) != Rest():
                self._lease.hold_until(fence_ends)
                self._unsure |= self._lease.fence is None and not self._inherited
            seen = self._evidence.look(step)
            if rest_of(step, seen.entries) == Rest() and self._evidence.is_ours(step, seen):
                self._ours[index] = step
        self._unanswered.clear()
        self._lease.hold_until(self._quiet_from)

    def _touch(self, dn: DN) -> None:
        """An account that may not do this could not have made the unanswered request either."""
        for entry in self._store.read([dn]):
            self._lease.keep()
            refusal = self._store.send([Write(Modify(entry, entry))])[0]
            if refusal and not isinstance(refusal, StalePlanError | DeniedError):
                raise refusal

    def _advance(self) -> None:
        while self._position < len(self._steps):
            until, begun = self._lease.header.until, True
            if self._position >= until:
                until, begun = stretch_end(self._steps, self._position), False
                self._lease.reach(self._position, until)
            if self._inherited:
                self._survey(until, begun)
            while self._position < until:
                end = min(batch_end(self._steps, self._position), until)
                self._write_together([each for each in range(self._position, end) if self._is_due(each)])
                self._position = end
                self._progress(end)
        self._lease.hold_until(self._quiet_from)

    def _survey(self, until: int, begun: bool) -> None:
        found = self._evidence.survey(self._position, until, begun=begun)
        self._ours.update((index, self._steps[index]) for index in found.ours)
        self._passed.update(found.passed)
        self._is_built_on |= found.is_built_on
        self._unanswered.update(dict.fromkeys(found.unanswered, float("-inf")))
        for index in found.replaced:
            if not self._regardless:
                raise _Blocked(stale(self._steps[index]))
            if self._is_due(index):
                self._leave_out(self._steps[index], stale(self._steps[index]))

    def _leave_out(self, step: Change, cause: DcmconfError) -> None:
        self._left_out += [*names(step), *self._evidence.going_with(step.dn)]
        self._problems.append(without_advice(cause))

    def _is_due(self, index: int) -> bool:
        step = self._steps[index]
        if index in self._ours or index in self._passed:
            return False
        if self._left_out and isinstance(step, Delete) and is_claim(step):
            return False  # What stays may still have that title.
        return not any(
            any(dn.within(gap) for dn in names(step)) or (reveals(step) and gap.within(step.dn))
            for gap in self._left_out
        )

    def _write_together(self, indexes: list[int]) -> None:
        """Adds go unseen, since the server refuses one whose name is taken. The others look first."""
        if indexes and isinstance(self._steps[indexes[0]], Add):
            self._lease.keep(self._position)
            following = self._steps[indexes[-1] + 1 : indexes[-1] + 2]
            upcoming = [Write(step, self._lease.fence) for step in following if isinstance(step, Add)]
            writes = {index: Write(self._steps[index], self._lease.fence) for index in indexes}
            self._send(writes, *upcoming)
        for index in indexes:
            try:
                if index not in self._ours:
                    self._write(index)
            except _Blocked as blocked:
                if not self._regardless:
                    raise
                if not isinstance(blocked.cause, StalePlanError):
                    raise blocked.cause from None
                self._leave_out(self._steps[index], blocked.cause)

    def _send(self, writes: dict[int, Write], upcoming: Write | None = None) -> DcmconfError | None:
        """Returns the last failure."""
        earlier = {index: self._unanswered[index] for index in writes if index in self._unanswered}
        for index, write in writes.items():
            if isinstance(write.change, Add):
                self._quiet_from = max(self._quiet_from, earlier.get(index, self._quiet_from))
            self._unanswered[index] = self._lease.fence_ends
        failure = None
        try:
            refusals = self._store.send(list(writes.values()), upcoming)
        except NotSentError as error:
            refusals = [error] * len(writes)
        except UnreachableError as error:
            return error
        for (index, write), refusal in zip(writes.items(), refusals, strict=True):
            if refusal is None:
                self._ours[index] = write.change
            if refusal is None or index not in earlier:
                del self._unanswered[index]
            failure = refusal or failure
        return failure

    def _write(self, index: int) -> None:
        step, failure, version = self._steps[index], None, ""
        if isinstance(step, Delete):  # A late copy of an add would bring back what the plan deletes again.
            self._lease.hold_until(self._quiet_from)
        for _ in range(TRIES):
            seen, unanswered = self._evidence.look(step), index in self._unanswered
            change, clash = rest_of(step, seen.entries)
            now = seen.stamped.text(VERSION) if seen.stamped else ""
            if isinstance(step, Delete) and unanswered and change and version and now != version:
                change = None  # Alike, but newer than the entry that was meant: made after that had gone.
            version = now
            if clash and self._regardless and self._lease.header.reached is None:
                change, clash = _removing_anyway(step, seen.entries.get(step.dn)) or (change, clash)
            if clash and unanswered and isinstance(step, Add):
                if both_hidden(step, seen.stamped):
                    clash = None
                else:
                    self._unsure = True
            lenient = self._inherited or self._regardless or unanswered
            # Half a mark would hide nothing.
            overtaken = isinstance(step, Modify) and seen.stamped and not is_unfinished(step.after)
            if clash and not (lenient and overtaken):
                raise _Blocked(stale(step))
            if not lenient and isinstance(change, Modify) and _merges(change, step):
                raise _Blocked(stale(step))
            if change is None:
                if not (lenient and self._evidence.is_ours(step, seen)):
                    raise _Blocked(stale(step))
                if unanswered:
                    self._ours[index] = step
                    del self._unanswered[index]
                break
            self._lease.keep(self._position)
            condition = unchanged(seen.stamped) if seen.stamped else self._lease.fence
            if (failure := self._send({index: Write(change, condition)})) is None:
                break
            if not isinstance(failure, StalePlanError | UnreachableError):
                raise _Blocked(failure)
            if isinstance(step, Add) and isinstance(self._lease, Lease):
                self._lease.renew()  # The server's clock may have jumped past the fence.
        else:
            assert failure
            out_of_reach = isinstance(failure, UnreachableError) and index in self._unanswered
            raise failure if out_of_reach or isinstance(failure, NotSentError) else _Blocked(failure)
        if clash:
            self._problems.append(sentence(step, f"{clash}; that value stays"))


def _merges(change: Modify, step: Change) -> bool:
    """Whether what would be written differs from what was planned, because of another's change."""
    assert isinstance(step, Modify)
    planned = step.before.differences(step.after)
    return not set(planned).isdisjoint(change.before.differences(step.before))


def _removing_anyway(step: Change, current: Entry | None) -> Rest | None:
    """An edit of what the plan removes counts as having come first."""
    if current and isinstance(step, Delete):
        return Rest(Delete(current))
    if current and isinstance(step, Modify) and is_unfinished(step.after):
        mark = {name: step.after.get(name) for name in step.before.differences(step.after)}
        return Rest(Modify(current, current.updated(mark)))
    return None


def without_advice(error: DcmconfError) -> str:
    return error.message.removesuffix(" Look again, then retry.")
