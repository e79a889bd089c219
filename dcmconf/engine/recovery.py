"""Finds writes that are pending, and settles those whose writers have gone."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field

from dcmconf.engine.header import HEADER, Header, header_of
from dcmconf.engine.intent import MAX_UNPACKED, Intent, UnreadableIntentError
from dcmconf.engine.lease import VERSION, Lease, peek
from dcmconf.engine.run import Outcome, Result, Rules, Run, without_advice
from dcmconf.engine.steps import names
from dcmconf.errors import DcmconfError, DeniedError
from dcmconf.store.base import Scope, Server, Store
from dcmconf.tree.change import Change, Modify
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import Equals
from dcmconf.tree.layout import LEASE_NAME, Layout, lease_below

_OUTCOMES = {
    "applied": "is now finished",
    "rolled back": "is now rolled back",
    "interrupted": "could be neither finished nor rolled back; see 'dcmconf check'",
}


@dataclass(frozen=True)
class PendingWrite:
    """A write that is under way, or was cut off. At least `done` of its `steps` are written."""

    summary: str
    user: str
    time: str
    done: int
    steps: int

    def __str__(self) -> str:
        return f"{self.summary}, by {self.user}, since {self.time[:19].replace('T', ' ')} UTC"


@dataclass(frozen=True)
class Recovery:
    """What became of a write that was cut off. `problems` say where the result is not as planned."""

    summary: str
    user: str
    outcome: Outcome
    problems: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        text = f"The interrupted change by {self.user} ({self.summary}) {_OUTCOMES[self.outcome]}."
        return "\n  ".join([text, *self.problems])


@dataclass(frozen=True)
class Settled:
    recovery: Recovery
    plan: str = ""
    intent: Intent | None = None

    @classmethod
    def of(cls, header: Header, result: Result, intent: Intent | None = None) -> "Settled":
        problems = result.problems
        if isinstance(result.cause, DcmconfError) and result.outcome == "rolled back":
            problems = [without_advice(result.cause), *problems]
        return cls(Recovery(header.summary, header.author, result.outcome, problems), header.plan, intent)


def guest_leases(store: Store) -> list[Entry]:
    """Those of device accounts, each below its account. Only admins see them."""
    with contextlib.suppress(DeniedError):
        accounts, attributes = store.layout.accounts, [HEADER, VERSION, "modifiersName"]
        found = store.search(accounts, Scope.SUBTREE, Equals("cn", LEASE_NAME), attributes)
        return [each for each in found if each.dn == lease_below(each.dn.ancestor(accounts.depth + 1))]
    return []


def describe_pending(lease: Entry, layout: Layout) -> PendingWrite:
    header = header_of(lease)
    # A device account could claim to be anyone.
    user = (header.author or header.holder) if lease.dn == layout.lease else lease.dn.parent.name
    return PendingWrite(header.summary, user, header.time, header.done, header.steps)


def pending(store: Store) -> list[PendingWrite]:
    if store.atomic:
        return []
    try:
        main = peek(store, store.layout.lease)
    except DeniedError:
        return []
    return [describe_pending(each, store.layout) for each in filter(None, [main, *guest_leases(store)])]


def _require_within_reach(steps: Sequence[Change], layout: Layout) -> None:
    """Whoever settles may have more rights than any plan needs: at the server's socket, all."""
    for step in steps:
        inside = all(dn.within(layout.root) and not dn.within(layout.lease) for dn in names(step))
        follows_rename = (
            isinstance(step, Modify)
            and step.before.dn == step.dn
            and step.dn.parent == layout.accounts
            and step.before.differences(step.after) == ["seeAlso"]
        )
        if not (inside or follows_rename):
            raise UnreadableIntentError(f"it would change {step.dn}, which no plan does")


def settle(store: Server, lease: Lease, rules: Rules, limit: int = MAX_UNPACKED) -> Settled:
    """Finish or take back the intent in a lease that has been taken over, and drop that intent."""
    header = lease.header
    with lease.kept_alive():
        intent = lease.intent(limit)
        _require_within_reach(intent.steps, store.layout)
    result = Run(store, lease, intent, rules).settle()
    lease.end(result.outcome)
    return Settled.of(header, result, intent)


def given_up(header: Header, reason: str) -> Settled:
    return Settled.of(header, Result("interrupted", None, [reason]))
