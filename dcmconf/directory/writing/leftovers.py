"""This machine's records of plans that it did not see to their end."""

import contextlib
from collections.abc import Sequence
from datetime import datetime, timedelta

from dcmconf.directory.edits import undo
from dcmconf.directory.planning.draft import Draft
from dcmconf.engine.header import Header
from dcmconf.engine.history import History, Record
from dcmconf.engine.lease import VERSION, version_at
from dcmconf.engine.run import Outcome
from dcmconf.engine.steps import names
from dcmconf.errors import DeniedError, NotFoundError
from dcmconf.store.base import Scope, Store
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, Delete, Rename
from dcmconf.tree.dn import DN
from dcmconf.tree.staging import in_doubt


def outcome_of(store: Store, history: History, record: Record) -> Outcome | None:
    """How a plan ended that had its intent in a lease, or went to a file. This only reads.

    None if that cannot be told, because what is there may be a colleague's work.
    """
    from dcmconf.directory.logs import server_log

    if not store.atomic:
        with contextlib.suppress(NotFoundError, DeniedError):
            return server_log.outcome(store, record.plan, record.time)
    began = history.acknowledged(record) > 0
    if store.atomic and began:
        return "applied"
    found = undo.reverse(Draft(store), history.steps(record.id), record.registers)
    if record.witnessed and not began and (found.taken_back or found.conflicts):
        return None
    if not found.taken_back or (store.atomic and not found.all_stood):
        return "rolled back"
    return "interrupted" if found.skipped else "applied"


def is_in_effect(store: Store, record: Record, steps: Sequence[Change], *, just_settled: bool) -> bool:
    """Whether what a finished plan has made is still there, and still its own.

    After it was settled, colleagues may have removed it and made the like. Only the server's log shows
    that; without it, all must be exactly as the plan left it, and more than a bare reservation.
    """
    from dcmconf.directory.logs import server_log

    found = undo.reverse(Draft(store), steps, record.registers)
    if not found.taken_back or found.skipped or found.kept_titles or not keeps_its_names(store, steps):
        return False
    if just_settled:
        return True
    if record.plan:
        made = _made(steps, schema.DEVICE, schema.AE, schema.RESERVATION)
        own = sum(isinstance(step, Rename | Delete) and step.dn in made for step in steps)
        with contextlib.suppress(NotFoundError, DeniedError):
            return server_log.departures(store, record.plan, record.time, made) <= own
    return found.all_stood and (len(steps) > 1 or not record.titles)


def _made(steps: Sequence[Change], *classes: str) -> set[DN]:
    made: set[DN] = set()
    for step in steps:
        if isinstance(step, Rename | Delete):
            made.discard(step.dn)
        if isinstance(step, Add | Rename) and any(map(step.entry.is_a, classes)):
            made.add(names(step)[-1])
    return made


def keeps_its_names(store: Store, steps: Sequence[Change]) -> bool:
    """Whether the devices and AEs that a plan has added or renamed still go by those names."""
    made = _made(steps, schema.DEVICE, schema.AE)
    return len(store.read(sorted(made, key=str))) == len(made)


def latest_version(store: Store, steps: Sequence[Change]) -> str:
    """This proves later that an entry which is to go is still the one that was meant."""
    going = {step.dn for step in steps if isinstance(step, Delete)}
    versions = (
        entry.text(VERSION)
        for dn in going
        if dn.parent not in going
        for entry in store.search(dn, Scope.SUBTREE, attributes=[VERSION])
    )
    return max(versions, default="")


def remainder(store: Store, history: History, record: Record) -> Outcome | Header | None:
    """For a plan that was written without a lease: how it has ended, or else where it can be resumed.

    It is only ever resumed, and only if all that it is known to have written still stands.
    None as for `outcome_of`.
    """
    steps, attempted = history.steps(record.id), history.attempted(record) or 0
    done, until = max(0, min(attempted - 1, len(steps))), min(in_doubt(steps, attempted), len(steps))
    whole = undo.reverse(Draft(store), steps, record.registers)
    if whole.taken_back and not whole.skipped:
        return "applied" if done or not record.witnessed else None
    if not undo.reverse(Draft(store), steps[:until], record.registers).taken_back:
        return "rolled back"
    for end in range(until, done - 1, -1):
        stood = undo.reverse(Draft(store), steps[:end], record.registers)
        if stood.all_stood:
            return Header(
                summary=record.summary, since=record.since or _version_at(record), done=end, until=end
            )
    return "interrupted"


def _version_at(record: Record) -> str:
    """Release 0.1 noted only the time, to the second and by this machine's clock."""
    return version_at(datetime.fromisoformat(record.time) + timedelta(seconds=1))
