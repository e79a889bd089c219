"""Sorts the server's records into the plans that they were written for. No I/O.

A plan's header is in the log, since it was written to a lease. Its steps are the conditional writes that its
author, or whoever took it over, made while it was there. Other writes are grouped by connection.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal

from dcmconf.directory.logs.accesslog import Logged
from dcmconf.engine.header import HEADER, Header, header_of
from dcmconf.tree.change import Add, Change, Delete, Modify, Rename, subject
from dcmconf.tree.dn import DN
from dcmconf.tree.layout import Layout, lease_below
from dcmconf.tree.staging import is_marker, unstage

State = Literal["applied", "rolled back", "interrupted", "unfinished", "undone"]
_PAUSE = timedelta(seconds=2)  # after which a connection's next write counts as another change


@dataclass
class Group:
    time: datetime
    user: str
    header: Header | None = None
    state: State = "applied"
    records: list[Logged] = field(default_factory=list)
    writers: set[str] = field(default_factory=set)
    has_beginning: bool = True


def _is_lease(dn: DN, layout: Layout) -> bool:
    return dn == layout.lease or (dn.parent.parent == layout.accounts and dn == lease_below(dn.parent))


def is_internal(step: Change, layout: Layout) -> bool:
    touches = (
        isinstance(step, Modify) and step.dn.within(layout.root) and not step.before.differences(step.after)
    )
    return touches or step.dn.within(layout.lease) or is_marker(subject(step))


def group(records: Iterable[Logged], layout: Layout) -> list[Group]:
    """Oldest first."""
    groups: list[Group] = []
    pending: dict[DN, Group] = {}
    loose: dict[tuple[str, str], Group] = {}
    for record in records:
        owner = next((each for each in pending.values() if record.account in each.writers), None)
        if _is_lease(record.step.dn, layout):
            groups += _follow_lease(record, pending, layout)
        elif is_internal(record.step, layout):
            continue
        elif owner and record.conditional:
            owner.records.append(record)
        elif not _lets_admin_act(record.step, pending):
            key = record.account, record.session
            if key not in loose or record.time - loose[key].records[-1].time > _PAUSE:
                loose[key] = Group(record.time, record.user, has_beginning=not record.conditional)
                groups.append(loose[key])
            loose[key].records.append(record)
    return groups


def _lets_admin_act(step: Change, pending: dict[DN, Group]) -> bool:
    """The log hides what is changed in an account. Amid that account's plan, it is for settling that."""
    return isinstance(step, Modify) and lease_below(step.dn) in pending


def _follow_lease(record: Logged, pending: dict[DN, Group], layout: Layout) -> list[Group]:
    """Returns the plan that begins with this record, if one does."""
    step, dn = record.step, record.step.dn
    if isinstance(step, Rename) or (isinstance(step, Modify) and not step.after.get(HEADER)):
        return []
    header, current = header_of(subject(step)), pending.get(dn)
    goes_on = not isinstance(step, Delete) and header.intent
    if current and current.header and goes_on and header.plan == current.header.plan:
        current.header = header
        if dn == layout.lease:  # In a device's lease, an admin writes as the device.
            current.writers.add(record.account)
        return []
    if current and current.header:
        evicted = isinstance(step, Delete) and dn != layout.lease and record.account not in current.writers
        plain: State = "applied" if current.header.reached is None else "rolled back"
        stated: dict[str, State] = {"applied": "applied", "rolled back": "rolled back"}
        current.state = stated.get(header.outcome, "interrupted") if header.outcome or evicted else plain
        del pending[dn]
    if not goes_on:
        return []
    begins = isinstance(step, Add) or (
        isinstance(step, Modify) and header_of(step.before).plan != header.plan
    )
    pending[dn] = Group(record.time, record.user, header, "unfinished", [], {record.account}, begins)
    return [pending[dn]]


def net(records: Sequence[Logged]) -> list[tuple[Logged, Change]]:
    """The changes as a person would tell them: without hiding, and without what only prepared a rename."""
    steps = [each.step for each in records]
    changes: dict[int, Change] = {}
    prepared: dict[DN, tuple[int, Modify]] = {}
    moved: dict[DN, tuple[int, Modify]] = {}
    for index, step in unstage(steps).items():
        if isinstance(step, Rename):
            for dn, each in prepared.items():
                moved[dn.moved(step.dn, step.to)] = each
            prepared.clear()
        elif isinstance(step, Modify) and step.dn in moved:
            earlier, first = moved.pop(step.dn)
            if set(first.before.differences(first.after)) <= set(step.before.differences(step.after)):
                step = Modify(step.before.updated(first.before.attributes), step.after)
                del changes[earlier]
        elif isinstance(step, Modify):
            prepared[step.dn] = index, step
        changes[index] = step
    return [(records[index], change) for index, change in changes.items()]
